"""The options that several commands share."""

import argparse
import codecs
from collections.abc import Callable
from typing import Any

from maint._cli.output import FORMATS
from maint._core.time_units import SECONDS, time_unit_named
from maint._files.dates import DAY_FIRST, MONTH_FIRST, MONTH_YEAR
from maint._files.numbers import COMMA, POINT
from maint._files.totals import KEEP, SKIP


def add_scenario(parser: Any) -> None:
    parser.add_argument("scenario", metavar="FILE", help="a scenario, or - for standard input")
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="override the scenario, as in crews=3, mttr=8h or prices.unserved=800; may be repeated",
    )


def add_durations(parser: Any) -> None:
    parser.add_argument(
        "--durations", action="store_true", help="use the repair and replacement times under [durations]"
    )


def add_results(parser: Any, plot: str | None = None, measures: bool = True) -> None:
    group = parser.add_argument_group("results")
    group.add_argument("-f", "--format", choices=FORMATS, help="default: by the ending of --output, or else table")
    group.add_argument("-o", "--output", metavar="FILE", help="write here, instead of to standard output")
    if measures:
        group.add_argument("--measures", metavar="NAME,...", help="give only these measures")
    if plot:
        group.add_argument("--plot", metavar="FILE", help=f"draw {plot} (.png, .svg or .pdf)")


def add_conventions(parser: Any, what: str) -> Any:
    group = parser.add_argument_group(f"how {what} are written")
    group.add_argument("--decimal", choices=[POINT, COMMA], help="the decimal mark; settles what 1,250 means")
    group.add_argument("--encoding", metavar="NAME", type=_encoding, help="such as cp1251, if not Unicode or cp1252")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook, by its name or its number")
    group.add_argument("--totals", choices=[KEEP, SKIP], help="keep every row, or skip all that may be totals")
    return group


def add_dates(group: Any) -> None:
    group.add_argument(
        "--dates", choices=[DAY_FIRST, MONTH_FIRST, MONTH_YEAR], help="settles what 03/04/2026 or Jan-26 means"
    )


def add_time_unit(group: Any, meaning: str) -> None:
    group.add_argument(
        "--time-unit", type=lambda text: time_unit_named(text) or text, choices=list(SECONDS), help=meaning
    )


def whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isdecimal() and int(text) >= least):
            raise argparse.ArgumentTypeError(f"must be a whole number from {least} up, not {text!r}")
        return int(text)

    return convert


def _encoding(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name!r} is not known; try utf-8, cp1250, cp1251 or gbk") from None
