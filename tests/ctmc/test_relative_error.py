"""Every probability is right relative to itself, and `relative_error` is never exceeded."""

import re
import warnings

import numpy as np
import pytest
from chain_families import (
    birth_death,
    landscape,
    linked,
    load_sharing,
    product,
    queues,
    random_rates,
    ring,
    shuffled,
    stiff_units,
    two_wells,
)
from hypothesis import given, settings
from scipy import sparse
from support import assert_digits, needs_kernels

from ctmc import Chain, ConvergenceError
from ctmc._iteration import LongRun

FEW = settings(max_examples=settings().max_examples // 4)
PHASES = np.arange(21)
SLOW_BLOCKS = birth_death(1e-6 * (1 + 0.5 * np.sin(PHASES)), 1e-6 * (1 + 0.5 * np.cos(PHASES)))

HARD = {
    "stiff": lambda: stiff_units(10, 3)[:2],
    "22 blocks": lambda: product(SLOW_BLOCKS, queues(5, 1)),
    "link of 1e-30": lambda: linked(queues(3, 6), 1e-30),
    "wells": lambda: product(two_wells(1e25, 4), two_wells(1e60, 3), queues(1, 8)),
    "ten time scales": lambda: product(*(birth_death([1e-9**k], 2 * 1e-9**k) for k in range(10))),
    "rings": lambda: product(*(ring(5, 1e-3**k) for k in range(4))),
    "past underflow": lambda: queues(2, 30, 1e-8),
    "no drift": lambda: product(*[birth_death([1] * 8, 1)] * 3),
}


def assert_covered(result, exact, rtol=1e-6):
    """The closed forms have rounding of their own, which the 1e-14 allows for."""
    judged = exact > 1e-280
    actual = np.abs(result.probabilities[judged] / exact[judged] - 1)
    assert (actual <= result.relative_error[judged] + 1e-14).all()
    assert result.relative_error[judged].max() <= rtol
    assert np.abs(result.probabilities - exact).sum() <= result.error + 1e-14


@pytest.mark.parametrize("name", HARD)
def test_aggregation_gets_every_state_of_a_hard_chain(name, either):
    rates, exact = HARD[name]()
    rates, order = shuffled(rates)
    result = Chain(rates).stationary("aggregation", backend=either)
    assert result.method == "aggregation"
    assert_covered(result, exact[order], 1e-8)


@pytest.mark.parametrize("name", HARD)
def test_the_estimate_for_elimination_is_not_exceeded(name, either):
    rates, exact = HARD[name]()
    assert_covered(Chain(rates).stationary("gth", backend=either), exact, 1e-12)


@needs_kernels
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_aggregation_does_not_depend_on_the_time_unit(scale):
    rates, exact, _ = stiff_units(10, 3)
    assert_covered(Chain(rates * scale).stationary("aggregation"), exact)


@needs_kernels
@pytest.mark.parametrize("seed", range(8))
def test_the_estimate_for_aggregation_holds_among_random_wells(seed):
    rates, exact = landscape(2000, 5 * seed, seed)
    assert_covered(Chain(rates).stationary("aggregation"), exact)


@needs_kernels
@pytest.mark.parametrize("seed", range(40))
def test_aggregation_is_not_misled_by_flow_that_goes_round_in_circles(seed):
    """Most states have one likely move, so sweeps oscillate, and the steps of a cycle can undo each other."""
    random, size = np.random.default_rng(seed), 700
    sources = np.tile(np.arange(size), 3)
    targets = (sources + np.append(np.ones(size, dtype=int), random.integers(1, size, 2 * size))) % size
    chain = Chain(sparse.csr_array((10 ** random.uniform(-25, 0, 3 * size), (sources, targets))))
    assert_covered(chain.stationary("aggregation"), chain.stationary("gth").probabilities)


@FEW
@given(rates=random_rates(400, decades=12))
@pytest.mark.parametrize("method", ["gauss-seidel", "aggregation"])
def test_relative_errors_are_never_understated_even_where_iteration_fails(rates, method):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the probabilities of")
        try:
            result = Chain(rates).stationary(method)
        except ConvergenceError as error:
            result = error.result
    assert_covered(result, Chain(rates).stationary("gth").probabilities, np.inf)


@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-9])
@pytest.mark.parametrize("case", [queues(4, 5, 0.01), queues(2, 30, 1e-8)], ids=["steep", "past underflow"])
def test_gauss_seidel_proves_a_bound_for_each_state(case, rtol, either):
    assert_covered(Chain(case[0]).stationary("gauss-seidel", 1e-4, rtol=rtol, backend=either), case[1], rtol)


