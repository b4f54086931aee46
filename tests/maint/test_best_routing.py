import itertools

import numpy as np
import pytest
from support import assert_digits, needs_kernels

import maint

FLEET = maint.DedicatedFleet(
    units=8, crews=3, repair_rate=1, demand=[1, 2, 3], failure_rate=[0.5, 0.3, 0.2], routing=[0.3, 0.3, 0.4]
)


def simplex(channels, parts):
    """Every routing whose shares are multiples of 1 / parts."""
    bars = np.array(list(itertools.combinations(range(parts + channels - 1), channels - 1)))
    return (np.diff(bars, prepend=-1, append=parts + channels - 1) - 1) / parts


def random_fleet(random, channels, decades):
    demand = random.integers(1, random.choice([3, 12]), channels)
    units = random.integers(1, 2 * demand.sum() + 3)
    rates = 10 ** random.uniform(-decades, decades, channels + 1)
    fleet = FLEET.replace(
        units=units,
        crews=random.integers(1, units + 1),
        repair_rate=rates[0],
        demand=demand,
        failure_rate=rates[1:],
        routing=None,
    )
    return fleet, 10 ** random.uniform(-decades, decades, channels)


def test_the_reference_fleet_gains_two_points_of_availability(backend):
    best = FLEET.best_routing(backend=backend)
    assert (round(FLEET.solve().availability, 6), round(best.solve().availability, 6)) == (0.718856, 0.741430)
    assert best.routing.round(6).tolist() == [0.206795, 0.363076, 0.430129]
    assert best == FLEET.replace(routing=best.routing)


@needs_kernels
@pytest.mark.parametrize(("channels", "parts", "decades"), [(2, 2000, 1), (3, 90, 1), (4, 28, 1), (3, 90, 6)])
def test_no_routing_of_a_dense_search_is_better(channels, parts, decades):
    random, grid = np.random.default_rng(channels), simplex(channels, parts)
    for _ in range(25):
        fleet, prices = random_fleet(random, channels, decades)
        best, rivals = fleet.best_routing(prices).solve(), fleet.replace(routing=grid).solve(workers=1)
        assert best.priced(unserved=prices) <= rivals.priced(unserved=prices).min() * (1 + 1e-11)
        assert best.priced(operating=prices) >= rivals.priced(operating=prices).max() * (1 - 1e-11)


@needs_kernels
@pytest.mark.parametrize("seed", range(4))
def test_with_twenty_channels_no_shift_of_shares_helps(seed):
    fleet, prices = random_fleet(np.random.default_rng(seed), 20, 1)
    best = fleet.replace(units=200).best_routing(prices)
    slopes = best.gradient({"unserved": prices})["routing"] / best.solve().priced(unserved=prices)
    assert slopes.min() > -1e-4
    assert np.abs(slopes * best.routing).max() < 1e-5


def test_a_channel_that_wears_units_out_gets_nothing():
    assert FLEET.replace(failure_rate=[50, 0.3, 0.2]).best_routing().routing[0] == 0
    assert FLEET.best_routing([0, 0, 1]).routing.tolist() == [0, 0, 1]


def test_a_tiny_shortfall_is_minimised_too():
    fleet = FLEET.replace(units=60, demand=[2, 2], failure_rate=1e-3, routing=[1, 9])
    assert_digits(fleet.best_routing([1, 1]).routing, [0.5, 0.5], 1e-7)
    fleet = fleet.replace(demand=[30], failure_rate=1, routing=None)
    assert fleet.best_routing().routing.tolist() == [1]


def test_channels_whose_units_never_fail_get_all_or_nothing():
    fleet = FLEET.replace(failure_rate=[0, 0.3, 0.2])
    assert fleet.best_routing().routing[0] == 0
    assert fleet.best_routing([100, 1, 1]).routing.tolist() == [1, 0, 0]
    perfect = FLEET.replace(failure_rate=0)
    rivals = perfect.replace(routing=simplex(3, 30)).solve()
    assert perfect.best_routing().solve().availability >= rivals.availability.max()


def test_a_batch_of_fleets_and_prices_equals_its_single_calls():
    units, prices = [4, 9], np.array([[[1, 1, 1]], [[5, 1, 2]]])
    best = FLEET.replace(units=units).best_routing(prices)
    assert best.shape == (2, 2)
    for row, column in np.ndindex(2, 2):
        single = FLEET.replace(units=units[column]).best_routing(prices[row, 0])
        assert_digits(best.routing[row, column], single.routing)


@pytest.mark.parametrize(("prices", "message"), [([1, 2], "prices has shape"), ([1, -2, 1], r"prices\[1\] must be")])
def test_bad_prices_are_named(prices, message):
    with pytest.raises(ValueError, match=message):
        FLEET.best_routing(prices)
