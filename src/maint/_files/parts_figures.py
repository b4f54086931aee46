"""From the columns of a parts list to the arguments of `PartsList`, in one unit of time and one currency."""

import copy
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.parameters import Count, Parameter, non_negative
from maint._core.time_units import SECONDS
from maint._files.cells import Cells, check_remarks
from maint._files.columns import MISSING
from maint._files.figures import Clock, Slot
from maint._files.headings import Column, holds_figures, unit_columns, unit_of
from maint._files.numbers import CURRENCY, NumberReader, splits
from maint._files.parts_columns import column_of, target_named
from maint._files.parts_history import in_periods, period_of, read_history
from maint._files.sheet import Sheet
from maint._files.text import key
from maint._files.units import Unit, heading_unit, is_measure, read_unit
from maint.parts._columns import COLUMNS, PartError, mean_and_variance_ratio

_ALLOWED = COLUMNS | {
    "variance_ratio": non_negative(),
    "per_system": Count(""),
    "installed": Count(""),
    "failure_rate": non_negative(),
    "mtbf": non_negative(),  # as one over it
    "duty": non_negative(),
}
_POWERS = {"demand_rate": -1, "failure_rate": -1, "mtbf": 1, "lead_time": 1}  # of time
_FOR_ONE = re.compile(r"(?:per|/|each)[ _]?(?:unit|machine|system|aircraft|vehicle|site)(?![^\W_])", re.IGNORECASE)
_IN_USE = re.compile(r"operat|running|\brun\b|flight|flying|engine|\bfh\b", re.IGNORECASE)
_EACH = re.compile(r"(?:/|per )?(?:each|ea|unit|piece|item|pc)|net|list|est\.?|estimated?", re.IGNORECASE)
_ON_ITS_WAY = re.compile(r"on_order|in_repair|in_transit|due_in|open_(?:orders?|po)")


@dataclass(frozen=True)
class Advice:
    """What the user has said about a list: the headings of figures, figures for all parts, and how the history runs."""

    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    settings: Mapping[str, str] = field(default_factory=dict)
    systems: int | None = None
    time_unit: str | None = None
    history: Sequence[str] | None = None
    period: str | None = None
    blanks: str | None = None


