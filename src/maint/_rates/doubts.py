"""Warnings of what may be a slip in a log, and would move the rates if it is."""

import warnings
from collections.abc import Iterator

import numpy as np

from maint._rates.checks import is_coarse, whole_repairs
from maint._rates.log import Outages

_RARE = 1e-4  # the chance, with exponential times, below which one long stretch is doubted
_LARGE = 0.25  # the share of the whole that it must also have
_MOST_OVERLAPS = 0.25  # of all faults


def warn_of_doubts(outages: Outages) -> None:
    for doubt in (*_of_rows(outages), *_of_the_whole(outages)):
        warnings.warn(doubt, stacklevel=3)


def _of_rows(outages: Outages) -> Iterator[str]:
    log = outages.log

    def some(rows: np.ndarray) -> str:
        return log.place(int(rows.min())) + (f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else "")

    hides = np.isinf(outages.repaired) & (outages.faults > 1)
    if hides.any():
        yield (
            f"{some(outages.last_rows[hides])}: the repair is still open, so the unit counts as down from then on, and "
            "its later faults are no new failures; if it was only never closed, fill in its end"
        )
    if _stands_out(outages.down) and not hides[longest := outages.down.argmax()]:
        advice = "was it never closed?" if np.isinf(outages.repaired[longest]) else "is one of its times mistyped?"
        share = outages.down[longest] / outages.down.sum()
        yield f"{log.place(outages.last_rows[longest])}: this one fault makes {share:.0%} of all time down; {advice}"
    if log.began is not None:
        unsaid = np.isnan(log.began) & (log.repaired > log.failed) & outages.window.holds(log.repaired)
        if unsaid.any():
            yield f"{some(np.flatnonzero(unsaid))}: the start of the work is not given, so it counts from the failure"


def _of_the_whole(outages: Outages) -> Iterator[str]:
    log, window, lengths = outages.log, outages.window, whole_repairs(outages)
    overlaps = int((outages.faults - 1).sum())
    if overlaps > max(_MOST_OVERLAPS * outages.faults.sum(), 2):
        yield (
            f"{overlaps:,} of {outages.faults.sum():,} faults overlap another on the same unit, and so are no new "
            "failures; does each name stand for a single unit?"
        )
    if len(log.failed) and not outages.is_new.any():
        yield f"none of the log's faults began within the window; the first of them is at {log.spell(log.failed.min())}"
    if not outages.has_ended.any():
        yield "no repair ended within the window, so the rate of repairs cannot be estimated"
    elif not outages.in_repair.any():
        yield "no repair has any length, so their rate is infinite; give the times of day too, or how long each took"
    elif is_coarse(lengths) and len(lengths) > 3:
        yield (
            f"{np.count_nonzero(lengths == 0):,} of {len(lengths):,} repairs have no length, so their mean is only "
            "rough; give the times of day too, or how long each took"
        )
    times = np.concatenate([[window.start], np.sort(outages.failed[outages.is_new]), [window.end]])
    if _stands_out(gaps := np.diff(outages.time_up(times))):
        start, end = map(log.spell, times[gaps.argmax() :][:2])
        yield (
            f"nothing failed from {start} to {end}, which is {gaps.max() / gaps.sum():.0%} of all time up; "
            "if the log does not cover that time, or a date is mistyped, the rate of failures is too low"
        )


def _stands_out(lengths: np.ndarray) -> bool:
    """The longest of n exponential lengths has more than a share s of their sum with a chance of n (1 - s)^(n - 1)."""
    count = np.count_nonzero(lengths)
    share = lengths.max() / lengths.sum() if count else 0
    return bool(share > _LARGE and count * (1 - share) ** (count - 1) < _RARE)
