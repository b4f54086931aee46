"""The models and prices that the tests of optimize, sweep and the plots start from."""

import maint

FLEET = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1, order_rate=1, order_end_rate=1)
CHANNELS = maint.DedicatedFleet(
    units=8, crews=3, repair_rate=1, demand=[1, 2, 3], failure_rate=[0.5, 0.3, 0.2], routing=[0.3, 0.3, 0.4]
)
# With instant replacement, its failed units are an M/M/l queue.
NETWORK = maint.SparesNetwork(
    spares=3, total_failure_rate=1.5, replacement_crews=1, replacement_rate=float("inf"), repair_crews=2, repair_rate=1
)
UNIT = maint.MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)

SIZES = {"units": range(1, 21), "crews": range(1, 11)}
PRICES = {"operating": 10, "unserved": 500, "standby": 20, "in_repair": 60, "awaiting_repair": 25, "idle_crews": 40}
