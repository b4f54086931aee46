"""`maint rule`: where a dispatcher should send each repaired unit."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from maint import plot
from maint._cli.layout import grid, listing, paragraph, spell
from maint._cli.options import add_results, add_scenario
from maint._cli.report import Report
from maint._models import MODELS

_SHOWN = 12  # states in the readable report


def add_options(parser: Any) -> None:
    add_scenario(parser)
    add_results(parser, plot="the cost of the rules and of random routing")


def rule(options: argparse.Namespace) -> None:
    """Find where a dispatcher should send each repaired unit."""
    report = Report(options)
    scenario, output = report.scenario, report.output
    if not hasattr(scenario.kind, "best_rule"):
        suited = " or ".join(name for name, kind in MODELS.items() if hasattr(kind, "best_rule"))
        raise ValueError(f"the {scenario.kind._title} has no channels to choose between; this command is for {suited}")
    model = scenario.model(single=True)
    scenario.settle()
    priced = model._picture.short
    if others := [name for name in scenario.prices if name != priced and name in model._measures]:
        warnings.warn(f"the rule weighs only the price of {priced}, and not that of {', '.join(others)}", stacklevel=1)
    best = model.best_rule(scenario.prices.get(priced))
    if options.plot:
        plot.save(plot.rule(best, time_unit=report.time_unit), options.plot)

    if output.format == "table":
        output.write_lines(_readable(report, best, priced))
    elif output.format == "json":
        simple = {"description": best.simple.description, "cost": best.simple.cost}
        costs = {
            "cost": best.cost,
            "simple": simple,
            "best_routing_cost": best._rivals["the best random routing"].sum(),
        }
        output.write_json(report.record(model, best.solution.to_dict(), {}) | costs | {"rule": dict(best._table())})
    else:
        report.write_columns(best._table())


def _readable(report: Report, best: Any, priced: str) -> Iterator[str]:
    width, table = report.output.width, best._table()

    def section(text: str) -> list[str]:
        return ["", *paragraph(text, width)]

    yield from report.heading(best.model)
    yield from section(f"Cost of {priced} per {report.time_unit or 'unit of time'}, at prices of {spell(best.prices)}")
    totals = {name: costs.sum() for name, costs in best._rivals.items()}
    yield from listing([(name, spell(total), _beside(total, best.cost)) for name, total in totals.items()], width)
    yield from section(f"The simple rule: {best.simple.description} A tie goes to the lowest channel.")
    yield from section("The best rule in the commonest states; --output rule.csv gives them all")
    commonest = np.argsort(-table["share_of_repairs"], kind="stable")[:_SHOWN]
    yield from grid({name: column[commonest] for name, column in table.items()}, best.model._channels, width)
    measures = report.measures(best.solution.to_dict())
    yield from section("Under the best rule, on average")
    yield from listing(
        [(name, report.figure(name, measures[name]), words) for name, words in report.meanings(measures).items()], width
    )


def _beside(cost: float, least: float) -> str:
    if not least or cost <= least * (1 + 1e-9):
        return ""
    return f"{100 * (cost / least - 1):.3g}% more" if cost < 2 * least else f"{cost / least:.3g} times as much"
