"""The least value of many functions of one variable at once, each of which may have many dips, steps and plateaus."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers

TIE = 2e-11  # Values that differ by less than this share may differ only by the solver's error.
_PLATEAU = 1e-3  # A narrower run of ties is only the bottom of a smooth dip.
_MANY_POINTS, _FEW_DIPS = 5000, 8  # A function may have millions of dips. Past so many points, only its lowest go on.


def lowest(
    function: Callable[[Integers, Floats], Floats],
    rows: Integers,
    places: Floats,
    tolerance: float,
    known: tuple[Integers, Floats, Floats] | None = None,
) -> tuple[Floats, Floats]:
    """For each row the place where its function is least, and the value there, which is NaN if any value was.

    `function(rows, places)` is not negative. The search starts from the given places, and from those whose values are
    `known`; every row has some. It halves the gaps beside each dip that might go below the row's best so far, until
    the neighbours are within a relative `tolerance` of the dip. A parabola then gives the last step.
    """
    owners, xs, values = known or (rows[:0], places[:0], places[:0])
    polished = False
    if not (len(rows) or len(owners)):
        return xs, values
    while True:
        owners, xs, values = _merged((owners, xs, values), (rows, places, function(rows, places)))
        if polished:
            best = _best(owners, values)
            return _centred(owners, xs, values, best), values[best]
        with np.errstate(all="ignore"):
            rows, places = _midpoints(owners, xs, values, tolerance)
            if not len(rows):
                (rows, places), polished = _vertices(owners, xs, values), True


def _merged(*points: tuple[Integers, Floats, Floats]) -> tuple[Integers, Floats, Floats]:
    """The points in order, by row and then by place. Of places that differ only by rounding, the first is kept."""
    owners, xs, values = map(np.concatenate, zip(*points, strict=True))
    order = np.lexsort((xs, owners))
    distinct = np.ones(len(order), dtype=bool)
    distinct[1:] = _steps(owners[order]).astype(bool) | (_steps(xs[order]) > _rounding(xs[order][1:]))
    kept = order[distinct]
    return owners[kept], xs[kept], values[kept]


def _steps(column: Any) -> Any:
    """As `np.diff`, which takes ten times as long on a short array."""
    return column[1:] - column[:-1]


def _rounding(places: Floats) -> Floats:
    return 1e-15 * np.maximum(abs(places), 1)


def _best(owners: Integers, values: Floats) -> Integers:
    """The position of each row's least value, or of a NaN."""
    order = np.lexsort((np.where(np.isnan(values), -1, values), owners))
    return order[np.flatnonzero(np.diff(owners, prepend=-1))]


def _runs(owners: Integers, values: Floats) -> Integers:
    """Where each run of ties begins, and last the number of points."""
    is_new = (_steps(owners) != 0) | ~(abs(_steps(values)) <= TIE * values[1:])
    return np.flatnonzero(np.concatenate([[True], is_new, [True]]))


def _centred(owners: Integers, xs: Floats, values: Floats, best: Integers) -> Floats:
    """The best places, or the middle of the plateau where one lies on a plateau."""
    edges = _runs(owners, values)
    after = np.searchsorted(edges, best, side="right")
    low, high = xs[edges[after - 1]], xs[edges[after] - 1]
    return np.where(high - low > _PLATEAU, (low + high) / 2, xs[best])


def _midpoints(owners: Integers, xs: Floats, values: Floats, tolerance: float) -> tuple[Integers, Floats]:
    """The middles of the gaps beside the dips that are still open. A dip is a run of ties with no lower neighbour."""
    # Entry i is about the gap before the point i. At the ends of a row that has no width and no rise.
    inside = np.zeros(len(xs) + 1, dtype=bool)
    widths, rises = np.zeros((2, len(xs) + 1))
    inside[1:-1], widths[1:-1], rises[1:-1] = _steps(owners) == 0, _steps(xs), _steps(values)
    widths[~inside] = rises[~inside] = 0
    edges = _runs(owners, values)
    before, after = edges[:-1], edges[1:]
    left, right = -rises[before], rises[after]
    depth, best = values[before], np.minimum.reduceat(values, np.flatnonzero(~inside[:-1]))[owners[before]]
    # A convex dip goes no lower than the line through either neighbour. One at the end of its row may go anywhere.
    hope = np.maximum(
        left * np.maximum(widths[after] / widths[before], 1), right * np.maximum(widths[before] / widths[after], 1)
    )
    is_open = (left >= 0) & (right >= 0) & ~(depth - 2 * hope > best) & (np.maximum(left, right) > tolerance * best)
    if len(xs) > _MANY_POINTS:
        rows, ranks = owners[before], np.empty(len(before), int)
        ranks[np.lexsort((depth, (left < 0) | (right < 0), rows))] = np.arange(len(rows)) - np.searchsorted(rows, rows)
        is_open &= (np.bincount(owners)[rows] <= _MANY_POINTS) | (ranks < _FEW_DIPS)
    gaps = np.append(before[is_open], after[is_open])
    # Halving a rise that is nearly a tie would make ties of it, and the run would creep up its slope without end.
    gaps = gaps[abs(rises[gaps]) > 4 * TIE * np.tile(depth[is_open], 2)]
    gaps = gaps[widths[gaps] > 4 * _rounding(xs[gaps])]
    return owners[gaps], xs[gaps] - widths[gaps] / 2


def _vertices(owners: Integers, xs: Floats, values: Floats) -> tuple[Integers, Floats]:
    """The lowest point of the parabola through each row's best point and its neighbours."""
    best = _best(owners, values)
    best = best[(best > 0) & (best < len(xs) - 1)]
    best = best[owners[best - 1] == owners[best + 1]]
    back, ahead = xs[best] - xs[best - 1], xs[best + 1] - xs[best]
    left, right = (values[best - 1] - values[best]) * ahead, (values[best + 1] - values[best]) * back
    steps = (left * ahead - right * back) / (2 * (left + right))
    return owners[best][np.isfinite(steps)], (xs[best] + steps)[np.isfinite(steps)]
