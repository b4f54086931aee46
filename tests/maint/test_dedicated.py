import math

import mpmath
import numpy as np
import pytest
from support import REFERENCE, assert_digits, assert_measures

import maint

SMALL = maint.DedicatedFleet(**REFERENCE["DedicatedFleet"][0]["parameters"])


def closed_network(population, mean_service, visits, servers):
    """The first station is the shop, and None stands for a server for everyone."""
    servers = [count or population for count in servers]
    return maint.DedicatedFleet(
        units=population,
        crews=servers[0],
        repair_rate=sum(visits[1:]) / (visits[0] * mean_service[0]),
        demand=servers[1:],
        failure_rate=1 / np.array(mean_service[1:]),
        routing=visits[1:],
    )


def mpmath_marginals(fleet):
    """[station, n] with the shop last, and ln Q, by plain convolution."""
    units = fleet.units
    total = mpmath.fsum(fleet.routing.tolist())
    loads = [fleet.repair_rate * (p / total) / mu for p, mu in zip(fleet.routing.tolist(), fleet.failure_rate.tolist())]  # noqa: B905
    weights = []
    for servers, load in zip([*fleet.demand.tolist(), fleet.crews], [*loads, 1], strict=True):
        steps = [mpmath.mpf(load) / min(n, servers) for n in range(1, units + 1)]
        weights.append(np.cumprod([mpmath.mpf(1), *steps]))
    joint = []
    for station, own in enumerate(weights):
        first, *others = weights[:station] + weights[station + 1 :]
        for other in others:
            first = np.convolve(first, other)[: units + 1]
        joint.append(own * first[::-1] / (own @ first[::-1]))
    return np.array(joint, dtype=float), float(-mpmath.log(joint[-1][-1]))


@pytest.mark.parametrize("case", REFERENCE["DedicatedFleet"])
def test_reference_cases(case, backend):
    assert_measures(maint.DedicatedFleet(**case["parameters"]).solve(backend), case["measures"])


@pytest.mark.parametrize("case", REFERENCE["DedicatedFleet"])
def test_reference_cases_in_a_batch(case, compiled):
    solution = maint.DedicatedFleet(**case["parameters"]).replace(repair_rate=np.ones(7)).solve(compiled)
    assert_measures(solution, {name: [value] * 7 for name, value in case["measures"].items()})


@pytest.mark.parametrize(
    ("network", "throughput", "mean_number"),
    [
        pytest.param(
            (3, [1.25, 1.6666666666666667, 2.5], [1, 0.667, 0.2], [2, 3, 1]),
            [0.62992746199615784399, 0.18888379670049710464],
            [1.2898102903997203481, 1.04987910332692974, 0.6603106062733499119],
            id="Bolch et al., example 8.1",
        ),
        pytest.param(
            (6, [0.02, 0.2, 0.4, 0.6], [1, 0.4, 0.2, 0.1], [1, 1, 1, 1]),
            [3.967934534861742698, 1.983967267430871349, 0.9919836337154356745],
            [0.24361525889194027196, 2.2610377914410558032, 2.2610377914410558032, 1.2343091582259481215],
            id="Bolch et al., example 8.3",
        ),
        pytest.param(
            (100, [8, 0.5, 10], [1, 1, 1], [8, 1, None]), [1, 1], [89, 1, 10], id="breaks mean value analysis"
        ),
    ],
)
def test_closed_networks_from_textbooks(network, throughput, mean_number, backend):
    solution = closed_network(*network).solve(backend)
    assert_digits(solution.channel_throughput, throughput)
    assert_digits([solution.broken, *solution.serviceable], mean_number)


def test_normalizer_of_the_network_that_breaks_mean_value_analysis(backend):
    all_in_shop = 100 * math.log(8) - math.lgamma(9) - 92 * math.log(8)
    solution = closed_network(100, [8, 0.5, 10], [1, 1, 1], [8, 1, None]).solve(backend)
    assert_digits(solution.log_normalizer + all_in_shop, 16.724076611253382507)


