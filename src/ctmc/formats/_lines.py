"""Many lines of a file at once.

The scanner splits each line into its numbers and its *shape*: "3 17 2.5e-3 fail" has the shape "0 0 0.0 fail". A file
has few shapes, so a format checks its grammar once for each, with a regular expression, and takes numbers by column.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers, Mask
from ctmc.formats._errors import FormatError, quoted

NUMBER = r"0(?:\.0)?"  # This matches any number in a shape, where a plain 0 is an unsigned whole number.
_WHOLE_WORD = r"(?<![^ :,;=!()\[\]])%s(?![^ :,;=!()\[\]])"
_LOST_IN_SHAPE = re.compile(_WHOLE_WORD % NUMBER + '|"[^"]* [^"]*"')


@dataclass(slots=True)
class Lines:
    path: str
    text: str  # of the block that these lines are from
    start: int  # the number of the block's first line
    shapes: list[str]
    table: Integers  # for each line: its shape, its place in the block, where its numbers begin, and how many they are
    numbers: Floats

    def __len__(self) -> int:
        return self.table.shape[1]

    def __getitem__(self, chosen: Any) -> "Lines":
        if chosen.dtype == bool:
            return self if chosen.all() else replace(self, table=self.table.compress(chosen, axis=1))
        return replace(self, table=self.table.take(chosen, axis=1))

    @property
    def counts(self) -> Integers:
        """How many numbers each line has."""
        return self.table[3]

    def match(self, pattern: str) -> Mask:
        """Whether each line's whole shape fits."""
        fits = re.compile(pattern).fullmatch
        return np.array([fits(shape) is not None for shape in self.shapes], dtype=bool).take(self.table[0])

    def expect(self, pattern: str, what: str) -> None:
        self.require(self.match(pattern), f"expected {what}")

    def require(self, good: Mask, cause: str) -> None:
        """Raise an error at the first line that is not `good`."""
        if not good.all():
            raise self[~good].error(cause)

    def error(self, cause: str) -> FormatError:
        """An error at the first of the lines."""
        row = int(self.table[1, 0])
        line = self.text.split("\n", row + 1)[row]
        return FormatError(self.path, self.start + row, f"{cause}: {quoted(line)}")

    def first_failing(self, good: Mask) -> int:
        """The number, in the file, of the first line that is not `good`."""
        return self.start + int(self.table[1, good.argmin()])

    def count_towards(self, count: int, declared: int | None) -> int:
        """`count` with these lines added, which must not pass what the header has `declared`."""
        if declared is not None and count + len(self) > declared:
            cause = f"there are more entries than the {declared:,} that the header declares"
            self.require(np.arange(len(self)) < declared - count, cause)
        return count + len(self)

    def numbers_before(self, mark: str) -> Integers:
        """How many numbers each line has before the first `mark`."""
        counts = [len(re.findall(_WHOLE_WORD % NUMBER, shape.partition(mark)[0])) for shape in self.shapes]
        return np.array(counts).take(self.table[0])

    def column(self, place: Any) -> Floats:
        """The number at that place in each line."""
        return self.numbers.take(self.table[2] + place)

    def states(self, place: Any, size: int, base: int = 0) -> Integers:
        """A column of states, which the file counts from `base`."""
        states = self.column(place) - base
        self.require(
            (states >= 0) & (states < size), f"the states are {base} to {size - 1 + base}, but this names another"
        )
        return states.astype(np.int32)

    def finite(self, place: Any) -> Floats:
        values = self.column(place)
        self.require(np.isfinite(values), "a number is not finite")
        return values

    def rates(self, place: Any) -> Floats:
        rates = self.finite(place)
        self.require(rates >= 0, "a rate is negative")
        return rates

    def repeated(self, counts: Integers) -> tuple["Lines", Integers]:
        """Repeat line i counts[i] times, and number the copies of each line from 0."""
        lines = np.repeat(np.arange(len(self)), counts)
        return self[lines], np.arange(len(lines)) - (np.cumsum(counts) - counts)[lines]

    def by_ending(self, opening: str) -> Iterator[tuple[str, "Lines"]]:
        """Group the lines by their text after `opening`, a pattern that fits both a line and its shape."""
        skip = re.compile(opening).match
        groups = defaultdict(list)
        order = np.argsort(self.table[0], kind="stable")
        raw: list[str] = []
        for group in np.split(order, np.flatnonzero(np.diff(self.table[0, order])) + 1) if len(self) else ():
            shape = self.shapes[self.table[0, group[0]]]
            ending = shape[_end(skip(shape)) :]
            if not _LOST_IN_SHAPE.search(ending):
                groups[ending].append(group)
                continue
            raw = raw or self.text.split("\n")
            for line, row in zip(group[:, None], self.table[1, group].tolist(), strict=True):
                groups[raw[row][_end(skip(raw[row])) :]].append(line)
        for ending, parts in groups.items():
            yield ending, self[np.concatenate(parts)]


def _end(found: re.Match[str] | None) -> int:
    return found.end() if found else 0
