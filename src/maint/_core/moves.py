"""Reading a declaration's `start`, `moves` and `measures`, with an error for each way in which they can be wrong."""

import contextlib
import functools
import inspect
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ctmc._family import Family
from ctmc._limits import past_a_limit
from ctmc._search import describe, search
from ctmc._types import Floats, Integers
from maint._core.parameters import unknown

_INT = frozenset([int])
# What Python and NumPy say when code for a single state meets an array.
_ONE_STATE_AT_A_TIME = ("truth value of an", "to Python scalars", "integer scalar", "for array of dim", "unhashable")
_SAMPLE = 24  # states on which the moves are tried a second time


class Move:
    """A kind of move of a `ChainModel`. From each state it happens at `count` times the named rate.

    Parameters
    ----------
    rate : str
        The name of one of the model's `Rate` parameters.
    count : float or array_like
        How many of them are at work in each state, such as the units that may fail. It may be a mask or a fraction,
        and where it is 0 there is no move.
    **changes : int or array_like
        What the move adds to the state variables that it changes.

    Examples
    --------
    >>> Move("repair_rate", 2, down=-1)
    Move('repair_rate', 2, down=-1)
    """

    __slots__ = ("changes", "count", "rate")

    def __init__(self, rate: Any = None, count: Any = None, /, **changes: Any) -> None:
        # They may come by keyword, and yet a state variable may be called `rate` or `count`.
        self.rate = changes.pop("rate", None) if rate is None else rate
        self.count = changes.pop("count", None) if count is None else count
        self.changes = changes

    def __repr__(self) -> str:
        changes = "".join(f", {variable}={change!r}" for variable, change in self.changes.items())
        return f"Move({self.rate!r}, {self.count!r}{changes})"


def read_state(model: Any) -> dict[str, int]:
    """What `start` returns."""
    if not callable(model._declaration.start):
        raise TypeError(f"{type(model).__name__}.start must be a method: def start(self), which returns the dict")
    with _explained(model, "start"):
        state = model._declaration.start(model)
    name = f"{type(model).__name__}.start()"
    if not isinstance(state, Mapping) or not state or not all(isinstance(variable, str) for variable in state):
        raise TypeError(f"{name} must return the state variables by name, as in {{'down': 0}}, not {state!r:.60}")
    for variable, value in state.items():
        if not isinstance(value, Integral | np.bool_) and not (isinstance(value, float) and value.is_integer()):
            raise TypeError(f"{name} gives {variable} the value {value!r:.60}, but it must be one whole number")
        if abs(int(value)) >= 2**31:
            raise past_a_limit(ValueError(f"{name} gives {variable}={value}, past the limit on states of ±2**31"))
    return {variable: int(value) for variable, value in state.items()}


def find_family(model: Any, rates: Collection[str], backend: str | None, listed: Integers | None = None) -> Family:
    """The chain of one case on all states that its start leads to, or else on those `listed` as [variable, state]."""
    start = read_state(model)
    moves = functools.partial(_read_moves, model, dict.fromkeys(start, 0), rates)
    states = np.array([[value] for value in start.values()], dtype=np.int64) if listed is None else listed
    with _explained(model, "moves"):
        family = search(list(start), states, moves, backend, closed=listed is not None)
        if listed is None:
            _check_each_state_stands_alone(model, family, moves)
    return family


def _read_moves(
    model: Any, unchanged: dict[str, int], rates: Collection[str], states: Integers
) -> Iterator[tuple[str, Floats, Integers]]:
    size = states.shape[1]
    moves = model._declaration.moves(model, **dict(zip(unchanged, states, strict=True)))
    if not isinstance(moves, Iterable):
        raise TypeError(f"{type(model).__name__}.moves() must yield each Move, but it returned {moves!r:.60}")
    for move in moves:
        if not isinstance(move, Move) or type(move.rate) is not str:
            raise TypeError(
                f"{type(model).__name__}.moves() must yield moves such as Move('repair_rate', busy, down=-1), "
                f"with the rate by its name, not {move!r:.80}"
            )
        if move.rate not in rates:
            if hasattr(type(model), move.rate):
                raise ValueError(f"{type(model).__name__}.moves() names {move.rate}, which is not declared as a Rate")
            raise ValueError(f"{type(model).__name__}.moves() names an {unknown('rate', move.rate, rates)}")
        counts, changes = np.asarray(move.count), unchanged | move.changes
        if counts.dtype.kind not in "biuf" or counts.shape not in ((size,), (), (1,)):
            raise ValueError(f"the count of the move at {move.rate} must be {_one_each(size, move.count)}")
        if len(changes) > len(unchanged) or not move.changes:
            stranger = next((variable for variable in changes if variable not in unchanged), None)
            fault = unknown("state variable", stranger, unchanged) if stranger else "no state variable"
            raise ValueError(f"the move at {move.rate} changes {'an ' if stranger else ''}{fault}")
        yield move.rate, np.array(counts, dtype=float, ndmin=1), _steps(move.rate, changes, size)


