import _thread
import pickle
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import assert_digits, assert_measures, needs_kernels

import maint

FLEET = maint.OnDemandFleet(
    units=6, regions=4, crews=2, failure_rate=0.7, repair_rate=1, order_rate=1.2, order_end_rate=0.9
)
DEDICATED = maint.DedicatedFleet(
    units=6, crews=2, repair_rate=1, demand=[1, 2, 2], failure_rate=[0.5, 0.3, 0.4], routing=[0.3, 0.3, 0.4]
)
NETWORK = maint.SparesNetwork(
    spares=2,
    total_failure_rate=0.8,
    replacement_crews=2,
    replacement_rate=1,
    repair_crews=2,
    repair_rate=1,
    spare_failure_rate=0.2,
)
UNIT = maint.MonitoredUnit(drift=0.5, volatility=0.4, lead_rate=2, repair_cost=100, downtime_cost=400)
MODELS = {
    "on demand": FLEET,
    "dedicated": DEDICATED,
    "spares": NETWORK,
    "finite, instant spares": NETWORK.replace(active_units=4, total_failure_rate=1.5, replacement_rate=np.inf),
    "monitored": UNIT,
}
TIMES = {
    maint.OnDemandFleet: ["failure", "repair", "order", "order_end"],
    maint.DedicatedFleet: ["failure", "repair"],
    maint.SparesNetwork: ["failure", "replacement", "repair", "spare_failure"],
    maint.MonitoredUnit: ["lead"],
}
LOGNORMAL = stats.lognorm(0.8, scale=np.exp(-0.32))  # of mean 1


@pytest.fixture(params=["python", pytest.param("compiled", marks=needs_kernels)])
def backend(request):
    """The engine is the same at every vector level."""
    return request.param


def assert_covers(run, expected):
    for name, value in expected.items():
        low, high = run.interval(name, confidence=0.9999)
        assert np.all((low - 1e-12 <= value) & (value <= high + 1e-12)), name
        assert np.all(high - low <= 0.3 * np.abs(value)), name


@needs_kernels
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_95_percent_intervals_cover_the_exact_answers_95_percent_of_the_time(model):
    exact, hits = model.solve(), {}
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        for seed in range(200):
            run = maint.simulate(model, 12_000 if type(model) is maint.SparesNetwork else 3000, seed=seed)
            for name in list(run.to_dict())[::2]:
                low, high = run.interval(name)
                if np.all(low < high):
                    hits.setdefault(name, []).append((low <= getattr(exact, name)) & (getattr(exact, name) <= high))
    coverage = np.hstack([np.mean(hit, axis=0) for hit in hits.values()])
    assert coverage.min() >= 0.88
    assert 0.925 <= coverage.mean() <= 0.975
    assert len(doubts) < 0.03 * 200 * len(hits)


@needs_kernels
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_long_run_finds_every_measure(model):
    exact = model.solve().to_dict()
    exact.pop("log_normalizer", None)
    assert_covers(maint.simulate(model, 3e5, seed=1), exact)


@needs_kernels
@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.sampled_from(list(MODELS.values())), st.integers(0, 2**70), st.data())
def test_both_engines_take_the_same_path(model, seed, data):
    lengths = st.sampled_from([1, 1.5, LOGNORMAL, stats.randint(0, 4), maint.ExponentialMixture([2, 0.5], [2, 1])])
    durations = data.draw(st.dictionaries(st.sampled_from(TIMES[type(model)]), lengths))
    ours, plain = (maint.simulate(model, 60, seed=seed, durations=durations, backend=b) for b in ("compiled", "python"))
    assert ours.events == plain.events
    assert_measures(ours, plain.to_dict())


@needs_kernels
def test_the_engines_agree_as_their_calendars_grow():
    fleet = FLEET.replace(units=300, regions=250, crews=90)
    ours, plain = (maint.simulate(fleet, 10, seed=1, backend=backend) for backend in ("compiled", "python"))
    assert_measures(ours, plain.to_dict())


@needs_kernels
@pytest.mark.parametrize(
    ("model", "durations"),
    [
        (DEDICATED.replace(crews=6), {"repair": LOGNORMAL}),
        (DEDICATED.replace(demand=6), {"failure": [2, stats.uniform(0, 2 / 0.3), None]}),
        (NETWORK.replace(spares=0, active_units=4, replacement_rate=np.inf), {"failure": stats.gamma(4, scale=1.25)}),
    ],
)
def test_a_station_where_nobody_queues_feels_only_the_mean(model, durations):
    run = maint.simulate(model, 1e5, seed=1, durations=durations)
    assert_covers(run, {name: getattr(model.solve(), name) for name in ("availability", "broken")})


