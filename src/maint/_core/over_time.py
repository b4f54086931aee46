"""Questions about time, for any model that is a Markov chain."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ctmc._backend import choose
from ctmc._limits import limits
from ctmc._threads import count_workers, run_all
from ctmc._types import Floats, Integers, Mask
from maint._core.model import Model
from maint._core.parameters import non_negative, read_only
from maint._core.solution import Solution, brief
from maint._core.start import Start, read_start

if TYPE_CHECKING:
    from ctmc import Chain

_TIMES = non_negative("times since the start")
_TIMES.name = "times"


class Course(NamedTuple):
    """One case over time: its states as [state, coordinate], and their chances as [time, state]."""

    states: Integers
    chances: Floats
    error: Floats | float = 0.0


class Transient(Solution):
    """The measures of a model at given times. Each has the axes of `times` first, and then those of the batch."""

    _times: Any
    _start: Any

    @property
    def times(self) -> Any:
        """The times, as they were asked for."""
        return self._times

    def _tabulate(self, of_course: Callable[[Course], Floats], axes: int) -> Floats:
        """From an array [time, ...] with so many more axes for each case, one array [*times, *batch, ...]."""
        times, model = np.ravel(self._times), self.model
        stacked = model._stack(lambda case: of_course(case._follow(times, self._start, self._backend, None)), axes + 1)
        stacked = np.moveaxis(stacked, len(model.shape), 0)
        return read_only(stacked.reshape((*np.shape(self._times), *stacked.shape[1:])))

    def _title(self) -> str:
        shape = self._model.shape
        return f"{type(self._model).__name__} at times {brief(self._times)}" + (f", shape {shape}" if shape else "")


def as_grid(course: Course) -> Floats:
    """The chances as [time, *coordinates]."""
    shape = (len(course.chances), *(course.states.max(axis=0) + 1).tolist())
    limits.check("memory", 8 * math.prod(shape))
    grid = np.zeros(shape)
    grid[(slice(None), *course.states.T)] = course.chances
    return grid


_Solution = TypeVar("_Solution", bound=Solution)
_Transient = TypeVar("_Transient", bound=Transient)


class ChainModel(Model[_Solution], Generic[_Solution, _Transient]):
    """A model whose engines have `enumerate_chain`. It says how a state reads, and gets the answers over time."""

    __slots__ = ()
    _transient: ClassVar[Any]

    def transient(
        self, times: ArrayLike, start: Any = None, *, backend: str | None = None, workers: int | None = None
    ) -> _Transient:
        """The same measures as `solve()` gives, at each of `times`, with time as the first axis.

        By default every unit is serviceable at time 0. `start` may instead be a state, its index in `chain().states`,
        a dict from states to chances, or the chances of all states: flat, or laid out as `probabilities`.
        """
        moments, solution = _TIMES.check(times), self._transient
        flat = np.ravel(moments)
        height = solution._fleet_rows + solution._channel_rows * self._channels
        limits.check("memory", 8 * height * len(flat) * math.prod(self._shape))
        rows = np.empty((height, len(flat), *self._shape))

        def follow(index: tuple[int, ...], case: Any, threads: int | None) -> None:
            course = case._follow(flat, start, backend, threads)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                measures = case._measure(course)
            rows.T[index[::-1]] = np.column_stack([measures[name] for name in solution._measures])

        self._for_each_case(follow, backend, workers)
        rows = rows.reshape(height, *np.shape(moments), *self._shape)
        answer = solution(self, read_only(rows) if rows.ndim > 1 else rows.tolist(), backend)
        answer._times, answer._start = moments, deepcopy(start)
        return answer

    def time_to_shortage(self, start: Any = None, *, backend: str | None = None, workers: int | None = None) -> Any:
        """The mean time until a unit is first needed and there is none: 0 if that is so at once, inf if maybe never.

        `start` is as for `transient`.
        """
        means = np.empty(self._shape)

        def find(index: tuple[int, ...], case: Any, _threads: int | None) -> None:
            means[index] = case._time_to_shortage(case._read_start(start, backend), backend)

        self._for_each_case(find, backend, workers)
        return means if self._shape else float(means)

    def _for_each_case(
        self, run: Callable[[tuple[int, ...], Any, int | None], None], backend: str | None, workers: int | None
    ) -> None:
        """Calls `run(index, case, workers)`. The threads go to the cases if there are several, and else to the one."""
        choose(backend)
        count_workers(workers)
        if not self._shape:
            run((), self, workers)
            return

        def run_case(number: int) -> None:
            index = tuple(map(int, np.unravel_index(number, self._shape)))
            run(index, self._case(index), 1)

        run_all(run_case, range(math.prod(self._shape)), workers)

    def _read_start(self, start: Any, backend: str | None) -> Start:
        fresh = self._all_serviceable()
        if start is None:
            limits.check("states", max(fresh))
            return Start(np.array([fresh], dtype=np.int32), np.ones(1))
        return read_start(start, len(fresh), lambda count: self._list_states(count, backend))

    def _follow(self, times: Floats, start: Any, backend: str | None, workers: int | None) -> Course:
        return self._course(times, self._read_start(start, backend), backend, workers)

    # What a model must say.

    def _all_serviceable(self) -> tuple[int, ...]:
        """The state to start from by default."""
        raise NotImplementedError

    def _measure(self, course: Course) -> dict[str, Floats]:
        """Each measure as [time] or [time, channel]."""
        raise NotImplementedError

    def _is_short(self, states: Integers) -> Mask:
        """Whether a unit is needed and there is none."""
        raise NotImplementedError

    # A model whose chain has to be cut overrides these.

    def _whole_chain(self, backend: str | None) -> "Chain":
        return self._chain(backend)

    def _list_states(self, count: int, backend: str | None) -> Integers:
        return np.asarray(self._whole_chain(backend).states)

    def _course(self, times: Floats, start: Start, backend: str | None, workers: int | None) -> Course:
        chain = self._whole_chain(backend)
        states = np.asarray(chain.states)
        return Course(states, chain.transient(times, start.among(states), backend=backend, workers=workers))

    def _time_to_shortage(self, start: Start, backend: str | None) -> float:
        chain = self._whole_chain(backend)
        states = np.asarray(chain.states)
        return mean_hitting_time(chain, start.among(states), self._is_short(states), backend)


def mean_hitting_time(chain: "Chain", chances: Floats, targets: Mask, backend: str | None) -> float:
    if not targets.any():
        return math.inf
    return float(chances[chances > 0] @ chain.hitting_time(targets, backend=backend)[chances > 0])
