"""Finding the states of a chain a frontier at a time, with a dict. The kernel of this name describes the methods."""

from typing import Any

import numpy as np

from ctmc._limits import limits
from ctmc._types import Floats, Integers


class Search:
    def __init__(self, states: Integers, closed: bool) -> None:
        self.axes, self.closed = len(states), closed
        self.numbers: dict[tuple[int, ...], int] = {}
        self.waiting: list[tuple[int, ...]] = []
        self.moves: list[tuple[Any, ...]] = [(np.empty(0, int),) * 4]  # sources, targets, kinds and counts
        self.move_count = 0
        self.add(states)

    @property
    def found(self) -> int:
        return len(self.numbers)

    def add(self, states: Integers) -> None:
        for state in zip(*states.tolist(), strict=True):
            if state not in self.numbers:
                self.numbers[state] = len(self.numbers)
                self.waiting.append(state)
        limits.check("states", self.found)
        limits.check("memory", (150 + 40 * self.axes) * self.found + 32 * self.move_count)

    def advance(self) -> Integers:
        self.first = self.found - len(self.waiting)
        self.frontier, self.waiting = np.array(self.waiting, dtype=np.int64).reshape(-1, self.axes).T, []
        return self.frontier.copy()

    def follow(self, kind: int, counts: Floats, changes: Integers) -> int | None:
        counts, after = counts + np.zeros(self.frontier.shape[1]), self.frontier + changes.astype(float)
        sound = (counts == 0) | ((counts > 0) & (counts < 1e300) & (np.abs(after) < 2**31).all(axis=0))
        if not sound.all():
            return int(sound.argmin())
        places = np.flatnonzero(counts)
        reached = after[:, places].astype(np.int64)
        if not self.closed:
            self.add(reached)
        targets = np.array([self.numbers.get(state, -1) for state in zip(*reached.tolist(), strict=True)], dtype=int)
        kept = (targets >= 0) & (targets != self.first + places)
        self.moves.append((self.first + places[kept], targets[kept], np.full(kept.sum(), kind), counts[places[kept]]))
        self.move_count += int(kept.sum())
        limits.check("transitions", self.move_count)
        return None

    def finish(self) -> tuple[Integers, int, tuple[Any, ...]]:
        states = np.array(list(self.numbers), dtype=np.int32)
        order = np.lexsort(states.T[::-1])
        number = np.argsort(order).astype(np.int32)
        sources, targets, kinds, counts = map(np.concatenate, zip(*self.moves, strict=True))
        by_row = np.argsort(number[sources], kind="stable")
        starts = np.searchsorted(number[sources][by_row], np.arange(len(states) + 1)).astype(np.int32)
        arrays = starts, number[targets][by_row], kinds[by_row].astype(np.int32), counts[by_row].astype(float)
        return states[order], int(number[0]), arrays
