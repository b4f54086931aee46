"""Files of wear readings: a time and a reading in each row, and the unit's name if there are several units."""

import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.parameters import unknown
from maint._files.dates import DateReader, is_date
from maint._files.numbers import NumberReader, interpretations
from maint._files.sheet import Conventions, Sheet, read_sheet
from maint._files.text import key, without_unit

TIME_UNITS = {
    "second": timedelta(seconds=1),
    "minute": timedelta(minutes=1),
    "hour": timedelta(hours=1),
    "day": timedelta(days=1),
    "week": timedelta(weeks=1),
    "year": timedelta(days=365.25),
}
_WORDS = {
    "time": "t time timestamp date datetime age second minute hour hr day week month year cycle mileage",
    "reading": "reading wear value signal measurement level degradation",
    "unit": "unit id serial name machine asset device equipment item specimen site",
}
_ROLES = {word + ending: role for role, words in _WORDS.items() for word in words.split() for ending in ("", "s")}
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null"}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+|%|°[CF]?)")


@dataclass(frozen=True)
class Readings:
    """The arguments of `fit_wear`, and where they came from."""

    times: Floats
    readings: Floats
    units: list[str] | None
    headings: dict[str, list[str]]  # by role
    time_unit: str | None  # if the times were dates


def read_readings(
    path: str,
    conventions: Conventions,
    *,
    time: str | None = None,
    reading: Sequence[str] = (),
    unit: str | None = None,
    time_unit: str | None = None,
) -> Readings:
    """`time`, `reading` and `unit` are headings, guessed if not given. Several columns of readings are a unit each."""
    named = {"time": [time] if time else [], "reading": list(reading), "unit": [unit] if unit else []}
    keys = {key(heading) for headings in named.values() for heading in headings}
    sheet = read_sheet(path, conventions, lambda heading: key(heading) in keys or _role(heading), least=2)
    headings = _choose_columns(sheet, named)
    (time,) = headings["time"]

    dated = any(map(is_date, sheet.columns[time][:100]))
    if time_unit and not dated:
        raise ValueError(f"--time-unit is for dates, but the column {time!r} of {sheet.name} holds numbers")
    numeric = {name: _bare(sheet.columns[name]) for name in [*headings["reading"], *([] if dated else [time])]}
    number = partial(_finite, sheet.number_reader(numeric.values()))
    if dated:
        time_unit = time_unit or "day"
        moments = sheet.parse(time, DateReader(sheet.columns[time], conventions.dates))
        earliest = min(moments)
        times = [(moment - earliest) / TIME_UNITS[time_unit] for moment in moments]
    else:
        times = sheet.parse(time, number, numeric[time])

    def number_or_gap(cell: str) -> float:
        return math.nan if cell.lower() in _MISSING else number(cell)

    values = np.array([sheet.parse(name, number_or_gap, numeric[name]) for name in headings["reading"]])
    if len(values) > 1:
        units = [name for name in headings["reading"] for _ in times]
    else:
        units = sheet.parse(headings["unit"][0], _unit_name) if headings["unit"] else []
    present = _present(sheet, headings["reading"], values)
    all_times = np.tile(times, len(values))[present]
    units = [units[position] for position in present] if units else []
    data = Readings(all_times, values.ravel()[present], units or None, headings, time_unit)
    _refuse_clashes(sheet, data, (present % len(times)).tolist())
    if lone := [name for name, count in Counter(units).items() if count == 1]:
        more = f" (as have {len(lone) - 1:,} more)" if len(lone) > 1 else ""
        message = f"{sheet.name}: unit {lone[0]!r} has only one reading{more}, which shows no wear; is it misspelt?"
        warnings.warn(message, stacklevel=1)
    return data


def _role(heading: str) -> str | None:
    """The last word that we know decides: "unit hours", "reading date" and "date of reading" are all times."""
    words = re.split("_(?:of|at|in|per)_", key(without_unit(heading)))[0].split("_")
    return next((_ROLES[word] for word in reversed(words) if word in _ROLES), None)


