import pickle
import warnings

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
