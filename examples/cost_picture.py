"""Draws the cost of each mix of drones and crews. The README's picture is

python examples/cost_picture.py docs/cost.png
"""

import sys

import maint

fleet = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1, order_rate=1, order_end_rate=1)
figure = maint.plot.cost(
    fleet,
    vary={"units": range(1, 21), "crews": range(1, 11)},
    prices={"operating": 10, "unserved": 500, "standby": 20, "in_repair": 60, "awaiting_repair": 25, "idle_crews": 40},
    labels={"units": "drones", "crews": "repair crews"},
    time_unit="hour",
)
maint.plot.save(figure, sys.argv[1] if len(sys.argv) > 1 else "cost.png")
