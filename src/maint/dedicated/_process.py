"""A dedicated fleet as a decision process: in each state, a dispatcher chooses the channel for the next repaired unit.

A rule is an array with a channel for each state. Failures lead from every state to that with all units broken, so the
chain of any rule has one recurrent class. Under a good rule that class is a small part of the states.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ctmc import Chain
from ctmc._backend import kernel
from ctmc._limits import limits
from ctmc._types import Floats, Integers, Rates


class LongRun(NamedTuple):
    """The recurrent states of a rule, their chain and their chances, and the mean cost."""

    states: Integers
    rates: Rates
    chances: Floats
    cost: float

    @property
    def likeliest(self) -> int:
        return int(self.states[self.chances.argmax()])


class Process:
    """The states in lexicographic order, with arrays as [state] or [channel, state].

    The largest rate of the fleet and the largest price are scaled to 1. `up` and `down` are the states with one unit
    more and one fewer in a channel. Where there is no such state they hold the state itself, and the rate is 0.
    """

    def __init__(self, fleet: Any, prices: Floats, backend: str | None) -> None:
        size = fleet._count_states()
        limits.check("states", size)
        limits.check("transitions", (len(prices) + 1) * size)
        limits.check("memory", (80 * len(prices) + 100) * size)
        self.backend, self.price_unit = backend, float(prices.max()) or 1.0
        self.held: Integers = fleet._list_all_states()
        broken, pace = fleet.units - self.held.sum(axis=0), max(fleet.repair_rate, fleet.failure_rate.max())
        operating = np.minimum(self.held, fleet.demand[:, None])
        self.repairs: Floats = np.minimum(broken, fleet.crews) * (fleet.repair_rate / pace)
        self.failures: Floats = operating * (fleet.failure_rate / pace)[:, None]
        self.stays: Floats = 1 / (self.repairs + self.failures.sum(axis=0))
        self.costs: Floats = (prices / self.price_unit) @ (fleet.demand[:, None] - operating)

        # One more unit in a channel takes the states with a broken unit, in their order, to those with a unit there.
        self.up, self.down = np.tile(np.arange(size, dtype=np.int32), (2, len(prices), 1))
        with_broken = np.flatnonzero(broken)
        for channel, held in enumerate(self.held):
            with_unit = np.flatnonzero(held)
            self.up[channel][with_broken], self.down[channel][with_unit] = with_unit, with_broken

    def chain(self, rule: Integers, states: Integers) -> Rates:
        """The rates among some states, which no move may lead out of."""
        places = np.empty(len(rule), np.int32)
        places[states] = np.arange(len(states))
        targets = places[np.vstack([self.down[:, states], self.up[rule[states], states]]).T]
        rates = np.vstack([self.failures[:, states], self.repairs[states]]).T
        moves = rates > 0
        starts = np.append(0, moves.sum(axis=1).cumsum()).astype(np.int32)
        return scipy.sparse.csr_array((rates[moves], targets[moves], starts), shape=(len(states),) * 2)

    def long_run(self, rule: Integers) -> LongRun:
        # Only the pattern matters to the search, so the moves of rate 0 from a state to itself may stay in.
        targets = np.vstack([self.down, self.up[rule, np.arange(len(rule))]]).ravel("F")
        starts = np.arange(0, len(targets) + 1, len(self.up) + 1, dtype=np.int32)
        pattern = scipy.sparse.csr_array((np.ones(len(targets)), targets, starts), shape=(len(rule),) * 2)
        reached, _ = kernel("graph", self.backend).reach(pattern, 0, False)
        states = np.sort(reached)
        rates = self.chain(rule, states)
        method = "gth" if len(self.up) <= 2 else "auto"
        chances = Chain(rates).stationary(method, rtol=1e-9, backend=self.backend).probabilities
        return LongRun(states, rates, chances, float(chances @ self.costs[states]))
