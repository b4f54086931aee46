"""Input that carries its own labels: frames, series, dicts and lists of moves. pandas is never imported."""

from __future__ import annotations

import functools
import math
import re
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy

from ctmc._limits import limits
from ctmc._matrix import MOST_ROUNDING
from ctmc._types import Rates

# What the columns of a table of moves may be called, in any case.
HEADINGS = (
    ("from", "source", "src", "origin", "from state", "source state"),
    ("to", "target", "dst", "dest", "destination", "to state", "target state"),
    ("rate", "rates", "transition rate", "intensity"),
)
_NOT_A_RATE = re.compile(r"(?!.*\b(rates?|per)\b).*\b(time|duration|mt[bt][fr]|hours|days|years|prob|probability)\b")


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


def heading_words(heading: Any) -> str:
    """A heading in small letters, without its unit."""
    return " ".join(re.split(r"[(\[]", str(heading).lower())[0].replace("_", " ").split())


def move_columns(headings: Iterable[Any]) -> list[int] | None:
    """Which of the columns hold the source, the target and the rate, if their headings say so."""
    words = list(map(heading_words, headings))
    found = [[place for place, word in enumerate(words) if word in names] for names in HEADINGS]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def matrix_and_states(matrix: Any, states: Any, name: str = "matrix", signed: bool = False) -> tuple[Any, Any]:
    """A matrix without labels, and the states in its order. Labels that are names follow `states`, if it has them."""
    if isinstance(matrix, Mapping) and not scipy.sparse.issparse(matrix):
        return from_moves(matrix, states, signed)
    if not is_frame(matrix):
        return matrix, states
    if move_columns(matrix.columns):
        raise ValueError(f"{name} looks like a table of moves; Chain.from_moves takes those")
    rows, columns = matrix.index.tolist(), matrix.columns.tolist()
    if not (are_names(rows) and are_names(columns)):
        names = rows if are_names(rows) else columns if are_names(columns) else None
        if len(rows) == len(columns) and _disagree(rows, columns):
            _warn_by_position(f"the rows and the columns of {name} are numbered differently")
        if names is None or len(rows) != len(columns):
            return matrix, states
        rows = columns = names
    elif set(rows).isdisjoint(columns := _spelt_as(rows, columns)) and len(rows) == len(columns) > 1:
        _warn_by_position(f"the rows and the columns of {name} have no name in common")
        columns = rows

    if rows == columns and len(set(rows)) < len(rows):  # Repeated names can only go by position.
        return matrix, rows if states is None else states
    own = list({**places_of(rows, f"the index of {name}"), **places_of(columns, f"the header of {name}")})
    states = own if states is None else list(listed(states))
    places = places_of(own if _are_renamed(own, states) else states, "states")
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


def listed(states: Any) -> Iterable[Hashable]:
    """The names in their order, as Python's own values if they come as an array."""
    if isinstance(states, np.ndarray) and states.ndim:
        states = states.tolist() if states.ndim == 1 else map(tuple, states.tolist())
    if not isinstance(states, Iterable) or isinstance(states, set | frozenset):
        raise TypeError(f"states must list a name for each state in order, not {states!r:.60}")
    return states


def _are_renamed(own: list[Hashable], states: Sequence[Hashable]) -> bool:
    """Whether `states` gives a frame new names: any name that it keeps is still in its place."""
    known = set(own)
    return known.isdisjoint(states) or (
        len(own) == len(states) and all(new == old or new not in known for old, new in zip(own, states, strict=True))
    )


def _spelt_as(rows: list[Any], columns: list[Any]) -> list[Any]:
    """The columns with the labels of the rows, if they name the same states and are only spelt differently."""

    def plain(label: Any) -> str:
        return re.sub(r"^(from|to)[ _:]+", "", str(label).strip().casefold())

    if all(isinstance(label, tuple) and len(label) == 2 for label in columns):
        tops, inner = zip(*columns, strict=True)  # A pivoted table may have the name of its values above each column.
        if len(set(tops)) == 1 and not any(isinstance(label, tuple) for label in rows):
            columns = list(inner)
    by_spelling = {plain(label): label for label in rows}
    if len(by_spelling) == len(rows) and sorted(by_spelling) == sorted(map(plain, columns)):
        return [by_spelling[plain(label)] for label in columns]
    return columns


