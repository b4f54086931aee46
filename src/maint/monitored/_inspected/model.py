"""The parameters and measures of the inspected unit.

The signal is read every Δ, counted from the last repair, and the first reading at or past the limit orders the next.
With the means of one cycle,

    cost = (repair_cost + downtime_cost · downtime + inspection_cost · inspections + failure_cost · late_probability)
           / cycle_time.
"""

from typing import Any

import numpy as np

from maint._core.cases import How, Routine
from maint._core.model import Picture
from maint._core.parameters import Flag, in_case, non_negative, positive, timed
from maint._core.solution import Measure, Solution
from maint.monitored._inspected.search import cheapest_policy
from maint.monitored._wearing import WearingUnit


class InspectedSolution(Solution):
    """The measures of an `InspectedUnit`."""

    action_limit = Measure("reading at or past which an inspection orders a repair")
    inspection_interval = Measure("time between inspections", time_power=1)
    cost = Measure("cost of repairs, downtime, inspections and failures per unit of time", time_power=-1)
    cycle_time = Measure("time from one repair to the next", time_power=1)
    downtime = Measure("time down in each cycle, noticed or not", time_power=1)
    late_probability = Measure("chance that the unit goes down before the repair is done")
    availability = Measure("share of time that the unit is up")
    inspections = Measure("inspections in each cycle")


class InspectedUnit(WearingUnit[InspectedSolution]):
    """A `MonitoredUnit` that is read only at regular inspections. A reading at or past the limit orders a repair.

    Any number may be an array.

    Parameters
    ----------
    drift, volatility, lead_rate, lead_time, repair_cost, downtime_cost, start, threshold
        As for `MonitoredUnit`.
    inspection_cost : float
        The cost of each inspection (c3), the one that orders the repair included.
    action_limit, inspection_interval : float, optional
        The limit (p), and the time from a repair to the first inspection and from each to the next (Δ). `solve` finds
        the cheapest value of either or both if they are left out.
    failure_cost : float, optional
        The extra cost of a repair that is done after the unit went down (c4).
    hidden_failures : bool, optional
        Whether a unit that goes down stays so until an inspection finds it. If not, it orders its repair at once.

    References
    ----------
    Kubat and Lam (1989) name this as an open problem.

    Examples
    --------
    >>> unit = InspectedUnit(drift=0.01, volatility=0.05, lead_rate=0.5, repair_cost=100, downtime_cost=2000,
    ...                      inspection_cost=5)
    >>> best = unit.solve()
    >>> round(best.action_limit, 3), round(best.inspection_interval, 2), round(best.cost, 4)
    (0.424, 8.86, 2.5717)
    """

    __slots__ = ()
    _name, _title = "inspected-unit", "inspected unit"
    _solution = InspectedSolution
    _solver = Routine(
        compiled="maint.monitored._inspected.kernel:solver", python="maint.monitored._inspected.fallback:solve_case"
    )
    _simulation = "maint.monitored._inspected.simulation"
    _chosen = ("action_limit", "inspection_interval")
    _picture = Picture(headline="cost", of_one_case="inspections")

    inspection_cost = non_negative("cost of one inspection")
    inspection_interval = timed(1, positive("time between inspections; left out, the cheapest is found", default=None))
    failure_cost = non_negative("extra cost of a repair that is done after the unit went down", default=0.0)
    hidden_failures = Flag("whether a unit that goes down stays so until an inspection finds it", default=True)

    def _solve(self, how: How, options: dict[str, Any]) -> InspectedSolution:
        if self.action_limit is not None and self.inspection_interval is not None:
            return super()._solve(how, options)
        limits, intervals = cheapest_policy(self._as_declared(), how)
        # The solvers find no answer for an interval of 0, ∞ or NaN, which gives those cases their status.
        values = self._values | {"action_limit": limits, "inspection_interval": intervals}
        found = self._declaration._of(values.values())._solve(how, options)
        return self._solution(self, found._rows, how.backend, found._statuses)

    def _out_of_range(self, index: tuple[int, ...]) -> ValueError:
        interval = cheapest_policy(self._as_declared(), How())[1] if self.inspection_interval is None else np.nan
        if interval == 0:
            course = "shrinks to 0, since inspections are free or nearly so; use a MonitoredUnit, or"
        elif interval == np.inf:
            course = "grows without end, since a failure costs too little to be worth inspecting for;"
        else:
            return super()._out_of_range(index)
        return ValueError(
            f"no inspection_interval is best{in_case(index)}: the cost keeps falling as the interval {course} "
            "give an inspection_interval"
        )

    def _gradient(self, prices: dict[str, Any], how: How) -> dict[str, Any]:
        raise TypeError("an InspectedUnit has no gradient; solve a batch of nearby cases, or use maint.optimize")

    def _effort(self) -> float:
        return 2e4 if self.lead_rate is not None else 3e5
