"""Whether a log agrees with exponential times.

Each test rests on one fact. If events come at a constant rate, and time is counted as the total time for which units
were exposed to them, then the events are spread uniformly over that total. The mean of n uniform shares is very nearly
normal, with mean 1/2 and variance 1/(12 n).
"""

import math
from typing import NamedTuple

import numpy as np

from ctmc._types import Floats, Mask
from maint._rates.log import Outages

_SIGNIFICANCE = 0.01
_FEWEST = 8  # events that a test needs
# A long log shows departures that are too small to matter. These are the least that count.
_LEAST_SHIFT = 0.05  # of the mean share, which is a coefficient of variation below 0.85 or above 1.15
_LEAST_RATIO = 1.2
_MOST_INSTANT = 0.25  # of the repairs; if more have no length, the times are too coarse to show their spread


class Check(NamedTuple):
    """One test of the exponential models. Its `figure` is about 1 if they hold.

    Where the log cannot tell, `fits` is None and `p_value` is NaN.
    """

    figure: float
    p_value: float
    fits: bool | None
    words: str


def run_checks(outages: Outages) -> dict[str, Check]:
    checks = {"repair_times": _repair_times(outages), **_failure_times(outages)}
    return checks if outages.owners is None or outages.units == 1 else checks | {"units_alike": _units_alike(outages)}


def whole_repairs(outages: Outages) -> Floats:
    """The lengths of the repairs that both began and ended within the window."""
    return outages.in_repair[outages.has_ended & (outages.began >= outages.window.start)]


def is_coarse(lengths: Floats) -> bool:
    return bool(np.count_nonzero(lengths == 0) > _MOST_INSTANT * len(lengths))


def variation(lengths: Floats) -> float:
    """The standard deviation over the mean."""
    return float((lengths / lengths.mean()).std(ddof=1)) if len(lengths) > 1 and lengths.any() else math.nan


def _repair_times(outages: Outages) -> Check:
    lengths = whole_repairs(outages)
    figure = variation(lengths)
    if len(lengths) < _FEWEST:
        return Check(figure, math.nan, None, "There are too few finished repairs to tell how variable they are.")
    if is_coarse(lengths):
        return Check(figure, math.nan, None, "Too many repairs have no length to tell how variable they are.")
    begun = outages.window.holds(outages.began) | (outages.has_ended & (outages.began >= outages.window.start))
    shift, p_value = _total_time_on_test(outages.in_repair[begun], outages.has_ended[begun])
    fits = p_value >= _SIGNIFICANCE or abs(shift) < _LEAST_SHIFT
    verdict = "are not clearly unlike" if fits else f"are {'more' if shift < 0 else 'less'} variable than"
    words = f"Repair times {verdict} exponential ones: their standard deviation is {figure:.3g} times their mean."
    return Check(figure, p_value, fits, words)


def _total_time_on_test(ages: Floats, has_ended: Mask) -> tuple[float, float]:
    """The test of Barlow and Proschan that lengths are exponential, where some have only reached their `ages` so far.

    It returns the mean share less 1/2, which is negative if the lengths vary more than exponential ones, and the
    p-value.
    """
    order = np.lexsort((~has_ended, ages))
    ages, has_ended = ages[order], has_ended[order]
    # The total time up to the age a is the sum of min(age, a).
    totals = np.cumsum(ages) + ages * np.arange(len(ages))[::-1]
    shares = totals[:-1][has_ended[:-1]] / totals[-1]
    shift = float(shares.mean()) - 0.5
    return shift, _p_value(shift, len(shares))


def _p_value(shift: float, count: int) -> float:
    return math.erfc(abs(shift) * math.sqrt(6 * count))


