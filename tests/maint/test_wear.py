import pickle
import warnings
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from scipy import optimize, stats
from support import assert_digits, shared

import maint


def wear(seed, drifts, count=12, volatility=0.3):
    """Unevenly spaced readings as [unit, reading] tables of times, readings and labels."""
    rng = np.random.default_rng(seed)
    gaps = rng.uniform(0.1, 5, (len(drifts), count))
    changes = rng.normal(np.array(drifts)[:, None] * gaps, volatility * np.sqrt(gaps))
    return gaps.cumsum(axis=1), changes.cumsum(axis=1), np.indices(gaps.shape)[0]


def fit(tables):
    return maint.fit_wear(*(table.ravel() for table in tables))


def test_the_lasers_wear_at_different_speeds():
    units, hours, increase = np.loadtxt(shared("data/gaas-laser.csv"), delimiter=",", skiprows=1, unpack=True)
    with pytest.warns(maint.UnequalWearWarning, match="different speeds"):
        lasers = maint.fit_wear(hours, increase, units.astype(int))
    assert lasers.drift == pytest.approx(0.00203791, abs=5e-9)
    assert lasers.volatility == pytest.approx(0.0126597, abs=5e-8)
    assert lasers.unit_drifts[101] == pytest.approx(10.9446 / 4000)
    assert sum(drift * 4000 > 10 for drift in lasers.unit_drifts.values()) == 3
    assert "15 units differ" in repr(lasers)


def test_the_estimates_maximise_the_likelihood():
    times, readings, _ = tables = wear(1, [0.5] * 4)
    gaps, changes = np.diff(times), np.diff(readings)

    def loss(guess):
        return -stats.norm.logpdf(changes, guess[0] * gaps, guess[1] * np.sqrt(gaps)).sum()

    best = optimize.minimize(loss, [0.4, 0.4], method="Nelder-Mead", options={"xatol": 1e-9})
    assert_digits([fit(tables).drift, fit(tables).volatility], best.x, 1e-6)


def test_the_test_of_one_drift_is_the_analysis_of_variance_at_even_spacing():
    readings = np.random.default_rng(2).normal(1, 1, (5, 9)).cumsum(axis=1)
    units, times = np.indices(readings.shape)
    assert_digits(fit((times, readings, units)).p_value, stats.f_oneway(*np.diff(readings)).pvalue)


def test_standard_errors_and_false_alarms_match_repeated_samples():
    with warnings.catch_warnings(record=True) as alarms:
        warnings.simplefilter("always")
        fits = [fit(wear(seed, [0.5] * 5, count=30)) for seed in range(600)]
    assert len(alarms) == sum(each.p_value < 0.01 for each in fits) <= 14
    for scores in (
        [(each.drift - 0.5) / each.drift_error for each in fits],
        [(each.volatility - 0.3) / each.volatility_error for each in fits],
        [(each.unit_drifts[2] - 0.5) / each.unit_drift_errors[2] for each in fits],
    ):
        assert np.std(scores) == pytest.approx(1, abs=0.09)


def test_order_repeated_rows_and_lone_readings_change_nothing():
    tables = wear(3, [0.5] * 3)
    rows = np.random.default_rng(0).permutation([*range(36), 4, 17])
    times, readings, units = (table.ravel()[rows].tolist() for table in tables)
    mixed = maint.fit_wear([*times, 1], [*readings, 99], [*(f"pump {unit}" for unit in units), "new"])
    assert_digits([mixed.drift, mixed.volatility], [fit(tables).drift, fit(tables).volatility])
    assert mixed.unit_drifts == pytest.approx({f"pump {unit}": x for unit, x in fit(tables).unit_drifts.items()})
    assert pickle.loads(pickle.dumps(mixed)).to_dict() == mixed.to_dict()


@pytest.mark.parametrize("scale", [1e-200, -1, 1e200])
def test_the_signals_unit_scales_the_estimates(scale):
    times, readings, units = wear(4, [0.5] * 3)
    plain, scaled = fit((times, readings, units)), fit((times, scale * readings, units))
    assert_digits(
        [scaled.drift / scale, scaled.volatility / abs(scale), scaled.p_value],
        [plain.drift, plain.volatility, plain.p_value],
    )


def test_straight_lines_differ_only_if_their_slopes_do():
    times = np.array([0, 1, 3, 0, 7, 9])
    assert maint.fit_wear(times, 0.1 * times, "aaabbb").p_value > 0.99
    assert maint.fit_wear(times, 0 * times, "aaabbb").volatility == 0
    with pytest.warns(maint.UnequalWearWarning):
        maint.fit_wear(times, times * [1, 1, 1, 2, 2, 2], "aaabbb")


