import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy.stats import binom
from support import REFERENCE, assert_digits, assert_measures

import maint

RATES = ("failure_rate", "repair_rate", "order_rate", "order_end_rate")


def fleet(units=9, regions=5, crews=3, rates=(1, 1, 1, 1)):
    return maint.OnDemandFleet(units=units, regions=regions, crews=crews, **dict(zip(RATES, rates, strict=True)))


@pytest.mark.parametrize("case", REFERENCE["OnDemandFleet"])
def test_reference_cases_alone_and_in_a_batch(case, backend):
    model = maint.OnDemandFleet(**case["parameters"])
    assert_measures(model.solve(backend), case["measures"])
    assert_measures(model.replace(crews=[model.crews] * 5).solve(backend), case["measures"])


def test_the_paper_prints_24_of_its_36_entries_correctly(backend):
    agreeing = 0
    for entry in REFERENCE["Kreimer2016"]:
        value = getattr(fleet(crews=9).replace(**entry["rates"]).solve(backend), entry["index"])
        assert value == pytest.approx(entry["exact"], abs=1e-10)
        assert (abs(value - entry["printed"]) <= 1e-4) == entry["agrees"]
        agreeing += entry["agrees"]
    assert agreeing == 24


@pytest.mark.parametrize(("units", "regions"), [(1, 1), (9, 5), (4, 11), (30, 17), (45, 40), (28, 70)])
def test_orders_are_binomial_and_failures_match_repairs(units, regions, backend):
    solution = fleet(units, regions, 4, (0.3, 1.7, 0.02, 0.9)).solve(backend)
    assert_digits(solution.probabilities.sum(axis=1), binom.pmf(range(regions + 1), regions, 0.02 / 0.92))
    assert_digits(solution.orders, regions * 0.02 / 0.92)
    assert_digits(solution.operating * 0.3, solution.in_repair * 1.7)


@pytest.mark.parametrize("rates", [(1e-8, 1, 1, 1), (1, 1e-8, 1, 1), (1, 1, 1e-8, 1e-8), (1e-4, 1e4, 1e4, 1e-4)])
def test_rates_that_differ_by_1e8_agree_with_mpmath(rates, backend):
    model = fleet(5, 2, 2, rates)
    with mpmath.workdps(120):
        rate = mpmath.matrix(np.maximum(model.chain(backend="python").generator.toarray(), 0).tolist())
        balance = (rate - mpmath.diag(rate * mpmath.ones(18, 1))).T
        balance[0, :] = mpmath.ones(1, 18)
        exact = np.array(mpmath.lu_solve(balance, mpmath.eye(18)[:, 0]).tolist(), dtype=float).reshape(3, 6)
    solution = model.solve(backend)
    assert_digits(solution.probabilities, exact)
    assert_digits(solution.unserved, exact[1, 0] + exact[2, 1] + 2 * exact[2, 0])


@pytest.mark.parametrize("regions", [4, 35])
@pytest.mark.parametrize(
    "rates", [(1e-8, 1, 1, 1), (1e-2, 1, 1, 1), (1, 1e-8, 1, 1), (1, 1, 1e8, 1), (1, 1, 1e-8, 1), (1, 1, 1e-8, 1e-8)]
)
def test_150_units_that_are_almost_never_or_almost_always_broken(regions, rates, compiled):
    model = fleet(150, regions, 3, rates)
    expected = python_solution(model)
    assert_measures(model.solve(compiled), expected)
    assert_measures(model.replace(crews=[3] * 4).solve(compiled), expected)


@pytest.mark.parametrize("shorter", range(1, 19))
def test_grids_of_every_narrow_width_in_both_directions(shorter, compiled):
    """Rows end at every place in a vector and in a panel, and either colour of the checkerboard comes first."""
    for units, regions in [(shorter, shorter), (shorter + 3, shorter), (shorter, shorter + 1), (shorter, shorter + 4)]:
        model = fleet(units, regions, math.inf if shorter % 3 else 2, (0.3, 1.7, 0.6, 0.9))
        assert_measures(model.solve(compiled), python_solution(model))
        assert_measures(model.replace(crews=[model.crews] * 9).solve(compiled), python_solution(model))


