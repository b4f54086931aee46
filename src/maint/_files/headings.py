"""What each column of a table of cases is: a parameter in some unit, the unit of other columns, or only a label."""

import re
import warnings
from collections.abc import Callable, Container
from itertools import pairwise
from typing import Any, NamedTuple

from maint._core.declared import TAKEN
from maint._core.model import Model
from maint._files.dates import is_date
from maint._files.figures import Slot
from maint._files.names import Target, nearest, target_of
from maint._files.numbers import splits
from maint._files.sheet import Sheet
from maint._files.text import key, without_unit
from maint._files.units import SCALING, Unit, heading_splits, heading_unit, holds_time_units, is_measure, read_unit

_UNITS_OF = re.compile(r"(?:(.+)_)?(?:units?|uo_?m|einheit|unité|unidad)(?:_of_(?:measure|time))?")
_UNITS_OF_NEIGHBOUR = re.compile(r"column_\d+|per|pro|in|zeiteinheit")
_PER_ITEM = re.compile(r"(?:per|each) (?:unit|crew|machine|item|spare)|each", re.IGNORECASE)
_REMARK = re.compile(
    r"est\.?|estimated?|mean|avg\.?|average|planned|actual|measured|assumed|lambda|mu|[λμµ]", re.IGNORECASE
)
_OF_MANY = re.compile(r"(?<![^\W_])(?:fleet|total|site|plant|system|overall|combined|all)(?![^\W_])", re.IGNORECASE)
# Numbers under such a heading name the case, so nobody expects them to change the answer.
_NAMING = re.compile(
    r"(?:.*_)?(?:id|no|nr|num|number|code|zip|postcode|date|name|index|ref|serial|tag)"
    r"|year|month|week|quarter|site|case|scenario|row|line|given_.*|column_1|"
)


class Column(NamedTuple):
    """A column that sets a parameter. `unit` is as its heading or a row of units has it."""

    heading: str
    target: Target
    unit: str


def column_of(kind: type[Model[Any]], heading: str) -> Column | None:
    """A column in per cent is taken for its parameter only if that is a rate or its scale does not matter."""
    for name, unit in heading_splits(heading):
        if target := target_of(kind, key(name)):
            known = read_unit(unit)
            is_rate = known and known.above.startswith("%") and target.name.endswith("_rate")
            if "%" in heading and not (is_rate or target.name in kind._shares):
                return None
            repeats_name = target_of(kind, key(unit)) == target  # as in "Mean time to repair (MTTR)"
            return Column(heading, target, "" if repeats_name else unit)
    return None


def unit_of(sheet: Sheet, column: Column, slot: Slot) -> Unit | None:
    """The unit of a column's plain numbers, checked against what the column is."""
    place = f"{sheet.name}, column {column.heading!r}"
    texts = [text for text in (column.unit, sheet.units.get(column.heading)) if text]
    if slot.power == 1:  # "MTBF/h" is how physicists write that it is in hours.
        texts = [text.removeprefix("/") for text in texts]
    known = {unit: text for text in texts if (unit := read_unit(text))}
    if len({unit[:3] for unit in known}) > 1:
        raise ValueError(f"{place}: the heading says {texts[0]!r}, but the row of units says {texts[1]!r}; keep one")
    is_for_one = slot.power and not (slot.money or column.target.name.startswith("total_"))
    if known and is_for_one and (many := _OF_MANY.search(" ".join([column.heading, *texts]))):
        slot.doubt(many[0])
    for unit, text in known.items():
        # "Crew(s)" and "Spares (min)" name no time, and a speed of vibration is a reading like any other.
        if not slot.power and (
            text.lower() in ("s", "min", "a") or is_measure(text) or (unit.above and unit.base == "second")
        ):
            return None
        scale = re.match(r"([^\W\d]+) ?(?=/|per )", text)
        if slot.money and scale and SCALING.search(scale[1]):  # The other costs are likely to be in thousands too.
            warnings.warn(f"{place}: the numbers are not scaled by {scale[1]!r}", stacklevel=1)
            unit = read_unit(text[scale.end() :]) or unit
        if unit.power != slot.power:
            if slot.power == -0.5 and unit.power == -1 and unit.multiple == 1:  # "over one day", as it is often put
                return unit._replace(power=-0.5)
            raise ValueError(f"{place}: {slot.misfit(unit, text)}")
        return unit
    for text in texts:
        try:
            is_other = bool(slot.clock and slot.clock.note_other(text, slot.name))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        if not (slot.power or is_other) and SCALING.search(text):
            warnings.warn(f"{place}: the numbers are taken as they stand, and not scaled by {text!r}", stacklevel=1)
        if slot.power and not _PER_ITEM.fullmatch(text) and not (slot.money and (is_other or is_measure(text))):
            doubt = f"{text!r} is not a unit of time that is known, such as h, days or 1/year"
            if slot.clock and (slot.clock.declared or not slot.clock.has_scenario) and not _REMARK.fullmatch(text):
                source = "the scenario's time_unit" if slot.clock.has_scenario else "that of --time-unit"
                raise ValueError(f"{place}: {doubt}; write such a unit, or none for {source}")
            warnings.warn(f"{place}: {doubt}, so the numbers are taken as plain ones", stacklevel=1)
    return None


