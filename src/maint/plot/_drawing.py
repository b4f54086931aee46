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
from maint._core.time_units import time_unit_named
from maint._designs.goals import explanation
from maint._designs.grid import Axis, split_channel
from maint.plot._profile import Profile

MOST_NAMED = 10  # curves in a legend; more get a colour bar
MOST_DOTS = 40
SHARE = "Share of time (%)"
_SIZE, _LARGEST_SIZE = (6.4, 4.2), (12, 9)  # in inches
_LONGEST_MEANING = 60
_POWERS = {"time": 1, "cost": -1, "total_cost": -1}  # of time
_INITIALS = re.compile(r"\bmt(?:bf|tf|tr)\b")
_UNSEEN = 5e-3  # of the likeliest state's chance


def likely(chances: Floats) -> Any:
    """The run of indices outside which the chances are too small to see."""
    seen = np.flatnonzero(chances >= _UNSEEN * chances.max())
    return np.arange(max(seen[0] - 1, 0), min(seen[-1] + 2, len(chances)))


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def one_case(model: Any) -> Model[Any]:
    if not isinstance(model, Model):
        raise TypeError(f"model must be one of maint's models, not {type(model).__name__}")
    model._require_one_case("a plot")
    return model


class Canvas:
    """One pair of axes, and the words for a model's names."""

    def __init__(
        self,
        model: Model[Any],
        ax: Any,
        labels: Mapping[str, str] | None,
        time_unit: str | None,
        varied: Sequence[Axis] = (),
    ) -> None:
        if not isinstance(time_unit, str | None):
            raise TypeError(f"time_unit must be a word such as 'hour', not {time_unit!r}")
        self.model, self.time_unit = model, time_unit and (time_unit_named(time_unit) or time_unit.replace("$", r"\$"))
        declared: dict[str, Any] = {**model._parameters, **model._measures}
        self._declared = dict(declared)
        self._powers = _POWERS | {axis.time: 1 for axis in varied if axis.time}
        self.meanings = {name: re.split("[;,] (?:left|stand|neg|inf)", it.meaning)[0] for name, it in declared.items()}
        self.unusable = "Overloaded" if model._load else "Ruled out"
        self.labels, variables = dict(labels or {}), model._variables() if isinstance(model, ChainModel) else []
        declared |= dict.fromkeys([] if model._channels else variables)
        for name in self.labels:
            if self.split(name)[0] not in (known := [*declared, *_POWERS]):
                raise ValueError(unknown("name in labels", name, known))
        self.ax = ax or need("matplotlib.pyplot").subplots(figsize=_SIZE, layout="constrained")[1]
        self.figure, self._is_ours = self.ax.figure, ax is None
        self.ticker = need("matplotlib.ticker")
        self.patches: list[Any] = []
        self.has_bar = False
        self.figures: Any = None  # those in the cells of a map

    def enlarge(self, width: float, height: float) -> None:
        """Give the figure at least this size, unless that is too large for a page or the figure is the user's."""
        if self._is_ours and np.less_equal((width, height), _LARGEST_SIZE).all():
            self.figure.set_size_inches(np.maximum((width, height), _SIZE))

    def word(self, name: str) -> str:
        """A name as it would stand in a sentence."""
        if name in self.labels:
            return self.labels[name].replace("$", r"\$")
        base, channel = self.split(name)
        if channel:
            return f"{self.word(base).removeprefix('channel ')}, channel {channel}"
        return explanation(self.model, name) or _INITIALS.sub(lambda short: short[0].upper(), name.replace("_", " "))

    def label(self, name: str) -> str:
        """The user's words for a name, or else the name with what it means and its unit."""
        base, word = self.split(name)[0], self.word(name)
        meaning, unit = self.meanings.get(base, ""), self._unit(base)
        if name in self.labels or base in self.labels:
            return word
        if not 0 < len(meaning) <= _LONGEST_MEANING or base in _POWERS:
            return self.with_unit(name)
        meaning = meaning.replace("unit of time", self.time_unit or "unit of time")
        unit = "" if unit in meaning else unit
        if word.rstrip("s") in meaning.split(" ")[:2] or meaning.endswith(word):
            return f"{meaning} ({unit})" if unit else meaning
        return f"{word} ({', '.join(filter(None, (meaning, unit)))})"

    def with_unit(self, name: str) -> str:
        base = self.split(name)[0]
        unit = "" if name in self.labels or base in self.labels else self._unit(base)
        return f"{self.word(name)} ({unit})" if unit else self.word(name)

    def _unit(self, name: str) -> str:
        power = self._declared[name]._time_power if name in self._declared else self._powers.get(name, 0)
        one, several = (self.time_unit, f"{self.time_unit}s") if self.time_unit else ("unit of time", "units of time")
        units = {0: "", 1: f"in {several}", -1: f"per {one}", -0.5: f"per square root of {one}"}
        return "" if name == "time" and not self.time_unit else units.get(power, "")

    def split(self, name: str) -> tuple[str, int | None]:
        return split_channel(self._declared, str(name)) or (name, None)

    def curves(
        self, x: Any, curves: Floats, names: Sequence[str], scale: str = "", places: Any = None, *, dots: bool = False
    ) -> None:
        """Lines with a legend. Too many for that are coloured by their `places` on a bar that is called `scale`."""
        colours: Any = [f"C{index}" for index in range(len(curves))]
        if len(curves) > MOST_NAMED and places is not None:
            bar = need("matplotlib.cm").ScalarMappable(cmap="viridis")
            colours, names = bar.to_rgba(places), [""] * len(curves)
            self.ticks(self._bar(bar, scale).ax.yaxis, places)
        for index, (curve, name, colour) in enumerate(zip(curves, names, colours, strict=True)):
            marker = "o" if dots and len(x) <= MOST_DOTS else ""
            dashes = "--" if name and index // MOST_NAMED % 2 else "-"
            self.ax.plot(x, curve, color=colour, marker=marker, markersize=4, linestyle=dashes, label=capital(name))
        self.ticks(self.ax.xaxis, x)
        self.ax.grid(color="0.92")
        self.ax.set_axisbelow(True)
        self.ax.spines[["top", "right"]].set_visible(False)

    def along(self, drawn: Profile, curves: Floats, names: Sequence[str], scale: str = "", places: Any = None) -> None:
        """Curves over the first varied parameter."""
        x = drawn.positions(drawn.axes[0])
        self.curves(x, curves, names, scale, places, dots=True)
        self.scale(drawn, 0)
        unusable = np.isnan(curves).all(axis=0)
        if unusable.any():
            spans = np.repeat(borders(x), 2)[1:-1], 0, 1, np.repeat(unusable, 2)
            across = self.ax.get_xaxis_transform()
            self.ax.fill_between(*spans, transform=across, color="0.88", linewidth=0, label=self.unusable)

    def cells(self, x: Any, y: Any, values: Floats, scale: str | None, extend: str = "neither", **style: Any) -> Any:
        """A coloured cell for each of values[y, x], and a bar that is called `scale`."""
        mesh = self.ax.pcolormesh(borders(x), borders(y), values, rasterized=values.size > 2000, **style)
        if scale:
            self._bar(mesh, scale, extend)
        self.ticks(self.ax.xaxis, x)
        self.ticks(self.ax.yaxis, y)
        return mesh

    def star(self, x: float, y: float, *, label: str) -> Any:
        style = {"markersize": 16, "color": "crimson", "markeredgecolor": "white", "clip_on": False, "zorder": 5}
        return self.ax.plot(x, y, "*", label=self.entry(label), **style)[0]

    def entry(self, text: str) -> str:
        """Text for the legend."""
        return capital(textwrap.fill(text, 58 if self.has_bar else 70))

    def finish(self, title: str, across: str, upright: str) -> None:
        self.ax.set(title=wrapped(title, 56), xlabel=wrapped(across, 70), ylabel=wrapped(upright, 45))
        handles = [*self.ax.get_legend_handles_labels()[0], *self.patches]
        if handles:
            # Below the axes it hides nothing. Its distance is in points, so that it clears the label at any size.
            drop = 36 + 12 * self.ax.get_xlabel().count("\n")
            below = need("matplotlib.transforms").offset_copy(self.ax.transAxes, self.figure, y=-drop, units="points")
            widths = sorted(max(map(len, handle.get_label().split("\n"))) + 6 for handle in handles)
            room = 58 if self.has_bar else 78  # in letters
            columns = max(int(np.searchsorted(np.cumsum(widths[::-1]), room)), 1)
            where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "borderaxespad": 0}
            self.ax.legend(handles=handles, ncols=columns, frameon=False, **where)

    def _bar(self, colours: Any, name: str, extend: str = "neither") -> Any:
        self.has_bar = True
        return self.figure.colorbar(colours, ax=self.ax, label=wrapped(name, 45), extend=extend)

    def ticks(self, side: Any, values: Any) -> None:
        if values.dtype.kind == "i":
            side.set_major_locator(self.ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))

    def scale(self, drawn: Profile, which: int) -> None:
        axis, side = drawn.axes[which], (self.ax.xaxis, self.ax.yaxis)[which]
        if drawn.is_named(axis):
            step = -(-len(axis.values) // 12)
            slant = {"rotation": 20, "ha": "right"} if not which and axis.values.size > 12 else {}
            side.set_ticks(drawn.positions(axis)[::step], drawn.texts(axis)[::step], **slant)
        elif _is_geometric(axis.values):
            (self.ax.set_xscale, self.ax.set_yscale)[which]("log")
            self.plain_logarithms(side)

    def plain_logarithms(self, side: Any) -> None:
        low, high = side.get_view_interval()
        side.set_major_locator(self.ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        side.set_major_formatter(self.ticker.FuncFormatter(lambda value, _: number(value)))
        side.set_minor_formatter(self.ticker.NullFormatter())


def borders(centres: Any) -> Floats:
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


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def wrapped(text: str, width: int) -> str:
    """On two lines if need be, with the break before an explanation in brackets."""
    lines = text.replace(" (", "\n(", 1).split("\n") if len(text) > width else [text]
    return capital("\n".join(textwrap.fill(line, width + 5) for line in lines))
