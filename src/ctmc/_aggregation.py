"""The long run of a wide chain by multilevel aggregation, which copes with stiffness, wells and weak links.

Each state is put in a group with those that send it much flow. A sweep soon gets the shares within each group right,
and with those shares the groups form a smaller chain, whose long run says how to rescale each group. That chain is
solved in the same way, down to one that is small enough to eliminate. No step of such a cycle subtracts, so a rare
state gets as many digits as a likely one.

The unknown on every level is the flow through each state, which is stationary for the jump chain.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ctmc import _progress
from ctmc._backend import kernel
from ctmc._errors import ConvergenceError
from ctmc._matrix import exit_rates, merged, select, with_rows
from ctmc._types import Floats, Integers, Mask, Rates

_TOTAL = 1e30  # The flows add up to this, which leaves room below for a tiny flow times a tiny chance.
_FLOOR = 1e-305 * _TOTAL  # No flow is smaller.
_JUDGED = 1e10 * _FLOOR  # Smaller flows are not expected to settle.
_COARSEST = 100  # states; this grows with the effort
_OVERHEAD = 10_000  # A visit to a level costs as much as this many more transitions.
_REGROUPINGS = 8  # In this many first cycles, the groups follow every large change of the flow.
_STALE = math.log(4)  # a large change
_HISTORY = 12  # cycles
_NOISE = 2e-15  # Rounding hides a change of this size.
_SAFETY = 30  # The error is taken to be this many times the longest step that a change has been seen to need.
_TRUSTED = 1e-6  # A larger estimate comes from an iteration that has not settled, and says nothing.
_MOST_CYCLES = 300
_MOST_IDLE = 12  # cycles without progress, after which the groups are formed afresh
_PASSES = 8  # A cycle costs about as much as this many passes over the transitions.


class Solved(NamedTuple):
    probabilities: Floats
    relative_error: Floats
    passes: int


class _Hierarchy:
    """The groups on every level, which are formed during the first cycle. More `effort` buys better cycles."""

    def __init__(self, inflow: Rates, effort: int, backend: str | None) -> None:
        self._coarsest, self._budget = effort * _COARSEST, effort * (inflow.nnz + 8 * _OVERHEAD)
        self._is_damped = effort > 1
        self._groupings: list[Any] = []
        self._inflow = inflow
        self._steps, self._eliminate = kernel("multilevel", backend), kernel("elimination", backend).long_run
        # The largest relative change that any first sweep of the last cycle made. Where flow goes round in circles, the
        # steps of a cycle can undo each other, so a cycle that changes nothing is not enough to show a solution.
        self.unrest = 0.0

    def cycle(self, flow: Floats) -> Floats:
        improved, self.unrest = flow.copy(), 0.0
        self._improve(self._inflow, improved, 0, 1)
        return _normalised(improved)

    def _improve(self, inflow: Rates, flow: Floats, depth: int, visits: int) -> None:
        """Improve the flow in place, on a level that is visited so many times in a cycle."""
        if len(flow) <= self._coarsest:
            shares = self._eliminate(inflow.T.tocsr(), int(flow.argmax()), math.inf)
            np.maximum(shares * flow.sum(), _FLOOR, out=flow)
            return
        self.unrest = max(self.unrest, self._steps.smooth(inflow, flow, _FLOOR, _JUDGED))
        if depth == len(self._groupings):
            self._groupings.append(self._steps.Grouping(inflow, flow))
        grouping = self._groupings[depth]
        if grouping.count > 1:
            coarse, before = grouping.restrict(inflow, flow)
            after = before.copy()
            # A second solve is left out where it would make the coarse level cost more than the finest.
            is_cheap = 2 * visits * (coarse.nnz + _OVERHEAD) <= self._budget
            repeats = 2 if is_cheap and grouping.count > self._coarsest else 1
            for _ in range(repeats):
                self._improve(coarse, after, depth + 1, visits * repeats)
            # flow[i] *= after[I] / before[I] for the group I of i, within bounds that rule out overflow
            flow *= (np.minimum(after, 1e100 * before) / before).take(grouping.groups)
            flow *= min(1, _TOTAL / flow.sum())
        earlier = flow.copy() if self._is_damped else None
        self._steps.smooth(inflow, flow, _FLOOR, _JUDGED)
        if earlier is not None:  # Half a sweep cannot undo the first one, as a whole one can.
            flow[:] = np.sqrt(flow) * np.sqrt(earlier)


class _Anderson:
    """Anderson's acceleration of the cycle, applied to the logarithms of the flows so that they stay positive."""

    def __init__(self, size: int) -> None:
        self._steps, self._changes = np.empty((2, _HISTORY, size))
        self._products = np.zeros((_HISTORY, _HISTORY))
        self._count = 0
        self.amplification = 1.0  # the largest ratio so far of an extrapolation to the change that called for it
        self._last: tuple[Floats, Floats] | None = None

    def extrapolate(self, improved: Floats, change: Floats) -> Floats:
        """The mixture of the last cycles' results that would have had the least change, in the 2-norm."""
        last, self._last = self._last, (improved, change)
        if last is None:
            return improved
        row, self._count = self._count % _HISTORY, self._count + 1
        kept = min(self._count, _HISTORY)
        difference = change - last[1]
        length = math.sqrt(np.einsum("i,i", difference, difference)) or 1.0
        self._changes[row], self._steps[row] = difference / length, np.log(improved / last[0]) / length
        # BLAS is avoided, because its sums depend on the number of threads.
        changes = self._changes[:kept]
        self._products[row, :kept] = self._products[:kept, row] = np.einsum("ki,i->k", changes, changes[row])
        weights = np.linalg.lstsq(self._products[:kept, :kept], np.einsum("ki,i->k", changes, change), rcond=1e-12)[0]
        shift = np.einsum("k,ki->i", weights, self._steps[:kept])
        if (size := np.abs(change).max()) > 1000 * _NOISE:
            self.amplification = max(self.amplification, float(np.abs(shift[change != 0]).max() / size))
        return _normalised(improved * np.exp(-np.clip(shift, -_STALE, _STALE)))


