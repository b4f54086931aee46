import csv
import json
import math
import pickle
import warnings
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from support import shared

import maint

quietly = pytest.mark.filterwarnings("ignore::UserWarning")


def simulated(rng, units=30, length=400.0, up=None, down=None):
    """A log of units that are each up and down in turn, with the repairs that are open at the end left so."""
    up, down = up or (lambda unit: rng.exponential(50)), down or (lambda: rng.exponential(4))
    rows = []
    for unit in range(units):
        time = up(unit)
        while time < length:
            end = time + down()
            rows.append((time, end if end <= length else math.nan, unit))
            time = end + up(unit)
    failed, repaired, owners = np.transpose(rows)
    return maint.fit_rates(failed, repaired, units, 0, length, owners)


def test_the_rates_are_events_over_the_time_for_which_they_could_happen():
    fit = maint.fit_rates([10, 30, 70, 96], [12, 36, 72, None], units=5, start=0, end=100)
    assert (fit.failure_rate, fit.repair_rate) == (4 / 486, 3 / 14)
    assert (fit.mtbf, fit.mttr, fit.open_repairs) == (486 / 4, 14 / 3, 1)


def test_the_window_runs_by_default_from_the_first_failure_to_the_last_event():
    fit = maint.fit_rates([30, 10, 50], [36, 12, None], units=2)
    assert (fit.start, fit.end, fit.failures, fit.time_up) == (10, 50, 3, 72)


def test_the_wait_before_the_work_is_time_down_but_no_repair():
    fit = maint.fit_rates([10, 30, 90], [16, 36, None], 2, 0, 100, began_at=[14, 31, None])
    assert (fit.failure_rate, fit.repair_rate) == (3 / 178, 2 / 7)


@quietly
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.none() | st.integers(0, 9)), max_size=9),
    st.integers(0, 12),
    st.integers(13, 40),
)
def test_the_counts_agree_with_a_walk_through_each_hour_of_each_unit(faults, start, end):
    spans = [(unit, time, math.inf if length is None else time + length) for unit, time, length in faults]
    down = sum(
        any(own == unit and low <= hour < high for own, low, high in spans)
        for unit in range(3)
        for hour in range(start, end)
    )
    new = {(u, time) for u, time, _ in spans if not any(own == u and low < time < high for own, low, high in spans)}
    repaired = [None if high == math.inf else high for *_, high in spans]
    fit = maint.fit_rates([span[1] for span in spans], repaired, 4, start, end, [span[0] for span in spans])
    assert fit.failures == sum(start <= time < end for _, time in new)
    assert (fit.time_down, fit.time_up) == (down, 4 * (end - start) - down)


@quietly
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(0, 9)), max_size=9), st.integers(1, 49))
def test_two_windows_in_a_row_sum_to_the_whole(faults, cut):
    assume(faults)
    owners, failed, lengths = np.transpose(faults)
    whole, *parts = (
        maint.fit_rates(failed, failed + lengths, 4, *ends, owners) for ends in [(0, 50), (0, cut), (cut, 50)]
    )
    for name in ("failures", "repairs", "time_up", "time_down"):
        assert sum(getattr(part, name) for part in parts) == getattr(whole, name)


def test_the_ends_of_an_interval_leave_the_stated_tails_of_a_poisson_count():
    fit = maint.fit_rates([10, 30, 70, 96], [12, 36, 72, None], units=5, start=0, end=100)
    for rate, mean, events, time in [("failure_rate", "mtbf", 4, 486), ("repair_rate", "mttr", 3, 14)]:
        low, high = fit.interval(rate, 0.9)
        assert stats.poisson.sf(events - 1, low * time) == pytest.approx(0.05, rel=1e-12)
        assert stats.poisson.cdf(events, high * time) == pytest.approx(0.05, rel=1e-12)
        assert fit.interval(mean, 0.9) == pytest.approx((1 / high, 1 / low), rel=1e-14)


def test_a_log_with_no_failure_still_bounds_their_rate():
    with pytest.warns(UserWarning, match="no repair ended"):
        fit = maint.fit_rates([], [], 10, 0, 100)
    assert fit.interval("failure_rate") == pytest.approx((0, math.log(40) / 1000))
    with pytest.raises(ValueError, match="no repair_rate can be drawn"):
        fit.draws(3)


