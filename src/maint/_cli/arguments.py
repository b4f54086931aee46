"""The commands, their options and their help."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from ctmc import __version__
from maint._cli import designs, example, fit, rates, rule, simulate, solve, stock
from maint._cli.options import (
    add_conventions,
    add_dates,
    add_durations,
    add_results,
    add_scenario,
    add_time_unit,
    whole,
)
from maint._core.parameters import unknown
from maint._models import MODELS

_EXAMPLES = {
    "example": ["on-demand-fleet --output fleet.toml"],
    "solve": [
        "fleet.toml",
        "fleet.toml --set crews=3 --plot fleet.png",
        "fleet.toml --cases sites.csv --output results.csv",
        "fleet.toml --durations",
        "fleet.toml --until 5 --measures pei3,broken",
    ],
    "optimize": ["fleet.toml --plot cost.png", "fleet.toml --set require.pei3.min=0.999"],
    "sweep": [
        "fleet.toml --output designs.csv",
        "fleet.toml --measures pei3,unserved",
        "fleet.toml --scheduler tcp://127.0.0.1:8786 --output designs.parquet",
    ],
    "simulate": ["fleet.toml --horizon 1e5 --seed 1", "fleet.toml --set durations.repair=1.0"],
    "rule": ["channels.toml --plot rule.png", "channels.toml --output rule.csv"],
    "stock": [
        "parts.csv --budget 30000",
        "parts.csv --availability 98% --systems 12 --plot stock.png",
        "parts.csv --backorders 0.5 --set 'lead_time=6 weeks' --output plan.csv",
    ],
    "fit": [
        "readings.csv",
        "log.csv --time Date --reading Vibration --unit Pump --dates day-first",
        "readings.csv --scenario pumps.toml --plot forecast.png",
    ],
    "rates": ["orders.csv --units 24", "orders.csv --units 24 --from 2025-01-01 --to 2026-01-01 --by Cause"],
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            what = action.option_strings[0] if action.option_strings else str(action.metavar).lower()
            raise ValueError(unknown(what, value, action.choices))


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="maint",
        description="Exact answers to maintenance planning questions.",
        epilog=_examples([f"{name} {examples[0]}" for name, examples in _EXAMPLES.items()])
        + "\n\n`maint COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # A later option could not then break anyone's script.
    )
    parser.add_argument("--version", action="version", version=f"maint {__version__}")
    parser.set_defaults(command=lambda options: parser.print_help())
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def add(command: Callable[[argparse.Namespace], None]) -> Any:
        name, summary = command.__name__, command.__doc__ or ""
        sub = commands.add_parser(
            name,
            help=summary[:1].lower() + summary[1:-1],
            description=summary,
            epilog=_examples([f"{name} {example}" for example in _EXAMPLES[name]]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.set_defaults(command=command)
        return sub

    _example(add(example.example))
    _solve(add(solve.solve))
    _optimize(add(designs.optimize))
    _sweep(add(designs.sweep))
    _simulate(add(simulate.simulate))
    rule.add_options(add(rule.rule))
    stock.add_options(add(stock.stock))
    _fit(add(fit.fit))
    rates.add_options(add(rates.rates))
    return parser


def _examples(lines: list[str]) -> str:
    return "\n  maint ".join(["examples:", *lines])


def _example(parser: Any) -> None:
    parser.add_argument(
        "model", metavar="MODEL", nargs="?", help=f"one of {', '.join([*MODELS, *example.TABLES])}; none lists them"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="write a new file, instead of to standard output")


def _solve(parser: Any) -> None:
    add_scenario(parser)
    add_durations(parser)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--cases", metavar="FILE", help="a CSV file or workbook whose rows each override the parameters"
    )
    instead.add_argument(
        "--until", metavar="TIME", help="the measures from a fresh start up to TIME, such as 5 or 2weeks"
    )
    parser.add_argument("--steps", metavar="N", type=whole(1), help="equal steps up to --until (default: 20)")
    add_results(parser, plot="the chances of a shortage, the cost of each limit or interval, or the curves of --until")
    add_conventions(parser, "the cases")


def _optimize(parser: Any) -> None:
    add_scenario(parser)
    add_durations(parser)
    add_results(parser, plot="the cost of the designs, with the best marked")


def _sweep(parser: Any) -> None:
    add_scenario(parser)
    add_durations(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="do the work on this Dask cluster")
    parser.add_argument(
        "--resume",
        action=argparse.BooleanOptionalAction,
        help="go on with an interrupted sweep to --output, or start afresh (default: go on if it is the same sweep)",
    )
    add_results(parser, plot="the cost of the designs, or the first of --measures")


def _simulate(parser: Any) -> None:
    add_scenario(parser)
    parser.add_argument("--horizon", metavar="TIME", help="the time to measure over, such as 1e5 or 20years")
    parser.add_argument("--warmup", metavar="TIME", help="the time to run first (default: a tenth of that)")
    parser.add_argument("--seed", metavar="N", type=whole(0), help="makes the run repeatable")
    add_results(parser)


def _fit(parser: Any) -> None:
    parser.add_argument("readings", metavar="FILE", help="a CSV file or workbook of readings, or - for standard input")
    columns = parser.add_argument_group("columns, where their headings do not tell")
    columns.add_argument(
        "--time", metavar="COLUMN", action="append", default=[], help="times or dates; repeat it for a time of day"
    )
    columns.add_argument(
        "--reading", metavar="COLUMN", action="append", default=[], help="readings; repeat it for units side by side"
    )
    columns.add_argument(
        "--unit", metavar="COLUMN", action="append", default=[], help="the unit's name; repeat it if that has parts"
    )
    parser.add_argument(
        "--split",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="start a new life at each overhaul that the readings show, or count that step as wear (default: split)",
    )
    ahead = parser.add_argument_group("a forecast for each unit")
    ahead.add_argument(
        "--scenario", metavar="FILE", help="a monitored or inspected unit, whose drift and volatility are replaced"
    )
    ahead.add_argument(
        "--set", metavar="NAME=VALUE", action="append", default=[], help="override it, as in threshold=10; repeatable"
    )
    add_results(parser, plot="the readings with their forecast", measures=False)
    reading = add_conventions(parser, "the readings")
    add_dates(reading)
    add_time_unit(reading, "what the estimates are per (default: the times' own unit, or day for dates)")
