"""Any lead time's survival function S(t) = P(R > t) as polynomial pieces, which the solvers integrate.

SciPy takes tens of microseconds over each call, so a distribution is asked once, when its table is made. Pieces are
halved until each is right by relative error, far into the tail. Time is in units of the mean.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ctmc._types import Floats
from maint._core.durations import Distribution
from maint.monitored._tail import density, survival_by_density

Function: TypeAlias = Callable[[Floats], Floats]

TERMS = 17

# A row of the table. A polynomial's variable runs from -1 to 1 over the piece, and its lowest power comes first.
LEFT, RIGHT = 0, 1
JUMP = 2  # the chance that R is exactly LEFT
HEAD, TAIL = 3, 4  # the integrals of S before LEFT and after RIGHT
SURVIVAL = slice(5, 5 + TERMS)
MEAN_BEFORE = slice(5 + TERMS, 5 + 2 * TERMS)  # the mean of S from LEFT to t
MEAN_AFTER = slice(5 + 2 * TERMS, 5 + 3 * TERMS)  # and from t to RIGHT

_NODES = (1 + chebyshev.chebpts2(TERMS)) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, TERMS - 1)).T
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, TERMS - 1 - k)) for k in range(TERMS)])
_EPSILON = 2.0**-52
_NEGLIGIBLE = 1e-300
_REACH = 200  # doublings of the time, up and down from the mean
_MOST_PIECES = 50_000


class Survival(NamedTuple):
    """The table's last piece has S = 0 and no end."""

    mean: float
    table: Floats


def tabulate(lead: Distribution) -> Survival:
    try:
        edges, values, beyond = (*_steps(lead), 0.0) if lead.is_discrete else _smooth_pieces(lead)
    except (ArithmeticError, RuntimeError) as error:
        raise ValueError(f"{lead.name} is {lead!r}, whose survival function failed: {error}") from error
    if edges[0] > 0:
        edges, values = np.append(0, edges), np.vstack([np.ones(TERMS), values])
    survival = _assemble(edges, values, beyond)
    if not abs(survival.mean / lead.mean - 1) < 1e-5:
        raise ValueError(
            f"{lead.name} is {lead!r}, whose survival function gives a mean of {survival.mean:.9g}, not {lead.mean:.9g}"
        )
    return survival


