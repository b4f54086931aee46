"""`maint solve` for many cases: the rows of --cases, or a scenario with lists of values."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from maint._cli.layout import grid, legend, spell
from maint._cli.report import Report
from maint._core.table_files import encode, flatten
from maint._files.cases import Cases

_Columns = dict[str, Any]
_VERDICTS = ("overloaded", "feasible")
_ROWS_AT_ONCE = 4096


def solve_rows(report: Report, cases: Cases) -> None:
    batches = list(cases.map(lambda model: _solve(report, model)))
    parameters, results = (_merged([(rows, parts[side]) for rows, parts in batches], len(cases)) for side in (0, 1))
    overloaded = np.flatnonzero(results.get("overloaded", ()))
    if len(overloaded):
        more = f", as are {len(overloaded) - 1:,} more" if len(overloaded) > 1 else ""
        warnings.warn(f"{cases.sheet.place(overloaded[0])}: this case is overloaded{more}", stacklevel=1)
    labels = {heading: np.array(cells, dtype=object) for heading, cells in cases.labels.items()}
    _write(report, labels, parameters, list(cases.changes), results)


def solve_batch(report: Report, model: Any) -> None:
    parameters, results = _solve(report, model)
    _write(report, {}, parameters, _arrays(model), results)


def _arrays(model: Any) -> list[str]:
    """The parameters that differ from case to case."""
    return [name for name, value in model._values.items() if type(value) is np.ndarray]


def _solve(report: Report, model: Any) -> tuple[_Columns, _Columns]:
    """The parameters and the results, with a row for each case."""
    parameters = {}
    for name, value in report.parameters(model, as_text=report.output.format != "json").items():
        channels = (model._channels,) if model._parameters[name].per_channel else ()
        array = np.array(value, dtype=object) if isinstance(value, str | dict) else value
        parameters[name] = np.broadcast_to(array, (*model.shape, *channels)).reshape(math.prod(model.shape), *channels)
    study = report.study(model)
    outcome = study.judge({name: parameters[name] for name in _arrays(model)})
    names = [*outcome.solution.to_dict(), study.pricing.name, *_VERDICTS]
    columns = study.columns(outcome)
    return parameters, {name: columns[name] for name in names if name in columns}


def _merged(batches: list[tuple[Any, _Columns]], size: int) -> _Columns:
    """The columns of all rows, from those of each batch. A column that a batch lacks has NaN there."""
    if len(batches) == 1:
        return batches[0][1]
    merged = {}
    for name in dict.fromkeys(name for _, columns in batches for name in columns):
        parts = [(rows, columns[name]) for rows, columns in batches if name in columns]
        kind = np.result_type(*(part for _, part in parts))
        shape = (size, *parts[0][1].shape[1:])
        if len(parts) == len(batches):
            merged[name] = np.empty(shape, kind)
        else:
            merged[name] = np.full(shape, np.nan, float if kind.kind == "f" else object)
        for rows, part in parts:
            merged[name][rows] = part
    return merged


def _write(report: Report, labels: _Columns, parameters: _Columns, varied: list[str], results: _Columns) -> None:
    output, declared = report.output, report.scenario.kind._measures
    measures = report.measures(results)
    derived = {name: column for name, column in results.items() if name not in declared}
    if output.format == "json":
        output.write_lines(_json(report, labels, parameters, measures, derived))
        return
    if output.format == "table":
        parameters = {name: parameters[name] for name in varied if name in parameters}
    ours = parameters | measures | derived
    columns = renamed(labels, {*ours, *flatten(ours), *(["time_unit"] if report.time_unit else [])}) | ours
    if output.format == "table":
        table = grid(columns, len(labels) + len(parameters), output.width)
        copied = dict.fromkeys(map(spell, list(columns)[: len(labels)]), "copied from the table")
        output.write_lines([*table, *legend(copied | report.meanings(ours), output.width)])
    else:
        report.write_columns(columns)


def renamed(labels: _Columns, taken: set[str]) -> _Columns:
    """A copied column such as `cost` gives way to ours."""
    columns = {}
    for heading, column in labels.items():
        name = heading
        while name in taken or (name != heading and name in labels):
            name = f"given_{name}"
        columns[name] = column
    return columns


def _json(report: Report, labels: _Columns, parameters: _Columns, measures: _Columns, rest: _Columns) -> Iterator[str]:
    """A list with a line for each case, in the form that a single case has."""
    rest = {name if name in _VERDICTS else "cost": column for name, column in rest.items()}
    if report.time_unit:
        rest["time_unit"] = np.full(len(next(iter(parameters.values()))), report.time_unit)
    model, size = report.scenario.kind._name, len(next(iter(parameters.values())))
    yield "["
    for start in range(0, size, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, size)
        groups = (_members(columns, start, stop) for columns in (labels, parameters, measures, rest))
        for number, (copied, given, solved, others) in enumerate(zip(*groups, strict=True), start + 1):
            yield (
                f'{{"model": "{model}", "labels": {{{copied}}}, "parameters": {{{given}}}, "measures": {{{solved}}}'
                f"{others and ', '}{others}}}{',' if number < size else ''}"
            )
    yield "]"


def _members(columns: _Columns, start: int, stop: int) -> list[str]:
    """What stands between the braces of each row's object. JSON text has no line breaks of its own."""
    if not columns:
        return [""] * (stop - start)
    piece = encode({name: column[start:stop] for name, column in columns.items()}, "json", first=False)
    return [line[1:-1] for line in piece.decode().split(",\n")[1:]]