@pytest.mark.parametrize(("units", "regions"), [(70, 64), (112, 105), (103, 120)])
def test_the_measures_of_wide_grids_follow_from_their_probabilities(units, regions, compiled):
    solution = fleet(units, regions, 30, (0.3, 1.7, 0.6, 0.9)).solve(compiled)
    orders, serviceable = np.indices(solution.probabilities.shape)
    assert_digits(solution.unserved, (solution.probabilities * np.maximum(orders - serviceable, 0)).sum())
    assert_digits(solution.awaiting_repair, (solution.probabilities * np.maximum(units - serviceable - 30, 0)).sum())
    assert_digits(solution.orders, regions * 0.4)


@pytest.mark.parametrize(("units", "regions"), [(12, 7), (6, 15)])
@pytest.mark.parametrize("rates", list(itertools.product([1e-99, 1], repeat=4))[1:-1], ids=str)
def test_rates_at_the_edge_of_the_range_keep_the_balances(units, regions, rates, compiled):
    for crews in (2, [2] * 8):
        solution = fleet(units, regions, crews, rates).solve(compiled)
        assert_digits(solution.orders, regions * rates[2] / (rates[2] + rates[3]))
        assert_digits(solution.quiet_regions, regions * rates[3] / (rates[2] + rates[3]))
        assert_digits(solution.operating * rates[0], solution.in_repair * rates[1])


def python_solution(model, solved={}):  # noqa: B006  (shared by the vector levels)
    if model not in solved:
        solved[model] = model.solve("python").to_dict()
    return solved[model]


@pytest.mark.parametrize(("units", "regions"), [(3, 5), (9, 5), (50, 40)])
def test_units_that_never_fail_are_all_serviceable(units, regions, backend):
    solution = fleet(units, regions, 2, (0, 1, 1, 1)).solve(backend)
    assert solution.broken == 0
    assert_digits(solution.probabilities[:, units], binom.pmf(range(regions + 1), regions, 0.5))


def test_a_batch_of_mixed_sizes_equals_its_single_calls(compiled):
    random = np.random.default_rng(1)
    batch = fleet(random.integers(1, 7, 300), random.integers(1, 5, 300), 2, 10 ** random.uniform(-3, 3, (4, 300)))
    solution = batch.solve(compiled)
    singles = [batch._case((case,)).solve(compiled).to_dict() for case in range(300)]
    assert_measures(solution, {name: [single[name] for single in singles] for name in singles[0]}, 1e-13)


def test_probabilities_of_a_mixed_batch_are_padded_with_zeros():
    stacked = fleet(units=[2, 4]).solve().probabilities
    assert stacked.shape == (2, 6, 5)
    assert_digits(stacked[0], np.pad(fleet(units=2).solve().probabilities, [(0, 0), (0, 2)]))


def test_the_chain_has_the_moves_of_the_model(backend):
    chain = fleet(9, 5, 3, (2, 3, 5, 7)).chain(backend=backend)
    row = chain.generator[[chain.states.index((2, 4))]].toarray()[0]
    moves = {state: rate for state, rate in zip(chain.states, row, strict=True) if rate}
    assert moves == {(3, 4): 15, (1, 4): 14, (2, 5): 9, (2, 3): 4, (2, 4): -42}
    assert_digits(
        chain.stationary(backend=backend).probabilities, fleet(9, 5, 3, (2, 3, 5, 7)).solve().probabilities.ravel()
    )


def test_rates_beyond_the_range_of_a_double_are_refused(backend):
    with pytest.raises(ValueError, match=r"case \[1\] differ by too many orders"):
        fleet(rates=(1e200, [1e200, 1e-200], 1e200, 1e200)).solve(backend)
