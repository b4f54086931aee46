"""What `prices` and `require` mean: the cost of a design, and by how much it meets or misses each requirement."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ctmc._types import Floats
from maint._core.model import Model
from maint._core.parameters import as_numbers, first
from maint._core.solution import Solution

Prices: TypeAlias = Mapping[str, Any] | Callable[[Any, Any], Any] | None
Require: TypeAlias = Mapping[str, Any] | None


class Pricing:
    """Prices on measures and parameters, or a function of model and solution. False if there is nothing to pay.

    A model that has a `cost` among its measures always pays it, unless the prices say otherwise.
    """

    def __init__(self, model: Model[Any], prices: Prices) -> None:
        has_own = "cost" in model._measures
        self.function = prices if callable(prices) else None
        if not (self.function or prices is None or isinstance(prices, Mapping)):
            raise TypeError(f"prices must map names to prices, or be a function of model and solution, not {prices!r}")
        self.prices = {"cost": 1.0} if has_own and not self.function else {}
        if isinstance(prices, Mapping):
            self.prices.update({str(name): price for name, price in prices.items()})
        self._proven_on = 0  # the most cases for which the function's batch agreed with single calls
        self.name = "total_cost" if has_own and prices else "cost"

    def __bool__(self) -> bool:
        return bool(self.function or self.prices)

    def of(self, solution: Solution) -> Any:
        """The cost of each case; NaN where there is no solution."""
        if self.function is None:
            cost = solution.priced(**self.prices)
        elif solution.model.shape:
            cost = self._of_batch(solution)
        else:
            cost = self._of_case(solution)
        cost = np.where(np.isnan(solution._rows[0]), np.nan, cost)
        return cost if cost.ndim else float(cost)

    def _of_case(self, solution: Solution) -> float:
        assert self.function
        answer = self.function(solution.model, solution)
        cost = as_numbers("what the price function returns", answer)
        if cost.size != 1:
            raise ValueError(f"the price function must return one number for a design, not {answer!r}")
        return cost.item()

    def _of_batch(self, solution: Solution) -> Floats:
        """Call the function once if it works on arrays, and else for each case."""
        assert self.function
        shape = solution.model.shape
        if not math.prod(shape):
            return np.empty(shape)
        try:
            cost = np.broadcast_to(as_numbers("the cost", self.function(solution.model, solution)), shape)
            if cost.size < self._proven_on or self._agrees_with_single_cases(cost, solution):
                self._proven_on = max(self._proven_on, cost.size)
                return cost
        except Exception:  # A fault that has nothing to do with arrays shows again below.
            pass
        return np.reshape([self._of_case(solution._pick(index)) for index in np.ndindex(shape)], shape)

    def _agrees_with_single_cases(self, cost: Floats, solution: Solution) -> bool:
        """A function that was written for one case may run on a batch, and `.sum()` or `[0]` along the wrong axis."""
        if cost.size > 1 and not any(cost.strides):
            return False
        for place in {0, cost.size // 2, cost.size - 1, int(cost.argmin()), int(cost.argmax())}:
            index = tuple(map(int, np.unravel_index(place, cost.shape)))
            if not math.isclose(self._of_case(solution._pick(index)), cost[index], rel_tol=1e-12):
                return False
        return True


@dataclass(frozen=True, eq=False)
class Bound:
    """One side of a requirement. `sign` is 1 for a lower bound, and -1 for an upper one."""

    name: str
    sign: int
    limit: Floats

    def margin(self, value: Any) -> Floats:
        """By how much the value clears the limit, as a share of the limit. Negative if it does not."""
        with np.errstate(over="ignore"):
            return self.sign * (value - self.limit) / np.where(self.limit == 0, 1, np.abs(self.limit))

    def miss(self, value: Any) -> str | None:
        """In words, how one design's value falls short, if it does."""
        margin = self.margin(value)
        if (margin >= 0).all():
            return None
        index = first(margin == margin.min())
        actual, limit = (np.broadcast_to(number, margin.shape)[index] for number in (value, self.limit))
        digits = next((digits for digits in range(6, 17) if f"{actual:.{digits}g}" != f"{limit:.{digits}g}"), 17)
        where = f" of channel {index[0] + 1}" if index else ""
        side = "least" if self.sign > 0 else "most"
        return f"{self.name}{where} is {actual:.{digits}g} but must be at {side} {limit:.15g}"


def explanation(model: Model[Any], name: str) -> str:
    """What a measure means, if its name is a numbered symbol and so says nothing. Otherwise it is empty."""
    return model._measures[name].meaning if name in model._measures and name[-1].isdigit() else ""


def read_bounds(require: Require) -> list[Bound]:
    if require is None:
        return []
    if not isinstance(require, Mapping):
        raise TypeError(f"require must map names to (min, max), as in {{'pei3': (0.99, None)}}, not {require!r}")
    bounds = []
    for name, pair in require.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"the requirement on {name} must be (min, max), with None for no bound, not {pair!r}")
        low, high = (
            as_numbers(f"the {side} of {name}", default if limit is None else limit)
            for side, limit, default in zip(("min", "max"), pair, (-math.inf, math.inf), strict=True)
        )
        if max(low.ndim, high.ndim) > 1 or (low.ndim and high.ndim and low.shape != high.shape):
            raise ValueError(f"a bound on {name} must be a number or one for each channel, not {pair!r}")
        if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
            raise ValueError(f"nothing can meet the requirement that {name} lie from {pair[0]} to {pair[1]}")
        # A channel with no bound gets the loosest finite one, which keeps its margin a number.
        sides = [Bound(name, sign, np.nan_to_num(limit)) for sign, limit in ((1, low), (-1, high))]
        bounds += [side for side, limit in zip(sides, (low, high), strict=True) if np.isfinite(limit).any()]
    return bounds
