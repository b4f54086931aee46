"""Which columns of a table of readings hold the times, the readings and the names of the machines."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from maint._core.parameters import unknown
from maint._files.dates import from_serial, is_date, is_time_of_day, unpacked
from maint._files.numbers import splits
from maint._files.rows import dates_among
from maint._files.sheet import Sheet, by_block
from maint._files.text import key, without_unit
from maint._files.times import gives_time_units
from maint._files.totals import is_total_label, without_totals
from maint._files.units import is_measure

MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null"}

_WORDS = {
    "time": "t time timestamp date datetime age second minute hour hr day week month year cycle mileage datum fecha",
    "reading": "reading wear value signal measurement level degradation",
    "unit": "unit id serial name machine asset device equipment item specimen site",
}
_ROLES = {word + ending: role for role, words in _WORDS.items() for word in words.split() for ending in ("", "s")}
# These name a machine only at the end of a heading, or before "no": "Pump speed" does not.
_MACHINE = re.compile(
    r"(?:^|_)(?:pump|motor|engine|turbine|compressor|fan|blower|gearbox|bearing|truck|vehicle|valve|tool|laser|component"
    r"|generator|conveyor|crane|tag|sn|s_n|pumpe|maschine|anlage|gerät|pompe|équipement|bomba|máquina|equipo|pompa"
    r"|macchina|pomp)s?(?:_(?:no|nr|num|number|code))?$"
)


def role(heading: str) -> str | None:
    """The last word that we know decides: "unit hours", "reading date" and "date of reading" are all times."""
    name = re.split("_(?:of|at|in|per)_", key(without_unit(heading)))[0]
    known = next((_ROLES[word] for word in reversed(name.split("_")) if word in _ROLES), None)
    return known or ("unit" if _MACHINE.search(name) else None)


def lengthwise(sheet: Sheet) -> Sheet:
    """A table that has dates across its top, as one with a row for each reading. Any other is returned as it is."""
    headings = list(sheet.columns)
    dated = [headings[at] for at in dates_among(headings)]
    if len(dated) < 2:
        return sheet
    sheet = without_totals(sheet, dated)
    names = headings[: headings.index(dated[0])]
    if rest := [name for name in headings[len(names) :] if not dates_among([name]) and any(sheet.columns[name])]:
        sheet.warn([0], f"dates stand across the top, so the column {' and '.join(map(repr, rest))} is skipped")
    for heading in names[:1]:
        sheet = sheet.filled_down(heading)
    columns = {heading: [cell for cell in sheet.columns[heading] for _ in dated] for heading in names}
    lines = [line for line in sheet.lines for _ in dated]
    if not any(role(heading) == "unit" for heading in names):  # Each row is a machine, whatever names it.
        rows = [" ".join(filter(None, cells)) for cells in zip(*columns.values(), strict=True)]
        columns = {"unit": rows or [f"row {line}" for line in lines]}
    readings = [cell for cells in zip(*(sheet.columns[date] for date in dated), strict=True) for cell in cells]
    columns = {heading: cells for heading, cells in columns.items() if role(heading) not in ("time", "reading")}
    return replace(sheet, columns=columns | {"date": dated * len(sheet.lines), "reading": readings}, lines=lines)


def choose_columns(sheet: Sheet, named: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The headings for each role: those that are `named`, or else those that the headings and the cells point to."""
    chosen = {what: [find_column(sheet, name) for name in names] for what, names in named.items()}
    taken = [heading for headings in chosen.values() for heading in headings]
    if len(set(taken)) < len(taken):
        raise ValueError("--time, --reading and --unit must each name a different column")
    side_by_side = len(chosen["reading"]) > 1
    if side_by_side and chosen["unit"]:
        raise ValueError("several --reading columns are a unit each, so --unit has no use")
    free = [heading for heading, cells in sheet.columns.items() if heading not in taken and any(cells)]
    free = [heading for heading in free if not gives_time_units(sheet, heading)]

    def by_role(what: str, looks_right: Callable[[list[str]], object] = lambda cells: False) -> list[str]:
        unnamed = (name for name in free if not role(name) and looks_right(_sample(sheet.columns[name])))
        return [heading for heading in free if role(heading) == what] or list(unnamed)

    if not chosen["time"]:
        found = by_role("time", lambda cells: any(map(is_date, cells)) or unpacked(cells, surely_dates=False))
        chosen["time"] = _parts_of_a_date(sheet, found, free) or _only(sheet, "time", found)
        free = [heading for heading in free if heading not in chosen["time"]]
    if not chosen["reading"]:
        chosen["reading"] = _only(sheet, "reading", by_role("reading", lambda cells: any(map(_is_number, cells))))
    if not (chosen["unit"] or side_by_side):
        found = [heading for heading in by_role("unit") if not holds_measures(sheet.columns[heading])]
        chosen["unit"] = _only(sheet, "unit", _finest(sheet, found)) if found else []
    return chosen


