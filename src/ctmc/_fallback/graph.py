"""Searches of a chain's graph."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ctmc._matrix import select, sources
from ctmc._types import Integers, Mask


def reach(rates: sparse.csr_array, root: int, backward: bool) -> tuple[Integers, int]:
    """The states that the root reaches, or that reach it, nearest first; and the distance of the last."""
    distance = dijkstra(rates.T if backward else rates, indices=root, unweighted=True)
    order = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]
    return order.astype(np.int32), int(distance[order[-1]])


def leading_to(rates: sparse.csr_array, goals: Mask, stopped: Mask) -> Mask:
    """The goals, and the states with a path to one that never moves out of a stopped state."""
    if not goals.any():
        return goals.copy()
    moves = select(rates, ~stopped[sources(rates)])
    return np.isfinite(dijkstra(moves.T, indices=np.flatnonzero(goals), unweighted=True, min_only=True))


def likely_state(rates: sparse.csr_array) -> int:
    """The state met most often late in a short walk from state 0. The walk is the same at every call."""
    path = [0]
    for uniform in np.random.default_rng(0).random(20 + int(rates.shape[0] ** 0.5)):
        moves = slice(rates.indptr[path[-1]], rates.indptr[path[-1] + 1])
        if moves.start == moves.stop:
            return path[-1]
        cumulative = np.cumsum(rates.data[moves])
        path.append(int(rates.indices[moves][np.searchsorted(cumulative, uniform * cumulative[-1])]))
    return int(np.bincount(path[len(path) // 2 :]).argmax())
