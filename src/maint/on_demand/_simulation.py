"""How the on-demand fleet is simulated.

A unit ages only while it operates, and a repair makes it as good as new. The unit that has stood by longest goes to
the order that has waited longest. At first all units are new and no order is open.
"""

import math
from collections import deque
from functools import partial
from typing import Any

from ctmc._types import Floats
from maint._core.cases import Routine
from maint._core.durations import at_rate, duration
from maint._core.events import Plan, queue_memory
from maint._core.events.fallback import Clock, Engine, Shop

DURATIONS = ("repair", "failure", "order", "order_end")
EVENTS = Routine(compiled="maint.on_demand._events:events", python="maint.on_demand._simulation:Events")
REPAIR, FAILURE, ORDER, ORDER_END = range(4)


def plan(fleet: Any, durations: dict[str, Any]) -> Plan:
    times = [duration(name, durations.get(name, at_rate(getattr(fleet, f"{name}_rate")))) for name in DURATIONS]
    sizes = {"units": fleet.units, "regions": fleet.regions, "crews": min(fleet.crews, 2**53)}
    orders = fleet.regions * times[ORDER_END].mean / (times[ORDER].mean + times[ORDER_END].mean or 1)
    memory = queue_memory(orders * times[FAILURE].rate, fleet.crews * times[REPAIR].rate, fleet.units)
    return Plan(sizes, [time.draw for time in times], 10, fleet.units + fleet.regions, partial(measures, fleet), memory)


def measures(fleet: Any, means: Floats) -> dict[str, Any]:
    in_repair, awaiting_repair, idle_crews, operating, standby, unserved, quiet, share, no_orders, some_orders = means
    return {
        "pei1": share / some_orders,
        "pei2": (share + no_orders) / (some_orders + no_orders),
        "pei3": operating / (operating + unserved),
        "serviceable": operating + standby,
        "operating": operating,
        "standby": standby,
        "broken": in_repair + awaiting_repair,
        "in_repair": in_repair,
        "awaiting_repair": awaiting_repair,
        "idle_crews": idle_crews + (math.inf if math.isinf(fleet.crews) else 0),
        "orders": operating + unserved,
        "unserved": unserved,
        "quiet_regions": quiet,
    }


class Events(Engine):
    """A serviceable unit is its FAILURE clock, and an open order its ORDER_END clock."""

    def open(self, units: int, regions: int, crews: int) -> None:
        self.regions, self.shop = regions, Shop(self, crews)
        self.standby = deque(self.new_clock(FAILURE) for _ in range(units))
        self.unserved: deque[Clock] = deque()
        self.partners: dict[Clock, Clock] = {}  # from each operating unit to its order, and back
        for _ in range(self.regions):
            self.schedule(ORDER)

    def answer(self, clock: Clock) -> None:
        if clock.kind == REPAIR:
            self.shop.release()
            self.standby.append(self.new_clock(FAILURE))
        elif clock.kind == FAILURE:
            self.shop.admit()
            self.unserved.append(self.part(clock))
        elif clock.kind == ORDER:
            self.unserved.append(self.schedule(ORDER_END))
        else:
            self.schedule(ORDER)
            if clock in self.partners:
                self.standby.append(self.part(clock))
                self.stop(self.standby[-1])
            else:
                self.unserved.remove(clock)
        if self.standby and self.unserved:
            unit, order = self.start(self.standby.popleft()), self.unserved.popleft()
            self.partners |= {unit: order, order: unit}

    def part(self, clock: Clock) -> Clock:
        partner = self.partners.pop(clock)
        del self.partners[partner]
        return partner

    def levels(self) -> list[float]:
        operating, unserved = len(self.partners) // 2, len(self.unserved)
        orders = operating + unserved
        service = [operating / orders if orders else 0, orders == 0, orders > 0]
        return [*self.shop.levels(), operating, len(self.standby), unserved, self.regions - orders, *service]
