"""Forecasts of when each unit reaches its limit."""

import csv
import io
import json
import pickle
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import assert_digits, example, needs_kernels, shared

import maint
from maint.monitored._forecast import fit_fleet, passage_points

pytestmark = pytest.mark.filterwarnings("ignore::maint.UnequalWearWarning")

COSTS = {"drift": 1, "volatility": 0, "lead_rate": 0.5, "repair_cost": 100, "downtime_cost": 2000}
UNIT = maint.MonitoredUnit(**COSTS)
POINTS = ("earliest", "likely", "latest")


def fleet(rng, units, spread, counts=(6,), volatility=0.01):
    """Times, readings and labels, with a reading every 5 days, and the units' true drifts."""
    drifts, sizes = rng.normal(0.01, spread, units), np.resize(counts, units)
    paths = [
        np.append(0, rng.normal(5 * drift, volatility * 5**0.5, size)).cumsum()
        for drift, size in zip(drifts, sizes, strict=True)
    ]
    times = np.concatenate([5.0 * np.arange(size + 1) for size in sizes])
    return times, np.concatenate(paths), np.repeat(np.arange(units), sizes + 1), drifts


TIMES, READINGS, LABELS, _ = fleet(np.random.default_rng(3), 6, 0.003, counts=(2, 9, 5))
FIT = maint.fit_wear(TIMES, READINGS, LABELS)


def test_the_drifts_are_those_of_a_mixed_model_in_matrix_form():
    within = LABELS[1:] == LABELS[:-1]
    gaps, changes, owners = np.diff(TIMES)[within], np.diff(READINGS)[within], LABELS[1:][within]
    design = gaps[:, None] * (owners[:, None] == np.arange(6))

    def parts(logs):
        spread, volatility = np.exp(logs)
        inverse = np.linalg.inv(spread**2 * design @ design.T + volatility**2 * np.diag(gaps))
        return inverse, gaps @ inverse @ gaps, gaps @ inverse @ changes / (gaps @ inverse @ gaps)

    def restricted(logs):
        inverse, information, mean = parts(logs)
        misses = changes - mean * gaps
        return np.log(information) - np.linalg.slogdet(inverse)[1] + misses @ inverse @ misses

    best = optimize.minimize(restricted, [-6, -4], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-14}).x
    spread, volatility = np.exp(best)

    def posterior(spread, volatility):
        """With a flat prior on the fleet's mean."""
        precision = (np.eye(6) - 1 / 6) / spread**2 + design.T @ (design / gaps[:, None]) / volatility**2
        return np.linalg.solve(precision, design.T @ (changes / gaps)) / volatility**2, np.linalg.inv(
            precision
        ).diagonal()

    table = FIT.forecast(UNIT)
    drifts = posterior(spread, volatility)[0]
    assert_digits(table["drift"], drifts, 1e-6)

    def weighted(angle):
        """The likelihood and the squared errors at one value of the ratio. Uniform angles give the Cauchy law."""
        root = np.tan(angle) / 25**0.5
        inverse, _, mean = parts(np.log([root, 1]))
        own = ((changes - mean * gaps) @ inverse @ (changes - mean * gaps) / (len(gaps) - 1)) ** 0.5
        means, variances = posterior(root * own, own)
        likelihood = np.exp((restricted(best) - restricted(np.log([root * own, own]))) / 2)
        return likelihood * np.append(1, variances + (means - drifts) ** 2)

    total, *squares = sum(map(weighted, (np.arange(400) + 0.5) * np.pi / 800))
    assert_digits(table["drift_error"], np.sqrt(squares / total), 1e-4)
    assert_digits(
        table["action_limit"], UNIT.replace(drift=table["drift"], volatility=volatility).solve().action_limit, 1e-6
    )
    assert list(table) == ["unit", "time", "reading", "drift", "drift_error", "action_limit", *POINTS]
    assert table["time"].tolist() == [10, 45, 25] * 2


