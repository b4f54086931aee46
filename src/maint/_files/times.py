"""A column of times as numbers, whether it holds dates, lengths of time or plain numbers."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from maint._core.time_units import SECONDS
from maint._files.dates import (
    SERIAL,
    SERIAL_ZERO,
    DateReader,
    from_serial,
    from_week,
    is_date,
    is_time_of_day,
    unpacked,
)
from maint._files.figures import Clock, Slot
from maint._files.numbers import NumberReader
from maint._files.sheet import Sheet
from maint._files.text import key
from maint._files.units import Unit, base_named, heading_unit, holds_time_units, read_unit

_PACKED_START = re.compile(r"\d{6}|\d{4}\.\d\d$|\d\d\W\d{3}|\d/\d{4}")
_GLUED = re.compile(r"^([^\W\d_]{3,10})(\d\d|\d{4})$")  # such as Jan26
_OF_DATES = {"date", "dates", "datum", "fecha", "month", "period"}
_OF_WEEKS = {"week", "woche", "kw", "semaine"}
_DAY, _MONTH, _YEAR = r"(?:0[1-9]|[12]\d|3[01])", r"(?:0[1-9]|1[0-2])", r"(?:19|20)\d\d"
_PACKED_FORMS = [_YEAR + _MONTH, rf"[12]\d{_MONTH}{_DAY}", rf"(?:{_DAY}|[1-9]){_MONTH}{_YEAR}", rf"\d\d?{_DAY}{_YEAR}"]
_POINTED_FORMS = [rf"\d\d?\.{_MONTH}\.?", rf"{_YEAR}\.(?:0?[1-9]|1[0-2])"]


def read_times(
    sheet: Sheet, headings: Sequence[str], read: NumberReader, time_unit: str | None
) -> tuple[list[float], str | None, datetime | None]:
    """Each row's time, their unit if that is known, and for dates the one from which they count, by default in days."""
    if moments := read_dates(sheet, headings):
        earliest, step = min(moments), timedelta(seconds=SECONDS[time_unit or "day"])
        return [(moment - earliest) / step for moment in moments], time_unit or "day", earliest
    (heading,) = headings
    cells, clock = sheet.columns[heading], Clock(time_unit)
    slot, unit = Slot("the time", 1, clock, "table"), unit_of_times(sheet, heading)
    if all(is_time_of_day(cell) and int(cell.partition(":")[0]) < 24 for cell in cells):
        raise ValueError(
            f"{sheet.name}: the column {heading!r} holds times of day, which do not say which day; "
            "pass --time for the column of dates too, or give the hours as numbers"
        )
    if all(re.fullmatch(rf"\d\d?/(?:\d\d?|{_YEAR})", cell) for cell in cells):
        raise ValueError(
            f"{sheet.place(0, heading)}: {cells[0]!r} may be a fraction, a day or a month; "
            "write it in a form such as 0.25, 2026-03-31 or 2026-03"
        )
    if look_like_dates(cells, heading, unit):
        sheet.warn([0], "read as a number, though it looks like a date; write dates as 2026-03-31", heading)
    if not unit and (beside := unit_column(sheet, heading)):
        cells = [
            type(cell)(f"{cell} {own}") if own and cell[-1:].isdigit() else cell
            for cell, own in zip(cells, sheet.columns[beside], strict=True)
        ]
    origin = None
    if not unit and "date" in key(heading).split("_") and all(SERIAL.fullmatch(cell) for cell in cells):
        unit, origin = Unit("day", 1), SERIAL_ZERO

    def finite(cell: str) -> float:
        if math.isinf(value := slot.read(cell, read, unit)):
            raise ValueError(f"{cell!r} is not a finite number")
        return value

    times = sheet.parse(heading, finite, cells)
    if clock.plain and (time_unit or len(clock.stated) > 1):
        cause = "--time-unit is for dates and for times that have a unit" if time_unit else "the units differ"
        raise ValueError(
            f"{cause}, but the column {heading!r} of {sheet.name} holds plain numbers; "
            "put their unit in its heading, as in 'Time (h)'"
        )
    return times, clock.unit, origin


def in_a_year(sheet: Sheet, heading: str) -> int | None:
    """How many of a column's times make a year, if they may be the numbers of calendar weeks or months."""
    unit, cells = unit_of_times(sheet, heading), set(sheet.columns[heading])
    if not all(len(cell) < 3 and cell.isdecimal() and int(cell) for cell in cells):
        return None
    words = key(heading).split("_")
    bases = {unit.base} if unit else {"week" if word in _OF_WEEKS else base_named(word) for word in words}
    last = max(map(int, cells))
    return max(last, 52) if "week" in bases and last <= 53 else 12 if "month" in bases and last <= 12 else None


def is_called_unit(heading: str) -> bool:
    return re.search("unit|uo_?m|einheit", key(heading)) is not None


def gives_time_units(sheet: Sheet, heading: str) -> bool:
    """Whether a column that is called Unit, or the like, holds units of time and so names no machines."""
    cells = sheet.columns[heading]
    return is_called_unit(heading) and holds_time_units(cells) and all(_is_span(cell) for cell in set(cells) - {""})


