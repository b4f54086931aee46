from fractions import Fraction

import numpy as np
import pytest
from chain_families import (
    birth_death,
    exact_generator,
    exact_stationary,
    from_moves,
    linked,
    load_sharing,
    queues,
    random_rates,
)
from hypothesis import given, settings
from scipy import sparse
from support import assert_digits, needs_kernels

from ctmc import Chain


def exact_slope(rates, reward, change):
    """A difference quotient in fractions, with a step far below rounding."""
    step, generator = Fraction(1, 10**150), exact_generator(rates)
    moved = exact_stationary(generator + step * exact_generator(change))
    return float((moved - exact_stationary(generator)) @ np.array(reward, dtype=object) / step)


@settings(max_examples=settings().max_examples // 5)
@given(rates=random_rates(6))
def test_random_chains_match_exact_fractions(rates, either):
    change, reward = np.triu(rates), list(range(len(rates)))
    slope = Chain(rates).sensitivity(reward, change, backend=either)
    assert slope == pytest.approx(exact_slope(rates, reward, change), rel=1e-9, abs=1e-15)


def test_an_availability_that_rounds_to_one_has_the_right_slope(either):
    rates = birth_death([1e-6] * 4, 1)[0].toarray()
    change, up = np.eye(5, k=1), [1, 1, 1, 1, 0]
    assert_digits(Chain(rates).sensitivity(up, change, backend=either), exact_slope(rates, up, change))


@pytest.mark.parametrize("link", [1e-6, 1e-12, 1e-20, 1e-60])
def test_a_rate_beyond_a_weak_link_has_the_right_slope(link, either):
    rates = linked(birth_death([0.3, 0.7], 1.1), link)[0].toarray()
    change, reward = from_moves([(4, 5, 1), (1, 2, 2), (0, 3, link)]).toarray(), [0, 1, 2, 5, 7, 4]
    assert_digits(Chain(rates).sensitivity(reward, change, backend=either), exact_slope(rates, reward, change))


@pytest.mark.parametrize("speed", [1e6, 1e12, 1e20])
def test_a_move_in_a_fast_cycle_has_the_right_slope(speed, either):
    slow = [(0, 2, 1), (1, 3, 2), (2, 0, 3), (3, 1, 1)]
    rates = from_moves([*slow, (0, 1, speed), (1, 0, 2 * speed), (2, 3, 3 * speed), (3, 2, speed)]).toarray()
    change, reward = from_moves([(0, 1, 1), (2, 3, 3)]).toarray(), [0, 1, 7, 2]
    assert_digits(Chain(rates).sensitivity(reward, change, backend=either), exact_slope(rates, reward, change))


def test_a_rate_that_does_not_matter_has_no_slope(either):
    chain, change = Chain(queues(2, 4)[0]), np.kron(np.eye(5), np.eye(5, k=1))
    assert abs(chain.sensitivity(np.repeat(range(5), 5), change, backend=either)) < 1e-14


def test_a_new_move_into_a_transient_state_counts():
    rates, change = from_moves([(0, 1, 1), (1, 0, 2), (2, 0, 4)]).toarray(), np.eye(3, k=1) * [0, 0, 1]
    assert_digits(Chain(rates).sensitivity([0, 1, 9], change), exact_slope(rates, [0, 1, 9], change))


def test_a_wide_chain_has_the_slope_of_the_one_queue_that_changes(either, limits):
    limits.memory = 2e6
    change, jobs = np.eye(5, k=1), list(range(5))
    slope = Chain(queues(5, 4)[0]).sensitivity(
        np.repeat(jobs, 625), sparse.kron(change, sparse.eye_array(625)), backend=either
    )
    assert_digits(slope, exact_slope(queues(1, 4)[0].toarray(), jobs, change), 1e-9)


def test_several_derivatives_come_back_by_name():
    chain = Chain([[0, 1], [3, 0]], labels={"up": 0})
    changes = {"failure": [[-1, 1], [0, 0]], "delay": sparse.dok_array(np.array([[0, 0], [-9, 9]]))}
    assert chain.sensitivity("up", changes) == pytest.approx({"failure": -3 / 16, "delay": -9 / 16})
    assert chain.sensitivity("up", changes["delay"]) == pytest.approx(-9 / 16)
    assert chain.sensitivity("up", chain.generator) == pytest.approx(0, abs=1e-15)
    assert chain.sensitivity([2, 2], changes["failure"]) == 0


def test_bad_arguments_are_named():
    chain = Chain([[0, 1], [3, 0]])
    with pytest.raises(ValueError, match=r"generator_derivative has the shape \(3, 3\)"):
        chain.sensitivity([1, 0], np.zeros((3, 3)))
    with pytest.raises(ValueError, match=r"generator_derivative\['rate'\] sums to .*transposed"):
        chain.sensitivity([1, 0], {"rate": [[-1, 0], [1, 0]]})
    with pytest.raises(ValueError, match="2 closed classes"):
        Chain(np.zeros((2, 2))).sensitivity([1, 0], [[0, 1], [0, 0]])


@needs_kernels
def test_the_slope_of_a_rare_event_keeps_its_digits_on_a_wide_chain():
    rates, exact, down = load_sharing()
    slope = Chain(rates).sensitivity(down == 14, sparse.triu(rates))  # All the failure rates grow by one factor.
    assert_digits(slope, exact[-1] * (14 - exact @ down), 1e-6)


@pytest.mark.parametrize("link", [1e-16, 1e-40])
def test_a_row_of_wide_wells_has_the_slope_of_the_weak_links_between_them(link):
    links, well = birth_death([link] * 4, 2 * link)[0], birth_death([0.9] * 11, 1)[0]
    rates, last = sparse.kronsum(sparse.kronsum(well, well), links), [0, 0, 0, 0, 1]
    slope = Chain(rates).sensitivity(np.repeat(last, 144), sparse.kron(sparse.triu(links), sparse.eye_array(144)))
    assert_digits(slope, exact_slope(links.toarray(), last, np.triu(links.toarray())), 1e-9)
