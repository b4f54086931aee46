"""Durations as users give them: what is refused, and how the tools pass them on."""

import math

import numpy as np
import pytest
from own_models import Pumps
from scipy import stats
from support import assert_digits, example

import maint

FLEET = maint.OnDemandFleet(
    units=6, regions=4, crews=2, failure_rate=0.7, repair_rate=1, order_rate=1, order_end_rate=2
)
OPEN = maint.SparesNetwork(total_failure_rate=1.5, spares=2, repair_crews=2, repair_rate=1)
ERLANG = {"repair": stats.gamma(2, scale=0.5)}


@pytest.mark.parametrize(
    ("initial", "rates", "fault"),
    [
        ([0.5, 0.4], -np.eye(2), "must sum to 1, not to 0.9"),
        ([1.5, -0.5], -np.eye(2), r"initial\[1\] must be"),
        ([1, 0], [[-1, 1]], "square matrix"),
        ([], [], "square matrix"),
        ([1, 0], [[-1, -1], [0, -1]], r"rates\[0, 1\] is -1"),
        ([1, 0], [[1, 1], [0, 2]], "row 0 of rates sums to 2"),
        ([1, 0], [[-1, 1], [1, -1]], "phase 0 never ends"),
        ([1], [[math.nan]], "must be finite"),
    ],
)
def test_a_faulty_phase_type_is_refused(initial, rates, fault):
    with pytest.raises(ValueError, match=fault):
        maint.PhaseType(initial, rates)


def test_rounding_in_a_row_and_a_phase_that_is_never_entered_do_no_harm():
    time = maint.PhaseType([1, 0, 0, 0], [[-0.3, 0.1, 0.2, 0], [0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, -2]])
    same = maint.PhaseType([1, 0], [[-0.3, 0.3], [0, -1]])
    assert time.mean() == pytest.approx(1 / 0.3 + 1)
    assert_digits(FLEET.solve(durations={"repair": time}).pei3, FLEET.solve(durations={"repair": same}).pei3)


@pytest.mark.parametrize(
    ("model", "durations", "fault"),
    [
        (FLEET, {"failure": 1.0}, r"cannot treat the duration 'failure' exactly.*maint\.simulate"),
        (OPEN, {"spare_failure": 1.0}, r"only repair and replacement.*maint\.simulate"),
        (example("stand-in-network"), {"repair": 1.0}, r"may be interrupted.*maint\.simulate"),
        (Pumps(pumps=3, crews=1, failure_rate=1, repair_rate=1), {"repair": 1.0}, r"interrupted.*maint\.simulate"),
        (example("monitored-unit"), {"lead": 1.0}, r"as lead_time.*maint\.simulate"),
        (FLEET, {"repairs": 1.0}, "did you mean 'repair'"),
        (FLEET, 1.0, "durations must be a dict"),
        (FLEET, {"repair": 0}, "must have a positive mean"),
        (FLEET, {"repair": "long"}, "must be a number, a frozen SciPy"),
        (FLEET, {"repair": []}, "flat list of observed times"),
        (FLEET, {"repair": [[1, 2]]}, "flat list of observed times"),
        (FLEET, {"repair": [1, math.nan]}, r"repair\[1\] must be finite"),
        (FLEET, {"repair": stats.norm(1)}, "can be negative"),
        (OPEN, {"repair": stats.pareto(1.5, scale=0.2)}, r"no finite variance.*maint\.simulate"),
    ],
)
def test_a_duration_that_cannot_be_treated_is_refused(model, durations, fault):
    with pytest.raises((ValueError, TypeError), match=fault):
        model.solve(durations=durations, errors="nan")


def test_durations_have_only_the_automatic_method():
    with pytest.raises(ValueError, match="must be 'auto'"):
        OPEN.solve(durations=ERLANG, method="gauss-seidel")


def test_a_sweep_passes_durations_on_and_gives_their_error():
    table = maint.sweep(FLEET, {"units": [4, 6], "crews": [1, 2]}, durations=ERLANG)
    assert_digits(table["pei3"][-1], FLEET.solve(durations=ERLANG).pei3)
    assert 0 < table["relative_error"].max() < 1e-10
    assert "relative_error" not in maint.sweep(FLEET, {"crews": [1, 2]}, durations=None)


def test_a_sweep_judges_overload_by_the_durations_and_not_by_the_rate_that_they_replace():
    for rate in (0.01, 100):
        table = maint.sweep(OPEN.replace(repair_rate=rate), {"repair_crews": [1, 2]}, durations=ERLANG)
        assert table["overloaded"].tolist() == [True, False]
        assert_digits(table["missing"][1], OPEN.solve(durations=ERLANG).missing)
    with pytest.raises(maint.InfeasibleError, match="the capacity is 1;"):
        maint.optimize(OPEN.replace(repair_rate=9), {"repair_crews": [1]}, {"missing": 1}, durations=ERLANG)


def test_a_rate_that_a_duration_replaces_cannot_be_varied():
    with pytest.raises(ValueError, match="repair_rate cannot be varied"):
        maint.sweep(FLEET, {"repair_rate": [1, 2]}, durations=ERLANG)


def test_optimize_tries_every_design(monkeypatch):
    monkeypatch.setattr("maint._designs.listed._WORTH_BOUNDS", 0)
    vary, prices = {"spares": range(30), "repair_crews": [1, 2, 3, 4]}, {"missing": 50, "spares": 1, "repair_crews": 30}
    assert maint.optimize(OPEN, vary, prices).solved < 120
    best, table = (tool(OPEN, vary, prices, durations=ERLANG) for tool in (maint.optimize, maint.sweep))
    assert best.solved == 120
    assert best.cost == np.nanmin(table["cost"]) < maint.optimize(OPEN, vary, prices).cost


def test_the_picture_sets_the_given_times_beside_exponential_ones():
    pytest.importorskip("matplotlib")
    solution = OPEN.replace(total_failure_rate=0.8, repair_rate=7).solve(durations=ERLANG)
    given, usual = maint.plot.durations(solution).axes[0].containers
    assert given[0].get_height() == pytest.approx(100 * solution.all_active)
    assert usual[0].get_height() == pytest.approx(100 * OPEN.replace(total_failure_rate=0.8).solve().all_active)
    channels = maint.plot.durations(example("dedicated-fleet").solve(durations=ERLANG))
    assert "2" in channels.axes[0].get_xlabel()
    with pytest.raises(TypeError, match="solve"):
        maint.plot.durations(OPEN.solve())
