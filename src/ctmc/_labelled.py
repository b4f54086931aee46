"""Input that carries its own labels: frames, series, dicts and lists of moves. pandas is never imported."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy

from ctmc._limits import limits
from ctmc._types import Rates

# What the columns of a table of moves may be called, in any case.
HEADINGS = (
    ("from", "source", "src", "origin", "from state", "source state"),
    ("to", "target", "dst", "dest", "destination", "to state", "target state"),
    ("rate", "rates", "transition rate", "intensity"),
)


def is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "columns")


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and not hasattr(value, "columns")


def is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def are_names(labels: Iterable[Hashable]) -> bool:
    """Whole numbers are only positions, such as pandas gives by default."""
    return not all(map(is_whole, labels))


def places_of(states: Sequence[Hashable], name: str) -> dict[Hashable, int]:
    """The index of each state, by its name."""
    places = {state: place for place, state in enumerate(states)}
    if len(places) < len(states):
        repeated = next(state for place, state in enumerate(states) if places[state] != place)
        raise ValueError(f"{name} has {repeated!r:.60} twice, so that name does not tell which state is meant")
    return places


def move_columns(headings: Iterable[Any]) -> list[int] | None:
    """Which of the columns hold the source, the target and the rate, if their headings say so."""
    words = [" ".join(str(heading).lower().partition("(")[0].replace("_", " ").split()) for heading in headings]
    found = [[place for place, word in enumerate(words) if word in names] for names in HEADINGS]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def matrix_and_states(matrix: Any, states: Any, name: str = "matrix") -> tuple[Any, Any]:
    """A matrix without labels, and the states in its order. Labels that are names follow `states`, if it has them."""
    if isinstance(matrix, Mapping) and not scipy.sparse.issparse(matrix):
        return from_moves(matrix, states)
    if not is_frame(matrix):
        return matrix, states
    if move_columns(matrix.columns):
        raise ValueError(f"{name} looks like a table of moves; Chain.from_moves takes those")
    rows, columns = matrix.index.tolist(), matrix.columns.tolist()
    if not (are_names(rows) and are_names(columns)):
        names = rows if are_names(rows) else columns if are_names(columns) else None
        if names is None and len(rows) == len(columns) and _disagree(rows, columns):
            _warn_by_position(f"the rows and the columns of {name} are numbered differently")
        if names is None or len(rows) != len(columns):
            return matrix, states
        rows = columns = names
    elif len(rows) == len(columns) > 1 and set(rows).isdisjoint(columns):
        _warn_by_position(f"the rows and the columns of {name} have no name in common")
        columns = rows

    own = list({**places_of(rows, f"the index of {name}"), **places_of(columns, f"the header of {name}")})
    states = own if states is None else list(states)
    places = places_of(own if set(own).isdisjoint(states) else states, "states")  # Other names replace the frame's.
    for label in own:
        if label not in places:
            raise ValueError(f"{name} has the label {label!r:.60}, which is not one of the states")
    try:
        values = matrix.fillna(0).to_numpy()  # A pivoted table has gaps where there is no move.
        values = values.astype(np.float64) if values.dtype == object else values
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    limits.check("memory", 8.0 * len(places) ** 2)
    aligned = np.zeros((len(places),) * 2, values.dtype)
    aligned[np.ix_([places[row] for row in rows], [places[column] for column in columns])] = values
    return aligned, states


def _disagree(rows: list[Any], columns: list[Any]) -> bool:
    """Whether numbered labels say something else than their positions. One side may have pandas' default numbers."""
    return rows != columns and (sorted(rows) == sorted(columns) or list(range(len(rows))) not in (rows, columns))


def _warn_by_position(cause: str) -> None:
    advice = "Chain.from_moves takes any labels as names"
    warnings.warn(f"{cause}, so its entries are taken by position; {advice}", RuntimeWarning, stacklevel=4)


def from_moves(moves: Any, states: Iterable[Hashable] | None = None) -> tuple[Rates, list[Hashable]]:
    """The matrix, and the states in the given order or else in the order in which they first appear."""
    places = {} if states is None else places_of(list(states), "states")
    known, ends, rates = len(places), [], []
    for move in _triples(moves):
        try:
            source, target, rate = move
            if isinstance(rate, bool) or (not isinstance(rate, Real) and not hasattr(rate, "as_integer_ratio")):
                raise TypeError("a rate must be a real number")
            if not (0 <= rate < math.inf or (source == target and -math.inf < rate < 0)):
                raise ValueError("a rate must be finite and not negative")
            for state in (source, target):
                if state is None or type(state).__name__ == "NAType" or state != state:
                    raise ValueError("a state is missing")
                ends.append(places.setdefault(state, len(places)))
                if states is not None and len(places) > known:
                    raise ValueError(f"{state!r:.60} is not one of the states")
            # A self-loop changes nothing, but a generator's diagonal is kept so that it can be checked.
            rates.append(0.0 if source == target and rate > 0 else float(rate))
        except (TypeError, ValueError, OverflowError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"moves has {move!r:.80} for (from, to, rate): {error}") from None
        if not len(rates) % 65536:
            limits.check("transitions", len(rates))
            limits.check("memory", 200 * len(rates))
    if not places:
        raise ValueError("moves is empty, but a chain needs at least one state")
    return scipy.sparse.coo_array((rates, (ends[::2], ends[1::2])), shape=(len(places),) * 2), list(places)


def _triples(moves: Any) -> Iterator[Any]:
    if is_frame(moves):
        columns = move_columns(moves.columns)
        if columns is None and (moves.shape[1] != 3 or _has_a_known_heading_out_of_place(moves.columns)):
            raise ValueError(f"moves must have the columns from, to and rate, not {list(moves.columns)!r:.100}")
        yield from zip(*(moves.iloc[:, column].tolist() for column in columns or range(3)), strict=True)
    elif isinstance(moves, Mapping) or is_series(moves):
        for key, value in moves.items():
            if isinstance(value, Mapping) or is_series(value):
                yield key, key, 0  # A state with no moves is still a state.
                yield from ((key, target, rate) for target, rate in value.items())
            elif isinstance(key, tuple) and len(key) == 2:
                yield *key, value
            else:
                raise TypeError(f"moves[{key!r:.60}] must be a dict of rates by target, not {value!r:.60}")
    elif isinstance(moves, Iterable) and not isinstance(moves, str | bytes):
        yield from moves.tolist() if isinstance(moves, np.ndarray) else moves
    else:
        raise TypeError(f"moves must list triples (from, to, rate), not {moves!r:.60}")


def _has_a_known_heading_out_of_place(headings: Iterable[Any]) -> bool:
    return any(
        str(heading).lower() in names
        for place, heading in enumerate(headings)
        for other, names in enumerate(HEADINGS)
        if other != place
    )