def _disagree(rows: list[Any], columns: list[Any]) -> bool:
    """Whether numbered labels say something else than their positions. One side may have pandas' default numbers."""
    try:  # A header that was read from a file has its numbers as text.
        rows, columns = list(map(float, rows)), list(map(float, columns))
    except (TypeError, ValueError):
        return False
    return rows != columns and (sorted(rows) == sorted(columns) or list(range(len(rows))) not in (rows, columns))


def _warn_by_position(cause: str) -> None:
    advice = "Chain.from_moves(frame.stack()) takes any labels as names"
    warnings.warn(f"{cause}, so its entries are taken by position; {advice}", RuntimeWarning, stacklevel=4)


def looks_like_a_matrix(rows: Sequence[Sequence[Any]]) -> bool:
    """Whether three moves may well be the rows of a matrix for three states."""
    try:
        return len(rows) == 3 and bool((np.array(rows, dtype=np.float64).diagonal() <= 0).all())
    except (TypeError, ValueError):
        return False


def from_moves(
    moves: Any, states: Iterable[Hashable] | None = None, signed: bool = False
) -> tuple[Rates, list[Hashable]]:
    """The matrix, and the states in the given order or else in the order in which they first appear.

    If `signed`, as for the derivative of a generator, the rates may be negative too.
    """
    places = {} if states is None else places_of(list(listed(states)), "states")
    lowest, negative, first = 0.0, None, list[Any]()
    known, ends, rates = len(places), [], []
    for move in _triples(moves):
        try:
            source, target, rate = move
            if isinstance(rate, bool) or (not isinstance(rate, Real) and not hasattr(rate, "as_integer_ratio")):
                raise TypeError("a rate must be a real number")
            if not -math.inf < rate < math.inf:
                raise ValueError("a rate must be finite")
            if rate < lowest and source != target and not signed:
                lowest, negative = float(rate), move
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
        if len(first) < 4:
            first.append((source, target, rate))
        if not len(rates) % 65536:
            limits.check("transitions", len(rates))
            limits.check("memory", 200 * len(rates))
    if not places:
        raise ValueError("moves is empty, but a chain needs at least one state")
    # The matrix's own check decides on a rate that is only slightly negative.
    if lowest < 0 and lowest < -MOST_ROUNDING * max(map(abs, rates)):
        raise ValueError(f"moves has {negative!r:.80} for (from, to, rate): a rate must not be negative")
    if looks_like_a_matrix(first) and not isinstance(moves, Mapping) and not is_series(moves):
        cause = "moves looks like a matrix, but its rows are taken as (from, to, rate); Chain takes a matrix"
        warnings.warn(cause, RuntimeWarning, stacklevel=3)
    return scipy.sparse.coo_array((rates, (ends[::2], ends[1::2])), shape=(len(places),) * 2), list(places)


def _triples(moves: Any) -> Iterator[Any]:
    if is_frame(moves):
        if are_names(set(moves.columns).intersection(moves.index)):
            raise ValueError("moves has states for its rows and its columns; Chain takes such a matrix")
        yield from zip(*(moves.iloc[:, column].tolist() for column in _columns(tuple(moves.columns))), strict=True)
    elif isinstance(moves, np.ndarray) and moves.dtype.names:
        yield from zip(
            *(moves[moves.dtype.names[column]].tolist() for column in _columns(moves.dtype.names)), strict=True
        )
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
        for move in moves.tolist() if isinstance(moves, np.ndarray) else moves:
            record = move._asdict() if hasattr(move, "_asdict") else move
            if isinstance(record, Mapping):
                values = list(record.values())
                yield tuple(values[column] for column in _columns(tuple(record)))
            else:
                yield move
    else:
        raise TypeError(f"moves must list triples (from, to, rate), not {moves!r:.60}")


@functools.lru_cache(maxsize=8)
def _columns(headings: tuple[Any, ...]) -> Sequence[int]:
    """Where the source, the target and the rate are. Three headings that say nothing are taken in that order."""
    if columns := move_columns(headings):
        return columns
    if (
        len(headings) != 3
        or _has_a_known_heading_out_of_place(headings)
        or _NOT_A_RATE.match(heading_words(headings[2]))
    ):
        raise ValueError(f"moves must have the columns from, to and rate, not {list(headings)!r:.100}")
    return range(3)


def _has_a_known_heading_out_of_place(headings: Iterable[Any]) -> bool:
    return any(
        heading_words(heading) in names
        for place, heading in enumerate(headings)
        for other, names in enumerate(HEADINGS)
        if other != place
    )
