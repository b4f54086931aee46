"""What `maint optimize` says to someone who has to approve the money: the choices, and what the change gains."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import maint
from ctmc import ConvergenceError
from maint._cli.layout import listing, paragraph, spell
from maint._cli.report import Report
from maint._designs.grid import Axis, case_of, design_of, read_axes, split_channel, values_of
from maint._designs.notes import mean_time

_SAME = 1e-9  # the relative difference below which two figures are equal


@dataclass(frozen=True)
class _Choice:
    """One design. If it has no `solution`, its `misses` say why."""

    design: dict[str, Any]
    solution: Any
    cost: float
    misses: list[str]


def todays_model(report: Report) -> Any:
    """The model as [parameters] has it, or None if that leaves out a varied parameter or its unit is in doubt."""
    scenario = report.scenario
    varied = {(split_channel(scenario.kind._parameters, name) or (name,))[0] for name in scenario.vary}
    has_plain = any(("parameters", name) in scenario.clock.plain for name in {*varied, *scenario.vary})
    if not varied or varied - scenario.parameters.keys() or (has_plain and report.time_unit != scenario.clock.declared):
        return None
    return scenario.build({})


def decision(report: Report, best: maint.Optimum, todays: Any) -> Iterator[str]:
    """The lines that open the report."""
    design = ", ".join(
        f"{name} = {report.figure(name, value)}{report.as_given('vary', name, value)}"
        for name, value in best.design.items()
    )
    yield f"The best of {best.designs:,} designs has {design}, and costs {report.figure('cost', best.cost)}."
    chosen, axes = _Choice(best.design, best.solution, best.cost, []), read_axes(best.model, report.scenario.vary)
    today = None if todays is None else _judged(report, todays, axes)
    if today:
        for sentence in _gains(report, chosen, today):
            yield from paragraph(sentence, report.output.width)

    settings = {name: column for name, column in best.runners_up.items() if name in best.design}
    count = len(next(iter(settings.values()), ()))
    others = [_judged(report, case_of(best.model, design_of(settings, row)), axes) for row in range(count)]
    choices = [("best", chosen), *(("runner-up", other) for other in others)]
    if today:
        choices = [(label + ", today" * _is_same(own.design, today.design), own) for label, own in choices]
        choices += [] if any(label.endswith("today") for label, _ in choices) else [("today", today)]
    if len(choices) > 1:
        yield from ("", *_table(report, choices))
    if (
        today
        and today.solution
        and not _is_same(today.design, best.design)
        and len(report.study(todays).pricing.prices) > 1
    ):
        yield from ("", *_by_item(report, chosen, today))
    yield from ("", "The best design in full", "")


def _judged(report: Report, model: Any, axes: list[Axis]) -> _Choice:
    study, design = report.study(model), values_of(model, axes)
    if study.overloaded(model):
        return _Choice(design, None, math.nan, ["it is overloaded"])
    try:
        solution = model.solve(**report.solving)
    except (ValueError, ConvergenceError) as error:
        return _Choice(design, None, math.nan, [str(error)])
    cost = study.pricing.of(solution)
    return _Choice(design, solution, cost, report.misses(solution, cost))


def _is_same(design: dict[str, Any], other: dict[str, Any]) -> bool:
    return all(np.allclose(value, other[name], rtol=_SAME, atol=0) for name, value in design.items())


def _shown(report: Report, best: _Choice) -> list[str]:
    """The measures by which designs are compared: those that are required, or else the model's main one."""
    model, known = best.solution.model, best.solution.to_dict()
    names = [name for name in report.scenario.require if name in known] or [model._picture.headline]
    names += [name for name in model._chosen if name not in best.design]
    return [name for name in dict.fromkeys(names) if name in known and name != report.study(model).pricing.name]


def _gains(report: Report, best: _Choice, today: _Choice) -> Iterator[str]:
    changes = [
        _move(report, name, today.design[name], value)
        for name, value in best.design.items()
        if not _is_same({name: value}, today.design)
    ]
    if not changes:
        yield "That is today's design, so nothing needs to change."
        return
    change = f"Changing {' and '.join(filter(None, [', '.join(changes[:-1]), changes[-1]]))}"
    if today.solution is None:
        yield f"{change} replaces today's design, which has no cost to compare: {today.misses[0]}."
        return
    saving = today.cost - best.cost
    amount = report.figure("cost", abs(saving)) + ("" if report.time_unit else " per unit of time")
    share = f", which is {100 * abs(saving) / today.cost:.3g}% of today's cost" if 0 < today.cost < math.inf else ""
    is_dearer = saving < -_SAME * abs(best.cost)
    if is_dearer or saving > _SAME * abs(best.cost):
        yield f"{change} {'adds' if is_dearer else 'saves'} {amount}{share}."
    else:
        yield f"{change} leaves the cost as it is today."
    for name in _shown(report, best):
        before, after = (report.figure(name, getattr(choice.solution, name)) for choice in (today, best))
        meaning = report.meanings([name])[name]
        figures = f"{after}, as today" if before == after else f"{after}, against {before} today"
        yield f"{meaning[0].upper()}{meaning[1:]} ({name}): {figures}."
    if today.misses:
        yield "Today's design does not meet the requirements, and the best does."
    elif is_dearer:
        yield "Today's design is cheaper and will do, but [vary] does not have it: keep it, or widen [vary] around it."


def _move(report: Report, name: str, before: Any, after: Any) -> str:
    """A change of one parameter, which is in mean times if [vary] is."""
    if time := report.scenario.mean_times["vary"].get(name):
        name, before, after = time, mean_time(before), mean_time(after)
    return f"{name} from {_spelt(before)} to {report.figure(name, after).replace(', ', '/')}"


def _table(report: Report, choices: list[tuple[str, _Choice]]) -> Iterator[str]:
    best, times = choices[0][1], report.scenario.mean_times["vary"]
    measures, cost = _shown(report, best), report.study(best.solution.model).pricing.name
    varied = [times.get(name, name) for name in best.design]
    rows = [["", *varied, cost, "over the best", *measures, ""]]
    for label, choice in choices:
        values = [mean_time(value) if name in times else value for name, value in choice.design.items()]
        extra = "" if choice is best else _change(best.cost, choice.cost)
        figures = [_spelt(getattr(choice.solution, name, math.nan)) for name in measures]
        verdict = "" if not choice.misses else "not as required" if choice.solution else "no answer"
        rows.append([label, *map(_spelt, values), spell(choice.cost), extra, *figures, verdict])
    yield from listing(rows, None)
    yield from ("", *listing(list(report.meanings([*varied, cost, *measures]).items()), report.output.width))


def _by_item(report: Report, best: _Choice, today: _Choice) -> Iterator[str]:
    """Where the money goes."""
    rows = [[f"cost per {report.time_unit or 'unit of time'} of", "today", "best", "change", ""]]
    costs = {
        name: [choice.solution.priced(**{name: price}) for choice in (today, best)]
        for name, price in report.study(best.solution.model).pricing.prices.items()
    }
    for name, (before, after) in [*costs.items(), ("all", (today.cost, best.cost))]:
        rows.append([name, spell(before), spell(after), _change(before, after), ""])
    yield from listing(rows, None)


def _spelt(value: Any) -> str:
    """Channels are parted by strokes, since commas part the parameters."""
    return spell(value).replace(", ", "/")


def _change(before: float, after: float) -> str:
    return "0" if math.isclose(before, after, rel_tol=_SAME) else "+" * bool(after > before) + spell(after - before)
