"""Building a chain from a rule that gives the moves out of each state."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Hashable, Iterable
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import scipy

from ctmc._limits import limits
from ctmc.chain import Chain

_State = TypeVar("_State", bound=Hashable)


def explore(
    start: _State, moves: Callable[[_State], Iterable[tuple[_State, float]]], *, max_states: int = 250_000
) -> Chain:
    """Build the chain of all the states that a rule reaches from a starting state.

    Parameters
    ----------
    start : hashable
        The first state, which gets index 0.
    moves : callable
        ``moves(state)`` yields pairs (next state, rate). Repeated moves add up. A move at rate 0, or to the same
        state, is ignored.
    max_states : int
        The most states to find, so that a rule without an end fails early.

    Returns
    -------
    Chain
        Its `states` are in the order in which a breadth-first search finds them.

    Raises
    ------
    ValueError
        If a rate is negative or not finite, or if the chain passes `max_states` or `ctmc.limits`.

    Examples
    --------
    >>> def moves(down):
    ...     yield down + 1, 0.5 * (2 - down)
    ...     yield down - 1, min(down, 1)
    >>> chain = explore(0, moves)
    >>> chain.states, chain.stationary().probabilities
    ([0, 1, 2], array([0.4, 0.4, 0.2]))
    """
    if isinstance(max_states, bool) or not isinstance(max_states, Integral) or max_states < 1:
        raise ValueError(f"max_states must be a whole number of at least 1, not {max_states!r}")
    try:
        states, index = [start], {start: 0}
    except TypeError:
        raise TypeError(f"start must be hashable, as a tuple is, not {start!r:.80}") from None
    rates, targets, starts = array("d"), array("i"), array("i", [0])
    room = min(max_states, limits.states)
    most_moves = min(limits.transitions, limits.memory // 36)  # The moves are copied twice on the way to a Chain.
    seen = 0

    for source, state in enumerate(states):  # The list grows as it is read.
        for move in _checked(moves(state), state):
            seen += 1
            if seen > most_moves:
                limits.check("transitions", seen)
                limits.check("memory", 36 * seen)
            try:
                following, rate = move
                if not 0 < rate < math.inf:
                    if rate == 0:
                        continue
                    raise ValueError("a rate must be finite and not negative")
                target = index.setdefault(following, len(states))
                if target != source:
                    rates.append(rate)
                    targets.append(target)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"moves({state!r:.80}) gave {move!r:.80} for (next state, rate): {error}") from None
            if target == len(states):
                states.append(following)
                if target == room:
                    limits.check("states", len(states))
                    raise ValueError(
                        f"explore found more than max_states={max_states:,} states, the last being {following!r:.80}; "
                        "if the chain is finite, raise max_states"
                    )
        starts.append(len(rates))
    arrays = np.asarray(rates), np.asarray(targets), np.asarray(starts)
    return Chain(scipy.sparse.csr_array(arrays, shape=(len(states), len(states))), states)


def _checked(moves: Any, state: Hashable) -> Any:
    try:
        return iter(moves)
    except TypeError:
        raise TypeError(f"moves({state!r:.80}) must yield pairs (next state, rate), not {moves!r:.80}") from None