class FigureReader:
    """Reads the figures of a sheet in one unit of time, and notes in `sources` where each came from."""

    def __init__(self, sheet: Sheet, columns: dict[str, list[Column]], history: list[str], advice: Advice) -> None:
        self._sheet, self._columns, self._history, self._advice = sheet, columns, history, advice
        self.clock = Clock(advice.time_unit, has_scenario=False)
        self.sources: dict[str, str] = {}
        listed = [column for own in columns.values() for column in own]
        taken = [*(column.heading for column in listed), *history]
        self._read = sheet.number_reader(sheet.columns[heading] for heading in taken)
        self._typed = NumberReader([], sheet.conventions.decimal, comma_separated=False)
        timed = [column for column in listed if column.target.name in _POWERS]
        self._beside = unit_columns(sheet, taken, timed, target_named)
        self._used = {*history, *self._beside.values()}

    def arguments(self) -> dict[str, Floats]:
        """Those of `PartsList`."""
        lead_time, price = self._needed("lead_time", "lead time"), self._needed("price", "price")
        self._note_currencies()
        installed, per_system = self._quantities()
        rate, ratio = self._figure("demand_rate"), self._figure("variance_ratio")
        self._sheet.warn(np.flatnonzero(ratio < 1).tolist(), "a variance ratio under 1 is taken as 1")
        if self._history:
            past_rate, past_ratio = self._past_demand(bool(np.isnan(rate).any()))
            rate, ratio = _or_else(rate, past_rate), _or_else(ratio, past_ratio)
        if np.isnan(rate).any():
            rate = _or_else(rate, self._failures(installed))
        if np.isnan(rate).any():
            ways = "a demand, past demand in at least 2 periods, or a quantity installed with an MTBF or a failure rate"
            raise ValueError(
                f"{self._sheet.place(int(np.isnan(rate).argmax()))}: the part needs {ways}; 0 is no demand"
            )
        if np.isinf(rate).any():
            raise ValueError(f"{self._sheet.place(int(rate.argmax()))}: the demand is too large a number")
        return {
            "demand_rate": rate,
            "lead_time": lead_time,
            "price": price,
            "variance_ratio": np.fmax(ratio, 1),
            "repair_crews": _or_else(self._figure("repair_crews"), math.inf),
            "owned": _or_else(self._figure("owned"), 0),
            "per_system": np.fmax(per_system, 1),
        }

    def settle(self, name: str | None) -> None:
        """Refuse what is in doubt about the units, and say which numbers have not gone into the plan."""
        sheet, clock = self._sheet, self.clock
        clock.settle(sheet.name, ["table", "option"])
        check_remarks(sheet, clock)
        plain = list(dict.fromkeys(clock.plain.values()))
        if not clock.unit and (sheet.remarks or {*plain} - {*_POWERS}) and len(plain) > 1:
            message = f"no unit of time is given for {' and '.join(plain)}, so they are taken to share one"
            warnings.warn(f"{sheet.name}: {message}; put it in the headings, or name it with --time-unit", stacklevel=1)
        unused = [own for own in sheet.columns if own not in (name, *self._used) and holds_figures(sheet, own)]
        # Nobody expects a column to count that --set overrides, or one that is for availability where there is none.
        idle = {*self._advice.settings, *(() if self._advice.systems else ["per_system"])}
        unused = [own for own in unused if not ((column := column_of(own)) and column.target.name in idle)]
        if coming := [heading for heading in unused if _ON_ITS_WAY.search(key(heading))]:
            owned = [*(column.heading for column in self._columns.get("owned", ())), *coming]
            options = " ".join(f"--column 'owned={heading}'" for heading in owned)
            warnings.warn(
                f"{sheet.name}: {coming[0]!r} is not counted as owned; to count it, pass {options}", stacklevel=1
            )
        if others := [repr(heading) for heading in unused if heading not in coming]:
            listed = ", ".join(others[:8]) + (", ..." if len(others) > 8 else "")
            message = f"the numbers under {listed} are only copied; --column or --history puts a column to use"
            warnings.warn(f"{sheet.name}: {message}", stacklevel=1)

    def _needed(self, figure: str, what: str) -> Floats:
        values = self._figure(figure)
        if len(gaps := np.flatnonzero(np.isnan(values))):
            place = self._sheet.place(gaps[0], self._columns[figure][0].heading)
            more = f", nor have {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
            raise ValueError(f"{place}: the part has no {what}{more}; fill it in, with 0 if that is meant")
        return values

    def _figure(self, figure: str) -> Floats:
        """A value for each part, with NaN where there is none. Several columns add up."""
        size = len(self._sheet.lines)
        if (text := self._advice.settings.get(figure)) is not None:
            self.sources[figure] = f"{text} for every part"
            try:
                return np.full(size, self._cells(figure, figure, "option", self._typed).value(text, None))
            except ValueError as error:
                raise ValueError(f"--set {figure}: {error}") from None
        total = np.full(size, np.nan)
        for column in self._columns.get(figure, ()):
            values = self._column(column)
            total = np.where(np.isnan(total), values, total + _or_else(values, 0))
            self.sources[figure] = " plus ".join(repr(own.heading) for own in self._columns[figure])
            self._used.add(column.heading)
        return total

    def _cells(self, figure: str, name: str, section: str, read: NumberReader) -> Cells:
        parameter: Parameter = copy.copy(_ALLOWED[figure])
        parameter.name = "failure_rate" if figure == "mtbf" else figure
        entry = {"demand_rate": "total_demand", "price": "cost of a unit"}.get(figure, figure)
        slot = Slot(name, _POWERS.get(figure, 0), self.clock, section, entry, money=figure == "price")
        return Cells(parameter, slot, read, inverse=figure == "mtbf")

    def _column(self, column: Column) -> Floats:
        sheet, heading, figure = self._sheet, column.heading, column.target.name
        reader = self._cells(figure, heading, "table", self._read)
        cells = ["" if len(cell) < 5 and cell.lower() in MISSING else cell for cell in sheet.columns[heading]]
        if figure == "duty":
            return self._duty(column, reader, cells)
        if figure == "price":
            self._check_price(column)
        unit = (
            self._unit_of_demand(column, reader.slot)
            if figure == "demand_rate"
            else unit_of(sheet, column, reader.slot)
        )
        if (
            figure == "failure_rate"
            and "%" in heading + sheet.units.get(heading, "")
            and not (unit and "%" in unit.above)
        ):
            raise ValueError(f"{sheet.name}, column {heading!r}: say per what time, as in 'Failure rate (%/year)'")
        return reader.column(sheet, heading, unit, self._beside.get(heading), cells)

    def _unit_of_demand(self, column: Column, slot: Slot) -> Unit | None:
        """Demand is in units for the whole fleet. Under "Usage (12 months)" it is per that time."""
        sheet, texts = self._sheet, [column.unit, self._sheet.units.get(column.heading, "")]
        said = " ".join([column.heading, *texts])
        if found := _FOR_ONE.search(said) or re.search(rf"%|(?<![^\W\d])k?(?:{CURRENCY.pattern})(?![^\W\d])", said):
            raise ValueError(
                f"{sheet.name}, column {column.heading!r}: demand is a number of units for the whole fleet, so it "
                f"cannot be {found[0]!r}; a rate for one installed unit is a 'Failure rate'"
            )
        texts = [f"per {text}" if (unit := read_unit(text)) and unit.power == 1 else text for text in texts]
        own, in_row = ("" if is_measure(text) or text.lower() in ("units", "pieces") else text for text in texts)
        return unit_of(replace(sheet, units={column.heading: in_row}), column._replace(unit=own), slot)

    def _check_price(self, column: Column) -> None:
        """A remark such as "per 100" would change every price."""
        for text in filter(None, (column.unit, self._sheet.units.get(column.heading))):
            if _EACH.fullmatch(text) or self.clock.note_other(_EACH.sub("", text).strip(" ,") or text, column.heading):
                continue
            if not self.clock.note_other(text, column.heading):
                message = f"{text!r} is not understood, so each figure is taken as the price of one unit"
                warnings.warn(f"{self._sheet.name}, column {column.heading!r}: {message}", stacklevel=1)

    def _note_currencies(self) -> None:
        for heading in self._sheet.columns:
            if key(heading) in ("currency", "curr", "ccy", "währung", "devise", "moneda", "valuta"):
                self._sheet.parse(heading, lambda cell: self.clock.note_other(cell.upper(), "a price"))
                cells = self._sheet.columns[heading]
                codes = [cell for cell in dict.fromkeys(map(str.upper, cells)) if re.fullmatch("[A-Z]{3}", cell)]
                if len(codes) > 1:  # Not every currency is one that the clock knows.
                    raise ValueError(
                        f"{self._sheet.name}: prices are in {' and '.join(codes)}; give them in one currency"
                    )

    def _duty(self, column: Column, reader: Cells, cells: list[str]) -> Floats:
        """The share of time in use, from a share, a percentage, or hours in some length of time."""
        sheet, heading = self._sheet, column.heading
        said = f"{heading} {sheet.units.get(heading, '')}"
        values = reader.column(sheet, heading, None, None, cells)
        if hours := re.search(r"(?i)(?:hours|\bhrs?|\bf?h)[ _(]*((?:/|per[ _]|p\.a).+?)\)?\s*$", said):
            per = read_unit(hours[1])
        else:
            per = heading_unit(heading) if "hours" in said.lower() else None
        if per and per.power == -1 and per.base in SECONDS:
            values = values * SECONDS["hour"] / float(per.multiple * SECONDS[per.base])
        elif "%" in said:
            values = np.where([any(rest for _, _, rest in splits(cell)) for cell in cells], values, values / 100)
        if (values > 1.02).any():  # A month may have 31 days.
            place = sheet.place(int(np.nanargmax(values)), heading)
            raise ValueError(f"{place}: that is more than all the time; write a share, or a unit such as % or h/year")
        return values

    def _quantities(self) -> tuple[Floats, Floats]:
        """How many of each part the fleet holds, and how many one system holds. Either follows from the other."""
        systems, nothing = self._advice.systems, np.full(len(self._sheet.lines), np.nan)
        given = {*self._columns, *self._advice.settings}
        installed = self._figure("installed") if systems or {"mtbf", "failure_rate"} & given else nothing
        if not systems:
            return installed, nothing
        per_system = self._figure("per_system")
        at_odds = np.flatnonzero(np.abs(installed - systems * per_system) > 0).tolist()
        self._sheet.warn(at_odds, f"the quantity installed is not {systems:,} systems times the quantity in each")
        return _or_else(installed, systems * per_system), _or_else(per_system, np.ceil(installed / systems))

    def _failures(self, installed: Floats) -> Floats:
        """The demand that the failures of the installed units make."""
        rate, from_mtbf = self._figure("failure_rate"), self._figure("mtbf")
        at_odds = np.flatnonzero(np.abs(rate - from_mtbf) > 0.01 * rate).tolist()
        self._sheet.warn(at_odds, "the MTBF disagrees with the failure rate, and is not used")
        duty = self._figure("duty")
        if "duty" in self.sources:
            gaps = np.flatnonzero(np.isnan(duty) & ~np.isnan(_or_else(rate, from_mtbf))).tolist()
            self._sheet.warn(gaps, "no duty is given, so the part is taken to be in use all the time")
        for column in [*self._columns.get("mtbf", ()), *self._columns.get("failure_rate", ())]:
            if "duty" not in self.sources and _IN_USE.search(f"{column.unit} {self._sheet.units.get(column.heading)}"):
                message = "every unit is taken to be in use all the time; if not, pass an option such as --set duty=30%"
                warnings.warn(f"{self._sheet.name}, column {column.heading!r}: {message}", stacklevel=1)
        if (duty > 1.02).any():
            raise ValueError("--set duty: that is more than all the time; write a share such as 0.3 or 30%")
        self.sources.setdefault("duty", "in use all the time")
        with np.errstate(over="ignore", invalid="ignore"):
            return installed * _or_else(rate, from_mtbf) * _or_else(duty, 1)

    def _past_demand(self, needs_rate: bool) -> tuple[Floats, Floats]:
        """Each part's demand rate and variance ratio, with NaN where it has under two periods on record."""
        sheet, headings = self._sheet, self._history
        demands = read_history(sheet, headings, self._read, self._advice.blanks)
        known = np.flatnonzero((~np.isnan(demands)).sum(axis=1) > 1)
        mean, ratio = np.full((2, len(demands)), np.nan)
        try:
            mean[known], ratio[known] = mean_and_variance_ratio(demands[known])
        except PartError as error:
            raise ValueError(f"{sheet.place(known[error.index])}: {error.cause}") from None
        self._warn_of_sums(demands)

        slot = Slot("the periods of the history", 1, self.clock, "table")
        length, unit = (1.0, None) if self._advice.period else period_of(sheet, headings)
        extent = in_periods(len(headings), length, unit and unit.base)
        if text := self._advice.period:
            extent += f" of {text}"
            try:
                length = slot.read(f"1 {text}" if text[:1].isalpha() else text, self._typed)
            except ValueError as error:
                raise ValueError(f"--period: {error}") from None
            if not 0 < length < math.inf:
                raise ValueError(f"--period must be a positive length of time, not {text!r}")
        elif needs_rate and unit:
            length = self.clock.convert(length, unit, "the history")
        elif needs_rate and self.clock.stated:
            raise ValueError(
                f"{sheet.name}: the headings do not say how long a period of the history is; pass --period"
            )
        elif needs_rate:
            slot.plain(length)
        use = "demand and its variance" if needs_rate else "the variance of demand"
        self.sources["history"] = f"{extent}, from {headings[0]!r} to {headings[-1]!r}, for {use}"
        return mean / length, ratio

    def _warn_of_sums(self, demands: Floats) -> None:
        """A column of totals may lie within the ends that the user has named."""
        at, known = int(np.nansum(demands, axis=0).argmax()), np.nan_to_num(demands)
        is_telling = np.count_nonzero(known.any(axis=0)) > 2 and np.count_nonzero(known[:, at]) > 1
        if is_telling and np.allclose(2 * known[:, at], known.sum(axis=1)):
            message = "this is the sum of the other periods; if it is a total, leave it out with --history"
            warnings.warn(f"{self._sheet.name}, column {self._history[at]!r}: {message}", stacklevel=1)


def _or_else(values: Floats, others: Any) -> Floats:
    return np.where(np.isnan(values), others, values)
