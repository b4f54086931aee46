"""What `maint stock` says of a plan to the person who has to approve it."""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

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


def part_lines(data: PartsSheet, own: dict[str, Any], results: dict[str, Any], width: int | None) -> Iterator[str]:
    """A row for each part. Where the table is too wide for the screen, the name is repeated."""
    first = [heading for heading in own if heading == data.name]
    columns = {heading: np.array(own[heading], object) for heading in dict.fromkeys([*first, *own])}
    costs = _amounts(results["cost"].tolist())
    size = max(map(len, [*costs, "cost"]))
    rounded = {name: _rounded(values) for name, values in results.items() if values.dtype.kind == "f"}
    shown = results | rounded | {"cost": np.array([cost.rjust(size) for cost in costs], object)}
    yield from grid(
        columns | {name.rjust(size * (name == "cost")): values for name, values in shown.items()}, len(first), width
    )
    yield from legend({name: _MEANINGS[name] for name in results}, width)


def _rounded(values: Any) -> Any:
    """To four digits, but never up to 1."""
    short = np.array([float(f"{value:.4g}") for value in values.tolist()])
    return np.where(short == 1, values, short)


def summary(data: PartsSheet, goal: dict[str, float], comparison: Comparison, width: int | None) -> Iterator[str]:
    def wrapped(text: str) -> list[str]:
        return textwrap.wrap(text, min(width or 100, 100), break_on_hyphens=False)

    def money(amount: float) -> str:
        return spell(f"{_amounts([amount])[0]} {data.clock.currency or ''}".strip())

    parts, (plan, owned, fill_rate, rule, _, _) = data.parts, comparison
    yield "Figures that were used"
    yield from listing([(name, spell(source)) for name, source in data.sources.items()], width)
    yield ""
    if (parts.variance_ratio > 1).any():
        median = spell(float(np.median(parts.variance_ratio)), 3)
        yield from wrapped(
            f"The plan allows for lumpy demand. The median part has a variance of {median} times its mean."
        )
    elif not data.history and "variance_ratio" not in data.sources:
        yield from wrapped(
            "Demand is taken to come one unit at a time, at random. If it comes in lumps, backorders will be far higher "
            "than this says; add a column of past demand for each month to allow for that."
        )
    else:
        yield from wrapped(
            "No part's demand varies more than Poisson demand does, so that is what the plan allows for."
        )
    yield ""

    ((kind, limit),) = goal.items()
    fleet = f" and {parts.systems:,} system{'s' * (parts.systems > 1)}" if parts.systems else ""
    aim = {
        "budget": f"best plan within {money(limit)}",
        "backorders": f"cheapest plan with at most {spell(limit)} backorders",
        "availability": f"cheapest plan with an availability of at least {100 * limit:.10g}%",
    }[kind]
    proof = f"proven to be within {100 * plan.gap:.2g}% of the optimum" if plan.gap else "the exact optimum"
    yield from wrapped(f"The {aim}, for {len(parts):,} part{'s' * (len(parts) > 1)}{fleet} ({proof})")
    plans, percent = (plan, owned, rule), f"{100 * fill_rate:.10g}%"
    rows = [["", "this plan", "owned now" if parts.owned.any() else "no stock", f"{percent} rule", ""]]
    for name, meaning in _TOTALS.items():
        if None not in (values := [getattr(own, name) for own in plans]):
            rows.append([name, *(_amounts(values) if name == "cost" else [spell(own, 4) for own in values]), meaning])
    yield from listing(rows, width)
    yield ""

    text = f"The rule gives every part a fill rate of {percent}"
    if not rule.cost:
        yield from wrapped(f"{text}, which takes no money.")
        return
    text += f" and costs {money(rule.cost)}. "
    by_availability = comparison.measure == "availability"
    ours, theirs = (-(own.availability or 0) if by_availability else own.backorders for own in (plan, rule))
    if ours <= theirs and plan.cost <= rule.cost:
        saved = (
            f"saves {money(rule.cost - plan.cost)} ({1 - plan.cost / rule.cost:.0%})"
            if plan.cost < rule.cost
            else "costs the same"
        )
        better = "a higher availability" if by_availability else "fewer backorders"
        text += f"This plan {saved}{f', and has {better}' if ours < theirs else ''}. "
    else:
        worse = "a lower availability" if by_availability else "more backorders"
        less = f"{money(abs(rule.cost - plan.cost))} {'less' if plan.cost <= rule.cost else 'more'}"
        text += f"This plan costs {less}{f', but has {worse}' if ours > theirs else ', and does better'}. "
    if comparison.saving:
        text += (
            f"The rule's own {comparison.measure} can be had for {money(comparison.match.cost)}, which saves "
            f"{money(comparison.saving)} ({comparison.saving / rule.cost:.0%})."
        )
    yield from wrapped(text)


def _amounts(values: list[float]) -> list[str]:
    """Money in full, with as many decimals as any of the amounts needs, up to four."""
    decimals = next((count for count in (0, 2) if all(abs(own - round(own, count)) < 5e-5 for own in values)), 4)
    return [f"{value:,.{decimals}f}" for value in values]
