"""Any lead time's survival function S(t) = P(R > t) as polynomial pieces, which the solvers integrate.

SciPy takes tens of microseconds over each call, so a distribution is asked once, when its table is made. Pieces are
halved until each is right by relative error, far into the tail. Time is in units of the mean.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ctmc._types import Floats
from maint._core.durations import Distribution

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
        discrete = hasattr(lead.given, "pmf") and lead.given.pmf(lead.given.median()) > 0
        edges, values = _steps(lead) if discrete else _smooth_pieces(lead)
    except (ArithmeticError, RuntimeError) as error:
        raise ValueError(f"{lead.name} is {lead!r}, whose survival function failed: {error}") from error
    if edges[0] > 0:
        edges, values = np.append(0, edges), np.vstack([np.ones(TERMS), values])
    heavy_tail = values[-1, -1] * edges[-1] > 1e-13 * lead.mean
    survival = _assemble(edges, values, lead.mean if heavy_tail else 0)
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


def _first_edges(lead: Distribution) -> tuple[Floats, float]:
    """Doubling times that reach as far as S is of use, and the absolute error that S seems to have."""
    edges, chances, floor = np.array([lead.low]), np.ones(1), _NEGLIGIBLE
    for power in range(-8, _REACH, 4):
        later = np.minimum(lead.low + (lead.mean - lead.low) * 2.0 ** np.arange(power, power + 4), lead.high)
        edges, chances = np.append(edges, later), np.append(chances, lead.survival(later))
        floor = max(floor, _rounding(chances))
        ended = ~(chances > floor) | (edges >= lead.high) | (chances > np.minimum.accumulate(chances) + 1e-9)
        if ended.any():
            edges = edges[: ended.argmax() + 1]
            break
    corners = np.asarray(getattr(lead.given, "_hbins", ()), dtype=float)  # of a histogram; they only save work
    return np.union1d(edges, corners[(corners > edges[0]) & (corners < edges[-1])]), floor


def _smooth_pieces(lead: Distribution) -> tuple[Floats, Floats]:
    """The pieces' edges, and S at each piece's nodes."""
    edges, floor = _first_edges(lead)
    left, right = edges[:-1], edges[1:]
    kept_left, kept_values = [], []
    while len(left):
        width = right - left
        values = lead.survival(left[:, None] + width[:, None] * _NODES)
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
    return np.append(lefts[order], edges[-1]), np.vstack(kept_values)[order]


def _assemble(edges: Any, values: Floats, least_mean: float) -> Survival:
    """The table. Whatever the pieces lack of `least_mean` lies in the tail beyond them."""
    values = np.vstack([values, np.zeros(TERMS)])
    powers = (values - values[:, -1:]) @ _TO_CHEBYSHEV @ _TO_POWERS
    powers[:, 0] += values[:, -1]
    k, j = np.indices((TERMS, TERMS))
    before, after = powers @ ((j <= k) * (-1.0) ** (k - j) / (k + 1)), powers @ ((j <= k) / (k + 1))
    areas = np.diff(edges) * before[:-1].sum(axis=1)
    beyond = max(least_mean - areas.sum(), 0)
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