@pytest.mark.parametrize(
    ("crews", "broken", "waiting"),
    [
        (1, 2.6743277920339172152, 1.7440589088474841013),
        (2, 1.6609088493223491895, 0.32527238905128886527),
        (5, 1.4285714285714285714, 0),
    ],
)
def test_rossettis_five_machines(crews, broken, waiting, backend):
    fleet = maint.DedicatedFleet(units=5, crews=crews, repair_rate=0.25, demand=5, failure_rate=0.1)
    assert_measures(fleet.solve(backend), {"broken": broken, "awaiting_repair": waiting})


def test_a_fleet_whose_weights_overflow(backend):
    solution = maint.DedicatedFleet(units=510, crews=3, repair_rate=1, demand=500, failure_rate=0.1).solve(backend)
    assert_digits(solution.broken, 480)
    assert_digits([solution.probability([0]), math.exp(-solution.log_normalizer)], 9.3576229688401926652e-14)


@pytest.mark.parametrize("fleet", [SMALL, SMALL.replace(units=4, crews=9, demand=[6, 1, 4], routing=None)])
def test_the_product_form_solves_the_chain(fleet, backend):
    solution, chain = fleet.solve(backend), fleet.chain(backend=backend)
    long_run, states = chain.stationary(backend=backend).probabilities, np.asarray(chain.states)
    assert len(states) == math.comb(fleet.units + 3, 3)
    assert_digits([solution.probability(state) for state in chain.states], long_run)
    assert_digits(solution.marginals, [np.bincount(held, long_run) for held in states.T])
    broken = fleet.units - states.sum(axis=1)
    standby = long_run @ np.maximum(states - fleet.demand, 0)
    received = long_run @ np.minimum(states, fleet.demand) * fleet.failure_rate
    expected = {
        "unserved": long_run @ np.maximum(fleet.demand - states, 0),
        "idle_crews": long_run @ np.maximum(fleet.crews - broken, 0),
        "in_repair_for": received / fleet.repair_rate,
        "channel_throughput": received,
        "standby_time": standby / received,
        "serviceable_time": long_run @ states / received,
        "log_normalizer": -math.log(long_run[0]),
    }
    assert_measures(solution, expected)


@pytest.mark.parametrize("failure_rate", [[1e-8, 2e-8], [1e8, 3e8], [1e-4, 1e4]])
def test_150_units_at_extreme_rates_agree_with_mpmath(failure_rate, backend):
    fleet = SMALL.replace(units=150, demand=[4, 9], failure_rate=failure_rate, routing=[1, 2])
    with mpmath.workdps(40):
        exact, log_normalizer = mpmath_marginals(fleet)
    n, solution = np.arange(151), fleet.solve(backend)
    assert_digits(solution.marginals, exact[:-1])
    expected = {
        "unserved": (exact[:-1] * np.maximum(fleet.demand[:, None] - n, 0)).sum(axis=1),
        "standby": (exact[:-1] * np.maximum(n - fleet.demand[:, None], 0)).sum(axis=1),
        "awaiting_repair": exact[-1] @ np.maximum(n - 3, 0),
        "idle_crews": exact[-1] @ np.maximum(3 - n, 0),
        "log_normalizer": log_normalizer,
    }
    assert_measures(solution, expected)


@pytest.mark.parametrize("crews", [100, 380, 3000])
def test_10000_units_with_200_channels_conserve_their_units(crews, compiled):
    random = np.random.default_rng(0)
    demand, failure_rate = random.integers(1, 17, 200), random.uniform(0.1, 0.4, 200)
    fleet = maint.DedicatedFleet(units=10_000, crews=crews, repair_rate=1, demand=demand, failure_rate=failure_rate)
    solution = fleet.solve(compiled)
    assert_digits(solution.serviceable.sum() + solution.broken, 10_000)
    assert_digits(solution.operating + solution.unserved, demand)
    assert_digits(solution.in_repair + solution.idle_crews, crews)


