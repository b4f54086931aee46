"""What `maint stock` says of a plan to the person who has to approve it."""

import textwrap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from maint._cli.cases import renamed
from maint._cli.layout import grid, legend, listing, spell
from maint._files.parts import PartsSheet
from maint.parts import PartsList, StockPlan

_MEANINGS = {
    "pipeline": "mean units on order or in repair, which is the demand in one lead time",
    "variance_ratio": "the variance of demand over its mean; 1 is Poisson, and more is lumpy",
    "stock": "units to hold, on the shelf and in the pipeline together",
    "buy": "the stock less what is owned",
    "cost": "the price of the units to buy",
    "backorders": "mean demands that are waiting for the part",
    "fill_rate": "share of demands that are met from the shelf at once",
}
_TOTALS = {
    "cost": "money to spend",
    "backorders": "mean demands that are waiting for a part",
    "fill_rate": "share of all demands that are met at once",
    "availability": "mean share of the systems that lack no part",
}
_MOST_ROWS = 100_000  # of the readable table, which is laid out in memory
_FEWEST_BACKORDERS = 1e-9  # that are worth matching, for each part


class Comparison(NamedTuple):
    """A plan beside what is owned, and beside the rule of one `fill_rate` for every part.

    `match` is the cheapest plan that does as well as the rule in `measure`.
    """

    plan: StockPlan
    owned: StockPlan
    fill_rate: float
    rule: StockPlan
    measure: str
    match: StockPlan

    @property
    def saving(self) -> float:
        return float(f"{self.rule.cost - self.match.cost:.12g}")


def compare(parts: PartsList, plan: StockPlan, fill_rate: float, *, by_availability: bool) -> Comparison:
    rule = match = parts.for_fill_rate(fill_rate)
    measure = "availability" if by_availability and 0 < (rule.availability or 0) < 1 else "backorders"
    if rule.cost and rule.backorders > _FEWEST_BACKORDERS * len(parts):
        match = min(parts.best(**{measure: getattr(rule, measure)}), rule, key=lambda own: own.cost)
    return Comparison(plan, parts.evaluate(parts.owned), fill_rate, rule, measure, match)


def part_lines(data: PartsSheet, results: dict[str, Any], width: int | None) -> Iterator[str]:
    """A row for each part, without its history. Where the table is too wide for the screen, the name is repeated."""
    own = {name: data.sheet.copied(name)[:_MOST_ROWS] for name in data.sheet.columns if name not in data.history}
    own, results = renamed(own, {*results}), {name: values[:_MOST_ROWS] for name, values in results.items()}
    first = [heading for heading in own if heading == data.name]
    texts = {heading: own[heading] for heading in dict.fromkeys([*first, *own])}
    columns: dict[str, Any] = {}
    for heading, cells in (texts | results | {"cost": _amounts(results["cost"].tolist())}).items():
        if heading in data.figures or heading == "cost":  # These are text by now, but stand to the right.
            size = max(map(len, [heading, *cells]))
            columns[heading.rjust(size)] = np.array([cell.rjust(size) for cell in cells], object)
        else:
            columns[heading] = np.array(cells, object) if heading in texts else _rounded(cells)
    yield from grid(columns, len(first), width)
    if len(data.parts) > _MOST_ROWS:
        yield f"... and {len(data.parts) - _MOST_ROWS:,} more parts; --output plan.csv writes them all"
    yield from legend({name: _MEANINGS[name] for name in results}, width)


def _rounded(values: Any) -> Any:
    """To four digits, but never up to 1."""
    if values.dtype.kind != "f":
        return values
    short = np.fromiter((float(f"{value:.4g}") for value in values.tolist()), float)
    return np.where(short == 1, values, short)


