"""What all models share: checked parameters, broadcasting, and the way to their solver."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ctmc import Chain
from ctmc._backend import choose
from ctmc._limits import limits
from ctmc._states import StateTable
from ctmc._threads import count_workers
from ctmc._types import Floats
from maint._core.batch import solve_batch
from maint._core.gradient import differentiate, with_prices
from maint._core.parameters import Parameter, broadcast, first, in_case, read_only, unknown
from maint._core.solution import Solution, brief

_Solution = TypeVar("_Solution", bound=Solution)
_PLAIN = frozenset({int, float, type(None)})


class Model(Generic[_Solution]):
    """An immutable set of parameters. Any of them may be an array, which makes the model a batch of cases.

    A model is a folder with three parts. Its class declares `Parameter`s and passes their values to `_set` in that
    order. `_kernel.pyx` exports `solver`, and `_fallback.py` has `solve_case`; both take the values in that order too.
    `_slopes.pyx` and `_slopes_fallback.py` do the same for `gradient`: they take a price for each measure after the
    values, and give the derivatives by `_rates`.
    """

    __slots__ = ("_channels", "_shape", "_values")
    _values: tuple[Any, ...]
    _shape: tuple[int, ...]
    _channels: int

    _name: ClassVar[str]  # in scenario files
    _folder: ClassVar[str]
    _solution: ClassVar[Any]
    _parameters: ClassVar[dict[str, Parameter]]
    _solvers: ClassVar[dict[str | None, Any]]  # by the `backend` argument
    _rates: ClassVar[tuple[str, ...]] = ()  # what `gradient` differentiates by; those per channel come last
    _optional_rates: ClassVar[list[Parameter]]  # those that `gradient` leaves out when they are not set
    _slope_solvers: ClassVar[dict[str | None, Any]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        declared = {name: value for name, value in vars(cls).items() if isinstance(value, Parameter)}
        if declared:
            cls._parameters = declared
            cls._folder = cls.__module__.rpartition(".")[0]
            cls._solvers, cls._slope_solvers = {}, {}
            rates = [declared[name] for name in cls._rates]
            cls._optional_rates = [rate for rate in rates if rate.optional and not rate.per_channel]

    def _set(self, *values: Any) -> None:
        self._adopt(tuple(map(Parameter.check, self._parameters.values(), values)))

    def _adopt(self, values: tuple[Any, ...]) -> None:
        """Take on values that have each been checked."""
        self._values, self._shape, self._channels = values, (), 0
        if not _PLAIN.issuperset(map(type, values)):
            widths = {len(value) for value in values if type(value) is tuple}
            if len(widths) == 1 and np.ndarray not in map(type, values):
                (self._channels,) = widths
            else:
                spelt_out, self._shape, self._channels = broadcast(list(self._parameters.values()), values)
                self._values = tuple(spelt_out)

    def _validate(self) -> None:
        """Check what involves several parameters. A model that overrides this calls it from its `__init__`."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch; () for one case."""
        return self._shape

    def to_dict(self) -> dict[str, Any]:
        """The parameters that are set, by name. `type(model)(**model.to_dict())` is an equal model."""
        return {
            name: np.array(value) if type(value) is tuple else value
            for name, value in zip(self._parameters, self._values, strict=True)
            if value is not None
        }

    def replace(self, **changes: Any) -> Self:
        """A model like this one, with the given parameters changed."""
        values = list(self._values)
        for name, value in changes.items():
            parameter = self._parameters.get(name)
            if parameter is None:
                raise TypeError(unknown("parameter", name, self._parameters))
            values[parameter._position] = parameter.check(value)
        model = object.__new__(type(self))
        model._adopt(tuple(values))
        model._validate()
        return model

    def solve(self, backend: str | None = None, workers: int | None = None) -> _Solution:
        """The long-run measures.

        `backend` is "compiled" or "python". `workers` is the number of threads for a batch; None uses the available
        cores on large work. The results do not depend on it.
        """
        return self._solve(backend, workers, (), False)

    def _solve(
        self,
        backend: str | None,
        workers: int | None,
        options: tuple[float, ...],
        excused: Any,
        effort: float = 0,
        solver: Any = None,
    ) -> _Solution:
        """`options` reach the solver after the parameters. `excused` marks the cases that may come back as NaN.

        `effort` stands in for `_effort()` where the options make the work much lighter, and `solver` for the
        class's own where it depends on the model.
        """
        solver = solver or self._solvers.get(backend) or self._load_solver(backend)
        solution = self._solution
        height = solution._fleet_rows + solution._channel_rows * self._channels
        if workers is not None:
            count_workers(workers)
        if self._shape:
            rows = solve_batch(self, solver, options, height, workers, effort)
            lost = np.isnan(rows[0]) & np.logical_not(excused)
            if lost.any():
                raise self._out_of_range(first(lost))
        else:
            rows = solver.one(self._values + options, height)
            if rows[0] != rows[0] and not excused:
                raise self._out_of_range(())
        return solution(self, rows, backend)

    def gradient(
        self, of: str | Mapping[str, Any], *, backend: str | None = None, workers: int | None = None
    ) -> dict[str, Any]:
        """The exact derivatives of a long-run measure by each rate, as {rate's name: derivative}.

        `of` is a measure's name, or a dict of prices as for `Solution.priced`. Each derivative has the batch's shape,
        then an axis of channels if the measure is per channel, then another if the rate is.
        """
        return differentiate(self, of, backend, workers)

    def _gradient(
        self, prices: tuple[Any, ...], backend: str | None, workers: int | None, solver: Any = None
    ) -> dict[str, Any]:
        """`prices` has a checked price for each measure. `solver` is as for `_solve`."""
        solver = solver or self._slope_solvers.get(backend)
        if solver is None:
            solver = self._slope_solvers[backend] = self._load_slopes(backend)
        rates, channels = self._rates, self._channels
        wide = [name for name in rates if self._parameters[name].per_channel] if channels else ()
        plain = len(rates) - len(wide)
        height = plain + len(wide) * channels
        if workers is not None:
            count_workers(workers)
        if self._shape or np.ndarray in map(type, prices):
            priced = with_prices(self, prices)
            rows = solve_batch(priced, solver, (), height, workers, 0)
            if np.isnan(rows[0]).any():
                index = first(np.isnan(rows[0]))
                values = priced._case(index)._values
                raise self._of(values[: len(self._values)])._no_gradient(values[len(self._values) :], index, backend)
        else:
            rows = solver.one(self._values + prices, height)
            if rows[0] != rows[0]:
                raise self._no_gradient(prices, (), backend)
        slopes = dict(zip(rates, rows))  # noqa: B905  (the rest are per channel)
        for name in wide:
            block, plain = rows[plain : plain + channels], plain + channels
            slopes[name] = np.array(block) if type(rows) is list else np.moveaxis(block, 0, -1)
        return slopes

    def _no_gradient(self, prices: tuple[Any, ...], index: tuple[int, ...], backend: str | None) -> Exception:
        """Why this case, which is at `index` in its batch, came back as NaN."""
        return self._out_of_range(index)

    def _out_of_range(self, index: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"the parameters{in_case(index)} differ by too many orders of magnitude to solve in double precision: "
            f"{self._case(index) if self._shape else self!r}"
        )

    @classmethod
    def _engine(cls, backend: str | None) -> ModuleType:
        """This model's `_kernel` or `_fallback` module."""
        return importlib.import_module(f"{cls._folder}.{'_kernel' if choose(backend) == 'compiled' else '_fallback'}")

    @classmethod
    def _load_solver(cls, backend: str | None) -> Any:
        engine = cls._engine(backend)
        compiled = choose(backend) == "compiled"
        cls._solvers[backend] = engine.solver if compiled else PythonSolver(engine.solve_case, cls._solution._measures)
        return cls._solvers[backend]

    @classmethod
    def _load_slopes(cls, backend: str | None) -> Any:
        if choose(backend) == "compiled":
            return importlib.import_module(f"{cls._folder}._gradient").solver
        return PythonSolver(importlib.import_module(f"{cls._folder}._gradient_fallback").solve_case, cls._rates)

    def _effort(self) -> float:
        """Very roughly, the nanoseconds that the batch's largest case takes. It sets the size of a thread's task."""
        raise NotImplementedError

    def _case(self, index: tuple[int, ...]) -> Self:
        """One case of the batch, as a model."""
        values = list(self._values)
        for position, parameter in enumerate(self._parameters.values()):
            if type(values[position]) is np.ndarray:
                shape = (*self._shape, self._channels) if parameter.per_channel else self._shape
                value = np.broadcast_to(values[position], shape)[index].tolist()
                values[position] = tuple(value) if parameter.per_channel else value
        return self._of(tuple(values))

    @classmethod
    def _of(cls, values: tuple[Any, ...]) -> Self:
        """A model from values that have been checked."""
        model = object.__new__(cls)
        model._adopt(values)
        return model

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

    def _chain(self, backend: str | None, *options: float) -> Chain:
        from scipy import sparse

        self._require_one_case("chain()")
        arrays, states = self._engine(backend).enumerate_chain(*self._values, *options)
        return Chain(sparse.csr_array(arrays, shape=(len(states), len(states))), StateTable(states))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or type(other) is not type(self):
            return NotImplemented
        return all(map(np.array_equal, self._values, other._values))

    def __hash__(self) -> int:
        return hash((type(self), self._shape or self._values))

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, parameters: dict[str, Any]) -> None:
        self._set(*map(parameters.get, self._parameters))

    def __repr__(self) -> str:
        shown = {
            name: brief(value) if type(value) is np.ndarray else repr(list(value) if type(value) is tuple else value)
            for name, value in zip(self._parameters, self._values, strict=True)
            if value is not None
        }
        return f"{type(self).__name__}({', '.join(f'{name}={text}' for name, text in shown.items())})"


class PythonSolver:
    """Gives a fallback's `solve_case`, which returns its answers by name, the compiled solver's rows."""

    def __init__(self, solve_case: Callable[..., dict[str, Any] | None], names: Iterable[str]) -> None:
        self._solve_case = solve_case
        self._names = names

    def one(self, values: tuple[Any, ...], height: int) -> list[float]:
        with np.errstate(all="ignore"):
            measures = self._solve_case(*values)
        if measures is None:
            return [np.nan] * height
        rows = np.hstack([measures[name] for name in self._names]).astype(float)
        return [np.nan] * height if np.isnan(rows).any() else rows.tolist()
