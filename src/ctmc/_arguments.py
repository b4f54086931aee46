"""The arguments that several questions share, checked and brought into one form."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, KeysView, Mapping, MutableSequence, Sequence
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from ctmc._labelled import are_names, is_series, is_whole, listed, places_of
from ctmc._matrix import rounding
from ctmc._types import Floats, Mask


def state_names(states: Any, size: int) -> Sequence[Hashable]:
    """The names of the states, copied if the caller could change them later."""
    if states is None:
        return range(size)
    states = listed(states)
    if isinstance(states, MutableSequence) or not isinstance(states, Sequence):
        states = list(islice(states, size + 1)) if isinstance(states, Iterator) else list(states)
    if len(states) != size:
        raise ValueError(f"states has {len(states)} entries, but the matrix has {size} rows")
    return states


def start(given: Any, labels: Mapping[str, Mask], names: Sequence[Hashable]) -> Floats:
    """The distribution at the start. The states of a label, or of a list of names, are equally likely."""
    if not (isinstance(given, str) or _lists_names(given, names)):
        return distribution(given, len(names), "start", names)
    marked = state_mask(given, len(names), labels, "start", names)
    if not marked.any():
        raise ValueError(f"start is the label {given!r}, which no state has")
    return marked / marked.sum()


def distribution(start: Any, size: int, name: str = "start", names: Sequence[Hashable] = ()) -> Floats:
    """A new array that sums to 1, from a state or a probability for each state. `names` are those of the states."""
    if _is_named_state(start, size, names):
        start = places_of(names, "states")[start]
    given = np.asarray(_aligned(start, size, names, name))
    if given.ndim == 0 and given.dtype.kind in "iu":
        chances = np.zeros(size)
        chances[_indices(given, size, name)] = 1
        return chances
    if given.ndim == 0:
        raise TypeError(f"{name} must be a state's index or name, or a probability for each state, not {start!r}")
    chances = weights(given, size, name)
    total = chances.sum()
    if not abs(total - 1) <= (1e-4 if given.dtype == np.float32 else 1e-6):
        raise ValueError(f"{name} must sum to 1, but it sums to {total:.9g}")
    return chances / total


def state_mask(
    states: Any, size: int, labels: Mapping[str, Mask], name: str = "targets", names: Sequence[Hashable] = ()
) -> Mask:
    """A new boolean array, from a mask, or from one or several indices, labels and names of states."""
    if isinstance(states, Mapping) or (is_series(states) and _is_marking(states, names)):
        marks = np.asarray(_aligned(states, size, names, name))
        if not np.isin(marks, (0, 1)).all():
            raise ValueError(f"{name} must give True or False for each state that it names")
        states = marks.astype(bool)
    elif isinstance(states, np.ma.MaskedArray):
        states = states.filled(False) if states.dtype == bool else states.compressed()
    elif isinstance(states, set | frozenset | Iterator | KeysView) and not _is_state(states, names):
        states = list(states)
    given = _plain(states)
    if given is None or (given.dtype.kind not in "biu" and given.size) or given.ndim > 1:
        return _mask_by_name(states, size, labels, name, names)
    if given.dtype == bool:
        if given.shape != (size,):
            raise ValueError(f"{name} is a mask of shape {given.shape}, but the chain has {size} states")
        return given.copy()
    mask = np.zeros(size, dtype=bool)
    if given.size:
        mask[_indices(given, size, name)] = True
    if given.shape == (size,) and mask.sum() < size and given.min() >= 0 and given.max() <= 1:
        warnings.warn(
            f"{name} looks like a mask, but whole numbers are taken as indices; for a mask, give True and False",
            RuntimeWarning,
            stacklevel=4,
        )
    return mask


def reward_rates(
    reward: Any, size: int, rewards: Mapping[str, Any], name: str = "reward", names: Sequence[Hashable] = ()
) -> Floats:
    """A new array with a number for each state, from those numbers, or from the name of a reward or of a state."""
    if isinstance(reward, str):
        reward = {reward: 1} if reward not in rewards and reward in names else _look_up(reward, rewards, "reward")
    return _numbers(_aligned(reward, size, names, name), size, name)


def weights(values: Any, size: int, name: str, names: Sequence[Hashable] = ()) -> Floats:
    """A new array with a number for each state, none of them negative."""
    numbers = _numbers(_aligned(values, size, names, name), size, name)
    if numbers.min() < -rounding(numbers.dtype, 0) * numbers.max():
        raise ValueError(f"{name}[{numbers.argmin()}] is {numbers.min()}, but it must not be negative")
    return np.maximum(numbers, 0)


def tolerance(tol: Any, name: str = "tol") -> float:
    if isinstance(tol, bool) or not isinstance(tol, Real):
        raise TypeError(f"{name} must be a number, not {tol!r}")
    if not 0 < float(tol) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {tol!r}")
    return float(tol)


def _aligned(values: Any, size: int, names: Sequence[Hashable], name: str) -> Any:
    """The values in the order of the states. A state that is masked, or that a dict or a series leaves out, gets 0."""
    if isinstance(values, np.ma.MaskedArray):
        return values.filled(0)
    if is_series(values):
        labels = values.index.tolist()
        if labels == list(names):
            return values
        if not are_names(labels) or isinstance(names, range) or not len(names):
            if len(labels) == size and set(labels) == set(names):
                _warn_by_position(f"{name} is numbered in another order than the states", "a dict goes by name")
            return values
        if len(labels) == size and set(labels).isdisjoint(names):
            _warn_by_position(f"no label of {name} is one of the states", "an array does the same quietly")
            return values
        places_of(labels, f"the index of {name}")
        values = dict(zip(labels, values.tolist(), strict=True))
    if not isinstance(values, Mapping):
        return values
    places, aligned = places_of(names, "states"), [0] * size
    has_numbered_states = any(map(is_whole, places))
    for state, value in values.items():
        if state in places:
            aligned[places[state]] = value
        elif is_whole(state) and not has_numbered_states:
            aligned[_indices(np.asarray(state), size, name)] = value
        else:
            raise ValueError(f"{name} names {state!r:.60}, which is not one of the states")
    return aligned


def _warn_by_position(cause: str, advice: str) -> None:
    warnings.warn(f"{cause}, so its entries are taken by position; {advice}", RuntimeWarning, stacklevel=6)


def _lists_names(given: Any, names: Sequence[Hashable]) -> bool:
    if isinstance(given, Mapping | Iterator) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        return False
    kinds = (isinstance(item, str | tuple) for item in given)
    return next(kinds, False) and all(kinds) and not (isinstance(given, tuple | frozenset) and _is_state(given, names))


def _is_marking(series: Any, names: Sequence[Hashable]) -> bool:
    """Whether a series says of each state if it is meant. Otherwise its values are the states."""
    if series.dtype.kind == "b":
        return True
    return are_names(series.index) and not set(series.index).isdisjoint(names) and bool(series.isin((0, 1)).all())


def _plain(values: Any) -> Any:
    try:
        return np.asarray(values)
    except ValueError:  # Names such as tuples of several lengths make no array.
        return None


def _is_state(value: Any, names: Sequence[Hashable]) -> bool:
    return isinstance(value, Hashable) and not isinstance(names, range) and value in names


def _is_named_state(start: Any, size: int, names: Sequence[Hashable]) -> bool:
    """A whole number is an index, and a tuple that is a distribution is taken as one."""
    if is_whole(start) or isinstance(start, np.ndarray) or not _is_state(start, names):
        return False
    given = _plain(start)
    is_numbers = given is not None and given.shape == (size,) and given.dtype.kind in "biuf"
    return not (is_numbers and given.min() >= 0 and abs(given.sum() - 1) <= 1e-6)


def _mask_by_name(states: Any, size: int, labels: Mapping[str, Mask], name: str, names: Sequence[Hashable]) -> Mask:
    if isinstance(states, np.ndarray) or is_series(states):
        states = states.tolist()
    is_one = isinstance(states, str) or not isinstance(states, Iterable) or _is_state(states, names)
    mask, places = np.zeros(size, dtype=bool), None
    for item in [states] if is_one else states:
        state = tuple(item) if isinstance(item, list) else item
        if isinstance(state, str) and state in labels:
            mask |= labels[state]
        elif is_whole(state):
            mask[_indices(np.asarray(state), size, name)] = True
        else:
            if places is None:
                places = {} if isinstance(names, range) else places_of(names, "states")
            # A float that equals a whole number is more likely a mistaken mask or index than a name.
            is_known = isinstance(state, Hashable) and state in places and not is_whole(names[places[state]])
            if is_known:
                mask[places[state]] = True
            elif isinstance(state, str):
                _look_up(state, labels, "label", " and no state of that name" * bool(places))
            elif places and isinstance(state, tuple):
                raise ValueError(f"{name} names {state!r:.60}, which is not one of the states")
            else:
                raise TypeError(f"{name} must give states by index, by name or as a boolean mask, not as {state!r:.60}")
    return mask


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
    outside = (given < -size) | (given >= size)
    if outside.any():
        raise ValueError(f"{name} names state {given[outside].flat[0]}, but the states are 0 to {size - 1}")
    return given


def _look_up(key: str, named: Mapping[str, Any], kind: str, besides: str = "") -> Any:
    if key not in named:
        known = f"its {kind}s are {', '.join(map(repr, named))}" if named else f"it has no {kind}s"
        raise ValueError(f"the chain has no {kind} {key!r}{besides}; {known}")
    return named[key]
