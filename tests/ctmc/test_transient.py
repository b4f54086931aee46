import json
import math
import signal

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from support import assert_digits, needs_kernels, shared

from ctmc import Chain
from ctmc._backend import kernel


def within(chain, targets, times, avoid=(), backend=None, workers=None):
    return chain.hitting_probability(targets, times, avoid, backend=backend, workers=workers)


def exact(rates, time, start, stopped=()):
    """exp(Q t), and the integral of `start` times it, from mpmath with digits to spare."""
    size = len(rates)
    with mpmath.workdps(150):
        bordered = mpmath.zeros(size + 1)
        for i in range(size):
            bordered[size, i] = float(start[i])
            for j in range(size):
                if i != j and i not in stopped:
                    bordered[i, j] = mpmath.mpf(float(rates[i][j]))
                    bordered[i, i] -= bordered[i, j]
        both = np.array(mpmath.expm(bordered * time).tolist(), dtype=float)
    return both[:size, :size], both[size, :size]


def random_rates(seed, size, decades):
    random = np.random.default_rng(seed)
    rates = 10 ** random.uniform(-decades, decades, (size, size)) * (random.random((size, size)) < 2.5 / size)
    np.fill_diagonal(rates, 0)
    return rates


def machines(count, failure, repair):
    """Independent machines, counted by how many are down: binomial at every time."""
    down = np.arange(count)
    return Chain(sparse.diags_array([failure * (count - down), repair * (down + 1.0)], offsets=[1, -1]))


def machines_down(count, failure, repair, times):
    chance = -failure / (failure + repair) * np.expm1(-(failure + repair) * np.asarray(times, dtype=float))
    return stats.binom.pmf(np.arange(count + 1), count, chance[..., None])


def workshop(failures, repairs):
    """Independent machines, each told apart: a wide chain whose distribution is a product."""
    rates = sparse.csr_array((1, 1))
    for failure, repair in zip(failures, repairs, strict=True):
        rates = sparse.kronsum(rates, np.array([[0, failure], [repair, 0]]), format="csr")
    return Chain(rates)


def workshop_distribution(failures, repairs, time):
    chances = np.ones(1)
    for failure, repair in zip(failures, repairs, strict=True):
        chances = np.kron(machines_down(1, failure, repair, time), chances)
    return chances


CASES = [(seed, time) for seed, time in enumerate([1e-7, 1e-3, 0.3, 7.0, 1e3, 1e6, 1e11])]
EXACT = {}


@pytest.mark.parametrize(("seed", "time"), CASES)
def test_all_three_questions_match_mpmath_by_relative_error(backend, seed, time):
    rates, start = random_rates(seed, 6, 4), np.array([0.25, 0, 0.75, 0, 0, 0])
    if seed not in EXACT:
        EXACT[seed] = *exact(rates, time, start), exact(rates, time, start, stopped=(4, 5))[0]
    transition, integral, stopped = EXACT[seed]
    chain = Chain(rates)
    check = {"rtol": 1e-11, "atol": 1e-120}
    np.testing.assert_allclose(chain.transient(time, start, backend=backend), start @ transition, **check)
    np.testing.assert_allclose(chain.occupancy(time, start, backend=backend), integral, **check)
    np.testing.assert_allclose(within(chain, 5, time, avoid=4, backend=backend), stopped[:, 5], **check)


def test_a_rate_times_time_of_1e15_keeps_every_digit(backend):
    chain = Chain([[0, 1e-6, 0], [1e6, 0, 1e-3], [0, 0, 0]])
    expected = [0.99999899999950100183, 9.9999899899950195758e-13, 9.9999949899916664419e-7]
    assert_digits(chain.transient(1e9, backend=backend), expected, 1e-13)
    assert_digits(within(chain, 2, 1e9, backend=backend)[0], expected[2], 1e-13)


def test_two_states_come_out_to_rounding(backend):
    answer = Chain([[0, 3], [5, 0]]).transient(2.0, backend=backend)
    assert_digits(answer, [0.62500004220069051972, 0.37499995779930948028], 2e-15)


