"""What a gradient and a best routing cost, counted in solves of the same model, which is already built.

The peer in each race is the budget, so a ratio of at least 1 meets it.
"""

import math

import numpy as np
import pytest

import maint


def on_demand(units, regions, crews):
    rates = dict.fromkeys(("failure_rate", "repair_rate", "order_rate", "order_end_rate"), 1.0)
    return maint.OnDemandFleet(units=units, regions=regions, crews=crews, **rates)


def dedicated(units, crews, channels, highest, load=0.9):
    random = np.random.default_rng(1)
    demand = random.integers(1, highest + 1, channels)
    failure_rate = random.uniform(0.5, 1.5, channels) * load * crews / demand.sum()
    return maint.DedicatedFleet(
        units=units, crews=crews, repair_rate=1.0, demand=demand, failure_rate=failure_rate, routing=demand
    )


def spares(stock, crews, load, **more):
    network = maint.SparesNetwork(
        spares=stock,
        total_failure_rate=0,
        replacement_crews=crews,
        replacement_rate=1,
        repair_crews=crews,
        repair_rate=1,
        spare_failure_rate=0.2,
    )
    return network.replace(total_failure_rate=load * network.capacity, **more)


def batch(model, size, rate="repair_rate"):
    return model.replace(**{rate: np.linspace(1, 2, size)})


UNIT = maint.MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)
COSTS = {"operating": 10, "unserved": 500, "standby": 20, "in_repair": 60, "awaiting_repair": 25, "idle_crews": 40}
CASES = {
    "on demand, 9 units, 5 regions": (on_demand(9, 5, 3), "pei3"),
    "on demand, 9 units, six prices": (on_demand(9, 5, 3), COSTS),
    "on demand, 40 units, 15 regions": (on_demand(40, 15, 6), "pei3"),
    "on demand, 200 units, 60 regions": (on_demand(200, 60, 20), "pei3"),
    "on demand, 1000 units, 200 regions": (on_demand(1000, 200, 100), "pei3"),
    "on demand, 10,000 cases of 9 units": (batch(on_demand(9, 5, 3), 10_000), "pei3"),
    "on demand, 256 cases of 40 units": (batch(on_demand(40, 15, 6), 256), "pei3"),
    "dedicated, 20 units, 4 channels": (dedicated(20, 4, 4, 3), "availability"),
    "dedicated, 20 units, a price per channel": (dedicated(20, 4, 4, 3), {"unserved": [4.0, 1.0, 2.0, 3.0]}),
    "dedicated, 200 units, 20 channels": (dedicated(200, 30, 20, 8), "availability"),
    "dedicated, 1000 units, 50 channels": (dedicated(1000, 150, 50, 16), "availability"),
    "dedicated, 10,000 cases of 20 units": (batch(dedicated(20, 4, 4, 3), 10_000), "availability"),
    "spares, 5 in stock": (spares(5, 2, 0.5), "mean_downtime"),
    "spares, 5 in stock, 99.9% of capacity": (spares(5, 2, 0.999), "mean_downtime"),
    "spares, 50 in stock, 20 crews": (spares(50, 20, 0.9), "mean_downtime"),
    "spares, 20 in stock, 300 active units": (spares(20, 8, 0.9, active_units=300), "availability"),
    "spares, 10,000 cases, instant": (batch(spares(5, 2, 0.5, replacement_rate=math.inf), 10_000), "stockout"),
    "monitored": (UNIT, "cost"),
    "monitored, 10,000 cases": (batch(UNIT, 10_000, "lead_rate"), "cost"),
}
ROUTINGS = {
    "best routing, 200 units, 20 channels": (dedicated(200, 30, 20, 8), None),
    "best routing, crews overloaded, priced": (dedicated(200, 30, 20, 16, 1.5), np.geomspace(1, 30, 20)),
}
briefly = pytest.mark.benchmark(max_time=0.3, min_rounds=3)


@briefly
@pytest.mark.parametrize("who", ["ours", "five solves"])
@pytest.mark.parametrize("title", CASES)
def test_gradient(race, title, who):
    model, of = CASES[title]
    options = {"workers": 1} if model.shape else {}
    if who == "ours":
        race(f"gradient, {title}", who, lambda: model.gradient(of, **options), target=1)
    else:
        race(f"gradient, {title}", who, lambda: model.solve(**options), cases=1 / 5)


@briefly
@pytest.mark.parametrize("who", ["ours", "1,000 solves"])
@pytest.mark.parametrize("title", ROUTINGS)
def test_best_routing(race, title, who):
    fleet, prices = ROUTINGS[title]
    fleet.best_routing(prices)  # The first call imports scipy.optimize.
    if who == "ours":
        race(title, who, lambda: fleet.best_routing(prices), target=1)
    else:
        race(title, who, fleet.solve, cases=1 / 1000)
