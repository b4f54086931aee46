"""`maint rates`: failure and repair rates, from a log of work orders."""

import argparse
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from maint._cli import rates_report
from maint._cli.options import add_conventions, add_dates, add_results, add_time_unit, whole
from maint._cli.output import Output
from maint._core.time_units import SECONDS, time_unit_named
from maint._designs.notes import Notes
from maint._files import log_headings
from maint._files.log_headings import FLAGS, MEANINGS, UNIT
from maint._files.log_rows import folded
from maint._files.logs import Choices, LogFile, read_log
from maint._files.sheet import Conventions
from maint._files.text import key
from maint._rates import RatesFit
from maint._rates.checks import whole_repairs
from maint._rates.doubts import warn_of_doubts
from maint._rates.fit import estimate
from maint._rates.log import Outages, Window
from maint._rates.result import ESTIMATES
from maint._rates.scenario import scenario_lines

_KINDS_OF_UNIT = re.compile(r"model|make|manufacturer|vendor|brand|fleet|(?:asset|equipment|machine|unit|vehicle)_")
_UNLIKELY = 0.01
_LARGEST_FLEET = 2**53


def add_options(parser: Any) -> None:
    parser.add_argument("log", metavar="LOG", help="a CSV file or workbook with a row for each fault, or -")
    parser.add_argument(
        "--units",
        metavar="N",
        type=_sizes,
        help="required: the size of the fleet, with the units that never failed; with --by also North=10,South=14",
    )
    parser.add_argument(
        "--from", dest="start", metavar="TIME", help="where the log begins (default: its first failure)"
    )
    parser.add_argument(
        "--to", dest="end", metavar="TIME", help="where it ends; a date is its start (default: its last event)"
    )
    parser.add_argument("--by", metavar="COLUMN", help="also give the rates for each value in this column")
    parser.add_argument("--whole-fleet", action="store_true", help="every unit can have a fault of each value of --by")

    repeated = {"action": "append", "default": []}
    rows = parser.add_argument_group("rows that count; each option may be repeated")
    rows.add_argument("--only", metavar="COLUMN=VALUE,...", help="count only these rows", **repeated)
    rows.add_argument("--skip", metavar="COLUMN=VALUE,...", help="leave these out, as in Type=Preventive", **repeated)
    columns = parser.add_argument_group("columns, where their headings do not tell; repeat one for a time of day")
    for role, flag in FLAGS.items():
        columns.add_argument(flag, dest=role, metavar="COLUMN", help=MEANINGS[role], **repeated)
    columns.add_argument("--ignore", metavar="COLUMN", help="a column that does not matter", **repeated)

    add_results(parser, measures=False)
    reading = add_conventions(parser, "the times")
    add_dates(reading)
    add_time_unit(reading, "what the rates are per (default: the times' own unit, or day for dates)")
    reading.add_argument(
        "--length-unit",
        metavar="UNIT",
        type=lambda text: time_unit_named(text) or text,
        choices=list(SECONDS),
        help="the unit of --downtime and --repair-time, if their headings have none",
    )


def _sizes(text: str) -> dict[str, int]:
    """The units in each group by its name. The whole fleet has no name."""
    pairs = re.findall(r"\s*(.+?)\s*=\s*([^,]*?)\s*(?:,|$)", text) if "=" in text else [("", text)]
    if "=" in text and (len({folded(name) for name, _ in pairs}) < len(pairs) or not re.search(r"=[^,]*,?$", text)):
        raise argparse.ArgumentTypeError(f"must name each group once, as North=10,South=14 does, not {text!r}")
    sizes = {name: whole(1)(size) for name, size in pairs}
    if not 0 < sum(sizes.values()) <= _LARGEST_FLEET:
        raise argparse.ArgumentTypeError(f"must be the size of a fleet, not {text!r}")
    return sizes


