"""`best_rule`, from the fleet's figures to the cost, against peers that get the finished decision process."""

import math
import time

import numba
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import spsolve

import maint
from maint.dedicated._process import Process

RATES = [0.2, 0.25, 0.15, 0.3]
FLEETS = {
    "small": {"units": 16, "crews": 4, "demand": [3, 4, 3, 2], "failure_rate": RATES},
    "flat": {"units": 98, "crews": 12, "demand": [30, 40], "failure_rate": [0.2, 0.12]},
    "large": {"units": 37, "crews": 8, "demand": [6, 8, 9, 5], "failure_rate": RATES},
    "largest": {"units": 57, "crews": 10, "demand": [9, 11, 13, 7], "failure_rate": RATES},
}


def build(name):
    return maint.DedicatedFleet(repair_rate=1.0, **FLEETS[name])


def title(fleet):
    channels = len(fleet.demand)
    return f"best rule, {channels} channels, {math.comb(fleet.units + channels, channels):,} states"


def policy_iteration(process, rule):
    """Each round solves Q h - g = -c with h[0] = 0, so g takes the place of h[0]."""
    states = np.arange(len(rule))
    while True:
        rates = process.chain(rule, states)
        generator = (rates - scipy.sparse.diags_array(rates.sum(axis=1))).tocsc()
        bias = spsolve(scipy.sparse.hstack([-np.ones((len(rule), 1)), generator[:, 1:]]).tocsc(), -process.costs)
        cost, bias[0] = bias[0], 0
        options = bias[process.up]
        worse = options[rule, states] > options.min(axis=0) + 1e-9
        if not worse.any():
            return cost
        rule = np.where(worse, options.argmin(axis=0), rule)


@numba.njit
def value_iteration(up, down, failures, repairs, costs, pace):
    """Until Odoni's bounds on the cost agree to nine digits."""
    values, later, low, high = np.zeros(len(costs)), np.empty(len(costs)), 0.0, np.inf
    while high - low > 1e-9 * low:
        low, high = np.inf, -np.inf
        for state in range(len(costs)):
            change, least = costs[state], np.inf
            for k in range(up.shape[1]):
                change += failures[state, k] * (values[down[state, k]] - values[state])
                least = min(least, values[up[state, k]])
            change += repairs[state] * (least - values[state])
            later[state], low, high = values[state] + change / pace, min(low, change), max(high, change)
        values, later = later, values
    return (low + high) / 2


def peers(fleet):
    process = Process(fleet, np.ones(len(fleet.demand)), None)
    start = ((process.held + 0.5) / fleet.demand[:, None]).argmin(axis=0)
    tables = [np.ascontiguousarray(table.T) for table in (process.up, process.down, process.failures)]
    return {
        "policy iteration on spsolve": lambda: policy_iteration(process, start),
        "value iteration in Numba": lambda: value_iteration(
            *tables, process.repairs, process.costs, 1 / process.stays.min()
        ),
    }


@pytest.mark.parametrize("peer", ["policy iteration on spsolve", "value iteration in Numba"])
@pytest.mark.parametrize("name", ["small", "flat"])
def test_5000_states(interleaved, name, peer):
    runs = {"ours": lambda: build(name).best_rule().cost, peer: peers(build(name))[peer]}
    targets = {"ours": 10} if "spsolve" in peer else None
    np.testing.assert_allclose(
        *interleaved(f"{title(build(name))}, against {peer}", runs, targets=targets).values(), 1e-8
    )


def storm_process(fleet):
    """The uniformised process. Storm's precision is its default, 1e-6."""
    stormpy = pytest.importorskip("stormpy")
    channels = range(len(fleet.demand))
    pace = fleet.crews + fleet.demand @ fleet.failure_rate + 0.01
    lines = ["mdp", f"formula broken = {fleet.units}" + "".join(f" - x{k}" for k in channels) + ";"]
    lines += [f"formula fails{k} = min(x{k}, {fleet.demand[k]}) * {fleet.failure_rate[k]} / {pace};" for k in channels]
    lines += [f"formula ends = min(broken, {fleet.crews}) / {pace};", "module fleet"]
    lines += [f"x{k} : [0..{fleet.units}] init 0;" for k in channels]
    others = "".join(f" + fails{k} : (x{k}' = max(x{k} - 1, 0))" for k in channels)
    others += " + (1 - ends" + "".join(f" - fails{k}" for k in channels) + ") : true;"
    lines += [f"[] {'broken > 0' if k else 'true'} -> ends : (x{k}' = x{k} + min(broken, 1)){others}" for k in channels]
    unserved = " + ".join(f"max({fleet.demand[k]} - x{k}, 0)" for k in channels)
    return stormpy, "\n".join([*lines, "endmodule", f"rewards true : {unserved}; endrewards"])


def test_100000_states(interleaved, tmp_path):
    fleet = build("large")
    stormpy, text = storm_process(fleet)
    (tmp_path / "fleet.nm").write_text(text)
    program = stormpy.parse_prism_program(str(tmp_path / "fleet.nm"))
    (question,) = stormpy.parse_properties("Rmin=? [ LRA ]", program)
    model = stormpy.build_model(program, [question])
    runs = {
        "ours": lambda: build("large").best_rule().cost,
        "Storm": lambda: stormpy.model_checking(model, question).get_value(0),
        "value iteration in Numba": peers(fleet)["value iteration in Numba"],
    }
    exact = runs["ours"]()
    answers = interleaved(title(fleet), runs, targets={"ours": 1}, error=lambda cost: abs(cost / exact - 1))
    np.testing.assert_allclose(list(answers.values()), exact, 1e-5)


def test_500000_states(note):
    began = time.perf_counter()
    rule = build("largest").best_rule()
    note(f"{title(rule.model)}: {time.perf_counter() - began:.2g} s")
    assert rule.cost < rule.simple.cost
