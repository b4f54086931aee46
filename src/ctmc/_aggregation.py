"""The long run of a chain that is too wide to eliminate and has wells or weak links, which defeat plain iteration.

Take a likely state in each well as its anchor. The chances of going from one anchor to the next may be tiny, but each
is found with a small relative error, and so elimination gives the anchors' shares of all visits to anchors. Now send
every move into an anchor to a hub, which passes it on to the anchors in those shares. That keeps the long run as it
is, and removes the barriers: the new chain is easy to iterate on.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ctmc._backend import kernel
from ctmc._iteration import Absorption, LongRun
from ctmc._matrix import exit_rates, merged, off_diagonal_rates, with_rows
from ctmc._types import Floats, Integers, Rates

_MOST_ANCHORS = 20
_PASSES = 1000


class Solved(NamedTuple):
    probabilities: Floats
    error: float
    passes: int


def solve(rates: Rates, tol: float, backend: str | None) -> Solved | None:
    """Look for anchors until an irreducible chain has one in each well, and then solve it; or give up."""
    anchors = np.array([kernel("graph", backend).likely_state(rates)])
    passes = 0
    while len(anchors) <= _MOST_ANCHORS:
        # Mass that starts everywhere stays in each well, and mass that starts at the hub only finds those with anchors.
        hubbed, order = _with_hub(rates, anchors, np.ones(len(anchors)), backend)
        rough = []
        for guess in (np.ones(len(order)), None):
            search = LongRun(hubbed, order, guess, backend)
            search.balance(1e-7, _PASSES // 4)
            rough.append(search.probabilities()[:-1] * exit_rates(rates))
            passes += search.passes
        surplus = rough[0] / rough[0].sum() - 2 * rough[1] / rough[1].sum()
        surplus[anchors] = -np.inf
        anchor = int(surplus.argmax())
        if surplus[anchor] < 1e-5:
            passes -= search.passes
            search.advance(tol / 4, _PASSES)
            passes += search.passes
            if search.error <= tol / 4:
                return _by_anchors(rates, anchors, tol, passes, backend) if len(anchors) > 1 else None
            if search.remote is not None and search.remote not in (*anchors, len(surplus)):
                anchor = search.remote  # Its link is weak, but the rough solves got across.
            elif surplus[anchor] < 1e-9:
                break
        anchors = np.append(anchors, anchor)
    return None


def _by_anchors(rates: Rates, anchors: Integers, tol: float, passes: int, backend: str | None) -> Solved | None:
    count, size = len(anchors), rates.shape[0]
    free = np.ones(size, dtype=bool)
    free[anchors] = False
    places = np.where(free, np.cumsum(free) - 1, size - count)
    absorption = Absorption(merged(rates, np.flatnonzero(free), places, size - count + 1), backend)
    between, error = np.zeros((count, count)), 0.0
    for column, anchor in enumerate(anchors):
        chances = (np.arange(size) == anchor).astype(np.float64)
        entering = (rates @ chances)[free]
        if entering.any():
            solved = absorption.solve(np.append(entering, 0), tol / (8 * count))
            if solved is None:
                return None
            chances[free], error = solved[0][:-1], max(error, solved[1])
        between[:, column] = rates[anchors] @ chances / exit_rates(rates)[anchors]
    np.fill_diagonal(between, 0)
    links = off_diagonal_rates(np.where(between > 1e-200, between, 0))
    if scipy.sparse.csgraph.connected_components(links, connection="strong", return_labels=False) > 1:
        return None
    doubt = 2.0 * count * error + np.where(between > 1e-200, 0, between).max() / links.data.min()

    shares = kernel("elimination", backend).long_run(links, 0, np.inf)
    search = LongRun(*_with_hub(rates, anchors, shares, backend), None, backend)
    search.advance(tol / 4, 2 * _PASSES)
    probabilities = search.probabilities()[:-1]
    share = probabilities.sum()
    return Solved(
        probabilities / share, float(search.error / share + doubt), passes + absorption.passes + search.passes
    )


def _with_hub(rates: Rates, anchors: Integers, shares: Floats, backend: str | None) -> tuple[Rates, Integers]:
    """The chain with the hub as its last state, and an order for iterating on it."""
    size = rates.shape[0]
    places = np.arange(size)
    places[anchors] = size
    passing_on = np.zeros((1, size + 1))
    passing_on[0, anchors] = shares / shares.sum() * exit_rates(rates).max()
    hubbed = with_rows(merged(rates, np.arange(size), places, size + 1), scipy.sparse.csr_array(passing_on))
    return hubbed, kernel("graph", backend).reach(hubbed, size, True)[0]