def holds_measures(cells: Iterable[str]) -> bool:
    """Whether a column, which may well be called Unit, holds units of measure such as mm."""
    return all(len(cell) > 1 or cell in "%gm" for cell in set(cells)) and all(map(is_measure, {*cells} - {""}))


def _sample(cells: list[str]) -> list[str]:
    return [cell for cell in cells[:20] if cell.lower() not in MISSING and not is_total_label(cell)][:9]


def _is_number(cell: str) -> bool:
    return not is_date(cell) and any(not re.search(r"\d", rest[:-1]) for _, _, rest in splits(cell))


def _only(sheet: Sheet, what: str, found: list[str]) -> list[str]:
    if len(found) == 1:
        return found
    several = {
        "reading": ", once for each unit if they stand side by side",
        "unit": ", or once for each if together they name it",
        "time": "",
    }
    raise ValueError(
        f"{sheet.name}: cannot tell which column holds the {what}s; "
        f"pass --{what} with one of {', '.join(map(repr, found or sheet.columns))}{several[what] if found else ''}"
    )


def _parts_of_a_date(sheet: Sheet, found: list[str], free: list[str]) -> list[str]:
    """A date and a time of day, a year and a week, or a year, a month and perhaps a day, if each has a column."""
    samples = {heading: _sample(sheet.columns[heading]) for heading in free}
    clocks = [name for name in free if samples[name] and is_time_of_day(samples[name][0])]
    clocks = [
        name
        for name in clocks
        if name in found or key(name) in ("clock", "uhrzeit", "zeit", "heure", "hora", "ora", "tijd")
    ]
    others = [name for name in found if name not in clocks]
    if len(clocks) == len(others) == 1 and unpacked(
        [from_serial(cell) or cell for cell in samples[others[0]]], surely_dates=False
    ):
        return others + clocks
    by_word = {key(name): name for name in found}
    parts = ["year", "week"] if "week" in by_word else ["year", "month", "day"][: len(found)]
    return [by_word[word] for word in parts] if len(found) > 1 and {*by_word} == {*parts} else []


def _finest(sheet: Sheet, found: list[str]) -> list[str]:
    """The columns that tell machines apart where no other does: of Site and Pump, only Pump if no two share a name."""
    names = {heading: by_block(sheet.columns[heading]) or sheet.columns[heading] for heading in found}
    counts = {heading: len(set(cells)) for heading, cells in names.items()}
    repeated = [heading for heading in found if counts[heading] < len(sheet.lines)] or found  # Others number the rows.
    finest = max(repeated, key=counts.__getitem__)
    pairs = {heading: len(set(zip(names[heading], names[finest], strict=True))) for heading in repeated}
    return [heading for heading in repeated if heading == finest or pairs[heading] > counts[finest]]


def find_column(sheet: Sheet, name: str) -> str:
    for spelling in (str, key, lambda heading: key(without_unit(heading))):
        found = [heading for heading in sheet.columns if spelling(heading) == spelling(name)]
        if len(found) == 1:
            return found[0]
    raise ValueError(f"{sheet.name}: {unknown('column', name, sheet.columns)}")
