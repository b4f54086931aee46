"""The cells of a column as the values of a parameter, in whichever units the table gives them."""

import functools
import math
import re
import warnings
from dataclasses import dataclass

import numpy as np

from ctmc._types import Floats
from maint._core.parameters import Flag, Parameter
from maint._files.figures import Clock, Slot
from maint._files.numbers import NumberReader, splits
from maint._files.sheet import Sheet
from maint._files.units import Unit, base_named, plural, read_unit

_TRUTHS = dict.fromkeys(["true", "yes", "1"], 1.0) | dict.fromkeys(["false", "no", "0"], 0.0)
# A unit after "in" or "per", and one that ends a phrase as in "Time unit: days" or "Mean times (days)".
_SPOKEN_UNIT = re.compile(r"\b(?:in|per|en|pro|par) ([^\W\d]{2,})\b(?! \d)", re.IGNORECASE)
_NAMED_UNIT = re.compile(r"(?:\b(?:are|units?) |[:=(\[] ?)([^\W\d]+) ?(?=[)\].,;]|$)", re.IGNORECASE)


def _unit_in_row(slot: Slot, otherwise: Unit | None, cell: str) -> Unit | None:
    """A bare "days" in a column of units says what a rate is per, as `time_unit` does."""
    if base := base_named(cell):
        return Unit(base, slot.power)
    unit = read_unit(cell)
    if cell and not unit:
        raise ValueError(f"{cell!r} is not a unit of time that is known, such as h, days or 1/year")
    if unit and unit.power != slot.power:
        raise ValueError(slot.misfit(unit, cell))
    return unit or otherwise


@dataclass(frozen=True)
class Cells:
    """Reads the cells of one column as values of a parameter. If they are `inverse`, they are one over it."""

    parameter: Parameter
    slot: Slot
    read: NumberReader
    inverse: bool

    def column(
        self, sheet: Sheet, heading: str, unit: Unit | None, beside: str | None, cells: list[str] | None = None
    ) -> Floats:
        """The values of a column, or of `cells` in its place, with NaN where it is empty.

        Plain numbers are in the unit that their row has under the heading `beside`, or else in `unit`.
        """
        cells = sheet.columns[heading] if cells is None else cells
        units = sheet.parse(beside, functools.partial(_unit_in_row, self.slot, unit)) if beside else [unit]
        values = np.full(len(cells), np.nan)
        for own in dict.fromkeys(units):
            some = [cell if row == own else "" for cell, row in zip(cells, units, strict=True)] if beside else cells
            values = np.fmax(values, sheet.parse(heading, functools.partial(self.value, unit=own), some))
        return values

    def value(self, cell: str, unit: Unit | None) -> float:
        parameter, name = self.parameter, self.parameter.name
        if not cell:
            return math.nan
        if isinstance(parameter, Flag):
            if cell.lower() not in _TRUTHS:
                raise ValueError(f"{name} must be {parameter.allowed}, not {cell!r}")
            return _TRUTHS[cell.lower()]
        try:
            value = self.slot.read(cell, self.read, unit)
        except ValueError as error:
            if parameter.per_channel and re.search(r"\d\s*(?:[,;] |;)\s*\d|^\[|,.*,", cell):
                raise ValueError(f"{error}; give each channel a column: {name}_1, {name}_2") from None
            raise
        in_per_cent = unit and unit.above.startswith("%") and name.endswith("_rate")
        if in_per_cent and not any(rest for _, _, rest in splits(cell)):
            value /= 100
        if self.inverse:
            value, name = 1 / value if value else math.inf, f"one over {self.slot.name}"
        if not parameter.low <= value <= parameter.high or (parameter.kind is int and value % 1 > 0):
            raise ValueError(f"{name} must be {parameter.allowed}, {'but that is' if self.inverse else 'not'} {cell}")
        return value

    def takes(self, cell: str, unit: Unit | None) -> bool:
        try:
            self.value(cell, unit)
        except ValueError:
            return False
        return True


def check_remarks(sheet: Sheet, clock: Clock) -> None:
    """A title such as "All times in days" is not read, and must not be overruled in silence."""
    plain = [name for (section, _), name in clock.plain.items() if section == "table"]
    for remark in sheet.remarks if plain and clock.unit else ():
        spoken = _SPOKEN_UNIT.findall(remark)
        for word in spoken + _NAMED_UNIT.findall(remark):
            if (base := base_named(word)) and base != clock.unit and word.lower() not in ("a", "s"):
                message = (
                    f"{sheet.name}: the text {remark[:60]!r} speaks of {plural(base)}, but the plain numbers under "
                    f"{plain[0]!r} {'would be' if word in spoken else 'are'} taken in {plural(clock.unit or '')}; "
                    "put their unit in the heading"
                )
                if word in spoken:
                    raise ValueError(message)
                warnings.warn(message, stacklevel=1)
