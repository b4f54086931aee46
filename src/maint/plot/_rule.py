"""The picture of what a dispatcher's rules cost, beside random routing."""

from collections.abc import Mapping

import numpy as np

from ctmc._types import Floats
from maint.plot._drawing import MOST_NAMED, Canvas, capital, number


def draw_rivals(canvas: Canvas, rivals: Mapping[str, Floats]) -> None:
    """A bar for each rival, made of what its channels cost."""
    ax, costs = canvas.ax, np.array(list(rivals.values()))
    parts = costs if costs.shape[1] <= MOST_NAMED else costs.sum(axis=1, keepdims=True)
    names = [capital(name.removeprefix("the ")) for name in rivals]
    for channel, (widths, ends) in enumerate(zip(parts.T, parts.cumsum(axis=1).T, strict=True), 1):
        bars = ax.barh(names, widths, 0.6, ends - widths, label=f"Channel {channel}" if parts.shape[1] > 1 else "")
    ax.bar_label(bars, [number(total) for total in costs.sum(axis=1)], padding=3)
    ax.set_xlim(0, 1.15 * costs.sum(axis=1).max() or None)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    canvas.finish("Cost of unserved demand, by where repaired units go", canvas.label("cost"), "")
