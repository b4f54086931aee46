import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import assert_digits, needs_kernels

from ctmc import Chain, ConvergenceError, _transient
from ctmc._settling import Attempt

BACKENDS = ["python", pytest.param("compiled", marks=needs_kernels)]
# Three working states that mix quickly, and two ways to fail.
REPAIRABLE = np.array([[0, 1, 0, 1e-13, 0], [2, 0, 1, 0, 0], [0, 3, 0, 2e-12, 1e-12], [0] * 5, [0] * 5])


def attempt(chain, times, backend="compiled"):
    rate = -chain.generator.diagonal().min()
    return Attempt(chain._rates, np.array(times, dtype=float), 256 / rate, 4096 / rate, backend)


def mask(chain, *states):
    return np.isin(np.arange(len(chain)), states)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_settling_agrees_with_squaring_from_the_start_to_long_after_failure(backend, scale):
    plain, chain, times = Chain(REPAIRABLE), Chain(REPAIRABLE * scale), np.array([0, 1, 1e3, 1e9, 3e12, 1e14, 1e30])
    settling, start = attempt(chain, times / scale, backend), 1.0 * mask(chain, 0)
    assert_digits(settling.forward(start, False), plain.transient(times), 1e-11)
    assert_digits(settling.forward(start, True) * scale, plain.occupancy(times), 1e-11)
    assert_digits(settling.backward(mask(chain, 3), mask(chain, 3, 4)), plain.hitting_probability(3, times), 1e-11)


@needs_kernels
def test_a_drift_that_is_too_slow_to_show_is_not_taken_for_rest():
    chain = Chain([[0, 1, 0, 0], [1, 0, 1e-20, 0], [0, 0, 0, 1], [3e-20, 0, 1, 0]])
    start = np.full(4, 0.25)
    assert attempt(chain, [1e21]).forward(start, False) is None
    assert_digits(attempt(chain, [1e6]).forward(start, False), chain.transient([1e6], start))


@needs_kernels
@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(3, 9), st.floats(4, 25))
def test_an_answer_by_settling_is_right_whenever_there_is_one(seed, size, exponent):
    random = np.random.default_rng(seed)
    rates = random.choice([0, 1, 1e-9, 1e-20], (size, size), p=[0.5, 0.3, 0.1, 0.1]) * random.uniform(
        1, 2, (size, size)
    )
    rates[: seed % 3], rates[2, 0] = 0, rates[2, 0] + 1e-12
    np.fill_diagonal(rates, 0)
    chain, times, start = Chain(rates), [10**exponent], random.dirichlet(np.ones(size))
    times = np.array(times) / rates.sum(axis=1).max()
    settling = attempt(chain, times)
    for answer, expected in [
        (settling.forward(start, False), chain.transient(times, start)),
        (settling.forward(start, True), chain.occupancy(times, start)),
        (settling.backward(mask(chain, 0), mask(chain, 0, 1)), chain.hitting_probability(0, times, 1)),
    ]:
        if answer is not None:
            assert_digits(answer, expected, 1e-9)


def with_bystanders(rates, count):
    """The chain beside so many independent switches. Its own state is the last index of [switches, state]."""
    rates = sparse.csr_array(rates)
    for _ in range(count):
        rates = sparse.kronsum(rates, np.array([[0, 1], [3, 0]]), format="csr")
    return Chain(rates)


@needs_kernels
def test_a_chain_too_large_to_square_is_followed_over_1e15_ticks(limits):
    limits.memory = 1e8
    small, large = Chain(REPAIRABLE), with_bystanders(REPAIRABLE, 10)
    failed = np.arange(len(large)) % 5 == 3
    answer = large.hitting_probability(failed, [1e12, 1e14], backend="compiled")
    assert_digits(answer, np.tile(small.hitting_probability(3, [1e12, 1e14]), 2**10))
    working = REPAIRABLE[:3, :3]
    answer = with_bystanders(working, 9).transient(1e14, backend="compiled")
    assert_digits(answer[:3], np.array([6, 3, 1]) / 10 * 0.75**9)


@needs_kernels
def test_a_question_that_no_route_can_answer_is_an_error(limits, monkeypatch):
    limits.memory = 1e7
    monkeypatch.setattr(_transient, "_LONGEST_TRIAL", 0.05)
    with pytest.raises(ConvergenceError, match="would take days"):
        with_bystanders(np.array([[0, 1e-13], [1e-13, 0]]), 9).transient(1e14, backend="compiled")
