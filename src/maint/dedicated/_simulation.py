"""How the dedicated fleet is simulated.

A unit ages only while it operates, and a repair makes it as good as new. At first all units are new, and each goes to
a channel picked at random by the routing.
"""

import math
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.cases import Routine
from maint._core.durations import Duration, at_rate, duration
from maint._core.events import Plan, queue_memory
from maint._core.events.fallback import Clock, Engine, Shop

DURATIONS = ("repair", "failure")
EVENTS = Routine(compiled="maint.dedicated._events:events", python="maint.dedicated._simulation:Events")
REPAIR, ROUTING, FAILURE = range(3)  # Channel k fails on clocks of kind FAILURE + k.


def plan(fleet: Any, durations: dict[str, Any]) -> Plan:
    shares, channels = fleet.shares, len(fleet.demand)
    repair = duration("repair", durations.get("repair", at_rate(fleet.repair_rate)))
    lives = _lives(durations.get("failure", [None] * channels), fleet.failure_rate.tolist())

    def route(rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(channels, count, p=shares).astype(float)

    def measures(means: Floats) -> dict[str, Any]:
        in_repair, awaiting_repair, idle_crews = means[:3]
        operating, standby, unserved, received = np.split(means[3:], 4)
        standby_time = np.where(standby > 0, standby / received, 0)
        return {
            "availability": operating.sum(axis=0) / (operating + unserved).sum(axis=0),
            "broken": in_repair + awaiting_repair,
            "in_repair": in_repair,
            "awaiting_repair": awaiting_repair,
            "idle_crews": idle_crews + (math.inf if math.isinf(fleet.crews) else 0),
            "throughput": received.sum(axis=0),
            "serviceable": operating + standby,
            "operating": operating,
            "standby": standby,
            "unserved": unserved,
            "channel_availability": operating / (operating + unserved),
            "in_repair_for": np.outer(shares, in_repair),
            "channel_throughput": received,
            "standby_time": standby_time,
            "serviceable_time": standby_time + np.array([[life.mean] for life in lives]),
        }

    sizes = {"units": fleet.units, "crews": min(fleet.crews, 2**53), "demand": tuple(fleet.demand.tolist())}
    failures = sum(demand * life.rate for demand, life in zip(fleet.demand.tolist(), lives, strict=True))
    memory = queue_memory(failures, fleet.crews * repair.rate, fleet.units)
    streams = [repair.draw, route, *(life.draw for life in lives)]
    return Plan(sizes, streams, 3 + 4 * channels, fleet.units, measures, memory)


def _lives(given: Any, rates: list[float]) -> list[Duration]:
    """One duration for all channels, or a list of them in which None keeps a channel's exponential time."""
    if not isinstance(given, list | tuple) and np.ndim(given) == 0:
        return [duration("failure", given)] * len(rates)
    if len(given) != len(rates):
        raise ValueError(f"failure lists {len(given)} durations, but there are {len(rates)} channels")
    return [
        at_rate(rate) if life is None else duration(f"failure[{channel}]", life)
        for channel, (life, rate) in enumerate(zip(given, rates, strict=True))
    ]


class Events(Engine):
    def open(self, units: int, crews: int, demand: tuple[int, ...]) -> None:
        self.shop = Shop(self, crews)
        self.demand, self.held = np.array(demand), np.zeros(len(demand), dtype=int)
        for _ in range(units):
            self.route()

    def route(self) -> int:
        channel = int(self.draw(ROUTING))
        self.held[channel] += 1
        if self.held[channel] <= self.demand[channel]:
            self.schedule(FAILURE + channel)
        return channel

    def answer(self, clock: Clock) -> None:
        if clock.kind == REPAIR:
            self.shop.release()
            self.totals[self.route() - len(self.held)] += 1  # The last tallies count what each channel received.
        else:
            self.shop.admit()
            channel = clock.kind - FAILURE
            self.held[channel] -= 1
            if self.held[channel] >= self.demand[channel]:
                self.schedule(clock.kind)

    def levels(self) -> list[float]:
        operating = np.minimum(self.held, self.demand)
        return [*self.shop.levels(), *operating, *(self.held - operating), *(self.demand - operating)]
