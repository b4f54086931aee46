"""The best rule of a decision process, by policy iteration (Howard 1960).

A rule has the mean cost g, and the bias h: what each start costs beyond that mean, until the likeliest state is met.
The rule is the best if, in every state x, it chooses a channel k with the least h(x + e_k).

The chain solver finds g, and h on the recurrent states. The other states soon lead to those, so Gauss-Seidel sweeps
find their h. Sweeps that take the best channel in each state also look ahead to the next rule, which saves most of the
rounds. The chain solver takes all the states, as in the textbook, if there are only two channels, which makes that
cheap; if the sweeps do not settle; and on the Python back end, which never sweeps.
"""

import numpy as np

from ctmc import ConvergenceError
from ctmc._backend import choose
from ctmc._hitting import gains_and_losses
from ctmc._types import Floats, Integers, Mask
from maint.dedicated._process import LongRun, Process

_TIE = 1e-11  # Biases are equal if they differ by less than this share of their size.
_NO_COST = 1e-200  # Below this the biases would underflow.
_LOOK_AHEAD = 40  # sweeps
_PATIENCE = 4000  # sweeps
_ROUNDS = 200


def best_rule(process: Process, rule: Integers) -> tuple[Integers, float]:
    """Improve on a rule until it is the best, and return that with its cost."""
    everywhere, bias = np.arange(len(rule)), np.zeros(len(rule))
    can_sweep, run = choose(process.backend) == "compiled", process.long_run(rule)
    whole, size = len(process.up) <= 2 or not can_sweep, max(run.cost, _NO_COST)
    recurrent = None  # the bias on the recurrent states, once it is known
    if can_sweep:
        from maint.dedicated._sweeps import sweep
    for _ in range(_ROUNDS):
        if can_sweep:
            sweep(bias, process, run.cost, process.up, everywhere, _LOOK_AHEAD, size)
        best, worse = _choose(process, rule, bias, size)
        rule = np.where(worse, best, rule)
        if worse[run.states].any():
            run, recurrent = process.long_run(rule), None
        if run.cost < _NO_COST:
            return rule, run.cost
        if not whole:
            if recurrent is None:
                recurrent, size = _solve_bias(process, rule, run, run.states)
            bias -= bias[run.likeliest]  # What the other states had is a good guess for them.
            bias[run.states], rest = recurrent, np.delete(everywhere, run.states)
            whole = not sweep(bias, process, run.cost, process.up[rule, everywhere][None], rest, _PATIENCE, size)
        if whole:
            bias, size = _solve_bias(process, rule, run, everywhere)
        best, worse = _choose(process, rule, bias, size)
        if not worse.any():
            return best, run.cost
    raise ConvergenceError(f"the best rule was not found in {_ROUNDS} rounds of policy iteration")


def _solve_bias(process: Process, rule: Integers, run: LongRun, states: Integers) -> tuple[Floats, float]:
    """The bias on these states, and the mean size of the two sums that it is the difference of."""
    rates = run.rates if len(states) == len(run.states) else process.chain(rule, states)
    gained, lost = gains_and_losses(rates, states != run.likeliest, process.costs[states] - run.cost, process.backend)
    return gained - lost, max(float((gained + lost)[np.searchsorted(states, run.states)] @ run.chances), _NO_COST)


def _choose(process: Process, rule: Integers, bias: Floats, size: float) -> tuple[Integers, Mask]:
    """In each state the lowest of the best channels, and whether the rule's own is clearly worse."""
    options = bias[process.up]
    least = options.min(axis=0)
    tie = _TIE * (np.abs(least) + size)
    return (options <= least + tie).argmax(axis=0), options[rule, np.arange(len(rule))] > least + 2 * tie
