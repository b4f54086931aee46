"""The measures of the inspected unit, at a given interval and limit."""

import ctypes
import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr
from support import REFERENCE, assert_digits, assert_measures, needs_kernels

import maint

WEAR = {"drift": 0.01, "volatility": 0.05, "lead_rate": 0.5, "repair_cost": 100, "downtime_cost": 2000}
UNIT = maint.InspectedUnit(**WEAR, inspection_cost=5, failure_cost=300, action_limit=0.6, inspection_interval=10)
STEPS = stats.rv_discrete(values=([0, 1, 3, 10], [0.1, 0.4, 0.4, 0.1]))
LEADS = {
    "exponential": {"lead_rate": 0.5},
    "instant": {"lead_time": 0},
    "fixed": {"lead_time": 4},
    "mixture": {"lead_time": maint.ExponentialMixture([3, 1 / 6], [0.8, 0.2])},
    "gamma": {"lead_time": stats.gamma(3, scale=2 / 3)},
    "discrete": {"lead_time": STEPS},
}


@pytest.mark.parametrize("case", [case for case in REFERENCE["InspectedUnit"] if "measures" in case])
def test_the_reference_cases(case, backend):
    assert_measures(maint.InspectedUnit(**case["parameters"]).solve(backend), case["measures"])


def dense(unit):
    """The equation f = g + ∫ k f on all of its range, with `MonitoredUnit` for what follows an order."""
    drift, interval, limit = unit.drift, unit.inspection_interval, unit.action_limit
    step, deviation = drift * interval, unit.volatility * math.sqrt(interval)

    def gauss(low, high, panels):
        nodes, weights = np.polynomial.legendre.leggauss(12)
        half = (high - low) / panels / 2
        return (low + half * (2 * np.arange(panels)[:, None] + 1 + nodes)).ravel(), np.tile(half * weights, panels)

    def watched(limits, **lead):
        given = {name: getattr(unit, name) for name in ("drift", "volatility", "repair_cost", "downtime_cost")}
        return maint.MonitoredUnit(**given, **lead, start=-99, action_limit=limits).solve()

    depth = 14 * unit.volatility**2 / drift
    below, below_weights = gauss(-depth, limit, math.ceil((limit + depth) / deviation / 2))
    above, above_weights = gauss(limit, 1, 4 * math.ceil((1 - limit) / deviation))
    sources = np.append(below, 0)[:, None]

    def kernel(ends):
        return stats.norm.pdf(ends, sources + step, deviation) * -np.expm1(
            -2 * (1 - sources) * (1 - ends) / deviation**2
        )

    moves = kernel(below) * below_weights
    visits = np.append(np.linalg.solve(np.eye(len(below)) - moves[:-1].T, moves[-1]), 1)
    orders = visits @ kernel(above) * above_weights
    within = watched(sources[:, 0], lead_time=interval)
    after = watched(above, lead_rate=unit.lead_rate, lead_time=unit.lead_time)
    lead = after.cycle_time[0] - (above[0] + 99) / drift
    failures, unnoticed = visits @ within.late_probability, visits @ within.downtime
    seen = not unit.hidden_failures
    return {
        "inspections": visits.sum() - seen * failures,
        "cycle_time": visits.sum() * interval - seen * unnoticed + lead,
        "downtime": (not seen) * unnoticed + failures * lead + orders @ after.downtime,
        "late_probability": failures + orders @ after.late_probability,
    }


@pytest.mark.parametrize("lead", LEADS)
@pytest.mark.parametrize(
    ("volatility", "limit", "interval"),
    [(0.05, 0.3, 3), (0.03, 0.9, 25), (0.015, 0.8, 20), (0.009, 0.85, 30), (0.006, 0.9, 24), (0.05, 0, 150)],
)
def test_the_measures_solve_the_integral_equation(volatility, limit, interval, lead):
    for hidden in (True, False):
        policy = {"action_limit": limit, "inspection_interval": interval, "hidden_failures": hidden}
        unit = UNIT.replace(volatility=volatility, **policy, **LEADS[lead])
        assert_measures(unit.solve(), dense(unit), 5e-10)


