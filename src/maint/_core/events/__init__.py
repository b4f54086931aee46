"""The discrete-event engine that every model's simulation runs on.

A model's `_simulation` names a module. That has `DURATIONS`, the names of the times that users may replace;
`plan(model, durations)`, which returns a `Plan`; and `EVENTS`, a `Routine` with its moves for the compiled engine in
`engine.pyx` and for the Python engine in `fallback.py`.

Each event is the ringing of a clock, and the length of a clock of kind k is the next draw from stream k. Both engines
get the same draws and ring clocks that tie in the order in which they were started, so they take the same path.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ctmc._types import Floats

Sampler: TypeAlias = Callable[[np.random.Generator, int], Floats]

_MOST_EVENTS = 1e13


class Plan(NamedTuple):
    """How to simulate one case.

    A tally is a level that is integrated over time, or a count. `measures` turns the tallies per unit of time, as
    [tally, sample], into measures by name, each as [sample] or [channel, sample].
    """

    sizes: dict[str, Any]  # the counts that the events need, by name; a tuple for what is per channel
    streams: Sequence[Sampler]
    tallies: int
    clocks: float  # about how many exist at once
    measures: Callable[[Floats], dict[str, Any]]
    memory: float = 0.0  # the time that a heavily loaded queue takes to forget its length; see `queue_memory`


def queue_memory(arrivals: float, capacity: float, room: float, pull: float = 0.0) -> float:
    """The correlation time of a queue near its capacity, and 0 for any other.

    With a load of ρ that is (1 + ρ) / (capacity (1 - ρ)²), as for an M/M/1 queue. It is shorter if the queue has only
    so much `room`, or if each unit in it lowers the arrivals by `pull`.
    """
    if not 0.8 * capacity < arrivals < 1.25 * capacity:
        return 0.0
    load = arrivals / capacity
    return 1 / (capacity * ((1 - load) ** 2 / (1 + load) + 20 / room**2) + pull + 1e-300)


def check_pace(events: int, elapsed: float, left: float) -> None:
    """The engines call this now and then, to stop a run that would not end in days."""
    if events * left > _MOST_EVENTS * elapsed:
        raise ValueError(
            f"the simulation would take over {_MOST_EVENTS:.0e} events: the last {events:,} covered a time of "
            f"{elapsed:.3g}, with {left:.3g} to go; shorten the horizon, or lengthen durations that are 0 or nearly so"
        )
