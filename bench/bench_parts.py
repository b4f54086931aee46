"""PartsList, built and solved, against marginal analysis in NumPy and against a general solver of integer programs."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, sparse, special

import maint

SYSTEMS = 5000


def made_up(size, lumpy=False):
    """Most parts are slow and cheap, as in real lists. The budget is three times the worth of the pipelines."""
    random = np.random.default_rng(1)
    columns = {
        "demand_rate": random.lognormal(1, 1.2, size),
        "lead_time": random.uniform(0.05, 0.5, size),
        "price": random.lognormal(5, 1.5, size).round(2) + 0.5,
    }
    budget = 3 * np.sum(columns["demand_rate"] * columns["lead_time"] * columns["price"])
    return columns | ({"variance_ratio": 1 + random.lognormal(1.6, 1, size)} if lumpy else {}), budget


def by_hand(budget, demand_rate, lead_time, price, systems=None):
    """Sort every unit that could matter by its gain over its price, and buy until the money is gone."""
    mean = demand_rate * lead_time
    counts = (mean + 5 * np.sqrt(mean) + 3).astype(int)
    part = np.repeat(np.arange(len(mean)), counts)
    starts = np.cumsum(counts) - counts
    gain = special.pdtrc(np.arange(len(part)) - starts[part], mean[part])
    if systems:
        bought = np.cumsum(gain) - gain
        gain = np.log1p(gain / (systems - mean[part] + bought - bought[starts][part]))
    order = part[np.argsort(-gain / price[part])]
    return np.bincount(order[: np.searchsorted(np.cumsum(price[order]), budget, "right")], minlength=len(mean))


def by_integer_program(budget, demand_rate, lead_time, price):
    mean = demand_rate * lead_time
    part, level = np.nonzero(special.pdtrc(np.arange(200), mean[:, None]) > 1e-9)
    spending = optimize.LinearConstraint(sparse.csr_array(price[part][None]), ub=budget)
    gain = 1e3 * special.pdtrc(level, mean[part])
    found = optimize.milp(-gain, constraints=spending, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0})
    return np.bincount(part, found.x.round(), len(mean))


@pytest.mark.parametrize("systems", [None, SYSTEMS])
def test_a_long_list(interleaved, systems):
    columns, budget = made_up(50_000)
    parts = maint.PartsList(**columns, systems=systems)
    runs = {
        "ours": lambda: maint.PartsList(**columns, systems=systems).best(budget=budget).stock,
        "marginal analysis in NumPy": lambda: by_hand(budget, **columns, systems=systems),
    }
    title = f"parts list, 50,000 parts, {'availability' if systems else 'backorders'} for a budget"
    plans = {who: parts.evaluate(stock) for who, stock in interleaved(title, runs, targets={"ours": 3}).items()}
    for plan in plans.values():
        assert plan.cost <= budget
        assert plan.backorders == pytest.approx(plans["ours"].backorders, rel=5e-3)


def test_the_exact_optimum(interleaved, note):
    columns, budget = made_up(300)
    parts = maint.PartsList(**columns)
    runs = {
        "ours": lambda: maint.PartsList(**columns).best(budget=budget).stock,
        "HiGHS": lambda: by_integer_program(budget, **columns),
    }
    stocks = interleaved("parts list, 300 parts, the exact optimum", runs)
    assert parts.best(budget=budget).gap == 0
    assert parts.evaluate(stocks["ours"]).backorders == pytest.approx(parts.evaluate(stocks["HiGHS"]).backorders)
    more = parts.evaluate(by_hand(budget, **columns)).backorders / parts.evaluate(stocks["ours"]).backorders - 1
    note(f"parts list, 300 parts: marginal analysis alone leaves {more:.2%} more backorders than the optimum")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
@pytest.mark.parametrize("lumpy", [False, True])
def test_a_million_parts(note, lumpy):
    code = f"""if True:
        import re, time, maint, bench_parts
        columns, budget = bench_parts.made_up(10**6, {lumpy})
        start = time.perf_counter()
        gap = maint.PartsList(**columns).best(budget=budget).gap
        print(time.perf_counter() - start, gap, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
    """
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, check=True)
    seconds, gap, kilobytes = map(float, done.stdout.split())
    note(
        f"parts list, a million {'lumpy' if lumpy else 'Poisson'} parts: {seconds:.2f} s, gap {gap:.0e}, "
        f"{kilobytes / 1024:.0f} MB for the whole process (target under 1,000)"
    )