@quietly
def test_exponential_logs_are_covered_by_their_intervals_and_seldom_doubted():
    rng = np.random.default_rng(1)
    fits = [simulated(rng, units=12, length=300) for _ in range(300)]
    for name, true in {"mtbf": 50, "mttr": 4}.items():
        assert 0.93 < np.mean([low < true < high for low, high in (fit.interval(name) for fit in fits)]) < 0.99
    for name in fits[0].checks:
        assert np.mean([not fit.checks[name].fits for fit in fits]) < 0.03


@quietly
def test_each_departure_is_found_by_its_own_check():
    rng = np.random.default_rng(2)
    bursts = np.repeat(rng.uniform(0, 400, 60), 4) + rng.exponential(0.05, 240)
    rising = 400 * rng.uniform(0, 1, 240) ** 0.6
    lengths = rng.exponential(1, 240)
    for fit, name, words in [
        (simulated(rng, down=lambda: rng.lognormal(0, 1.5)), "repair_times", "more variable"),
        (simulated(rng, down=lambda: rng.uniform(3, 5)), "repair_times", "less variable"),
        (simulated(rng, up=lambda unit: rng.exponential(15 if unit < 5 else 90)), "units_alike", "Some units fail"),
        (maint.fit_rates(bursts, bursts + lengths, 500, 0, 400), "clustering", "come in clusters"),
        (maint.fit_rates(rising, rising + lengths, 500, 0, 400), "trend", "become more frequent"),
    ]:
        assert [own for own, check in fit.checks.items() if not check.fits] == [name]
        assert words in repr(fit)


def test_failures_that_are_logged_by_the_day_do_not_seem_to_cluster():
    rng = np.random.default_rng(3)
    days = rng.integers(0, 200, 1000)
    assert maint.fit_rates(days, days + rng.exponential(1, 1000), 500, 0, 200).checks["clustering"].fits


def test_draws_are_gamma_distributed_repeatable_and_fit_a_model():
    fit = maint.fit_rates([10, 30, 70, 96], [12, 36, 72, None], units=5, start=0, end=100)
    draws = fit.draws(20_000, seed=1)
    assert stats.kstest(draws["failure_rate"], stats.gamma(4.5, scale=1 / 486).cdf).pvalue > 0.01
    assert stats.kstest(draws["repair_rate"], stats.gamma(3.5, scale=1 / 14).cdf).pvalue > 0.01
    np.testing.assert_array_equal(draws["repair_rate"], fit.draws(20_000, seed=1)["repair_rate"])
    assert maint.SparesNetwork(active_units=5, spares=1, repair_crews=1, **draws).shape == (20_000,)


@pytest.mark.parametrize(
    "spell",
    [
        lambda day: date(2026, 1, day),
        lambda day: f"2026-01-{day:02}",
        lambda day: np.datetime64(f"2026-01-{day:02}", "ns"),
        lambda day: datetime(2026, 1, day, tzinfo=UTC).astimezone(timezone(timedelta(hours=day % 5))),
        lambda day: timedelta(days=day),
    ],
)
def test_dates_and_durations_are_counted_in_days_or_the_given_unit(spell):
    log = [spell(3), spell(20)], [spell(5), None], 2, spell(1), spell(21)
    fit = maint.fit_rates(*log)
    assert (fit.time_up, fit.time_down, fit.time_unit) == (37, 3, "day")
    assert maint.fit_rates(*log, time_unit="hours").mttr == 72
    assert json.loads(json.dumps(fit.to_dict()))["failures"] == pickle.loads(pickle.dumps(fit)).failures == 2


def test_the_columns_of_a_frame_are_taken_as_they_are():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"from": ["2026-01-03", "2026-01-20"], "to": ["2026-01-05", None]}, index=[7, 3])
    failed, repaired = (pandas.to_datetime(frame[name], utc=True) for name in frame)
    assert maint.fit_rates(failed, repaired, 2, unit_ids=frame.index).time_up == 32