def test_identical_single_servers_share_units_like_bosons(compiled):
    fleet = maint.DedicatedFleet(units=10_000, crews=1, repair_rate=200, demand=[1] * 200, failure_rate=1)
    log_states = math.lgamma(10_201) - math.lgamma(10_001) - math.lgamma(201)
    assert_measures(fleet.solve(compiled), {"unserved": 200 / 10_200, "log_normalizer": log_states})


@pytest.mark.parametrize("routing", [None, [0.3, 0.3, 0.4]])
@pytest.mark.parametrize("failure_rate", [[0, 0.3, 0.2], [0, 0, 0.2], [0, 0, 0]])
def test_a_failure_rate_of_zero_is_the_limit_of_small_ones(failure_rate, routing, backend):
    fleet = SMALL.replace(failure_rate=failure_rate, routing=routing)
    nearby = fleet.replace(failure_rate=np.maximum(failure_rate, 1e-14)).solve(backend).to_dict()
    for name, value in fleet.solve(backend).to_dict().items():
        endless = np.isinf(value)
        assert np.where(endless, np.array(nearby[name]) > 30, np.isclose(value, nearby[name], 0, 1e-9)).all(), name


def test_a_channel_that_gets_no_units_has_no_standby_time(backend):
    assert SMALL.replace(routing=[1, 0, 1]).solve(backend).standby_time[1] == 0


def test_the_default_routing_follows_the_failure_rates():
    fleet = SMALL.replace(routing=None).replace(failure_rate=[3, 2, 1])
    assert_digits(fleet.shares, [0.3, 0.4, 0.3])
    assert_measures(fleet.solve(), fleet.replace(routing=[30, 40, 30]).solve().to_dict())


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("units", [1, 22, 95, 130])
def test_cases_side_by_side_keep_their_own_zeros_and_extremes(units, routed, compiled):
    """The sizes lie on both sides of where the weights begin to be scaled."""
    random = np.random.default_rng(units)
    some = np.c_[np.ones(24), random.random((24, 2)) < 0.7]
    batch = maint.DedicatedFleet(
        units=units,
        crews=random.choice([1, 3, 9, math.inf if units < 50 else 2], 24),
        repair_rate=10 ** random.uniform(-4, 4, 24),
        demand=[1, 2, 5],
        failure_rate=10 ** random.uniform(-4, 4, (24, 3)) * some,
        routing=random.permuted(some, axis=1) if routed else None,
    )
    solution = batch.solve(compiled)
    for name, expected in batch.solve("python").to_dict().items():
        np.testing.assert_allclose(getattr(solution, name), expected, rtol=1e-10, atol=1e-250, err_msg=name)


def test_a_mixed_batch_equals_its_single_calls(compiled):
    random = np.random.default_rng(2)
    batch = maint.DedicatedFleet(
        units=random.choice([1, 5, 12], 200),
        crews=random.integers(1, 15, 200),
        repair_rate=10 ** random.uniform(-3, 3, 200),
        demand=random.choice([1, 7], (200, 2)),
        failure_rate=10 ** random.uniform(-3, 3, (200, 2)),
        routing=[1, 2],
    )
    solution = batch.solve(compiled)
    singles = [batch._case((case,)).solve(compiled) for case in range(200)]
    assert_measures(solution, {name: [getattr(one, name) for one in singles] for name in solution.to_dict()}, 1e-12)
    assert_digits(solution.probability([2, 1]), [one.probability([2, 1]) for one in singles])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"routing": [0, 0, 0]}, "routing is all zeros"),
        ({"routing": [[1, 1, 1], [0, 0, 0]]}, r"routing\[1\] is all zeros"),
        ({"demand": [1, 2]}, "demand has 2, failure_rate has 3"),
        ({"demand": []}, "demand is empty"),
        ({"demand": [1, 2.5, 3]}, r"demand\[1\] must be a whole number"),
    ],
)
def test_bad_channels_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        SMALL.replace(**changes)
