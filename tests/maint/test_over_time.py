import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import assert_digits, assert_measures

import maint

FLEET = maint.OnDemandFleet(
    units=4, regions=3, crews=2, failure_rate=0.7, repair_rate=1.1, order_rate=0.9, order_end_rate=1.3
)
DEDICATED = maint.DedicatedFleet(
    units=6, crews=2, repair_rate=1.5, demand=[1, 3], failure_rate=[0.5, 0.3], routing=[2, 3]
)
NETWORK = maint.SparesNetwork(
    spares=2,
    total_failure_rate=0.5,
    replacement_crews=2,
    replacement_rate=1.2,
    repair_crews=2,
    repair_rate=1,
    spare_failure_rate=0.2,
)
FINITE = NETWORK.replace(active_units=4)
MODELS = [FLEET, DEDICATED, NETWORK, FINITE, NETWORK.replace(replacement_rate=math.inf)]
MACHINES = NETWORK.replace(
    spares=3, active_units=10, total_failure_rate=0.1, replacement_rate=math.inf, repair_crews=1, spare_failure_rate=0
)
both_backends = pytest.mark.parametrize("backend", ["python", None])


def by_expm(chain, start, times):
    return np.array([expm(chain.generator.toarray() * time)[list(chain.states).index(start)] for time in times])


def exact_hitting_time(chain, start, short):
    states = list(chain.states)
    kept = [index for index, state in enumerate(states) if not short(*state)]
    with mpmath.workdps(60):
        rates = mpmath.matrix(chain.generator.toarray().tolist())
        for index in kept:
            rates[index, index] = 0
            rates[index, index] = -mpmath.fsum(rates[index, :])
        times = mpmath.lu_solve(mpmath.matrix([[-rates[i, j] for j in kept] for i in kept]), [1] * len(kept))
        return float(times[kept.index(states.index(start))])


@both_backends
@pytest.mark.parametrize("model", MODELS)
def test_late_times_give_the_long_run(model, backend):
    assert_measures(model.transient(400, backend=backend), model.solve().to_dict(), 1e-9)


@both_backends
def test_the_fleet_follows_the_matrix_exponential(backend):
    times = [2, 0.3, 1]
    p = by_expm(FLEET.chain(), (0, 4), times).reshape(3, 4, 5)
    m, n = np.indices((4, 5))
    course = FLEET.transient(times, backend=backend)
    assert_digits(course.times, times)
    assert_digits(course.probabilities, p, 1e-9)
    assert_digits(course.pei3, (p * np.minimum(m, n)).sum(axis=(1, 2)) / (p * m).sum(axis=(1, 2)))
    assert_digits(course.orders, 3 * 0.9 / 2.2 * -np.expm1(-2.2 * np.array(times)))


def test_before_any_order_the_share_served_is_its_limit():
    assert FLEET.transient(0).pei3 == FLEET.transient(0).pei1 == 1
    mixed = FLEET.transient([0, 1e-9], start={(0, 0): 0.25, (0, 2): 0.75})
    assert_measures(mixed, {"pei1": [0.75] * 2, "pei3": [0.75] * 2}, 1e-8)


@both_backends
def test_the_dedicated_fleet_follows_the_matrix_exponential(backend):
    chain = DEDICATED.chain()
    p, held = by_expm(chain, (2, 4), [0.5, 3]), np.asarray(chain.states)
    course = DEDICATED.transient([0.5, 3], backend=backend)
    assert_digits(course.unserved, p @ np.maximum([1, 3] - held, 0))
    assert_digits(course.marginals[:, 1, 2], p @ (held[:, 1] == 2))
    assert_digits(course.probability([1, 3]), p[:, list(chain.states).index((1, 3))])
    assert_digits(course.priced(unserved=[5, 1], crews=2), course.unserved @ [5, 1] + 4)


