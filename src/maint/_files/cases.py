"""Files of cases: each row overrides some of a scenario's parameters."""

import functools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ctmc import ConvergenceError
from ctmc._limits import limits
from ctmc._types import Floats
from maint._files.cells import Cells, check_remarks
from maint._files.distributions import Distribution
from maint._files.headings import Column, advice_on, column_of, unit_columns, unit_of, warn_of_copies
from maint._files.names import slot_of, target_of
from maint._files.scenario import AGREEMENT, ScenarioFile, check_shares, required
from maint._files.sheet import Conventions, Sheet, read_sheet
from maint._files.totals import without_totals

_Result = TypeVar("_Result")
_Given = dict[str, dict[int | None, tuple[str, Floats]]]  # by parameter and channel, the heading and its values
_FAULTS = (ValueError, TypeError, ConvergenceError)


@dataclass(frozen=True)
class Cases:
    """The rows of a file. `changes` has an array for each parameter that they set, with NaN for a value left out."""

    scenario: ScenarioFile
    sheet: Sheet
    labels: dict[str, list[str]]
    changes: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.sheet.lines)

    def map(self, work: Callable[[Any], _Result]) -> Iterator[tuple[Any, _Result]]:
        """Row numbers and `work` of their model, for each batch of rows that leave out the same parameters.

        An error is traced to the first row that causes it.
        """
        pattern = np.zeros(len(self), dtype=int)
        for column in self.changes.values():
            pattern = 2 * pattern + np.isnan(column.reshape(len(self), -1)[:, 0])
        for value in dict.fromkeys(pattern.tolist()):
            rows = np.flatnonzero(pattern == value)
            given = {name: column for name, column in self.changes.items() if not np.isnan(column[rows[0]]).any()}
            try:
                model = self._model(given, rows)
                result = work(model)
            except _FAULTS as error:
                raise self._traced(error, given, rows, work) from None
            check_shares(model, functools.partial(self._place, rows))
            yield rows, result

    def _place(self, rows: Any, name: str, case: int) -> str:
        return self.sheet.place(rows[case]) if name in self.changes else self.scenario.name

    def _model(self, given: dict[str, Floats], rows: Any) -> Any:
        """A batch for an array of rows, and a single case for one number."""
        return self.scenario.build({name: column[rows] for name, column in given.items()})

    def _traced(
        self, error: Exception, given: dict[str, Floats], rows: Any, work: Callable[[Any], object]
    ) -> Exception:
        def fault(some: Any) -> Exception | None:
            try:
                work(self._model(given, some))
            except _FAULTS as found:
                return found
            return None

        if len(rows) == len(self) and fault(rows[:0]):
            return ValueError(f"{self.scenario.name} with {self.sheet.name}: {error}")
        while len(rows) > 1:
            half = len(rows) // 2
            rows = rows[:half] if fault(rows[:half]) else rows[half:]
        own = fault(rows[0])
        return ValueError(f"{self.sheet.place(rows[0])}: {own}") if own else error


def read_cases(path: str, scenario: ScenarioFile, conventions: Conventions) -> Cases:
    kind = scenario.kind
    sheet = read_sheet(path, conventions, lambda heading: column_of(kind, heading))
    columns = [column for heading in sheet.columns if (column := column_of(kind, heading))]
    headings = [column.heading for column in columns]
    if not columns:
        advice = [
            f"is {heading!r} meant to be {near}" for heading in sheet.columns if (near := advice_on(kind, heading))
        ]
        raise ValueError(
            f"{sheet.name}: none of the columns {', '.join(map(repr, sheet.columns))} is a parameter; "
            + (" ".join(advice) or f"{kind._name} has {', '.join(kind._parameters)}")
        )
    _refuse_doubles(sheet, columns)
    sheet = without_totals(sheet, headings)
    if (first := next(iter(sheet.columns))) not in headings:
        sheet = sheet.filled_down(first)
    timed = [column for column in columns if kind._parameters[column.target.name]._time_power]
    beside = unit_columns(sheet, headings, timed, functools.partial(target_of, kind))
    others = [name for name in sheet.columns if name not in (*headings, *beside.values())]
    lacks_units = any(
        kind._parameters[target.name]._time_power and not (unit or heading in beside or heading in sheet.units)
        for heading, target, unit in columns
    )
    warn_of_copies(sheet, kind, others, lacks_units)

    given = _read_columns(sheet, scenario, columns, beside)
    # A time that stands beside its rate is copied too.
    in_use = {heading for own in given.values() for heading, _ in own.values()}
    copied = {*others, *(heading for heading in headings if heading not in in_use)}
    labels = {heading: sheet.copied(heading) for heading in sheet.columns if heading in copied}
    channels = max([_channels(scenario), *(column.target.channel or 0 for column in columns)])
    limits.check("memory", 8 * len(sheet.lines) * channels * len(given))
    changes, overridden = {}, []
    for name in given:
        changes[name], keeps_some = _column(sheet, scenario, name, given, channels)
        overridden += [] if keeps_some else [name]

    scenario.refuse_lists(but=changes)
    if missing := [name for name in required(kind) if name not in scenario.parameters | changes]:
        raise ValueError(f"neither {scenario.name} nor {sheet.name} gives {', '.join(missing)}")
    for name in scenario.settings:
        if name in overridden or kind._rivals.get(name) in overridden:
            warnings.warn(f"--set {name} has no effect, because {sheet.name} overrides it in every row", stacklevel=1)
    scenario.settle(overridden=overridden)
    check_remarks(sheet, scenario.clock)
    return Cases(scenario, sheet, labels, changes)


