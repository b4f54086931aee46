"""PRISM's list of states (.sta): the value of each variable in each state."""

import re
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ctmc._states import StateTable
from ctmc._types import Floats
from ctmc.chain import Chain
from ctmc.formats import _printing
from ctmc.formats._lines import NUMBER
from ctmc.formats._parts import Parts, mark_seen
from ctmc.formats._source import Source

_EXACT = 2**53  # Whole numbers up to this pass through a double unchanged.


class Valuations(StateTable):
    """States that are the values of named `variables`. True and false are held as 1 and 0."""

    def __init__(self, array: Any, variables: Sequence[str], is_boolean: Sequence[bool]) -> None:
        super().__init__(array)
        self.variables, self._is_boolean = tuple(variables), tuple(is_boolean)


def read(source: Source, parts: Parts) -> None:
    what = "the names of the variables, such as (x,y)"
    header = source.take(what, "#")
    if not re.fullmatch(r"\([^()]*\)", header):
        raise source.unexpected(what)
    variables = [source.check_name(name.strip()) for name in header[1:-1].split(",")]
    source.check_limit("memory", 16.0 * parts.size * len(variables))
    is_boolean = ["true" in value or "false" in value for value in (source.peek("#") or "").split(",")]
    values, seen = np.zeros((parts.size, len(variables))), np.zeros(parts.size, dtype=bool)
    # The blanks keep a word that only contains "true" from turning into a number.
    for lines in source.body("#", lambda text: text.replace("true", " 1 ").replace("false", " 0 ")):
        lines.expect(rf"0 ?: ?\( ?{NUMBER}( ?, ?{NUMBER})* ?\)", "'state:(value,value,...)'")
        lines.require(lines.counts == 1 + len(variables), f"expected a value for each of {len(variables)} variables")
        states = lines.states(0, parts.size)
        mark_seen(lines, states, seen)
        for place in range(len(variables)):
            values[states, place] = lines.finite(1 + place)
    source.check_count(int(seen.sum()), parts.size, "states")
    parts.states = from_values(values, variables, is_boolean)


def from_values(values: Floats, variables: Sequence[str], is_boolean: Sequence[bool]) -> Valuations:
    whole = (values == values.round()).all() and np.abs(values).max() <= _EXACT
    return Valuations(values.astype(np.int64) if whole else values, variables, is_boolean)


def of(chain: Chain) -> Valuations | None:
    """The chain's states, if they are whole numbers or tuples of them, and say more than their indices.

    PRISM cannot import a chain of one state without its list of states.
    """
    states = chain.states
    if isinstance(states, Valuations):
        return states
    if len(states) == 1 and not isinstance(states[0], Integral | tuple):
        states = (0,)
    if len(states) > 1 and isinstance(states, range) and states == range(len(states)):
        return None
    first = states[0] if isinstance(states[0], tuple) else (states[0],)
    if not (first and all(isinstance(value, Integral | np.bool_) for value in first)):
        return None
    try:
        array = np.asarray(states).reshape(len(states), len(first))
    except ValueError:  # The tuples differ in length.
        return None
    if array.dtype.kind not in "biu" or not -_EXACT <= int(array.min()) <= int(array.max()) <= _EXACT:
        return None
    is_boolean = [isinstance(value, bool | np.bool_) for value in first]
    names = getattr(states[0], "_fields", [f"x{place}" for place in range(len(first))])
    return Valuations(array.astype(np.int64), names, is_boolean)


def write(states: Valuations, variables: Sequence[str]) -> Iterator[str]:
    words = np.array(["false", "true"], dtype=object)
    columns = [
        words[column.astype(int)] if is_boolean and np.isin(column, (0, 1)).all() else column
        for column, is_boolean in zip(np.asarray(states).T, states._is_boolean, strict=True)
    ]
    yield f"({','.join(variables)})\n"
    yield from _printing.rows(f"%d:({','.join(['%s'] * len(columns))})\n", np.arange(len(states)), *columns)
