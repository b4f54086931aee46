"""Past demand in a parts list, with a column for each period."""

import functools
import math
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from ctmc._types import Floats
from maint._files.columns import MISSING, find_column
from maint._files.dates import DateReader, from_week, is_date, month_number, unpacked
from maint._files.figures import Slot
from maint._files.numbers import NumberReader
from maint._files.sheet import Sheet
from maint._files.units import Unit, plural

ZERO, SKIP = "zero", "skip"

_WORDS = r"(?:demand|usage|consumption|issues|issued|used|removals|sales|qty|quantity|history|verbrauch|bedarf)"
_AROUND = re.compile(rf"^{_WORDS}(?: in)?[\s_:-]*|[\s_:-]+{_WORDS}$|\s*\((?:pcs|ea|units|qty)\)$", re.IGNORECASE)
_YEAR = r"(?:fy ?)?'?(?P<year>(?:19|20)?\d\d)"
# Periods that are counted: their unit, and how many make a year, after which the count may start again.
_COUNTED = [
    (re.compile(pattern, re.IGNORECASE), unit, in_a_year)
    for pattern, unit, in_a_year in [
        (rf"q(?P<count>[1-4])[-/ _]?{_YEAR}", "quarter", 4),
        (rf"{_YEAR}[-/ _]?q(?P<count>[1-4])", "quarter", 4),
        (r"(?:q|qtr|quarter)[-_ ]?(?P<count>\d{1,3})", "quarter", 4),
        (r"(?:m|month|monat)[-_ ]?(?P<count>\d{1,3})", "month", 12),
        (r"(?:w|wk|week|cw|kw)[-_ ]?(?P<count>\d{1,3})", "week", 52),
        (r"day[-_ ]?(?P<count>\d{1,4})", "day", 0),
        (r"(?:fy ?|year[_ ])?(?P<count>(?:19|20)\d\d)", "year", 0),
        (r"(?:y|yr|year|fy)[-_ ]?(?P<count>\d\d?)", "year", 0),
        (r"(?:p|t|d|period)?[-_ ]?(?P<count>\d{1,3})", "", 0),
    ]
]
_MONTHS_IN = {1: "month", 3: "quarter", 12: "year"}


def _label(heading: str) -> str:
    """The heading of a period without a word such as "Demand", and with a week or a packed date spelt out."""
    label = re.sub(r"_|(?<=^\d{4}) (?=\d\d$)", "-", _AROUND.sub("", heading[:80]))
    label = from_week(label, surely_weeks=False)
    return (unpacked([label], surely_dates=True) or [label])[0]


def _counted(label: str) -> tuple[str, int, int] | None:
    """The unit of a period such as "Q3 2025" or "Mar", its number, and the number after which the count may restart."""
    if len(label) > 2 and label.rstrip(".").isalpha() and (month := month_number(label.rstrip(".").lower())):
        return "month", month, 12
    for pattern, unit, in_a_year in _COUNTED:
        if match := pattern.fullmatch(label):
            year = match.groupdict().get("year")
            return unit, int(match["count"]) + in_a_year * int((year or "0")[-2:]), 0 if year else in_a_year
    return None


def is_period(heading: str) -> bool:
    return is_date(label := _label(heading)) or _counted(label) is not None


def find_history(sheet: Sheet, ends: Sequence[str] | None) -> list[str]:
    """The headings from one of the `ends` to the other, or else all that name periods, if there are several."""
    headings = list(sheet.columns)
    if not ends:
        found = list(filter(is_period, headings))
        return found if len(found) > 1 else []
    first, last = sorted(headings.index(find_column(sheet, end)) for end in ends)
    if first == last:
        raise ValueError("--history needs at least two periods, to see how demand varies")
    return headings[first : last + 1]


