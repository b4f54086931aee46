"""The expanded chain in plain Python: each declared move becomes a Kronecker product, with a factor for each job."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ctmc._types import Floats, Integers, Rates
from maint._core.phases.times import Phases


class _Spreads:
    """The ways to spread jobs of one kind over their phases, each as a sorted tuple, and the moves between them."""

    def __init__(self, phases: Phases) -> None:
        self.phases = phases
        self.numbers = functools.cache(self._numbers)

    def _numbers(self, busy: int) -> dict[tuple[int, ...], int]:
        spreads = itertools.combinations_with_replacement(range(self.phases.order), busy)
        return {spread: number for number, spread in enumerate(sorted(spreads, key=lambda spread: spread[::-1]))}

    def _matrix(self, busy: int, after: int, moves: list[tuple[tuple[int, ...], tuple[int, ...], float]]) -> Rates:
        old, new = self.numbers(busy), self.numbers(after)
        places = [old[move[0]] for move in moves], [new[tuple(sorted(move[1]))] for move in moves]
        return sparse.csr_array(([move[2] for move in moves], places), shape=(len(old), len(new)), dtype=float)

    def changing(self, busy: int) -> Rates:
        """One of the jobs goes on to another phase."""
        between = self.phases.between
        moves = [
            (spread, (*spread[:job], b, *spread[job + 1 :]), between[a, b])
            for spread in self.numbers(busy)
            for job, a in enumerate(spread)
            for b in np.flatnonzero(between[a]).tolist()
        ]
        return self._matrix(busy, busy, moves)

    def following(self, busy: int, after: int, one_ends: bool) -> Rates:
        """One of the jobs ends, or none does; and then so many begin that `after` are in progress."""
        if one_ends:
            exits = self.phases.exits
            moves = [(s, s[:job] + s[job + 1 :], exits[a]) for s in self.numbers(busy) for job, a in enumerate(s)]
            return self._matrix(busy, busy - 1, moves) @ self.following(busy - 1, after, False)
        if after > busy:
            moves = [(s, (*s, b), chance) for s in self.numbers(busy) for b, chance in enumerate(self.phases.initial)]
            return self._matrix(busy, busy + 1, moves) @ self.following(busy + 1, after, False)
        return sparse.csr_array(sparse.identity(len(self.numbers(busy))))


def expand(
    starts: Integers,
    targets: Integers,
    rates: Floats,
    ends: Integers,
    busy: Integers,
    blocked: Floats,
    firsts: Integers,
    jobs: Sequence[Phases],
) -> tuple[Floats, Integers, Integers]:
    """The expanded chain as the CSR arrays (rates, targets, starts). The arguments are as for the kernel."""
    spreads, kinds = list(map(_Spreads, jobs)), len(jobs)
    # Each state also has two moves to itself for each job: a blocked ending, and a change of phase as `kinds + job`.
    own, own_ends = np.indices((len(busy), 2 * kinds)).reshape(2, -1)
    sources = np.append(np.repeat(np.arange(len(busy)), np.diff(starts)), own)
    targets, ends = np.append(targets, own), np.append(ends, own_ends)
    rates = np.append(rates, np.hstack([blocked, busy > 0]))
    keys = np.column_stack([ends, busy[sources], busy[targets]])

    entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    for key in np.unique(keys[rates != 0], axis=0):
        end, before, after = key[0], key[1 : 1 + kinds].tolist(), key[1 + kinds :].tolist()
        factors = [
            job.changing(before[k]) if end == kinds + k else job.following(before[k], after[k], end == k)
            for k, job in enumerate(spreads)
        ]
        block = functools.reduce(functools.partial(sparse.kron, format="coo"), factors).tocoo()
        alike = (keys == key).all(axis=1)
        rows, columns = firsts[sources[alike], None] + block.row, firsts[targets[alike], None] + block.col
        entries.append(
            (np.outer(rates[alike], block.data)[rows != columns], *np.array([rows, columns])[:, rows != columns])
        )
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=(firsts[-1], firsts[-1]))
    matrix.eliminate_zeros()
    return matrix.data, matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