@pytest.mark.parametrize(("drift", "error", "volatility"), [(1, 0.2, 0.3), (1, 0.01, 2), (0.2, 0.5, 1), (-0.3, 0.3, 1)])
def test_the_points_are_those_of_the_inverse_gaussian_time_averaged_over_the_drift(drift, error, volatility):
    def chance(time):
        def given(own):
            deviation = volatility * time**0.5
            mirror = 4 * own / volatility**2 + stats.norm.logcdf(-(own * time + 2) / deviation)
            return (stats.norm.cdf((own * time - 2) / deviation) + np.exp(mirror)) * stats.norm.pdf(own, drift, error)

        return integrate.quad(
            given, drift - 8 * error, drift + 8 * error, points=np.clip([0], drift - error, drift + error)
        )[0]

    points = passage_points(np.array([2.0]), np.array([drift]), np.array([error]), volatility)[:, 0]
    assert np.isfinite(points[0])
    for point, level in zip(points, (0.05, 0.5, 0.95), strict=True):
        assert chance(point) == pytest.approx(level, rel=1e-7) if point < np.inf else chance(1e6) < level


@pytest.mark.parametrize(("units", "spread"), [(40, 0.002), (40, 0), (8, 0.002), (1, 0)])
def test_nine_in_ten_simulated_units_reach_their_limit_within_their_range(units, spread):
    rng, places = np.random.default_rng(units), []
    for _ in range(min(2400 // units, 300)):
        times, readings, labels, drifts = fleet(rng, units, spread, counts=(6, 3, 9))
        table = maint.fit_wear(times, readings, labels).forecast(UNIT.replace(threshold=1.2))
        left = table["action_limit"] - table["reading"]
        reached = table["time"] + rng.wald(left / drifts, (left / 0.01) ** 2)
        places.append(sum(reached > table[name] for name in POINTS))
    early, first_half, second_half, _ = np.bincount(np.concatenate(places)) / (units * len(places))
    assert (0.85 if units == 8 else 0.88) < first_half + second_half < 0.94
    assert 0.02 < early < 0.075
    assert abs(early + first_half - 0.5) < 0.06


def test_the_lasers_reach_their_limits_within_the_ranges_forecast_at_2000_hours():
    with shared("data/gaas-laser.csv").open() as file:
        units, hours, wear = np.array([*csv.reader(file)][1:], dtype=float).T
    early = hours <= 2000
    fit = maint.fit_wear(hours[early], wear[early], units[early])
    hits = []
    for limit in (5, 6, 7, 8, 9):
        table = fit.forecast(UNIT.replace(threshold=10, action_limit=limit))
        for unit, reading, earliest, latest in zip(
            *map(table.get, ("unit", "reading", "earliest", "latest")), strict=True
        ):
            own = units == unit
            reached = np.interp(limit, wear[own], hours[own], right=np.inf)
            if reading < limit and (reached < np.inf or latest < 4000):  # Otherwise the readings end too soon to tell.
                hits.append(earliest <= reached <= latest)
    assert len(hits) > 40
    assert np.mean(hits) > 0.85
    soonest = fit.forecast(UNIT.replace(threshold=10, lead_time=100, downtime_cost=20))
    assert set(soonest["unit"][np.argsort(soonest["likely"])[:3]]) == set(units[wear >= 10])


def test_a_unit_that_is_past_its_limit_is_due_at_its_last_reading_and_a_new_one_is_like_the_fleet():
    fit = maint.fit_wear([*TIMES, 7], [*READINGS, 0.02], [*LABELS, 6])
    table = fit.forecast(UNIT.replace(action_limit=0.3))
    due = table["reading"] >= 0.3
    assert 0 < due.sum() < 6
    assert (table["action_limit"] == 0.3).all()
    assert ((table["latest"] == table["time"]) == due).all()
    assert table["drift"][6] == pytest.approx(fit_fleet(fit._history).drift)
    assert table["drift_error"][6] > 1.5 * table["drift_error"][:6].max()


def test_a_falling_signal_in_any_order_and_on_any_scale_has_the_same_dates():
    order = np.random.default_rng(2).permutation(len(TIMES))
    fit = maint.fit_wear(TIMES[order], 5e100 - 2e100 * READINGS[order], LABELS[order])
    table = fit.forecast(UNIT.replace(start=5e100, threshold=3e100, drift=-1))
    for name in POINTS:
        assert_digits(table[name][np.argsort(table["unit"])], FIT.forecast(UNIT)[name], 1e-7)


def test_readings_on_straight_lines_give_sharp_dates():
    fit = maint.fit_wear([0, 1, 2] * 3, [0, 0.125, 0.25, 0, 0.25, 0.5, 0.5, 0.5, 0.5], "aaabbbccc")
    table = fit.forecast(UNIT.replace(action_limit=0.75))
    for name in ("earliest", "likely"):
        assert_digits(table[name][:2], [6, 3], 1e-9)
        assert table[name][2] > 1e9


def test_after_an_overhaul_the_forecast_is_for_the_new_life():
    readings = [0.10, 0.42, 0.69, 1.03, 0.02, 0.33]
    table = maint.fit_wear(range(6), readings, split=True).forecast(UNIT.replace(action_limit=0.95))
    assert table["drift"] == pytest.approx([0.31])
    assert table["likely"] == pytest.approx([7], abs=0.02)


@pytest.mark.parametrize(
    ("dated", "kind"),
    [
        (lambda day: date(2026, 3, 1) + timedelta(day), date),
        (lambda day: np.datetime64("2026-03-01T06:30", "ns") + np.timedelta64(int(day), "D"), datetime),
        (lambda day: datetime(2026, 3, 1, tzinfo=UTC) + timedelta(day), datetime),
    ],
)
def test_dates_come_back_as_dates_and_can_be_written(dated, kind):
    fit = maint.fit_wear([dated(day) for day in TIMES[::-1]], READINGS[::-1], LABELS[::-1], time_unit="week")
    table = pickle.loads(pickle.dumps(fit)).forecast(UNIT.replace(lead_rate=3.5, downtime_cost=14000))
    likely, (start, *_) = table["likely"].tolist(), table["time"].tolist()
    assert type(likely[0]) is kind
    assert str(start).startswith("2026-03-26")
    days = [25 + (each - start) / timedelta(1) for each in likely]
    expected = FIT.forecast(UNIT)["likely"][::-1]
    np.testing.assert_allclose(days, np.floor(expected) if kind is date else expected, atol=1e-4)
    table.write(file := io.BytesIO(), "json")
    assert json.loads(file.getvalue())[0]["likely"] == likely[0].isoformat()


def test_a_unit_that_may_never_get_there_has_no_latest_date():
    days = np.datetime64("2026-01-01") + np.arange(4)
    fit = maint.fit_wear(np.tile(days, 2), [0, 0.1, 0.22, 0.3, 0, -0.02, -0.01, -0.03], "aaaabbbb")
    table = fit.forecast(UNIT)
    assert np.isnat(table["latest"]).tolist() == [False, True]
    assert table["drift"][1] < 0 < table["action_limit"][1] < 1


@needs_kernels
def test_an_inspected_fleet_has_lower_limits_and_one_interval():
    unit = maint.InspectedUnit(**COSTS, inspection_cost=1)
    table = FIT.forecast(unit)
    (interval,) = set(table["inspection_interval"])
    given = FIT.forecast(unit.replace(inspection_interval=interval))
    assert "inspection_interval" not in given
    assert_digits(table["action_limit"], given["action_limit"], 0)
    assert (table["action_limit"] < FIT.forecast(UNIT)["action_limit"]).all()
    assert (np.argsort(table["action_limit"]) == np.argsort(-table["drift"])).all()


@pytest.mark.parametrize(
    ("fit", "model", "message"),
    [
        (FIT, example("on-demand-fleet"), "takes a MonitoredUnit or an InspectedUnit"),
        (FIT, UNIT.replace(repair_cost=[1, 2]), "needs a single case"),
        (FIT, UNIT.replace(threshold=-1, drift=-1), "does not lead from the start of 0 toward the threshold of -1"),
        (maint.fit_wear([0, 1, 0, 1], [0, 0.1, 0, 0.2], "aabb"), UNIT, "three readings of some unit"),
    ],
)
def test_what_cannot_be_forecast_is_named(fit, model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit.forecast(model)


def test_the_picture_has_each_units_readings_and_range():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    names = np.array(["_a", "$b$", "c", "d", "e", "f"])[LABELS]
    fit = maint.fit_wear(TIMES, READINGS, names)
    (ax,) = maint.plot.forecast(fit, UNIT, ax=figure.subplots(), labels={"reading": "play (mm)"}).axes
    table, drawn = fit.forecast(UNIT), [line.get_xydata().T.tolist() for line in ax.lines]
    for unit, name in enumerate(table["unit"]):
        assert [TIMES[unit == LABELS].tolist(), READINGS[unit == LABELS].tolist()] in drawn
        (row,) = [text.xy[1] for text in ax.texts if text.get_text() == name]
        assert [[table[point][unit] for point in POINTS], [row] * 3] in drawn
    assert ax.get_ylabel() == "Play (mm)"
