"""What money buys in spare parts."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ctmc._types import Floats
from maint._core.extras import need
from maint._core.parameters import unknown
from maint.parts import PartsList, StockPlan
from maint.plot._drawing import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WORDS = {
    "cost": "Money spent on new stock",
    "backorders": "Backorders (demands waiting for a part)",
    "availability": "Availability (systems that lack no part)",
}
_MARK: dict[str, Any] = {"linestyle": "", "markersize": 9, "markeredgecolor": "white", "clip_on": False, "zorder": 5}
_MOST_POINTS, _MOST_UNITS, _SAMPLES = 2000, 2_000_000, 25


def stock(
    parts: PartsList,
    plan: StockPlan | None = None,
    *,
    fill_rate: float = 0.95,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
) -> "Figure":
    """Draw the best availability, or the fewest backorders, that each amount of money buys.

    The stock that is owned and the rule of one fill rate for every part are marked on it.

    Parameters
    ----------
    parts : PartsList
        Availability is drawn if it has `systems`.
    plan : StockPlan, optional
        A plan to mark with a star.
    fill_rate : float, optional
        That of the rule.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    labels : dict, optional
        Your own words for "cost", "backorders" or "availability".

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(parts, PartsList):
        raise TypeError(f"parts must be a PartsList, not {type(parts).__name__}")
    if not isinstance(plan, StockPlan | None):
        raise TypeError(f"plan must be a StockPlan, such as parts.best gives, not {type(plan).__name__}")
    for name in labels or ():
        if name not in _WORDS:
            raise ValueError(unknown("name in labels", name, _WORDS))
    ticker, words = need("matplotlib.ticker"), _WORDS | dict(labels or {})
    measure = "availability" if parts.systems else "backorders"
    rule = parts.for_fill_rate(fill_rate)
    marks: list[tuple[str, StockPlan, dict[str, Any]]] = [
        (
            "Owned now" if parts.owned.any() else "No stock",
            parts.evaluate(parts.owned),
            {"marker": "o", "color": "0.2"},
        ),
        (f"{100 * fill_rate:.6g}% fill rate for every part", rule, {"marker": "s", "color": "darkorange"}),
    ]
    if plan is not None:
        marks.append(("This plan", parts.evaluate(plan.stock), {"marker": "*", "color": "crimson", "markersize": 16}))
    end = 1.15 * max(marked.cost for _, marked, _ in marks) or float(parts.price.sum()) or 1.0
    costs, values = _curve(parts, measure, end, max(int(marked.stock.sum()) for _, marked, _ in marks))

    axes = ax or need("matplotlib.pyplot").subplots(figsize=(6.4, 4.8), layout="constrained")[1]
    axes.plot(costs, values, label="The best plans")
    for name, marked, style in marks:
        value = getattr(marked, measure)
        result = f"{_percent(value)} available" if parts.systems else f"{number(value)} backorders"
        label = f"{name}: {f'spend {number(marked.cost)}, ' if marked.cost else ''}{result}"
        axes.plot(marked.cost, value, label=label, **_MARK | style)
    if parts.systems:
        axes.set_ylim(max(axes.get_ylim()[0], 0), 1)
        axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{100 * value:.8g}%"))
    elif 0 < (least := min(values.min(), *(marked.backorders for _, marked, _ in marks))) < values.max() / 30:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if values.max() < 1000 * least else (1,)))
        axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6 if end < 1e7 else 4, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    across, upright = (words[name].replace("$", r"\$") for name in ("cost", measure))
    axes.set(xlim=(0, end), xlabel=across, ylabel=upright, title=f"{measure.capitalize()} by money spent on spares")
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    below = need("matplotlib.transforms").offset_copy(axes.transAxes, axes.figure, y=-36, units="points")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, borderaxespad=0, frameon=False)
    figure: Any = axes.figure
    return figure


def _curve(parts: PartsList, measure: str, end: float, units: int) -> tuple[Floats, Floats]:
    """The efficient plans up to the cost `end`, with no more of them than a picture shows."""
    if units <= _MOST_UNITS:
        curve = parts.curve(end)
        costs, values = curve["cost"], curve[measure]
        rows = np.unique(np.searchsorted(costs, np.linspace(0, costs[-1], _MOST_POINTS)))
        return costs[rows], values[rows]
    least = parts.curve(0)["cost"][0]  # Below that the availability is 0.
    plans = (parts.best(budget=budget, max_work=0) for budget in least + end * np.linspace(0, 1, _SAMPLES) ** 2)
    costs, values = np.transpose([(plan.cost, getattr(plan, measure)) for plan in plans])
    return costs, values


def _percent(share: float) -> str:
    """With enough digits to show what is missing from 100%."""
    return f"{100 * share:.{max(int(-np.log10(1 - share)), 1) if share < 1 else 0}f}%"