def random_units(count):
    """From no noise to a signal that is nearly all noise, and from a million inspections in a life to none."""
    rng = np.random.default_rng(count)
    for _ in range(count):
        volatility = 10 ** rng.uniform(*[(-2.5, -0.5), (-4, -2), (-9, -4), (-1, 2)][rng.integers(4)])
        interval = 10 ** rng.uniform(*[(0, 2.3), (-4, 3.5)][rng.integers(2)])
        on_a_reading = round(80 / interval) * interval / 100 + 10 * volatility * rng.normal()
        limit = [rng.random(), 1 - 10 ** rng.uniform(-5, 0), 0, 1, np.clip(on_a_reading, 0, 1)][rng.integers(5)]
        length = 10 ** rng.uniform(-3, 2)
        lead = [{"lead_rate": 1 / length}, {"lead_time": 0}, {"lead_time": length}, LEADS["mixture"]][rng.integers(4)]
        policy = {"action_limit": limit, "inspection_interval": interval, "hidden_failures": bool(rng.integers(2))}
        yield UNIT.replace(volatility=volatility, **policy, **lead)


def assert_the_fallback_agrees(unit):
    expected = unit.solve("python").to_dict()
    for name, value in unit.solve("compiled").to_dict().items():
        assert value == pytest.approx(expected[name], rel=1e-9, abs=1e-59), f"{name} of {unit!r}"


@needs_kernels
@pytest.mark.parametrize("count", [50, 1500])
def test_the_kernel_agrees_with_the_fallback_everywhere(count, slow):
    assert count < 100 or slow()
    for unit in random_units(count):
        assert_the_fallback_agrees(unit)


@needs_kernels
@pytest.mark.parametrize("lead", ["gamma", "discrete"])
@pytest.mark.parametrize(("volatility", "interval"), [(0.05, 10), (1e-3, 48.5), (1e-7, 48.5)])
def test_the_kernel_agrees_with_the_fallback_on_a_table_of_lead_times(lead, volatility, interval):
    assert_the_fallback_agrees(UNIT.replace(volatility=volatility, inspection_interval=interval, **LEADS[lead]))


def test_every_vector_level_gives_the_same(compiled):
    """The expected values are the fallback's."""
    for unit in random_units(8):
        assert_digits(unit.solve(compiled).cost, unit.solve("python").cost, 1e-9)


@pytest.mark.parametrize("volatility", [1e-3, 1e-6, 1e-9])
def test_with_little_noise_the_third_reading_orders_and_the_rest_is_a_normal_law(volatility, either):
    """A repair at the rate λ after the time 90 is late with the chance E[exp(-λ (T - 90))] = exp(90 λ - θ)."""
    unit = UNIT.replace(volatility=volatility, action_limit=0.75, inspection_interval=30)
    late = math.exp(45 - 1 / (math.sqrt(0.01**2 + volatility**2) + 0.01))
    expected = {"inspections": 3, "cycle_time": 92, "late_probability": late, "downtime": 2 * late}
    assert_measures(unit.solve(either), expected, 1e-10)


@pytest.mark.parametrize("volatility", [1e-4, 1e-7])
def test_a_limit_on_a_mean_reading_splits_the_cycles_as_the_normal_law_does(volatility, either):
    limit = 0.5 + 0.7 * volatility * 8
    unit = UNIT.replace(drift=2**-7, volatility=volatility, action_limit=limit, inspection_interval=16)
    assert_digits(unit.solve(either).inspections, 4 + ndtr((limit - 0.5) / (8 * volatility)))


