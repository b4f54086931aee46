"""How the pictures look: their words, curves, coloured cells and legend."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.chain_model import ChainModel
from maint._core.extras import need
from maint._core.model import Model
from maint._core.parameters import unknown
from maint._designs.grid import split_channel
from maint.plot._profile import Profile

MOST_NAMED = 10  # curves in a legend; more get a colour bar
MOST_DOTS = 40
_LONGEST_MEANING = 60
_UNSEEN = 5e-3  # of the likeliest state's chance
_MISSES = "Misses the requirements"
_GREY = "0.6"


def likely(chances: Floats) -> Any:
    """The run of indices outside which the chances are too small to see."""
    seen = np.flatnonzero(chances >= _UNSEEN * chances.max())
    return np.arange(max(seen[0] - 1, 0), min(seen[-1] + 2, len(chances)))


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


class Canvas:
    """One pair of axes, and the words for a model's names."""

    def __init__(self, model: Model[Any], ax: Any, labels: Mapping[str, str] | None) -> None:
        declared: dict[str, Any] = {**model._parameters, **model._measures}
        self._declared = dict(declared)
        self.meanings = {name: re.split("[;,] (?:left|stand|neg|inf)", it.meaning)[0] for name, it in declared.items()}
        self.unusable = "Overloaded" if model._load else "Ruled out"
        self.labels, variables = dict(labels or {}), model._variables() if isinstance(model, ChainModel) else []
        declared |= dict.fromkeys([] if model._channels else variables)
        for name in self.labels:
            if self._split(name)[0] not in (known := [*declared, "time", "cost", "total_cost"]):
                raise ValueError(unknown("name in labels", name, known))
        self.ax = ax or need("matplotlib.pyplot").subplots(figsize=(6.4, 4.2), layout="constrained")[1]
        self.figure = self.ax.figure
        self.ticker = need("matplotlib.ticker")
        self.patches: list[Any] = []
        self.has_bar = False

    def word(self, name: str) -> str:
        """A name as it would stand in a sentence."""
        if name in self.labels:
            return self.labels[name].replace("$", r"\$")
        base, channel = self._split(name)
        if channel:
            return f"{self.word(base).removeprefix('channel ')}, channel {channel}"
        return name.upper() if name[-1].isdigit() else name.replace("_", " ")

    def label(self, name: str, default: str | None = None) -> str:
        """The user's words for a name, or else the name and what it means."""
        base, word = self._split(name)[0], self.word(name)
        meaning = self.meanings.get(base, "")
        if name in self.labels or base in self.labels:
            return word
        if default or not 0 < len(meaning) <= _LONGEST_MEANING:
            return default or word
        return (
            meaning if word.rstrip("s") in meaning.split(" ")[:2] or meaning.endswith(word) else f"{word} ({meaning})"
        )

    def _split(self, name: str) -> tuple[str, int | None]:
        return split_channel(self._declared, str(name)) or (name, None)

    def curves(
        self, x: Any, curves: Floats, names: Sequence[str], scale: str = "", places: Any = None, *, dots: bool = False
    ) -> None:
        """Lines with a legend. Too many for that are coloured by their `places` on a bar that is called `scale`."""
        colours: Any = [f"C{index}" for index in range(len(curves))]
        if len(curves) > MOST_NAMED and places is not None:
            bar = need("matplotlib.cm").ScalarMappable(cmap="viridis")
            colours, names = bar.to_rgba(places), [""] * len(curves)
            self._ticks(self._bar(bar, scale).ax.yaxis, places)
        for index, (curve, name, colour) in enumerate(zip(curves, names, colours, strict=True)):
            marker = "o" if dots and len(x) <= MOST_DOTS else ""
            dashes = "--" if name and index // MOST_NAMED % 2 else "-"
            self.ax.plot(x, curve, color=colour, marker=marker, markersize=4, linestyle=dashes, label=_capital(name))
        self._ticks(self.ax.xaxis, x)
        self.ax.grid(color="0.92")
        self.ax.set_axisbelow(True)
        self.ax.spines[["top", "right"]].set_visible(False)

    def along(self, drawn: Profile, curves: Floats, names: Sequence[str], scale: str = "", places: Any = None) -> None:
        """Curves over the first varied parameter."""
        x = drawn.positions(drawn.axes[0])
        self.curves(x, curves, names, scale, places, dots=True)
        self._scale(drawn, 0)
        unusable = np.isnan(curves).all(axis=0)
        if unusable.any():
            spans = np.repeat(_borders(x), 2)[1:-1], 0, 1, np.repeat(unusable, 2)
            across = self.ax.get_xaxis_transform()
            self.ax.fill_between(*spans, transform=across, color="0.88", linewidth=0, label=self.unusable)

    def cost_curve(self, drawn: Profile) -> None:
        feasible = drawn.shortfall == 0
        x = drawn.positions(drawn.axes[0])
        if (~feasible & ~np.isnan(drawn.values)).any():
            marker = "o" if len(x) <= MOST_DOTS else ""
            self.ax.plot(x, drawn.values, color=_GREY, linestyle="--", marker=marker, markersize=4, label=_MISSES)
        self.along(drawn, drawn.values[None], [""])
        self.ax.lines[-1].set_ydata(np.where(feasible, drawn.values, np.nan))
        if _spans_decades(drawn.values):
            self.ax.set_yscale("log")
            self._plain_logarithms(self.ax.yaxis)

    def cost_map(self, drawn: Profile, name: str) -> None:
        x, y = map(drawn.positions, drawn.axes)
        values, feasible = drawn.values.T, drawn.shortfall.T == 0
        missing = ~feasible & ~np.isnan(values)
        colours, patch = need("matplotlib.colors"), need("matplotlib.patches").Patch
        shown = np.where(feasible, values, np.nan) if feasible.any() else values
        if not np.isnan(shown).all():
            # Colours go to the cheap designs, among which the choice lies. The very dear share one.
            low, quartile, high = np.nanpercentile(shown, [0, 25, 100])
            top = low + 3 * (quartile - low)
            top = top if low < top < (low + high) / 2 else high
            self.cells(x, y, shown, name, "max" if top < high else "neither", cmap="viridis_r", vmin=low, vmax=top)
        veils = [(missing & feasible.any(), "0.8", _MISSES), (np.isnan(values), "0.45", self.unusable)]
        for mask, grey, label in veils:
            if mask.any():
                self.cells(x, y, np.where(mask, 0.0, np.nan), None, cmap=colours.ListedColormap([grey]))
                self.patches.append(patch(color=grey, label=label))
        self._scale(drawn, 0)
        self._scale(drawn, 1)

    def cells(self, x: Any, y: Any, values: Floats, scale: str | None, extend: str = "neither", **style: Any) -> None:
        """A coloured cell for each of values[y, x], and a bar that is called `scale`."""
        mesh = self.ax.pcolormesh(_borders(x), _borders(y), values, rasterized=values.size > 2000, **style)
        if scale:
            self._bar(mesh, scale, extend)
        self._ticks(self.ax.xaxis, x)
        self._ticks(self.ax.yaxis, y)

    def star(self, x: float, y: float, *, label: str) -> None:
        style = {"markersize": 16, "color": "crimson", "markeredgecolor": "white", "clip_on": False, "zorder": 5}
        self.ax.plot(x, y, "*", label=textwrap.fill(label, 58 if self.has_bar else 70), **style)

    def finish(self, title: str, across: str, upright: str) -> None:
        self.ax.set(title=_wrapped(title, 56), xlabel=_wrapped(across, 70), ylabel=_wrapped(upright, 45))
        handles = [*self.ax.get_legend_handles_labels()[0], *self.patches]
        if handles:
            # Below the axes it hides nothing. Its distance is in points, so that it clears the label at any size.
            drop = 36 + 12 * self.ax.get_xlabel().count("\n")
            below = need("matplotlib.transforms").offset_copy(self.ax.transAxes, self.figure, y=-drop, units="points")
            widths = sorted(len(handle.get_label()) + 6 for handle in handles)
            room = 58 if self.has_bar else 78  # in letters
            columns = max(int(np.searchsorted(np.cumsum(widths[::-1]), room)), 1)
            where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "borderaxespad": 0}
            self.ax.legend(handles=handles, ncols=columns, frameon=False, **where)

    def _bar(self, colours: Any, name: str, extend: str = "neither") -> Any:
        self.has_bar = True
        return self.figure.colorbar(colours, ax=self.ax, label=_wrapped(name, 45), extend=extend)

    def _ticks(self, side: Any, values: Any) -> None:
        if values.dtype.kind == "i":
            side.set_major_locator(self.ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))

    def _scale(self, drawn: Profile, which: int) -> None:
        axis, side = drawn.axes[which], (self.ax.xaxis, self.ax.yaxis)[which]
        if drawn.is_named(axis):
            step = -(-len(axis.values) // 12)
            slant = {"rotation": 20, "ha": "right"} if not which and axis.values.size > 12 else {}
            side.set_ticks(drawn.positions(axis)[::step], drawn.texts(axis)[::step], **slant)
        elif _is_geometric(axis.values):
            (self.ax.set_xscale, self.ax.set_yscale)[which]("log")
            self._plain_logarithms(side)

    def _plain_logarithms(self, side: Any) -> None:
        low, high = side.get_view_interval()
        side.set_major_locator(self.ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        side.set_major_formatter(self.ticker.FuncFormatter(lambda value, _: number(value)))
        side.set_minor_formatter(self.ticker.NullFormatter())


def _borders(centres: Any) -> Floats:
    """Where one value's cell ends and the next begins."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (1 if centres.dtype.kind == "i" else abs(centres[0]) or 1)
    geometric = _is_geometric(centres)
    places = np.log(centres) if geometric else centres
    padded = np.r_[2 * places[0] - places[1], places, 2 * places[-1] - places[-2]]
    middles = (padded[1:] + padded[:-1]) / 2
    return np.exp(middles) if geometric else middles


def _is_geometric(values: Any) -> bool:
    """Whether sorted values are spread more evenly on a logarithmic scale."""
    return bool(len(values) > 2 and 0 < values[0] <= values[-1] / 30 and np.median(values) < values[-1] / 5)


def _spans_decades(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return bool(known.size and 0 < known.min() < known.max() / 30)


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _wrapped(text: str, width: int) -> str:
    """On two lines if need be, with the break before an explanation in brackets."""
    lines = text.replace(" (", "\n(", 1).split("\n") if len(text) > width else [text]
    return _capital("\n".join(textwrap.fill(line, width + 5) for line in lines))