def _failure_times(outages: Outages) -> dict[str, Check]:
    """A trend is taken out before the gaps are judged, and clusters widen the test for a trend (Lewis and Robinson)."""
    shares = failure_shares(outages)
    if len(shares) < _FEWEST:
        return {
            name: Check(math.nan, math.nan, None, f"There are too few failures to tell whether they {what}.")
            for name, what in (("clustering", "cluster"), ("trend", "become more or less frequent"))
        }
    slope = _slope(float(shares.mean()))
    gaps = np.diff(np.concatenate([[0], np.expm1(slope * shares) / math.expm1(slope), [1]]))
    scatter, (shift, p_value) = variation(gaps), _total_time_on_test(gaps, np.ones(len(gaps), dtype=bool))
    fits = p_value >= _SIGNIFICANCE or abs(shift) < _LEAST_SHIFT
    verdict = "do not clearly cluster" if fits else "come in clusters" if shift < 0 else "come more evenly than chance"
    words = f"Failures {verdict}: the standard deviation of the gaps between them is {scatter:.3g} times their mean."
    clustering = Check(scatter, p_value, fits, words)

    ratio = math.exp(slope / 2)
    p_value = _p_value((float(shares.mean()) - 0.5) / max(scatter, 1), len(shares))
    fits = p_value >= _SIGNIFICANCE or 1 / _LEAST_RATIO < ratio < _LEAST_RATIO
    verdict = "show no clear trend" if fits else f"become {'more' if slope > 0 else 'less'} frequent"
    words = f"Failures {verdict}: the fitted rate in the second half is {ratio:.3g} times that in the first."
    return {"clustering": clustering, "trend": Check(ratio, p_value, fits, words)}


def failure_shares(outages: Outages) -> Floats:
    """The share of all time up that had passed at each failure, in order, but for those that bound the window.

    Failures that are logged by the day would seem to cluster at midnight, so they are spread over their day at random.
    """
    times, window = np.sort(outages.failed[outages.is_new]), outages.window
    total = outages.time_up(window.end)
    step = _resolution(times) * total / (window.end - window.start)
    passed = np.sort(outages.time_up(times) + step * np.random.default_rng(0).random(len(times)))
    total = passed.max(initial=total)
    return passed[(passed > 0) & (passed < total)] / total


def _resolution(times: Floats) -> float:
    """The step to which sorted times are rounded, or 0 if they show none."""
    gaps = np.diff(np.unique(times))
    if not len(gaps):
        return 0.0
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.abs(steps - steps.round()).max() < 1e-3 else 0.0


def _slope(mean: float) -> float:
    """The b at which shares with a density proportional to exp(b · share) have this mean. It is never quite 0."""
    from scipy.optimize import brentq

    def excess(slope: float) -> float:
        return -1 / math.expm1(-slope) - 1 / slope - max(mean, 1 - mean)

    least, most = 1e-4, 100.0
    size = least if excess(least) > 0 else most if excess(most) < 0 else brentq(excess, least, most)
    return math.copysign(size, mean - 0.5)


def _units_alike(outages: Outages) -> Check:
    """Pearson's test that each unit has the same chance of each failure.

    Where few units fail twice, χ² is a poor guide, and the number of pairs of failures that share a unit is a Poisson
    count. The larger of the two p-values is taken.
    """
    from scipy.special import chdtrc, gammainc

    assert outages.owners is not None
    counts, units = np.bincount(outages.owners[outages.is_new]).astype(float), outages.units
    failures = float(counts.sum())
    if failures < _FEWEST:
        return Check(math.nan, math.nan, None, "There are too few failures to tell whether the units are alike.")
    pearson = units * float(counts @ counts) / failures - failures
    pairs, expected = float(counts @ (counts - 1)) / 2, failures * (failures - 1) / (2 * units)
    p_value = float(max(chdtrc(units - 1, pearson), gammainc(pairs, expected) if pairs else 1))
    ratio = pearson / (units - 1)
    fits = p_value >= _SIGNIFICANCE or ratio < _LEAST_RATIO
    verdict = "No units clearly fail" if fits else "Some units fail"
    words = f"{verdict} more often than others: the variance of their counts is {ratio:.3g} times that of chance."
    return Check(ratio, p_value, fits, words)
