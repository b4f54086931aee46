import numpy as np
import pytest
from chain_families import (
    birth_death,
    exact_generator,
    exact_solve,
    from_moves,
    landscape,
    linked,
    product,
    queues,
    random_rates,
    reachable,
    ring,
    shuffled,
    stiff_units,
    two_wells,
    units,
)
from hypothesis import given, settings
from support import assert_digits, needs_kernels

from ctmc import Chain, ConvergenceError, _hitting

FEW = settings(max_examples=settings().max_examples // 4)


def times_to_top(up, down):
    """Along a line, each step up takes one try, plus the way back after each step down."""
    steps = [1 / up[0]]
    for rise, fall in zip(up[1:], down, strict=False):
        steps.append((1 + fall * steps[-1]) / rise)
    return np.append(np.cumsum(steps[::-1])[::-1], 0)


@pytest.mark.parametrize(
    ("rates", "targets", "expected"),
    [
        (birth_death(1e-5 * np.arange(5, 0, -1), 1)[0], [5], 8.3338333558341297593e22),
        (from_moves([(0, 1, 2), (0, 2, 6), (1, 0, 1), (1, 2, 1)]), [2], 2 / 7),
        (birth_death([0.1] * 4, 1)[0], [4], 12340),
        (
            from_moves([(0, 1, 36e-5), (0, 2, 4e-5), (1, 3, 120), (2, 3, 6), (3, 0, 0.25), (3, 4, 2e-4), (4, 3, 0.25)]),
            [2, 4],
            24857.217321428571429,
        ),
    ],
    ids=["stiff", "absorbing row", "Ross", "Heimann, Mittal and Trivedi"],
)
def test_known_mean_times_hold_in_any_order_and_time_unit(rates, targets, expected, backend):
    for seed, scale in enumerate([1, 1e-9, 1e-200, 1e200]):
        mixed, order = shuffled(rates * scale, seed)
        places = np.argsort(order)
        assert_digits(Chain(mixed).hitting_time(places[targets], backend=backend)[places[0]] * scale, expected, 1e-13)


@pytest.mark.parametrize("steps", [10, 60, 145])
def test_mean_times_keep_their_digits_up_to_the_range_of_a_double(steps, backend):
    up, down = [0.01] * steps, [1.0] * steps
    rates, _ = product(birth_death(up, down), queues(1, 5))
    times = Chain(rates).hitting_time(np.arange(6) + 6 * steps, backend=backend)
    assert_digits(times, np.repeat(times_to_top(up, down), 6))


def test_a_mean_beyond_a_double_is_not_passed_off_as_a_miss(either):
    with pytest.raises(OverflowError, match="1e308"):
        Chain(birth_death([0.01] * 200, 1)[0]).hitting_time(200, backend=either)


def test_the_way_out_of_a_well_of_1e_500_is_weighed(backend):
    rates, _ = birth_death([1] * 100 + [1e-5] * 99 + [3e-5], [1e-5] * 100 + [1] * 100)
    assert_digits(Chain(rates).hitting_probability(200, avoid=0, backend=backend)[100], 0.75, 1e-5)


@FEW
@given(rates=random_rates(irreducible=False))
def test_random_chains_match_exact_fractions(rates, either):
    size, chain, generator = len(rates), Chain(rates), exact_generator(rates)
    reward = np.arange(size) % 3

    stopped = rates * (np.arange(size) > 0)[:, None]
    sure = (~reachable(stopped) | reachable(stopped)[:, 0]).all(axis=1)
    expected, inside = np.where(sure, 0, np.inf), sure & (np.arange(size) > 0)
    if inside.any():
        expected[inside] = exact_solve(-generator[inside][:, inside], reward[inside].tolist())
    assert_digits(chain.hitting_time(0, reward, backend=either), expected, 1e-13)

    stopped[1] = 0
    expected, inside = np.eye(size)[0], reachable(stopped)[:, 0] & (np.arange(size) > 0)
    if inside.any():
        expected[inside] = exact_solve(-generator[inside][:, inside], generator[inside, 0])
    assert_digits(chain.hitting_probability(0, avoid=1, backend=either), expected, 1e-13)


def test_wide_chains_keep_ten_digits_without_elimination(either, limits):
    """The first coordinate moves by itself, so the answers are those of a line."""
    limits.memory = 1e6
    up, down, others = [0.3] * 6, [1.0] * 6, 256
    level = np.repeat(np.arange(7), others)
    chain = Chain(product(birth_death(up, down), queues(4, 3))[0])
    times = times_to_top(up, down)[level]
    assert_digits(chain.hitting_time(level == 6, backend=either), times)
    assert_digits(chain.hitting_time(level == 6, np.full(len(level), -2), backend=either), -2 * times)

    steep = Chain(product(birth_death([1e-8] * 6, 1), queues(4, 3))[0])
    ruin = (1e8**level - 1) / (1e8**6 - 1)
    assert_digits(steep.hitting_probability(level == 6, avoid=level == 0, backend=either), ruin)


@pytest.fixture
def without_elimination(monkeypatch):
    """Call this to leave elimination no time."""

    def forbid():
        monkeypatch.setattr(_hitting, "fair_seconds", lambda rates: 0)
        monkeypatch.setattr(_hitting, "_PATIENCE", 0)

    return forbid


@pytest.mark.parametrize("rise", [1e-4, 1e-40])
def test_iteration_weighs_targets_that_are_any_number_of_jumps_away(rise, either, without_elimination):
    without_elimination()
    up, down, level = [rise] * 6, [1.0] * 6, np.repeat(np.arange(7), 64)
    chain = Chain(product(birth_death(up, down), queues(3, 3))[0])
    assert_digits(chain.hitting_time(level == 6, backend=either), times_to_top(up, down)[level])
    ruin = (rise ** (6.0 - level) - rise**6) / (1 - rise**6)
    assert_digits(chain.hitting_probability(level == 6, avoid=level == 0, backend=either), ruin)


@needs_kernels
@pytest.mark.parametrize(
    "rates",
    [
        stiff_units(11, 2)[0],
        linked(queues(3, 8), 1e-25)[0],
        product(two_wells(1e25, 4), two_wells(1e12, 6), queues(1, 9))[0],
        product(*(ring(6, 1e-3**k) for k in range(4)))[0],
        landscape(1500, 12, 0)[0],
    ],
    ids=["stiff", "weak link", "wells", "rings", "landscape"],
)
def test_iteration_agrees_with_elimination_from_every_state(rates, without_elimination):
    chain, last = Chain(rates), rates.shape[0] - 1

    def answers():
        rewarded = chain.hitting_time(last, np.arange(last + 1) % 100 == 7)
        return [chain.hitting_time(last), rewarded, chain.hitting_probability(last, avoid=[0, last // 2 - 1])]

    eliminated = answers()
    without_elimination()
    assert_digits(answers(), eliminated)


@needs_kernels
def test_wide_stiff_and_highly_reliable_systems_get_their_mean_times():
    rates, _, down = stiff_units(16, 16)
    assert_digits(Chain(rates).hitting_time(down >= 9)[0], 2920377.726726)
    rates, _, down = units(np.full(17, 1e-3), np.ones(17), 2)
    lumped = times_to_top(1e-3 * np.arange(17, 8, -1), np.minimum(np.arange(1, 10), 2))
    assert_digits(Chain(rates).hitting_time(down >= 9), lumped[np.minimum(down, 9)])


def test_what_neither_route_can_reach_is_an_error(compiled, limits):
    limits.memory = 5e5
    chain = Chain(product(birth_death([1e-4] * 6, 1), queues(4, 3))[0])
    with pytest.raises(ConvergenceError, match=r"ctmc\.limits\.memory"):
        chain.hitting_time(range(6 * 256, 7 * 256), backend=compiled)


def test_targets_come_as_indices_masks_or_labels():
    chain = Chain(birth_death([1, 1, 1], 1)[0], labels={"ends": [0, 3]}, rewards={"cost": [0, 3, -3, 0]})
    for targets in ([0, 3], (0, -1), {0, 3}, iter([3, 0, 3]), range(0, 4, 3), [True, False, False, True], "ends"):
        assert_digits(chain.hitting_time(targets), [0, 1, 1, 0])
    assert_digits(chain.hitting_time("ends", "cost"), [0, 1, -1, 0])
    assert_digits(chain.hitting_probability(3, avoid="ends"), [0, 1 / 3, 2 / 3, 1])
    assert_digits(chain.hitting_probability(3, [1e-9, 1e3], avoid=0)[:, 2], [1e-9, 2 / 3], 1e-8)
    assert chain.hitting_probability(3, within=np.inf).tolist() == [1, 1, 1, 1]
    assert chain.hitting_probability([]).tolist() == [0, 0, 0, 0]
    assert chain.hitting_time([]).tolist() == [np.inf] * 4
    assert chain.hitting_time(range(4)).tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((2,), ValueError, "targets names state 2"),
        (([True],), ValueError, "mask of shape"),
        ((0.0,), TypeError, "by index"),
        ((None,), TypeError, "by index"),
        (("down",), ValueError, "no label 'down'"),
        ((0, [1, np.inf]), ValueError, r"reward\[1\]"),
        ((0, [1, 2, 3]), ValueError, "reward .*2 states"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        Chain([[0, 1], [1, 0]]).hitting_time(*arguments)
