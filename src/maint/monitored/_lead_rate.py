"""Choosing the lead rate together with the action limit.

The total need not have one minimum: as the rate falls to 0 the unit is always down, which may be the cheaper course.
So the search solves a wide grid of rates as one batch, and then refines each dip.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ctmc._types import Floats

_REACH = 1e12  # how far the rate may be from one over the unit's life, either way
_POINTS = 400
_DIPS = 4


def cheapest_rate(unit: Any, price: Any, within: Any) -> float:
    charge = _charge(price)
    pace = unit.drift / (unit.threshold - unit.start)
    low, high = (pace / _REACH, pace * _REACH) if within is None else _bounds(within)

    def total(rates: Floats) -> Floats:
        return unit.replace(lead_rate=rates).solve().cost + charge(rates)

    rates = np.geomspace(low, high, _POINTS)
    totals = total(rates)
    if np.isinf(totals).all():
        raise ValueError(f"the price is infinite at every rate that was tried from {low:g} to {high:g}")
    around = np.pad(totals, 1, constant_values=np.inf)
    dips = np.flatnonzero((totals < around[:-2]) & (totals <= around[2:]))
    least, rate = min(_refine(total, rates, dip) for dip in dips[np.argsort(totals[dips])[:_DIPS]])
    if within is None:
        for end, course in ((0, "the slower the cheaper"), (-1, "the faster the cheaper")):
            if totals[end] <= least + 1e-13 * abs(least):
                raise ValueError(f"no lead rate is best at this price: {course}; give the rates on offer as within=")
    return rate


def _refine(total: Callable[[Floats], Floats], rates: Floats, best: Any) -> tuple[float, float]:
    """Ever finer grids around the best rate. A price may have steps, so nothing smooth is assumed."""
    while True:
        low, middle, high = rates[max(best - 1, 0)], rates[best], rates[min(best + 1, len(rates) - 1)]
        rates = np.unique(np.append(np.linspace(low, high, 32), middle))
        totals = total(rates)
        best = totals.argmin()
        if high - low <= 1e-8 * high:
            return float(totals[best]), float(rates[best])


def _charge(price: Any) -> Callable[[Floats], Floats]:
    if not callable(price):
        if not (isinstance(price, Real) and 0 <= float(price) < math.inf):
            raise ValueError(f"price must be a finite number that is not negative, or a function, not {price!r}")
        return lambda rates: float(price) * rates

    def one(rate: float) -> float:
        try:
            with np.errstate(over="ignore"):
                charge = price(rate)
        except OverflowError:
            return math.inf
        if not (isinstance(charge, Real) and float(charge) > -math.inf):
            raise ValueError(f"price({rate!r}) must be a number, not {charge!r}")
        return float(charge)

    return lambda rates: np.array([one(rate) for rate in rates.tolist()])


def _bounds(within: Any) -> tuple[float, float]:
    try:
        low, high = map(float, within)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < low <= high < math.inf:
        raise ValueError(f"within must be a lowest and a highest rate, both positive and finite, not {within!r}")
    return low, high