def test_a_rare_well_that_the_1_norm_cannot_see_is_found_by_default(either):
    rates, exact, down = load_sharing()
    result, quick = Chain(rates).stationary(backend=either), Chain(rates).stationary(rtol=None, backend=either)
    assert_covered(result, exact)
    assert_digits(result.probabilities[down >= 7].sum(), 1.0219447025e-15, 1e-6)
    assert_covered(quick, exact, np.inf)
    assert quick.iterations < result.iterations


@needs_kernels
@pytest.mark.parametrize(
    "build", [lambda: stiff_units(16, 3)[:2], lambda: product(SLOW_BLOCKS, queues(12, 1))], ids=["stiff", "blocks"]
)
def test_auto_solves_wide_stiff_chains_of_over_40_000_states(build):
    rates, exact = build()
    result = Chain(rates).stationary()
    assert result.method == "aggregation"
    assert_covered(result, exact)


def test_states_that_iteration_has_not_reached_are_counted_as_unsure(monkeypatch):
    monkeypatch.setattr(LongRun, "prove", lambda *arguments: None)
    monkeypatch.setattr(LongRun, "probabilities", lambda search: np.array([0.5, 0.5, 0]))
    with pytest.warns(RuntimeWarning, match="1 of the 3 states"):
        Chain(birth_death([1, 1e-30], 1)[0]).stationary("gauss-seidel")


def test_a_warning_counts_the_states_that_may_miss_rtol(either):
    rates, exact = product(birth_death([1e-10] * 4 + [1e5] * 4, 1), queues(1, 3))  # The second well holds 1e-20.
    with pytest.warns(RuntimeWarning, match="of the 36 states may be off by more than rtol=1e-17") as caught:
        result = Chain(rates).stationary(rtol=1e-17, backend=either)
    assert int(re.search(r"\d+", str(caught[0].message))[0]) == (result.relative_error > 1e-17).sum() == 36
    assert caught[0].filename == __file__
    assert_covered(result, exact)


@pytest.mark.parametrize("depths", [(400, 400), (440, 400), (140, 345)])
def test_elimination_weighs_wells_that_meet_below_the_range_of_a_double(depths, either):
    first, second = (10 ** (-depth / 40) for depth in depths)
    rates, exact = product(birth_death([first] * 40 + [1] * 40, [1] * 40 + [second] * 40), queues(2, 5))
    assert_covered(Chain(rates).stationary("gth", backend=either), exact)


@pytest.mark.parametrize(("steps", "rise", "fall"), [(20, 1e-35, 1e-45), (5, 1e-114, 1e-91), (7, 1e-58, 1e-22)])
def test_elimination_owns_up_to_a_barrier_that_is_too_steep_for_it(steps, rise, fall, either):
    rates, exact = product(birth_death([rise] * steps + [1] * steps, [1] * steps + [fall] * steps), queues(2, 5))
    with pytest.warns(RuntimeWarning, match="may be off"):
        assert_covered(Chain(rates).stationary("gth", backend=either), exact, np.inf)


@pytest.mark.parametrize(("first", "second", "room"), [(400, 400, 3), (400, 400, 8), (440, 400, 35), (140, 345, 35)])
def test_wells_that_meet_below_the_range_of_a_double_are_not_weighed_by_guesswork(first, second, room, either):
    line = birth_death([10 ** (-first / 16)] * 16 + [1] * 16, [1] * 16 + [10 ** (-second / 16)] * 16)
    rates, _ = product(line, queues(1, room))
    with pytest.raises(ConvergenceError) as caught:
        Chain(rates).stationary("aggregation", backend=either)
    assert caught.value.result.error == pytest.approx(2)


@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "aggregation"])
def test_the_errors_of_several_classes_include_the_chance_of_ending_there(method, either):
    rates, exact = queues(3, 4, 0.05)
    entry = sparse.csr_array(([1.0, 1e-30], ([0, 0], [0, 125])), shape=(1, 250))
    chain = Chain(sparse.block_array([[sparse.csr_array((1, 1)), entry], [None, sparse.block_diag([rates, rates])]]))
    result = chain.stationary(method, start=0, backend=either)
    assert_covered(result, np.concatenate([[0], exact, 1e-30 * exact]))
    assert result.relative_error[0] == 0


def test_many_small_classes_are_solved_side_by_side(either):
    parts = [birth_death([0.1 * (1 + k % 7)] * (1 + k % 3), 1) for k in range(300)]
    parts += [birth_death([1e-60] * 3, 1), birth_death([0.5] * 40, 1)]  # These two need a solve of their own.
    rates, order = shuffled(sparse.csr_array(sparse.block_diag([rates for rates, _ in parts])))
    exact = np.concatenate([mass * len(mass) for _, mass in parts])[order] / len(order)
    assert_covered(Chain(rates).stationary(start=np.full(len(order), 1 / len(order)), backend=either), exact, 1e-12)
