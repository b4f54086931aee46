"""Finds how fast it pays to repair and how reliable it pays to build, with SciPy's optimiser and exact gradients."""

import numpy as np
from scipy.optimize import minimize

import maint

fleet = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1, order_rate=1, order_end_rate=1)
prices = {"unserved": 500, "in_repair": 60, "repair_rate": 40}  # Faster crews cost 40 for each unit of rate.
RELIABILITY = 25  # the cost of each unit of mean time to failure


def cost_and_slopes(rates):
    failure_rate, repair_rate = rates
    design = fleet.replace(failure_rate=failure_rate, repair_rate=repair_rate)
    slopes = design.gradient(prices)
    cost = design.solve().priced(**prices) + RELIABILITY / failure_rate
    return cost, np.array([slopes["failure_rate"] - RELIABILITY / failure_rate**2, slopes["repair_rate"]])


best = minimize(cost_and_slopes, x0=[1, 1], jac=True, bounds=[(0.05, 2), (0.2, 5)])
print(f"failure_rate {best.x[0]:.3f} and repair_rate {best.x[1]:.3f} cost {best.fun:.2f}; {best.nfev} designs tried")
