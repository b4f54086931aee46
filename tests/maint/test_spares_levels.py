"""The spares network by levels: either queue as the level, long queues, and the harm that a cap does."""

import math

import numpy as np
import pytest
from networks import assert_honest, erlang_queue, network, whole_chain
from support import assert_digits, assert_measures, needs_kernels


def busy(crews, shop, *more):
    """With these loads on ten crews of each kind."""
    return network(20, 1, 10, 0.1 / crews, 10, 0.1 / shop, *more)


def on_a_deep_cut(model, depth):
    """The measures by elimination of all states with at most so many units missing."""
    chain = model.chain(depth)
    p, (i, j) = chain.stationary("gth").probabilities, np.asarray(chain.states).T.astype(int)
    return {name: p @ amount for name, amount in model.measures(i, j).items() if name != "availability"}


@pytest.mark.parametrize(
    ("crews", "shop", "missing"),
    [(0.999, 0.5, 1005.33683943621), (0.99, 0.9, 106.575612931262)],  # by elimination of a cut of millions of states
)
def test_busy_replacement_crews_need_little_memory(crews, shop, missing, compiled, limits):
    limits.memory = 1e8
    solution = busy(crews, shop).solve(compiled)
    assert_measures(solution, {"missing": missing, "broken": erlang_queue(10 * shop, 10), "in_replacement": 10 * crews})


def test_two_nearly_full_queues_in_tandem(compiled):
    solution = network(0, 2, 3, 0.667, 12, 0.167).solve(compiled)
    assert_digits(solution.missing, erlang_queue(2 / 0.667, 3) + erlang_queue(2 / 0.167, 12))


@needs_kernels
def test_every_measure_of_two_queues_in_tandem():
    model = network(0, 1, 3, 0.6, 5, 0.4)
    assert_honest(model.solve(), on_a_deep_cut(model, 110))


@pytest.mark.parametrize("loads", [(0.999, 0.999), (0.9999, 0.999), (0.999, 0.9999), (0.996, 0.996)])
def test_two_queues_that_are_too_long_are_refused_before_any_work(loads, either, limits):
    limits.memory = 2e9
    with pytest.raises(ValueError, match=r"the limit on (states|memory)"):
        busy(*loads).solve(either)
    solved = busy(*np.transpose([(0.1, 0.1), loads])).solve(either, errors="nan")
    assert np.isnan(solved.missing).tolist() == [False, True]


def test_the_distribution_of_a_nearly_full_shop_is_refused(compiled):
    solution = busy(0.5, 0.999).solve(compiled)
    with pytest.raises(ValueError, match="the limit on memory"):
        _ = solution.probabilities


@pytest.mark.parametrize("loads", [(0.98, 0.4), (0.4, 0.97)])
def test_the_distribution_gives_the_measures_whichever_queue_is_long(loads, compiled):
    model = busy(*loads)
    solution = model.solve(compiled)
    p = solution.probabilities
    amounts = model.measures(*np.indices(p.shape))
    assert_measures(solution, {name: (p * amounts[name]).sum() for name in solution.to_dict() if name in amounts}, 1e-9)


@needs_kernels
@pytest.mark.parametrize(
    ("values", "depth"),
    [
        pytest.param((5, 1.6, 2, 1, 2, 1), 190, id="equal loads"),
        pytest.param((3, 1, 1, 1.25, 4, 0.4), 190, id="busier crews"),
        pytest.param((17, 1, 42, 0.037545, 46, 0.032593), 190, id="a rare queue for many crews"),
        pytest.param((11, 1, 2, 0.822042, 18, 6.604173, 1.436888), 140, id="the cap drains its own edge"),
        pytest.param((0, 1, 3, 0.563031, 6, 2.281228, 6.360345), 200, id="spares fail while they wait"),
    ],
)
def test_the_error_of_a_cap_is_not_below_the_true_one(values, depth):
    model = network(*values)
    expected = on_a_deep_cut(model, depth)
    assert_honest(model.solve(), expected)
    loose = model.solve(tol=1e-4)
    assert_measures(loose, expected, 2 * loose.error + 1e-13)


@pytest.mark.parametrize(
    "values",
    [
        pytest.param((2, 1, 1, 0.4, 3, 9, 0.01, 60), id="busy crews"),
        pytest.param((30, 1, 3, 9, 1, 0.7, 0.01, 60), id="a busy shop"),
    ],
)
def test_a_finite_source_matches_the_whole_chain(values, compiled):
    model = network(*values)
    assert_honest(model.solve(compiled), whole_chain(model))


def test_a_stockout_of_1e_minus_252_keeps_its_digits_at_rates_that_are_far_apart(compiled):
    assert_digits(network(22, 3e-26, 7, 1e51, 3, 3e-15, 0, 5).solve(compiled).stockout, 1e-242 / 6 / 3**19)


@needs_kernels
@pytest.mark.parametrize(
    "model",
    [
        pytest.param(busy(0.99, 0.4), id="the crews' queue repeats"),
        pytest.param(busy(0.9, 0.3, 1e-4), id="the crews' queue is capped"),
        pytest.param(network(5, 2, 4, 3, 2, 0.5, 0.01, 20_000), id="too many levels to store"),
    ],
)
def test_gradients_match_differences(model):
    """By the fourth-order central formula, with each rate times its derivative judged beside the largest."""
    prices, steps = {"missing": 1, "stockout": 20, "awaiting_repair": 5}, 1e-5 * np.array([-2, -1, 1, 2])
    found, expected = model.gradient(prices), {}
    for name in found:
        if rate := getattr(model, name):
            nudged = model.replace(**{name: rate * (1 + steps)}).solve(tol=1e-12)
            expected[name] = nudged.priced(**prices) @ [1, -8, 8, -1] / 12e-5
    largest = max(map(abs, expected.values()))
    for name, slope in expected.items():
        assert math.isclose(found[name] * getattr(model, name), slope, abs_tol=1e-7 * largest), name


@needs_kernels
def test_the_slope_by_failures_in_stock_where_there_are_none_and_the_crews_are_busy():
    model = network(3, 1, 2, 1, 2, 6)
    found, expected = (model.gradient("awaiting_spare", backend=backend) for backend in ("compiled", "python"))
    assert_digits(found["spare_failure_rate"], expected["spare_failure_rate"], 1e-9)
