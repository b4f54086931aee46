"""What all models share: their declared parameters, checked and broadcast, and the way to their solver."""

import copyreg
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from ctmc._limits import limits
from ctmc._types import Floats
from maint._core.cases import How, Routine, read_how, solve_cases
from maint._core.front import ModelBase, Shortcuts, shortcut
from maint._core.gradient import by_rates, differentiate
from maint._core.parameters import Parameter, broadcast, check, first, in_case, pick, read_only, unknown
from maint._core.solution import Solution, brief

Errors: TypeAlias = Literal["raise", "nan"]
_Solution = TypeVar("_Solution", bound=Solution)


class Picture(NamedTuple):
    """What the plots show unless they are told otherwise. Where this is silent, they show the first measures."""

    headline: str = ""  # the measure to draw over varied parameters
    over_time: tuple[str, ...] = ()
    over_time_label: str = "Expected value"
    fresh_start: str = "the start"  # the state that `transient` begins in, in words
    marginals: tuple[str, ...] = ()  # with channels: what `marginals` counts, and a parameter to note in the legend
    drawn_by: tuple[str, ...] = ()  # two whole-numbered measures that show the distribution better than the state does
    short: str = ""  # the whole-numbered measure that counts the units which are lacking
    of_one_case: str = "distribution"  # the function in `maint.plot` that `maint solve --plot` calls


class Growth(NamedTuple):
    """How the measures change as some counts grow. It lets `optimize` rule out designs without solving them."""

    counts: tuple[str, ...]
    rising: tuple[str, ...]  # measures that never fall as any of the counts grows
    falling: tuple[str, ...]
    sums: dict[str, dict[str, float]]  # other measures, as weighted sums of those and of parameters


class _Signature:
    """The constructor's signature, unless a subclass has a constructor of its own."""

    def __get__(self, model: object, kind: Any) -> inspect.Signature | None:
        if kind.__init__ is not ModelBase.__init__ or kind.__new__ is not ModelBase.__new__:
            return None
        empty, keyword = inspect.Parameter.empty, inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature(
            [
                inspect.Parameter(name, keyword, default=empty if parameter.required else parameter.default)
                for name, parameter in kind._parameters.items()
            ]
        )


