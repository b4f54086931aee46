"""Rules for a dispatcher who looks at the channels before sending a repaired unit."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctmc._types import Floats, Integers
from maint._core.chain_solution import Course
from maint._core.parameters import read_only
from maint._core.table import Table
from maint.dedicated import _policy
from maint.dedicated._process import LongRun, Process
from maint.dedicated._simple import simple_rules
from maint.dedicated._solution import RuledSolution, read_state

_SAME = 1e-9  # the relative difference below which two costs are equal


class Rule:
    """A channel for the next repaired unit in each state of a `DedicatedFleet`. It comes from `best_rule`.

    Printing it shows its cost beside those of the simple rule and of random routing.

    Attributes
    ----------
    cost : float
        The long-run mean of price × `unserved`, summed over the channels.
    description : str
        The rule in a sentence.
    model : DedicatedFleet
        The fleet that it is for.
    prices : ndarray
        The price of each channel's unserved demand.
    """

    def __init__(
        self, model: Any, prices: Floats, process: Process, choices: Integers, cost: float, where: str
    ) -> None:
        self.model, self.prices, self.cost = model, prices, cost * process.price_unit
        self.description = f"Send each repaired unit to {where}."
        self._process, self._choices = process, choices

    def channel(self, state: ArrayLike) -> int:
        """Where to send a unit whose repair ends.

        Parameters
        ----------
        state : array_like
            The serviceable units in each channel, without the one that is being sent.

        Returns
        -------
        int
            The channel, counted from 0. Of several that are equally good, it is the lowest.
        """
        held, left, index = read_state(self.model, state), self.model.units, 0
        if sum(held) >= left:
            raise ValueError(f"no repair can end in the state {state!r}, as none of the fleet's {left} units is broken")
        # The states that agree up to some channel, and have fewer units there, come before this one.
        for later, count in zip(range(len(held), 0, -1), held, strict=True):
            index += math.comb(left + later, later) - math.comb(left - count + later, later)
            left -= count
        return int(self._choices[index])

    @cached_property
    def solution(self) -> RuledSolution:
        """The fleet's measures under this rule, which are those that `solve` gives for random routing."""
        run = self._long_run
        course = Course(self._process.held[:, run.states].T, run.chances[None])
        return RuledSolution._of(self.model, course, self._process.backend)

    @cached_property
    def simple(self) -> "Rule":
        """The cheapest of a few rules that fit in a sentence. Its `description` is that sentence."""
        best = None
        for where, choices in simple_rules(self.model, self.prices, self._process.held):
            rule = Rule(self.model, self.prices, self._process, choices, self._process.long_run(choices).cost, where)
            if best is None or rule.cost <= best.cost * (1 + _SAME):
                best = rule
        assert best is not None
        best.simple = best
        return best

    @cached_property
    def _long_run(self) -> LongRun:
        return self._process.long_run(self._choices)

    @cached_property
    def _rivals(self) -> dict[str, Floats]:
        """What each channel costs under this rule and under the other ways to share out repaired units."""
        backend, found = self._process.backend, {"the best rule": self.solution} if self.simple is not self else {}
        found["the simple rule"] = self.simple.solution
        routed = {"the best random routing": self.model.best_routing(self.prices, backend=backend)}
        routed["the given routing" if self.model.routing is not None else "the default routing"] = self.model
        solutions = found | {name: model.solve(backend) for name, model in routed.items()}
        return {name: self.prices * solution.unserved for name, solution in solutions.items()}

    def _table(self) -> Table:
        """A row for each state in which a repair can end, with its share of all repairs. Channels count from 1."""
        process, run, share = self._process, self._long_run, np.zeros(len(self._choices))
        share[run.states] = run.chances * process.repairs[run.states]
        states = np.flatnonzero(process.repairs)
        held = dict(zip(self.model.start(), process.held[:, states], strict=True))
        return Table(held | {"send_to": self._choices[states] + 1, "share_of_repairs": share[states] / share.sum()})

    def __repr__(self) -> str:
        width = max(map(len, self._rivals))
        costs = [f"  {name:<{width}}  {costs.sum():.6g}" for name, costs in self._rivals.items()]
        return "\n".join(["Cost of unserved demand under", *costs, f"The simple rule: {self.simple.description}"])


def best_rule(fleet: Any, prices: Floats, backend: str | None) -> Rule:
    if not fleet.failure_rate.all():
        raise ValueError(
            f"failure_rate[{fleet.failure_rate.argmin()}] is 0, but best_rule needs units to fail in every channel; "
            "fill that channel first, and leave it and its units out"
        )
    rates = [fleet.repair_rate, *fleet.failure_rate]
    if not min(rates) >= 1e-100 * max(rates):
        raise ValueError("the rates differ by too many orders of magnitude for double precision")
    process = Process(fleet, prices, backend)
    _, start = next(simple_rules(fleet, prices, process.held))
    choices, cost = _policy.best_rule(process, start if prices.any() else np.zeros_like(start))
    return Rule(fleet, read_only(prices), process, choices, cost, "the channel that is cheapest in the long run")
