"""Files of wear readings: a time and a reading in each row, and the unit's name if there are several units."""

import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._files.columns import MISSING, choose_columns, holds_measures, lengthwise, role
from maint._files.log_columns import find_log_columns
from maint._files.numbers import interpretations
from maint._files.sheet import Conventions, Sheet, by_block, read_sheet
from maint._files.text import key
from maint._files.times import gives_time_units, in_a_year, is_called_unit, read_times
from maint._files.totals import KEEP, ends_in_sums, is_total_label
from maint._files.units import is_measure

_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]+(?:/[^\W\d_]+)?|%|°[CF]?)")
_CLEARLY_LESS = 1 / 9  # of the variance of the steps, once machines are told apart


@dataclass(frozen=True)
class Readings:
    """The arguments of `fit_wear`, and where they came from."""

    times: Floats
    readings: Floats
    units: list[str] | None
    headings: dict[str, list[str]]  # by role
    time_unit: str | None  # if it is known
    sheet: Sheet
    rows: list[int]  # of the sheet, for each reading
    origin: datetime | None  # the date of the time 0, if the times were dates


def read_readings(
    path: str,
    conventions: Conventions,
    *,
    time: Sequence[str] = (),
    reading: Sequence[str] = (),
    unit: Sequence[str] = (),
    time_unit: str | None = None,
) -> Readings:
    """`time`, `reading` and `unit` are headings, guessed if not given.

    Several columns of readings are a unit each. Several of times make one date, and several of units one name.
    """
    named = {"time": time, "reading": reading, "unit": unit}
    keys = {key(heading) for headings in named.values() for heading in headings}
    sheet = lengthwise(read_sheet(path, conventions, lambda heading: key(heading) in keys or role(heading), least=2))
    headings = _columns_of_readings(sheet, named)
    sheet = _rows_of_readings(sheet, headings)

    numeric = {name: _bare(sheet.columns[name]) for name in headings["reading"]}
    read = sheet.number_reader([*numeric.values(), sheet.columns[headings["time"][0]]])
    times, time_unit, origin = read_times(sheet, headings["time"], read, time_unit)

    def number_or_gap(cell: str) -> float:
        value = math.nan if cell.lower() in MISSING else read(cell)
        if math.isinf(value):
            raise ValueError(f"{cell!r} is not a finite number")
        return value

    values = np.array([sheet.parse(name, number_or_gap, cells) for name, cells in numeric.items()])
    if len(values) > 1:
        units = [name for name in numeric for _ in times]
    else:
        _refuse_mixed_measures(sheet, headings["reading"][0])
        headings["unit"] += _other_names(sheet, headings, np.array(times), values[0], settled=bool(unit))
        units = _names(sheet, headings["unit"])
    if len(headings["time"]) == 1:
        _refuse_new_years(sheet, headings["time"][0], values.ravel(), units)
    if len(values) == 1:
        _warn_of_restarts(sheet, np.array(times), values[0], units)
    present = _present(sheet, headings["reading"], values)
    units = [units[position] for position in present] if units else []
    all_times, rows = np.tile(times, len(values))[present], (present % len(times)).tolist()
    data = Readings(all_times, values.ravel()[present], units or None, headings, time_unit, sheet, rows, origin)
    _refuse_clashes(data)
    if lone := [name for name, count in Counter(units).items() if count == 1]:
        more = f" (as have {len(lone) - 1:,} more)" if len(lone) > 1 else ""
        message = f"{sheet.name}: unit {lone[0]!r} has only one reading{more}, which shows no wear; is it misspelt?"
        warnings.warn(message, stacklevel=1)
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(units):
        if (other := spellings.setdefault(name.casefold(), name)) != name and len(name) > 1:
            message = (
                f"{sheet.name}: {other!r} and {name!r} are taken to be two units; spell them alike if they are one"
            )
            warnings.warn(message, stacklevel=1)
            break
    return data