def _steps(lead: Distribution) -> tuple[Floats, Floats]:
    """A piece from each value that the lead time can take to the next. S is summed from the far end."""
    plain, shift = _unshifted(lead.given)
    values = getattr(getattr(plain, "dist", plain), "xk", None)
    if values is None:
        lowest = max(round(lead.low - shift), round(lead.mean - shift) - _MOST_PIECES // 2)
        values = lowest + np.arange(min(lead.high - shift - lowest + 0.5, _MOST_PIECES))
    with np.errstate(all="ignore"):
        chances = plain.pmf(values)
    cut_short = len(values) == _MOST_PIECES and chances[-1] > 1e-20
    if cut_short or not abs(chances.sum() - 1) < 1e-6:
        raise ValueError(f"{lead.name} is {lead!r}, which takes too many values; use a continuous distribution")
    values, chances = values[chances > _NEGLIGIBLE] + shift, chances[chances > _NEGLIGIBLE]
    later = np.append(chances[:0:-1].cumsum()[::-1], 0) / chances.sum()
    return np.append(values, 2 * values[-1]), np.repeat(later[:, None], TERMS, axis=1)


def _unshifted(given: Any) -> tuple[Any, float]:
    """A discrete distribution without its `loc`, which would round its values off their places, and that `loc`."""
    if not hasattr(given, "dist"):
        return given, 0.0
    shapes, named = given.args[: given.dist.numargs], dict(given.kwds)
    shift = named.pop("loc", sum(given.args[given.dist.numargs :]))
    return given.dist(*shapes, **named), float(shift)


def _rounding(chances: Floats) -> float:
    """The absolute error of S if it is worked out as 1 - cdf, which leaves small values with few digits."""
    small = chances[(chances > 0) & (chances < 1e-3)]
    return 4 * _EPSILON if small.size and not (2 * small / _EPSILON % 1).any() else 0


def _first_edges(lead: Distribution, survival: Function) -> tuple[Floats, float]:
    """Doubling times that reach as far as S is of use, and the absolute error that S seems to have."""
    edges, chances, floor = np.array([lead.low]), np.ones(1), _NEGLIGIBLE
    for power in range(-8, _REACH, 4):
        later = np.minimum(lead.low + (lead.mean - lead.low) * 2.0 ** np.arange(power, power + 4), lead.high)
        edges, chances = np.append(edges, later), np.append(chances, survival(later))
        floor = max(floor, _rounding(chances))
        ended = ~(chances > floor) | (edges >= lead.high) | (chances > np.minimum.accumulate(chances) + 1e-9)
        if ended.any():
            edges = edges[: ended.argmax() + 1]
            break
    corners = np.asarray(getattr(lead.given, "_hbins", ()), dtype=float)  # of a histogram; they only save work
    return np.union1d(edges, corners[(corners > edges[0]) & (corners < edges[-1])]), floor


def _with_digits(lead: Distribution) -> tuple[Function, Floats, float]:
    """The best survival function that is to be had, and what `_first_edges` makes of it."""
    edges, floor = _first_edges(lead, lead.survival)
    chances = lead.survival(edges)
    if lead.high < np.inf:
        last = lead.survival(lead.high - (lead.high - lead.low) * 3.0 ** -np.arange(1, 33))
        is_poor = _rounding(last) > 0 or not (last > 0).all()
    else:
        ends_early = not chances[-1] > floor and density(lead, edges[-1]) * edges[-1] > 1e-280
        is_poor = ends_early or floor > _NEGLIGIBLE or chances[-1] > chances.min()
    if not is_poor:
        return lead.survival, edges, floor
    survival = survival_by_density(lead, edges[max(int(np.argmax(~(chances > 1e-2))) - 1, 1)], _REACH + 16)
    if survival is not None:
        return survival, *_first_edges(lead, survival)
    if lead.high == np.inf and edges[-1] > 1e4 * lead.mean:
        raise ValueError(
            f"{lead.name} is {lead!r}, whose tail is too long for the few digits that its survival function and its "
            "density keep there; truncate it, or give it an sf that is right by relative error"
        )
    return lead.survival, edges, floor


def _area_beyond(lead: Distribution, survival: Function, end: float) -> float:
    """The integral of S past the last edge. If that matters, S must fall as a power of the time: S(t) t / (a - 1)."""
    chances = survival(end / np.array([4.0, 2, 1]))
    if not (end < lead.high and chances[2] * end > 1e-18 * lead.mean and chances[2] < 1e-30):
        return 0.0
    earlier, area = chances[2] * end / (np.log2(chances[:2] / chances[1:]) - 1)
    if not (area > 0 and abs(area - earlier) < 1e-11 * lead.mean):
        raise ValueError(f"{lead.name} is {lead!r}, whose tail is too long to integrate to ten digits")
    return float(area)


def _smooth_pieces(lead: Distribution) -> tuple[Floats, Floats, float]:
    """The pieces' edges, S at each piece's nodes, and the integral of S beyond them."""
    survival, edges, floor = _with_digits(lead)
    left, right = edges[:-1], edges[1:]
    kept_left, kept_values = [], []
    while len(left):
        width = right - left
        values = survival(left[:, None] + width[:, None] * _NODES)
        if np.isnan(values).any() or len(left) > _MOST_PIECES:
            raise ValueError(f"{lead.name} is {lead!r}, whose survival function is NaN or too rough to integrate")
        values = values.clip(0, 1)
        floor = max(floor, _rounding(values))
        highest, lowest = values.max(axis=1), values.min(axis=1)
        error = np.abs(values @ _TO_CHEBYSHEV[:, -2:]).max(axis=1)
        rounding_of_time = 2 * _EPSILON * right / width * (highest - lowest)
        good = (error <= 3e-13 * lowest + rounding_of_time + floor) & (highest <= 50 * (lowest + floor))
        good |= width <= np.maximum(16 * _EPSILON * right, lead.mean * 2.0**-_REACH)
        kept_left.append(left[good])
        kept_values.append(values[good])
        if np.count_nonzero(~good & (error < 1e-9) & (highest < 2 * lowest)) > 40:  # So many are rough that S is noisy.
            floor = min(max(100 * floor, 4 * _EPSILON), 1e-9)
        left, middle, right = left[~good], (left + width / 2)[~good], right[~good]
        left, right = np.append(left, middle), np.append(middle, right)
    lefts = np.concatenate(kept_left)
    order = np.argsort(lefts)
    return np.append(lefts[order], edges[-1]), np.vstack(kept_values)[order], _area_beyond(lead, survival, edges[-1])


def _assemble(edges: Any, values: Floats, beyond: float) -> Survival:
    """The table. `beyond` is the integral of S past the pieces."""
    values = np.vstack([values, np.zeros(TERMS)])
    powers = (values - values[:, -1:]) @ _TO_CHEBYSHEV @ _TO_POWERS
    powers[:, 0] += values[:, -1]
    k, j = np.indices((TERMS, TERMS))
    before, after = powers @ ((j <= k) * (-1.0) ** (k - j) / (k + 1)), powers @ ((j <= k) / (k + 1))
    areas = np.diff(edges) * before[:-1].sum(axis=1)
    mean = float(areas.sum() + beyond)

    table = np.empty((len(values), 5 + 3 * TERMS))
    table[:, LEFT], table[:, RIGHT] = edges / mean, np.append(edges[1:] / mean, 1e300)
    table[:, JUMP] = np.append(1, values[:-1, -1]) - values[:, 0]
    table[:, HEAD] = np.append(0, areas.cumsum()) / mean
    table[:, TAIL] = (np.append(areas[:0:-1].cumsum()[::-1], [0, 0]) + beyond) / mean
    table[:, SURVIVAL], table[:, MEAN_BEFORE], table[:, MEAN_AFTER] = powers, before, after
    return Survival(mean, table)


FIXED = _assemble(np.array([0.0, 1.0]), np.ones((1, TERMS)), 0).table
GAUSS = np.add(legendre.leggauss(12), [[1], [0]]) / 2  # nodes and weights on [0, 1], for the kernel