def summary(data: PartsSheet, goal: dict[str, float], comparison: Comparison, width: int | None) -> Iterator[str]:
    def wrapped(text: str) -> list[str]:
        return textwrap.wrap(text, min(width or 100, 100), break_on_hyphens=False)

    def money(amount: float) -> str:
        return spell(f"{_amounts([amount])[0]} {data.clock.currency or ''}".strip())

    yield "Figures that were used"
    yield from listing([(name, spell(source)) for name, source in data.sources.items()], width)
    yield from ["", *wrapped(_demand(data)), "", *wrapped(_title(data.parts, goal, comparison.plan, money))]
    plans, now = (comparison.plan, comparison.owned, comparison.rule), data.parts.owned.any()
    rows = [["", "this plan", "owned now" if now else "no stock", f"{_percent(comparison.fill_rate)} rule", ""]]
    for name, meaning in _TOTALS.items():
        if None not in (values := [getattr(own, name) for own in plans]):
            cells = _amounts(values) if name == "cost" else map(spell, _rounded(np.array(values)))
            rows.append([name, *cells, meaning])
    yield from [*listing(rows, width), "", *wrapped(_verdict(comparison, money))]


def _demand(data: PartsSheet) -> str:
    """What the plan assumes of demand."""
    ratios = data.parts.variance_ratio
    if len(lumpy := ratios[ratios > 1]):
        typical = f"typically with a variance of {np.median(lumpy):,.2f} times the mean"
        return (
            f"The plan allows for lumpy demand in {len(lumpy):,} of the parts, {typical}. Their fill rates count a "
            "lump as met if any of it is, so judge them by their backorders."
        )
    if data.history or "variance_ratio" in data.sources:
        return "No part's demand varies more than Poisson demand does, so that is what the plan allows for."
    return (
        "Demand is taken to come one unit at a time, at random. If it comes in lumps, backorders will be far higher "
        "than this says; add a column of past demand for each month to allow for that."
    )


def _title(parts: PartsList, goal: dict[str, float], plan: StockPlan, money: Callable[[float], str]) -> str:
    if "budget" in goal:
        aim = f"best plan within {money(goal['budget'])}"
    elif "backorders" in goal:
        aim = f"cheapest plan with at most {spell(goal['backorders'])} backorders"
    else:
        aim = f"cheapest plan with an availability of at least {_percent(goal['availability'])}"
    fleet = f" and {parts.systems:,} system{'s' * (parts.systems > 1)}" if parts.systems else ""
    proof = f"proven to be within {100 * plan.gap:.2g}% of the optimum" if plan.gap else "the exact optimum"
    return f"The {aim}, for {len(parts):,} part{'s' * (len(parts) > 1)}{fleet} ({proof})"


def _verdict(comparison: Comparison, money: Callable[[float], str]) -> str:
    """What the plan saves over the rule. Spending less is no saving if it buys less."""
    plan, _, fill_rate, rule, measure, match = comparison
    text = f"The rule gives every part a fill rate of at least {_percent(fill_rate)}"
    if not rule.cost:
        return f"{text}, which takes no money."
    if measure == "availability":
        gain, better, worse = (plan.availability or 0) - (rule.availability or 0), "a higher", "a lower"
    else:
        gain, better, worse = rule.backorders - plan.backorders, "fewer", "more"
    less = rule.cost - plan.cost
    if less > 0 and gain >= 0:
        cost = f"saves {money(less)} ({less / rule.cost:.0%})"
    else:
        cost = f"costs {money(abs(less))} {'less' if less > 0 else 'more'}" if less else "costs the same"
    result = f", and has {better} {measure}" if gain > 0 else f", but has {worse} {measure}" if gain else ""
    text += f" and costs {money(rule.cost)}. This plan {cost}{result}."
    if comparison.saving and match.cost != plan.cost:
        saving = f"{money(comparison.saving)} ({comparison.saving / rule.cost:.0%})"
        text += f" The rule's own {measure} can be had for {money(match.cost)}, which saves {saving}."
    return text


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _amounts(values: list[float]) -> list[str]:
    """Money in full, with as many decimals as any of the amounts needs, up to four."""
    decimals = next((count for count in (0, 2) if all(abs(own - round(own, count)) < 5e-5 for own in values)), 4)
    return [f"{value:,.{decimals}f}" for value in values]