def _columns_of_readings(sheet: Sheet, named: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The times of repairs rise with those of failures, so a log of faults would pass for steady wear."""
    of_log = find_log_columns(sheet)
    doubt = f"{sheet.name} looks like a log of failures and repairs, which shows no wear; `maint rates` reads such logs"
    try:
        headings = choose_columns(sheet, named)
    except ValueError as error:
        if not of_log or named["reading"] or any(role(heading) == "reading" for heading in sheet.columns):
            raise
        raise ValueError(f"{doubt}; if it does hold readings, pass --time and --reading") from error
    reading = headings["reading"][0]
    if of_log and not named["reading"] and role(reading) != "reading":
        raise ValueError(f"{doubt}; if {reading!r} does hold readings, pass it to --reading")
    if reading in of_log:
        warnings.warn(doubt, stacklevel=1)
    return headings


def _rows_of_readings(sheet: Sheet, headings: dict[str, list[str]]) -> Sheet:
    """The sheet with a name in each row, and without the rows that sum up others or only head a block.

    A total has no time of its own, which tells it from a machine that is called Total.
    """
    times, readings = sheet.columns[headings["time"][0]], [sheet.columns[name] for name in headings["reading"]]
    names = [sheet.columns[heading] for heading in headings["unit"]]
    first, totals = next(iter(sheet.columns.values())), []
    if sheet.conventions.totals != KEEP:
        words = {
            cell for cell in {*times, *first, *(cell for cells in names for cell in cells)} if is_total_label(cell)
        }
        seen = Counter(first)
        for row in [row for row, time in enumerate(times) if not time or time in words or first[row] in words]:
            time = times[row]
            own = [first[row], *(cells[row] for cells in names)]
            is_last = row == len(times) - 1 or (bool(names) and bool(names[0][row + 1]))
            has_figure = any(cells[row] for cells in readings)
            is_timeless = (
                not time
                and has_figure
                and (words.intersection(own) or (is_last and not any(own) and len(headings["time"]) == 1))
            )
            sums_times = first[row] in words and seen[first[row]] == 1 and is_last and interpretations(time)
            if time in words or is_timeless or sums_times:
                totals.append(row)
        is_unnamed = bool(names) and not any(cells[-1] for cells in names) and interpretations(times[-1])
        if is_unnamed and not totals and ends_in_sums(sheet, [headings["time"][0], *headings["reading"]]):
            totals.append(len(times) - 1)
    sheet.warn(totals, f"skipped as a row of totals; --totals {KEEP} keeps every row")
    sheet = sheet.without(totals)
    for heading in headings["unit"]:
        sheet = sheet.filled_down(heading)
    if len(headings["time"]) > 1:
        sheet = sheet.filled_down(headings["time"][0])
    used = zip(*(sheet.columns[name] for name in [headings["time"][-1], *headings["reading"]]), strict=True)
    bare = [row for row, cells in enumerate(used) if not any(cells)]
    sheet.warn(bare, "skipped for want of a time and a reading")
    return sheet.without(bare)


def _bare(cells: list[str]) -> list[str]:
    """The cells without their unit of measure, as in 12 mm, if it is the same in all."""
    first = _WITH_UNIT.fullmatch(next((cell for cell in cells if cell.lower() not in MISSING), ""))
    if first and all(cell.endswith(first[2]) or cell.lower() in MISSING for cell in cells):
        return [cell if cell.lower() in MISSING else type(cell)(cell.removesuffix(first[2]).rstrip()) for cell in cells]
    return cells


def _refuse_mixed_measures(sheet: Sheet, heading: str) -> None:
    for name, cells in sheet.columns.items():
        if not is_measure(next(filter(None, cells), "")):
            continue
        measures = {cell.replace("μ", "u").replace("µ", "u").lower(): cell for cell in dict.fromkeys(cells) if cell}
        may_be_initials = not is_called_unit(name) and all(map(str.isupper, measures.values()))
        if len(measures) > 1 and holds_measures(cells) and not may_be_initials:
            one, other, *_ = measures.values()
            raise ValueError(
                f"{sheet.place(cells.index(other), name)}: the readings in {heading!r} are in both {one} and {other}; "
                "give them all in one unit of measure, and put each kind of reading in a file of its own"
            )


def _names(sheet: Sheet, headings: list[str]) -> list[str]:
    parts = [sheet.parse(name, _unit_name, by_block(sheet.columns[name]) or sheet.columns[name]) for name in headings]
    return parts[0] if len(parts) == 1 else list(map(" / ".join, zip(*parts, strict=True)))


def _unit_name(cell: str) -> str:
    if not cell:
        raise ValueError("the cell is empty, but every row must name its unit, or only the first of each block")
    return re.sub(r"^(\d+)[.,]0$", r"\1", unicodedata.normalize("NFC", cell))


def _other_names(
    sheet: Sheet, headings: dict[str, list[str]], times: Floats, values: Floats, settled: bool
) -> list[str]:
    """A further column that names machines, if the readings leave no doubt of it and the user has not `settled` it.

    Any other column that may do so gets a warning.
    """
    taken = {heading for names in headings.values() for heading in names}
    units = np.unique(_names(sheet, headings["unit"]) or [""] * len(times), return_inverse=True)[1]
    suspects = {}
    for heading, cells in sheet.columns.items():
        names = by_block(cells) or cells
        distinct = set(names) - {""}
        is_figure = role(heading) == "time" or any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", name) for name in distinct)
        is_figure = is_figure or gives_time_units(sheet, heading)
        if heading in taken or is_figure or 2 * names.count("") > len(names) or holds_measures(cells):
            continue
        parted = np.unique(units * len(names) + np.unique(names, return_inverse=True)[1], return_inverse=True)[1]
        if units.max() < parted.max() < len(names) - 1:
            suspects[heading] = _scatter(times, values, parted) if all(names) else math.inf
    merged = _scatter(times, values, units) if suspects else 0
    clear = sorted((name for name in suspects if suspects[name] < _CLEARLY_LESS * merged), key=suspects.__getitem__)
    if clear and not settled:
        message = f"the column {clear[0]!r} is taken to name the units, since the readings fall into its groups"
        warnings.warn(f"{sheet.name}: {message}; --unit chooses another", stacklevel=1)
        return clear[:1]
    if doubtful := clear if headings["unit"] else list(suspects):
        merging = f"readings with one {headings['unit'][-1]!r}" if headings["unit"] else "all readings"
        warnings.warn(
            f"{sheet.name}: {merging} are taken to be of one unit; if {' or '.join(map(repr, doubtful))} names the "
            f"unit, pass --unit with it{' too' if headings['unit'] else ''}",
            stacklevel=1,
        )
    return []


def _warn_of_restarts(sheet: Sheet, times: Floats, values: Floats, names: list[str]) -> None:
    """Logs that were pasted one below the other show as runs of rows, each with times of its own and less scatter."""
    units = np.unique(names or [""] * len(times), return_inverse=True)[1]
    order = np.argsort(units, kind="stable")
    steps, same = np.sign(np.diff(times[order])), np.diff(units[order]) == 0
    restarts = same & (steps * np.sign(steps[same].sum()) < 0)
    if not 0 < 3 * restarts.sum() < same.sum():
        return
    runs = np.append(0, np.cumsum(restarts | ~same))
    if _scatter(times[order], values[order], runs) < _scatter(times, values, units) * _CLEARLY_LESS:
        sheet.warn(
            sorted(order[1:][restarts].tolist()),
            "the times start again as if for another unit, but the readings are taken to be of the same one; "
            "if they are not, give each unit its own name in a column called Unit",
        )


def _refuse_new_years(sheet: Sheet, heading: str, values: Floats, names: list[str]) -> None:
    """Weeks such as 51, 52, 1 and 2 cross a new year, unless the readings clearly show rows that are out of order."""
    if not (year := in_a_year(sheet, heading)):
        return
    units = np.unique(names or [""] * len(values), return_inverse=True)[1]
    order = np.argsort(units, kind="stable")
    times = np.resize(np.array(sheet.columns[heading], dtype=float), len(values))[order]
    values, units = values[order], units[order]
    steps = np.diff(times) * (np.diff(units) == 0)
    direction = np.sign(np.sign(steps).sum()) or np.sign(steps[np.abs(steps) < year / 2].sum())
    wraps = direction * steps < 0
    if not wraps.any() or (direction * steps[wraps] > -year / 2).any():
        return
    unwrapped = times + direction * year * np.append(0, np.cumsum(wraps))
    if _scatter(times, values, units, least=2) >= _CLEARLY_LESS**2 * _scatter(unwrapped, values, units, least=2):
        raise ValueError(
            f"{sheet.place(order[1:][wraps][0] % len(sheet.lines), heading)}: the numbers start again as if in another "
            f"year; add a column called Year, or count on past {year}; if it is all one year, sort the rows, and "
            "name any different units in a column called Unit"
        )


def _scatter(times: Floats, values: Floats, owners: Any, least: int = 3) -> float:
    """The variance of the steps about a common drift. It is infinite where they are too few, or readings clash."""
    order = np.lexsort((times, owners))
    order = order[~np.isnan(values[order])]
    with np.errstate(all="ignore"):
        gaps, changes, same = np.diff(times[order]), np.diff(values[order]), np.diff(owners[order]) == 0
        if (same & (gaps == 0) & (changes != 0)).any() or (same & (gaps > 0)).sum() < least:
            return math.inf
        gaps, changes = gaps[same & (gaps > 0)], changes[same & (gaps > 0)]
        return float(((changes - changes.sum() / gaps.sum() * gaps) ** 2 / gaps).sum() / (len(gaps) - 1))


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


def _refuse_clashes(data: Readings) -> None:
    """A unit cannot have two different readings at one time."""
    seen: dict[tuple[float, str], tuple[float, int]] = {}
    units, sheet = data.units or [""] * len(data.rows), data.sheet
    for time, unit, reading, row in zip(data.times.tolist(), units, data.readings.tolist(), data.rows, strict=True):
        earlier, earlier_row = seen.setdefault((time, unit), (reading, row))
        if earlier != reading:
            advice = "keep one or their mean" if unit else "if they are of different units, pass --unit"
            raise ValueError(
                f"{sheet.place(row)}: {f'unit {unit!r}' if unit else 'the unit'} has another reading for the same "
                f"time on {sheet.line(earlier_row)}; {advice}"
            )
