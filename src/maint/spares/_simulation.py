"""How the spares network is simulated.

With `active_units`, each has a life of its own, which begins when it is installed. Without, "failure" is the time
from one failure in the network to the next. A spare's shelf life begins when it enters the stock, and the oldest
spare is used first. At first all units are new and in place.
"""

import math
from collections import deque
from typing import Any

from ctmc._types import Floats
from maint._core.cases import Routine
from maint._core.durations import Duration, at_rate, duration
from maint._core.events import Plan, queue_memory
from maint._core.events.fallback import Clock, Engine, Shop
from maint._core.status import UnstableError

DURATIONS = ("repair", "failure", "replacement", "spare_failure")
EVENTS = Routine(compiled="maint.spares._events:events", python="maint.spares._simulation:Events")
REPAIR, FAILURE, REPLACEMENT, SPARE_FAILURE = range(4)


def plan(network: Any, durations: dict[str, Any]) -> Plan:
    active = network.active_units or 0
    failure_rate = network._total_rate / (active or 1)
    rates = (network.repair_rate, failure_rate, network.replacement_rate, network.spare_failure_rate)
    times = [duration(name, durations.get(name, at_rate(rate))) for name, rate in zip(DURATIONS, rates, strict=True)]
    load, capacity = times[FAILURE].rate * (active or 1), _capacity(network, times, set(durations) <= {"failure"})
    if not active and load >= capacity:
        raise UnstableError(
            f"the network is overloaded: with these durations units fail at a rate of {load:.11g}, "
            f"but its capacity is at most {capacity:.11g}",
            capacity,
        )
    memory = queue_memory(load, capacity, network.spares + active if active else math.inf, load / (active or math.inf))

    def measures(means: Floats) -> dict[str, Any]:
        in_repair, awaiting_repair, _, installing, stock, no_spare, no_crew, all_active, stockout, failures = means
        missing = installing + no_spare + no_crew
        return {
            "missing": missing,
            "broken": in_repair + awaiting_repair,
            "in_replacement": installing,
            "in_repair": in_repair,
            "awaiting_repair": awaiting_repair,
            "in_stock": stock,
            "awaiting_spare": no_spare,
            "awaiting_crew": no_crew,
            "all_active": all_active.clip(max=1),
            "stockout": stockout.clip(max=1),
            "mean_downtime": missing / failures,
        } | ({"availability": (1 - missing / active).clip(min=0)} if active else {})

    crews = {name: min(getattr(network, name), 2**53) for name in ("replacement_crews", "repair_crews")}
    sizes = {"spares": network.spares, "active": active, **crews}
    return Plan(sizes, [time.draw for time in times], 10, network.spares + active, measures, memory)


def _capacity(network: Any, times: list[Duration], exponential_service: bool) -> float:
    """With other service times, the means give the capacity if spares cannot fail, and a bound on it if they can."""
    if exponential_service and network.active_units is None:
        return network.capacity
    return min(network.repair_crews * times[REPAIR].rate, network.replacement_crews * times[REPLACEMENT].rate)


class Events(Engine):
    """A spare in stock is its SPARE_FAILURE clock."""

    def open(self, spares: int, replacement_crews: int, repair_crews: int, active: int) -> None:
        self.crews, self.active, self.shop = replacement_crews, active, Shop(self, repair_crews)
        self.stock = deque(self.schedule(SPARE_FAILURE) for _ in range(spares))
        self.missing = self.installing = 0
        for _ in range(self.active or 1):
            self.schedule(FAILURE)

    def answer(self, clock: Clock) -> None:
        if clock.kind == REPAIR:
            self.shop.release()
            self.stock.append(self.schedule(SPARE_FAILURE))
        elif clock.kind == FAILURE:
            self.shop.admit()
            self.missing += 1
            self.totals[-1] += 1
            if not self.active:
                self.schedule(FAILURE)
        elif clock.kind == REPLACEMENT:
            self.missing -= 1
            self.installing -= 1
            if self.active:
                self.schedule(FAILURE)
        else:
            self.shop.admit()
            self.stock.remove(clock)
        if self.stock and self.installing < min(self.missing, self.crews):
            self.stop(self.stock.popleft())
            self.installing += 1
            self.schedule(REPLACEMENT)

    def levels(self) -> list[float]:
        stock = len(self.stock)
        no_spare = max(self.missing - self.installing - stock, 0)
        no_crew = self.missing - self.installing - no_spare
        return [*self.shop.levels(), self.installing, stock, no_spare, no_crew, self.missing == 0, stock == 0]
