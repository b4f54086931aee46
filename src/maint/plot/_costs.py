"""The picture of a cost: a curve over one parameter or a map over two, with designs marked on it."""

import math
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.extras import need
from maint._designs.grid import describe
from maint._designs.study import Study
from maint.plot._drawing import MOST_DOTS, Canvas, borders, number, wrapped
from maint.plot._levels import draw_levels, in_words
from maint.plot._profile import Profile

_MOST_FIGURES = 900  # cells; no page has room for the figures of more
_CELL = 0.34  # the side of a cell in which a figure is easily read, in inches
_MOST_TICKS = 6  # values along a side that each get a tick
_MOST_SPELT = 2  # requirements that the legend spells out


def draw_costs(canvas: Canvas, study: Study, drawn: Profile, beside: tuple[str, Profile] | None) -> None:
    """`beside` is a required measure, by its name, to draw with a curve."""
    wishes = [f"{canvas.word(bound.name)} {in_words(bound, bound.limit)}" for bound in study.bounds]
    is_spelt = 0 < len(wishes) <= _MOST_SPELT and not beside
    misses = f"Misses the requirement{'s' * (len(wishes) > 1)}" + f": {'; '.join(wishes)}" * is_spelt
    if len(drawn.axes) > 1:
        _map(canvas, drawn, canvas.label(study.pricing.name), misses)
        return
    _curve(canvas, drawn, misses)
    draw_levels(canvas, study.bounds, [study.pricing.name])
    if beside:
        _second_curve(canvas, study, *beside)


def mark_design(canvas: Canvas, drawn: Profile, role: str, design: dict[str, Any], cost: float) -> None:
    """The best design has a star, and any other a ring. One that lies outside the picture is only in the legend."""
    words = describe({canvas.word(name): value for name, value in design.items()}, 4).replace("=", " ")
    label = f"{role}: {words}; " + ("no answer" if math.isnan(cost) else f"cost {number(cost)}")
    x, y = [*(drawn.position(axis, design[axis.name]) for axis in drawn.axes), cost][:2]
    if role == "Best":
        mark = canvas.star(x, y, label=label)
    else:
        style = {"markersize": 9, "color": "white", "markeredgecolor": "black", "markeredgewidth": 1.5, "zorder": 4}
        (mark,) = canvas.ax.plot(x, y, "o", label=canvas.entry(label), clip_on=False, **style)
    if canvas.figures and not math.isnan(x + y):
        canvas.figures.make_room(mark)
        _outline(canvas, drawn, (x, y), "crimson" if role == "Best" else "black")


def _outline(canvas: Canvas, drawn: Profile, place: tuple[float, float], colour: str) -> None:
    """Draw around the cell of a design, if it has one of its own."""
    sides = []
    for centres, value in zip(map(drawn.positions, drawn.axes), place, strict=True):
        sides += [borders(centres)[index : index + 2] for index in np.flatnonzero(centres == value)]
    if len(sides) == 2:
        (left, right), (low, high) = sides
        box = need("matplotlib.patches").Rectangle((left, low), right - left, high - low)
        canvas.ax.add_patch(box).set(fill=False, edgecolor=colour, linewidth=1.5, zorder=2)


def _curve(canvas: Canvas, drawn: Profile, misses: str) -> None:
    feasible, x = drawn.shortfall == 0, drawn.positions(drawn.axes[0])
    if (~feasible & ~np.isnan(drawn.values)).any():
        style = {"color": "0.6", "linestyle": "--", "marker": "o" if len(x) <= MOST_DOTS else "", "markersize": 4}
        canvas.ax.plot(x, drawn.values, label=canvas.entry(misses), **style)
    canvas.along(drawn, drawn.values[None], [""])
    canvas.ax.lines[-1].set_ydata(np.where(feasible, drawn.values, np.nan))
    if _spans_decades(drawn.values):
        canvas.ax.set_yscale("log")
        canvas.plain_logarithms(canvas.ax.yaxis)
    else:
        canvas.ax.yaxis.set_major_formatter(_plain)


def _second_curve(canvas: Canvas, study: Study, name: str, drawn: Profile) -> None:
    ax, x = canvas.ax.twinx(), drawn.positions(drawn.axes[0])
    lines = ax.plot(x, drawn.values, color="C1", linewidth=1.2, marker="." if len(x) <= MOST_DOTS else "")
    lines[0].set_label(canvas.entry(f"{canvas.word(name)}, on the right"))
    draw_levels(canvas, study.bounds, [name], drawn.values, ax)
    ax.set_ylabel(wrapped(canvas.with_unit(name), 32), color="C1")
    ax.spines["top"].set_visible(False)
    canvas.ax.set(zorder=ax.get_zorder() + 1, facecolor="none")  # The marks stay on top.
    canvas.patches += ax.get_legend_handles_labels()[0]


def _map(canvas: Canvas, drawn: Profile, name: str, misses: str) -> None:
    x, y = map(drawn.positions, drawn.axes)
    values, feasible = drawn.values.T, drawn.shortfall.T == 0
    colours, patch = need("matplotlib.colors"), need("matplotlib.patches").Patch
    shown = np.where(feasible, values, np.nan) if feasible.any() else values
    inks = np.full(values.shape, "0.35", dtype=object)
    if not np.isnan(shown).all():
        # Colours go to the cheap designs, among which the choice lies. The very dear share one.
        low, quartile, high = np.nanpercentile(shown, [0, 25, 100])
        top = low + 3 * (quartile - low)
        top = top if low < top < (low + high) / 2 else high
        mesh = canvas.cells(x, y, shown, name, "max" if top < high else "neither", cmap="viridis_r", vmin=low, vmax=top)
        mesh.colorbar.formatter = canvas.ticker.FuncFormatter(_plain)
        is_light = mesh.to_rgba(shown)[..., :3] @ [0.3, 0.59, 0.11] > 0.47
        inks = np.where(np.isnan(shown), inks, np.where(is_light, "black", "white"))
    missing = ~feasible & ~np.isnan(values) & feasible.any()
    for mask, grey, label in [(missing, "0.85", misses), (np.isnan(values), "0.45", canvas.unusable)]:
        if mask.any():
            canvas.cells(x, y, np.where(mask, 0.0, np.nan), None, cmap=colours.ListedColormap([grey]))
            canvas.patches.append(patch(color=grey, label=canvas.entry(label)))
    for which, side in enumerate((canvas.ax.xaxis, canvas.ax.yaxis)):
        canvas.scale(drawn, which)
        axis = drawn.axes[which]
        if len(axis.values) <= _MOST_TICKS and not drawn.is_named(axis):
            side.set_ticks(axis.values, [number(value) for value in axis.values])
    if values.size <= _MOST_FIGURES and not np.isnan(values).all():
        from maint.plot._figures import CellFigures  # It imports Matplotlib.

        canvas.enlarge(1.8 + _CELL * len(x), 2 + _CELL * len(y))
        canvas.figures = canvas.ax.add_artist(CellFigures(canvas.ax, borders(x), borders(y), values, inks))


def _plain(cost: float, _: Any) -> str:
    """A tick as money is written, with no power of ten set apart from it."""
    return f"{cost:,.10g}"


def _spans_decades(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return bool(known.size and 0 < known.min() < known.max() / 30)