def test_units_are_dealt_by_demand_but_not_to_a_channel_that_is_shut_out():
    fleet = maint.DedicatedFleet(units=8, crews=1, repair_rate=1, demand=[1, 2, 3], failure_rate=1)
    assert fleet.transient(0).serviceable.tolist() == [1, 3, 4]
    assert fleet.replace(routing=[1, 0, 9]).transient(0).serviceable.tolist() == [2, 0, 6]


@both_backends
def test_the_finite_network_follows_the_matrix_exponential(backend):
    chain = FINITE.chain()
    p, (i, j) = by_expm(chain, (3, 1), [0.4, 2]), np.asarray(chain.states).T
    course = FINITE.transient([0.4, 2], start=(3, 1), backend=backend)
    assert_measures(course, {"availability": 1 - p @ i / 4, "broken": p @ j})
    assert_digits(course.probabilities[:, i, j], p, 1e-9)


@both_backends
def test_with_crews_to_spare_failed_units_are_poisson_and_the_cut_grows_to_hold_them(backend):
    network = NETWORK.replace(
        spares=40, total_failure_rate=30, replacement_rate=math.inf, repair_crews=10**6, repair_rate=0.05
    ).replace(spare_failure_rate=0)
    times = np.array([0.01, 1, 40])
    failed = stats.poisson(600 * -np.expm1(-0.05 * times))
    course = network.transient(times, backend=backend)
    assert_measures(course, {"broken": failed.mean(), "stockout": failed.sf(39)}, 1e-9)
    assert course.stockout[0] < 1e-60
    assert (course.error <= 1e-10).all()


@pytest.mark.parametrize("change", [{}, {"spare_failure_rate": 0}, {"spare_failure_rate": 0, "repair_rate": 3}])
def test_an_overloaded_backlog_grows_at_the_excess_over_capacity(change):
    network = NETWORK.replace(total_failure_rate=5, **change)
    missing = network.transient([45, 46]).missing
    assert missing[1] - missing[0] == pytest.approx(5 - network.capacity, rel=0.03)


def test_the_growing_cut_agrees_with_a_deep_one():
    network = NETWORK.replace(total_failure_rate=3)
    chain = network.chain(depth=120)
    p, (i, j) = chain.transient([1, 12]), np.asarray(chain.states).T
    assert_measures(network.transient([1, 12]), {"missing": p @ i, "broken": p @ j, "all_active": p @ (i == 0)})


@pytest.mark.parametrize("model", [FLEET, NETWORK, FINITE])
def test_a_start_in_the_long_run_stays_there(model):
    solution = model.solve()
    course = model.transient([0, 0.7], start=solution.probabilities)
    assert_measures(course, {name: [value] * 2 for name, value in solution.to_dict().items()}, 1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_all_ways_to_name_a_start_agree(model):
    states = list((model.chain(3) if isinstance(model, maint.SparesNetwork) else model.chain()).states)
    expected = model.transient(0.5, start=states[4]).to_dict()
    for start in (4, list(states[4]), {states[4]: 1}, np.eye(len(states))[4]):
        assert_measures(model.transient(0.5, start=start), expected)


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        (FLEET, (4, 0), r"\(4, 0\), which is not a state"),
        (FLEET, (-1, 0), "not a state"),
        (FLEET, 20, "indices 0 to 19"),
        (FLEET, (1, 2, 3), "a state of 2 whole numbers"),
        (FLEET, {(0, 1): 0.5}, "sum to 1"),
        (FLEET, {}, "empty"),
        (FLEET, np.full((4, 5), np.nan), r"start\[0, 0\] must be a chance"),
        (DEDICATED, (4, 3), "not a state"),
        (NETWORK, (0, 3), "not a state"),
        (NETWORK.replace(spare_failure_rate=0), (0, 3), "not a state"),
        (FINITE, (5, 0), "not a state"),
    ],
)
def test_a_bad_start_is_named(model, start, message):
    for ask in (lambda: model.transient(1, start), lambda: model.time_to_shortage(start)):
        with pytest.raises(ValueError, match=message):
            ask()


