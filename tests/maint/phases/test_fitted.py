"""Times that are not phase-type: the answers are close, and `error` owns up to how close."""

import math

import numpy as np
import pytest
from queues import atoms, fixed_repairs, one_crew, takacs
from scipy import stats
from support import assert_measures

import maint
from maint._core.phases import orders, signed

TIMES = {
    "fixed": 1.0,
    "narrow lognormal": stats.lognorm(0.3),
    "wide lognormal": stats.lognorm(2, scale=math.exp(-2)),
    "uniform": stats.uniform(0.2, 1.6),
    "triangular": stats.triang(0.125, 0.25, 2),
    "Weibull": stats.weibull_min(0.5, scale=0.5),
    "gamma": stats.gamma(0.3, scale=3),
    "shifted gamma": stats.gamma(2, loc=0.5, scale=0.25),
    "Pareto": stats.pareto(1.5, scale=0.3),
    "one long outage": [0.25] * 9 + [7.5],
    "some of no length": np.array([0, 0, 1, 3]),
    "a log": np.random.default_rng(1).lognormal(-1, 1.4, 300),
}


def machines(count, spares, rate, crews=1):
    return maint.SparesNetwork(active_units=count, spares=spares, failure_rate=rate, repair_crews=crews, repair_rate=1)


def assert_honest(solution, chances, close):
    """Each measure is within its error of the mean under these chances of the broken units."""
    broken = np.arange(len(chances))
    for name, amount in solution.model.measures(np.maximum(broken - solution.model.spares, 0), broken).items():
        if name in solution.to_dict() and (exact := chances @ amount):
            assert abs(getattr(solution, name) / exact - 1) <= solution.error_of(name) <= solution.error, name
            assert exact < 1e-3 or solution.error_of(name) <= close, name