@pytest.mark.parametrize("volatility", [2e-3, 4e-3, 1e-2])
def test_a_tiny_chance_keeps_its_digits(volatility, either):
    """With a limit far below the first reading, the unit is late just if it is down by the time 60 + 5."""
    unit = UNIT.replace(start=0, volatility=volatility, action_limit=0, inspection_interval=60, lead_time=5)
    with mpmath.workdps(60):
        deviation, mean = volatility * mpmath.sqrt(65), 65 * mpmath.mpf(0.01)
        mirror = mpmath.exp(2 * mpmath.mpf(0.01) / mpmath.mpf(volatility) ** 2) * mpmath.ncdf(-(1 + mean) / deviation)
        late = float(mpmath.ncdf((mean - 1) / deviation) + mirror)
    assert late < 1e-5
    assert_digits(unit.solve(either).late_probability, late, 1e-9)


@pytest.mark.parametrize(
    ("changes", "inspections", "cycle_time", "downtime", "late"),
    [
        ({"action_limit": 0.6}, 6, 64, 0, 0),  # In doubles, 0.6 / 0.01 / 10 need not be 6.
        ({"action_limit": 0.61}, 7, 74, 0, 0),
        ({"action_limit": 0}, 1, 14, 0, 0),
        ({"inspection_interval": 48}, 2, 100, 0, 0),  # The repair ties with the failure.
        ({"inspection_interval": 49}, 2, 102, 2, 1),
        ({"inspection_interval": 55}, 2, 114, 14, 1),
        ({"inspection_interval": 55, "hidden_failures": False}, 1, 104, 4, 1),
        ({"inspection_interval": 500, "hidden_failures": False}, 0, 104, 4, 1),
    ],
)
def test_without_noise_a_cycle_can_be_counted_by_hand(changes, inspections, cycle_time, downtime, late, either):
    unit = UNIT.replace(volatility=0, lead_time=4, **changes)
    cost = (100 + 2000 * downtime + 5 * inspections + 300 * late) / cycle_time
    expected = {"inspections": inspections, "cycle_time": cycle_time, "downtime": downtime, "late_probability": late}
    expected |= {"cost": cost, "availability": 1 - downtime / cycle_time}
    assert_measures(unit.solve(either), expected)
    assert maint.simulate(unit, 1e3 * cycle_time, seed=1, backend=either).cost == pytest.approx(cost, rel=3e-3)


def test_frequent_inspections_act_as_a_monitor_with_a_higher_limit(either):
    """The reading that orders overshoots by -ζ(½) / √(2π) deviations of a step (Siegmund's correction)."""
    interval, overshoot = 1e-8, 0.5825971579390107 * 0.05 * 1e-4
    found = UNIT.replace(inspection_cost=0, failure_cost=0, inspection_interval=interval).solve(either)
    expected = maint.MonitoredUnit(**WEAR, action_limit=0.6 + overshoot).solve().to_dict()
    del expected["action_limit"]
    assert_measures(found, expected, 5e-9)


@pytest.mark.parametrize(("volatility", "interval"), [(2.0, 2.5e5), (1e3, 100), (0.55, 7900)])
def test_the_few_inspections_of_a_unit_that_is_all_noise_are_counted(volatility, interval, either):
    """With the limit at the threshold, a unit that reports its failure passes each inspection that it lives to."""
    unit = UNIT.replace(volatility=volatility, inspection_interval=interval, action_limit=1, hidden_failures=False)
    with mpmath.workdps(30):
        m, z = mpmath.mpf(0.01) * mpmath.sqrt(interval) / volatility, 1 / (volatility * mpmath.sqrt(interval))

        def survival(n):
            root = mpmath.sqrt(n)
            return mpmath.ncdf(z / root - m * root) - mpmath.exp(2 * m * z) * mpmath.ncdf(-z / root - m * root)

        rest = mpmath.sumem(survival, [40, mpmath.inf], integral=mpmath.quad(survival, [40 * 8**k for k in range(12)]))
        passed = float(sum(map(survival, range(1, 40))) + rest)
    assert_digits(unit.solve(either).inspections, passed, 1e-9)


def test_a_falling_signal_on_another_scale_and_clock_is_the_same_unit(either):
    wear = {"start": 80, "threshold": 30, "action_limit": 50, "drift": -0.5 / 24, "volatility": 2.5 / 24**0.5}
    hourly = UNIT.replace(**wear, lead_rate=0.5 / 24, downtime_cost=2000 / 24, inspection_interval=240).solve(either)
    daily = UNIT.solve(either)
    assert_measures(hourly, {"cost": daily.cost / 24, "inspections": daily.inspections, "action_limit": 50})