def _refuse_doubles(sheet: Sheet, columns: list[Column]) -> None:
    """Only a rate and its own time may set the same thing."""
    for at, (heading, target, _) in enumerate(columns):
        if target.channel == 0:
            raise ValueError(f"{sheet.name}: the column {heading!r} is for channel 0, but channels count from 1")
        for other, own, _ in columns[:at]:
            if own.name == target.name and (own == target or (own.channel is None) != (target.channel is None)):
                raise ValueError(f"{sheet.name}: the columns {other!r} and {heading!r} both set {target.name}")


def _read_columns(sheet: Sheet, scenario: ScenarioFile, columns: list[Column], beside: dict[str, str]) -> _Given:
    """The values of each column in the scenario's unit, with NaN for an empty cell. A rate holds against its time."""
    kind, read = scenario.kind, sheet.number_reader(sheet.columns[column.heading] for column in columns)
    given: _Given = {column.target.name: {} for column in columns}
    for column in sorted(columns, key=lambda column: column.target.inverse):
        heading, target = column.heading, column.target
        slot = slot_of(kind, target, target.name if heading == target.name else heading, scenario.clock, "table")
        unit = unit_of(sheet, column, slot)
        rate_heading, rates = given[target.name].get(target.channel, (heading, np.full(len(sheet.lines), np.nan)))
        reader = Cells(kind._parameters[target.name], slot, read, target.inverse)
        cells = sheet.columns[heading]
        if rate_heading != heading:  # What is no figure does no harm where the rate is given.
            cells = [
                cell if math.isnan(rate) or reader.takes(cell, unit) else ""
                for cell, rate in zip(cells, rates, strict=True)
            ]
        values = reader.column(sheet, heading, unit, beside.get(heading), cells)
        at_odds = ~np.isnan(values + rates) & ~np.isclose(values, rates, rtol=AGREEMENT, atol=0)
        sheet.warn(np.flatnonzero(at_odds).tolist(), f"this disagrees with {rate_heading!r}, and is not used", heading)
        given[target.name][target.channel] = rate_heading, np.where(np.isnan(rates), values, rates)
    return given


def _channels(scenario: ScenarioFile) -> int:
    declared = scenario.kind._parameters
    return max([1, *(np.size(value) for name, value in scenario.parameters.items() if declared[name].per_channel)])


def _column(sheet: Sheet, scenario: ScenarioFile, name: str, given: _Given, channels: int) -> tuple[Floats, bool]:
    """A parameter's value in each row, and whether any is the scenario's.

    An empty cell, or a channel with no column, keeps the scenario's value.
    """
    parameter, headings = scenario.kind._parameters[name], {channel: own[0] for channel, own in given[name].items()}
    width = channels if parameter.per_channel else 1
    column = np.full((len(sheet.lines), width), np.nan)
    for channel, (_, values) in given[name].items():
        column[:, slice(None) if channel is None else slice(channel - 1, channel)] = values[:, None]

    own: Any = scenario.parameters.get(name)
    if isinstance(own, Distribution) or np.ndim(own) > parameter.per_channel:
        own = None
    kept = np.full(width, np.nan)
    if own is not None:
        kept[: width if np.size(own) == 1 else np.size(own)] = own
    empty = np.isnan(column)
    for _, rivals in given.get(scenario.kind._rivals.get(name, ""), {}).values():
        empty[~np.isnan(rivals)] = False
    for channel, heading in headings.items():
        blank = np.flatnonzero(empty[:, (channel or 1) - 1])
        used = "the scenario's value" if not np.isnan(kept[(channel or 1) - 1]) else _stand_in(scenario, name, given)
        if len(blank) and used:
            more = f", as in {len(blank) - 1:,} more rows" if len(blank) > 1 else ""
            message = f"{sheet.place(blank[0], heading)}: the cell is empty, so {used} is used{more}"
            warnings.warn(message, stacklevel=1)
    column = np.where(empty, kept, column)

    gaps = np.isnan(column)
    if name not in required(scenario.kind):
        gaps &= ~gaps.all(axis=1, keepdims=True)
    if gaps.any():
        row, channel = np.argwhere(gaps)[0].tolist()
        heading = headings.get(None) or headings.get(channel + 1, f"{name}_{channel + 1}")
        raise ValueError(f"{sheet.place(row, heading)}: there is no value here, and none in the scenario")
    return column if parameter.per_channel else column[:, 0], bool(empty.any())


def _stand_in(scenario: ScenarioFile, name: str, given: _Given) -> str | None:
    """In words, what takes the place of a parameter that neither a row nor the scenario gives."""
    parameter, rival = scenario.kind._parameters[name], scenario.kind._rivals.get(name)
    if rival in scenario.parameters and rival not in given:
        return f"the scenario's {rival}"
    return None if parameter.required or parameter.default is None else f"its default of {parameter.default:g}"
