"""The numbers behind a picture of a cost or a measure over one or two varied parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.parameters import unknown
from maint._core.table_files import flatten
from maint._designs.grid import Axis, Grid
from maint._designs.progress import progress_bar
from maint._designs.study import Study

_POINTS = {1: 201, 2: 61}  # along a continuous range, by the number of axes; 21 if there are more
_MOST = {1: 2000, 2: 400}  # values drawn along an axis; a picture has no room for more


@dataclass(frozen=True, eq=False)
class Profile:
    """Arrays over the drawn axes. `values` is NaN where there is no answer, and may have channels last."""

    axes: list[Axis]
    values: Floats
    shortfall: Floats

    def is_named(self, axis: Axis) -> bool:
        """Whether the axis has values with no place on a scale, which are then drawn side by side."""
        return bool(axis.values.ndim > 1 or np.isinf(axis.values).any())

    def positions(self, axis: Axis) -> Any:
        return np.arange(len(axis.values)) if self.is_named(axis) else axis.values

    def position(self, axis: Axis, value: Any) -> float:
        """The place of a value along an axis, or NaN if the picture does not have it."""
        if not self.is_named(axis):
            return value if np.ndim(value) == 0 and axis.values[0] <= value <= axis.values[-1] else np.nan
        if np.ndim(value) >= axis.values.ndim:
            return np.nan
        matches = (axis.values == value).reshape(len(axis.values), -1).all(axis=1)
        return int(matches.argmax()) if matches.any() else np.nan

    def texts(self, axis: Axis) -> list[str]:
        return ["/".join(f"{number:.4g}" for number in np.atleast_1d(value)) for value in axis.values]


def profile(study: Study, axes: Sequence[Axis], measure: str | None = None) -> Profile:
    """The measure, or else the cost, over the first two axes. The cost is that of the best choice on the others."""
    moving = [axis for axis in axes if len(axis.values) > 1] or list(axes[:1])
    if not moving:
        raise ValueError("there is nothing to draw: vary is empty")
    if measure and len(moving) > 2:
        raise ValueError(f"a measure can be drawn over one or two varied parameters, not {len(moving)}")
    points = _POINTS.get(len(moving), 21)
    drawn = [_in_order(axis.spaced(max(points, 41)), _MOST[len(moving[:2])]) for axis in moving[:2]]
    if measure and len(moving) == 2:  # Each value of the second is a curve.
        drawn[1] = _in_order(moving[1].spaced(5), 50)
    grid = Grid([*drawn, *(axis.spaced(points) for axis in axes if axis not in moving[:2])])
    shape = grid.shape[: len(drawn)]
    length = study.chunk_length(grid)

    if measure:
        parts = [_column(study.columns(study.judge(chunk.settings())), measure) for chunk in grid.chunks(length)]
        values = np.concatenate(parts)
        if values.ndim > 1 and len(drawn) > 1:
            raise ValueError(f"{measure} is per channel; over two parameters, name one channel, as in '{measure}_1'")
        return Profile(drawn, values.reshape(*shape, -1), np.zeros(shape))

    size = int(np.prod(shape))
    shortfall, cost = np.full(size, np.inf), np.full(size, np.inf)
    with progress_bar(grid.size, None) as advance:
        for chunk in grid.chunks(length):
            outcome = study.judge(chunk.settings())
            cell = (chunk.start + np.arange(chunk.size)) // (grid.size // size)
            missed, before = outcome.shortfall, shortfall[cell]
            np.minimum.at(shortfall, cell, missed)
            cost[cell[shortfall[cell] < before]] = np.inf
            np.fmin.at(cost, cell, np.where(missed == shortfall[cell], outcome.cost, np.inf))
            advance(chunk.size)
    return Profile(drawn, np.where(cost < np.inf, cost, np.nan).reshape(shape), shortfall.reshape(shape))


def _in_order(axis: Axis, most: int) -> Axis:
    """The axis with its distinct values sorted, and thinned to at most `most`."""
    if axis.values.ndim > 1:
        return axis
    values = np.unique(axis.values)
    return replace(axis, values=values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)])


def _column(columns: dict[str, Any], name: str) -> Any:
    known = {**columns, **flatten(columns)}
    if name not in known:
        raise ValueError(unknown("measure", name, columns))
    return known[name].astype(float)