def _choose_columns(sheet: Sheet, named: dict[str, list[str]]) -> dict[str, list[str]]:
    chosen = {role: [_find(sheet, name) for name in names] for role, names in named.items()}
    taken = [heading for headings in chosen.values() for heading in headings]
    if len(set(taken)) < len(taken):
        raise ValueError("--time, --reading and --unit must each name a different column")
    side_by_side = len(chosen["reading"]) > 1
    if side_by_side and chosen["unit"]:
        raise ValueError("several --reading columns are a unit each, so --unit has no use")
    free = [heading for heading, cells in sheet.columns.items() if heading not in taken and any(cells)]

    for role in ("time", "reading") if side_by_side else ("time", "reading", "unit"):
        if chosen[role]:
            continue
        found = [heading for heading in free if _role(heading) == role]
        if not found and role != "unit":
            looks_right = is_date if role == "time" else interpretations
            found = [name for name in free if not _role(name) and any(map(looks_right, _bare(sheet.columns[name][:9])))]
        if len(found) > 1 or (not found and role != "unit"):
            several = ", once for each unit if they stand side by side" if role == "reading" and found else ""
            raise ValueError(
                f"{sheet.name}: cannot tell which column holds the {role}s; "
                f"pass --{role} with one of {', '.join(map(repr, found or sheet.columns))}{several}"
            )
        chosen[role] = found
        free = [heading for heading in free if heading not in found]
    if free and not chosen["unit"] and not named["reading"]:
        warnings.warn(
            f"{sheet.name}: all readings are taken to be of one unit; if {' or '.join(map(repr, free))} names the "
            "unit, pass --unit with it",
            stacklevel=1,
        )
    return chosen


def _find(sheet: Sheet, name: str) -> str:
    for spelling in (str, key, lambda heading: key(without_unit(heading))):
        found = [heading for heading in sheet.columns if spelling(heading) == spelling(name)]
        if len(found) == 1:
            return found[0]
    raise ValueError(f"{sheet.name}: {unknown('column', name, sheet.columns)}")


def _bare(cells: list[str]) -> list[str]:
    """The cells without their unit of measure, as in 12 mm, if it is the same in all."""
    first = _WITH_UNIT.fullmatch(next(filter(None, cells), ""))
    if first and all(cell.endswith(first[2]) or cell.lower() in _MISSING for cell in cells):
        return [cell if cell.lower() in _MISSING else cell.removesuffix(first[2]).rstrip() for cell in cells]
    return cells


def _finite(read: NumberReader, cell: str) -> float:
    value = read(cell)
    if math.isinf(value):
        raise ValueError(f"{cell!r} is not a finite number")
    return value


def _unit_name(cell: str) -> str:
    if not cell:
        raise ValueError("the cell is empty, but every row must name its unit")
    return re.sub(r"^(\d+)[.,]0$", r"\1", unicodedata.normalize("NFC", cell))


def _present(sheet: Sheet, headings: list[str], values: Floats) -> Any:
    """The flat positions of the cells that hold a reading."""
    gaps = np.argwhere(np.isnan(values))
    if len(gaps) == values.size:
        raise ValueError(f"{sheet.name}: the column {headings[0]!r} holds no readings")
    if len(gaps):
        more = f", as are {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
        place = sheet.place(gaps[0, 1], headings[gaps[0, 0]])
        warnings.warn(f"{place}: skipped for want of a reading{more}", stacklevel=1)
    return np.flatnonzero(~np.isnan(values))


def _refuse_clashes(sheet: Sheet, data: Readings, rows: list[int]) -> None:
    """A unit cannot have two different readings at one time."""
    seen: dict[tuple[float, str], tuple[float, int]] = {}
    units = data.units or [""] * len(rows)
    for time, unit, reading, row in zip(data.times.tolist(), units, data.readings.tolist(), rows, strict=True):
        earlier, earlier_row = seen.setdefault((time, unit), (reading, row))
        if earlier != reading:
            advice = "keep one or their mean" if unit else "if they are of different units, pass --unit"
            raise ValueError(
                f"{sheet.place(row)}: {f'unit {unit!r}' if unit else 'the unit'} has another reading for the same "
                f"time on line {sheet.lines[earlier_row]}; {advice}"
            )
