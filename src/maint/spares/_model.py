"""The parameters and measures of the spares network.

The state is (i, j): i units missing from the network and j failed ones. Outside the network are s = spares + i - j
serviceable units, of which b = min(i, replacement_crews, s) are being installed.

    (i + 1, j + 1)  at total_failure_rate              (i - 1, j)  at b replacement_rate
    (i, j + 1)      at (s - b) spare_failure_rate      (i, j - 1)  at min(j, repair_crews) repair_rate
"""

import importlib
import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ctmc import Chain, ConvergenceError
from ctmc._types import Floats, Integers, Mask
from maint._core.over_time import ChainModel, Course, Transient, as_grid
from maint._core.parameters import count, first, in_case, non_negative, positive, positive_or_infinite, unknown
from maint._core.solution import Measure, Solution
from maint._core.start import Start

_METHODS = ("auto", "gauss-seidel")
_CAPACITY = len(_METHODS)  # As a method, asks the solver for the capacity alone.
_FULL = 1 - 1e-12  # Rounding blurs the capacity, and a load closer to it than this leaves no digits to give.
_DEPTH = count("most units that may be missing")
_DEPTH.name = "depth"


class UnstableError(ValueError):
    """Units fail faster than they can be replaced, so there is no long run. `capacity` is the rate to stay below."""

    def __init__(self, message: str, capacity: float | None = None) -> None:
        super().__init__(message)
        self.capacity = capacity


class _FiniteSourceMeasure(Measure):
    def __get__(self, solution: Any, owner: type | None = None) -> Any:
        if solution is not None and solution.model.active_units is None:
            raise AttributeError(f"{self.name} needs active_units: of infinitely many units, a share of 0 is missing")
        return super().__get__(solution, owner)

    def applies(self, model: Any) -> bool:
        return model.active_units is not None


class _Diagnostic(Measure):
    def applies(self, model: Any) -> bool:
        return False


class SparesSolution(Solution):
    """The measures of a `SparesNetwork`."""

    missing = Measure("units missing from the network")
    broken = Measure("failed units, in repair or waiting for it")
    in_replacement = Measure("spares being installed")
    in_repair = Measure("units in repair")
    awaiting_repair = Measure("failed units waiting for a repair crew")
    in_stock = Measure("spares in stock")
    awaiting_spare = Measure("missing units for which there is no spare")
    awaiting_crew = Measure("missing units that have a spare but wait for a replacement crew")
    all_active = Measure("chance that no unit is missing")
    stockout = Measure("chance that the stock is empty")
    mean_downtime = Measure("time from a failure until its replacement is installed")
    availability = _FiniteSourceMeasure("share of the active units that are in place")
    error = _Diagnostic("estimated 1-norm error of the distribution, and relative error of the measures")

    _options: tuple[float, ...]

    @cached_property
    def probabilities(self) -> Floats:
        """[i, j] is the chance of i missing and j failed units, as far as it matters. Worked out on first use."""
        engine = self._model._engine(self._backend)

        def of_case(network: Any) -> Floats:
            if network.total_failure_rate >= _FULL * network._capacity(self._backend):
                return np.full((1, 1), np.nan)
            return engine.probabilities(*network._values, *self._options)

        return self._model._stack(of_case, axes=2)


class SparesTransient(Transient, SparesSolution):
    """The measures of a `SparesNetwork` at given times. `error` is what the cut of the chain may have cost them."""

    @cached_property
    def probabilities(self) -> Floats:
        """[time, i, j] is the chance of i missing and j failed units, as far as it matters. Worked out on first use."""
        return self._tabulate(as_grid, axes=2)


