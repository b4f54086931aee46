"""A log of faults on one clock, and the outages that it shows within a window."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers, Mask
from maint._core.time_units import SECONDS

_ROUNDING = 1e-13  # of a time that was made by adding a length to another


@dataclass(frozen=True, eq=False)
class Log:
    """A row for each fault. `repaired` is NaN while it is open, and `began` where the log does not say.

    `owners` numbers the units from 0. If the times were dates, they count from `origin`. `place(row)` is what messages
    call a row.
    """

    failed: Floats
    repaired: Floats
    began: Floats | None
    owners: Integers | None
    time_unit: str | None
    origin: datetime | None
    place: Callable[[int], str]

    def check_order(self) -> None:
        """Refuse a row whose events cannot have happened."""
        pairs = [(self.failed, self.repaired, "the repair ends", "the failure")]
        if self.began is not None:
            pairs += [(self.failed, self.began, "the work begins", "the failure")]
            pairs += [(self.began, self.repaired, "the repair ends", "the work begins")]
        for first, second, event, other in pairs:
            if len(rows := np.flatnonzero(second < first)):
                row, more = int(rows[0]), f", as in {len(rows) - 1:,} more rows" if len(rows) > 1 else ""
                raise ValueError(
                    f"{self.place(row)}: {event} at {self.spell(second[row])}, "
                    f"before {other} at {self.spell(first[row])}{more}"
                )

    def window(self, start: float | None, end: float | None) -> "Window":
        """By default it runs from the first failure to the last event."""
        if not len(self.failed) and None in (start, end):
            raise ValueError("the log has no failures, so it needs both a start and an end")
        events = np.concatenate([self.failed, self.repaired, [] if self.began is None else self.began])
        low, high = self.failed.min() if start is None else start, np.nanmax(events) if end is None else end
        if not 0 < float(high) - float(low) < math.inf:
            raise ValueError(
                f"the window must have a length, but runs from {self.spell(low)} to {self.spell(high)}; "
                "give the start and the end of the time that the log covers"
            )
        return Window(float(low), float(high), closed=end is None)

    def only(self, rows: Integers) -> "Log":
        """The log with just these rows, which keep their names in messages."""
        began = None if self.began is None else self.began[rows]
        owners = None if self.owners is None else self.owners[rows]
        kept = replace(self, failed=self.failed[rows], repaired=self.repaired[rows], began=began, owners=owners)
        return replace(kept, place=lambda row: self.place(int(rows[row])))

    def moment(self, time: float) -> Any:
        """A time as it was given: a date, or a number."""
        if self.origin is None:
            return float(time)
        return self.origin + timedelta(milliseconds=round(1000 * time * SECONDS[self.time_unit or "day"]))

    def spell(self, time: float) -> str:
        return spell_moment(self.moment(time))


def spell_moment(moment: datetime | float) -> str:
    """A date always has its time of day, since a reader may take a date alone to include the whole day."""
    if isinstance(moment, datetime):
        return moment.isoformat(" ", "seconds" if moment.second else "minutes")
    return f"{moment:.12g}"


@dataclass(frozen=True)
class Window:
    """The time that a log covers. It holds its `end` only if it is `closed`, so that windows in a row share nothing."""

    start: float
    end: float
    closed: bool

    def holds(self, times: Floats) -> Mask:
        return (self.start <= times) & ((times <= self.end) if self.closed else (times < self.end))

    def clip(self, times: Floats) -> Floats:
        return np.clip(times, self.start, self.end)


class Outages:
    """The stretches for which a unit was down that reach into a window. Faults that overlap on one unit make one.

    `repaired` is infinite while a fault is open, and `began` while it waits. `rows` has the first row of each outage,
    `last_rows` that of its fault which ends last, and `faults` the number of its rows.
    """

    def __init__(self, log: Log, units: int, window: Window) -> None:
        self.log, self.units, self.window = log, units, window
        owners = np.arange(len(log.failed)) if log.owners is None else log.owners
        order = np.lexsort((log.failed, owners))
        failed, repaired = log.failed[order], np.nan_to_num(log.repaired[order], nan=np.inf)
        began = failed if log.began is None else log.began[order]
        began = np.where(np.isnan(began), np.where(np.isinf(repaired), np.inf, failed), began)

        latest = _latest_so_far(repaired, owners[order])
        is_later = failed[1:] + _ROUNDING * np.abs(failed[1:]) >= repaired[latest[:-1]]
        is_new = (np.diff(owners[order]) != 0) | (is_later & (failed[1:] > failed[:-1]))
        firsts = np.flatnonzero(np.append(True, is_new)[: len(order)])
        faults = np.diff(np.append(firsts, len(order)))
        lasts = latest[firsts + faults - 1]

        kept = window.holds(failed[firsts]) | ((failed[firsts] < window.start) & (repaired[lasts] > window.start))
        self.failed, self.repaired = failed[firsts][kept], repaired[lasts][kept]
        self.began = np.minimum.reduceat(began, firsts)[kept]
        self.rows, self.last_rows, self.faults = order[firsts][kept], order[lasts][kept], faults[kept]
        self.owners = None if log.owners is None else log.owners[self.rows]
        self.is_new, self.has_ended = self.failed >= window.start, self.repaired <= window.end
        self.down = window.clip(self.repaired) - window.clip(self.failed)
        self.in_repair = window.clip(self.repaired) - window.clip(self.began)

    def check_fleet(self) -> None:
        """Refuse a fleet that is too small for its log."""
        named = 0 if self.owners is None else len(np.unique(self.owners))
        if named > self.units:
            raise ValueError(f"the log names {named:,} units, but the fleet is said to have {self.units:,}")
        times, down = self._steps
        down = down[:-1] * (np.diff(times) > _ROUNDING * np.abs(times[1:]))
        if down.max() > self.units:
            raise ValueError(
                f"{down.max():,} faults are open at {self.log.spell(times[down.argmax()])}, but the fleet is said to "
                f"have {self.units:,}; if faults overlap on one unit, name the unit of each"
            )

    def time_up(self, until: Any) -> Any:
        """The time that all units together were up, from the start of the window `until` some times in it."""
        times, down = self._steps
        return np.interp(until, times, np.append(0, np.cumsum((self.units - down[:-1]) * np.diff(times))))

    @cached_property
    def _steps(self) -> tuple[Floats, Integers]:
        """The times at which the number of units that are down changes, and that number from then on."""
        window, count = self.window, len(self.failed)
        times = np.concatenate([[window.start, window.end], window.clip(self.failed), window.clip(self.repaired)])
        times, places = np.unique(times, return_inverse=True)
        return times, np.cumsum(np.bincount(places, np.repeat([0, 1, -1], [2, count, count]))).astype(np.int64)


def _latest_so_far(times: Floats, owners: Integers) -> Integers:
    """For rows that are sorted by owner: the row with the latest time among each row and its owner's earlier ones."""
    by_time = np.lexsort((times, owners))
    ranks = np.empty_like(by_time)
    ranks[by_time] = np.arange(len(times))  # Each owner's ranks lie above those of all earlier owners.
    return by_time[np.maximum.accumulate(ranks)]
