"""The parameters and measures of the monitored unit.

On a scale from start = 0 to threshold = 1, a repair is ordered when the signal reaches p and done a time R later.
The signal needs a time T from p to 1, so the unit is down for τ = max(R - T, 0) in each cycle, and

    cost = (repair_cost + downtime_cost E[τ]) / (p / drift + E[R]).
"""

import numpy as np
from numpy.typing import ArrayLike

from maint._model import Model
from maint._parameters import finite, first, in_case, non_negative, positive
from maint._solution import Measure, Solution


class MonitoredSolution(Solution):
    """The measures of a `MonitoredUnit`."""

    action_limit = Measure("reading at which a repair is ordered")
    cost = Measure("cost of repairs and downtime per unit of time")
    cycle_time = Measure("time from one repair to the next")
    downtime = Measure("time down in each cycle")
    late_probability = Measure("chance that the unit goes down before the repair is done")
    availability = Measure("share of time that the unit is up")


class MonitoredUnit(Model[MonitoredSolution]):
    """A wear signal that follows Brownian motion with drift. At the action limit a repair is ordered.

    Any parameter may be an array. Without an `action_limit`, `solve()` finds the cheapest. The model is from Kubat
    and Lam (1989), whose symbols are μ, σ, λ, c1, c2, p and U.

    >>> unit = MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)
    >>> round(unit.solve().action_limit, 4)
    0.7606
    """

    __slots__ = ()
    _name = "monitored-unit"
    _solution = MonitoredSolution

    drift = finite("mean change of the signal per unit of time; negative if it falls toward its threshold")
    volatility = non_negative("standard deviation of the signal's change over one unit of time")
    lead_rate = positive("one over the mean time from ordering a repair to its end, which is exponential")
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
        lead_rate: ArrayLike,
        repair_cost: ArrayLike,
        downtime_cost: ArrayLike,
        action_limit: ArrayLike | None = None,
        start: ArrayLike = 0.0,
        threshold: ArrayLike = 1.0,
    ) -> None:
        self._set(drift, volatility, lead_rate, repair_cost, downtime_cost, action_limit, start, threshold)
        self._validate()

    def _validate(self) -> None:
        drift, limit, start, threshold = self.drift, self.action_limit, self.start, self.threshold
        rising, falling = threshold > start, threshold < start
        self._require(rising | falling, "threshold", "differ from start")
        self._require((rising & (drift > 0)) | (falling & (drift < 0)), "drift", "lead from start toward threshold")
        if limit is not None:
            between = ((start <= limit) & (limit <= threshold)) | ((threshold <= limit) & (limit <= start))
            self._require(between, "action_limit", "lie between start and threshold")

    def _require(self, holds: ArrayLike, name: str, demand: str) -> None:
        if holds is not True and not np.all(np.broadcast_to(holds, self._shape)):
            index = first(~np.broadcast_to(holds, self._shape))
            case = self._case(index)
            raise ValueError(
                f"{name}{in_case(index)} must {demand}, "
                f"but it is {getattr(case, name)} with start={case.start} and threshold={case.threshold}"
            )

    def _effort(self) -> float:
        return 200