class SparesNetwork(ChainModel[SparesSolution, SparesTransient]):
    """A network with a stock of spares. Each failure starts two jobs: a replacement on site and a repair in the shop.

    Any parameter may be an array. The model is from Prangishvili, Meladze, Kakubava and Svanidze (2017), whose
    symbols are n, α, k, λ, l, μ, β and m.

    >>> network = SparesNetwork(spares=5, total_failure_rate=0.8, replacement_crews=2, replacement_rate=1,
    ...                         repair_crews=2, repair_rate=1, spare_failure_rate=0.2)
    >>> round(network.solve().stockout, 4), round(network.capacity, 4)
    (0.0687, 1.6571)
    """

    __slots__ = ()
    _name = "spares-network"
    _solution = SparesSolution
    _transient = SparesTransient
    _rates = ("total_failure_rate", "replacement_rate", "repair_rate", "spare_failure_rate")

    spares = count("spare units", least=0)
    total_failure_rate = non_negative("failures of all active units together, when none is missing")
    replacement_crews = count("replacements that can run at once")
    replacement_rate = positive_or_infinite("replacements per busy crew; infinite if they are instant")
    repair_crews = count("repairs that can run at once")
    repair_rate = positive("repairs per busy crew")
    spare_failure_rate = non_negative("failures per spare in stock")
    active_units = count("units in the network; left out, so many that gaps do not slow the failures", optional=True)

    def __init__(
        self,
        *,
        spares: ArrayLike,
        total_failure_rate: ArrayLike,
        replacement_crews: ArrayLike,
        replacement_rate: ArrayLike,
        repair_crews: ArrayLike,
        repair_rate: ArrayLike,
        spare_failure_rate: ArrayLike = 0.0,
        active_units: ArrayLike | None = None,
    ) -> None:
        self._set(
            spares,
            total_failure_rate,
            replacement_crews,
            replacement_rate,
            repair_crews,
            repair_rate,
            spare_failure_rate,
            active_units,
        )

    @property
    def capacity(self) -> Any:
        """The `total_failure_rate` at which the backlog grows without end. Infinite with `active_units`."""
        return self._capacity(None)

    def _capacity(self, backend: str | None, workers: int | None = None) -> Any:
        return self._solve(backend, workers, (_CAPACITY, 0.0), False, effort=200)._rows[0]

    def solve(
        self,
        backend: str | None = None,
        workers: int | None = None,
        *,
        method: Literal["auto", "gauss-seidel"] = "auto",
        tol: float = 1e-10,
        unstable: Literal["raise", "nan"] = "raise",
    ) -> SparesSolution:
        """The long-run measures, with an estimated `error` of at most `tol`.

        "auto" takes the fastest direct method; "gauss-seidel" iterates on a growing cut of the chain. An overloaded
        case raises `UnstableError`, or with `unstable="nan"` gets NaN. `backend` and `workers` are as for any model.
        """
        if method not in _METHODS:
            raise ValueError(unknown("method", method, _METHODS))
        if unstable not in ("raise", "nan"):
            raise _bad_policy(unstable)
        if not (isinstance(tol, float | Real) and 1e-14 <= tol < 1):
            raise ValueError(f"tol must be a number from 1e-14 to below 1, not {tol!r}")
        capacity = self._capacity(backend, workers)
        overloaded = self.total_failure_rate >= _FULL * capacity
        if unstable == "raise" and _any(overloaded):
            index = first(overloaded)
            raise self._case(index)._unstable(index, float(np.asarray(capacity)[index]))

        options = (_METHODS.index(method), tol)
        solution = self._solve(backend, workers, options, overloaded)
        solution._options = options
        if _any(solution.error > tol):
            index = first(solution.error > tol)
            raise ConvergenceError(
                f"method {method!r} stopped at an estimated error of {np.asarray(solution.error)[index]:.1e}"
                f"{in_case(index)}, above tol={tol:g}",
                solution,
            )
        return solution

    def gradient(
        self,
        of: str | Mapping[str, Any],
        *,
        backend: str | None = None,
        workers: int | None = None,
        unstable: Literal["raise", "nan"] = "raise",
    ) -> dict[str, Any]:
        """The exact derivatives of a measure or of a dict of prices, as for any model. `unstable` is as for `solve`."""
        if unstable == "raise":
            return super().gradient(of, backend=backend, workers=workers)
        if unstable != "nan":
            raise _bad_policy(unstable)
        overloaded = self.total_failure_rate >= _FULL * self._capacity(backend, workers)
        idle = self.replace(total_failure_rate=np.where(overloaded, 0, self.total_failure_rate))
        blanks = np.where(overloaded, np.nan, 0) if self._shape else math.nan if overloaded else 0
        return {rate: slope + blanks for rate, slope in idle.gradient(of, backend=backend, workers=workers).items()}

    def _no_gradient(self, prices: tuple[Any, ...], index: tuple[int, ...], backend: str | None) -> Exception:
        capacity = self._capacity(backend)
        if self.total_failure_rate >= _FULL * capacity:
            return self._unstable(index, capacity)
        return super()._no_gradient(prices, index, backend)

    def _unstable(self, index: tuple[int, ...], capacity: float) -> UnstableError:
        """The error for this case, which is at `index` in its batch."""
        return UnstableError(
            f"the network{in_case(index)} is overloaded: total_failure_rate is "
            f"{self.total_failure_rate:.11g}, but must be below its capacity of {capacity:.11g}",
            capacity,
        )

    def chain(self, depth: int | None = None, *, backend: str | None = None) -> Chain:
        """The Markov chain on the states (i, j) with i <= depth. Only a network with `active_units` can do without."""
        if depth is None and self.active_units is None:
            raise ValueError("without active_units the chain is infinite: pass depth=, the most units that go missing")
        self._require_one_case("chain()")
        deepest = _DEPTH.check(self.active_units if depth is None else depth)
        if type(deepest) is not int:
            raise ValueError(f"depth must be a single number, not {depth!r}")
        deepest = min(deepest, self.active_units or deepest)
        return self._chain(backend, deepest, self.spares + deepest, self.spares + deepest)

    def _all_serviceable(self) -> tuple[int, ...]:
        return 0, 0

    def _measure(self, course: Course) -> dict[str, Floats]:
        return _over_time().measures(self, course)

    def _is_short(self, states: Integers) -> Mask:
        return states[:, 1] > self.spares

    def _list_states(self, count: int, backend: str | None) -> Integers:
        return _over_time().list_states(self, count, backend)

    def _course(self, times: Floats, start: Start, backend: str | None, workers: int | None) -> Course:
        return _over_time().follow(self, times, start, backend, workers)

    def _time_to_shortage(self, start: Start, backend: str | None) -> float:
        return _over_time().time_to_shortage(self, start, backend)

    def _effort(self) -> float:
        return 500 if np.isinf(self.replacement_rate).all() else 5e5


def _over_time() -> Any:
    """Imported on first use, because it brings in SciPy's sparse matrices."""
    return importlib.import_module("maint.spares._over_time")


def _bad_policy(unstable: object) -> ValueError:
    return ValueError(f"unstable must be 'raise' or 'nan', not {unstable!r}")


def _any(mask: Any) -> bool:
    return mask if type(mask) is bool else bool(mask.any())
