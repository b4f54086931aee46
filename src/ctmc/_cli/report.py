"""An answer as a readable table, as JSON and as CSV."""

import csv
import io
import itertools
import json
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctmc._command import printable
from ctmc._types import Floats
from ctmc.formats import _printing

_FEW_STATES = 10  # A table lists this many states, unless all are asked for.


@dataclass
class Report:
    record: dict[str, Any]  # for JSON; the rest is the same as rows and columns
    headings: list[str]
    sections: Mapping[str, Mapping[str, Any]]  # kind of row -> name -> a number for each heading
    per_state: Floats | None = None  # [heading, state]
    states: Sequence[Hashable] = ()
    likeliest_first: bool = False

    @property
    def has_text_names(self) -> bool:
        return len(self.states) > 0 and isinstance(self.states[0], str)

    def summary(self) -> Iterator[tuple[str, str, list[float]]]:
        for kind, rows in self.sections.items():
            for name, values in rows.items():
                yield kind, name, np.atleast_1d(values).tolist()


def _table(report: Report, every_state: bool) -> Iterator[str]:
    rows = [(f"{kind} {printable(name)}".removeprefix("chain "), values) for kind, name, values in report.summary()]
    shown: Sequence[int] = range(len(report.states))
    if report.per_state is not None:
        if len(shown) > _FEW_STATES and not every_state:
            weights = report.per_state.max(axis=0)
            shown = np.argsort(-weights, kind="stable")[: _FEW_STATES * report.likeliest_first].tolist()
        has_names = not isinstance(report.states, range)
        names = (f"state {state} {printable(str(report.states[state])) * has_names}".rstrip() for state in shown)
        rows += zip(names, report.per_state[:, shown].T.tolist(), strict=True)
    cells = [["", *report.headings], *([name, *(f"{value:.10g}" for value in values)] for name, values in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(map(str.ljust, row, widths)).rstrip() + "\n"
    if 0 < len(shown) < len(report.states):
        yield f"These are the likeliest of {len(report.states):,} states; --all lists them all.\n"


def _json(report: Report, every_state: bool) -> Iterator[str]:
    def plain(value: Any) -> Any:
        """JSON has no infinity, so that becomes "inf"."""
        array = np.asarray(value)
        return (
            array if np.isfinite(array).all() else np.where(np.isfinite(array), array.astype(object), array.astype(str))
        ).tolist()

    def convert(record: Mapping[str, Any]) -> dict[str, Any]:
        return {
            key: convert(value) if isinstance(value, dict) else value if isinstance(value, str) else plain(value)
            for key, value in record.items()
        }

    record = convert(report.record) | ({"names": list(report.states)} if report.has_text_names else {})
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    yield "{\n" + ",\n".join(lines) + "\n}\n"


def _csv(report: Report, every_state: bool) -> Iterator[str]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["kind", "name", *report.headings])
    rows = list(report.summary())
    if report.per_state is not None and report.has_text_names:
        rows += zip(itertools.repeat("state"), map(str, report.states), report.per_state.T.tolist())
    for kind, name, values in rows:
        is_formula = name.lstrip().startswith(("=", "+", "-", "@"))  # A spreadsheet would run such a name.
        writer.writerow([kind, "'" * is_formula + name, *values])
    yield text.getvalue()
    if report.per_state is not None and not report.has_text_names:
        template = "state,%s" + ",%s" * len(report.headings) + "\n"
        yield from _printing.rows(template, np.arange(len(report.states)), *report.per_state)


FORMATS: dict[str, Callable[[Report, bool], Iterator[str]]] = {"table": _table, "json": _json, "csv": _csv}
