"""`maint fit`: a monitored unit's drift and volatility from readings, and with a scenario a forecast for each unit."""

import argparse
import math
import warnings
from collections.abc import Iterator
from typing import Any

import maint
from maint._cli import forecast
from maint._cli.layout import grid, listing, spell
from maint._cli.output import Output
from maint._designs.notes import Notes
from maint._files.readings import Readings, read_readings
from maint._files.sheet import Conventions

_ESTIMATES = ("drift", "volatility")


def fit(options: argparse.Namespace) -> None:
    """Estimate the drift and volatility of wear from readings, and when each unit needs a repair."""
    output = Output(options)
    scenario = forecast.scenario_of(options)
    data = read_readings(
        options.readings,
        Conventions(options.encoding, options.decimal, options.dates, options.sheet, options.totals),
        time=options.time,
        reading=options.reading,
        unit=options.unit,
        time_unit=options.time_unit,
    )
    data = forecast.in_unit_of(scenario, data, bool(options.time_unit)) if scenario else data
    wear = _fitted(data, options.split, by_unit=bool(scenario))
    table = forecast.forecast(scenario, data, wear, options.plot) if scenario else None
    intervals = {name: dict(zip(("low", "high"), wear.interval(name), strict=True)) for name in _ESTIMATES}
    by_unit: dict[str, Any] = {
        "unit": list(wear.unit_drifts) if data.units else [],
        "drift": list(wear.unit_drifts.values()) if data.units else [],
        "drift_error": list(wear.unit_drift_errors.values()) if data.units else [],
    }
    if output.format == "table" and table:
        lines = [*_readable(wear, data, {"unit": []}, output.width), "", *forecast.readable(table, data, output.width)]
        output.write_lines(lines)
    elif output.format == "table":
        output.write_lines(_readable(wear, data, by_unit, output.width))
    elif output.format == "json":
        unnamed: dict[str, Any] = {} if data.units else {"unit_drifts": {}, "unit_drift_errors": {}}
        places = {
            name: [data.sheet.lines[data.rows[at]] for at in getattr(wear, name)] for name in ("overhauls", "strays")
        }
        record = wear.to_dict() | unnamed | places | {"time_unit": data.time_unit, "intervals": intervals}
        if table:
            record["forecast"] = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
        output.write_json(record)
    elif table:
        output.write_columns(Notes(data.time_unit, {}).added_to(table))
    else:
        overall = {name: getattr(wear, name) for name in ("drift", "drift_error", "volatility", "volatility_error")}
        gaps = [math.nan] * len(by_unit["unit"])
        first_row = {"unit": "", **overall, "p_value": math.nan if wear.p_value is None else wear.p_value}
        first_row |= {f"{name}_{side}": end for name, ends in intervals.items() for side, end in ends.items()}
        columns = {name: [value, *by_unit.get(name, gaps)] for name, value in first_row.items()}
        output.write_columns(Notes(data.time_unit, {}).added_to(columns))


def _fitted(data: Readings, split: bool, by_unit: bool) -> maint.WearFit:
    """The fit, with warnings about single readings given by their lines. `by_unit`, drifts may well differ."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", maint.OverhaulWarning)
        if by_unit:
            warnings.simplefilter("ignore", maint.UnequalWearWarning)
        wear = maint.fit_wear(data.times, data.readings, data.units, split=split)
    overhauls, strays = (sorted(data.rows[at] for at in found) for found in (wear.overhauls, wear.strays))
    done = "the life is split there; --no-split counts the step as wear" if split else "counted as wear, as you asked"
    data.sheet.warn(
        overhauls, f"the reading steps back as after an overhaul, {'so' if split else 'but that is'} {done}"
    )
    data.sheet.warn(strays, "the reading lies far from those around it, but is counted as wear; is it mistyped?")
    return wear


def _interval(wear: maint.WearFit, name: str) -> str:
    return " to ".join(spell(end, 4) for end in wear.interval(name))


def _readable(wear: Any, data: Readings, by_unit: dict[str, Any], width: int | None) -> Iterator[str]:
    sources = (f"{role}s from {', '.join(map(repr, names))}" for role, names in data.headings.items() if names)
    yield f"Wear fitted to {len(data.times):,} readings: {'; '.join(sources)}"
    if wear.overhauls:
        yield f"Overhauls before {', '.join(data.sheet.line(data.rows[at]) for at in wear.overhauls[:10])}" + (
            ", ..." if len(wear.overhauls) > 10 else ""
        )
    yield ""
    step = data.time_unit or f"unit of {data.headings['time'][0]!r}"
    meanings = {
        "drift": f"mean change of the reading per {step}",
        "volatility": f"standard deviation of its change over one {step}",
    }
    rows = [
        (name, spell(getattr(wear, name)), spell(getattr(wear, f"{name}_error"), 2), _interval(wear, name), words)
        for name, words in meanings.items()
    ]
    yield from listing([("", "estimate", "standard error", "95% interval", ""), *rows], width)
    if len(by_unit["unit"]) > 1:
        yield ""
        chance = "" if wear.p_value is None else f" (p = {wear.p_value:.2g} in a test that they are all the same)"
        yield f"The drift of each unit per {step}{chance}"
        errors = [float(f"{error:.2g}") for error in by_unit["drift_error"]]
        columns = {"unit": by_unit["unit"], "drift": by_unit["drift"], "standard error": errors}
        yield from (f"  {line}" for line in grid(columns, 1, None))
