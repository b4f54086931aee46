"""The cheapest action limit and inspection interval.

At low volatility the cost is a staircase in the limit and a sawtooth in the interval, with a tooth for each number of
inspections that a cycle may have. So the search starts from points on every tooth that could matter, and refines every
dip that could hold the least cost. For each interval that it tries, it finds the best limit in the same way. All
cases of a batch advance together, so that each round is one batch for the solver.

A limit is handled as its share of the way from the start to the threshold, and a time as its share of the mean life.
"""

import math
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers
from maint._core.cases import How, solve_cases
from maint.monitored._dips import TIE, lowest
from maint.monitored._survival import JUMP, LEFT

_TOGETHER = 256  # cases; fewer where the interval is sought, since each may then try a thousand limits at once
_SHORTEST = 2.0**-26  # interval
_TEETH = 200  # Each of so many is tried, and as many again among the rest.
_JUMPS = 32  # of a discrete lead time


def cheapest_policy(model: Any, how: How) -> tuple[Any, Any]:
    """Each case's limit and interval, given or found. An interval of 0 or ∞ means that the cost falls all that way."""
    size = math.prod(model.shape)
    limits, intervals = np.empty((2, size))
    flat = {
        name: np.broadcast_to(value, model.shape).ravel() if type(value) is np.ndarray else value
        for name, value in model._values.items()
    }
    together = _TOGETHER // 16 if model.inspection_interval is None else _TOGETHER
    for first in range(0, size, together):
        part = slice(first, min(first + together, size))
        with np.errstate(all="ignore"):
            limits[part], intervals[part] = _Search(type(model), _picked(flat, part), part.stop - first, how).run()
    if model.shape:
        return limits.reshape(model.shape), intervals.reshape(model.shape)
    return limits.item(), intervals.item()


def _picked(values: dict[str, Any], cases: Any) -> dict[str, Any]:
    return {name: value[cases] if type(value) is np.ndarray else value for name, value in values.items()}


