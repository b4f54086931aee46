"""The search over continuous ranges, for every combination of the listed values.

The ranges are mapped to a unit cube. A lattice over the cube is solved for each combination. The change from a point
to its neighbours bounds how much can be gained near it, which rules out most combinations. In the others, the
lattice's best local minima are refined. Designs rank by their shortfall first, and then by their cost.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ctmc._types import Floats
from maint._designs.grid import Axis, Grid, design_of
from maint._designs.progress import progress_bar
from maint._designs.study import Outcome, Study

_LATTICE = {1: 65, 2: 17, 3: 9, 4: 5}  # points along each range, by the number of ranges; 3 if there are more
_STENCIL = {1: 8, 2: 3, 3: 2}  # points to each side of the centre; one, along the axes only, if there are more
_MOST_RANGES = 8
_STARTS = 3  # for each combination
_FINEST = 1e-13
_MOST_ROUNDS = 200
_NOISE = 2e-15  # A smaller relative gain is rounding, and would only pull a design off the end of its range.


@dataclass(frozen=True, order=True)
class Point:
    shortfall: float
    cost: float
    combination: int
    place: Floats = field(compare=False)
    design: dict[str, Any] = field(compare=False)

    def beats(self, other: "Point") -> bool:
        if self.shortfall != other.shortfall:
            return self.shortfall < other.shortfall
        return self.cost < other.cost - _NOISE * abs(self.cost)


Judge: TypeAlias = Callable[[Floats], tuple[Outcome, Point]]


class Search:
    """`run()` gives the designs that were the best so far at some time, the best first."""

    def __init__(self, study: Study, axes: Sequence[Axis]) -> None:
        self.study, self.axes = study, axes
        self.ranges = [axis for axis in axes if axis.continuous]
        if len(self.ranges) > _MOST_RANGES:
            raise ValueError(
                f"at most {_MOST_RANGES} parameters can have a continuous range, not {len(self.ranges)}; "
                "for more, give model.gradient to scipy.optimize.minimize"
            )
        self.listed = Grid([axis for axis in axes if not axis.continuous])
        self.side = _LATTICE.get(len(self.ranges), 3)
        self.lattice = _cube(np.linspace(0, 1, self.side), len(self.ranges))
        self.leaders: list[Point] = []
        self.solved = 0

    def run(self, progress: bool | None) -> list[dict[str, Any]]:
        length = self.study.chunk_length(Grid([axis.spaced(2) for axis in self.axes]))
        together = max(length // len(self.lattice), 1)
        starts: list[tuple[float, int, int]] = []
        with progress_bar(self.listed.size * len(self.lattice), progress) as advance:
            for begin in range(0, self.listed.size, together):
                combinations = np.arange(begin, min(begin + together, self.listed.size))
                starts = [start for start in (*starts, *self._scan(combinations)) if self._may_gain(start[0])]
                advance(len(combinations) * len(self.lattice))
        leader = self.leaders[-1]
        if leader.shortfall < np.inf:
            self._refine(leader.combination, leader.place)
        for bound, combination, row in sorted(starts):
            is_new = combination != leader.combination or (self.lattice[row] != leader.place).any()
            if is_new and self._may_gain(bound):
                self._refine(combination, self.lattice[row])
        return [point.design for point in reversed(self.leaders)]

    def _may_gain(self, bound: float) -> bool:
        return self.leaders[-1].shortfall > 0 or bound < self.leaders[-1].cost

    def _judge(self, combinations: Any, places: Floats) -> tuple[Outcome, Point]:
        """Solve a design for each place. Also gives the best of them."""
        combinations = np.broadcast_to(combinations, len(places))
        settings = self.listed.settings(combinations)
        settings.update({axis.name: axis.at(along) for axis, along in zip(self.ranges, places.T, strict=True)})
        outcome = self.study.judge({axis.name: settings[axis.name] for axis in self.axes})
        self.solved += len(places)
        shortfall, cost, row = outcome.best()
        point = Point(shortfall, cost, int(combinations[row]), places[row], design_of(outcome.settings, row))
        if not self.leaders or point.beats(self.leaders[-1]):
            self.leaders.append(point)
        return outcome, point

    def _scan(self, combinations: Any) -> Iterator[tuple[float, int, int]]:
        """Where to start refining: the least cost to hope for, the combination, and the row of the lattice."""
        count, size = len(combinations), len(self.lattice)
        outcome, _ = self._judge(np.repeat(combinations, size), np.tile(self.lattice, (count, 1)))
        shape = (count, *[self.side] * len(self.ranges))
        shortfall, cost = outcome.shortfall, np.where(outcome.cost < np.inf, outcome.cost, np.nan)

        with np.errstate(invalid="ignore", over="ignore"):
            hopeful = shortfall < np.inf
            for margin in outcome.margins.T:
                hopeful &= ~(margin + _variation(margin.reshape(shape)).ravel() < 0)
            bound = np.where(hopeful, cost - _variation(cost.reshape(shape)).ravel(), np.inf).reshape(count, size)

        rank: Floats = np.empty(count * size)
        rank[np.lexsort((cost, shortfall))] = np.arange(count * size)
        rank = rank.reshape(shape)
        lowest = np.logical_and.reduce([~(other < rank) for pair in _neighbours(rank) for other in pair])
        rank = np.where(lowest, rank, np.inf).reshape(count, size)
        for which, rows in enumerate(np.argsort(rank, axis=1)[:, :_STARTS]):
            # The best start answers for the whole cube, since its refinement may travel.
            hopes = [bound[which].min(), *bound[which, rows[1:]]]
            for hope, row in zip(hopes, rows, strict=True):
                if hope < np.inf and rank[which, row] < np.inf:
                    yield float(hope), int(combinations[which]), int(row)

    def _refine(self, combination: int, place: Floats) -> None:
        judge = functools.partial(self._judge, combination)
        step = 1 / (self.side - 1)
        if len(place) == 1:
            self._zoom(judge, judge(place[None])[1], step)
            return
        # A stencil alone stalls where it meets a curved requirement or a narrow valley at an angle.
        point = self._zoom(judge, _descend(judge, place, 1e-8), step, finest=1e-4)
        if point is not None:
            self._zoom(judge, _descend(judge, point.place, 1e-14), 1e-7)

    def _zoom(self, judge: Judge, centre: Point, reach: float, finest: float = _FINEST) -> Point | None:
        """Move to the best point of a stencil, and shrink it. This needs no slopes, so jumps and overloads do no harm.

        Gives up, with None, once the cost varies too little over the stencil to catch up with the leader.
        """
        dimensions = len(centre.place)
        arms = _STENCIL.get(dimensions, 1)
        if dimensions in _STENCIL:
            stencil = _cube(np.linspace(-1, 1, 2 * arms + 1), dimensions)
        else:
            stencil = np.vstack([np.eye(dimensions), -np.eye(dimensions)])
        for _ in range(_MOST_ROUNDS):
            if reach < finest:
                break
            outcome, point = judge(np.clip(centre.place + reach * stencil, 0, 1))
            moved = 0.0
            if point.beats(centre):
                centre, moved = point, np.abs(point.place - centre.place).max()
            if moved > 0.99 * reach:
                reach *= 2
                continue
            reach /= max(arms, 2)
            costs = outcome.cost[outcome.cost < np.inf]
            if len(costs) > 1 and not self._may_gain(centre.cost - np.ptp(costs)):
                return None
        return centre


def _descend(judge: Judge, start: Floats, tolerance: float) -> Point:
    """The best point that sequential quadratic programming meets. Each batch is a point and those that give slopes."""
    from scipy.optimize import minimize

    dimensions = len(start)
    identity = np.eye(dimensions)
    probes = 1e-6 * np.vstack([np.zeros(dimensions), identity, -identity])
    ahead, behind = slice(1, dimensions + 1), slice(dimensions + 1, None)
    known: dict[bytes, tuple[Floats, Floats]] = {}
    met: list[Point] = []

    def survey(place: Floats) -> tuple[Floats, Floats]:
        """The cost followed by the margins, and the slopes of each."""
        if place.tobytes() not in known:
            snapped = np.where(place > 1 - 1e-10, 1, np.where(place > 1e-10, place, 0))
            places = np.clip(snapped + probes, 0, 1)
            outcome, point = judge(places)
            met.append(point)
            # The arcsinh tames a margin on a chance that spans many orders of magnitude.
            values = np.column_stack([outcome.cost, np.arcsinh(outcome.margins)])
            with np.errstate(invalid="ignore"):
                slopes = (values[ahead] - values[behind]).T / np.diag(places[ahead] - places[behind])
            known[place.tobytes()] = values[0], np.where(np.isfinite(slopes), slopes, 0)
        return known[place.tobytes()]

    values, slopes = survey(start)
    scale = np.linalg.norm(slopes, axis=1)
    scale[0] = max(scale[0], 1e-3 * abs(values[0]))
    scale[scale == 0] = 1
    unusable = [values[0] / scale[0] + 1e3, *[-1.0] * (len(scale) - 1)]

    def heights(place: Floats) -> Floats:
        scaled = survey(place)[0] / scale
        return np.where(np.isfinite(scaled), scaled, unusable)

    # The cube is given as constraints, because some versions of SciPy warn when a step rounds past a bound.
    inside = {
        "type": "ineq",
        "fun": lambda place: np.hstack([heights(place)[1:] - 1e-12, place, 1 - place]),
        "jac": lambda place: np.vstack([survey(place)[1][1:] / scale[1:, None], identity, -identity]),
    }
    minimize(
        lambda place: heights(place)[0],
        start,
        jac=lambda place: survey(place)[1][0] / scale[0],
        method="SLSQP",
        constraints=inside,
        options={"ftol": tolerance, "maxiter": 100},
    )
    return min(met)


def _cube(along: Floats, dimensions: int) -> Floats:
    return np.array(list(itertools.product(along, repeat=dimensions)))


def _neighbours(values: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For each axis but the first, the values one step back and one step on. They are NaN beyond the ends."""
    for axis in range(1, values.ndim):
        back, on = np.roll(values, 1, axis), np.roll(values, -1, axis)
        np.moveaxis(back, axis, 0)[0] = np.moveaxis(on, axis, 0)[-1] = np.nan
        yield back, on


def _variation(values: Floats) -> Floats:
    """How far the values may stray within a step of each point. Infinite for a point with no neighbour to tell."""
    steps = [np.fmax(np.abs(back - values), np.abs(on - values)) for back, on in _neighbours(values)]
    total = np.sum(steps, axis=0)
    return np.where(np.isnan(total), np.inf, total)
