"""How the monitored unit is simulated.

The signal matters only when it first reaches the action limit and then the threshold, so those passage times are
drawn exactly and there is no time step. The limit is the model's own, even where `durations` replaces its lead time.
"""

from functools import partial
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.cases import Routine
from maint._core.durations import duration
from maint._core.events import Plan
from maint._core.events.fallback import Clock, Engine

DURATIONS = ("lead",)
EVENTS = Routine(compiled="maint.monitored._events:events", python="maint.monitored._simulation:Events")
LEAD, TO_LIMIT, TO_THRESHOLD = range(3)
REPAIRS, LATE = 2, 3


def plan(unit: Any, durations: dict[str, Any]) -> Plan:
    lead = duration("lead", durations.get("lead", unit._lead()))
    limit = unit.solve().action_limit if unit.action_limit is None else unit.action_limit
    passages = [
        partial(passage_times, distance / unit.drift, unit.volatility / abs(unit.drift))
        for distance in (limit - unit.start, unit.threshold - limit)
    ]

    def measures(means: Floats) -> dict[str, Any]:
        down, up, repairs, late = means
        return {
            "action_limit": np.full_like(down, limit),
            "cost": unit.repair_cost * repairs + unit.downtime_cost * down,
            "cycle_time": 1 / repairs,
            "downtime": down / repairs,
            "late_probability": late / repairs,
            "availability": up / (up + down),
        }

    return Plan({}, [lead.draw, *passages], 4, 2, measures)


def passage_times(mean: float, noise: float, rng: np.random.Generator, count: int) -> Floats:
    """Inverse Gaussian times, by the method of Michael, Schucany and Haas (1976), in a form that subtracts nothing."""
    if mean == 0:
        return np.zeros(count)
    half = np.abs(rng.standard_normal(count)) * (noise / (2 * np.sqrt(mean)))
    stretch = (half + np.hypot(half, 1)) ** 2
    return np.where(rng.random(count) * (1 + stretch) < 1, mean * stretch, mean / stretch)


class Events(Engine):
    def open(self) -> None:
        self.down = False
        self.schedule(TO_LIMIT)

    def answer(self, clock: Clock) -> None:
        if clock.kind == TO_LIMIT:
            self.schedule(LEAD)
            self.wearing = self.schedule(TO_THRESHOLD)
        elif clock.kind == TO_THRESHOLD:
            self.down = True
        else:
            self.totals[REPAIRS] += 1
            self.totals[LATE] += self.down
            if not self.down:
                self.stop(self.wearing)
            self.open()

    def levels(self) -> list[float]:
        return [self.down, not self.down]
