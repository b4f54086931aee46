"""The best of some listed designs, without solving those that bounds rule out.

Two kinds of fact give a range for each measure of designs that are not solved. A model may know ranges beforehand
(`_ranges`). Or its measures may rise or fall with some counts (`_growth`), so that over a box of designs they lie
between their values at two corners. Either way, the ranges give the least that a design can cost and miss by.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ctmc._types import Floats, Integers, Mask
from maint._core.model import Growth
from maint._designs.grid import Grid, Settings, batch_of
from maint._designs.study import Outcome, Study

Ranges: TypeAlias = dict[str, tuple[Any, Any]]  # by name, the least and the most for each design or box

RUNNERS_UP = 5
_DOUBT = 1e-8  # Every range is widened by this share, which is far more than the error of a measure.
_WORTH_BOUNDS = 2e7  # Less effort than this, in nanoseconds, is over before bounds would pay.
_MOST_AT_ONCE = 2**18  # designs or boxes
_FEWEST_AT_ONCE = 16


class Ranking:
    """The best designs so far: those that miss least, then the cheapest, and of equals the first."""

    def __init__(self, study: Study, grid: Grid) -> None:
        self.study, self.grid, self.chunk_length = study, grid, study.chunk_length(grid)
        self.numbers, self.shortfalls, self.costs = np.empty(0, np.int64), np.empty(0), np.empty(0)
        self.solved = 0

    def enter(self, numbers: Integers, settings: Settings | None = None) -> Outcome:
        """Solve these designs, and keep the best."""
        outcome = self.study.judge(self.grid.settings(numbers) if settings is None else settings)
        shortfalls = outcome.shortfall
        costs = np.where(shortfalls < np.inf, outcome.cost, np.inf)
        feasible = costs[shortfalls == 0]
        if len(feasible) > RUNNERS_UP:  # Sorting a whole chunk would take as long as solving it.
            kept = (shortfalls == 0) & (costs <= np.partition(feasible, RUNNERS_UP)[RUNNERS_UP])
        else:
            kept = shortfalls <= shortfalls.min(initial=np.inf)
        entries = zip((self.numbers, self.costs, self.shortfalls), (numbers, costs, shortfalls), strict=True)
        keys = [np.append(old, new[kept]) for old, new in entries]
        best = np.lexsort(keys)[: RUNNERS_UP + 1]
        self.numbers, self.costs, self.shortfalls = (key[best] for key in keys)
        self.solved += len(numbers)
        return outcome

    def rules_out(self, shortfalls: Floats, costs: Floats) -> Mask:
        """Which designs, that miss by and cost at least so much, can be neither the best nor a runner-up."""
        is_full = np.count_nonzero(self.shortfalls == 0) > RUNNERS_UP
        return (shortfalls > self.shortfalls.min(initial=np.inf)) | (costs > (self.costs[-1] if is_full else np.inf))


def rank(study: Study, grid: Grid, advance: Callable[[int], None]) -> Ranking:
    """The ranking of all designs. `advance` is told how many more have been solved or ruled out."""
    ranking, declared = Ranking(study, grid), vars(type(study.model))  # A subclass may have made the facts false.
    may_bound = (
        ("_ranges" in declared or "_growth" in declared)
        and not study.pricing.function
        and study.options.keys() <= {"backend", "workers", "errors"}
        and grid.size * batch_of(study.model, grid.sample())._effort() > _WORTH_BOUNDS
    )
    if may_bound:
        study.blank_columns(grid)  # An unknown name gets its usual error.
    if may_bound and "_ranges" in declared:
        _best_first(ranking, advance)
    elif may_bound and (boxes := _Boxes(ranking, declared["_growth"])).are_worthwhile:
        boxes.search(advance)
    else:
        for chunk in grid.chunks(ranking.chunk_length):
            ranking.enter(np.arange(chunk.start, chunk.start + chunk.size), chunk.settings())
            advance(chunk.size)
    return ranking


def _best_first(ranking: Ranking, advance: Callable[[int], None]) -> None:
    """Solve the designs in the order of their least costs, until the rest are ruled out."""
    study = ranking.study
    for chunk in ranking.grid.chunks(_MOST_AT_ONCE):
        batch = batch_of(study.model, chunk.settings())
        ranges = {name: (value, value) for name, value in batch.to_dict().items()}
        ranges |= dict.fromkeys(batch._measures, (0, np.inf)) | batch._ranges()
        shortfalls, costs = _at_least(study, ranges, {}, chunk.size)
        waiting, length = np.lexsort((costs, shortfalls)), _FEWEST_AT_ONCE
        while len(waiting):
            now, later = np.split(waiting, [min(length, ranking.chunk_length)])
            ranking.enter(chunk.start + np.sort(now))
            later = later[~ranking.rules_out(shortfalls[later], costs[later])]
            advance(len(waiting) - len(later))
            waiting, length = later, length + length // 2


class _Boxes:
    """Branch and bound. A box is a range of each growing count, and one value of every other axis.

    Boxes are arrays `places` [corner, box, axis] and `measures` [corner, box, measure], for the lowest corner and the
    highest. A place is a position among the axis's values in rising order. Boxes never overlap, and their halves
    inherit their corners, so no design is solved twice.
    """

    def __init__(self, ranking: Ranking, growth: Growth) -> None:
        self._ranking, self._growth, self._grid = ranking, growth, ranking.grid
        self._names = growth.rising + growth.falling
        self._orders = [np.argsort(axis.values, kind="stable") for axis in self._grid.axes]
        self._spans = np.where([axis.name in growth.counts for axis in self._grid.axes], self._grid.shape, 1)
        span = int(self._spans.prod())
        self.are_worthwhile = span >= _FEWEST_AT_ONCE and self._grid.size // span <= _MOST_AT_ONCE

    def search(self, advance: Callable[[int], None]) -> None:
        lowest = np.indices((self._grid.shape // self._spans).tolist()).reshape(len(self._spans), -1).T
        places = np.array([lowest, lowest + self._spans - 1])
        measures, left = np.array([self._solve(corner) for corner in places]), self._grid.size
        while left:
            sizes = (places[1] - places[0] + 1).prod(axis=1)
            shortfalls, costs = _at_least(
                self._ranking.study, self._ranges(places, measures), self._growth.sums, len(sizes)
            )
            alive = np.flatnonzero((sizes > 2) & ~self._ranking.rules_out(shortfalls, costs))
            advance(left - int(sizes[alive].sum()))
            left = int(sizes[alive].sum())
            now, later = np.split(alive[np.argsort(costs[alive])], [max(len(alive) // 2, _FEWEST_AT_ONCE)])
            halves = self._halve(places[:, now], measures[:, now])
            places, measures = (
                np.hstack([old[:, later], new]) for old, new in zip((places, measures), halves, strict=True)
            )

    def _halve(self, places: Integers, measures: Floats) -> tuple[Integers, Floats]:
        """Cut each box across its longest side. Each half keeps one corner, and gets a new one at the cut."""
        count, sides = places.shape[1], places[1] - places[0]
        boxes, axes = np.arange(count), sides.argmax(axis=1)
        middle = places[0, boxes, axes] + sides[boxes, axes] // 2
        places, measures = np.tile(places, (1, 2, 1)), np.tile(measures, (1, 2, 1))
        places[1, boxes, axes], places[0, count + boxes, axes] = middle, middle + 1
        new, halves = np.repeat([1, 0], count), np.arange(2 * count)
        is_box = (places[0] != places[1]).any(axis=1)  # A half of one design is a corner that is already solved.
        measures[new[is_box], halves[is_box]] = self._solve(places[new[is_box], halves[is_box]])
        return places, measures

    def _numbers(self, places: Integers) -> Integers:
        positions = [order[column] for order, column in zip(self._orders, places.T, strict=True)]
        return np.ravel_multi_index(positions, self._grid.shape)

    def _solve(self, places: Integers) -> Floats:
        """The growing measures as [design, measure], with NaN for a design that cannot be solved."""
        ranking, numbers = self._ranking, self._numbers(places)
        measures = np.empty((len(numbers), len(self._names)))
        for start in range(0, len(numbers), ranking.chunk_length):
            part = slice(start, start + ranking.chunk_length)
            columns = ranking.study.columns(ranking.enter(numbers[part]))
            measures[part] = np.transpose([columns[name] for name in self._names])
        return measures

    def _ranges(self, places: Integers, measures: Floats) -> Ranges:
        model = self._ranking.study.model
        lowest, highest = (model.to_dict() | self._grid.settings(self._numbers(corner)) for corner in places)
        ranges: Ranges = dict.fromkeys(model._measures, (0, np.inf))
        ranges |= {name: (lowest[name], highest[name]) for name in lowest}
        for name, ends in zip(self._names, measures.transpose(2, 0, 1), strict=True):
            least, most = ends if name in self._growth.rising else ends[::-1]
            ranges[name] = np.fmax(least, 0), np.fmin(most, np.inf)
        for name, terms in self._growth.sums.items():
            least, most = _range_of_sum(terms, ranges)
            ranges[name] = np.fmax(least, 0), most
        return ranges


def _at_least(study: Study, ranges: Ranges, sums: Mapping[str, Mapping[str, float]], size: int) -> tuple[Any, Any]:
    """The least shortfall and the least cost that lie within the ranges.

    A measure that is among the `sums` is also priced through its terms, which may then cancel those of others.
    """
    prices = {name: float(price) for name, price in study.pricing.prices.items()}
    by_terms: dict[str, float] = defaultdict(float)
    for name, price in prices.items():
        for term, weight in sums.get(name, {name: 1}).items():
            by_terms[term] += price * weight
    (least, most), (other_least, other_most) = _range_of_sum(prices, ranges), _range_of_sum(by_terms, ranges)
    cost = np.maximum(least, other_least), np.minimum(most, other_most)
    shortfall = np.zeros(size)
    for bound in study.bounds:
        ends = cost if bound.name == study.pricing.name else _range_of_sum({bound.name: 1}, ranges)
        with np.errstate(over="ignore"):
            shortfall += np.maximum(-bound.margin(ends[bound.sign > 0]), 0)
    return np.minimum(shortfall, 1e300), np.broadcast_to(cost[0], size)


def _range_of_sum(weights: Mapping[str, float], ranges: Ranges) -> tuple[Any, Any]:
    """An end that is unknown, as when infinities meet, is left open."""
    least = most = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for name, weight in weights.items():
            if weight:
                low, high = (weight * np.asarray(end, dtype=float) for end in ranges[name][:: 1 if weight > 0 else -1])
                least, most = least + low - _DOUBT * np.abs(low), most + high + _DOUBT * np.abs(high)
    return np.fmax(least, -np.inf), np.fmin(most, np.inf)
