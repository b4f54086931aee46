"""Questions about finite times, and the choice of a route to each answer.

Uniformisation costs in proportion to the ticks of its clock: the largest exit rate times the time. Where they are too
many, a small chain goes to scaling and squaring, and a large one is first tried by the method of `_settling`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ctmc._backend import choose, kernel
from ctmc._errors import ConvergenceError
from ctmc._limits import limits
from ctmc._matrix import exit_rates, merged, select
from ctmc._settling import Attempt
from ctmc._threads import count_workers
from ctmc._types import Floats, Integers, Mask, Rates

_FEW_TICKS = 256  # Below this, squaring would cut off the paths that give the smallest probabilities.
_MANY_TICKS = 4096  # Below this, dropping unreachable states or trying to settle would cost more than it saves.
_BRIEF = 0.01  # Nor is either worth trying on a solve of fewer seconds than this.
_LONGEST_TRIAL = 120.0  # A chain gets this many seconds to settle if no other method can answer.
_ENDLESS = 86_400.0  # A solve that would take more seconds than this is refused.


def forward(
    rates: Rates, start: Floats, times: Any, integrate: bool, backend: str | None, workers: int | None
) -> Floats:
    """The distribution at each time, or its integral up to each time."""
    return _at(times, "times", _Question(rates, start, None, integrate, choose(backend), count_workers(workers)))


def backward(rates: Rates, targets: Mask, avoid: Mask, within: Any, backend: str | None, workers: int | None) -> Floats:
    """From each state, the chance to enter `targets` within each time, and not to be in `avoid` before."""
    question = _Question(rates, targets.astype(float), targets | avoid, False, choose(backend), count_workers(workers))
    return np.minimum(_at(within, "within", question), 1)


@dataclass(slots=True)
class _Question:
    """A request for `vector` exp(Q t) or its integral; or, if `stopped` is given, for exp(Q t) `vector`."""

    rates: Rates
    vector: Floats
    stopped: Mask | None
    integrate: bool
    backend: str
    threads: int

    def by_uniformisation(self, times: Floats) -> Floats:
        module = kernel("uniformisation", self.backend)
        if self.stopped is None:
            return module.forward(self.rates, self.vector, times, self.integrate)
        return module.backward(self.rates, self.vector, self.stopped, times)

    def by_squaring(self, times: Floats) -> Floats:
        module = kernel("squaring", self.backend)
        if self.stopped is None:
            return module.forward(self.rates, self.vector, times, self.integrate, self.threads)
        return module.backward(self.moves(), self.vector, times, self.threads)

    def by_settling(self, times: Floats, rate: float, ticks: float) -> Floats | None:
        """None if the chain has not settled after this many `ticks`, counted over all the vectors that are followed."""
        latest = min(ticks / rate / (1 if self.stopped is None else 4), float(times[-1]))
        attempt = Attempt(self.rates, times, _FEW_TICKS / rate, latest, self.backend)
        if self.stopped is None:
            return attempt.forward(self.vector, self.integrate)
        return attempt.backward(self.vector > 0, self.stopped)

    def moves(self) -> Rates:
        """The rates, without those out of stopped states."""
        if self.stopped is None:
            return self.rates
        return select(self.rates, np.repeat(~self.stopped, np.diff(self.rates.indptr)))

    def fastest_rate(self) -> float:
        rates = exit_rates(self.rates)
        return float(rates.max() if self.stopped is None else rates.max(where=~self.stopped, initial=0))

    def reduced(self) -> tuple[_Question, Integers]:
        """The same question on only the states that matter, and each state's place among those.

        The other states share the last place. Going backward, the targets share the one before it.
        """
        seeds = self.vector > 0
        graph = self.rates if self.stopped is None else self.moves().T
        jumps = scipy.sparse.csgraph.dijkstra(graph, indices=np.flatnonzero(seeds), unweighted=True, min_only=True)
        targets = np.zeros_like(seeds) if self.stopped is None else seeds
        matters = np.isfinite(jumps) & ~targets
        size = int(matters.sum()) + 2
        places = np.where(matters, np.cumsum(matters) - 1, size - 1 - targets).astype(np.int32)
        vector = np.zeros(size)
        vector[places] = self.vector
        stopped = None if self.stopped is None else np.arange(size) >= size - 2
        rates = merged(self.rates, np.flatnonzero(matters), places, size)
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
    ticks = rate * float(times[-1])
    if ticks < _FEW_TICKS:
        return question.by_uniformisation(times)
    each_tick, uniformising, squaring = _seconds(question, rate, times)
    seconds = min(uniformising, squaring)
    if seconds > _BRIEF and ticks > _MANY_TICKS:
        if may_reduce:
            smaller, places = question.reduced()
            return _solve(smaller, times, may_reduce=False).take(places, axis=1)
        trial = (seconds / 10 if seconds <= _ENDLESS else _LONGEST_TRIAL) / each_tick
        if trial > _MANY_TICKS and (answers := question.by_settling(times, rate, trial)) is not None:
            return answers
    if seconds > _ENDLESS:
        raise ConvergenceError(
            f"this would take days: the fastest rate times the time is {ticks:.3g}, and the chain is too large for "
            "dense matrices and does not settle early; ask for a shorter time, or for the long run"
        )
    if uniformising <= squaring:
        return question.by_uniformisation(times)
    early = min(int(np.searchsorted(times, _FEW_TICKS / rate)), len(times) - 1)
    late = question.by_squaring(times[early:])
    return np.vstack([question.by_uniformisation(times[:early]), late]) if early else late


def _seconds(question: _Question, rate: float, times: Floats) -> tuple[float, float, float]:
    """Estimate the seconds that one tick, the whole of uniformisation, and squaring would each take."""
    size, entries, count = len(question.vector), question.rates.nnz + len(question.vector), len(times)
    ticks = rate * float(times[-1])
    squarings = math.log2(rate) + math.log2(times[-1]) + 3
    if question.backend == "python":
        each_tick, summing = 1e-5 + 2e-9 * entries, 76 * (3e-6 + 1e-9 * size)
        squaring = count * (1e-3 + squarings * (1e-5 + 1e-10 * size**3) + 3e-8 * size * entries)
    else:
        each_tick, summing = 3e-8 + 7e-10 * entries, 50 * (5e-9 + 1e-10 * size)
        squaring = squarings * size**2 * (8e-11 * size + 2e-9 + 2e-10 * count) + 3e-8 * (size + count) * entries
    uniformising = ticks * each_tick + count * math.sqrt(ticks) * summing
    return each_tick, uniformising, squaring if 16 * size * (size + 8) < 0.9 * limits.memory else math.inf
