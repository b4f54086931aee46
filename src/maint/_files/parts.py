"""A parts list as planners keep it: a row for each part, with its demand in one of several forms."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from maint._files.figures import Clock
from maint._files.parts_columns import choose_columns, column_of, without_earlier_plan
from maint._files.parts_figures import Advice, FigureReader
from maint._files.parts_history import find_history, is_period
from maint._files.sheet import Conventions, Sheet, read_sheet
from maint._files.text import key
from maint._files.totals import without_totals
from maint.parts import PartsList
from maint.parts._columns import PartError


@dataclass(frozen=True)
class PartsSheet:
    """A list and the sheet that it came from.

    `sources` says in words where each figure was found. `figures` are the headings that were read as numbers, of which
    `history` are those of past demand, and `name` is the heading that names the parts.
    """

    parts: PartsList
    sheet: Sheet
    sources: dict[str, str]
    figures: list[str]
    history: list[str]
    name: str | None
    clock: Clock


def read_parts(path: str, conventions: Conventions, advice: Advice) -> PartsSheet:
    named = {key(name) for names in advice.columns.values() for name in names}
    sheet = read_sheet(path, conventions, lambda text: column_of(text) or key(text) in named or _is_named_period(text))
    sheet = without_earlier_plan(sheet)
    history = find_history(sheet, advice.history)
    for flag in ("period", "blanks"):
        if getattr(advice, flag) and not history:
            raise ValueError(
                f"--{flag} is for past demand, but {sheet.name} shows none; name its columns with --history"
            )
    columns = choose_columns(sheet, advice.columns, history, advice.settings)
    name = columns.pop("part")[0].heading if "part" in columns else None
    _require(sheet, {*columns, *advice.settings}, bool(history), advice.systems)
    figures = [column.heading for own in columns.values() for column in own]
    name = name or next((first for first in list(sheet.columns)[:1] if first not in figures + history), None)
    sheet = _only_parts(sheet, name, figures, history)

    reader = FigureReader(sheet, columns, history, advice)
    try:
        parts = PartsList(**reader.arguments(), systems=advice.systems, names=sheet.copied(name) if name else None)
    except PartError as error:
        raise ValueError(f"{sheet.place(error.index)}: {error.cause}") from None
    reader.settle(name)
    free = np.flatnonzero((parts.price == 0) & (parts.demand_rate * parts.lead_time > 0)).tolist()
    sheet.warn(free, "the price is 0, so the part is stocked until it is next to never short; is the price missing?")
    if name:
        counts = Counter(parts.names.tolist())
        again = [row for row, part in enumerate(parts.names.tolist()) if part and counts[part] > 1]
        sheet.warn(again, "the part has more than one row, and each row gets a stock of its own", name)
    return PartsSheet(parts, sheet, reader.sources, figures + history, history, name, reader.clock)


def _is_named_period(heading: str) -> bool:
    """P-101 is more likely a part, and would make its row look like the header."""
    return is_period(heading) and not re.fullmatch(r"[A-Za-z]?[-_ ]?\d+", heading)


def _require(sheet: Sheet, found: set[str], has_history: bool, systems: int | None) -> None:
    def refuse(figure: str, what: str, example: str = "") -> None:
        shown = [repr(heading) for heading in sheet.columns if not is_period(heading)]
        one = f", or give one figure for all parts with --set '{figure}={example}'" if example else ""
        raise ValueError(
            f"{sheet.name}: none of the columns {', '.join(shown[:20]) or 'of periods'} is known to give {what}; "
            f"name one with --column {figure}=HEADING{one}"
        )

    if {"mtbf", "failure_rate"} & found:
        if not ("installed" in found or (systems and "per_system" in found) or has_history or "demand_rate" in found):
            if "per_system" in found:
                raise ValueError(f"{sheet.name} gives quantities per system, so demand depends on --systems; pass it")
            refuse("installed", "the quantity installed in the whole fleet (or per_system, with --systems)", "1")
    elif not ("demand_rate" in found or has_history):
        refuse("demand_rate", "the demand, nor an MTBF or a failure rate, nor past demand by period (see --history)")
    for figure, what, example in (("lead_time", "the lead time", "6 weeks"), ("price", "the price of a unit", "1")):
        if figure not in found:
            refuse(figure, what, example)


def _only_parts(sheet: Sheet, name: str | None, figures: list[str], history: list[str]) -> Sheet:
    """The sheet without its totals, and without the rows that only head a group of parts."""
    used = [heading for heading in sheet.columns if heading in figures + history]
    # Small counts add up by chance, and a part that has a number is no total even if it is called "Filter media".
    names = sheet.columns[name] if name else [""] * len(sheet.lines)
    judged = {
        heading: cells
        if heading in (name, *used)
        else ["" if own else cell for own, cell in zip(names, cells, strict=True)]
        for heading, cells in sheet.columns.items()
    }
    summed = [heading for heading in used if heading in figures] or used
    kept = set(without_totals(replace(sheet, columns=judged), summed).lines) if used else set(sheet.lines)
    sheet = sheet.without(row for row, line in enumerate(sheet.lines) if line not in kept)
    bare = [row for row, cells in enumerate(zip(*(sheet.columns[own] for own in used), strict=True)) if not any(cells)]
    sheet.warn(bare, "skipped, because the row has no figures")
    return sheet.without(bare)
