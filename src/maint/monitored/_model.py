"""The parameters and measures of the monitored unit.

On a scale from start = 0 to threshold = 1, a repair is ordered when the signal reaches p and done a time R later.
The signal needs a time T from p to 1, so the unit is down for τ = max(R - T, 0) in each cycle, and

    cost = (repair_cost + downtime_cost E[τ]) / (p / drift + E[R]).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from maint._core.cases import How, Routine
from maint._core.durations import Mixture
from maint._core.model import Model, Picture
from maint._core.parameters import first, in_case
from maint._core.solution import Measure, Solution
from maint.monitored._lead import RandomLead
from maint.monitored._lead_rate import cheapest_rate
from maint.monitored._wearing import WearingUnit


class MonitoredSolution(Solution):
    """The measures of a `MonitoredUnit`."""

    action_limit = Measure("reading at which a repair is ordered")
    cost = Measure("cost of repairs and downtime per unit of time", time_power=-1)
    cycle_time = Measure("time from one repair to the next", time_power=1)
    downtime = Measure("time down in each cycle", time_power=1)
    late_probability = Measure("chance that the unit goes down before the repair is done")
    availability = Measure("share of time that the unit is up")


class MonitoredUnit(WearingUnit[MonitoredSolution]):
    """A wear signal that follows Brownian motion with drift. At the action limit a repair is ordered.

    Any number may be an array.

    Parameters
    ----------
    drift, volatility : float
        The mean change of the signal per unit of time (μ), and its standard deviation over one unit of time (σ).
    lead_rate : float, optional
        One over the mean time from ordering a repair to its end, if that time is exponential (λ).
    lead_time : float, ExponentialMixture or frozen SciPy distribution, optional
        That time, in place of `lead_rate` (F).
    repair_cost, downtime_cost : float
        The cost of one repair (c1), and the cost per unit of time down (c2).
    action_limit : float, optional
        The reading at which a repair is ordered (p). Without it, `solve` finds the cheapest.
    start, threshold : float, optional
        The reading just after a repair, and the one at which the unit goes down (U).

    References
    ----------
    The model and its symbols are from Kubat and Lam (1989).

    Examples
    --------
    >>> unit = MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)
    >>> round(unit.solve().action_limit, 4)
    0.7606
    >>> from scipy import stats
    >>> round(unit.replace(lead_time=stats.gamma(3, scale=2 / 3)).solve().action_limit, 4)
    0.7167
    """

    __slots__ = ()
    _name, _title = "monitored-unit", "monitored unit"
    _solution = MonitoredSolution
    _solver = Routine(compiled="maint.monitored._kernel:solver", python="maint.monitored._fallback:solve_case")
    _differentiator = Routine(
        compiled="maint.monitored._kernel:differentiator", python="maint.monitored._fallback:differentiate_case"
    )
    _simulation = "maint.monitored._simulation"
    _chosen = ("action_limit",)
    _no_derivative = ("start", "threshold")
    _picture = Picture(headline="cost", of_one_case="action_limit")

    def _validate(self) -> None:
        super()._validate()
        limit, lead_time = self.action_limit, self._values["lead_time"]
        if limit is not None and lead_time is not None:
            self._require((limit != self.start) | (lead_time != 0), "action_limit", "be past start if lead_time is 0")

    def _gradient(self, prices: dict[str, Any], how: How) -> dict[str, Any]:
        if self.lead_rate is not None:
            return Model._gradient(self, prices, how)
        lead = self._values["lead_time"]
        random = type(lead) is RandomLead
        instant = not random and lead == 0
        cornered = self.action_limit is None and (not random or lead.has_jumps) and self.volatility == 0
        if not how.lenient and np.any(instant):
            raise ValueError(f"there is no gradient{in_case(first(instant))} at a lead_time of 0")
        if not how.lenient and np.any(cornered):
            raise ValueError(
                f"there is no gradient{in_case(first(cornered))} at a volatility of 0 with a fixed or "
                "discrete lead_time: the best action limit lies on a corner of the cost"
            )
        derivatives = super()._gradient(prices, how)
        if random:
            del derivatives["lead_time"]
        if np.any(instant | cornered):
            blanks = np.where(instant | cornered, np.nan, 0)
            blanks = blanks if blanks.ndim else blanks.item()
            return {name: derivative + blanks for name, derivative in derivatives.items()}
        return derivatives

    def best_lead_rate(
        self, price: float | Callable[[float], float], within: tuple[float, float] | None = None
    ) -> "MonitoredUnit":
        """This unit with the `lead_rate` that makes its cost, plus the cost of that rate, the least.

        Parameters
        ----------
        price : float or callable
            The price per unit of rate and per unit of time, or a function that gives a rate's cost per unit of time.
        within : (float, float), optional
            The lowest and the highest rate on offer.

        Returns
        -------
        MonitoredUnit
            Its action limit is chosen along with the rate, unless this unit has one.

        Examples
        --------
        >>> unit = MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)
        >>> best = unit.best_lead_rate(0.8)
        >>> round(best.lead_rate, 4), round(best.solve().priced(cost=1, lead_rate=0.8), 4)
        (0.6247, 2.0519)
        """
        if self.lead_rate is None:
            raise ValueError("best_lead_rate() chooses an exponential lead time, but this unit has a lead_time")
        self._require_one_case("best_lead_rate()")
        return self.replace(lead_rate=cheapest_rate(self, price, within))

    def _effort(self) -> float:
        lead = self._values["lead_time"]
        return 50 if lead is None else 2e3 if type(getattr(lead, "time", None)) is Mixture else 2e5