@pytest.mark.parametrize("times", [-1, [0, math.nan], math.inf])
def test_bad_times_are_named(times):
    with pytest.raises(ValueError, match="times"):
        FLEET.transient(times)


def test_absurd_requests_meet_a_limit():
    wide = maint.DedicatedFleet(units=100, crews=1, repair_rate=1, demand=[2] * 30, failure_rate=1)
    for model, time in [(wide, 1), (NETWORK.replace(total_failure_rate=9), 1e300), (FLEET.replace(units=2**40), 1)]:
        with pytest.raises(ValueError, match="limit on states"):
            model.transient(time)


@pytest.mark.parametrize("model", MODELS)
def test_time_comes_before_the_axes_of_a_batch(model):
    rates = [0.9, 1.4]
    batch = model.replace(repair_rate=rates).transient([0, 1, 2])
    for case, rate in enumerate(rates):
        for name, value in model.replace(repair_rate=rate).transient([0, 1, 2]).to_dict().items():
            assert_digits(getattr(batch, name)[:, case], value)
    table = batch.marginals if model is DEDICATED else batch.probabilities.reshape(3, 2, -1)
    assert table.shape[:2] == (3, 2)
    assert_digits(table.sum(axis=-1), 1)
    assert model.transient([]).broken.shape == (0,)
    assert model.replace(repair_rate=[]).transient([1, 2]).broken.shape == (2, 0)


def test_a_course_survives_pickle_and_shows_its_times():
    course = pickle.loads(pickle.dumps(FLEET.transient([0, 2], start=(1, 1))))
    assert course.probabilities[0, 1, 1] == 1
    assert repr(course).startswith("OnDemandFleet at times [0, 2]")
    assert "<td>[1, " in course._repr_html_()
    assert "share of ordered time" in FLEET.solve()._repr_html_()


@both_backends
def test_ten_machines_with_three_cold_spares_run_short_after_12340(backend):
    assert_digits(MACHINES.time_to_shortage(backend=backend), 10 + 110 + 1110 + 11110)
    assert_digits(MACHINES.replace(spares=[0, 1, 99]).time_to_shortage(backend=backend), [10, 120, 1e102 / 81])
    assert_digits(MACHINES.replace(active_units=None, replacement_rate=0.01).time_to_shortage(backend=backend), 12340)


@both_backends
@pytest.mark.parametrize(
    ("model", "start", "short"),
    [
        (FLEET, (0, 4), lambda m, n: m > n),
        (FLEET.replace(failure_rate=1e-9), (0, 4), lambda m, n: m > n),
        (DEDICATED, (2, 4), lambda first, second: first < 1 or second < 3),
        (FINITE, (0, 0), lambda i, j: j > 2),
    ],
)
def test_time_to_shortage_against_mpmath(model, start, short, backend):
    assert_digits(model.time_to_shortage(backend=backend), exact_hitting_time(model.chain(), start, short))


@pytest.mark.parametrize("replacement_rate", [1.2, 0.1])
def test_time_to_shortage_of_an_infinite_network_agrees_with_a_deep_cut(replacement_rate):
    network = NETWORK.replace(replacement_rate=replacement_rate, spare_failure_rate=0.01)
    chain = network.chain(depth=150)
    assert_digits(network.time_to_shortage(), chain.hitting_time(np.asarray(chain.states)[:, 1] > 2)[0])


def test_a_shortage_may_be_there_at_once_or_never_come():
    assert FLEET.time_to_shortage((3, 1)) == DEDICATED.replace(units=3).time_to_shortage() == 0
    assert NETWORK.time_to_shortage((7, 8)) == 0
    assert FLEET.replace(failure_rate=0).time_to_shortage() == math.inf
    assert NETWORK.replace(total_failure_rate=0).time_to_shortage() == math.inf
    assert_digits(FLEET.time_to_shortage({(3, 1): 0.75, (0, 4): 0.25}), FLEET.time_to_shortage() / 4)
