"""A search of 400 fleet sizes by 100 numbers of crews, against the time of 1,000 solves of a middling design."""

import pytest
from bench_on_demand import build

import maint

PAPERS = {"operating": 10, "unserved": 500, "standby": 20, "in_repair": 60, "awaiting_repair": 25, "idle_crews": 40}
QUESTIONS = {
    "the paper's prices": (1.0, PAPERS, None),
    "slow repairs": (0.2, PAPERS, None),
    "a requirement": (1.0, {"units": 20, "crews": 40}, {"pei3": (0.999, None)}),
    "income": (0.5, {"operating": -300, "units": 10, "crews": 40, "awaiting_repair": 100}, None),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_bounds(interleaved, note, name):
    repair_rate, prices, require = QUESTIONS[name]
    fleet, vary = build(100, 30, 20, repair_rate), {"units": (1, 400), "crews": (1, 100)}
    runs = {
        "ours": lambda: maint.optimize(fleet, vary, prices, require, workers=1),
        "1,000 solves of 100 units": lambda: [fleet.solve().pei3 for _ in range(1000)],
    }
    best = interleaved(f"optimize, {name}", runs, targets={"ours": 1})["ours"]
    note(f"optimize, {name}: {best.solved:,} of {best.designs:,} designs are solved")