@pytest.mark.parametrize(
    ("log", "doubt"),
    [
        (([1, 5], [None, 6], 3, 0, 9, "aa"), "row 0: the repair is still open"),
        (([*range(20)], [*np.arange(19) + 0.5, 900], 30, 0, 1000), "row 19: this one fault makes 99% of all time down"),
        (([*range(20)], np.arange(20) + 0.5, 30, 0, 1000), "nothing failed from 19 to 1000"),
        (([1, 5], [1, 5], 3), "no repair has any length"),
        (([1, 5], [2, 6], 3, 100, 200), "none of the log's faults began within the window"),
        (([1, 2, 3, 4], [9, 9, 9, 9], 3, 0, 10, "aaaa"), "does each name stand for a single unit"),
        (([1, 5], [2, 7], 3, 0, 9, None, [1.5, None]), "row 1: the start of the work is not given"),
    ],
)
def test_what_may_be_a_slip_is_doubted(log, doubt):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        maint.fit_rates(*log)
    assert [warning.filename for warning in caught if doubt in str(warning.message)] == [__file__]


@pytest.mark.parametrize(
    ("log", "kind", "cause"),
    [
        (([5], [3], 2), ValueError, "row 0: the repair ends at 3, before the failure at 5"),
        (([1], [3], 2, 0, 9, None, [4]), ValueError, "before the work begins"),
        (([1, 2], [3], 2), ValueError, "failed_at has 2 entries, but repaired_at has 1"),
        (([1, None], [3, 4], 2), ValueError, r"failed_at\[1\] must be a finite time"),
        (([1], [math.inf], 2), ValueError, "give None or NaN"),
        (([1, 2], [3, 4], 1), ValueError, "2 faults are open at 2"),
        (([1, 5], [3, 6], 1, 0, 9, "ab"), ValueError, "the log names 2 units"),
        (([1, 5], [3, 6], 2, 0, 9, ["a", None]), ValueError, "every fault needs a unit"),
        (([1], [3], 0), ValueError, "units must be"),
        (([1, 5], [3, 6], [1, 2]), TypeError, "labels go in unit_ids"),
        (([1], [3], 2, 9, 0), ValueError, "the window must have a length"),
        (([1], [3], 1), ValueError, "no unit was up"),
        (([], [], 2), ValueError, "needs both a start and an end"),
        ((["2026-01-01"], [3], 2), TypeError, "all times must be of one kind"),
        ((["03/04/2026"], [None], 2), TypeError, "a date such as"),
    ],
)
def test_a_log_that_cannot_be_is_refused_with_the_cause(log, kind, cause):
    with pytest.raises(kind, match=cause):
        maint.fit_rates(*log)


def test_bad_requests_of_a_fit_are_refused():
    fit = maint.fit_rates([1, 5], [3, 6], 2)
    with pytest.raises(ValueError, match="did you mean 'mtbf'"):
        fit.interval("mtfb")
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        fit.interval("mtbf", 95)
    with pytest.raises(ValueError, match="count must be a whole number"):
        fit.draws(2.5)


def test_a_real_log_agrees_with_merging_its_rows_one_by_one():
    _, *rows = csv.reader(shared("data/server-faults.csv").read_text().splitlines())
    rows = sorted((server, float(failed), float(repaired)) for server, failed, repaired, _ in rows)
    merged = []
    for server, failed, repaired in rows:
        if merged and merged[-1][0] == server and failed < merged[-1][2]:
            merged[-1][2] = max(merged[-1][2], repaired)
        else:
            merged.append([server, failed, repaired])
    down = math.fsum(repaired - failed for _, failed, repaired in merged)
    servers, failed, repaired = zip(*rows, strict=True)
    fit = maint.fit_rates(failed, repaired, 400, 0, 349, servers)
    assert fit.failure_rate == pytest.approx(len(merged) / (400 * 349 - down), rel=1e-12)
    assert fit.mttr == pytest.approx(down / len(merged), rel=1e-12)
    assert round(fit.repair_cv**2, 1) == 6.6
    assert [name for name, check in fit.checks.items() if check.fits] == ["trend"]
