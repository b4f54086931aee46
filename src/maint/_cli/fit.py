"""`maint fit`: a monitored unit's drift and volatility, from readings."""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import maint
from maint._cli.layout import grid, listing, spell
from maint._cli.output import Output
from maint._files.readings import Readings, read_readings
from maint._files.sheet import Conventions


def fit(options: argparse.Namespace) -> None:
    """Estimate the drift and volatility of wear from readings."""
    output = Output(options)
    data = read_readings(
        options.readings,
        Conventions(options.encoding, options.decimal, options.dates),
        time=options.time,
        reading=options.reading,
        unit=options.unit,
        time_unit=options.time_unit,
    )
    wear = maint.fit_wear(data.times, data.readings, data.units)
    by_unit: dict[str, Any] = {
        "unit": list(wear.unit_drifts) if data.units else [],
        "drift": list(wear.unit_drifts.values()) if data.units else [],
        "drift_error": list(wear.unit_drift_errors.values()) if data.units else [],
    }
    if output.format == "table":
        output.write_lines(_readable(wear, data, by_unit, output.width))
    elif output.format == "json":
        unnamed: dict[str, Any] = {} if data.units else {"unit_drifts": {}, "unit_drift_errors": {}}
        output.write_json({**wear.to_dict(), **unnamed, "time_unit": data.time_unit})
    else:
        overall = {name: getattr(wear, name) for name in ("drift", "drift_error", "volatility", "volatility_error")}
        gaps = [math.nan] * len(by_unit["unit"])
        first_row = {"unit": "", **overall, "p_value": math.nan if wear.p_value is None else wear.p_value}
        output.write_columns({name: [value, *by_unit.get(name, gaps)] for name, value in first_row.items()})


def _readable(wear: Any, data: Readings, by_unit: dict[str, Any], width: int | None) -> Iterator[str]:
    sources = (f"{role}s from {', '.join(map(repr, names))}" for role, names in data.headings.items() if names)
    yield f"Wear fitted to {len(data.times):,} readings: {'; '.join(sources)}"
    yield ""
    step = data.time_unit or f"unit of {data.headings['time'][0]!r}"
    meanings = {
        "drift": f"mean change of the reading per {step}",
        "volatility": f"standard deviation of its change over one {step}",
    }
    rows = [
        (name, spell(getattr(wear, name)), spell(getattr(wear, f"{name}_error"), 2), words)
        for name, words in meanings.items()
    ]
    yield from listing([("", "estimate", "standard error", ""), *rows], width)
    if len(by_unit["unit"]) > 1:
        yield ""
        chance = "" if wear.p_value is None else f" (p = {wear.p_value:.2g} in a test that they are all the same)"
        yield f"The drift of each unit{chance}"
        errors = [float(f"{error:.2g}") for error in by_unit["drift_error"]]
        columns = {"unit": by_unit["unit"], "drift": by_unit["drift"], "standard error": errors}
        yield from (f"  {line}" for line in grid(columns, 1, None))
