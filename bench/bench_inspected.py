"""InspectedUnit, built, solved and read, against a dense Nyström solve in NumPy with the fewest nodes that will do."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy import optimize
from scipy.linalg.lapack import dgesv
from scipy.special import erfcx, ndtr, roots_legendre

import maint

PUMP = {"drift": 0.01, "lead_rate": 0.5, "repair_cost": 100.0, "downtime_cost": 2000.0, "inspection_cost": 5.0}
CASES = {  # volatility, action limit and interval
    "every 10 days": (0.05, 0.6, 10.0),
    "monthly": (0.05, 0.6, 30.0),
    "daily": (0.05, 0.6, 1.0),
    "monthly, low volatility": (0.01, 0.8, 30.0),
    "monthly, very low volatility": (0.003, 0.85, 30.0),
}
gauss = functools.cache(roots_legendre)


def nystrom(volatility, limit, interval, depth, below, above):
    """The measures, from Gauss's rule with so many nodes from -depth to the limit, and from there to the threshold."""
    drift, rate = PUMP["drift"], PUMP["lead_rate"]
    step, deviation = drift * interval, volatility * math.sqrt(interval)
    (a, a_weights), (b, b_weights) = gauss(below), gauss(above)
    low, high = (limit + depth) / 2, (1 - limit) / 2
    weights = np.concatenate([low * a_weights, high * b_weights]) / (deviation * math.sqrt(2 * math.pi))
    # Distances to the threshold, in deviations: of the nodes, and of those that a step begins at, with the start last.
    ends = np.concatenate([1 - limit + low * (1 - a), high * (1 - b)]) / deviation
    starts = np.append(ends[:below], 1 / deviation)
    m = step / deviation
    short = starts - m
    misses = short[:, None] - ends
    kernel = np.exp(-0.5 * misses * misses) * (1 - np.exp(np.outer(-2 * starts, ends))) * weights
    visits = np.append(dgesv(np.eye(below) - kernel[:below, :below].T, kernel[below, :below])[2], 1)
    direct, mirror = ndtr(-short), np.exp(-0.5 * short * short) * erfcx((starts + m) / math.sqrt(2)) / 2
    theta = 2 * rate / (math.sqrt(drift**2 + 2 * volatility**2 * rate) + drift)
    late = visits @ (direct + mirror + kernel[:, below:] @ np.exp(-theta * deviation * ends[below:]))
    downtime = visits @ (mirror * (starts + m) - direct * short) * interval / m + late / rate
    inspections = visits.sum()
    cycle_time = inspections * interval + 1 / rate
    spent = PUMP["repair_cost"] + PUMP["downtime_cost"] * downtime + PUMP["inspection_cost"] * inspections
    return spent / cycle_time, cycle_time, downtime, late


def ours(volatility, limit, interval):
    solution = maint.InspectedUnit(
        drift=0.01,
        volatility=volatility,
        lead_rate=0.5,
        repair_cost=100.0,
        downtime_cost=2000.0,
        inspection_cost=5.0,
        action_limit=limit,
        inspection_interval=interval,
    ).solve()
    return solution.cost, solution.cycle_time, solution.downtime, solution.late_probability


def error(case, measures):
    return abs(np.divide(measures, ours(*case)) - 1).max()


def least_grid(case):
    """The peer is given, for free, the shallowest and then the coarsest grid on which it has nine digits."""
    depth = next(d for d in np.arange(-0.2, 4, 0.05) if error(case, nystrom(*case, d, 300, 64)) < 5e-10)
    below = next(n for n in itertools.count(8, 2) if error(case, nystrom(*case, depth, n, 64)) < 9e-10)
    return depth, below, next(n for n in itertools.count(4, 2) if error(case, nystrom(*case, depth, below, n)) < 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_a_call(interleaved, name):
    case = CASES[name]
    grid = least_grid(case)
    runs = {"ours": lambda: ours(*case), f"NumPy Nyström, {grid[1]} + {grid[2]} nodes": lambda: nystrom(*case, *grid)}
    interleaved(f"inspected, {name}", runs, targets={"ours": 5}, error=functools.partial(error, case))


def test_the_best_limit_and_interval(interleaved):
    """The peer's search is only local, and starts near the answer."""
    unit, grid = maint.InspectedUnit(volatility=0.05, **PUMP), least_grid((0.05, 0.42, 8.0))

    def simplex():
        options = {"xatol": 1e-5, "fatol": 1e-10}
        return optimize.minimize(
            lambda at: nystrom(0.05, *at, *grid)[0], [0.5, 10], method="Nelder-Mead", options=options
        ).fun

    answers = interleaved(
        "inspected, best policy", {"ours, global": lambda: unit.solve(workers=1).cost, "Nelder-Mead, local": simplex}
    )
    np.testing.assert_allclose(*answers.values(), rtol=1e-8)
