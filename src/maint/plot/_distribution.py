"""The picture of a long-run distribution: a map over two variables, and otherwise a curve for each."""

from typing import Any

import numpy as np

from ctmc._limits import limits
from maint._core.moves import read_amounts
from maint.plot._drawing import SHARE, Canvas, likely


def draw_distribution(canvas: Canvas, solution: Any) -> None:
    model = solution.model
    if model._picture.marginals:
        _by_channel(canvas, solution.marginals, model, *model._picture.marginals)
        return
    states, (chances,), _ = solution._distribution()
    names = model._picture.drawn_by or model._variables()
    if model._picture.drawn_by:
        amounts = read_amounts(model, model._variables(), states)
        states = np.column_stack([amounts[name] for name in names]).astype(int)

    states = states.astype(np.int64)
    lowest = states.min(axis=0)
    if len(names) == 2:
        grid = np.zeros(_extent(states.max(axis=0) - lowest + 1))
        np.add.at(grid, tuple((states - lowest).T), chances)
        rows, columns = likely(grid.sum(axis=1)), likely(grid.sum(axis=0))
        shown = 100 * grid[np.ix_(rows, columns)]
        canvas.cells(columns + lowest[1], rows + lowest[0], shown, SHARE, cmap="Blues", vmin=0)
        canvas.finish("Long-run distribution", canvas.label(names[1]), canvas.label(names[0]))
        return
    (length,) = _extent([states.max() - lowest.min() + 1])
    curves = np.array([np.bincount(values - lowest.min(), chances, length) for values in states.T])
    held = likely(curves.max(axis=0))
    words = [canvas.word(name) if len(names) > 1 else "" for name in names]
    canvas.curves(held + lowest.min(), 100 * curves[:, held], words, dots=True)
    canvas.ax.set_ylim(bottom=0)
    canvas.finish("Long-run distribution", canvas.label(names[0]) if len(names) == 1 else "Value", SHARE)


def _extent(lengths: Any) -> list[int]:
    limits.check("memory", 64 * np.prod(lengths, dtype=float))
    return [int(length) for length in lengths]


def _by_channel(canvas: Canvas, chances: Any, model: Any, counted: str, noted: str) -> None:
    held = likely(chances.max(axis=0))
    names = [f"Channel {k} ({noted} {value})" for k, value in enumerate(getattr(model, noted), 1)]
    canvas.curves(held, 100 * chances[:, held], names, "Channel", np.arange(1, len(names) + 1), dots=True)
    canvas.ax.set_ylim(bottom=0)
    canvas.finish("Long-run distribution in each channel", canvas.label(counted), SHARE)
