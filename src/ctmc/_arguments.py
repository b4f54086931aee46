"""The arguments that several questions share, checked and brought into one form."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, MutableSequence, Sequence
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from ctmc._types import Floats, Mask


def state_names(states: Any, size: int) -> Sequence[Hashable]:
    """The names of the states, copied if the caller could change them later."""
    if states is None:
        return range(size)
    if isinstance(states, np.ndarray) and states.ndim:
        states = states.tolist() if states.ndim == 1 else map(tuple, states.tolist())
    if not isinstance(states, Iterable) or isinstance(states, set | frozenset):
        raise TypeError(f"states must list a name for each state in order, not {states!r:.60}")
    if isinstance(states, MutableSequence) or not isinstance(states, Sequence):
        states = list(islice(states, size + 1)) if isinstance(states, Iterator) else list(states)
    if len(states) != size:
        raise ValueError(f"states has {len(states)} entries, but the matrix has {size} rows")
    return states


def distribution(start: Any, size: int, name: str = "start") -> Floats:
    """A new array that sums to 1, from a state's index or a probability for each state."""
    given = np.asarray(start)
    if given.ndim == 0 and given.dtype.kind in "iu":
        chances = np.zeros(size)
        chances[_indices(given, size, name)] = 1
        return chances
    if given.ndim == 0:
        raise TypeError(f"{name} must be a state's index or a probability for each state, not {start!r}")
    chances = weights(given, size, name)
    total = chances.sum()
    if not abs(total - 1) <= (1e-4 if given.dtype == np.float32 else 1e-6):
        raise ValueError(f"{name} must sum to 1, but it sums to {total:.9g}")
    return chances / total


def state_mask(states: Any, size: int, labels: Mapping[str, Mask], name: str = "targets") -> Mask:
    """A new boolean array, from an index, a collection of indices, a mask or the name of a label."""
    if isinstance(states, str):
        states = _look_up(states, labels, "label")
    given = np.asarray(list(states) if isinstance(states, set | frozenset | Iterator) else states)
    if given.dtype == bool:
        if given.shape != (size,):
            raise ValueError(f"{name} is a mask of shape {given.shape}, but the chain has {size} states")
        return given.copy()
    mask = np.zeros(size, dtype=bool)
    if given.size:
        mask[_indices(given, size, name)] = True
    return mask


def reward_rates(reward: Any, size: int, rewards: Mapping[str, Any], name: str = "reward") -> Floats:
    """A new array with a number for each state, from those numbers or the name of a reward."""
    return _numbers(_look_up(reward, rewards, "reward") if isinstance(reward, str) else reward, size, name)


def weights(values: Any, size: int, name: str) -> Floats:
    """A new array with a number for each state, none of them negative."""
    numbers = _numbers(values, size, name)
    if numbers.min() < 0:
        raise ValueError(f"{name}[{numbers.argmin()}] is {numbers.min()}, but it must not be negative")
    return numbers


def tolerance(tol: Any, name: str = "tol") -> float:
    if isinstance(tol, bool) or not isinstance(tol, Real):
        raise TypeError(f"{name} must be a number, not {tol!r}")
    if not 0 < float(tol) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {tol!r}")
    return float(tol)


def _numbers(values: Any, size: int, name: str) -> Floats:
    given = np.asarray(values)
    if given.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {given.dtype}")
    if given.shape != (size,):
        raise ValueError(f"{name} must have one entry for each of the {size} states, but its shape is {given.shape}")
    numbers = given.astype(np.float64)
    if not np.isfinite(numbers).all():
        state = np.isfinite(numbers).argmin()
        raise ValueError(f"{name}[{state}] is {numbers[state]}, but it must be finite")
    return numbers


def _indices(given: Any, size: int, name: str) -> Any:
    if given.dtype.kind not in "iu" or given.ndim > 1:
        raise TypeError(
            f"{name} must give states by index, not as {given.dtype} of shape {given.shape}; "
            "chain.states.index(state) finds a state's index"
        )
    outside = (given < -size) | (given >= size)
    if outside.any():
        raise ValueError(f"{name} names state {given[outside].flat[0]}, but the states are 0 to {size - 1}")
    return given


def _look_up(key: str, named: Mapping[str, Any], kind: str) -> Any:
    if key not in named:
        known = f"its {kind}s are {', '.join(map(repr, named))}" if named else f"it has no {kind}s"
        raise ValueError(f"the chain has no {kind} {key!r}; {known}")
    return named[key]
