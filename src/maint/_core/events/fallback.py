"""The engine in plain Python. A model's events are a subclass of `Engine`."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.events import check_pace

REPAIR = 0
_PACE_EVENTS = 2**13


@dataclass(eq=False, slots=True)
class Clock:
    """It rings when it has run for the time that it has `left`."""

    kind: int
    left: float
    due: float = 0.0
    turn: int | None = None  # of its live entry in the calendar


class Engine:
    """A subclass sets itself up in `open(*sizes)`, answers each clock in `answer`, and lists its `levels()`."""

    def __init__(self, streams: list[Iterator[Floats]], tallies: int) -> None:
        self.now = 0.0
        self.totals = np.zeros(tallies)
        self._draws = [itertools.chain.from_iterable(block.tolist() for block in stream) for stream in streams]
        self._calendar: list[tuple[float, int, Clock]] = []
        self._turns = itertools.count()
        self._running = 0

    def open(self, *_: Any, **sizes: Any) -> None:
        raise NotImplementedError

    def answer(self, clock: Clock) -> None:
        raise NotImplementedError

    def levels(self) -> list[float]:
        """The first tallies, which are integrated over time. The rest are counts, which events add to `totals`."""
        raise NotImplementedError

    def draw(self, stream: int) -> float:
        return next(self._draws[stream])

    def new_clock(self, kind: int) -> Clock:
        return Clock(kind, self.draw(kind))

    def start(self, clock: Clock) -> Clock:
        clock.due, clock.turn = self.now + clock.left, next(self._turns)
        heapq.heappush(self._calendar, (clock.due, clock.turn, clock))
        self._running += 1
        return clock

    def stop(self, clock: Clock) -> None:
        """Its entry stays in the calendar, dead, until the dead outnumber the living."""
        clock.left, clock.turn = clock.due - self.now, None
        self._running -= 1
        if len(self._calendar) > 2 * self._running + 100:
            self._calendar = sorted(entry for entry in self._calendar if entry[1] == entry[2].turn)

    def schedule(self, kind: int) -> Clock:
        return self.start(self.new_clock(kind))

    def _advance(self, time: float) -> None:
        levels = self.levels()
        self.totals[: len(levels)] += np.multiply(levels, time - self.now)
        self.now = time

    @classmethod
    def run(
        cls, sizes: dict[str, Any], channels: int, streams: list[Iterator[Floats]], ends: Floats, totals: Floats
    ) -> int:
        """Fill totals[period, tally] for the periods that end at `ends`. Returns the number of events."""
        self = cls(streams, totals.shape[1])
        self.open(**sizes)
        events, paced, paced_at = 0, 0, 0.0
        for period, end in enumerate(ends.tolist()):
            while self._calendar and self._calendar[0][0] < end:
                due, turn, clock = heapq.heappop(self._calendar)
                if turn != clock.turn:
                    continue
                self._advance(due)
                self.stop(clock)
                self.answer(clock)
                events += 1
                if events - paced > _PACE_EVENTS + 8 * self._running:
                    check_pace(events - paced, self.now - paced_at, float(ends[-1]) - self.now)
                    paced, paced_at = events, self.now
            self._advance(end)
            totals[period], self.totals = self.totals, np.zeros_like(self.totals)
        return events


class Shop:
    """Crews that serve a queue, on clocks of kind REPAIR."""

    def __init__(self, engine: Engine, crews: int) -> None:
        self._engine, self._crews, self._broken = engine, crews, 0

    def admit(self) -> None:
        self._broken += 1
        if self._broken <= self._crews:
            self._engine.schedule(REPAIR)

    def release(self) -> None:
        self._broken -= 1
        if self._broken >= self._crews:
            self._engine.schedule(REPAIR)

    def levels(self) -> list[float]:
        """Units in repair, units that wait, and idle crews."""
        busy = min(self._broken, self._crews)
        return [busy, self._broken - busy, self._crews - busy]
