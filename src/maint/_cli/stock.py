"""`maint stock`: how many of each spare part to hold, for a budget or a target."""

import argparse
import math
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from maint import plot
from maint._cli.cases import renamed
from maint._cli.options import add_conventions, add_dates, add_results, add_time_unit, whole
from maint._cli.output import Output
from maint._cli.stock_report import Comparison, compare, part_lines, summary
from maint._core.table_files import encode, to_json
from maint._files.figures import Clock, Slot
from maint._files.numbers import POINT, Exact, NumberReader, interpretations, splits
from maint._files.parts import PartsSheet, read_parts
from maint._files.parts_columns import RESULTS, figure_named
from maint._files.parts_figures import Advice
from maint._files.parts_history import SKIP, ZERO
from maint._files.sheet import Conventions
from maint.parts import StockPlan

_ROWS_AT_ONCE = 4096


def add_options(parser: Any) -> None:
    parser.add_argument("parts", metavar="PARTS", help="a CSV file or workbook of parts, or - for standard input")
    goal = parser.add_argument_group("the goal; give one").add_mutually_exclusive_group(required=True)
    goal.add_argument("--budget", metavar="MONEY", help="the most to spend, such as 60000 or 60k")
    goal.add_argument("--backorders", metavar="NUMBER", help="the most demands that may be waiting, on average")
    goal.add_argument("--availability", metavar="SHARE", help="the least share of systems that lack no part")
    parser.add_argument("--systems", metavar="N", type=whole(1), help="the size of the fleet, for its availability")
    parser.add_argument(
        "--rule", metavar="SHARE", default="95%", help="compare with this fill rate for every part (default: 95%%)"
    )
    columns = parser.add_argument_group("columns, where their headings do not tell")
    for flag, metavar, words in (
        ("--column", "NAME=HEADING", "the column of a figure, as in price=Value; may be repeated"),
        ("--set", "NAME=VALUE", "one figure for all parts, as in lead_time=6weeks or owned=0; may be repeated"),
    ):
        columns.add_argument(flag, metavar=metavar, action="append", default=[], help=words)
    columns.add_argument(
        "--history", metavar=("FIRST", "LAST"), nargs=2, help="the headings between which past demand lies"
    )
    columns.add_argument("--period", metavar="TIME", help="the length of one period of that, such as month or 2weeks")
    columns.add_argument("--blanks", choices=[ZERO, SKIP], help="whether its empty cells are no demand or no record")
    add_results(parser, plot="availability or backorders against money", measures=False)
    reading = add_conventions(parser, "the parts")
    add_dates(reading)
    add_time_unit(reading, "the unit of the times and rates that name none")


def stock(options: argparse.Namespace) -> None:
    """Choose the stock of each spare part, for a budget or a target."""
    output, typed = Output(options), NumberReader([], options.decimal, comma_separated=False)
    if options.availability is not None and not options.systems:
        raise ValueError("--availability needs --systems, the size of the fleet that the parts serve")
    fill_rate = _share("--rule", options.rule, typed)
    goal: dict[str, Any] = {}
    if options.availability is not None:
        goal["availability"] = _share("--availability", options.availability, typed)
    if options.backorders is not None:
        goal["backorders"] = _number("--backorders", options.backorders, typed)
    conventions = Conventions(options.encoding, options.decimal, options.dates, options.sheet, options.totals)
    data = read_parts(options.parts, conventions, _advice(options))
    if options.budget is not None:
        goal["budget"] = _budget(options.budget, typed, data.clock)

    plan = data.parts.best(**goal)
    if plan.gap and plan.gap > 1e-4:
        warnings.warn(f"the search reached its limit, and the plan may be {plan.gap:.2%} from the best", stacklevel=1)
    # The rule and the picture go by the measure that the plan was chosen for.
    judged = data.parts.replace(systems=None) if "backorders" in goal or plan.availability == 0 else data.parts
    comparison = compare(data.parts, plan, fill_rate, by_availability=bool(judged.systems))
    _write(output, data, goal, comparison)
    if options.plot:
        labels = {"cost": f"Money spent on new stock ({data.clock.currency})"} if data.clock.currency else None
        plot.save(plot.stock(judged, plan, fill_rate=fill_rate, labels=labels), options.plot)


def _advice(options: argparse.Namespace) -> Advice:
    columns: dict[str, list[str]] = {}
    for figure, heading in _pairs("--column", options.column, "price=Value"):
        columns.setdefault(figure, []).append(heading)
    settings = dict(_pairs("--set", options.set, "lead_time=6weeks"))
    if "part" in settings:
        raise ValueError("--set is for figures; to choose the column that names the parts, pass --column part=HEADING")
    if both := columns.keys() & settings.keys():
        raise ValueError(f"--column and --set both give {both.pop()}")
    return Advice(
        columns, settings, options.systems, options.time_unit, options.history, options.period, options.blanks
    )


def _pairs(flag: str, texts: list[str], example: str) -> Iterator[tuple[str, str]]:
    for text in texts:
        name, _, value = map(str.strip, text.partition("="))
        if not value:
            raise ValueError(f"{flag} needs a form such as {example}, not {text!r}")
        yield figure_named(name), value


