"""Requirements in pictures: as words, and as levels across curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._designs.goals import Bound
from maint.plot._drawing import Canvas

_SQUEEZED = 30  # A level that is so many times nearer to 0 or 1 than the curves reach gets a scale that spreads it out.
_BEYOND = 100  # Such a scale goes on to this many times nearer still.
_LOOSEST = np.finfo(float).max  # the limit of a channel that has no bound


def in_words(bound: Bound, limits: Any) -> str:
    figures = ("-" if abs(limit) == _LOOSEST else f"{limit:,.10g}" for limit in np.ravel(limits))
    return f"at {'least' if bound.sign > 0 else 'most'} {'/'.join(figures)}"


def draw_levels(
    canvas: Canvas, bounds: Sequence[Bound], names: Sequence[str], curves: Floats | None = None, ax: Any = None
) -> None:
    """A line for each bound on one of `names`. Given the `curves`, the scale is chosen to show where they cross it.

    `ax` is a second axis, whose levels take the colour of its curve.
    """
    levels = []
    for name in names:
        base, channel = canvas.split(name)
        for bound in (bound for bound in bounds if bound.name == base):
            limits = bound.limit[channel - 1] if channel and bound.limit.size > 1 else bound.limit
            own = np.unique(limits[np.abs(limits) < _LOOSEST]).tolist()
            subject = f"{canvas.word(name)} " if len(names) > 1 or ax else ""
            style = {"color": "C1" if ax else "crimson", "linestyle": ":", "linewidth": 1.5}
            lines = [(ax or canvas.ax).axhline(level, **style) for level in own]
            for line in lines[:1]:
                line.set_label(canvas.entry(f"Required: {subject}{in_words(bound, limits)}"))
            levels += own
    if levels and curves is not None and np.isfinite(curves).any():
        _spread_out(canvas, ax or canvas.ax, np.array(levels), curves[np.isfinite(curves)])


def _spread_out(canvas: Canvas, ax: Any, levels: Floats, values: Floats) -> None:
    low, high = min(values.min(), levels.min()), max(values.max(), levels.max())
    if low < 0 or levels.min() <= 0:
        return
    if levels.min() < high / _SQUEEZED:
        ax.set_yscale("log")
        ax.set_ylim(max(low, levels.min() / _BEYOND) / 1.5, high * 1.5)
        canvas.plain_logarithms(ax.yaxis)
    elif high <= 1 and 0 < 1 - levels.max() < (1 - low) / _SQUEEZED:
        nearest = max(1 - high, (1 - levels.max()) / _BEYOND) / 1.5
        # The scale is the number of nines.
        ax.set_yscale("function", functions=(_nines, _from_nines))
        ax.set_ylim(max(1 - 1.5 * (1 - low), 0), 1 - nearest)
        ticks = [tick for tick in (0, 0.5, *(1 - 10.0 ** -np.arange(1, 15))) if ax.get_ylim()[0] <= tick <= 1 - nearest]
        ax.set_yticks(ticks, [f"{tick:.14g}" for tick in ticks])


def _nines(share: Floats) -> Floats:
    return -np.log10(np.maximum(1 - share, 1e-17))


def _from_nines(nines: Floats) -> Floats:
    return 1 - 10.0**-nines