@needs_kernels
@pytest.mark.parametrize(("repair", "mean_square"), [(1, 1), (LOGNORMAL, np.exp(0.64))])
def test_one_crew_has_the_queue_of_pollaczek_and_khinchine(repair, mean_square):
    network = NETWORK.replace(total_failure_rate=0.6, repair_crews=1, spare_failure_rate=0)
    run = maint.simulate(network, 3e5, seed=1, durations={"repair": repair})
    assert_covers(run, {"awaiting_repair": 0.6**2 * mean_square / (2 * 0.4), "in_repair": 0.6})


@needs_kernels
@pytest.mark.parametrize("lead", [0.4, stats.gamma(3, scale=0.2), maint.ExponentialMixture([5, 1], [3, 1])])
def test_a_simulated_lead_time_agrees_with_the_exact_one(lead):
    falling = UNIT.replace(start=3, threshold=1, drift=-1, volatility=0.8)
    assert_covers(
        maint.simulate(falling.replace(lead_time=lead), 1e5, seed=1), falling.replace(lead_time=lead).solve().to_dict()
    )
    kept = UNIT.replace(lead_time=lead, action_limit=UNIT.solve().action_limit)
    assert_covers(maint.simulate(UNIT, 1e5, seed=1, durations={"lead": lead}), kept.solve().to_dict())


def test_a_unit_ages_only_while_it_operates(backend):
    # Orders last 2 in every 5. The unit lasts 3, so it fails in every second one, and is repaired during the pause.
    fleet = FLEET.replace(units=1, regions=1)
    durations = {"order": 3, "order_end": 2, "failure": 3, "repair": 2}
    run = maint.simulate(fleet, 100, warmup=10, durations=durations, backend=backend)
    assert_measures(run, {"pei3": 0.75, "broken": 0.2, "orders": 0.4})


def test_the_warm_up_is_left_out(backend):
    network = NETWORK.replace(spares=0, active_units=1)
    durations = {"failure": 10, "repair": 30, "replacement": 0}
    runs = [maint.simulate(network, 20, warmup=warmup, durations=durations, backend=backend) for warmup in (0, 10)]
    assert_digits([run.missing for run in runs], [0.5, 1])


def test_a_seed_repeats_a_run_in_any_thread_and_none_is_recorded():
    first = maint.simulate(FLEET, 300, durations={"repair": LOGNORMAL})
    with ThreadPoolExecutor(8) as pool:
        again = pool.map(
            lambda _: maint.simulate(FLEET, 300, seed=first.seed, durations={"repair": LOGNORMAL}), range(8)
        )
    assert all(run.to_dict() == first.to_dict() for run in again)
    assert maint.simulate(FLEET, 300, seed=np.random.default_rng(1)).pei3 != first.pei3
    assert repr(pickle.loads(pickle.dumps(first))) == repr(first)


@pytest.mark.parametrize("scale", [2.0**-660, 2.0**660])
def test_the_time_unit_changes_no_probability(scale):
    rates = {name: value * scale for name, value in FLEET.to_dict().items() if name.endswith("rate")}
    scaled = maint.simulate(FLEET.replace(**rates), 1000 / scale, seed=1)
    assert_digits(scaled.interval("pei3"), maint.simulate(FLEET, 1000, seed=1).interval("pei3"))


def test_prices_apply_to_estimates_and_intervals():
    run = maint.simulate(DEDICATED, 3000, seed=1)
    assert_digits(run.priced(unserved=[5, 0, 1], crews=2), run.unserved @ [5, 0, 1] + 4)
    assert_digits(run.interval({"unserved": [0, 7, 0], "units": 1}), 7 * np.array(run.interval("unserved"))[:, 1] + 6)
    with pytest.raises(ValueError, match="log_normalizer"):
        run.priced(log_normalizer=1)
    with pytest.raises(ValueError, match="one price"):
        run.interval({"broken": [1, 2]})
    with pytest.raises(TypeError, match="name of a measure"):
        run.interval(["broken"])