def solve(rates: Rates, order: Integers, goal: float, backend: str | None) -> Solved:
    """Work towards a relative error of `goal` in every state of an irreducible chain. `order` is as for the Sweeper."""
    leaving = exit_rates(rates)[order]
    inflow = _jumps_into(rates, order, leaving)
    try:
        flow, error, cycles = _iterate(inflow, goal, backend)
        is_rare = _cut_off(inflow, flow)
        if error < math.inf and is_rare.any() and _hides_a_well(inflow, is_rare, backend):
            error = math.inf
    except ConvergenceError:  # The coarsest level is beyond the range of a double.
        flow, is_rare, error, cycles = np.ones(len(order)), np.ones(len(order), dtype=bool), math.inf, 0
    stay = leaving.min() / leaving
    mass = flow * (stay / (flow / _TOTAL * stay).sum())  # In this unit, no probability that matters underflows.
    probabilities, errors = np.empty((2, len(order)))
    probabilities[order] = np.where(flow > 1e3 * _FLOOR, mass / mass.sum(), 0)
    errors[order] = np.where(is_rare, math.inf, error + 1e3 * _FLOOR / flow)
    return Solved(probabilities, errors, _PASSES * cycles)


def memory(rates: Rates) -> float:
    """Roughly the bytes that `solve` needs."""
    return 40.0 * rates.nnz + 16.0 * (_HISTORY + 5) * rates.shape[0]


def _cut_off(inflow: Rates, flow: Floats) -> Mask:
    """The states that are joined to the busiest only by flows so small that the floor may have decided them."""
    if flow.min() * inflow.data.min(initial=1) > _JUDGED:
        return np.zeros(len(flow), dtype=bool)
    links = select(inflow, flow[inflow.indices] * inflow.data > _JUDGED)
    parts = scipy.sparse.csgraph.connected_components(links, connection="strong")[1]
    return parts != parts[flow.argmax()]


def _hides_a_well(inflow: Rates, is_rare: Mask, backend: str | None) -> bool:
    """Whether the states that are cut off might hold more than a negligible flow.

    Feed each of them a unit of flow from one more state, which stands for all the others. If they multiply that by
    little, they cannot make much of the tiny flows that really enter them.
    """
    rare = np.flatnonzero(is_rare)
    count = len(rare)
    places = np.full(len(is_rare), count)
    places[rare] = np.arange(count)
    feeding = scipy.sparse.csr_array(np.append(np.full(count, 1 / count), 0)[None])
    fed = with_rows(merged(inflow.T.tocsr(), rare, places, count + 1), feeding)
    visits, error, _ = _iterate(fed.T.tocsr(), _TRUSTED, backend)
    return not (error < 1 and count * visits.max() < 1e15 * visits[-1])


def _jumps_into(rates: Rates, order: Integers, leaving: Floats) -> Rates:
    """The transposed jump chain, with its states in `order`."""
    rows, places = rates[order], np.empty(len(order), dtype=np.int32)
    places[order] = np.arange(len(order))
    arrays = rows.data / np.repeat(leaving, np.diff(rows.indptr)), places.take(rows.indices), rows.indptr
    return scipy.sparse.csc_array(arrays, shape=rates.shape).tocsr()


def _normalised(flow: Floats) -> Floats:
    return np.maximum(flow * (_TOTAL / flow.sum()), _FLOOR)


def _iterate(inflow: Rates, goal: float, backend: str | None) -> tuple[Floats, float, int]:
    """The flow, an estimate of its largest relative error, and the number of cycles."""
    flow, cycles = _normalised(np.ones(inflow.shape[0])), 0
    best, least_error = flow, math.inf
    while True:  # Each round has its own groups.
        hierarchy, anderson = _Hierarchy(inflow, min(1 + cycles // 12, 6), backend), _Anderson(len(flow))
        grouped_at, least, idle = flow, math.inf, 0
        for age in itertools.count(1):
            improved, cycles = hierarchy.cycle(flow), cycles + 1
            judged = np.maximum(flow, improved) > _JUDGED
            change = np.log(improved / flow) * judged
            size = max(float(np.abs(change).max()), hierarchy.unrest)
            _progress.report(f"aggregation, cycle {cycles}, change {size:.0e}")

            # Groups that were formed for quite another flow could hide a weak link, so they give no estimate.
            is_stale = np.abs(np.log(improved / grouped_at) * judged).max() > _STALE
            error = math.inf if is_stale else _SAFETY * (anderson.amplification * size + _NOISE)
            if not error < _TRUSTED:
                error = math.inf
            if error <= least_error:
                best, least_error = improved, error
            if error <= goal or (size <= _NOISE and not is_stale) or cycles >= _MOST_CYCLES:
                return best, least_error, cycles
            least, idle = (size, 0) if size < least / 2 else (least, idle + 1)
            if idle > _MOST_IDLE and least < 100 * _NOISE:
                return best, least_error, cycles
            if idle > _MOST_IDLE or (is_stale and (cycles <= _REGROUPINGS or age >= 4)):
                flow = improved
                break
            flow = anderson.extrapolate(improved, change)
