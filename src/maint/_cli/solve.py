"""`maint solve`: the measures of one case, of a table of cases, or over time."""

import argparse
from typing import Any

import numpy as np

from ctmc._limits import limits
from maint import plot
from maint._cli import cases
from maint._cli.layout import grid, legend
from maint._cli.report import Report
from maint._files.cases import read_cases
from maint._files.sheet import Conventions

_STEPS = 20


def solve(options: argparse.Namespace) -> None:
    """Give the measures of a scenario, or of a table of cases."""
    for flag, needed in (
        ("steps", "until"),
        ("decimal", "cases"),
        ("encoding", "cases"),
        ("sheet", "cases"),
        ("totals", "cases"),
    ):
        if getattr(options, flag) is not None and getattr(options, needed) is None:
            raise ValueError(f"--{flag} has no use without --{needed}")
    if options.plot and options.cases is not None:
        raise ValueError("--plot draws a single case; to draw many, put their values under [vary] and run maint sweep")
    report = Report(options)
    if options.cases is not None:
        conventions = Conventions(options.encoding, options.decimal, sheet=options.sheet, totals=options.totals)
        cases.solve_rows(report, read_cases(options.cases, report.scenario, conventions))
        return

    until = None if options.until is None else report.length_of_time("--until", options.until)
    model = report.scenario.model(single=bool(until or options.plot))
    report.scenario.settle()
    if model.shape:
        cases.solve_batch(report, model)
    elif until:
        _over_time(report, model, until, options)
    else:
        solution = model.solve()
        if options.plot:
            draw(report, solution, options.plot)
        report.write(solution)


def draw(report: Report, solution: Any, path: str) -> None:
    """The picture of a single case."""
    picture = getattr(plot, solution.model._picture.of_one_case)
    subject = solution if picture in (plot.distribution, plot.shortage) else solution.model
    plot.save(picture(subject, time_unit=report.time_unit), path)


def _over_time(report: Report, model: Any, until: float, options: argparse.Namespace) -> None:
    if not hasattr(model, "transient"):
        raise ValueError(f"--until is for fleets and networks; a {model._name} has only long-run measures")
    steps = options.steps or _STEPS
    limits.check("batch", steps)
    times = until * np.arange(steps + 1) / steps
    course = model.transient(times)
    measures, cost = report.measures(course.to_dict()), report.cost(course)
    if options.plot:
        wishes: dict[str, Any] = {"require": report.scenario.require, "time_unit": report.time_unit}
        plot.save(plot.transient(model, until, report.wanted, **wishes), options.plot)

    output, columns = report.output, {"time": times, **measures, **cost}
    if output.format == "json":
        output.write_json(report.record(model, measures, cost) | {"times": times})
    elif output.format == "table":
        title = ["", "On average, after a start with every unit in working order"]
        table = [*grid(columns, 1, output.width), *legend(report.meanings(columns), output.width)]
        output.write_lines([*report.heading(model), *title, *table])
    else:
        report.write_columns(columns)