def test_a_run_that_is_too_short_says_so():
    with pytest.warns(RuntimeWarning, match="changes slowly"):
        maint.simulate(NETWORK.replace(total_failure_rate=0.99 * NETWORK.capacity), 500, seed=1).interval("missing")
    with pytest.warns(RuntimeWarning, match="rare episodes"):
        maint.simulate(FLEET.replace(units=1), 1000, warmup=0, durations={"failure": 600}, seed=1).interval("broken")
    with pytest.warns(RuntimeWarning, match="never varied"):
        assert maint.simulate(FLEET.replace(failure_rate=1e-5), 1000, seed=1).interval("unserved") == (0, 0)


def test_what_never_happens_has_no_width_or_no_estimate(backend):
    run = maint.simulate(NETWORK.replace(total_failure_rate=0, spare_failure_rate=0), 10, backend=backend)
    assert run.interval("in_stock") == pytest.approx((2, 2), abs=1e-14)
    with pytest.raises(AttributeError, match="no estimate of mean_downtime"):
        _ = run.mean_downtime


@pytest.mark.parametrize(
    ("network", "durations"),
    [(NETWORK.replace(total_failure_rate=1.9), {}), (NETWORK, {"repair": 3}), (NETWORK, {"failure": 0})],
)
def test_an_overloaded_network_has_no_long_run(network, durations):
    with pytest.raises(maint.UnstableError, match="overloaded"):
        maint.simulate(network, 100, durations=durations)


def test_a_run_in_which_time_stands_still_is_stopped(backend):
    with pytest.raises(ValueError, match="would take over"):
        maint.simulate(UNIT.replace(action_limit=0), 100, durations={"lead": 0}, backend=backend)


@needs_kernels
def test_ctrl_c_stops_a_long_run():
    threading.Timer(0.1, _thread.interrupt_main).start()
    began = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        maint.simulate(FLEET, 1e9)
    assert time.process_time() - began < 1


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (FLEET.solve(), {}, "must be a model"),
        (FLEET.replace(crews=[1, 2]), {}, "single case"),
        (FLEET.replace(units=2**32 + 9), {}, "limit on memory"),
        (FLEET, {"horizon": 0}, "horizon must be positive"),
        (FLEET, {"horizon": [1, 2]}, "single number"),
        (FLEET, {"warmup": -1}, "warmup must be"),
        (FLEET, {"warmup": 1e20}, "double precision"),
        (FLEET, {"seed": -1}, "seed must be"),
        (FLEET, {"durations": [1]}, "must be a dict"),
        (FLEET, {"durations": {"repairs": 1}}, "did you mean 'repair'"),
        (FLEET, {"durations": {"repair": -1}}, "repair must be finite and not negative"),
        (FLEET, {"durations": {"repair": "slow"}}, "repair must be a number, a frozen"),
        (FLEET, {"durations": {"repair": stats.norm(1)}}, "can be negative"),
        (DEDICATED, {"durations": {"failure": [1, 2]}}, "3 channels"),
    ],
)
def test_bad_requests_are_named(model, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        maint.simulate(model, **{"horizon": 10, **options})


def covered_or_warned(run, subject, exact):
    """Whether the interval holds the exact value; None if it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        low, high = run.interval(subject)
    return None if caught else bool(low <= exact <= high)


RELIABLE = maint.OnDemandFleet(
    units=9, regions=5, crews=3, failure_rate=0.1, repair_rate=1, order_rate=1, order_end_rate=1
)


@pytest.mark.parametrize("durations", [None, {"repair": stats.expon()}])
def test_a_priced_part_that_was_hardly_seen_is_warned_of_if_it_may_matter(durations):
    for seed in range(5):
        run = maint.simulate(RELIABLE, 1e4, seed=seed, durations=durations)
        with pytest.warns(RuntimeWarning, match=r"unserved was hardly seen|rare episodes"):
            run.interval({"unserved": 1e7, "in_repair": 60})
        low, high = run.interval({"unserved": 50, "in_repair": 60, "crews": 40})
        assert low < run.priced(unserved=50, in_repair=60, crews=40) < high


def test_in_heavy_load_even_a_calm_run_is_warned_of():
    network = maint.SparesNetwork(
        spares=5, total_failure_rate=1.9, replacement_crews=3, replacement_rate=1, repair_crews=2, repair_rate=1
    )
    outcomes = {covered_or_warned(maint.simulate(network, 2e4, seed=seed), "missing", 17.631) for seed in range(15)}
    assert outcomes == {None}
    lighter = network.replace(total_failure_rate=1.4)
    assert covered_or_warned(maint.simulate(lighter, 2e4, seed=1), "missing", lighter.solve().missing) is True