class _Search:
    def __init__(self, kind: Any, values: dict[str, Any], size: int, how: How) -> None:
        self.kind, self.values, self.cases, self.how = kind, values, np.arange(size), how._replace(lenient=True)
        self.start, self.threshold = self.each("start"), self.each("threshold")
        self.life = (self.threshold - self.start) / self.each("drift")
        self.noise = self.each("volatility") / abs(self.each("drift")) / np.sqrt(self.life)  # the deviation of a life
        self.mean_lead = 1 / self.each("lead_rate") if values["lead_time"] is None else self.each("lead_time")
        self.given_share = (self.each("action_limit") - self.start) / (self.threshold - self.start)

    def each(self, name: str) -> Floats:
        """A parameter's value in each case, which is NaN if it is left out."""
        value = self.values[name]
        return np.full(len(self.cases), np.nan if value is None else value if np.ndim(value) else float(value), float)

    def run(self) -> tuple[Floats, Floats]:
        intervals = self.each("inspection_interval")
        if self.values["inspection_interval"] is None:
            intervals = self.best_intervals() * self.life
        if self.values["action_limit"] is not None:
            return self.each("action_limit"), intervals
        return self.readings(self.cases, self.best_limits(self.cases, intervals / self.life, 1e-10)[0]), intervals

    def readings(self, cases: Integers, shares: Floats) -> Floats:
        start, threshold = self.start[cases], self.threshold[cases]
        return np.where(shares < 1, start + shares * (threshold - start), threshold)

    def cost(self, cases: Integers, shares: Floats, intervals: Floats) -> Floats:
        policy = {"action_limit": self.readings(cases, shares), "inspection_interval": intervals * self.life[cases]}
        model = self.kind._of((_picked(self.values, cases) | policy).values())
        return solve_cases(
            model, model._bound_solver(self.how.backend), {"cost": model._measures["cost"]}, self.how, {}
        )[0][0]

    def slacks(self) -> Floats:
        """[case, point]: times before the mean failure around which the chance of a late repair changes most."""
        lead, multiples = self.values["lead_time"], np.array([1.0, 3.0])
        if getattr(lead, "has_jumps", False):
            multiples = np.append(multiples, lead.rows[np.argsort(-lead.rows[:, JUMP])[:_JUMPS], LEFT])
        return np.outer(self.mean_lead / self.life, multiples)

    def best_limits(self, cases: Integers, intervals: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The best limit for each of these cases at its interval, and the cost there."""
        even = np.tile(np.linspace(0, 1, 7), (len(cases), 1))
        grid = np.hstack([even, 1 - intervals[:, None] - self.slacks()[cases]])
        rows, points = np.nonzero((grid >= 0) & (grid <= 1))
        shares, costs = lowest(
            lambda row, at: self.cost(cases[row], at, intervals[row]), rows, grid[rows, points], tolerance
        )
        # With little noise, all limits between the mean readings of two inspections are as good. Take the middle.
        count = np.maximum(np.ceil(shares / intervals * (1 - 1e-15)), 1)
        middles = ((count - 1) * intervals + np.minimum(count * intervals, 1)) / 2
        is_flat = (self.noise[cases] < intervals) & (self.cost(cases, middles, intervals) <= costs * (1 + TIE))
        return np.where(is_flat, middles, shares), costs

    def least_cost(self, cases: Integers, log_intervals: Floats) -> Floats:
        """The cost at each interval, with the given or the best limit."""
        intervals = np.exp(log_intervals)
        if self.values["action_limit"] is not None:
            return self.cost(cases, self.given_share[cases], intervals)
        costs, noisy = np.empty(len(cases)), self.noise[cases] > 0
        costs[noisy] = self.best_limits(cases[noisy], intervals[noisy], 1e-7)[1]
        costs[~noisy] = self.cost(cases[~noisy], np.zeros((~noisy).sum()), intervals[~noisy])
        return costs

    def best_intervals(self) -> Floats:
        rows, places = _ragged([self.wide_grid(case) for case in self.cases.tolist()])
        if self.values["action_limit"] is None:  # With little noise, it is best to order at the first inspection.
            at_once, _ = lowest(lambda row, at: self.cost(row, np.zeros(len(row)), np.exp(at)), rows, places, 1e-9)
            ends = np.searchsorted(rows, self.cases, side="right")
            rows, places = np.insert(rows, ends, self.cases), np.insert(places, ends, at_once)
        costs = self.least_cost(rows, places)
        firsts = np.searchsorted(rows, self.cases)
        so_far = np.minimum.reduceat(costs, firsts)
        at_shortest = np.where(places[firsts] < math.log(2 * _SHORTEST), costs[firsts], np.inf)
        teeth = _ragged([self.teeth(case, so_far[case]) for case in self.cases.tolist()])
        places, costs = lowest(self.least_cost, *teeth, 1e-9, known=(rows, places, costs))

        # A unit that is never inspected is down for ever, or else runs until it fails.
        per_failure = self.each("repair_cost") + self.each("failure_cost") + self.each("downtime_cost") * self.mean_lead
        never = np.where(
            self.each("hidden_failures"), self.each("downtime_cost"), per_failure / (self.life + self.mean_lead)
        )
        intervals = np.where(at_shortest <= costs * (1 + TIE), 0, np.exp(places))
        return np.where(never <= costs * (1 + TIE), np.inf, intervals)

    def wide_grid(self, case: int) -> Floats:
        """Intervals of every size, the shortest first."""
        longest = 30 * (1 + np.fmin(self.noise[case] ** 2, 1e12))
        sizes = [2.0 ** np.arange(-23, -8, 3), 2.0 ** np.arange(-8, 1), np.geomspace(1.5, longest, 8)]
        grid = np.concatenate([*sizes, 1 - self.slacks()[case]])
        # Without noise, a second inspection in a cycle gains nothing.
        shortest = np.fmax(self.given_share[case] if self.noise[case] == 0 else 0, _SHORTEST)
        return np.append(shortest, grid[grid > shortest])

    def teeth(self, case: int, cost: float) -> Floats:
        """Intervals on each tooth that is sharp and might be below this cost."""
        share = 1.0 if self.values["action_limit"] is None else self.given_share[case]
        deviation = self.noise[case] * math.sqrt(share)  # of the time to the limit
        # No policy with more inspections than this can pay for them and for the repair.
        spare = cost * (self.life[case] + self.mean_lead[case]) - self.each("repair_cost")[case]
        most = np.fmin(np.fmin(1.5 * share / deviation, spare / self.each("inspection_cost")[case]), 1e7)
        most = 1 if not (deviation > 0 and most > -1) else most + 2
        counts = np.union1d(np.arange(1, min(most, _TEETH) + 1), np.geomspace(1, most, _TEETH).round())[:, None]
        # Inspections that are far apart beside the noise do no better than one.
        if self.values["action_limit"] is None:
            counts = counts[(counts[:, 0] <= 2) | (counts[:, 0] * deviation > 1 / 30)]
        grid = share / (counts - [0, 0.25, 0.5, 0.75])
        if self.values["action_limit"] is not None:  # A tooth may be cheap only just after the limit is reached.
            grid = np.hstack([grid, (share + deviation * np.array([1.5, 3, 6])) / counts])
        return grid[grid > _SHORTEST]


def _ragged(intervals: list[Floats]) -> tuple[Integers, Floats]:
    """Each interval's case, and its logarithm."""
    return np.repeat(np.arange(len(intervals)), list(map(len, intervals))), np.log(np.concatenate(intervals))
