"""Models that are Markov chains: from a declaration of states, moves and measures to every answer."""

import inspect
import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ctmc import Chain
from ctmc._family import Family
from ctmc._limits import limits
from ctmc._types import Floats, Integers, Mask
from maint._core import declared
from maint._core.cases import How, for_each_case, read_how, row_length
from maint._core.chain_solution import ChainSolution, Course, DeclaredSolution
from maint._core.durations import Duration
from maint._core.gradient import by_rates
from maint._core.model import Errors, Model
from maint._core.moves import Move, read_amounts, read_state
from maint._core.parameters import check, in_case, non_negative, read_only
from maint._core.phases.chain import Expansion
from maint._core.phases.fit import Traffic
from maint._core.phases.solve import solve_with
from maint._core.solution import Measure
from maint._core.start import Start, read_start
from maint._core.status import status_of
from maint._core.structure import stand_in, structure_of

_Solution = TypeVar("_Solution", bound=ChainSolution)
_TIMES = non_negative()


class ChainModel(Model[_Solution]):
    """The base of a model that is a Markov chain, such as one of your own.

    Declare its parameters as `Count` and `Rate`, and write `start`, `moves` and `measures`. That gives it `solve`,
    batches, `chain`, `transient` and `gradient`, and lets it be optimised, swept, drawn and pickled.

    The states and moves depend on the counts alone, so they are worked out once and kept for other rates.

    Examples
    --------
    >>> import maint
    >>> class Pumps(maint.ChainModel):
    ...     pumps = maint.Count("pumps installed")
    ...     crews = maint.Count("repairs that can run at once")
    ...     failure_rate = maint.Rate("failures per running pump")
    ...     repair_rate = maint.Rate("repairs per busy crew")
    ...
    ...     def start(self):
    ...         return {"down": 0}
    ...
    ...     def moves(self, down):
    ...         yield maint.Move("failure_rate", self.pumps - down, down=+1)
    ...         yield maint.Move("repair_rate", np.minimum(down, self.crews), down=-1)
    ...
    ...     def measures(self, down):
    ...         return {"down": down, "stopped": down == self.pumps}
    >>> Pumps(pumps=6, crews=2, failure_rate=[0.1, 0.2], repair_rate=1).solve().down.round(4)
    array([0.5661, 1.1154])
    """

    __slots__ = ()
    _solution: ClassVar[Any] = DeclaredSolution
    _phase_solution: ClassVar[Any]  # with `_jobs`: the class that adds `PhaseSolution` to `_solution`
    _expansion: ClassVar[type[Expansion]] = Expansion
    _shaping: ClassVar[set[str]]  # the counts, and the rates that the moves have been seen to read

    def __init_subclass__(cls, **keywords: Any) -> None:
        if cls._solver is None and "measures" in vars(cls) and "_solution" not in vars(cls):
            for name in ("_solution", "_picture", "_measures"):  # Those of a base are for its own measures.
                setattr(cls, name, inspect.getattr_static(ChainModel, name))
        super().__init_subclass__(**keywords)
        cls._shaping = {*cls._parameters} - {*cls._rates}
        for name in cls._parameters:
            if hasattr(ChainModel, name) or name.startswith("_") or name in declared.TAKEN:
                raise TypeError(f"{cls.__name__} has a parameter called {name!r}, but that name is taken")
        for name in ("start", "moves", "measures"):  # A method with other arguments only happens to have that name.
            own, tuned = getattr(cls, name), getattr(cls._declaration, name)
            if own is not tuned and inspect.isfunction(own) and _arguments(own) in (_arguments(tuned), ["self", "**"]):
                raise TypeError(
                    f"{cls.__name__} has its own {name}(), which the kernel of {cls._declaration.__name__} would "
                    "ignore; derive it from maint.ChainModel"
                )

    def __setattr__(self, name: str, value: Any) -> None:
        if self._solver is None and not hasattr(type(getattr(type(self), name, property())), "__set__"):
            raise AttributeError(
                f"{name} of one {type(self).__name__} cannot differ from that of its class, since the moves and "
                "measures would not see it; declare it as a Count or a Rate"
            )
        super().__setattr__(name, value)

    def start(self) -> Mapping[str, int]:
        """The state in which the system starts. The chain has all states that this one leads to.

        Returns
        -------
        dict
            A whole number for each state variable, by its name.
        """
        raise TypeError(f"{type(self).__name__} must declare start(), which returns the first state as a dict")

    def moves(self, *_: Any, **variables: Any) -> Iterable[Move]:
        """The moves out of many states at once.

        Parameters
        ----------
        **variables : ndarray
            Each state variable, as integers with an entry for each of the states.

        Yields
        ------
        Move
            Each kind of move, with its count in each of the states.
        """
        raise TypeError(f"{type(self).__name__} must declare moves(), which yields each Move")

    def measures(self, *_: Any, **variables: Any) -> Mapping[str, Any]:
        """The amounts whose means a solution has.

        Parameters
        ----------
        **variables : ndarray
            As for `moves`.

        Returns
        -------
        dict
            For each measure's name, its amount in each of the states. The mean of a mask is a chance. NumPy adds
            two masks as a logical or, so multiply one by 1 to count them.
        """
        raise TypeError(f"{type(self).__name__} must declare measures(), which returns arrays by name")

    def chain(self, *, backend: str | None = None) -> Chain:
        """The Markov chain of a single case.

        Parameters
        ----------
        backend : {"compiled", "python"}, optional
            As for `solve`.

        Returns
        -------
        ctmc.Chain
            Its `states` are tuples of the state variables in the order of `start()`, sorted lexicographically.
        """
        self._require_one_case("chain()")
        case = self._as_declared()
        family = structure_of(case, backend).family
        return family.chain(case._rates_of(family))

    def transient(
        self, times: ArrayLike, start: Any = None, *, backend: str | None = None, workers: int | None = None
    ) -> _Solution:
        """Find the same measures as `solve` gives, at given times after a start.

        Parameters
        ----------
        times : float or array_like
            The times since the start, in any order.
        start : optional
            By default the state of `start()`, in which the shipped models have every unit serviceable. It may instead
            be a state, as a tuple or a dict; its index in `chain().states`; a dict from states to chances; or the
            chances of all states, flat or laid out as `probabilities`.
        backend, workers
            As for `solve`.

        Returns
        -------
        Solution
            Each measure has the axes of `times` first, and then those of the batch.
        """
        moments, measures = check("times", times, _TIMES), self._measures
        flat, length = np.ravel(moments), row_length(measures, self._channels)
        limits.check("memory", 8 * length * len(flat) * math.prod(self._shape))
        rows = np.empty((length, len(flat), *self._shape))

        def follow(index: tuple[int, ...], case: Any, how: How) -> None:
            found = case._measure(case._follow(flat, start, how))
            rows.T[index[::-1]] = np.column_stack([found[name] for name in measures])

        for_each_case(self, follow, read_how(backend, workers))
        rows = rows.reshape(length, *np.shape(moments), *self._shape)
        answer = self._solution(self, read_only(rows) if rows.ndim > 1 else rows.tolist(), backend)
        answer._times, answer._start, answer._measures = moments, deepcopy(start), measures
        return answer

    def time_to_shortage(
        self, start: Any = None, *, backend: str | None = None, workers: int | None = None, errors: Errors = "raise"
    ) -> Any:
        """Find the mean time until a unit is first needed and there is none.

        Parameters
        ----------
        start : optional
            As for `transient`.
        backend, workers, errors
            As for `solve`.

        Returns
        -------
        float or ndarray
            The time for each case. It is 0 if units are short at once, and inf if they may never be.

        Raises
        ------
        TypeError
            For a model of your own, which does not say what a shortage is. Use `chain().hitting_time`.
        """
        if type(self)._is_short is ChainModel._is_short:
            raise TypeError(f"{type(self).__name__} does not say what a shortage is; use chain().hitting_time(states)")
        means = np.full(self._shape, np.nan)

        def find(index: tuple[int, ...], case: Any, how: How) -> None:
            try:
                means[index] = case._time_to_shortage(case._read_start(start, backend), backend)
            except Exception as error:
                if not how.lenient:
                    raise
                status_of(error)

        for_each_case(self, find, read_how(backend, workers, errors))
        return means if self._shape else float(means)

    # What the shipped models may add to their declarations.

    def _move_rates(self) -> dict[str, Any]:
        """The values of the rates that the moves of a single case may name."""
        return {name: value for name, value in self._values.items() if name in self._rates}

    def _count_states(self) -> int:
        """The number of states if that is known, so that too many are refused at once; and else 1."""
        return 1

    def _list_all_states(self) -> Integers | None:
        """The states as [variable, state], if they are known without a search."""
        return None

    def _derive(self, mean: dict[str, Floats]) -> dict[str, Floats]:
        """The measures of a single case, from the means of what `measures` returns, as [time] or [time, channel]."""
        return mean

    def _is_short(self, states: Integers) -> Mask:
        """Whether a unit is needed and there is none, for states[state, variable]."""
        raise NotImplementedError

    def _is_insensitive(self) -> bool:
        """Whether the long run of a single case depends on the times of its `_jobs` through their means alone."""
        return False

    def _traffic(self, job: str) -> Traffic:
        """How one of the `_jobs` of a single case comes and goes."""
        raise NotImplementedError

    def _count_by_busy(self, job: str) -> Floats:
        """[c] is the number of states with c such jobs in progress. By default, none is known to have any."""
        return np.array([self._count_states()], dtype=float)

    def _nearby(self) -> Self:
        """The case itself or, if its long run is defined as a limit, one that is as good as at that limit."""
        return self

    # A model whose chain has to be cut overrides these three.

    def _list_states(self, count: int, backend: str | None) -> Integers:
        return structure_of(self, backend).family.states

    def _course(self, times: Floats, start: Start, how: How) -> Course:
        family = structure_of(self, how.backend).family
        chain, chances = family.chain(self._rates_of(family)), start.among(family.states)
        return Course(family.states, chain.transient(times, chances, backend=how.backend, workers=how.workers))

    def _time_to_shortage(self, start: Start, backend: str | None) -> float:
        family = structure_of(self, backend).family
        chain, chances = family.chain(self._rates_of(family)), start.among(family.states)
        return mean_hitting_time(chain, chances, self._is_short(family.states), backend)

    # What follows from the declaration.

    @property
    def _measures(self) -> Mapping[str, Measure]:
        """For a model whose `_solution` does not declare them."""
        return declared.measures_of(self)

    def _solve(self, how: How, options: dict[str, Any]) -> _Solution:
        if self._solver is not None:
            return super()._solve(how, options)
        names, rows, statuses = declared.long_run(self, how)
        measures = self._solution._measures
        if measures and names != tuple(measures):
            raise TypeError(f"{type(self).__name__}.measures() must return {', '.join(measures)}, in that order")
        solution = self._solution(self, rows, how.backend, statuses)
        solution._measures = measures or declared.named(self, names)
        return solution

    def _solve_with(self, times: dict[str, Duration], how: How, options: dict[str, Any]) -> _Solution:
        return solve_with(self, times, how, options)

    def _gradient(self, prices: dict[str, Any], how: How) -> dict[str, Any]:
        if self._solver is not None:
            return super()._gradient(prices, how)
        return by_rates(self, declared.differentiate_case, prices, how, {"backend": how.backend})

    def _no_gradient(self, status: int, prices: dict[str, Any], index: tuple[int, ...], how: How) -> Exception:
        if self._solver is None and len(self.chain(backend=how.backend).classes().closed) > 1:
            return ValueError(
                f"there is no gradient{in_case(index)}: the chain has several sets of states that it never leaves"
            )
        return super()._no_gradient(status, prices, index, how)

    def _variables(self) -> list[str]:
        return list(read_state(stand_in(declared.any_case(self))))

    def _rates_of(self, family: Family) -> Floats:
        values = self._move_rates()
        for name in family.names:
            if values[name] is None:
                raise ValueError(f"a move needs {name}, which is not set; where it may be left out, give it default=0")
        return np.array([values[name] for name in family.names])

    def _settle(self, backend: str | None) -> Course:
        """The long-run distribution of a single case, as a course with one time."""
        family = structure_of(self, backend).family
        method = "auto" if self._solver is None else "gth"  # The fallback of a tuned kernel needs all its digits.
        return Course(family.states, family.long_run(self._rates_of(family), backend, method)[None])

    def _read_start(self, start: Any, backend: str | None) -> Start:
        fresh = read_state(stand_in(self))
        if start is None:
            return Start(np.array([list(fresh.values())], dtype=np.int32), np.ones(1))
        return read_start(start, list(fresh), lambda count: self._list_states(count, backend))

    def _follow(self, times: Floats, start: Any, how: How) -> Course:
        return self._course(times, self._read_start(start, how.backend), how)

    def _measure(self, course: Course) -> dict[str, Floats]:
        """Each measure of a single case as [time] or [time, channel]."""
        amounts = read_amounts(stand_in(self), self._variables(), course.states)
        chances = course.chances / course.chances.sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self._derive({name: chances @ amount for name, amount in amounts.items()})


ChainModel._shaping = set()


def _arguments(method: Any) -> list[str]:
    parameters = inspect.signature(method).parameters.values()
    return ["**" if parameter.kind is parameter.VAR_KEYWORD else parameter.name for parameter in parameters]


def mean_hitting_time(chain: Chain, chances: Floats, targets: Mask, backend: str | None) -> float:
    if not targets.any():
        return math.inf
    return float(chances[chances > 0] @ chain.hitting_time(targets, backend=backend)[chances > 0])
