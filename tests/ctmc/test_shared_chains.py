"""The long-run answers of the benchmark chains and the reference cases, read from beside the checkout."""

import json

import numpy as np
import pytest
from chain_families import from_moves, shuffled
from scipy import sparse
from support import assert_digits, needs_kernels, shared

from ctmc import Chain

SMALL = ["cluster16", "tandem31", "kanban2", "fms3", "embedded2"]
LARGE = ["cluster64", "tandem255", "kanban4", "fms5", "embedded120"]


def check(name, disguised, backend):
    properties = json.loads(shared("chains/index.json").read_text())["chains"][name]["properties"]
    with np.load(shared(f"chains/{name}.npz")) as file:
        arrays = dict(file)
    size = len(arrays["indptr"]) - 1
    rates = sparse.csr_array((arrays.pop("data"), arrays.pop("indices"), arrays.pop("indptr")), shape=(size, size))
    (rates, order), unit = (shuffled(rates), 1e-9) if disguised else ((rates, np.arange(size)), 1)
    initial = int(np.argmax(order == arrays.pop("initial")))
    vectors = {key: vector[order] for key, vector in arrays.items()}
    chain = Chain(rates * unit)

    result = chain.stationary(start=initial, backend=backend)
    assert result.error <= 1e-10
    if "stationary" in vectors:
        assert np.abs(result.probabilities - vectors["stationary"]).sum() < 1e-10
    for question in properties:
        vector, target, avoid = (vectors.get(question.get(key)) for key in ("vector", "target", "avoid"))
        if question["kind"] == "steady":
            value = result.probabilities @ vector
        elif question["kind"] in ("time_to_target", "reward_to_target"):
            value = chain.hitting_time(target, vector, backend=backend)[initial] * unit
        elif question["kind"] == "reach_avoid":
            value = chain.hitting_probability(target, avoid=avoid, backend=backend)[initial]
        else:
            continue
        assert_digits(value, question["value"], 1e-9, str(question))


@needs_kernels
@pytest.mark.parametrize("disguised", [False, True], ids=["as given", "shuffled and scaled"])
@pytest.mark.parametrize("name", SMALL + LARGE)
def test_the_kernels_answer_the_benchmark_chains(name, disguised, slow):
    if name in LARGE:
        slow()
    check(name, disguised, "compiled")


@pytest.mark.parametrize("name", SMALL)
def test_the_fallback_answers_the_small_benchmark_chains(name, slow):
    if name in ("cluster16", "embedded2"):
        slow()
    check(name, True, "python")


def test_the_reference_distributions_and_mean_times_hold(either):
    checked = 0
    for name in ("hard-cases", "textbook-cases"):
        for case in json.loads(shared(f"reference/{name}.json").read_text())["cases"]:
            if case["kind"] not in ("stationary", "absorption", "reducible", "availability_and_mttf"):
                continue
            given, expected = case.get("input") or case["parameters"], case.get("expected") or case["recomputed"]
            moves = given.get("rates") or given.get("rates_per_hour")
            matrix = from_moves(moves) if moves else sparse.csr_array(np.array(given["Q"], dtype=given.get("dtype")))
            for seed, unit in enumerate([1, 1e-9]):
                mixed, order = shuffled(matrix * unit, seed)
                chain, places = Chain(mixed), np.argsort(order)
                if distribution := expected.get("pi") or expected.get("limit_from_start"):
                    found = chain.stationary(start=places[0], backend=either).probabilities[places]
                    assert_digits(found, np.array(distribution, dtype=float), 1e-13, case["id"])
                if time := expected.get("mean_time") or expected.get("mttf_hours"):
                    times = chain.hitting_time(places[given.get("mttf_absorbing", -1)], backend=either)
                    assert_digits(times[places[0]] * unit, float(time), 1e-13, case["id"])
            checked += 1
    assert checked == 9