@pytest.mark.parametrize("time", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize(("count", "rate"), [(10, 0.1), (2, 3)])
def test_one_crew_against_takacs(time, count, rate):
    solution = machines(count, 0, rate).solve(durations={"repair": time})
    assert abs(solution.availability / takacs(count, rate, time) - 1) < solution.error_of("availability") < 1e-3


@pytest.mark.parametrize("time", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize("case", [(10, 4, 0.03), (20, 12, 0.048), (6, 6, 0.004)], ids=str)
def test_one_crew_with_spares_against_the_embedded_chain(time, case):
    assert_honest(machines(*case).solve(durations={"repair": time}), one_crew(*case, time), 1e-3)


def test_a_tail_that_holds_some_of_the_mean_beyond_every_cell():
    time = stats.pareto(1.63)
    case = 35, 16, 0.113 / 35 / time.mean()
    assert_measures(
        machines(*case).solve(durations={"repair": time}), {"broken": one_crew(*case, time) @ np.arange(52)}, 5e-6
    )


@pytest.mark.parametrize("name", [name for name in TIMES if name != "Pareto"])
def test_an_infinite_source_against_pollaczek_and_khinchine(name):
    lengths, chances = atoms(TIMES[name])
    rate = 0.7 / (chances @ lengths)
    network = maint.SparesNetwork(total_failure_rate=rate, spares=3, repair_crews=1, repair_rate=1)
    solution, waiting = network.solve(durations={"repair": TIMES[name]}), rate**2 * (chances @ lengths**2) / 0.6
    assert abs(solution.awaiting_repair / waiting - 1) < solution.error_of("awaiting_repair") <= solution.error < 1e-3


@pytest.mark.parametrize(("rate", "crews", "spares"), [(1.5, 2, 4), (0.3, 2, 3), (2, 3, 4)])
def test_fixed_repairs_by_several_crews_against_crommelin(rate, crews, spares, monkeypatch):
    """This is the hardest kind of time, since the crews keep step. The error holds wherever the orders must stop."""
    network = maint.SparesNetwork(total_failure_rate=rate, spares=spares, repair_crews=crews, repair_rate=1)
    for most in (3, 4, 5, 6, 8):
        monkeypatch.setattr(orders, "_MOST_PHASES", most)
        monkeypatch.setattr("maint._core.phases.solve.ROUGH", math.inf)
        solution = network.solve(durations={"repair": 1})
        assert_honest(solution, fixed_repairs(rate, crews), 0.01 if most == 8 else math.inf)


FLEET = maint.OnDemandFleet(
    units=6, regions=4, crews=2, failure_rate=0.7, repair_rate=1, order_rate=1, order_end_rate=2
)
CHANNELS = maint.DedicatedFleet(units=6, crews=2, repair_rate=1, demand=[2, 3], failure_rate=[0.2, 0.35])
TRIPS = machines(4, 2, 0.15).replace(replacement_crews=1, spare_failure_rate=0.05)
LOOPING = maint.PhaseType([0.5, 0.2, 0.3], [[-3, 1, 1], [2, -4, 0.5], [0, 1, -2]])


@pytest.mark.parametrize(
    ("model", "durations"),
    [
        (FLEET, {"repair": TIMES["a log"]}),
        (FLEET, {"repair": LOOPING}),
        (CHANNELS, {"repair": TIMES["triangular"]}),
        (TRIPS, {"repair": TIMES["Weibull"], "replacement": TIMES["narrow lognormal"]}),
        (TRIPS, {"repair": LOOPING, "replacement": 0.5}),
    ],
)
def test_against_simulation(model, durations):
    solution, run = model.solve(durations=durations), maint.simulate(model, 1e6, seed=1, durations=durations)
    assert solution.error < 3e-3
    for name in run.to_dict():
        low, high = run.interval(name, 0.9999)
        assert np.all((low <= getattr(solution, name)) & (getattr(solution, name) <= high)), name


@pytest.mark.parametrize(
    ("time", "same"),
    [
        (stats.randint(1, 4), [1, 2, 3]),
        (stats.rv_discrete(values=([0, 0.3, 2.5], [0.25, 0.5, 0.25])), [0, 0.3, 0.3, 2.5]),
        (stats.weibull_min(1), stats.expon()),
        (stats.chi2(6, scale=1 / 6), stats.gamma(3, scale=1 / 3)),
    ],
)
def test_one_time_in_two_forms(time, same):
    network = machines(8, 3, 0.05)
    assert_measures(
        network.solve(durations={"repair": time}), network.solve(durations={"repair": same}).to_dict(), 1e-4
    )


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    solution = machines(8, 3, 0.05 / unit).solve(durations={"repair": stats.lognorm(1, scale=unit)})
    expected = machines(8, 3, 0.05).solve(durations={"repair": stats.lognorm(1)})
    assert solution.stockout == pytest.approx(expected.stockout, rel=1e-7)


def test_the_fallback_agrees():
    solution, plain = (CHANNELS.solve(backend, durations={"repair": TIMES["uniform"]}) for backend in (None, "python"))
    assert_measures(solution, plain.to_dict(), max(solution.error, plain.error))
    assert plain.error < 2e-3


def test_iteration_agrees_with_elimination(monkeypatch):
    model, durations = CHANNELS.replace(crews=1), {"repair": 1.0}
    expected = model.solve(durations=durations)
    monkeypatch.setattr(signed, "kernel", lambda *_: type("Slow", (), {"long_run": lambda *_: None}))
    assert_measures(model.solve(durations=durations), expected.to_dict(), 1e-7)


def test_a_rough_answer_comes_with_a_warning(limits):
    limits.states = 250
    with pytest.warns(RuntimeWarning, match=r"may be off by .*maint\.simulate"):
        solution = machines(10, 4, 0.25, crews=5).solve(durations={"repair": 1.0})
    assert solution.error > 0.01
    assert "relative error" in repr(solution)


def test_an_event_too_rare_for_a_fit_has_a_large_error_and_spoils_no_other():
    solution = machines(10, 40, 0.005).solve(durations={"repair": 1.0})
    assert solution.error_of("broken") < 2e-4
    assert_honest(solution, one_crew(10, 40, 0.005, 1.0), 1e-3)


def test_a_fit_goes_without_the_log_normalizer():
    solution = CHANNELS.replace(crews=1).solve(durations={"repair": 1.0})
    assert "log_normalizer" not in solution.to_dict()
    with pytest.raises(AttributeError, match="needs a phase-type repair time"):
        _ = solution.log_normalizer
    with pytest.raises(ValueError, match="unknown measure"):
        solution.priced(log_normalizer=1)
