"""Closed classes: sets of states that all reach each other, and that the chain never leaves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ctmc._matrix import sources
from ctmc._types import Integers, Rates


class Classes(NamedTuple):
    """The result of `Chain.classes`.

    Attributes
    ----------
    closed : list of ndarray
        The ascending indices of the states in each closed class. The classes are in the order of their first states.
    transient : ndarray
        The ascending indices of all other states.
    """

    closed: list[Integers]
    transient: Integers


def classes(rates: Rates) -> Classes:
    numbers = class_numbers(rates)
    transient, *closed = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers + 1))[:-1])
    return Classes([*closed], transient)


def class_numbers(rates: Rates) -> Integers:
    """Each state's closed class, counted in the order of their first states; -1 for a transient state."""
    count, component = scipy.sparse.csgraph.connected_components(rates, connection="strong")
    left = component[sources(rates)]
    closed = np.ones(count, dtype=bool)
    closed[left[left != component[rates.indices]]] = False
    first_states = np.sort(np.unique(component, return_index=True)[1][closed])
    numbers = np.full(count, -1)
    numbers[component[first_states]] = np.arange(len(first_states))
    return numbers[component]
