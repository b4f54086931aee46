"""`maint simulate`: the measures when times are not exponential."""

import argparse
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import maint
from ctmc import ConvergenceError
from maint._cli.durations import warn_of_overridden
from maint._cli.layout import listing, spell
from maint._cli.report import Report
from maint._core.table_files import flatten
from maint._designs.goals import Pricing
from maint._files.distributions import made

_HEADINGS = ("estimate", "low", "high", "exact")


def simulate(options: argparse.Namespace) -> None:
    """Estimate the measures when times are not exponential."""
    report = Report(options)
    scenario, output = report.scenario, report.output
    model = scenario.model(single=True)
    if not model._simulation:
        raise ValueError(f"a {model._title} cannot be simulated; maint solve gives its measures for exponential times")
    settings = scenario.simulate | ({} if options.seed is None else {"seed": options.seed})
    for name in ("horizon", "warmup"):
        if (text := getattr(options, name)) is not None:
            scenario.clock.plain.pop(("simulate", name), None)
            settings[name] = report.length_of_time(f"--{name}", text, may_be_zero=name == "warmup")
    scenario.settle("simulate", "durations")
    warn_of_overridden(scenario)
    if "horizon" not in settings:
        raise ValueError("say how long to simulate: pass --horizon, or set horizon under [simulate] in the scenario")
    run = maint.simulate(model, durations={name: made(time) for name, time in scenario.durations.items()}, **settings)

    estimates = report.measures(run.to_dict())
    pricing = Pricing(model, scenario.prices)
    cost = {pricing.name: run.priced(**pricing.prices)} if scenario.prices else {}
    intervals = _intervals(run, {name: name for name in estimates} | dict.fromkeys(cost, pricing.prices))
    if output.format == "json":
        facts = {name: getattr(run, name) for name in ("horizon", "warmup", "seed", "events")}
        bounds = {name: {"low": low, "high": high} for name, (low, high) in intervals.items()}
        output.write_json(report.record(model, estimates, cost) | {"intervals": bounds} | facts)
        return

    exact = _exact(report, model)
    figures = {
        name: np.stack(np.broadcast_arrays(value, *intervals[name], exact.get(name, math.nan)))
        for name, value in (estimates | cost).items()
    }
    if output.format == "table":
        output.write_lines(_readable(report, run, figures))
    else:
        rows = flatten(figures)
        columns = np.array(list(rows.values())).reshape(-1, len(_HEADINGS)).T
        report.write_columns({"measure": list(rows), **dict(zip(_HEADINGS, columns, strict=True))})


def _intervals(run: Any, subjects: dict[str, Any]) -> dict[str, Any]:
    """The interval of each measure or priced sum, with one warning for all that the run is too short for."""
    intervals, doubtful = {}, []
    for name, subject in subjects.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            intervals[name] = run.interval(subject)
        if caught:
            doubtful.append(name)
    if doubtful:
        warnings.warn(
            f"the run is too short for a sure interval of {', '.join(doubtful)}; raise --horizon", stacklevel=1
        )
    return intervals


def _exact(report: Report, model: Any) -> dict[str, Any]:
    """What `maint solve` says, which shows how much the durations matter. It may have no answer where a run has."""
    try:
        solution = model.solve()
    except (ValueError, ConvergenceError):
        return {}
    return solution.to_dict() | report.cost(solution)


def _readable(report: Report, run: Any, figures: dict[str, Any]) -> Iterator[str]:
    yield from report.heading(run.model)
    yield ""
    yield (
        f"Simulated for a time of {report.figure('time', run.horizon)} "
        f"after a warm-up of {report.figure('time', run.warmup)}: {run.events:,} events, seed {run.seed}"
    )
    words = report.meanings(figures)
    rows = [("", "estimate", "95% interval", "exact", "")]
    for name, numbers in figures.items():
        for label, (estimate, low, high, exact) in flatten({name: numbers}).items():
            rows.append((label, spell(estimate), f"{spell(low)} to {spell(high)}", spell(exact), words.pop(name, "")))
    yield from listing(rows, report.output.width)
    if report.scenario.durations:
        yield ""
        yield "The run used these times, which the exact figures ignore"
        yield from listing(
            [(name, report.figure("time", time)) for name, time in report.scenario.durations.items()], None
        )
