"""The spares network: its parameters, moves and measures. In the paper the state is (i, j).

Outside the network are s = spares + missing - broken serviceable units, some of which are being installed.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np

from ctmc import Chain, ConvergenceError
from ctmc._types import Floats, Integers, Mask
from maint._core.cases import How, Routine, read_how, solve_cases
from maint._core.chain_model import ChainModel
from maint._core.chain_solution import ChainSolution, Course, as_grid
from maint._core.front import shortcut
from maint._core.gradient import differentiate
from maint._core.model import Errors, Picture
from maint._core.moves import Move
from maint._core.parameters import POSITIVE, Count, Parameter, Rate, check, first, in_case, timed, unknown
from maint._core.solution import Measure
from maint._core.start import Start
from maint._core.status import NOT_CONVERGED, OUT_OF_RANGE, OVERLOADED, UnstableError
from maint.spares import _over_time
from maint.spares._cuts import FULL, cut_chain
from maint.spares._queues import least_means

_METHODS = ("auto", "gauss-seidel")
_CAPACITY = Routine(compiled="maint.spares._kernel:capacity_solver", python="maint.spares._fallback:capacity_of_case")
_PROBABILITIES = Routine(compiled="maint.spares._kernel:probabilities", python="maint.spares._fallback:probabilities")
_ONLY_CAPACITY = {"capacity": Measure("")}


class SparesSolution(ChainSolution):
    """The measures of a `SparesNetwork`. Over time, `error` is what the cut of the chain may have cost them."""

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
    mean_downtime = Measure("time from a failure until its replacement is installed", time_power=1)
    availability = Measure(
        "share of the active units that are in place",
        needs="active_units",
        because="of infinitely many units, a share of 0 is missing",
    )
    error = Measure("estimated 1-norm error of the distribution, and relative error of the measures", listed=False)

    _options: dict[str, Any] | None = None  # where they may differ from the model's defaults

    @cached_property
    def probabilities(self) -> Floats:
        """[i, j] is the chance of i missing and j failed units, after any times. Worked out on first use."""
        of_case, options = _PROBABILITIES.load(self._backend), self._options or self._model._options
        return self._tabulate(lambda network: of_case(network, **options), as_grid, axes=2)


class SparesNetwork(ChainModel[SparesSolution]):
    """A network with a stock of spares. Each failure starts two jobs: a replacement on site and a repair in the shop.

    Any parameter may be an array.

    Parameters
    ----------
    spares : int
        The spare units (n).
    total_failure_rate : float, optional
        The failures of all active units together, when none is missing (α).
    failure_rate : float, optional
        Failures per active unit, in place of `total_failure_rate`. It needs `active_units`.
    replacement_crews, replacement_rate : int, float, optional
        The replacements that can run at once (k), and the rate of each (λ). By default both are `math.inf`, which
        means a crew for every job and instant replacement.
    repair_crews, repair_rate : int, float
        The repairs that can run at once (l), which may be `math.inf`, and the rate of each (μ).
    spare_failure_rate : float, optional
        Failures per spare in stock (β).
    active_units : int, optional
        The units in the network (m). By default they are so many that gaps do not slow the failures.

    References
    ----------
    The model and its symbols are from Prangishvili, Meladze, Kakubava and Svanidze (2017).

    Examples
    --------
    >>> network = SparesNetwork(spares=5, total_failure_rate=0.8, replacement_crews=2, replacement_rate=1,
    ...                         repair_crews=2, repair_rate=1, spare_failure_rate=0.2)
    >>> round(network.solve().stockout, 4), round(network.capacity, 4)
    (0.0687, 1.6571)
    >>> trucks = SparesNetwork(active_units=24, failure_rate=1 / 400, spares=4, repair_crews=6, repair_rate=1 / 72)
    >>> round(trucks.solve().availability, 4)
    0.952
    """

    __slots__ = ()
    _name, _title = "spares-network", "spares network"
    _solution = SparesSolution
    _solver = Routine(compiled="maint.spares._kernel:solver", python="maint.spares._fallback:solve_case")
    _differentiator = Routine(
        compiled="maint.spares._gradient:solver", python="maint.spares._gradient_fallback:differentiate_case"
    )
    _options: ClassVar[dict[str, Any]] = {"iterate": False, "tol": 1e-10}
    _simulation = "maint.spares._simulation"
    _rivals: ClassVar[dict[str, str]] = {"failure_rate": "total_failure_rate", "total_failure_rate": "failure_rate"}
    _load = "total_failure_rate"
    _picture = Picture(
        headline="missing",
        over_time=("in_stock", "broken", "missing"),
        over_time_label="Expected number of units",
        fresh_start="all units in working order",
        short="missing",
        of_one_case="shortage",
    )

    spares = Count("spare units")
    total_failure_rate = Rate("failures of all active units together, when none is missing", default=None)
    replacement_crews = Count("replacements that can run at once", least=1, default=math.inf, unlimited=True)
    replacement_rate = timed(
        -1,
        Parameter(
            "replacements per busy crew; infinite if they are instant",
            "positive (or infinite)",
            POSITIVE,
            math.inf,
            default=math.inf,
        ),
    )
    repair_crews = Count("repairs that can run at once", least=1, unlimited=True)
    repair_rate = Rate("repairs per busy crew", least=POSITIVE)
    spare_failure_rate = Rate("failures per spare in stock", default=0.0)
    active_units = Count(
        "units in the network; left out, so many that gaps do not slow the failures", least=1, default=None
    )
    failure_rate = Rate("failures per active unit that is in place", default=None)

    def start(self) -> dict[str, int]:
        """Every unit is in place, and every spare is in stock."""
        return {"missing": 0, "broken": 0}

    def moves(self, missing: Integers, broken: Integers) -> Iterator[Move]:
        """A failure leaves a gap and a job for the shop. Instant replacement fills gaps while spares last."""
        amount, instant = self.measures(missing, broken), math.isinf(self.replacement_rate)
        if not instant:
            yield Move("replacement_rate", amount["in_replacement"], missing=-1)
        yield Move("repair_rate", amount["in_repair"], broken=-1, missing=-np.minimum(missing, 1) if instant else 0)
        yield Move("spare_failure_rate", amount["in_stock"], broken=+1)
        yield Move(
            "total_failure_rate", amount["availability"], broken=+1, missing=amount["stockout"] if instant else 1
        )

    def measures(self, missing: Integers, broken: Integers) -> dict[str, Any]:
        """The amounts of the measures that are means."""
        serviceable = self.spares + missing - broken
        supplied = np.minimum(missing, serviceable)
        in_replacement, in_repair = np.minimum(supplied, self.replacement_crews), np.minimum(broken, self.repair_crews)
        return {
            "missing": missing,
            "broken": broken,
            "in_replacement": in_replacement,
            "in_repair": in_repair,
            "awaiting_repair": broken - in_repair,
            "in_stock": serviceable - in_replacement,
            "awaiting_spare": missing - supplied,
            "awaiting_crew": supplied - in_replacement,
            "all_active": missing == 0,
            "stockout": serviceable == in_replacement,
            "availability": (self.active_units - missing) / self.active_units if self.active_units else 1,
        }

    def _derive(self, mean: dict[str, Floats]) -> dict[str, Floats]:
        mean |= {name: np.minimum(mean[name], 1) for name in ("all_active", "stockout", "availability")}
        downtime = mean["missing"] / (self._total_rate * mean["availability"])  # by Little's law
        return mean | {"mean_downtime": np.where(mean["missing"] > 0, downtime, 0)}

    def _measure(self, course: Course) -> dict[str, Floats]:
        return super()._measure(course) | {"error": np.broadcast_to(course.error, len(course.chances))}

    def _move_rates(self) -> dict[str, Any]:
        rates = super()._move_rates() | {"total_failure_rate": self._total_rate}
        return {name: rate for name, rate in rates.items() if name != "failure_rate"}

    @property
    def _total_rate(self) -> Any:
        return self.failure_rate * self.active_units if self.total_failure_rate is None else self.total_failure_rate

    def _validate(self) -> None:
        if (self.total_failure_rate is None) == (self.failure_rate is None):
            both = "" if self.failure_rate is None else ", but not both"
            raise TypeError(f"give either total_failure_rate, or failure_rate with active_units{both}")
        if self.total_failure_rate is None and self.active_units is None:
            raise TypeError("failure_rate is per active unit, so it needs active_units; or give total_failure_rate")

    def _is_short(self, states: Integers) -> Mask:
        return states[:, 1] > self.spares

    @property
    def capacity(self) -> Any:
        """The `total_failure_rate` at which the backlog grows without end. Infinite with `active_units`."""
        return self._capacity(How())

    def _capacity(self, how: How) -> Any:
        rows, statuses = solve_cases(self, _CAPACITY.load(how.backend), _ONLY_CAPACITY, how, self._options, effort=200)
        index = self._first_failure(statuses, how)
        if index is not None:
            raise self._case(index)._out_of_range(index)
        return rows[0]

    @shortcut
    def solve(
        self,
        backend: str | None = None,
        workers: int | None = None,
        *,
        method: Literal["auto", "gauss-seidel"] = "auto",
        tol: float = 1e-10,
        unstable: Errors = "raise",
        errors: Errors = "raise",
    ) -> SparesSolution:
        """Find the long-run measures, with an estimated `error` of at most `tol`.

        Parameters
        ----------
        backend, workers, errors
            As for `Model.solve`.
        method : {"auto", "gauss-seidel"}, optional
            "auto" takes the fastest direct method, and "gauss-seidel" iterates on a growing cut of the chain.
        tol : float, optional
            The error to allow, from 1e-14 to below 1.
        unstable : {"raise", "nan"}, optional
            With "nan" an overloaded case gets NaN, as with `errors="nan"`, but any other failure is still an error.

        Returns
        -------
        SparesSolution
            The measures as attributes.

        Raises
        ------
        UnstableError
            If a case is overloaded.
        ctmc.ConvergenceError
            If the error cannot be brought down to `tol`. Its `result` is the solution as far as it got.
        """
        if method not in _METHODS:
            raise ValueError(unknown("method", method, _METHODS))
        _check_policy(unstable)
        if not (isinstance(tol, float | Real) and 1e-14 <= tol < 1):
            raise ValueError(f"tol must be a number from 1e-14 to below 1, not {tol!r}")
        how, options = read_how(backend, workers, errors), {"iterate": method == "gauss-seidel", "tol": tol}
        if self._shape and self.active_units is None and unstable == errors == "raise":
            # It is quick to tell, and the other cases may take long.
            self._refuse_overload(self.total_failure_rate >= FULL * self._capacity(how), how)
        solution = self._solve(how, options)
        solution._options = options
        if self._first_failure(solution._statuses, how) is None:
            return solution

        statuses = np.asarray(solution._statuses)
        if unstable == "raise":
            self._refuse_overload(statuses == OVERLOADED, how)
        if (statuses == OUT_OF_RANGE).any():
            index = first(statuses == OUT_OF_RANGE)
            raise self._case(index)._out_of_range(index)
        if (statuses == NOT_CONVERGED).any():
            index = first(statuses == NOT_CONVERGED)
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
        unstable: Errors = "raise",
        errors: Errors = "raise",
    ) -> dict[str, Any]:
        """Find the exact derivatives of a long-run measure, or of a priced sum, by each rate.

        Parameters
        ----------
        of, backend, workers, errors
            As for `Model.gradient`.
        unstable : {"raise", "nan"}, optional
            As for `solve`.

        Returns
        -------
        dict
            For each rate its derivative.
        """
        _check_policy(unstable)
        how = read_how(backend, workers, errors)
        if unstable == "raise" or how.lenient or self.active_units is not None:
            return differentiate(self, of, how)
        overloaded = self.total_failure_rate >= FULL * self._capacity(how)
        idle = self.replace(total_failure_rate=np.where(overloaded, 0, self.total_failure_rate))
        blanks = np.where(overloaded, np.nan, 0) if self._shape else math.nan if overloaded else 0
        return {rate: derivative + blanks for rate, derivative in differentiate(idle, of, how).items()}

    def _no_gradient(self, status: int, prices: dict[str, Any], index: tuple[int, ...], how: How) -> Exception:
        return self._unstable(index, how) if status == OVERLOADED else super()._no_gradient(status, prices, index, how)

    def _refuse_overload(self, overloaded: Mask, how: How) -> None:
        if overloaded.any():
            index = first(overloaded)
            raise self._case(index)._unstable(index, how)

    def _unstable(self, index: tuple[int, ...], how: How) -> UnstableError:
        """The error for this case, which is at `index` in its batch."""
        capacity = self._capacity(how)
        return UnstableError(
            f"the network{in_case(index)} is overloaded: total_failure_rate is "
            f"{self.total_failure_rate:.11g}, but must be below its capacity of {capacity:.11g}",
            capacity,
        )

    def chain(self, depth: int | None = None, *, backend: str | None = None) -> Chain:
        """The Markov chain of a single case, on the states (missing, broken).

        Parameters
        ----------
        depth : int, optional
            The most units that may be missing. Only a network with `active_units` can do without it.
        backend : {"compiled", "python"}, optional
            As for `solve`.

        Returns
        -------
        ctmc.Chain
            Failures beyond the depth are left out.
        """
        if depth is None and self.active_units is None:
            raise ValueError("without active_units the chain is infinite: pass depth=, the most units that go missing")
        self._require_one_case("chain()")
        deepest = check("depth", self.active_units if depth is None else depth, Count("", least=1))
        if type(deepest) is not int:
            raise ValueError(f"depth must be a single number, not {depth!r}")
        deepest = min(deepest, self.active_units or deepest)
        network = self._as_declared()
        family = cut_chain(network, deepest, network.spares + deepest, network.spares + deepest, backend)
        return family.chain(network._rates_of(family))

    def _list_states(self, count: int, backend: str | None) -> Integers:
        return _over_time.list_states(self, count, backend)

    def _course(self, times: Floats, start: Start, how: How) -> Course:
        return _over_time.follow(self, times, start, how)

    def _time_to_shortage(self, start: Start, backend: str | None) -> float:
        return _over_time.time_to_shortage(self, start, backend)

    def _ranges(self) -> dict[str, tuple[Any, Any]]:
        means = {} if self.active_units is not None else least_means(self)
        return {"all_active": (0, 1), "stockout": (0, 1)} | {name: (least, math.inf) for name, least in means.items()}

    def _effort(self) -> float:
        return 500 if np.isinf(self.replacement_rate).all() else 5e5


def _check_policy(unstable: object) -> None:
    if unstable not in ("raise", "nan"):
        raise ValueError(f"unstable must be 'raise' or 'nan', not {unstable!r}")
