"""The steps of multilevel aggregation on one level.

A level is a jump chain P, held transposed: row j of `inflow` lists the states i that lead to j, with P[i, j].
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ctmc._types import Floats, Integers

_STRONG, _WEAK = 0.25, 0.1
_TINY = 1e-305  # No flow or chance underflows to 0, so every level is irreducible.


def smooth(inflow: sparse.csr_array, flow: Floats, floor: float, judged: float) -> float:
    """One symmetric Gauss–Seidel sweep of flow = flow P, in place. No flow ends below `floor`.

    Returns the largest relative change that the forward half made to a flow above `judged`.
    """

    def half(updated: sparse.csc_array, waiting: sparse.csc_array, before: Floats) -> Floats:
        triangle = sparse.csc_array(sparse.eye_array(len(flow)) - updated)
        return np.maximum(splu(triangle, permc_spec="NATURAL", diag_pivot_thresh=0).solve(waiting @ before), floor)

    earlier, later = sparse.tril(inflow, format="csc"), sparse.triu(inflow, format="csc")
    forward = half(earlier, later, flow)
    larger = np.maximum(forward, flow)
    change = (np.abs(forward - flow) / larger).max(where=larger > judged, initial=0)
    flow[:] = half(later, earlier, forward)
    return float(change)


class Grouping:
    """The states in `count` groups, from two rounds of pairing. `groups` has the number of each state's group."""

    def __init__(self, inflow: sparse.csr_array, flow: Floats) -> None:
        self.groups: Integers = np.arange(len(flow))
        self.count = len(flow)
        between = self._flows_between(inflow, flow)
        strongest = np.maximum.reduceat(between.data, between.indptr[:-1])
        self._pair(between, np.zeros(self.count))
        inner = np.zeros(self.count)
        np.maximum.at(inner, self.groups, strongest)
        self._pair(self._flows_between(inflow, flow), _WEAK * inner)

    def restrict(self, inflow: sparse.csr_array, flow: Floats) -> tuple[sparse.csr_array, Floats]:
        """The level whose states are the groups, and the flow out of each of them."""
        coarse = self._flows_between(inflow, flow)
        leaving = np.bincount(coarse.indices, coarse.data).astype(np.float64)
        coarse.data = np.maximum(coarse.data / leaving[coarse.indices], _TINY)
        return coarse, leaving

    def _flows_between(self, inflow: sparse.csr_array, flow: Floats) -> sparse.csr_array:
        """Entry [J, I] is the flow from group I into another group J."""
        jumps = inflow.tocoo()
        targets, sources = self.groups[jumps.row], self.groups[jumps.col]
        crossing = targets != sources
        amounts = np.maximum(flow[jumps.col] * jumps.data, _TINY)[crossing]
        return sparse.csr_array((amounts, (targets[crossing], sources[crossing])), shape=(self.count, self.count))

    def _pair(self, between: sparse.csr_array, least: Floats) -> None:
        """Pair each free group with its strongest free source, or else add it to its strongest source's pair.

        A group stays alone if its sources send less than `least`: a sweep could not settle the shares within the union.
        """
        merged, count = [-1] * self.count, 0
        starts, sources, amounts = between.indptr.tolist(), between.indices.tolist(), between.data.tolist()
        for group in range(self.count):
            if merged[group] >= 0:
                continue
            links = [(amounts[k], sources[k]) for k in range(starts[group], starts[group + 1])]
            strongest, closest = max(links, default=(0, group))
            amount, partner = max((link for link in links if merged[link[1]] < 0), default=(0, group))
            if amount >= max(_STRONG * strongest, least[group]):
                merged[group] = merged[partner] = count
            elif strongest >= least[group]:
                merged[group] = merged[closest]
                continue
            else:
                merged[group] = count
            count += 1
        self.groups, self.count = np.array(merged)[self.groups], count
