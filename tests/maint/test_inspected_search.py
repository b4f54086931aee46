"""The best limit and the best interval of the inspected unit."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import REFERENCE, assert_digits, assert_measures, needs_kernels

import maint
from maint.monitored._dips import lowest

UNIT = maint.InspectedUnit(
    drift=0.01, volatility=0.05, lead_rate=0.5, repair_cost=100, downtime_cost=2000, inspection_cost=5
)
BEST = [case for case in REFERENCE["InspectedUnit"] if "best" in case]
HARD = [
    {"volatility": 0.002},
    {"volatility": 0.002, "inspection_cost": 0.01},
    {"volatility": 0.006, "inspection_cost": 0.5, "lead_time": 0, "failure_cost": 3000},
    {"volatility": 0.004, "inspection_cost": 0.1, "lead_time": 3, "hidden_failures": False, "failure_cost": 500},
    {"volatility": 1e-6, "lead_time": 5, "downtime_cost": 5, "failure_cost": 40},
    {"volatility": 5e-4, "lead_time": 0, "downtime_cost": 90, "inspection_cost": 12, "failure_cost": 730},
]


@pytest.mark.parametrize("case", BEST)
def test_the_reference_optima(case, either, slow):
    assert either == "compiled" or slow()
    found = maint.InspectedUnit(**case["parameters"]).solve(either)
    assert_measures(found, case["best"], 1e-5)
    assert_digits(found.cost, case["best"]["cost"])
    assert found.model.inspection_interval is None


@pytest.mark.parametrize(
    ("given", "left"), [("inspection_interval", "action_limit"), ("action_limit", "inspection_interval")]
)
def test_either_half_of_an_optimum_gives_the_other(given, left, either):
    best = BEST[0]["best"]
    assert_digits(getattr(UNIT.replace(**{given: best[given]}).solve(either), left), best[left], 1e-5)


@needs_kernels
@pytest.mark.parametrize("changes", HARD)
def test_no_point_of_a_fine_grid_beats_the_search(changes):
    unit, intervals = UNIT.replace(**changes), 100 / np.linspace(0.6, 40, 1200)
    for given, grid in [
        ({"inspection_interval": 7}, {"action_limit": np.linspace(0, 1, 400)}),
        ({"action_limit": 0.88}, {"inspection_interval": intervals}),
        ({}, {"inspection_interval": intervals[::8, None], "action_limit": np.linspace(0.7, 1, 20)}),
    ]:
        assert unit.replace(**given).solve().cost <= unit.replace(**given, **grid).solve().cost.min() * (1 + 1e-10)


@needs_kernels
def test_a_limit_on_the_edge_between_two_plateaus_can_beat_both():
    """It orders the repair at once for the units that are ahead, and one inspection later for the others."""
    costs = {"downtime_cost": 497.5, "inspection_cost": 0.011, "failure_cost": 360}
    unit = UNIT.replace(volatility=1.276e-5, lead_rate=1.3572, inspection_interval=0.71114658, **costs)
    limits = 0.0071114658 * np.linspace(132.5, 133.5, 401)
    costs = unit.replace(action_limit=limits).solve().cost
    assert unit.solve().cost <= costs.min() < (1 - 1e-5) * min(costs[0], costs[-1])


@needs_kernels
def test_a_local_search_stops_on_the_wrong_tooth():
    unit = UNIT.replace(volatility=0.002, action_limit=0.8)
    local = optimize.minimize_scalar(lambda at: unit.replace(inspection_interval=at).solve().cost, bounds=(1, 60))
    assert unit.solve().cost < 0.98 * local.fun
    assert unit.solve().inspections == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("interval", "limit"), [(10, 0.85), (30, 0.75), (70, 0.35), (150, 0.5)])
def test_without_noise_the_limit_is_the_middle_of_its_plateau(interval, limit, either):
    unit = UNIT.replace(volatility=0, lead_time=4, inspection_interval=interval)
    assert_digits(unit.solve(either).action_limit, limit)


@pytest.mark.parametrize("limit", [None, 0.3, 0.9])
@pytest.mark.parametrize("inspection_cost", [0, 5])
def test_without_noise_one_inspection_comes_just_in_time(limit, inspection_cost, either):
    unit = UNIT.replace(volatility=0, lead_time=4, failure_cost=50, action_limit=limit, inspection_cost=inspection_cost)
    expected = {"inspection_interval": 96, "cost": 1 + inspection_cost / 100, "late_probability": 0}
    assert_measures(unit.solve(either), expected | {"action_limit": limit or 0.48})


def test_of_equally_good_intervals_without_noise_the_longest_is_taken(either):
    """Free inspections at any whole fraction of the time to the limit order the repair at the same moment."""
    unit = UNIT.replace(volatility=0, lead_rate=0.09, downtime_cost=12, inspection_cost=0, action_limit=0.98)
    assert_digits(unit.solve(either).inspection_interval, 98)


@needs_kernels
def test_with_hardly_any_noise_one_inspection_beats_several_cheap_ones():
    costs = {"downtime_cost": 109.87, "inspection_cost": 0.1205, "failure_cost": 5869.5}
    found = UNIT.replace(volatility=4.134e-6, lead_rate=0.09943, hidden_failures=False, **costs).solve()
    assert_digits(found.inspections, 1)
    assert_digits(found.cost, found.model.replace(volatility=0).solve().cost, 1e-6)


@needs_kernels
def test_the_search_ends_among_millions_of_teeth():
    unit = UNIT.replace(volatility=2e-7, lead_rate=1.63, downtime_cost=250, inspection_cost=0, hidden_failures=False)
    with pytest.raises(ValueError, match="shrinks to 0"):
        unit.solve()


def test_the_search_does_not_creep_up_a_slope_beside_a_cliff():
    """The cliff keeps its dip open, and halving the gentle slope on the other side would make ties without end."""
    tried = []

    def cliff(rows, places):
        tried.extend(places)
        assert len(tried) < 500
        return np.where(places < 0.7, 2 - places, 9.0)

    _, least = lowest(cliff, np.zeros(5, int), np.linspace(0, 1, 5), 1e-10)
    assert_digits(least, [1.3], 1e-9)


@needs_kernels
def test_each_value_of_a_discrete_lead_time_is_tried():
    lead = stats.rv_discrete(values=([1, 9, 30], [0.9, 0.095, 0.005]))
    found = UNIT.replace(volatility=0, lead_time=lead, downtime_cost=3, failure_cost=200).solve()
    assert_measures(found, {"inspection_interval": 91, "late_probability": 0.005})


@needs_kernels
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inspection_cost": 0}, "shrinks to 0.*MonitoredUnit"),
        ({"downtime_cost": 1}, "grows without end"),
        ({"downtime_cost": 0, "action_limit": 0.5}, "grows without end"),
        ({"downtime_cost": 3, "hidden_failures": False}, "grows without end"),
    ],
)
def test_a_cost_that_falls_all_the_way_is_an_error_that_says_which_way(changes, message):
    with pytest.raises(ValueError, match=f"no inspection_interval is best: .*{message}"):
        UNIT.replace(**changes).solve()


@needs_kernels
def test_a_batch_is_searched_case_by_case_and_names_the_case_without_an_answer():
    batch = UNIT.replace(downtime_cost=[[2000, 1, 300]], action_limit=[[0.4], [0.5]])
    found = batch.solve(errors="nan")
    assert found.status.tolist() == [["solved", "out of range", "solved"]] * 2
    assert found.inspection_interval[1, 2] == batch._case((1, 2)).solve().inspection_interval
    with pytest.raises(ValueError, match=r"best in case \[0, 1\]"):
        batch.solve()
    many = UNIT.replace(inspection_interval=np.linspace(2, 30, 300))
    assert many.solve().action_limit[299] == UNIT.replace(inspection_interval=30).solve().action_limit
    assert UNIT.replace(drift=np.full((0, 2), 0.01)).solve().cost.shape == (0, 2)


@needs_kernels
def test_optimize_takes_the_best_limit_of_each_interval_and_heeds_a_requirement():
    best = maint.optimize(UNIT, {"inspection_interval": [1, 7, 14, 30]})
    assert best.design == {"inspection_interval": 7}
    assert_digits(best.cost, UNIT.replace(inspection_interval=7).solve().cost)
    vary = {"inspection_interval": [3, 7, 14], "action_limit": (0, 1)}
    safe = maint.optimize(UNIT, vary, require={"late_probability": (None, 1e-3)})
    assert safe.solution.late_probability == pytest.approx(1e-3, rel=1e-6)
    assert safe.cost > best.cost


def test_the_lowest_of_many_dips_is_found_though_the_grid_shows_another_as_lower():
    def wavy(rows, places):
        return 2 + np.cos(2 * np.pi * places) + 1e-3 * (places - 3.5 - 2 * rows) ** 2

    places, values = lowest(wavy, np.repeat([0, 1], 40), np.tile(np.linspace(0, 9, 40), 2), 1e-10)
    np.testing.assert_allclose(places, [3.5, 5.5], atol=1e-8)
    assert_digits(values, 1)
