"""Chains that share their states and moves, and differ only in a few rates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ctmc import _stationary
from ctmc._backend import choose, kernel
from ctmc._classes import class_numbers
from ctmc._limits import is_past_a_limit
from ctmc._states import StateTable
from ctmc._threads import run_all
from ctmc._types import Floats, Integers, Rates
from ctmc.chain import Chain

_TASK = 2e7  # multiply-adds, which take a few milliseconds


@dataclass(frozen=True, eq=False)
class Family:
    """Each move happens at its count times one of the named rates. The moves are CSR arrays, in which targets repeat.

    `states` is [state, variable] in lexicographic order, and `start` is the index of the state that came first.
    """

    variables: tuple[str, ...]
    states: Integers
    start: int
    names: tuple[str, ...]
    starts: Integers
    targets: Integers
    kinds: Integers  # the index of each move's rate in `names`
    counts: Floats

    def matrix(self, rates: Sequence[float] | Floats) -> Rates:
        """The rates between the states, given a value for each of `names`."""
        matrix = self._with_repeats(rates)
        matrix.indices, matrix.indptr = matrix.indices.copy(), matrix.indptr.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def chain(self, rates: Sequence[float] | Floats) -> Chain:
        with np.errstate(over="ignore"):  # The chain refuses an infinite rate, and says where it is.
            return Chain(self._with_repeats(rates), StateTable(self.states))

    def _with_repeats(self, rates: Sequence[float] | Floats) -> Rates:
        """The matrix, which shares its indices with the family and may have zeros and repeated entries."""
        arrays = self.counts * np.asarray(rates, dtype=float)[self.kinds], self.targets, self.starts
        return scipy.sparse.csr_array(arrays, shape=(len(self.states),) * 2)

    def derivative(self, name: str) -> Rates:
        """The derivative of `matrix` by one rate."""
        return self.matrix([float(other == name) for other in self.names])

    def long_run(self, rates: Floats, backend: str | None, method: str = "auto") -> Floats:
        """The long-run distribution from `start`, with each probability right relative to itself, or a warning."""
        return long_run(self.matrix(rates / (rates.max(initial=0) or 1)), self.start, backend, method).probabilities

    def means_in_lanes(self, rates: Floats, amounts: Floats, backend: str | None, workers: int | None) -> Floats:
        """The long-run means of amounts[state, measure] at rates[chain, name], as [chain, measure].

        This is the quick way, and it leaves NaN for the chains that need `long_run`.
        """
        means = np.empty((len(rates), amounts.shape[1]))
        try:
            elimination = self._elimination if choose(backend) == "compiled" else None
            if elimination is not None:
                length = 8 * math.ceil(_TASK / (elimination.operations + amounts.size) / 2)
                if len(rates) <= length:
                    elimination.means(rates, amounts, means)
                else:
                    parts = [slice(first, first + length) for first in range(0, len(rates), length)]
                    run_all(lambda part: elimination.means(rates[part], amounts, means[part]), parts, workers)
                return means
        except ValueError as error:  # One chain at a time may still fit the memory.
            if not is_past_a_limit(error):
                raise
        means[:] = np.nan
        return means

    @cached_property
    def _elimination(self) -> Any:
        """None unless the family suits the lanes, and has one closed class while all its rates are positive."""
        graph, last = self.matrix(np.ones(len(self.names))), self.start
        if len(kernel("graph", "compiled").reach(graph, last, True)[0]) < len(self.states):
            numbers = class_numbers(graph)
            if numbers.max() > 0:
                return None
            last = int(numbers.argmax())
        elimination = kernel("family", "compiled").Elimination(self.starts, self.targets, self.kinds, self.counts, last)
        return elimination if elimination.operations < math.inf else None


def long_run(rates: Rates, start: int, backend: str | None, method: str = "auto") -> _stationary.StationaryResult:
    """The long run from one state, for positive rates with no repeated entry and no diagonal."""
    request = _stationary.Request(method, 1e-10, None, backend, delicate=True)
    return _stationary.solve(rates, 1.0 * (np.arange(rates.shape[0]) == start), request)
