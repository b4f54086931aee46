"""A column of times as numbers, whether it holds dates, lengths of time or plain numbers."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from maint._core.time_units import SECONDS
from maint._files.dates import DateReader, from_serial, is_date, is_time_of_day, unpacked
from maint._files.figures import Clock, Slot
from maint._files.numbers import NumberReader
from maint._files.sheet import Sheet
from maint._files.text import key
from maint._files.units import Unit, heading_unit, read_unit

_SERIAL = re.compile(r"[2-6]\d{4}(?:[.,]\d+)?")  # a date that has lost its format in a spreadsheet
_PACKED_START = re.compile(r"\d{6}|\d{4}\.\d\d$|\d\d\W\d{3}")
_OF_DATES = {"date", "dates", "datum", "fecha", "month", "period"}


def read_times(
    sheet: Sheet, headings: Sequence[str], read: NumberReader, time_unit: str | None
) -> tuple[list[float], str | None]:
    """The time of each row and its unit, if that is known. Dates count from the earliest, by default in days."""
    if moments := read_dates(sheet, headings):
        earliest, step = min(moments), timedelta(seconds=SECONDS[time_unit or "day"])
        return [(moment - earliest) / step for moment in moments], time_unit or "day"
    (heading,) = headings
    cells, clock = sheet.columns[heading], Clock(time_unit)
    slot, unit = Slot("the time", 1, clock, "table"), _unit_of(sheet, heading)
    if all(is_time_of_day(cell) and int(cell.partition(":")[0]) < 24 for cell in cells):
        raise ValueError(
            f"{sheet.name}: the column {heading!r} holds times of day, which do not say which day; "
            "pass --time for the column of dates too, or give the hours as numbers"
        )
    if not unit and "date" in key(heading).split("_") and all(_SERIAL.fullmatch(cell) for cell in cells):
        unit = Unit("day", 1)

    def finite(cell: str) -> float:
        if math.isinf(value := slot.read(cell, read, unit)):
            raise ValueError(f"{cell!r} is not a finite number")
        return value

    times = sheet.parse(heading, finite)
    if clock.plain and (time_unit or len(clock.stated) > 1):
        cause = "--time-unit is for dates and for times that have a unit" if time_unit else "the units differ"
        raise ValueError(
            f"{cause}, but the column {heading!r} of {sheet.name} holds plain numbers; "
            "put their unit in its heading, as in 'Time (h)'"
        )
    return times, clock.unit


def read_dates(sheet: Sheet, headings: Sequence[str]) -> list[datetime] | None:
    """The dates that one column holds, or that several hold together. None if one column holds no dates."""
    heading, unit = headings[0], _unit_of(sheet, headings[0])
    cells = sheet.columns[heading] if len(headings) == 1 else _joined(sheet, headings)
    surely_dates = not _OF_DATES.isdisjoint(key(heading).split("_"))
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
    if len(headings) == 1 and not any(map(is_date, cells[:100])):
        return None
    return sheet.parse(heading, DateReader(cells, sheet.conventions.dates), cells)


def _unit_of(sheet: Sheet, heading: str) -> Unit | None:
    unit = read_unit(sheet.units.get(heading, "")) or heading_unit(heading)
    return unit if unit and unit.power == 1 else None


def _joined(sheet: Sheet, headings: Sequence[str]) -> list[str]:
    """The text of each date, from a date and a time of day, or from a year, a month and perhaps a day."""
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
    days = columns[2] if len(columns) == 3 else ["1"] * len(sheet.lines)
    return [
        f"{year}-{month}-{day}" if month.isdecimal() else f"{day} {month} {year}"
        for year, month, day in zip(*columns[:2], days, strict=True)
    ]
