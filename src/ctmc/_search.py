"""Finding a `Family` from a rule that gives the moves out of many states at once.

The search follows the moves of a whole frontier in each round, so a long line of states would take as many rounds as
it has states. Now and then it therefore repeats a single move for as long as that stays possible, which finds such a
line at once, and shows quickly if it has no end.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ctmc._backend import kernel
from ctmc._family import Family
from ctmc._limits import limits, past_a_limit
from ctmc._types import Floats, Integers

# From states[axis, state] to each move's rate by name, its counts[state] and its changes[axis, state].
# Counts and changes may have one entry for all states.
Moves: TypeAlias = Callable[[Integers], Iterable[tuple[str, Floats, Integers]]]

_STATES_A_ROUND = 200  # A round takes as long as so many states, and counts as many against the limit on states.
_LONGEST_STRETCH = 2**15


def search(variables: Sequence[str], states: Integers, moves: Moves, backend: str | None, *, closed: bool) -> Family:
    """The family on all states that states[axis, state] lead to or, if it is `closed`, on those states alone."""
    found = kernel("states", backend).Search(states, closed)
    kinds: dict[str, int] = {}
    rounds = max(limits.states // _STATES_A_ROUND, 1000)
    for turn in range(rounds):
        frontier = found.advance()
        if not frontier.size:
            table, start, arrays = found.finish()
            return Family(tuple(variables), table, start, tuple(kinds), *arrays)
        frontier.flags.writeable = False
        is_long = turn >= 16 and turn & (turn - 1) == 0
        for index, (name, counts, changes) in enumerate(moves(frontier)):
            place = found.follow(kinds.setdefault(name, len(kinds)), counts, changes)
            if place is not None:
                raise _bad_move(name, counts[place % len(counts)], describe(variables, frontier[:, place]))
            if is_long and counts[-1] and changes.shape[1] == 1 and changes.any():
                _follow_line(found, variables, moves, index, frontier[:, -1:], changes)
    raise past_a_limit(
        ValueError(
            f"the states have no end, or lie too far apart: after {rounds:,} moves from the start, the search has come "
            f"to {describe(variables, frontier[:, -1])}. A move's count must fall to 0 where it cannot happen. If the "
            f"chain is finite, raise ctmc.limits.states, which allows one such move for every {_STATES_A_ROUND} states"
        )
    )


def describe(variables: Sequence[str], state: Integers) -> str:
    return ", ".join(f"{variable}={value}" for variable, value in zip(variables, state.tolist(), strict=True))


def _bad_move(name: str, count: float, state: str) -> ValueError:
    if 0 < count < 1e300:
        return past_a_limit(ValueError(f"the move at {name} from the state {state} takes a variable past ±2**31"))
    return ValueError(
        f"the move at {name} has a count of {count:g} in the state {state}, but a count must be finite and not negative"
    )


def _follow_line(found: Any, variables: Sequence[str], moves: Moves, index: int, origin: Integers, step: Any) -> None:
    """Add the states that the move with this index leads to from `origin`, if it is made again and again."""
    length, stretch = 1, 64
    while length * float(np.abs(step).max()) + np.abs(origin).max() < 2**30:
        possible = _possible(moves, index, origin + step * np.arange(length, length + stretch), step)
        length += possible
        if length > limits.states:
            raise past_a_limit(
                ValueError(
                    f"the states have no end, or are more than the limit on states of {limits.states:,}: one move "
                    f"leads from {describe(variables, origin[:, 0])} on past "
                    f"{describe(variables, (origin + step * length)[:, 0])}. A move's count must fall to 0 where it "
                    "cannot happen. If the chain is finite, raise ctmc.limits.states"
                )
            )
        if possible < stretch:
            if length * float(np.abs(step).max()) < 2**30:
                limits.check("memory", 16 * len(step) * length)
                found.add(origin + step * np.arange(1, length + 1))
            return
        stretch = min(8 * stretch, _LONGEST_STRETCH)


def _possible(moves: Moves, index: int, line: Integers, step: Integers) -> int:
    """From how many of these states, counted from the first, the move with this index leads one `step` on."""
    try:
        with np.errstate(all="ignore"):
            _, counts, changes = list(moves(line))[index]
    except Exception:  # The line may run past the real states, where the rule need not work.
        return 0
    leads_on = (counts > 0) & (changes == step).all(axis=0)
    return line.shape[1] if leads_on.all() else int(leads_on.argmin())
