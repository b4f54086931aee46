"""`maint optimize` and `maint sweep`: the designs that a scenario's [vary] spans."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any

import maint
from maint import plot
from maint._cli.decision import decision, todays_model
from maint._cli.layout import grid, legend
from maint._cli.report import Report
from maint._cli.solve import draw
from maint._designs.executors import connect
from maint._designs.goals import Pricing
from maint._designs.grid import read_axes
from maint._designs.notes import Notes, mean_time
from maint._designs.sweep import Plan, chunks, write_sweep


def optimize(options: argparse.Namespace) -> None:
    """Find the cheapest design that meets the requirements."""
    report = Report(options)
    scenario = report.scenario
    model = scenario.model(varied=True, single=True)
    scenario.settle("vary", overridden=scenario.vary)
    if not Pricing(model, scenario.prices):
        raise ValueError(f"{scenario.name} has no cost to minimise; add a section [prices]")
    if not model._chosen:  # Otherwise solving itself has something to choose.
        _require_vary(report)
    try:
        best = maint.optimize(model, scenario.vary, scenario.prices, scenario.require)
    except maint.InfeasibleError as error:
        times = scenario.mean_times["vary"]
        ends = {times[name]: end for name, end in error.widen.items() if name in times}
        wishes = [f"a {'shorter' if end == 'high' else 'longer'} {name}" for name, end in ends.items()]
        raise ValueError(f"{error}; in [vary], that means {' and '.join(wishes)}") if wishes else error from None
    today = todays_model(report)
    if options.plot and scenario.vary:
        _draw(report, model, options.plot, today=today is not None)
    elif options.plot:
        draw(report, best.solution, options.plot)
    report.write(best.solution, decision(report, best, today) if best.design else ())


def sweep(options: argparse.Namespace) -> None:
    """Give the measures of every design, on this machine or a cluster."""
    report = Report(options)
    scenario, output = report.scenario, report.output
    model = scenario.model(varied=True, single=True)
    scenario.settle("vary", overridden=scenario.vary)
    _require_vary(report)
    for axis in read_axes(model, scenario.vary):
        if axis.continuous:
            written = scenario.mean_times["vary"].get(axis.name)
            low, high = mean_time(axis.values[::-1]) if written else axis.values
            raise ValueError(
                f"{scenario.name}: [vary] a sweep needs a count or a step for {written or axis.name}, "
                f"as in {{ from = {low:g}, to = {high:g}, count = 20 }}"
            )
    with contextlib.nullcontext() if options.scheduler is None else connect(options.scheduler) as executor:
        if options.plot:
            _draw(report, model, options.plot, *(report.wanted or ())[:1], errors="nan")
        # A bar would be drawn through the rows on the screen.
        common: dict[str, Any] = {"executor": executor, "progress": False if output.width else None}
        common |= {"prices": scenario.prices, "require": scenario.require, "measures": report.wanted}
        if report.wants_status:
            common["measures"] = [*(report.wanted or ()), "status"]
        if output.format == "table":
            with contextlib.closing(chunks(model, scenario.vary, **common)) as tables:
                output.write_lines(_readable(report, tables))
        else:
            plan, notes = Plan(model, scenario.vary, **common), Notes(report.time_unit, scenario.mean_times["vary"])
            with output.target() as target:
                write_sweep(plan, target, output.format, options.resume, notes)


def _require_vary(report: Report) -> None:
    scenario = report.scenario
    if not scenario.vary:
        first = next(iter(scenario.kind._parameters))
        raise ValueError(f"{scenario.name} has nothing to vary; add a section [vary] with lines like {first} = [1, 2]")


def _readable(report: Report, tables: Iterator[dict[str, Any]]) -> Iterator[str]:
    """Each chunk is laid out by itself, under its own headings."""
    columns: dict[str, Any] = {}
    notes = Notes(None, report.scenario.mean_times["vary"])
    for number, columns in enumerate(map(notes.added_to, tables)):
        if number:
            yield ""
        yield from grid(columns, len(report.scenario.vary) + len(notes.mean_times), report.output.width)
    yield from legend(report.meanings(columns), report.output.width)


def _draw(report: Report, model: Any, path: str, measure: str | None = None, **options: Any) -> None:
    """The cost, unless there is none or a measure is named."""
    scenario, options["time_unit"] = report.scenario, report.time_unit
    if Pricing(model, scenario.prices) and not measure:
        figure = plot.cost(model, scenario.vary, scenario.prices, scenario.require, **options)
    else:
        figure = plot.measure(model, scenario.vary, measure, require=scenario.require, **options)
    plot.save(figure, path)
