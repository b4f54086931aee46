"""A failure rate for each unit, replacement that is instant unless given, and a crew for every job."""

import math

import numpy as np
import pytest
from designs import CHANNELS, FLEET
from scipy import stats
from support import assert_digits, assert_measures, example

import maint

TRUCKS = maint.SparesNetwork(active_units=24, failure_rate=1 / 400, spares=4, repair_crews=6, repair_rate=1 / 72)
SPARES = example("spares-network")


def test_the_classical_question_agrees_with_its_birth_and_death_chain(backend):
    broken = np.arange(29)
    weights = np.cumprod([1, *(np.minimum(24, 28 - broken[:-1]) / 400 / (np.minimum(broken[1:], 6) / 72))])
    missing = weights @ np.maximum(broken - 4, 0) / weights.sum()
    assert_measures(TRUCKS.solve(backend), {"missing": missing, "availability": 1 - missing / 24, "in_replacement": 0})


@pytest.mark.parametrize("changes", [{}, {"replacement_rate": 0.2, "replacement_crews": 1, "spare_failure_rate": 1e-3}])
def test_a_rate_for_each_unit_stands_for_the_total(changes, either):
    each = TRUCKS.replace(**changes)
    total = each.replace(total_failure_rate=24 / 400)
    assert (each.total_failure_rate, total.failure_rate) == (None, None)
    assert_measures(each.solve(either), total.solve(either).to_dict(), 1e-12)
    assert_measures(each.transient(100, backend=either), total.transient(100).to_dict())
    assert_digits(each.time_to_shortage(backend=either), total.time_to_shortage())
    found, by_total = each.gradient("missing", backend=either), total.gradient("missing")
    assert_digits(found.pop("failure_rate"), 24 * by_total.pop("total_failure_rate"), 1e-9)
    assert_digits(list(found.values()), list(by_total.values()), 1e-9)
    assert maint.simulate(each, 1e4, seed=1).missing == pytest.approx(maint.simulate(total, 1e4, seed=1).missing)


def test_more_units_at_one_rate_each_fail_more_often():
    table = maint.sweep(TRUCKS, {"active_units": [12, 24]})
    assert_digits(
        table["missing"], TRUCKS.replace(active_units=[12, 24], total_failure_rate=[0.03, 0.06]).solve().missing
    )
    assert not table["overloaded"].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"active_units": None}, "needs active_units"),
        ({"failure_rate": None}, "give either"),
        ({"failure_rate": 1, "total_failure_rate": 1}, "not both"),
    ],
)
def test_one_of_the_two_rates_is_set(changes, message):
    TRUCKS.solve()
    with pytest.raises(TypeError, match=message):
        TRUCKS.replace(**changes)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (FLEET, ["crews"]),
        (CHANNELS, ["crews"]),
        (example("stand-in-network").replace(active_units=5), ["field_crews", "repair_crews"]),
        (TRUCKS, ["repair_crews"]),
        (SPARES.replace(active_units=12), ["replacement_crews", "repair_crews"]),
        (SPARES, ["replacement_crews"]),
        (SPARES, ["repair_crews"]),
        (SPARES, ["replacement_crews", "repair_crews"]),
        (SPARES.replace(replacement_rate=math.inf), ["repair_crews"]),
    ],
)
def test_infinitely_many_crews_are_as_good_as_plenty(model, names, either):
    endless, plenty = (model.replace(**dict.fromkeys(names, count)) for count in (math.inf, 40))

    def assert_alike(found, expected):
        assert found.pop("idle_crews", math.inf) == math.inf
        for name, value in found.items():
            np.testing.assert_allclose(value, expected[name], rtol=1e-9, atol=1e-25, equal_nan=False, err_msg=name)

    assert_alike(endless.solve(either).to_dict(), plenty.solve().to_dict())
    assert_alike(endless.transient(2, backend=either).to_dict(), plenty.transient(2).to_dict())
    assert_digits(endless.time_to_shortage(backend=either), plenty.time_to_shortage(), 1e-9)
    prices = {name: 1 for name in ("broken", "idle_crews", "missing") if name in model._measures}
    found, expected = endless.gradient(prices, backend=either), plenty.gradient(prices)
    np.testing.assert_allclose(np.hstack([*found.values()]), np.hstack([*expected.values()]), rtol=1e-8, atol=1e-12)
    batch = model.replace(**dict.fromkeys(names, (2, math.inf, 2, math.inf, 2))).solve(either)
    assert_alike({name: value[1] for name, value in batch.to_dict().items()}, plenty.solve().to_dict())
    if model._simulation:
        runs = [maint.simulate(each, 200, seed=1, backend=either) for each in (endless, plenty)]
        assert_alike(runs[0].to_dict(), runs[1].to_dict())
        assert "broken" in repr(runs[0])


def test_a_shop_with_a_crew_for_every_job_is_palms_theorem(backend):
    network = maint.SparesNetwork(spares=30, total_failure_rate=50, repair_crews=math.inf, repair_rate=2)
    broken = np.arange(400)
    expected = {
        "broken": 25,
        "missing": stats.poisson(25).pmf(broken) @ np.maximum(broken - 30, 0),
        "awaiting_repair": 0,
    }
    assert_measures(network.solve(backend), expected)
    assert network.capacity == math.inf


def test_inf_is_a_value_of_crews_to_vary_but_not_of_other_counts():
    assert maint.optimize(FLEET, {"crews": [1, 3, math.inf]}, {"unserved": 1}).design == {"crews": math.inf}
    for changes in ({"units": math.inf}, {"crews": 1e300}, {"crews": -math.inf}, {"crews": [1, 2.0**60]}):
        with pytest.raises(ValueError, match="must be a whole number"):
            FLEET.replace(**changes)