def test_one_unit_or_one_change_each_leaves_nothing_to_test():
    assert maint.fit_wear([0, 1, 2], [0, 1, 3]).p_value is None
    assert maint.fit_wear([0, 1, 0, 1], [0, 1, 0, 3], "aabb").p_value is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.array(["2026-01-01", "NaT", "2026-01-03"], "M8[D]"), [0, 1, 2]), r"times\[1\] is missing"),
        (([date(2026, 1, 1), None, date(2026, 1, 3)], [0, 1, 2]), r"times\[1\] is missing"),
        (([date(2026, 1, 1), 5, date(2026, 1, 3)], [0, 1, 2]), "all dates or all durations"),
        (([], []), "at least 2 changes"),
        (([0, 1], [0, 1]), "at least 2 changes"),
        (([0, 1, 2], [0, 1]), "3 times but 2 readings"),
        (([0, 1, 2], [0, np.nan, 1]), r"readings\[1\] must be finite"),
        (([0, "x", 2], [0, 1, 2]), r"times\[1\] must be a number"),
        (([[0, 1, 2]], [[0, 1, 2]]), "flat list"),
        (([0, 1, 2, 1], [0, 1, 2, 3]), r"readings\[1\] and readings\[3\] differ"),
        (([0, 1, 2], [0, 1, 2], [1, 1]), "2 labels"),
        (([0, 1, 2], [0, 1, 2], 7), "must list a label"),
        (([0, 1, 2], [0, 1, 2], [1, np.nan, 1]), r"units\[1\] is nan"),
        (([0, 1e-300, 2e-300], [0, 1e300, 3e300]), "orders of magnitude"),
    ],
)
def test_bad_readings_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        maint.fit_wear(*arguments)


DAYS, WORN = np.array([0, 31, 59, 90]), [0.1, 0.42, 0.69, 1.03]


@pytest.mark.parametrize(
    "times",
    [
        np.datetime64("2026-01-01", "ns") + DAYS.astype("m8[D]"),
        np.arange("2026-01", "2026-05", dtype="M8[M]"),
        (24 * DAYS).astype("m8[h]"),
        [date(2026, 1, 1), datetime(2026, 2, 1), date(2026, 3, 1), date(2026, 4, 1)],
        [timedelta(days) for days in DAYS.tolist()],
    ],
    ids=range(5),
)
def test_dates_and_durations_are_counted_in_days_or_in_the_unit_asked_for(times):
    assert maint.fit_wear(times, WORN).time_unit == "day"
    assert_digits(maint.fit_wear(times, WORN).drift, 0.93 / 90)
    assert_digits(maint.fit_wear(times, WORN, time_unit="months").drift, 0.93 / 90 * 365.25 / 12)


def test_the_dates_of_pandas_count_the_hour_that_summer_time_takes():
    pandas = pytest.importorskip("pandas")
    months = pandas.Series(pandas.period_range("2026-01", periods=4, freq="M"))
    dates = months.dt.to_timestamp()
    for times in (months, dates, dates - dates[0]):
        assert_digits(maint.fit_wear(times, WORN).drift, 0.93 / 90)
    zoned = dates.dt.tz_localize("Europe/Berlin")
    for times in (zoned, [moment.to_pydatetime() for moment in zoned]):
        assert_digits(maint.fit_wear(times, WORN, time_unit="h").drift, 0.93 / (90 * 24 - 1))


def test_a_time_unit_for_plain_numbers_is_refused():
    with pytest.raises(ValueError, match="is for dates and durations"):
        maint.fit_wear(DAYS, WORN, time_unit="hour")


@pytest.mark.filterwarnings("ignore::maint.OverhaulWarning")
def test_intervals_cover_at_four_increments():
    fits = [fit(wear(seed, [0.5], count=5)) for seed in range(1500)]
    for name, truth in (("drift", 0.5), ("volatility", 0.3)):
        for level in (0.8, 0.95):
            low, high = np.array([each.interval(name, level) for each in fits]).T
            assert np.mean((low < truth) & (truth < high)) == pytest.approx(
                level, abs=3 * (level * (1 - level) / 1500) ** 0.5
            )
    with pytest.raises(ValueError, match="between 0 and 1"):
        fits[0].interval("drift", 95)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_overhaul_gets_a_warning_unless_the_life_is_split_there(sign):
    days, readings = [*DAYS, 120, 151], sign * np.array([*WORN, 0.02, 0.33])
    with pytest.warns(maint.OverhaulWarning, match=r"readings\[4\].*split=True"):
        assert_digits(maint.fit_wear(days, readings).drift, sign * 0.23 / 151)
    parted = maint.fit_wear(days, readings, split=True)
    assert (parted.overhauls, parted.increments) == ((4,), 4)
    assert_digits(parted.drift, sign * 1.24 / 121)


def test_many_overhauls_do_not_hide_each_other():
    times, readings, units = wear(5, [0.5] * 2, count=24, volatility=0.02)
    readings -= np.repeat(readings[:, ::4], 4, axis=1)
    parted = maint.fit_wear(times.ravel(), readings.ravel(), units.ravel(), split=True)
    assert parted.overhauls == tuple(row for row in range(48) if row % 4 == 0 and row % 24)
    assert parted.drift == pytest.approx(0.5, rel=0.02)


def test_a_step_back_that_undoes_little_is_no_overhaul():
    assert not maint.fit_wear(range(8), [0, 1, 2.01, 3, 4.02, 5, 3, 4], split=True).overhauls


@pytest.mark.parametrize("stray", [0, 40])
def test_a_stray_reading_is_named_and_not_split_at(stray):
    with pytest.warns(maint.OverhaulWarning, match=r"readings\[4\] lies far"):
        assert maint.fit_wear(range(8), [0, 1.1, 2, 3.05, stray, 5, 5.9, 7], split=True).drift == 1


@pytest.mark.filterwarnings("ignore::maint.OverhaulWarning")
@pytest.mark.parametrize(("count", "most"), [(6, 10), (30, 0)])
def test_noise_is_seldom_taken_for_an_overhaul(count, most):
    assert sum(bool(fit(wear(seed, [0.1], count)).overhauls) for seed in range(300)) <= most