def _number(flag: str, text: str, read: NumberReader, clock: Clock | None = None) -> float:
    try:
        value = Slot(flag, clock=clock, money=clock is not None).read(text.strip(), read)
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
    if not 0 <= value < math.inf:
        raise ValueError(f"{flag} must be finite and not negative, not {text!r}")
    return value


def _share(flag: str, text: str, read: NumberReader) -> float:
    if (share := _number(flag, text, read)) >= 1:
        raise ValueError(f"{flag} must be a share below 1, such as 0.95 or 95%, not {text!r}")
    return share


def _budget(text: str, read: NumberReader, clock: Clock) -> float:
    """It is in the currency of the prices, and may be in thousands or millions unless they are."""
    scaled = re.fullmatch(r"(.*\d) ?([kKM])( .+)?", text.strip())
    if scaled and clock.money_is_scaled:
        raise ValueError(f"the prices are in {clock.currency}, so give --budget as a plain number of those")
    if "%" in text:
        raise ValueError(f"--budget is an amount of money, not {text!r}")
    amount = _number("--budget", scaled[1] + (scaled[3] or "") if scaled else text.replace("_", ""), read, clock)
    return float(f"{amount * (1e6 if scaled[2] == 'M' else 1e3):.15g}") if scaled else amount


def _write(output: Output, data: PartsSheet, goal: dict[str, float], comparison: Comparison) -> None:
    results = _results(data, comparison.plan)
    if output.format == "table":
        table = part_lines(data, results, output.width)
        output.write_lines([*table, "", *summary(data, goal, comparison, output.width)])
        return
    columns = renamed(_own_columns(data), {*results}) | results
    if output.format == "json":
        output.write_lines(_json(data, comparison, columns))
    else:
        output.write_columns(columns)
    if output.path and sys.stdout and sys.stdout.isatty():
        screen = Output(argparse.Namespace(output=None))
        screen.write_lines(summary(data, goal, comparison, screen.width))


def _results(data: PartsSheet, plan: StockPlan) -> dict[str, Any]:
    parts = data.parts
    columns = plan.by_part() | {"pipeline": parts.demand_rate * parts.lead_time, "variance_ratio": parts.variance_ratio}
    costs, places = np.unique(columns["cost"], return_inverse=True)
    columns["cost"] = np.array([float(f"{cost:.15g}") for cost in costs.tolist()])[places]  # Three at 0.1 are 0.3.
    return {name: columns[name] for name in RESULTS if name != "variance_ratio" or data.history}


def _own_columns(data: PartsSheet) -> dict[str, Any]:
    """The sheet's columns, with a row of units moved into the headings.

    Figures become numbers, so that they have the results' decimal point. All other text stays as it is.
    """
    sheet, columns = data.sheet, {}
    read = sheet.number_reader(sheet.columns[heading] for heading in data.figures)
    for heading in sheet.columns:
        cells: list[Any] = sheet.copied(heading)
        if heading in data.figures:
            cells = sheet.parse(heading, lambda cell: _figure(cell, read), cells)
        elif heading != data.name and all(type(cell) is Exact and not re.match(r"0\d", cell) for cell in cells if cell):
            cells = [_figure(cell, read) for cell in cells]
        if any(isinstance(cell, str) for cell in cells):  # A column of Parquet has one type.
            cells = ["" if cell is None else str(cell) for cell in cells]
        with_unit = f"{heading} ({sheet.units[heading]})" if heading in sheet.units else heading
        kind = np.int64 if all(type(cell) is int for cell in cells) else object
        columns[heading if with_unit in sheet.columns else with_unit] = np.array(cells, kind)
    return columns


def _figure(cell: str, read: NumberReader) -> Any:
    """A number if the cell is no more than that. Otherwise its text, with a decimal point."""
    for number, currency, rest in splits(cell):
        if values := interpretations(number):
            value = read(number, currency)
            value = int(value) if abs(value) < 2**53 and value.is_integer() else value
            if number == cell:
                return value
            if values.get(POINT) != value and not re.match(r"[\d/:]", rest):
                return cell.replace(number, str(value), 1)
    return cell or None


def _json(data: PartsSheet, comparison: Comparison, columns: dict[str, Any]) -> Iterator[str]:
    """The plan's totals, those of the plans that it is compared with, and a line for each part."""

    def totals(plan: StockPlan) -> dict[str, Any]:
        return {name: getattr(plan, name) for name in ("cost", "backorders", "fill_rate", "availability")}

    rule = {"each_fill_rate": comparison.fill_rate, **totals(comparison.rule), "saving": comparison.saving}
    members = totals(comparison.plan) | {"gap": comparison.plan.gap, "currency": data.clock.currency}
    members |= {
        "owned": totals(comparison.owned),
        "rule": rule,
        "sources": data.sources,
        "stock": comparison.plan.stock,
    }
    yield "{"
    yield from (f'  "{name}": {to_json(value, indent=None)},' for name, value in members.items())
    yield '  "parts": ['
    for start in range(0, len(data.parts), _ROWS_AT_ONCE):
        piece = encode(
            {name: cells[start : start + _ROWS_AT_ONCE] for name, cells in columns.items()}, "json", first=False
        )
        rows = piece.decode().removeprefix(",\n").replace("\n", "\n    ")
        yield f"    {rows}{',' if start + _ROWS_AT_ONCE < len(data.parts) else ''}"
    yield from ("  ]", "}")
