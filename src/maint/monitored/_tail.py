"""The far tail of a lead time from its density, for a distribution whose survival function is only 1 - cdf.

Such a function keeps no digits below 1e-16, and in a long tail much of the mean lies out there. The density does keep
them, so S(t) = ∫ f is summed from the far end, on pieces that are halved until Gauss's rule is exact on each.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ctmc._types import Floats
from maint._core.durations import Distribution

_NODES, _WEIGHTS = np.add(legendre.leggauss(12), [[1], [0]]) / 2
_NEGLIGIBLE = 1e-305
_MOST_PIECES = 2000


def density(lead: Distribution, times: Any) -> Floats:
    with np.errstate(all="ignore"):
        return np.exp(np.asarray(lead.given.logpdf(times), dtype=float))


def _mass(lead: Distribution, left: Floats, right: Floats) -> Floats:
    return density(lead, left[..., None] + (right - left)[..., None] * _NODES) @ _WEIGHTS * (right - left)


def _first_cuts(lead: Distribution, start: float, doublings: int) -> Iterator[tuple[Floats, float]]:
    """Times that span the tail, and the chance beyond them. Later ones stop sooner, since a density too may fray."""
    if lead.high < np.inf:
        yield np.array([start, lead.high]), 0.0
        return
    times = start * 2.0 ** np.arange(doublings + 1)
    heights = density(lead, times) * times
    for least in (_NEGLIGIBLE, 1e-200, 1e-100, 1e-50):
        count = int(np.argmin(np.append(heights > least, False)))
        if count <= doublings and heights[count] <= _NEGLIGIBLE and least == _NEGLIGIBLE:
            yield times[: count + 1], 0.0
        elif count >= 2 and heights[count - 1] < heights[count - 2]:  # What lies beyond is taken to fall as a power.
            yield times[:count], heights[count - 1] / np.log2(heights[count - 2] / heights[count - 1])


def _sum_back(lead: Distribution, times: Floats, beyond: float) -> tuple[Floats, Floats] | None:
    """The edges of pieces, and S at each; or None if the density is too rough."""
    left, right, kept_left, kept_masses = times[:-1], times[1:], [times[-1:]], [np.array([beyond])]
    while len(left):
        middle = (left + right) / 2
        whole, halves = _mass(lead, left, right), _mass(lead, left, middle) + _mass(lead, middle, right)
        if not np.isfinite(halves).all() or len(left) > _MOST_PIECES:
            return None
        rounding_of_time = 1e-15 * right / (right - left)
        good = np.abs(whole - halves) <= (1e-12 + rounding_of_time) * halves + _NEGLIGIBLE
        kept_left.append(left[good])
        kept_masses.append(halves[good])
        left, right = np.append(left[~good], middle[~good]), np.append(middle[~good], right[~good])
    order = np.argsort(np.concatenate(kept_left))
    return np.concatenate(kept_left)[order], np.concatenate(kept_masses)[order][::-1].cumsum()[::-1]


def survival_by_density(lead: Distribution, start: float, doublings: int) -> Callable[[Floats], Floats] | None:
    """S, from the density for times from `start` on; or None if the density does not bear that out."""
    summed = next(filter(None, (_sum_back(lead, *cut) for cut in _first_cuts(lead, start, doublings))), None)
    # At a bound the density may have a pole or a step that the rule misses, so there the test is strict.
    if not summed or not abs(summed[1][0] / lead.survival(np.array(start)) - 1) < (1e-7, 1e-12)[lead.high < np.inf]:
        return None
    edges, later = summed

    def survival(times: Floats) -> Floats:
        chances = np.zeros(times.shape)
        near, far = times < start, (times >= start) & (times <= edges[-1])
        following = np.searchsorted(edges, times[far])
        chances[near] = lead.survival(times[near]) if near.any() else 0
        chances[far] = later[following] + _mass(lead, times[far], edges[following])
        return chances

    return survival
