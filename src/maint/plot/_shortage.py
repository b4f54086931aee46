"""The picture of how often each number of units is short."""

from typing import Any

import numpy as np

from ctmc._limits import limits
from ctmc._types import Floats
from maint._core.moves import read_amounts
from maint._core.parameters import unknown
from maint.plot._drawing import SHARE, Canvas, likely

_TAIL = 1e-2  # of the time with any shortage; the counts that are rarer than this together share the last bar
_MOST_FIGURES = 14  # bars that carry their figures
_MOST_BARS = 60
_MOST_GROUPED = 4  # channels whose bars stand side by side


def chances_of_counts(solution: Any, name: str) -> Floats:
    """[channel, n] is the chance that a measure's amount is n. One that is not per channel has a single row."""
    model = solution.model
    if model._picture.marginals:  # Each channel's amount depends on its own state alone.
        weights = solution.marginals
        states = np.repeat(np.arange(weights.shape[1])[:, None], len(weights), axis=1)
    else:
        states, weights, _ = solution._distribution()
        states, weights = states[weights[0] > 0], weights[:, weights[0] > 0]
    amounts = read_amounts(model, model._variables(), states.astype(np.int64))
    counts = {
        own: np.atleast_2d(amount.T)
        for own, amount in amounts.items()
        if own in model._measures and amount.ndim == 1 + bool(model._picture.marginals)
    }
    counts = {own: amount for own, amount in counts.items() if ((amount >= 0) & (amount == amount.round())).all()}
    if not name:
        raise ValueError(f"name the measure that counts what is short, which may be one of: {', '.join(counts)}")
    if name not in counts:
        raise ValueError(unknown("whole-numbered measure", name, counts))
    limits.check("memory", 64 * len(weights) * (float(counts[name].max()) + 1))
    length = int(counts[name].max()) + 1
    return np.array([np.bincount(row.astype(int), own, length) for row, own in zip(counts[name], weights, strict=True)])


def draw_shortage(canvas: Canvas, name: str, chances: Floats) -> None:
    chances = np.pad(chances, [(0, 0), (0, max(2 - chances.shape[1], 0))])
    at_least = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
    means = chances @ np.arange(chances.shape[1])
    names = [
        f"short {_per_cent(some)} of the time; the mean number short is {mean:.3g}"
        for some, mean in zip(at_least[:, 1], means, strict=True)
    ]
    if len(chances) > 1:
        names = [f"channel {channel}: {words}" for channel, words in enumerate(names, 1)]

    needed = (at_least > _TAIL * at_least[:, 1:2]).any(axis=0)
    last = min(int(np.flatnonzero(needed)[-1]) + 1, chances.shape[1] - 1)
    if len(chances) > _MOST_GROUPED or last * len(chances) > _MOST_BARS:
        counts = likely(chances.max(axis=0))
        canvas.curves(counts, 100 * chances[:, counts], names, "Channel", np.arange(1, len(names) + 1), dots=True)
        canvas.ax.set_ylim(bottom=0)
    else:
        has_more = bool(chances[:, last + 1 :].any())
        _bars(canvas, np.column_stack([chances[:, :last], at_least[:, last]]), names, has_more)
    canvas.finish("Chance of each number of units being short", canvas.label(name), SHARE)


def _bars(canvas: Canvas, chances: Floats, names: list[str], has_more: bool) -> None:
    """If it `has_more`, the last bar also stands for all greater counts."""
    ax, counts, width = canvas.ax, np.arange(chances.shape[1]), 0.8 / len(chances)
    for index, (row, name) in enumerate(zip(chances, names, strict=True)):
        bars = ax.bar(counts + width * (index + 0.5) - 0.4, 100 * row, width, label=canvas.entry(name))
        if chances.size <= _MOST_FIGURES:
            ax.bar_label(bars, [_per_cent(chance) if chance else "" for chance in row], padding=2, fontsize=8)
    ticks = counts[::-1][:: -(-len(counts) // 16)][::-1]
    ax.set_xticks(ticks, [f"{count}{'+' * bool(has_more and count == counts[-1])}" for count in ticks])
    ax.margins(y=0.08)
    ax.spines[["top", "right"]].set_visible(False)


def _per_cent(chance: float) -> str:
    """To three digits, or to as many as show that it is not certain."""
    share = 100 * chance
    if share < 1:
        return f"{share:.2g}%"
    digits = next((digits for digits in range(3, 9) if round(share, digits - 2) < 100), 3)
    return f"{share:.{digits}g}%"
