"""How the inspected unit is simulated.

Each cycle first draws the moment at which the signal reaches the threshold. Given that, the distance left is a Bessel
bridge: the length of a Brownian bridge in three dimensions that ends at 0. So every reading is drawn exactly, and no
touch of the threshold between two readings is missed. Distances are in units of the time that the drift takes over
them. The limit and the interval are the model's own, even where `durations` replaces its lead time.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.cases import Routine
from maint._core.durations import Constant, duration
from maint._core.events import Plan, Sampler
from maint._core.events.fallback import Clock, Engine
from maint.monitored._simulation import passage_times

DURATIONS = ("lead",)
EVENTS = Routine(
    compiled="maint.monitored._events:inspected_events", python="maint.monitored._inspected.simulation:Events"
)
LEAD, INTERVAL, TO_THRESHOLD, ALONG, ACROSS = range(5)
REPAIRS, LATE, INSPECTIONS = 2, 3, 4


def plan(unit: Any, durations: dict[str, Any]) -> Plan:
    lead = duration("lead", durations.get("lead", unit._lead()))
    policy = unit.solve() if None in (unit.action_limit, unit.inspection_interval) else unit
    limit, interval = policy.action_limit, policy.inspection_interval
    life, noise = (unit.threshold - unit.start) / unit.drift, unit.volatility / abs(unit.drift)
    # Without noise, a reading may tie with the limit and a repair with the failure. Rounding must not settle that.
    margin = 0 if noise else 1e-8 * life
    slack = (unit.threshold - limit) / unit.drift + 2 * margin
    streams: list[Sampler] = [
        lead.draw,
        Constant(interval).draw,
        partial(passage_times, life + margin, noise),
        lambda rng, count: rng.normal(0, noise * math.sqrt(interval), count),
        lambda rng, count: rng.exponential(2 * noise * noise * interval, count),  # two normal draws, squared and added
    ]

    def measures(means: Floats) -> dict[str, Any]:
        down, up, repairs, late, inspections = means
        spent = unit.repair_cost * repairs + unit.inspection_cost * inspections + unit.failure_cost * late
        return {
            "action_limit": np.full_like(down, limit),
            "inspection_interval": np.full_like(down, interval),
            "cost": spent + unit.downtime_cost * down,
            "cycle_time": 1 / repairs,
            "downtime": down / repairs,
            "late_probability": late / repairs,
            "availability": up / (up + down),
            "inspections": inspections / repairs,
        }

    sizes = {"life": life + margin, "slack": slack, "interval": interval, "hidden": unit.hidden_failures}
    return Plan(sizes, streams, 5, 2, measures)


class Events(Engine):
    def open(self, *_: Any, **policy: Any) -> None:
        self.policy, self.down, self.ordered = policy, False, False
        self.wearing = self.schedule(TO_THRESHOLD)
        self.distance, self.left = policy["life"], self.wearing.left
        self.inspection = self.schedule(INTERVAL)

    def answer(self, clock: Clock) -> None:
        if clock.kind == INTERVAL:
            self.totals[INSPECTIONS] += 1
            self.ordered = self.down or self.read() <= self.policy["slack"]
            self.inspection = self.schedule(LEAD if self.ordered else INTERVAL)
        elif clock.kind == TO_THRESHOLD:
            self.down = True
            if not (self.ordered or self.policy["hidden"]):
                self.stop(self.inspection)
                self.schedule(LEAD)
        else:
            self.totals[REPAIRS] += 1
            self.totals[LATE] += self.down
            if not self.down:
                self.stop(self.wearing)
            self.open(**self.policy)

    def read(self) -> float:
        """The distance to the threshold, one interval further along the bridge."""
        share = max(1 - self.policy["interval"] / self.left, 0) if self.left > 0 else 0
        along = self.distance * share + self.draw(ALONG) * math.sqrt(share)
        self.distance = math.sqrt(along * along + self.draw(ACROSS) * share)
        self.left -= self.policy["interval"]
        return self.distance

    def levels(self) -> list[float]:
        return [self.down, not self.down]
