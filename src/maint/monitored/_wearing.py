"""What the monitored and the inspected unit share: a wear signal, an action limit, and the lead time of a repair."""

from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ctmc._types import Floats
from maint._core.durations import Constant, Duration, at_rate
from maint._core.model import Model
from maint._core.parameters import finite, first, in_case, non_negative, positive, timed
from maint._core.solution import Solution
from maint.monitored._lead import LeadTime, RandomLead

_Solution = TypeVar("_Solution", bound=Solution)


class WearingUnit(Model[_Solution]):
    __slots__ = ()
    _rivals: ClassVar[dict[str, str]] = {"lead_rate": "lead_time", "lead_time": "lead_rate"}

    drift = timed(-1, finite("mean change of the signal per unit of time; negative if it falls toward its threshold"))
    volatility = timed(-0.5, non_negative("standard deviation of the signal's change over one unit of time"))
    lead_rate = timed(
        -1, positive("one over the mean time from ordering a repair to its end, if it is exponential", default=None)
    )
    lead_time = timed(1, LeadTime("time from ordering a repair to its end: fixed, or a distribution"))
    repair_cost = non_negative("cost of one repair")
    downtime_cost = timed(-1, non_negative("cost per unit of time down"))
    action_limit = finite("reading at which a repair is ordered; left out, the cheapest is found", default=None)
    start = finite("reading just after a repair", default=0.0)
    threshold = finite("reading at which the unit goes down", default=1.0)

    def _validate(self) -> None:
        drift, lead_rate, lead_time = self.drift, self.lead_rate, self._values["lead_time"]
        limit, start, threshold = self.action_limit, self.start, self.threshold
        if (lead_rate is None) == (lead_time is None):
            raise TypeError(f"give either lead_rate or lead_time{'' if lead_rate is None else ', but not both'}")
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

    def _table(self) -> Floats | None:
        return None if self.lead_rate is not None else getattr(self._values["lead_time"], "rows", None)

    def _lead(self) -> Duration:
        """The lead time of a single case."""
        lead = self._values["lead_time"]
        return at_rate(self.lead_rate) if lead is None else lead.time if type(lead) is RandomLead else Constant(lead)
