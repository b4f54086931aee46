"""Questions about finite times, and the choice of a route to each answer.

Uniformisation costs in proportion to the ticks of its clock: the largest exit rate times the time. Where they are too
many, a small chain goes to scaling and squaring.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ctmc._backend import choose, kernel
from ctmc._errors import ConvergenceError
from ctmc._limits import limits
from ctmc._threads import count_workers
from ctmc._types import Floats, Integers, Mask

_FEW_TICKS = 256  # Below this, squaring would cut off the paths that give the smallest probabilities.
_BRIEF = 0.3  # seconds that do not call for a closer look at the chain
_ENDLESS = 86_400.0  # seconds that nobody means to wait


def forward(
    rates: sparse.csr_array, start: Floats, times: Any, integrate: bool, backend: str | None, workers: int | None
) -> Floats:
    """The distribution at each time, or its integral up to each time."""
    return _at(times, "times", _Question(rates, start, None, integrate, choose(backend), count_workers(workers)))


def backward(
    rates: sparse.csr_array, targets: Mask, avoid: Mask, within: Any, backend: str | None, workers: int | None
) -> Floats:
    """From each state, the chance to enter `targets` within each time, and not to be in `avoid` before."""
    question = _Question(rates, targets.astype(float), targets | avoid, False, choose(backend), count_workers(workers))
    return np.minimum(_at(within, "within", question), 1)


@dataclass(slots=True)
class _Question:
    """`vector` times exp(Q t) or its integral; or, if some states are `stopped`, exp(Q t) times `vector`."""

    rates: sparse.csr_array
    vector: Floats
    stopped: Mask | None
    integrate: bool
    backend: str
    threads: int

    def by_uniformisation(self, times: Floats) -> Floats:
        module = kernel("uniformisation", self.backend)
        if self.stopped is None:
            return module.forward(self.rates, self.vector, times, self.integrate, self.threads)
        return module.backward(self.rates, self.vector > 0, self.stopped, times, self.threads)

    def by_squaring(self, times: Floats) -> Floats:
        module = kernel("squaring", self.backend)
        if self.stopped is None:
            return module.forward(self.rates, self.vector, times, self.integrate, self.threads)
        return module.backward(self.moves(), self.vector, times, self.threads)

    def moves(self) -> sparse.csr_array:
        """The rates, without those out of stopped states."""
        if self.stopped is None:
            return self.rates
        rates = self.rates.copy()
        rates.data[np.repeat(self.stopped, np.diff(rates.indptr))] = 0
        rates.eliminate_zeros()
        return rates

    def fastest_rate(self) -> float:
        exit_rates = self.rates @ np.ones(len(self.vector))
        return float(exit_rates.max() if self.stopped is None else exit_rates.max(where=~self.stopped, initial=0))

    def reduced(self) -> tuple["_Question", Integers]:
        """The same question on only the states that matter, and each state's place among those.

        The other states share the last place. Going backward, the targets share the one before it.
        """
        moves, seeds = self.moves(), self.vector > 0
        graph = moves if self.stopped is None else moves.T
        matters = np.isfinite(csgraph.dijkstra(graph, indices=np.flatnonzero(seeds), unweighted=True, min_only=True))
        merged = np.zeros_like(seeds) if self.stopped is None else seeds
        matters &= ~merged
        size = int(matters.sum()) + 2
        places = np.where(matters, np.cumsum(matters) - 1, size - 1 - merged).astype(np.int32)
        entries = moves.tocoo()
        kept = matters[entries.row]
        pairs = places[entries.row[kept]], places[entries.col[kept]]
        rates = sparse.csr_array((entries.data[kept], pairs), shape=(size, size))
        vector = np.zeros(size)
        vector[places] = self.vector
        stopped = None if self.stopped is None else np.arange(size) >= size - 2
        return replace(self, rates=rates, vector=vector, stopped=stopped), places


def _at(times: Any, name: str, question: _Question) -> Floats:
    """Check the times, and answer for each: [*times.shape, state]."""
    given = np.asarray(times)
    if given.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or an array of numbers, not {times!r:.60}")
    size = len(question.vector)
    limits.check("memory", 16.0 * given.size * size)
    if not given.size:
        return np.empty((*given.shape, size))
    flat = given.astype(np.float64).ravel()
    if len(flat) == 1 or (flat[1:] > flat[:-1]).all():
        ascending, order = flat, None
    else:
        ascending, order = np.unique(flat, return_inverse=True)
    for time in (ascending[0], ascending[-1]):
        if not 0 <= time < math.inf:
            raise ValueError(f"{name} must be finite and not negative, not {time}")
    answers = _solve(question, ascending, may_reduce=True)
    return (answers if order is None else answers[order]).reshape(*given.shape, size)


def _solve(question: _Question, times: Floats, may_reduce: bool) -> Floats:
    rate = question.fastest_rate()
    if rate * float(times[-1]) < _FEW_TICKS:
        return question.by_uniformisation(times)
    uniformising, squaring = _seconds(question, rate, times)
    if may_reduce and min(uniformising, squaring) > _BRIEF / 30 and rate * float(times[-1]) > 20 * _FEW_TICKS:
        smaller, places = question.reduced()
        return _solve(smaller, times, may_reduce=False).take(places, axis=1)
    if min(uniformising, squaring) > _ENDLESS:
        raise ConvergenceError(f"the chain is too large for a rate times time of {rate * float(times[-1]):.3g}")
    if uniformising <= squaring:
        return question.by_uniformisation(times)
    early = min(int(np.searchsorted(times, _FEW_TICKS / rate)), len(times) - 1)
    late = question.by_squaring(times[early:])
    return np.vstack([question.by_uniformisation(times[:early]), late]) if early else late


def _seconds(question: _Question, rate: float, times: Floats) -> tuple[float, float]:
    """Roughly what uniformisation and squaring would take."""
    size, entries, count = len(question.vector), question.rates.nnz + len(question.vector), len(times)
    ticks = rate * float(times[-1])
    squarings = math.log2(rate) + math.log2(times[-1]) + 3
    if question.backend == "python":
        uniformising = ticks * (1e-5 + 2e-9 * entries) + count * 76 * math.sqrt(ticks) * (3e-6 + 1e-9 * size)
        squaring = count * (1e-3 + squarings * (1e-5 + 1e-10 * size**3) + 3e-8 * size * entries)
    else:
        uniformising = ticks * (3e-8 + 7e-10 * entries) + count * 50 * math.sqrt(ticks) * (5e-9 + 1e-10 * size)
        squaring = squarings * size**2 * (8e-11 * size + 2e-9 + 2e-10 * count) + 3e-8 * (size + count) * entries
    return uniformising, squaring if 16 * size * (size + 8) < 0.9 * limits.memory else math.inf
