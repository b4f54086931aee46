"""The parts of a chain, as the readers gather them."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from ctmc._types import Floats, Integers, Mask
from ctmc.formats._errors import FormatError
from ctmc.formats._lines import Lines
from ctmc.formats._source import Source

if TYPE_CHECKING:
    from scipy import sparse

UNNAMED = "reward"  # the name of a reward that its file gives none


def unnamed(taken: Container[str]) -> str:
    """A name for the one reward that has none, beside those that have."""
    return UNNAMED if UNNAMED not in taken else next(f"{UNNAMED}{n}" for n in count(2) if f"{UNNAMED}{n}" not in taken)


def pair_keys(sources: Integers, targets: Integers) -> Integers:
    """One number for each pair of states, in the order of rows."""
    return sources.astype(np.int64) << 32 | targets


def refuse_repeats(lines: Lines, keys: Integers, cause: str) -> None:
    if not (keys[1:] > keys[:-1]).all():
        first = np.zeros(len(keys), dtype=bool)
        first[np.unique(keys, return_index=True)[1]] = True
        lines.require(first, cause)


class Moves:
    """Transitions as a file lists them: with self-loops, and perhaps several between the same states."""

    def __init__(self, source: Source, declared: int | None = None) -> None:
        self._source, self._declared = source, declared
        self._blocks = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]
        self.count = 0
        self._distinct = False
        source.check_limit("transitions", declared or 0)

    def add(self, lines: Lines, sources: Integers, targets: Integers, rates: Floats) -> None:
        """Add a transition for each of the lines."""
        self.count = lines.count_towards(self.count, self._declared)
        self._source.check_limit("transitions", self.count)
        self._source.check_limit("memory", 48 * self.count)
        self._blocks.append((sources.astype(np.int32, copy=False), targets.astype(np.int32, copy=False), rates))

    def add_distinct(self, lines: Lines, sources: Integers, targets: Integers, rates: Floats) -> None:
        """Add transitions in a format that allows only one from any state to another."""
        self._distinct = True
        refuse_repeats(lines, pair_keys(sources, targets), "this transition is listed twice")
        self.add(lines, sources, targets, rates)

    def arrays(self) -> tuple[Integers, Integers, Floats]:
        """Sources, targets and rates, once the file has been read."""
        if len(self._blocks) > 1:
            self._blocks = [tuple(map(np.concatenate, zip(*self._blocks, strict=True)))]  # type: ignore[list-item]
        self._source.check_count(self.count, self._declared or 0, "entries")
        return self._blocks[0]

    def rates(self, size: int) -> "sparse.csr_array":
        """The matrix of rates. Self-loops change nothing and are dropped, and repeated transitions add up."""
        from scipy import sparse

        sources, targets, rates = self.arrays()
        matrix = sparse.csr_array((np.where(sources == targets, 0, rates), (sources, targets)), shape=(size, size))
        if self._distinct and matrix.nnz < self.count:
            keys, counts = np.unique(pair_keys(sources, targets), return_counts=True)
            state = keys[counts.argmax()] >> 32
            raise FormatError(self._source.path, None, f"a transition out of state {state} (from 0) is listed twice")
        matrix.eliminate_zeros()
        return matrix


@dataclass
class Parts:
    size: int
    moves: Moves
    matrix: "sparse.csr_array"
    states: Sequence[Hashable] | None = None
    labels: dict[str, Mask] = field(default_factory=dict)
    rewards: dict[str, Floats] = field(default_factory=dict)
    rewards_read: set[tuple[str, bool]] = field(default_factory=set)  # the name, and whether it is earned per jump
    reward_names: dict[str, str] = field(default_factory=dict)  # as .srew files give them, by the stem of the file
    initial: list[Integers] = field(default_factory=list)  # states, as the file of transitions names them

    def label(self, source: Source, name: str) -> Mask:
        """The mask of the label with that name, which is made on first use."""
        if name not in self.labels:
            source.check_limit("memory", 2.0 * self.size * (len(self.labels) + 1))
            self.labels[source.check_name(name)] = np.zeros(self.size, dtype=bool)
        return self.labels[name]

    def reward(self, source: Source, name: str) -> Floats:
        if name not in self.rewards:
            source.check_limit("memory", 16.0 * self.size * (len(self.rewards) + 1))
            self.rewards[source.check_name(name)] = np.zeros(self.size)
        return self.rewards[name]


def check_size(source: Source, size: float) -> None:
    if size < 1:
        raise source.error("a chain needs at least one state")
    source.check_limit("states", min(size, 1e308))


def mark_seen(lines: Lines, states: Integers, seen: Mask) -> None:
    """Mark the states as seen, in a file that may list each state only once."""
    cause = "this state is listed twice"
    lines.require(~seen[states], cause)
    refuse_repeats(lines, states, cause)
    seen[states] = True