class Model(ModelBase, Generic[_Solution]):
    """An immutable set of parameters, given by keyword. Any of them may be an array, which makes a batch of cases.

    This is the base of all models. To write one of your own, derive it from `ChainModel`.
    """

    __slots__ = ()
    __signature__ = _Signature()

    # What a model may declare beside its parameters.
    _name: ClassVar[str]  # in scenario files
    _title: ClassVar[str]  # in a sentence
    _solution: ClassVar[Any] = Solution  # the class that declares the measures
    _picture: ClassVar[Picture] = Picture()
    _solver: ClassVar[Routine | None] = None  # a tuned kernel and its fallback
    _differentiator: ClassVar[Routine]
    _options: ClassVar[dict[str, Any]] = {}  # what those take beside the parameters, with the defaults
    _simulation: ClassVar[str] = ""  # the module that plans a simulation; see `events`
    _rivals: ClassVar[dict[str, str]] = {}  # Setting one of these parameters drops the other.
    _shares: ClassVar[tuple[str, ...]] = ()  # parameters that are weights, whose scale does not matter
    _chosen: ClassVar[tuple[str, ...]] = ()  # parameters for which `solve` finds the best value if they are left out
    _no_derivative: ClassVar[tuple[str, ...]] = ()  # continuous parameters that `gradient` leaves out
    _load: ClassVar[str] = ""  # the parameter that must stay below `_capacity`, if there is one
    _growth: ClassVar[Growth]

    # What follows from the declaration.
    _parameters: ClassVar[dict[str, Parameter]] = {}
    _positions: ClassVar[dict[str, int]] = {}
    _measures: Any = Solution._measures  # by name
    _rates: ClassVar[dict[str, Parameter]] = {}  # what `gradient` differentiates by
    _declaration: ClassVar[Any]  # the class itself, or the base whose tuned kernel it inherits
    _shortcuts: ClassVar[Shortcuts]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls._parameters = _declared_parameters(cls)
        if "_solution" in vars(cls) and cls._solution._measures:
            cls._measures = cls._solution._measures
        if cls._solver is None or "_solver" in vars(cls):
            cls._declaration = cls
        cls._positions = {name: position for position, name in enumerate(cls._parameters)}
        continuous = {name: parameter for name, parameter in cls._parameters.items() if parameter.kind is float}
        cls._rates = {name: parameter for name, parameter in continuous.items() if name not in cls._no_derivative}
        cls._shortcuts = Shortcuts(cls, cls._parameters, cls._validate is not Model._validate)

    def _initialise(self, positional: tuple[Any, ...], given: dict[str, Any]) -> None:
        """The general path of the constructor."""
        kind = type(self).__name__
        if positional:
            raise TypeError(f"{kind}() takes its parameters by keyword: {', '.join(self._parameters)}")
        for name in given:
            if name not in self._parameters:
                raise TypeError(f"{kind}() got an {unknown('parameter', name, self._parameters)}")
        missing = [name for name, parameter in self._parameters.items() if parameter.required and name not in given]
        if missing:
            raise TypeError(f"{kind}() is missing the required {', '.join(map(repr, missing))}")
        values = [check(name, given.get(name, each.default), each) for name, each in self._parameters.items()]
        self._assign(*broadcast(self._parameters, values))
        self._validate()

    @classmethod
    def _of(cls, values: Any) -> Self:
        """A model from values that have each been checked."""
        model = ModelBase.__new__(cls)
        model._assign(*broadcast(cls._parameters, values))
        return model

    def _as_declared(self) -> Self:
        """The model as its kernel sees it, whatever a subclass has made of its attributes."""
        return self if type(self) is self._declaration else self._declaration._of(self._given)

    def _validate(self) -> None:
        """Check what involves several parameters."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch; () for one case."""
        return self._shape

    def to_dict(self) -> dict[str, Any]:
        """The parameters that are set, by name.

        Returns
        -------
        dict
            The keywords of an equal model: `type(model)(**model.to_dict()) == model`.
        """
        return {
            name: np.array(value) if type(value) is tuple else self._parameters[name]._shown(value)
            for name, value in self._values.items()
            if value is not None
        }

    @shortcut
    def replace(self, **changes: Any) -> Self:
        """A model like this one, with the given parameters changed.

        Parameters
        ----------
        **changes : float or array_like
            New values by name. Of two parameters that say the same thing in different ways, such as `lead_rate` and
            `lead_time`, setting one drops the other.

        Returns
        -------
        Model
            A model of the same class.
        """
        values = self._values | {self._rivals[name]: None for name in changes if name in self._rivals}
        for name, value in changes.items():
            if name not in values:
                raise TypeError(unknown("parameter", name, values))
            values[name] = check(name, value, self._parameters[name])
        model = self._of(values.values())
        model._validate()
        return model

    @shortcut
    def solve(self, backend: str | None = None, workers: int | None = None, *, errors: Errors = "raise") -> _Solution:
        """Find the long-run measures.

        Parameters
        ----------
        backend : {"compiled", "python"}, optional
            The kernels, or the plain Python that cross-checks them.
        workers : int, optional
            The threads for a batch. By default large work uses the available cores. The results do not depend on it.
        errors : {"raise", "nan"}, optional
            With "nan", a case that has no answer or is past a limit gets NaN, and the others are solved.

        Returns
        -------
        Solution
            The measures as attributes. Its `status` says what became of each case.

        Raises
        ------
        ValueError
            If a case is past one of `ctmc.limits`, or its rates are too far apart for double precision.

        Examples
        --------
        >>> import maint
        >>> fleet = maint.OnDemandFleet(units=[9, 10**9], regions=5, crews=3, failure_rate=1, repair_rate=1,
        ...                             order_rate=1, order_end_rate=1)
        >>> solution = fleet.solve(errors="nan")
        >>> solution.pei3.round(4), solution.status.tolist()
        (array([0.9142,    nan]), ['solved', 'past a limit'])
        """
        how = read_how(backend, workers, errors)
        solution = self._solve(how, self._options)
        index = self._first_failure(solution._statuses, how)
        if index is not None:
            raise self._case(index)._out_of_range(index)
        return solution

    def _solve(self, how: How, options: dict[str, Any]) -> _Solution:
        """The solution with a status for each case, which the caller must heed."""
        rows, statuses = solve_cases(self, self._bound_solver(how.backend), self._measures, how, options)
        return self._solution(self, rows, how.backend, statuses)

    @classmethod
    def _bound_solver(cls, backend: str | None) -> Any:
        """The tuned solver. A compiled one is made known to the shortcuts, which take over from the next call on."""
        if cls._solver is None:
            raise TypeError(f"{cls.__name__} has no solver; derive a model of your own from maint.ChainModel")
        solver = cls._solver.load(backend)
        if backend not in cls._shortcuts.attached and not callable(solver):
            solver.bind(cls._parameters, cls._measures, cls._options)
            cls._shortcuts.attach(solver, backend)
        return solver

    def gradient(
        self,
        of: str | Mapping[str, Any],
        *,
        backend: str | None = None,
        workers: int | None = None,
        errors: Errors = "raise",
    ) -> dict[str, Any]:
        """Find the exact derivatives of a long-run measure, or of a priced sum, by each rate.

        Parameters
        ----------
        of : str or dict
            A measure's name, or prices as for `Solution.priced`.
        backend, workers, errors
            As for `solve`.

        Returns
        -------
        dict
            For each rate its derivative. That has the batch's shape, then an axis of channels if the measure is per
            channel, and then another if the rate is.

        Examples
        --------
        >>> import maint
        >>> fleet = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1,
        ...                             order_rate=1, order_end_rate=1)
        >>> round(fleet.gradient("pei3")["repair_rate"], 4)
        0.2829
        """
        return differentiate(self, of, read_how(backend, workers, errors))

    def _gradient(self, prices: dict[str, Any], how: How) -> dict[str, Any]:
        """The derivatives of the sum of these checked prices times their measures."""
        return by_rates(self, self._differentiator.load(how.backend), prices, how, self._options)

    def _first_failure(self, statuses: Any, how: How) -> tuple[int, ...] | None:
        """The index of the first case that has no answer, if that calls for an error."""
        if how.lenient or not (statuses if type(statuses) is int else statuses.any()):
            return None
        return first(np.asarray(statuses) > 0)

    def _no_gradient(self, status: int, prices: dict[str, Any], index: tuple[int, ...], how: How) -> Exception:
        """Why this case, which is at `index` in its batch, has no gradient."""
        return self._out_of_range(index)

    def _out_of_range(self, index: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"the parameters{in_case(index)} differ by too many orders of magnitude to solve in double precision: "
            f"{self!r}"
        )

    def _capacity(self, how: How) -> Any:
        """The value of the `_load` parameter at which the long run ceases to exist."""
        raise NotImplementedError

    def _table(self) -> Floats | None:
        """Numbers beside the parameters that the kernel needs, and that all cases share."""
        return None

    def _ranges(self) -> dict[str, tuple[Any, Any]]:
        """The least and the most that some measures can be, known without solving.

        A model that declares this or `_growth` also promises that none of its measures is negative.
        """
        return {}

    def _effort(self) -> float:
        """Very roughly, the nanoseconds that the batch's largest case takes. It sets the size of a thread's task."""
        return 1e4

    def _case(self, index: Any, shape: tuple[int, ...] | None = None) -> Self:
        """The case, or the cases, at `index` in the batch. `shape` is given where the batch is to be broadcast."""
        shape = self._shape if shape is None else shape
        pairs = zip(self._given, self._parameters.values(), strict=True)
        return self._of([pick(value, parameter, shape, index) for value, parameter in pairs])

    def _stack(self, of_case: Callable[[Self], Floats], axes: int) -> Floats:
        """An array for each case, after the batch's axes. Smaller cases are padded with zeros."""
        if not self._shape:
            return read_only(of_case(self))
        arrays, extent = {}, np.zeros(axes, dtype=int)
        for index in np.ndindex(self._shape):
            arrays[index] = of_case(self._case(index))
            extent = np.maximum(extent, arrays[index].shape)
            limits.check("memory", 8 * np.prod([*self._shape, *extent], dtype=float))
        stacked = np.zeros((*self._shape, *extent))
        for index, array in arrays.items():
            stacked[(*index, *map(slice, array.shape))] = array
        return read_only(stacked)

    def _require_one_case(self, what: str) -> None:
        if self._shape:
            raise ValueError(f"{what} needs a single case, but this model is a batch of shape {self._shape}")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or type(other) is not type(self):
            return NotImplemented
        return all(map(np.array_equal, self._given, other._given))

    def __hash__(self) -> int:
        return hash((type(self), self._shape or self._given))

    def __reduce__(self) -> tuple[Any, ...]:
        return copyreg.__newobj__, (type(self),), self.__getstate__()  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, parameters: dict[str, Any]) -> None:
        self._initialise((), {name: parameters[name] for name in self._parameters if name in parameters})

    def __repr__(self) -> str:
        shown = {
            name: brief(value) if type(value) is np.ndarray else repr(list(value) if type(value) is tuple else value)
            for name, value in self._values.items()
            if value is not None
        }
        return f"{type(self).__name__}({', '.join(f'{name}={text}' for name, text in shown.items())})"


Model._shortcuts = Shortcuts(Model, {}, False)


def _declared_parameters(kind: type[Model[Any]]) -> dict[str, Parameter]:
    """The parameters of a class and of its bases. A plain attribute in a subclass makes one a constant."""
    declared = {
        name: value
        for base in reversed(kind.__mro__)
        for name, value in vars(base).items()
        if isinstance(value, Parameter)
    }
    for name, value in vars(kind).items():
        is_uncalled = isinstance(value, type) and issubclass(value, Parameter)
        if is_uncalled or (type(value) is tuple and any(isinstance(item, Parameter) for item in value)):
            raise TypeError(f'{name} must be declared as in {name} = Count("its meaning"), with no comma after it')
    for name, parameter in declared.items():
        if parameter.name != name:
            raise TypeError(f"{name} and {parameter.name} of {kind.__name__} must each be declared by itself")
    if kind._solver is None:
        return {name: parameter for name, parameter in declared.items() if getattr(kind, name) is parameter}
    if "_solver" not in vars(kind) and declared != kind._parameters:
        raise TypeError(
            f"{kind.__name__} declares parameters that the kernel of its base class would ignore; "
            "derive it from maint.ChainModel"
        )
    return declared
