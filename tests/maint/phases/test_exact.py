"""Phase-type times, which `solve` treats exactly."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats
from support import ROOT, assert_digits, assert_measures

import maint
from maint._core.phases import chain

CASES = json.loads((ROOT / "tests/data/durations.json").read_text())
FLEET = maint.OnDemandFleet(
    units=6, regions=4, crews=2, failure_rate=0.7, repair_rate=1, order_rate=1, order_end_rate=2
)
CHANNELS = maint.DedicatedFleet(units=6, crews=2, repair_rate=1, demand=[2, 3], failure_rate=[0.2, 0.35])
MACHINES = maint.SparesNetwork(active_units=5, failure_rate=0.2, spares=2, repair_crews=2, repair_rate=1)
OPEN = maint.SparesNetwork(total_failure_rate=0.5, spares=2, repair_crews=2, repair_rate=1)
TRIPS = {"replacement_crews": 2, "replacement_rate": 3, "spare_failure_rate": 0.1}
ERLANG = stats.gamma(3, scale=1 / 3)
LOOPING = maint.PhaseType([0.5, 0.2, 0.3], [[-3, 1, 1], [2, -4, 0.5], [0, 1, -2]])


def disguised(rate):
    """An exponential time in two phases: the job ends at that rate in either."""
    return maint.PhaseType([0.3, 0.7], [[-rate - 2, 2], [0.5, -rate - 0.5]])


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['model']}-{'-'.join(case['measures'])[:20]}")
def test_the_reference_answers(case, either, slow):
    if either == "python" and len(case["durations"]) > 1:
        slow()
    times = dict(case["durations"])
    for name, time in times.items():
        if isinstance(time, dict):
            times[name] = (
                maint.PhaseType(**time) if "rates" in time else stats.lognorm(time["sigma"], 0, time["median"])
            )
    solution = getattr(maint, case["model"])(**case["parameters"]).solve(either, durations=times)
    is_exact = all(isinstance(time, maint.PhaseType) for time in times.values())
    assert solution.error < (1e-9 if is_exact else 3e-4)
    assert_measures(solution, case["measures"], 1e-9 if is_exact else solution.error)


@pytest.mark.parametrize(
    "model",
    [
        FLEET,
        FLEET.replace(failure_rate=0),
        FLEET.replace(crews=math.inf),
        CHANNELS,
        CHANNELS.replace(routing=[0, 1]),
        CHANNELS.replace(failure_rate=[0, 0.3]),
        CHANNELS.replace(failure_rate=[0, 0.3], routing=[1, 1]),
        CHANNELS.replace(failure_rate=[0, 0]),
        MACHINES,
        MACHINES.replace(**TRIPS),
        MACHINES.replace(**TRIPS, spares=0),
        MACHINES.replace(active_units=3000, failure_rate=5e-4),
        OPEN,
        OPEN.replace(total_failure_rate=1.97),
        OPEN.replace(spares=60),
        OPEN.replace(**TRIPS),
        OPEN.replace(**TRIPS, total_failure_rate=0),
        OPEN.replace(replacement_rate=2, repair_crews=math.inf, total_failure_rate=0.02),
    ],
    ids=repr,
)
def test_an_exponential_time_in_disguise_gives_the_answer_of_the_tuned_solver(model):
    rates = {name: getattr(model, f"{name}_rate") for name in model._jobs}
    solution = model.solve(durations={name: disguised(rate) for name, rate in rates.items() if rate < math.inf})
    assert solution.error < 1e-8
    for name, value in model.solve().to_dict().items():
        np.testing.assert_allclose(getattr(solution, name), value, rtol=1e-9, atol=1e-25, err_msg=name)


@pytest.mark.parametrize("model", [FLEET, CHANNELS, MACHINES.replace(**TRIPS), OPEN], ids=repr)
def test_the_kernel_and_the_fallback_agree(model, compiled):
    durations = {"repair": LOOPING} | ({"replacement": ERLANG} if getattr(model, "active_units", 0) else {})
    assert_measures(model.solve(compiled, durations=durations), model.solve("python", durations=durations).to_dict())


@pytest.mark.parametrize(
    "time", [ERLANG, LOOPING, maint.ExponentialMixture([4, 0.25], [0.8, 0.2])], ids=["Erlang", "looping", "mixture"]
)
def test_with_a_crew_for_every_unit_the_expanded_chain_depends_on_the_mean_alone(time, monkeypatch):
    for model in CHANNELS.replace(crews=6), MACHINES.replace(repair_crews=7, spare_failure_rate=0.1):
        expected = model.replace(repair_rate=1 / time.mean()).solve().to_dict()
        assert_measures(model.solve(durations={"repair": time}), expected)
        monkeypatch.setattr(type(model), "_is_insensitive", lambda self: False)
        assert_measures(model.solve(durations={"repair": time}), expected)


def test_a_huge_fleet_with_a_crew_for_every_unit_needs_no_states():
    fleet = maint.DedicatedFleet(units=200, crews=math.inf, repair_rate=1, demand=[8] * 20, failure_rate=0.1)
    solution, expected = fleet.solve(durations={"repair": 2.0}), fleet.replace(repair_rate=0.5).solve()
    assert_digits(solution.unserved, expected.unserved)
    assert_digits(solution.marginals, expected.marginals)
    assert_digits(solution.probability([9] * 20), expected.probability([9] * 20))


def test_the_distributions_are_those_of_the_given_times():
    durations = {"repair": ERLANG}
    fleet, channels = FLEET.solve(durations=durations), CHANNELS.solve(durations=durations)
    assert_digits(fleet.probabilities.sum(axis=0) @ np.arange(7), fleet.serviceable)
    assert_digits(channels.marginals @ np.arange(7), channels.serviceable)
    assert_digits(channels.probability([0, 0]), math.exp(-channels.log_normalizer))
    network = OPEN.replace(spares=[1, 2]).solve(durations=durations)
    assert_digits(network.probabilities[:, 0].sum(axis=1), network.all_active)


def test_the_rate_that_a_duration_replaces_no_longer_counts():
    durations = {"repair": ERLANG}
    assert (
        CHANNELS.replace(repair_rate=9).solve(durations=durations).throughput
        == CHANNELS.solve(durations=durations).throughput
    )
    instant = MACHINES.replace(replacement_rate=1).solve(durations=durations | {"replacement": 0})
    assert instant.to_dict() == MACHINES.solve(durations=durations).to_dict()
    assert MACHINES.solve(durations={}).to_dict() == MACHINES.solve().to_dict()


def test_a_batch_has_the_answers_of_its_cases_and_can_be_pickled():
    batch = CHANNELS.replace(units=[[4], [6]], crews=[1, 2, 3]).solve(durations={"repair": ERLANG})
    copy = pickle.loads(pickle.dumps(batch))
    assert copy.error.shape == (2, 3)
    assert copy.error_of("unserved").shape == (2, 3, 2)
    assert_digits(copy.unserved[1, 1], CHANNELS.solve(durations={"repair": ERLANG}).unserved)
    assert_digits(copy.marginals[1, 1], CHANNELS.solve(durations={"repair": ERLANG}).marginals)


def test_overload_is_judged_by_the_given_times():
    durations = {"repair": stats.gamma(2, scale=2.5)}
    with pytest.raises(maint.UnstableError, match=r"in case \[0\].* capacity of 0.4$") as caught:
        OPEN.replace(repair_crews=[2, 3]).solve(durations=durations)
    assert caught.value.capacity == pytest.approx(0.4)
    for policy in ("errors", "unstable"):
        solution = OPEN.replace(repair_crews=[2, 3]).solve(durations=durations, **{policy: "nan"})
        assert solution.status.tolist() == ["overloaded", "solved"]
        assert np.isnan([solution.missing[0], solution.error[0]]).all()


def test_with_spares_that_fail_in_stock_the_capacity_depends_on_the_shape_of_the_times():
    network = OPEN.replace(total_failure_rate=2.5, replacement_crews=2, replacement_rate=1, spare_failure_rate=0.2)

    def capacity(time):
        with pytest.raises(maint.UnstableError) as caught:
            network.solve(durations={"repair": time, "replacement": time})
        return caught.value.capacity

    assert_digits(capacity(disguised(1)), network.capacity)
    for time in ERLANG, stats.lognorm(0.5, scale=math.exp(-0.125)):
        # So many gaps never run out.
        saturated = network.replace(active_units=50, total_failure_rate=1e3)
        run = maint.simulate(saturated, 1e5, seed=1, durations={"repair": time, "replacement": time})
        assert capacity(time) == pytest.approx(run.in_replacement, rel=5e-3)
        assert capacity(time) > 1.05 * network.capacity
    with pytest.raises(ValueError, match="too near the capacity"):
        network.replace(total_failure_rate=1.97).solve(durations={"repair": 1.0, "replacement": 1.0})


@pytest.mark.parametrize(
    ("model", "time"),
    [
        (MACHINES.replace(active_units=500, repair_crews=40, failure_rate=0.05), stats.gamma(8)),
        (MACHINES.replace(active_units=500, repair_crews=200, failure_rate=0.3), 1.0),
        (CHANNELS.replace(units=200, demand=[3] * 20, failure_rate=[0.1] * 20), ERLANG),
        (CHANNELS.replace(units=50, crews=10, demand=[3] * 5, failure_rate=[0.1] * 5), 1.0),
        (FLEET.replace(units=2000, regions=1000, crews=1500), stats.gamma(300)),
        (FLEET.replace(units=10**9), ERLANG),
        (OPEN.replace(total_failure_rate=2 - 1e-9), ERLANG),
    ],
)
def test_too_many_states_are_refused_before_any_is_made(model, time, monkeypatch):
    monkeypatch.setattr(chain, "structure_of", pytest.fail)
    monkeypatch.setattr(chain, "_expanded_rates", pytest.fail)
    with pytest.raises(ValueError, match=r"this needs .* states.*maint\.simulate"):
        model.solve(durations={"repair": time})
    assert model.solve(durations={"repair": time}, errors="nan").status == "past a limit"


def test_the_states_are_counted_exactly(limits):
    count = 5 * (1 + 3 + 5 * 6)
    limits.states = count
    FLEET.solve(durations={"repair": ERLANG})
    limits.states = count - 1
    with pytest.raises(ValueError, match=f"needs {count} states"):
        FLEET.solve(durations={"repair": ERLANG})
    for model in FLEET, CHANNELS:
        busy = model.measures(**dict(zip(model.start(), model._list_all_states(), strict=True)))["in_repair"]
        assert model._count_by_busy("repair").tolist() == np.bincount(busy).tolist()