def rates(options: argparse.Namespace) -> None:
    """Estimate failure and repair rates from a log of work orders."""
    if options.units is None:
        raise ValueError("pass --units with the size of the fleet; the log cannot show the units that never failed")
    if options.by is None and (options.whole_fleet or "" not in options.units):
        raise ValueError(
            f"{'--whole-fleet' if options.whole_fleet else 'a size for each group'} has no use without --by"
        )
    if options.whole_fleet and "" not in options.units:
        raise ValueError("--whole-fleet takes one number for --units")
    output, columns = Output(options), {role: getattr(options, role) for role in FLAGS}
    file = read_log(
        options.log,
        Conventions(options.encoding, options.decimal, options.dates, options.sheet, options.totals),
        Choices(
            columns, options.by, options.ignore, options.only, options.skip, options.time_unit, options.length_unit
        ),
    )
    try:
        window = file.log.window(file.times.option("--from", options.start), file.times.option("--to", options.end))
    except ValueError as error:
        raise ValueError(str(error) if str(error).startswith("--") else f"{error}, with --from and --to") from None
    outages = Outages(file.log, sum(options.units.values()), window)
    fit = _estimate(outages, file.sheet.name)
    groups = dict(_by_group(file, options, window)) if file.by else {}
    warn_of_doubts(outages)
    _warn_of_last_day(file, window)

    lines = scenario_lines(fit, whole_repairs(outages))
    if output.format == "table":
        is_given = options.start is not None, options.end is not None
        output.write_lines(rates_report.readable(file, outages, is_given, fit, groups, lines, output.width))
        return
    for check in fit.checks.values():
        if check.fits is False:
            warnings.warn(f"the exponential models fit badly. {check.words}", stacklevel=1)
    if output.format == "json":
        grouped = {"by": file.by, "groups": {label: _record(own) for label, own in groups.items()}} if groups else {}
        output.write_json(_record(fit) | {"scenario": "\n".join([*lines, ""])} | grouped)
    else:
        rows = [_row(label, own) for label, own in [("", fit), *groups.items()]]
        output.write_columns(Notes(fit.time_unit, {}).added_to({name: [row[name] for row in rows] for name in rows[0]}))


def _estimate(outages: Outages, place: str) -> RatesFit:
    try:
        return estimate(outages)
    except ValueError as error:
        raise ValueError(f"{place}: {error}; see --units and --unit") from None


def _by_group(file: LogFile, options: argparse.Namespace, window: Window) -> Iterator[tuple[str, RatesFit]]:
    """Each group is fitted as if the log held only its rows. Those with the most rows come first."""
    sizes, groups = {folded(name): size for name, size in options.units.items()}, dict(file.groups)
    if "" in sizes:
        each = 1 if file.headings[UNIT] == [file.by] else sizes[""]
        if each > 1 and not options.whole_fleet:
            _refuse_parts_of_the_fleet(file)
        sizes = dict.fromkeys(map(folded, groups), each)
    if lacking := [label for label in groups if folded(label) not in sizes]:
        raise ValueError(f"--units gives no size for {', '.join(map(repr, lacking[:5]))}, of the column {file.by!r}")
    seen = {*map(folded, groups), ""}
    groups |= {name: np.empty(0, np.int64) for name in options.units if folded(name) not in seen}
    for label, rows in sorted(groups.items(), key=lambda group: -len(group[1])):
        outages = Outages(file.log.only(rows), sizes[folded(label)], window)
        yield label, _estimate(outages, f"{file.sheet.name}, {file.by} {label!r}")


def _refuse_parts_of_the_fleet(file: LogFile) -> None:
    """A group may be a kind of fault, which any unit can have, or a part of the fleet, which has a size of its own."""
    name, owners = key(file.by or ""), file.log.owners
    is_doubtful = bool(log_headings.PLACE_WORDS.search(name) or _KINDS_OF_UNIT.search(name))
    if owners is not None:
        named = len(np.unique(owners))
        if sum(len(np.unique(owners[rows])) for rows in file.groups.values()) == named and len(file.groups) > 1:
            alike = sum((len(rows) / len(owners)) ** 2 for rows in file.groups.values())
            is_doubtful |= alike ** (len(owners) - named) < _UNLIKELY  # the chance that no unit changes its group
    if is_doubtful:
        example = ",".join(f"{label}=N" for label in list(file.groups)[:3]) + ",..." * (len(file.groups) > 3)
        raise ValueError(
            f"{file.sheet.name}: {file.by!r} seems to part the fleet, so each part needs its own size: pass "
            f"--units {example!r}; or pass --whole-fleet if every unit can have a fault of each {file.by!r}"
        )


def _warn_of_last_day(file: LogFile, window: Window) -> None:
    """People often mean a date after --to to include that day."""
    log = file.log
    if log.origin is None or window.closed or log.spell(window.end)[11:16] != "00:00":
        return
    days = (log.failed - window.end) * SECONDS[log.time_unit or "day"] / SECONDS["day"]
    rows = np.flatnonzero((days >= 0) & (days < 1)).tolist()
    file.sheet.warn(rows, "not counted, since the window ends as that day begins; to count it, give --to the next day")


def _record(fit: RatesFit) -> dict[str, Any]:
    intervals = {name: dict(zip(("low", "high"), fit.interval(name), strict=True)) for name in ESTIMATES}
    return fit.to_dict() | {"intervals": intervals}


def _row(label: str, fit: RatesFit) -> dict[str, Any]:
    record = _record(fit)
    intervals, checks = record.pop("intervals"), record.pop("checks")
    del record["time_unit"]
    ends = {f"{name}_{side}": end for name, own in intervals.items() for side, end in own.items()}
    names = ("repair_times", "clustering", "trend", "units_alike")
    return (
        {"group": label}
        | record
        | ends
        | {f"{name}_p_value": checks.get(name, {}).get("p_value", math.nan) for name in names}
    )
