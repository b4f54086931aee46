"""The spares network's declared chain, cut down to finitely many states.

A cut bounds three coordinates: i, the missing units; j, the broken ones; and s, the serviceable spares. It may
also bound c = min(i, s), the missing units that have a spare.
"""

import math
from typing import Any

import numpy as np

from ctmc._family import Family
from ctmc._limits import limits
from ctmc._types import Floats, Integers
from maint._core.moves import find_family, read_amounts

FULL = 1 - 1e-12  # Rounding blurs the capacity, and a load closer to it than this leaves no digits to give.


def cut_chain(
    network: Any, last_i: int, last_j: int, last_s: int, backend: str | None, last_c: int | Integers | None = None
) -> Family:
    """The moves among the states up to these coordinates. Moves that would leave them are blocked.

    `last_c` may be given for each i.
    """
    limits.check("states", max(last_i, last_j, last_s, network.spares) + 1)
    i = np.arange(last_i + 1)
    if math.isinf(network.replacement_rate):  # No spare is in stock while one is needed.
        last_c = 0
    most_serviceable = last_s if last_c is None else np.where(i > last_c, np.minimum(last_c, last_s), last_s)
    lowest = np.maximum(network.spares + i - most_serviceable, 0)
    widths = np.maximum(np.minimum(network.spares + i, last_j) - lowest + 1, 0)
    limits.check("states", widths.sum())
    limits.check("memory", 250.0 * widths.sum())
    j = np.arange(widths.sum()) + np.repeat(lowest - (widths.cumsum() - widths), widths)
    return find_family(network, network._move_rates(), backend, np.array([np.repeat(i, widths), j], dtype=np.int64))


def queues_begin(network: Any) -> tuple[int, int]:
    """The numbers of replacements and of repairs that a first cut must have room for, so as to see their queues."""
    replacements, repairs = network.replacement_crews, network.repair_crews
    return 0 if math.isinf(replacements) else min(replacements, 300), 0 if math.isinf(repairs) else min(repairs, 300)


def largest_change(means: Floats, before: Floats) -> Any:
    """The largest relative difference between the means on two cuts, along their last axis."""
    return (np.abs(means - before) / np.maximum(np.maximum(means, before), 1e-270)).max(axis=-1)


def coordinates(network: Any, states: Integers) -> Integers:
    """[state, axis] for the axes i, j and s."""
    return np.column_stack([states, network.spares + states[:, 0].astype(np.int64) - states[:, 1]])


def amounts(network: Any, family: Family) -> dict[str, Floats]:
    return read_amounts(network, family.variables, family.states)


def by_missing(network: Any, mass: Floats) -> Floats:
    """The chances [i, j], from masses [j, c] in which c counts the missing units that have a spare."""
    most_missing = network.active_units or sum(mass.shape)
    mass = mass[: min(len(mass), network.spares + most_missing + 1)] / mass.sum()
    shortages = np.maximum(np.arange(len(mass)) - network.spares, 0).tolist()
    rows = min(shortages[-1] + mass.shape[1], most_missing + 1)
    limits.check("memory", 8.0 * rows * len(mass))
    grid = np.zeros((rows, len(mass)))
    for broken, short in enumerate(shortages):
        grid[short : short + mass.shape[1], broken] = mass[broken, : rows - short]
    return grid
