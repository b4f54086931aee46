"""Estimating failure and repair rates from a log.

Over a window of length W, with N units, F failures and a total time down of D, the maximum-likelihood estimates are

    failure_rate = F / (N W - D),    repair_rate = (repairs that ended) / D.

A repair that is still open adds to D only. If the log says when work began, the repair rate counts its time from then.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from maint._core.parameters import Count, check
from maint._rates.arguments import as_log
from maint._rates.checks import run_checks
from maint._rates.doubts import warn_of_doubts
from maint._rates.log import Outages
from maint._rates.result import RatesFit, quotient

_UNITS = Count("size of the fleet", least=1)


def fit_rates(
    failed_at: Any,
    repaired_at: Any,
    units: int,
    start: Any = None,
    end: Any = None,
    unit_ids: Iterable[Hashable] | None = None,
    began_at: Any = None,
    *,
    time_unit: str | None = None,
) -> RatesFit:
    """The failure rate and the repair rate that a log of faults shows, and whether exponential times suit it.

    The columns have an entry for each fault, in any order. Times are all numbers on one clock, or all dates or all
    durations, of `datetime`, NumPy or pandas. A date may also be text such as "2026-03-31 14:00".

    Parameters
    ----------
    failed_at, repaired_at : array_like
        When the unit went down, and when it was up again. For a repair that is still open, give None, NaN or NaT.
    units : int
        The size of the fleet, with the units that never failed and so are not in the log.
    start, end : optional
        The window that the log covers, by default from the first failure to the last event. Times down are clipped to
        it, and only failures within it count. One at the very `end` that you give belongs to the next window.
    unit_ids : iterable, optional
        A label for the unit of each fault. Faults that overlap on one unit are then one failure.
    began_at : array_like, optional
        When the work began, so that the wait before it does not count as repair. Where it is missing, an open repair
        is still waiting, and a finished one counts from the failure.
    time_unit : str, optional
        What dates and durations are counted in, from "second" to "year". The default is "day".

    Returns
    -------
    RatesFit

    Raises
    ------
    ValueError
        If a repair ends before its failure, or the log has more units than the fleet.

    Warns
    -----
    UserWarning
        Of what may be a slip in the log, such as a repair that was never closed, or a long time with no failure.

    Examples
    --------
    >>> fit = fit_rates([10, 30, 70, 96], [12, 36, 72, None], units=5, start=0, end=100)
    >>> fit.failures, fit.time_up, fit.mtbf
    (4, 486.0, 121.5)
    >>> fit.repairs, fit.time_down, round(fit.mttr, 2)
    (3, 14.0, 4.67)
    """
    if np.ndim(size := check("units", units, _UNITS)):
        raise TypeError("units is the size of the fleet, which is one number; the units' labels go in unit_ids")
    columns = {"failed_at": failed_at, "repaired_at": repaired_at, "began_at": began_at}
    log, ends = as_log(columns, {"start": start, "end": end}, unit_ids, time_unit)
    log.check_order()
    outages = Outages(log, int(size), log.window(*ends))
    fit = estimate(outages)
    warn_of_doubts(outages)
    return fit


def estimate(outages: Outages) -> RatesFit:
    outages.check_fleet()
    log, window = outages.log, outages.window
    if not np.isfinite(outages.units * (window.end - window.start)):
        raise ValueError("the window is too long for double precision; give the times in a larger unit")
    failures, repairs = int(outages.is_new.sum()), int(outages.has_ended.sum())
    time_up, time_in_repair = float(outages.time_up(window.end)), float(outages.in_repair.sum())
    if not time_up:
        raise ValueError("no unit was up at any time in the window; give the whole time that the log covers")
    checks = run_checks(outages)
    return RatesFit(
        failure_rate=failures / time_up,
        mtbf=quotient(time_up, failures),
        repair_rate=quotient(repairs, time_in_repair),
        mttr=quotient(time_in_repair, repairs),
        failures=failures,
        repairs=repairs,
        open_repairs=len(outages.failed) - repairs,
        overlaps=int((outages.faults - 1).sum()),
        time_up=time_up,
        time_down=float(outages.down.sum()),
        time_in_repair=time_in_repair,
        units=outages.units,
        start=log.moment(window.start),
        end=log.moment(window.end),
        time_unit=log.time_unit,
        repair_cv=checks["repair_times"].figure,
        checks=checks,
    )