@pytest.mark.parametrize("hidden", [True, False])
@pytest.mark.parametrize("lead", ["exponential", "instant", "gamma"])
def test_a_simulation_covers_the_exact_measures(lead, hidden):
    unit = UNIT.replace(action_limit=0.75, inspection_interval=15, hidden_failures=hidden, **LEADS[lead])
    run = maint.simulate(unit, 3e6, seed=2)
    for name, value in unit.solve().to_dict().items():
        low, high = run.interval(name, 0.9999)
        assert low - 1e-12 <= value <= high + 1e-12, name
        assert high - low <= 0.2 * value


@needs_kernels
@pytest.mark.parametrize("hidden", [True, False])
def test_both_engines_simulate_the_same_path(hidden):
    unit = UNIT.replace(action_limit=0.85, hidden_failures=hidden)
    runs = [maint.simulate(unit, 2e4, seed=3, durations={"lead": 3}, backend=each) for each in ("compiled", "python")]
    assert runs[0].events == runs[1].events
    assert_measures(runs[0], {"cost": runs[1].cost, "inspections": runs[1].inspections}, 1e-9)


def test_hidden_failures_is_true_or_false():
    assert UNIT.hidden_failures is True
    both = UNIT.replace(hidden_failures=np.array([True, False]))
    assert both.hidden_failures.tolist() == [True, False]
    assert both.solve().cost[1] == UNIT.replace(hidden_failures=0).solve().cost < UNIT.solve().cost
    assert_digits(maint.sweep(UNIT, {"hidden_failures": [True, False]})["cost"], both.solve().cost, 0)
    for bad in (2, 0.5, "no", None):
        with pytest.raises((ValueError, TypeError), match="hidden_failures"):
            UNIT.replace(hidden_failures=bad)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inspection_interval": 0}, "inspection_interval must be positive"),
        ({"action_limit": 1.5}, "action_limit must lie between start and threshold"),
        ({"drift": -0.01}, "drift must lead from start toward threshold"),
        ({"inspection_interval": 1e-20}, "too many orders of magnitude"),
        ({"volatility": 1e9, "hidden_failures": False}, "too many orders of magnitude"),
    ],
)
def test_bad_parameters_are_named(changes, message, either):
    with pytest.raises(ValueError, match=message):
        UNIT.replace(**changes).solve(either)


def test_absurd_figures_give_a_sound_answer_or_a_status():
    rng = np.random.default_rng(1)
    names = ("drift", "volatility", "inspection_interval", "lead_rate")
    for reach in (12, 300):
        batch = UNIT.replace(**{name: 10 ** rng.uniform(-reach, reach, 60) for name in names}).solve(errors="nan")
        solved = batch.status == "solved"
        assert solved.any()
        assert np.isnan(batch.cost[~solved]).all()
        assert (batch.cycle_time[solved] * (1 + 1e-9) >= batch.downtime[solved]).all()
        up = 1 - batch.downtime / batch.cycle_time
        np.testing.assert_allclose(batch.availability[solved], up[solved], atol=1e-9)


def test_there_is_no_gradient_and_the_error_says_what_to_do():
    with pytest.raises(TypeError, match=r"no gradient.*optimize"):
        UNIT.gradient("cost")


@needs_kernels
def test_the_entry_point_solves_a_given_policy_and_refuses_to_search():
    entry = maint.entry_point(maint.InspectedUnit)
    out = (ctypes.c_double * len(entry.measures))()
    for unit, status in ((UNIT.replace(action_limit=None), 5), (UNIT, 0)):
        given = (ctypes.c_double * len(entry.parameters))(*(unit.to_dict().get(n, math.nan) for n in entry.parameters))
        assert entry.function(given, 0, out) == status
    assert dict(zip(entry.measures, out, strict=True)) == UNIT.solve("compiled").to_dict()