@pytest.mark.parametrize("times", [[0.02], [0, 1e-3, 0.5, 3], np.linspace(0, 0.5, 41), [1e-2, 40, 1e9]])
def test_the_far_tail_of_a_binomial_is_right(backend, times):
    assert_digits(machines(100, 0.01, 2).transient(times, backend=backend), machines_down(100, 0.01, 2, times))


@pytest.mark.parametrize("time", [30.0, 600.0])
def test_a_tiny_chance_of_survival_is_right(backend, time):
    births = Chain(sparse.diags_array(np.ones(2000), offsets=1))
    assert_digits(births.transient(time, backend=backend)[:-1], stats.poisson.pmf(np.arange(2000), time))
    assert_digits(births.occupancy(time, backend=backend)[:-1], stats.poisson.sf(np.arange(2000), time))
    assert_digits(within(births, 2000, time, backend=backend), stats.poisson.sf(np.arange(1999, -2, -1), time))


def test_squaring_keeps_a_tiny_chance_of_survival(backend):
    chain = Chain([[0, 1, 0], [0, 0, 1e9], [0, 0, 0]])
    assert_digits(chain.transient(600, backend=backend)[0], math.exp(-600))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("time", [0.01, 1e7])
def test_the_time_unit_makes_no_difference(backend, scale, time):
    rates = random_rates(3, 9, 2)
    plain, scaled = Chain(rates), Chain(rates * scale)
    assert_digits(scaled.transient(time / scale, backend=backend), plain.transient(time))
    assert_digits(scaled.occupancy(time / scale, backend=backend) * scale, plain.occupancy(time))
    assert_digits(within(scaled, 8, time / scale, backend=backend), within(plain, 8, time))


def test_times_keep_their_order_and_shape(backend):
    times = np.array([[3, 0], [1, 3]], dtype=np.float32).T
    chain = machines(4, 1, 2)
    assert_digits(chain.transient(times, backend=backend), machines_down(4, 1, 2, times))
    assert chain.transient(1, backend=backend).shape == (5,)
    assert chain.occupancy([], backend=backend).shape == (0, 5)


@pytest.mark.parametrize("time", [0, 1e-250, 5, 1e300])
def test_a_chain_that_never_moves_stays(backend, time):
    chain = Chain(np.zeros((2, 2)))
    assert chain.transient(time, 1, backend=backend).tolist() == [0, 1]
    assert_digits(chain.occupancy(time, 1, backend=backend), [0, time], 1e-15)
    assert within(chain, 1, time, backend=backend).tolist() == [0, 1]


def test_rate_times_time_may_overflow(backend):
    assert_digits(Chain([[0, 1e200], [3e200, 0]]).transient(1e200, backend=backend), [0.75, 0.25])


@pytest.mark.parametrize("times", [-1, [1, math.nan], [math.nan, 1, 2], math.inf, [2, -1, 3]])
def test_a_bad_time_is_named(times):
    with pytest.raises(ValueError, match="times must be finite and not negative"):
        machines(2, 1, 1).transient(times)


def test_a_time_must_be_a_number():
    with pytest.raises(TypeError, match="times must be a number"):
        machines(2, 1, 1).transient("soon")


def test_too_many_times_meet_the_memory_limit(limits):
    limits.memory = 1e6
    with pytest.raises(ValueError, match="limit on memory"):
        machines(1000, 1, 1).transient(np.arange(1000))