def period_of(sheet: Sheet, headings: Sequence[str]) -> tuple[float, Unit | None]:
    """The length of a period, by the headings. They must run evenly: one that is left out may have had no demand."""
    labels = list(map(_label, headings))
    counts = list(filter(None, map(_counted, labels)))
    steps: list[tuple[int, str]] = []
    if all(map(is_date, labels)):
        steps = _steps_of_dates(sheet, labels)
    elif len(counts) == len(labels) and len({unit for unit, _, _ in counts}) == 1:
        steps = [
            (1 if min(one, other) == 1 and max(one, other) - last in (0, unit == "week") else abs(other - one), unit)
            for (unit, one, last), (_, other, _) in pairwise(counts)
        ]
    advice = "name the first and the last period with --history, and their length with --period"
    if not steps:
        listed = ", ".join(map(repr, headings if len(headings) < 5 else [*headings[:2], "...", *headings[-2:]]))
        raise ValueError(f"{sheet.name}: cannot tell how long each of the periods {listed} is; {advice}")
    usual = max(steps, key=lambda step: (steps.count(step), -step[0]))
    for step, (one, other) in zip(steps, pairwise(headings), strict=True):
        if step != usual or not step[0]:
            raise ValueError(
                f"{sheet.name}: the history does not run evenly from {one!r} to {other!r}; "
                f"add a column of zeros for each period without demand, or {advice}"
            )
    count, unit = usual
    if unit == "month" and count in _MONTHS_IN:
        count, unit = 1, _MONTHS_IN[count]
    elif unit == "day" and not count % 7:
        count, unit = count // 7, "week"
    return count, Unit(unit, 1) if unit else None


def _steps_of_dates(sheet: Sheet, labels: list[str]) -> list[tuple[int, str]]:
    """01/02/2026 and 01/03/2026 may be days or months, and are left to the user unless another heading settles it."""
    try:
        dates: list[datetime] = list(map(DateReader(labels, sheet.conventions.dates), labels))
    except ValueError as error:
        raise ValueError(f"{sheet.name}, in the header: {error}") from None
    months = [abs(12 * (other.year - one.year) + other.month - one.month) for one, other in pairwise(dates)]
    days = [abs((other - one).days) for one, other in pairwise(dates)]
    same_day = len({date.day for date in dates}) == 1 or all(date.day >= 28 for date in dates)
    return [(step, "month") for step in months] if same_day and all(months) else [(step, "day") for step in days]


def in_periods(count: int, length: float, unit: str | None) -> str:
    """A history's extent in words."""
    if unit and length == 1:
        return f"{count} {plural(unit)}"
    return f"{count} periods" + (f" of {length:.4g} {plural(unit)}" if unit else "")


def read_history(sheet: Sheet, headings: Sequence[str], read: NumberReader, blanks: str | None) -> Floats:
    """The demands as [part, period], with NaN where there is no record.

    A sheet that writes no zeros leaves them empty, as a pivot table does. In one that does, an empty cell is no record.
    """
    parse = functools.partial(_demand, Slot("demand"), read)
    demands = np.array([sheet.parse(heading, parse) for heading in headings]).T
    empty = demands < 0
    are_zeros = blanks == ZERO or not (blanks or (demands == 0).any())
    if not blanks and empty.any():
        taken = "no demand, since the history has no zeros" if are_zeros else "a period with no record, and left out"
        other = f"--blanks {SKIP} leaves it out" if are_zeros else f"--blanks {ZERO} takes it as no demand"
        rows = np.flatnonzero(empty.any(axis=1)).tolist()
        sheet.warn(rows, f"an empty cell is taken as {taken}; {other}", headings[empty[rows[0]].argmax()])
    demands[empty] = 0 if are_zeros else math.nan
    return demands


def _demand(slot: Slot, read: NumberReader, cell: str) -> float:
    """-1 for an empty cell. Accountants write a dash for 0."""
    if cell in ("", "-", "–", "—"):
        return 0 if cell else -1
    if cell.lower() in MISSING:
        return math.nan
    value = slot.read(cell, read)
    if not 0 <= value < math.inf:
        raise ValueError(
            f"demand must be finite and not negative, not {cell}; take a return off the period of its issue"
        )
    return value
