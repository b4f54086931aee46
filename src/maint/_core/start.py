"""Where a question about time starts: every way to say it, brought into one form."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ctmc._arguments import distribution
from ctmc._types import Floats, Integers
from maint._core.parameters import as_numbers, first, subscript


class Start(NamedTuple):
    """The states that have a chance, as [entry, coordinate], and their chances."""

    states: Integers
    chances: Floats

    def among(self, states: Integers) -> Floats:
        """The chance of each of `states`, which are in lexicographic order."""
        places = np.minimum(np.searchsorted(_records(states), _records(self.states)), len(states) - 1)
        strangers = (states[places] != self.states).any(axis=1)
        if strangers.any():
            raise _no_such_state(self.states[strangers][0])
        return np.bincount(places, self.chances, len(states)).astype(float)


def read_start(start: Any, variables: Sequence[str], list_states: Callable[[int], Integers]) -> Start:
    """`list_states(count)` gives the chain's states, or of a chain that can be cut, no more than `count` calls for."""
    axes = len(variables)
    if isinstance(start, Mapping) and any(isinstance(key, str) for key in start):
        if set(start) != set(variables):
            raise ValueError(f"start must give a value for each of {', '.join(variables)}, not {start!r:.80}")
        return Start(_state([start[variable] for variable in variables], axes)[None], np.ones(1))
    if isinstance(start, Integral) and not isinstance(start, bool):
        states = list_states(int(start) + 1)
        if not 0 <= int(start) < len(states):
            raise ValueError(f"start is {start}, but the states of chain() have the indices 0 to {len(states) - 1}")
        return Start(states[[int(start)]], np.ones(1))
    if isinstance(start, Mapping):
        listed = [_state(state, axes) for state in start]
        return _with_chances(np.array(listed).reshape(-1, axes), as_numbers("start", list(start.values())))

    numbers = as_numbers("start", start)
    if numbers.shape == (axes,) and (numbers == np.floor(numbers)).all():
        if axes > 1 and numbers.sum() == 1 and len(list_states(axes + 1)) == axes:
            raise ValueError(f"start {start!r} may be a state or a chance for each state; give it as a dict")
        return Start(_state(numbers, axes)[None], np.ones(1))
    if numbers.ndim == 1 and len(states := list_states(len(numbers))) == len(numbers):
        return _with_chances(states, numbers)
    if numbers.ndim == axes and (axes > 1 or len(numbers) == states.max() + 1):
        return _with_chances(np.indices(numbers.shape, dtype=np.int32).reshape(axes, -1).T, numbers)
    wanted = f"{axes} whole numbers" if axes > 1 else "one whole number in a tuple"
    raise ValueError(f"start must be a state of {wanted}, its index, or a chance for each state, not {start!r:.80}")


def _state(given: Any, axes: int) -> Integers:
    numbers = np.atleast_1d(as_numbers("start", given))
    if numbers.shape != (axes,) or not ((numbers == np.floor(numbers)) & (np.abs(numbers) < 2**31)).all():
        raise _no_such_state(numbers.ravel())
    return numbers.astype(np.int32)


def _no_such_state(state: Any) -> ValueError:
    return ValueError(f"start names ({', '.join(f'{x:.15g}' for x in state)}), which is not a state of this model")


def _with_chances(states: Integers, chances: Floats) -> Start:
    if not (chances >= 0).all():
        index = first(~(chances >= 0))
        raise ValueError(f"start{subscript(index)} must be a chance, not {chances[index]}")
    if not chances.size:
        raise ValueError("start is empty, but its chances must sum to 1")
    flat = distribution(chances.ravel(), len(states))
    return Start(states[flat > 0], flat[flat > 0])


def _records(states: Integers) -> Any:
    """A view in which each state is one item, so that NumPy compares them lexicographically."""
    return np.ascontiguousarray(states, dtype=np.int32).view([("", np.int32)] * states.shape[1])[:, 0]