def _steps(rate: str, changes: dict[str, Any], size: int) -> Integers:
    """The changes as [variable, state], or as [variable, 1] if they are the same in all states."""
    if _INT.issuperset(map(type, changes.values())):
        return _constant_steps(*changes.values())
    steps = np.empty((len(changes), size), np.int64)
    for row, (variable, given) in zip(steps, changes.items(), strict=True):
        change = np.asarray(given)
        if change.dtype.kind not in "biuf" or change.shape not in ((size,), (), (1,)) or not (change % 1 == 0).all():
            raise ValueError(f"the change of {variable} at {rate} must be whole, and {_one_each(size, given)}")
        row[:] = np.clip(change.astype(float), -(2**40), 2**40)
    return steps[:, :1] if (steps == steps[:, :1]).all() else steps


@functools.lru_cache(maxsize=1024)
def _constant_steps(*changes: int) -> Integers:
    return np.array([[min(max(change, -(2**40)), 2**40)] for change in changes], dtype=np.int64)


def _check_each_state_stands_alone(model: Any, family: Family, moves: Any) -> None:
    """A rule that sums over its arrays, or draws at random, gives a state other moves in other company."""
    sample = np.arange(0, len(family.states), -(-len(family.states) // _SAMPLE))
    # For each state: the sum of its counts, and that of its counts times their changes to each variable.
    again, before = np.zeros((2, len(sample), 1 + len(family.variables)))
    for _, counts, changes in moves(family.states[sample].T.astype(np.int64)):
        again += (counts * np.vstack([changes.any(axis=0), changes])).T
    for row, state in zip(before, sample.tolist(), strict=True):
        own = slice(family.starts[state], family.starts[state + 1])
        steps = family.states[family.targets[own]] - family.states[state].astype(float)
        row[0], row[1:] = family.counts[own].sum(), family.counts[own] @ steps
    differs = (np.abs(again - before) > 1e-9 * (np.abs(again) + again[:, :1])).any(axis=1)
    if differs.any():
        raise _two_answers(model, "moves", describe(family.variables, family.states[sample[differs.argmax()]]))


def _two_answers(model: Any, method: str, state: str) -> ValueError:
    return ValueError(
        f"{type(model).__name__}.{method}() gave two answers for the state {state}; it is called with many states at "
        "once, and must treat each entry of its arrays by itself, as np.maximum does and np.max does not"
    )


def read_amounts(model: Any, variables: Sequence[str], states: Integers) -> dict[str, Any]:
    """What `measures` returns for states[state, variable]: arrays [state], or [state, channel]."""
    amounts = _read_amounts(model, variables, states)
    if model._solver is None and len(states) > 1:
        for place in {0, 1, len(states) // 2, len(states) - 1}:
            alone = _read_amounts(model, variables, states[[place]])
            for name, amount in amounts.items():
                if name not in alone or not math.isclose(alone[name][0], amount[place], rel_tol=1e-9):
                    raise _two_answers(model, "measures", describe(variables, states[place]))
    return amounts


def _read_amounts(model: Any, variables: Sequence[str], states: Integers) -> dict[str, Any]:
    columns = np.array(states.T, dtype=np.int64, order="C")
    columns.flags.writeable = False
    with _explained(model, "measures"):
        amounts = model._declaration.measures(model, **dict(zip(variables, columns, strict=True)))
    if not isinstance(amounts, Mapping) or not amounts or not all(isinstance(name, str) for name in amounts):
        raise TypeError(
            f"{type(model).__name__}.measures() must return arrays by name, as in {{'down': down}}, not {amounts!r:.60}"
        )
    checked = {}
    for name, given in amounts.items():
        amount = np.asarray(given)
        shapes = (len(states),), (), (1,), (len(states), model._channels or -1)
        if amount.dtype.kind not in "biuf" or amount.shape not in shapes:
            raise ValueError(f"the measure {name} must be {_one_each(len(states), given)}")
        if amount.dtype.kind == "f" and not np.isfinite(amount).all():
            state = describe(variables, states[np.isfinite(amount).argmin()])
            raise ValueError(f"the measure {name} is not finite in the state {state}")
        checked[name] = amount.astype(float) if amount.size > 1 else np.zeros((len(states), *amount.shape[1:])) + amount
    return checked


def _one_each(size: int, given: Any) -> str:
    return f"a number, or an array with one for each state that was passed in ({size:,}), not {given!r:.60}"


@contextlib.contextmanager
def _explained(model: Any, method: str) -> Iterator[None]:
    """Add the cause to the errors that the commonest slips in a declaration bring about."""
    name = f"{type(model).__name__}.{method}()"
    try:
        yield
    except (ValueError, TypeError) as error:
        if any(words in str(error) for words in _ONE_STATE_AT_A_TIME):
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"{name} gets each state variable as an array with an entry for each of many states, so it must work "
                f"entry by entry: use np.minimum, np.maximum, np.where, np.exp, np.take, & and | ({error})"
            ) from error
        own = getattr(model._declaration, method)
        if method != "start" and re.match(rf"{re.escape(own.__qualname__)}\(\) (got|missing) ", str(error)):
            taken = inspect.signature(own)
            raise TypeError(f"{name} takes {taken}, but must take each state variable by its name") from error
        if "read-only" in str(error):
            raise ValueError(f"{name} must not change its arrays in place; write down + 1, not down += 1") from error
        raise
    except AttributeError as error:
        if error.obj is model:
            raise AttributeError(f"{error}; {name} sees only what is declared, such as a Count or a Rate") from error
        raise