def test_states_that_do_not_matter_are_left_out_of_a_stiff_problem(backend):
    stiff = np.array([[0, 1e-6, 0], [1e6, 0, 1e-3], [0, 0, 0]])
    chain = Chain(sparse.block_diag([Chain(stiff).generator, machines(20_000, 1, 1).generator]))
    assert_digits(chain.transient(1e9, backend=backend)[:4], [*Chain(stiff).transient(1e9), 0])
    assert_digits(within(chain, 2, 1e9, backend=backend)[:4], [*within(Chain(stiff), 2, 1e9), 0])


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_grid_is_right_in_its_own_order_and_in_any_other(shuffled, compiled):
    """Only its own order lets the kernel load whole vectors. The machines in the slow group are never repaired."""
    slow = sparse.diags_array([0.02 * np.arange(12.0, 0, -1)], offsets=[1], shape=(13, 13))
    grid = sparse.kronsum(machines(36, 0.3, 1).generator, slow, format="csr")
    grid.setdiag(0)
    order = np.random.default_rng(1).permutation(13 * 37) if shuffled else np.arange(13 * 37)
    chain, times, start = Chain(grid[order][:, order]), np.array([0.01, 3]), int(np.argsort(order)[2 * 37])
    slow_down = stats.binom.pmf(np.arange(13) - 2, 10, -np.expm1(-0.02 * times[:, None]))  # Two are down at the start.
    expected = (slow_down[:, :, None] * machines_down(36, 0.3, 1, times)[:, None]).reshape(2, -1)
    assert_digits(chain.transient(times, start, backend=compiled), expected[:, order])
    assert_digits(within(chain, order >= 12 * 37, times, backend=compiled)[:, start], slow_down[:, 12])
    assert_digits(chain.occupancy(times, start, backend=compiled), chain.occupancy(times, start, backend="python"))


@needs_kernels
@pytest.mark.parametrize("times", [[20.0], np.linspace(0, 20, 9)])
def test_uniformisation_is_right_on_a_wide_chain(times):
    failures, repairs = np.linspace(0.01, 0.1, 14), np.linspace(1, 2, 14)
    chain = workshop(failures, repairs)
    assert_digits(chain.transient(times, backend="compiled")[-1], workshop_distribution(failures, repairs, 20))


@needs_kernels
def test_threads_change_no_bit_of_squaring():
    chain, times = machines(300, 1e-3, 1e3), [1e2, 3e3, 1e4]
    serial = chain.occupancy(times, backend="compiled", workers=1)
    assert_digits(chain.transient(times, backend="compiled", workers=3), machines_down(300, 1e-3, 1e3, times))
    assert np.array_equal(chain.occupancy(times, backend="compiled", workers=3), serial)


@needs_kernels
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 30), st.lists(st.floats(-10, 10), min_size=1, max_size=4))
def test_kernels_and_fallback_agree_on_random_chains(seed, size, exponents):
    chain, times = Chain(random_rates(seed, size, 8)), 10 ** np.array(exponents)
    for question, total in ((chain.transient, np.ones_like(times)), (chain.occupancy, times)):
        answer = question(times, backend="compiled")
        assert answer.min() >= 0
        assert_digits(answer.sum(axis=1), total, 1e-13)
        assert_digits(answer, question(times, backend="python"))
        assert_digits(answer[0], question(times[0], backend="compiled"))
    assert_digits(within(chain, 0, times, 1, "compiled"), within(chain, 0, times, 1, "python"))


@needs_kernels
@pytest.mark.parametrize("name", ["cluster16", "tandem31", "kanban2", "fms3", "embedded2"])
def test_published_chains_give_their_known_answers(name):
    """The large chains are checked in bench/bench_time.py."""
    properties = json.loads(shared("chains/index.json").read_text())["chains"][name]["properties"]
    with np.load(shared(f"chains/{name}.npz")) as file:
        size, start = len(file["indptr"]) - 1, file["initial"].item()
        chain = Chain(sparse.csr_array((file["data"], file["indices"], file["indptr"]), shape=(size, size)))
        for case in (case for case in properties if "t" in case):
            if case["kind"] == "instant":
                answer = chain.transient(case["t"], start, backend="compiled") @ file[case["vector"]]
            else:
                answer = within(chain, file[case["target"]], case["t"], backend="compiled")[start]
            assert_digits(answer, case["value"])


@needs_kernels
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there are no timers")
@pytest.mark.parametrize(("route", "workers"), [("uniformisation", []), ("squaring", [1]), ("squaring", [2])])
def test_ctrl_c_stops_a_long_kernel(route, workers):
    chain = workshop(np.ones(14), np.ones(14)) if route == "uniformisation" else machines(1500, 1, 1)
    start, times = 1.0 * (np.arange(len(chain)) == 0), np.array([1e9 if route == "uniformisation" else 1e300])
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            kernel(route, "compiled").forward(chain._rates, start, times, False, *workers)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
