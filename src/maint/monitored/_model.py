"""The parameters and measures of the monitored unit.

On a scale from start = 0 to threshold = 1, a repair is ordered when the signal reaches p and done a time R later.
The signal needs a time T from p to 1, so the unit is down for τ = max(R - T, 0) in each cycle, and

    cost = (repair_cost + downtime_cost E[τ]) / (p / drift + E[R]).
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ctmc._backend import choose
from maint._core.durations import Constant, Duration, Mixture, at_rate
from maint._core.model import Model, PythonSolver
from maint._core.parameters import finite, first, in_case, non_negative, positive
from maint._core.solution import Measure, Solution
from maint.monitored._lead import LeadTime, RandomLead

_LEAD_TIME = 3  # its place among the parameters


class MonitoredSolution(Solution):
    """The measures of a `MonitoredUnit`."""

    action_limit = Measure("reading at which a repair is ordered")
    cost = Measure("cost of repairs and downtime per unit of time")
    cycle_time = Measure("time from one repair to the next")
    downtime = Measure("time down in each cycle")
    late_probability = Measure("chance that the unit goes down before the repair is done")
    availability = Measure("share of time that the unit is up")

    def _priceable(self, name: str) -> tuple[Any, bool]:
        if name == "lead_time" and type(self._model._values[_LEAD_TIME]) is RandomLead:
            raise ValueError("lead_time is a distribution, which cannot be priced")
        return super()._priceable(name)


class MonitoredUnit(Model[MonitoredSolution]):
    """A wear signal that follows Brownian motion with drift. At the action limit a repair is ordered.

    The repair takes an exponential time at `lead_rate`, or else a `lead_time`: a fixed number, an `ExponentialMixture`
    or a frozen SciPy distribution. Any number may be an array. Without an `action_limit`, `solve()` finds the cheapest.
    The model is from Kubat and Lam (1989), whose symbols are μ, σ, λ, F, c1, c2, p and U.

    >>> unit = MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)
    >>> round(unit.solve().action_limit, 4)
    0.7606
    >>> from scipy import stats
    >>> round(unit.replace(lead_time=stats.gamma(3, scale=2 / 3)).solve().action_limit, 4)
    0.7167
    """

    __slots__ = ()
    _name = "monitored-unit"
    _solution = MonitoredSolution
    _rates = ("drift", "volatility", "lead_rate", "lead_time", "repair_cost", "downtime_cost", "action_limit")

    drift = finite("mean change of the signal per unit of time; negative if it falls toward its threshold")
    volatility = non_negative("standard deviation of the signal's change over one unit of time")
    lead_rate = positive(
        "one over the mean time from ordering a repair to its end, if it is exponential", optional=True
    )
    lead_time = LeadTime("time from ordering a repair to its end: fixed, or a distribution")
    repair_cost = non_negative("cost of one repair")
    downtime_cost = non_negative("cost per unit of time down")
    action_limit = finite("reading at which a repair is ordered; left out, the cheapest is found", optional=True)
    start = finite("reading just after a repair")
    threshold = finite("reading at which the unit goes down")

    def __init__(
        self,
        *,
        drift: ArrayLike,
        volatility: ArrayLike,
        lead_rate: ArrayLike | None = None,
        lead_time: Any = None,
        repair_cost: ArrayLike,
        downtime_cost: ArrayLike,
        action_limit: ArrayLike | None = None,
        start: ArrayLike = 0.0,
        threshold: ArrayLike = 1.0,
    ) -> None:
        self._set(drift, volatility, lead_rate, lead_time, repair_cost, downtime_cost, action_limit, start, threshold)
        self._validate()

    def _validate(self) -> None:
        drift, _, lead_rate, lead_time, _, _, limit, start, threshold = self._values
        if (lead_rate is None) == (lead_time is None):
            raise TypeError(f"give either lead_rate or lead_time{'' if lead_rate is None else ', but not both'}")
        rising, falling = threshold > start, threshold < start
        self._require(rising | falling, "threshold", "differ from start")
        self._require((rising & (drift > 0)) | (falling & (drift < 0)), "drift", "lead from start toward threshold")
        if limit is not None:
            between = ((start <= limit) & (limit <= threshold)) | ((threshold <= limit) & (limit <= start))
            self._require(between, "action_limit", "lie between start and threshold")
            if lead_time is not None:
                self._require((limit != start) | (lead_time != 0), "action_limit", "be past start if lead_time is 0")

    def _require(self, holds: ArrayLike, name: str, demand: str) -> None:
        if holds is not True and not np.all(np.broadcast_to(holds, self._shape)):
            index = first(~np.broadcast_to(holds, self._shape))
            case = self._case(index)
            raise ValueError(
                f"{name}{in_case(index)} must {demand}, "
                f"but it is {getattr(case, name)} with start={case.start} and threshold={case.threshold}"
            )

    def to_dict(self) -> dict[str, Any]:
        """The parameters that are set, by name. `MonitoredUnit(**unit.to_dict())` is an equal model."""
        return {name: getattr(self, name) for name in super().to_dict()}

    def replace(self, **changes: Any) -> Self:
        """A unit like this one, with the given parameters changed. A `lead_rate` or a `lead_time` ousts the other."""
        if "lead_rate" in changes or "lead_time" in changes:
            changes = {"lead_rate": None, "lead_time": None, **changes}
        return Model.replace(self, **changes)

    def solve(self, backend: str | None = None, workers: int | None = None) -> MonitoredSolution:
        """The long-run measures, at the cheapest action limit unless one is given.

        `backend` is "compiled" or "python". `workers` is the number of threads for a batch; None uses the available
        cores on large work. The results do not depend on it.
        """
        random = type(self._values[_LEAD_TIME]) is RandomLead
        return self._solve(backend, workers, (), False, 0, self._lead_solver(backend, False) if random else None)

    def _lead_solver(self, backend: str | None, slopes: bool) -> Any:
        """A kernel sees only numbers, so it takes a solver of its own to bring it a random lead time."""
        if choose(backend) == "python":
            return None
        return self._engine(backend).LeadSolver(self._values[_LEAD_TIME].rows, slopes)

    def _gradient(
        self, prices: tuple[Any, ...], backend: str | None, workers: int | None, solver: Any = None
    ) -> dict[str, Any]:
        lead = self._values[_LEAD_TIME]
        if lead is None:
            return Model._gradient(self, prices, backend, workers)
        random = type(lead) is RandomLead
        if not random and np.any(lead == 0):
            raise ValueError(f"there is no gradient{in_case(first(lead == 0))} at a lead_time of 0")
        if self.action_limit is None and (not random or lead.has_jumps) and np.any(self.volatility == 0):
            raise ValueError(
                f"there is no gradient{in_case(first(self.volatility == 0))} at a volatility of 0 with a fixed or "
                "discrete lead_time: the best action limit lies on a corner of the cost"
            )
        slopes = Model._gradient(self, prices, backend, workers, self._lead_solver(backend, True) if random else None)
        if random:
            del slopes["lead_time"]
        return slopes

    @classmethod
    def _load_slopes(cls, backend: str | None) -> Any:
        engine = cls._engine(backend)
        return engine.slopes if choose(backend) == "compiled" else PythonSolver(engine.differentiate_case, cls._rates)

    def best_lead_rate(
        self, price: float | Callable[[float], float], within: tuple[float, float] | None = None
    ) -> "MonitoredUnit":
        """This unit with the `lead_rate` that makes its cost, plus the cost of that rate, the least.

        `price` is per unit of rate and per unit of time, or is a function that gives a rate's cost per unit of time.
        `within` holds the lowest and highest rate on offer. The action limit is chosen along with the rate, unless
        the unit has one.

        >>> unit = MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)
        >>> best = unit.best_lead_rate(0.8)
        >>> round(best.lead_rate, 4), round(best.solve().priced(cost=1, lead_rate=0.8), 4)
        (0.6247, 2.0519)
        """
        from maint.monitored._lead_rate import cheapest_rate

        if self.lead_rate is None:
            raise ValueError("best_lead_rate() chooses an exponential lead time, but this unit has a lead_time")
        self._require_one_case("best_lead_rate()")
        return self.replace(lead_rate=cheapest_rate(self, price, within))

    def _lead(self) -> Duration:
        """The lead time of a single case."""
        lead = self._values[_LEAD_TIME]
        return at_rate(self.lead_rate) if lead is None else lead.time if type(lead) is RandomLead else Constant(lead)

    def _effort(self) -> float:
        lead = self._values[_LEAD_TIME]
        return 200 if lead is None else 2e3 if type(getattr(lead, "time", None)) is Mixture else 2e5