def unit_columns(
    sheet: Sheet, taken: Container[str], timed: list[Column], named: Callable[[str], Target | None]
) -> dict[str, str]:
    """For each `timed` column whose unit stands in another one, row by row, the heading of that other.

    That is called for it, as "MTBF unit" is, or is "Time unit" for all, or is "Unit" if only one lacks its unit. It
    may also stand just to the right, with no heading or one such as "per". The headings that are `taken` have
    other uses, and `named` says what a name such as "mtbf" sets.
    """
    found: dict[str, str] = {}
    unitless = [column.heading for column in timed if not read_unit(column.unit)]
    for left, heading in pairwise(sheet.columns):
        if (
            left in unitless
            and _UNITS_OF_NEIGHBOUR.fullmatch(key(heading))
            and holds_time_units(sheet.columns[heading])
        ):
            found[left] = heading
    for heading in sheet.columns:
        match = _UNITS_OF.fullmatch(key(heading))
        cells = set(sheet.columns[heading]) - {""} if match and heading not in taken else set()
        if not (match and cells):
            continue
        initials = set() if re.search("uo_?m|measure", key(heading)) else set("ADHSWY")  # These may be names.
        if match[1] == "time" or key(heading) == "unit_of_time":
            found = dict.fromkeys(unitless, heading) | found
        elif own := [column for column in timed if match[1] and named(match[1]) == column.target]:
            found[own[0].heading] = heading
        elif 2 * sum(bool(read_unit(cell)) for cell in cells - initials) >= len(cells):
            if len(unitless) > 1:
                raise ValueError(
                    f"{sheet.name}: cannot tell which columns are in the units under {heading!r}; call it 'Time unit' "
                    f"if all are, or '{unitless[-1]} unit' if only that one is"
                )
            found |= dict.fromkeys(unitless, heading)
    return found


def advice_on(kind: type[Model[Any]], heading: str) -> str | None:
    """The parameter that a column which is only copied may be meant for, as the end of a question."""
    if _is_result(kind, heading):
        return None
    unit = heading_unit(heading)
    near = nearest(kind, key(without_unit(heading)), unit.power if unit else None)
    if near and "%" in heading:
        return f"{near}? Its figures must then not be in per cent"
    return near and (f"{near}? Keep its unit, in brackets" if unit else f"{near}?")


def warn_of_copies(sheet: Sheet, kind: type[Model[Any]], headings: list[str], lacks_units: bool) -> None:
    """A reader may think that a column of numbers has gone into the answer beside it.

    So may one of units, if the table `lacks_units` for some figures that depend on time.
    """
    for heading in headings:
        cells = [cell for cell in sheet.columns[heading][:200] if cell]
        if near := advice_on(kind, heading):
            message = f"the column {heading!r} is not a parameter, and is only copied; did you mean {near}"
        elif holds_figures(sheet, heading) and not _is_result(kind, heading):
            message = f"the column {heading!r} holds numbers but is not a parameter, so it is only copied and not used"
        elif lacks_units and holds_time_units(cells):
            message = f"the column {heading!r} is only copied; if it has the units of the figures, call it 'Time unit'"
        else:
            continue
        warnings.warn(f"{sheet.name}: {message}", stacklevel=1)


def holds_figures(sheet: Sheet, heading: str) -> bool:
    """Whether a column has mostly numbers, other than those that name its rows."""
    cells = [cell for cell in sheet.columns[heading][:200] if cell]
    return 2 * sum(map(_is_figure, cells)) > len(cells) and not _NAMING.fullmatch(key(heading))


def _is_result(kind: type[Model[Any]], heading: str) -> bool:
    name = key(without_unit(heading))
    return any(own in kind._measures or own in TAKEN for own in (name, name.rstrip("0123456789").removesuffix("_")))


def _is_figure(cell: str) -> bool:
    return not is_date(cell) and any(not rest or is_measure(rest) or read_unit(rest) for _, _, rest in splits(cell))
