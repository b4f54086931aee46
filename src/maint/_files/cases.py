"""Files of cases: each row overrides some of a scenario's parameters."""

import difflib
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
from maint._core.parameters import Parameter
from maint._files.distributions import Distribution
from maint._files.numbers import NumberReader, interpretations
from maint._files.scenario import Scenario, channel_of, check_shares, required
from maint._files.sheet import Conventions, Sheet, read_sheet
from maint._files.text import key, without_unit

_Result = TypeVar("_Result")
_Headings = dict[str, dict[int | None, str]]  # by parameter and channel
_FAULTS = (ValueError, TypeError, ConvergenceError)


@dataclass(frozen=True)
class Cases:
    """The rows of a file. `changes` has an array for each parameter that they set, with NaN for a value left out."""

    scenario: Scenario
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


def read_cases(path: str, scenario: Scenario, conventions: Conventions) -> Cases:
    kind = scenario.kind
    sheet = read_sheet(path, conventions, lambda heading: _target(scenario, heading))
    targets = {heading: target for heading in sheet.columns if (target := _target(scenario, heading))}
    labels = {heading: cells for heading, cells in sheet.columns.items() if heading not in targets}
    suspects = {heading: near for heading in labels if (near := _misspelt(scenario, heading))}
    if not targets:
        advice = [f"is {heading!r} meant to be {near}?" for heading, near in suspects.items()]
        raise ValueError(
            f"{sheet.name}: none of the columns {', '.join(map(repr, labels))} is a parameter; "
            + (" ".join(advice) or f"{kind._name} has {', '.join(kind._parameters)}")
        )
    for heading, near in suspects.items():
        message = f"{sheet.name}: the column {heading!r} is not a parameter, and is only copied; did you mean {near}?"
        warnings.warn(message, stacklevel=1)

    read = sheet.number_reader(sheet.columns[heading] for heading in targets)
    headings: _Headings = {}
    for heading, (name, channel) in targets.items():
        siblings = headings.setdefault(name, {})
        if channel == 0:
            raise ValueError(f"{sheet.name}: the column {heading!r} is for channel 0, but channels count from 1")
        if siblings and (channel is None or None in siblings or channel in siblings):
            other = siblings.get(channel) or next(iter(siblings.values()))
            raise ValueError(f"{sheet.name}: the columns {other!r} and {heading!r} both set {name}")
        siblings[channel] = heading
    channels = max([_channels(scenario), *(channel or 0 for _, channel in targets.values())])
    limits.check("memory", 8 * len(sheet.lines) * channels * len(headings))
    changes = {name: _column(sheet, scenario, name, headings, read, channels) for name in headings}

    scenario.refuse_lists(but=changes)
    if missing := [name for name in required(kind) if name not in scenario.parameters | changes]:
        raise ValueError(f"neither {scenario.name} nor {sheet.name} gives {', '.join(missing)}")
    return Cases(scenario, sheet, labels, changes)


def _target(scenario: Scenario, heading: str) -> tuple[str, int | None] | None:
    """A column in per cent is not taken for its parameter, unless that is one whose scale does not matter."""
    target = channel_of(scenario.kind, key(without_unit(heading)))
    return None if target and "%" in heading and target[0] not in scenario.kind._shares else target


def _misspelt(scenario: Scenario, heading: str) -> str | None:
    name, parameters = key(without_unit(heading)), scenario.kind._parameters
    if name.rstrip("0123456789").removesuffix("_") in scenario.kind._measures:
        return None
    near = difflib.get_close_matches(name, parameters, n=1, cutoff=0.72)
    within = [own for own in parameters if f"_{own}_" in f"_{name}_" or (name and f"_{name}_" in f"_{own}_")]
    return next(iter(near + within), None)


def _channels(scenario: Scenario) -> int:
    declared = scenario.kind._parameters
    return max([1, *(np.size(value) for name, value in scenario.parameters.items() if declared[name].per_channel)])


def _column(
    sheet: Sheet, scenario: Scenario, name: str, all_headings: _Headings, read: NumberReader, channels: int
) -> Floats:
    """A parameter's value in each row. An empty cell, or a channel with no column, keeps the scenario's."""
    parameter, headings = scenario.kind._parameters[name], all_headings[name]
    width = channels if parameter.per_channel else 1
    column = np.full((len(sheet.lines), width), np.nan)
    for channel, heading in headings.items():
        cells = np.array(sheet.parse(heading, lambda cell: _value(cell, parameter, read)))
        column[:, slice(None) if channel is None else slice(channel - 1, channel)] = cells[:, None]

    own: Any = scenario.parameters.get(name)
    if isinstance(own, Distribution) or np.ndim(own) > parameter.per_channel:
        own = None
    kept = np.full(width, np.nan)
    if own is not None:
        kept[: width if np.size(own) == 1 else np.size(own)] = own
    empty = np.isnan(column)
    for rival in all_headings.get(scenario.kind._rivals.get(name, ""), {}).values():
        empty[np.flatnonzero(list(map(bool, sheet.columns[rival])))] = False
    for channel, heading in headings.items():
        blank = np.flatnonzero(empty[:, (channel or 1) - 1])
        if len(blank) and not np.isnan(kept[(channel or 1) - 1]):
            more = f", as in {len(blank) - 1:,} more rows" if len(blank) > 1 else ""
            message = f"{sheet.place(blank[0], heading)}: the cell is empty, so the scenario's value is used{more}"
            warnings.warn(message, stacklevel=1)
    column = np.where(empty, kept, column)

    gaps = np.isnan(column)
    if name not in required(scenario.kind):
        gaps &= ~gaps.all(axis=1, keepdims=True)
    if gaps.any():
        row, channel = np.argwhere(gaps)[0].tolist()
        heading = headings.get(None) or headings.get(channel + 1, f"{name}_{channel + 1}")
        raise ValueError(f"{sheet.place(row, heading)}: there is no value here, and none in the scenario")
    return column if parameter.per_channel else column[:, 0]


def _value(cell: str, parameter: Parameter, read: NumberReader) -> float:
    if not cell:
        return math.nan
    try:
        value = read(cell[:-1].rstrip()) / 100 if cell.endswith("%") and len(cell) > 1 else read(cell)
    except ValueError as error:
        if parameter.per_channel and not interpretations(cell):
            raise ValueError(f"{error}; give each channel a column: {parameter.name}_1, {parameter.name}_2") from None
        raise
    if not parameter.low <= value <= parameter.high or (parameter.kind is int and value % 1):
        raise ValueError(f"{parameter.name} must be {parameter.allowed}, not {cell}")
    return value