def _is_span(text: str) -> bool:
    return text != "a" and (unit := read_unit(text)) is not None and unit.power == 1


def unit_column(sheet: Sheet, heading: str) -> str | None:
    """The column with the unit of each row's time. A lone unit elsewhere may be that of the readings."""
    for left, name in pairwise(["", *sheet.columns]):
        if gives_time_units(sheet, name) and (
            left == heading or re.search("time|zeit", key(name)) or len(set(sheet.columns[name]) - {""}) > 1
        ):
            return name
    return None


def look_like_dates(cells: list[str], heading: str, unit: Unit | None) -> bool:
    """Whether numbers are all of a form such as 260115 or 15.01, whose differences are no lengths of time."""
    if unit and unit.base == "week":
        return all(re.fullmatch(rf"{_YEAR}[0-5]\d", cell) for cell in cells) and len({cell[:4] for cell in cells}) > 1
    forms = _POINTED_FORMS if _names_dates(heading) else [] if unit else _PACKED_FORMS
    return any(all(re.fullmatch(form, cell) for cell in cells) for form in forms)


def _names_dates(heading: str) -> bool:
    return not _OF_DATES.isdisjoint(key(heading).split("_"))


def read_dates(sheet: Sheet, headings: Sequence[str]) -> list[datetime] | None:
    """The dates that one column holds, or that several hold together. None if one column holds no dates."""
    heading, unit = headings[0], unit_of_times(sheet, headings[0])
    cells = sheet.columns[heading] if len(headings) == 1 else _joined(sheet, headings)
    surely_dates = _names_dates(heading)
    surely_weeks = not _OF_WEEKS.isdisjoint(key(heading).split("_"))
    if from_week(cells[0], surely_weeks) != cells[0]:
        cells = [from_week(cell, surely_weeks) for cell in cells]
    if is_date(_GLUED.sub(r"\1-\2", cells[0])):  # In other places Gen01 and Set02 are names.
        cells = [_GLUED.sub(r"\1-\2", cell) if cell[:1].isalpha() else cell for cell in cells]
    may_be_packed = any(_PACKED_START.match(cell) for cell in cells)
    if may_be_packed and (packed := unpacked(cells, surely_dates)):
        # A counter can pass twenty million, but days and longer spans cannot.
        if not surely_dates and unit and SECONDS.get(unit.base, 0) < SECONDS["hour"] and packed != cells:
            sheet.warn(
                [0], "read as a number, though it looks like a date; if it is one, call the column Date", heading
            )
            return None
        cells = packed
    elif surely_dates and all(re.fullmatch(r"\d{6,8}", cell) for cell in cells):
        raise ValueError(f"{sheet.place(0, heading)}: write a date such as {cells[0]!r} with its full year first")
    is_no_number = "date" in key(heading).split("_") and re.search(r"^[^\W\d]|\d-\w", cells[0])
    if len(headings) == 1 and not (is_no_number or any(map(is_date, cells[:100]))):
        return None
    return sheet.parse(heading, DateReader(cells, sheet.conventions.dates), cells)


def unit_of_times(sheet: Sheet, heading: str) -> Unit | None:
    unit = read_unit(sheet.units.get(heading, "")) or heading_unit(heading)
    return unit if unit and unit.power == 1 else None


def _joined(sheet: Sheet, headings: Sequence[str]) -> list[str]:
    """The text of each date, from a date and a time of day, a year and a week, or a year, a month and perhaps a day."""
    columns = [sheet.columns[heading] for heading in headings]
    if len(columns) == 2 and any(map(is_time_of_day, columns[0][:9] + columns[1][:9])):
        dates, clocks = sorted(columns, key=lambda cells: any(map(is_time_of_day, cells[:9])))
        if "" in clocks:
            raise ValueError(f"{sheet.place(clocks.index(''))}: the time of day is missing")
        dates = [from_serial(date) or date for date in dates]
        dates = [re.sub(r"[T ]0?0:00(:00)?$", "", date) for date in unpacked(dates, surely_dates=True) or dates]
        return [f"{date} {clock}" for date, clock in zip(dates, clocks, strict=True)]
    if len(columns) > 3:
        raise ValueError("--time takes a date and a time of day, or a year, a month and a day, but no more")
    words = key(headings[1]).split("_")
    if len(columns) == 2 and not _OF_WEEKS.isdisjoint(words):
        return [f"{year}-W{week.lstrip('Ww')}" for year, week in zip(*columns, strict=True)]
    if not {"quarter", "day", "hour", *_OF_WEEKS}.isdisjoint(words):
        raise ValueError(
            f"{sheet.name}: {headings[1]!r} cannot follow {headings[0]!r}; --time takes a date and a time such as "
            "14:30, a year and a week, or a year, a month and perhaps a day"
        )
    days = columns[2] if len(columns) == 3 else ["1"] * len(sheet.lines)
    return [
        f"{year}-{month}-{day}" if month.isdecimal() else f"{day} {month} {year}"
        for year, month, day in zip(*columns[:2], days, strict=True)
    ]
