"""Questions about finite times, from a CSR matrix to the answer, against Storm."""

import math
import os
import statistics

import chains
import numpy as np
import pytest
import storm
from conftest import RACES

import ctmc


def deadlines(name):
    """The target and time of each question. A chain that has none gets the states where its reward is highest."""
    if name in chains.INDEX:
        properties = chains.INDEX[name]["properties"]
        return [case for case in properties if case["kind"] == "bounded_reach"] or [{**properties[0], "t": 20}]
    return chains.load(name).properties


def title(name, question):
    return f"reach within {question['t']:g}, {name}"


QUESTIONS = [pytest.param(name, q, id=f"{name}-{q['t']}") for name in chains.NAMES for q in deadlines(name)]


@pytest.mark.parametrize("who", ["ours", "stormpy"])
@pytest.mark.parametrize(("name", "question"), QUESTIONS)
def test_reach(race, name, question, who):
    case, time = chains.load(name), question["t"]
    vector = case.vectors[question.get("target") or question["vector"]]
    targets = vector == vector.max()
    options = {"rounds": 1 if case.rates.nnz > 10**6 else 3 if case.rates.nnz * time > 10**6 else None}
    if who == "stormpy":  # Building its model is not timed.
        stormpy = pytest.importorskip("stormpy")
        model, environment = storm.model(case, goal=targets), storm.environment()
        [formula] = stormpy.parse_properties(f'P=? [F<={time} "goal"]')

        def solve():
            return stormpy.model_checking(model, formula, environment=environment).get_value(case.initial)
    else:
        options["target"] = 1

        def solve():
            return ctmc.Chain(case.rates).hitting_probability(targets, time, workers=1)[case.initial]

    if "target" in question and "value" in question:
        options["error"] = lambda answer: abs(answer / question["value"] - 1)
    answer = race(title(name, question), who, solve, **options)
    assert who == "stormpy" or options.get("error", lambda _: 0)(answer) < 1e-10


def test_geometric_means(note):
    races = [{entry.who: entry.seconds for entry in RACES[key]} for key in RACES if key.startswith("reach within")]
    ratios = [times["stormpy"] / times["ours"] for times in races if "ours" in times and "stormpy" in times]
    if ratios:
        mean = statistics.geometric_mean(ratios)
        note(f"reach within a time: {mean:.1f}x in geometric mean (target 1.5x), at least {min(ratios):.1f}x")


REWARDS = [
    pytest.param(name, question, id=f"{name}-{question['kind']}")
    for name, chain in chains.INDEX.items()
    for question in chain["properties"]
    if question["kind"] in ("instant", "cumulative")
]


@pytest.mark.parametrize(("name", "question"), REWARDS)
def test_reward(race, name, question):
    if question["t"] > 1000 and not os.environ.get("CTMC_BENCH_LONG"):
        pytest.skip("takes minutes; set CTMC_BENCH_LONG=1")
    case = chains.load(name)
    ask = ctmc.Chain.transient if question["kind"] == "instant" else ctmc.Chain.occupancy

    def solve():
        return ask(ctmc.Chain(case.rates), question["t"], case.initial) @ case.vectors[question["vector"]]

    heading = f"{question['kind']} reward at {question['t']:g}, {name}"
    answer = race(heading, "ours, all cores", solve, rounds=1, error=lambda answer: abs(answer / question["value"] - 1))
    assert math.isclose(answer, question["value"], rel_tol=1e-10)


@pytest.mark.parametrize("count", [1, 200])
def test_many_times_share_one_pass(race, count):
    chain, times = ctmc.Chain(chains.line(3, 20).rates), np.linspace(100, 0, count)
    race("distribution of a line up to time 100", f"ours, {count} times", lambda: chain.transient(times, workers=1))
