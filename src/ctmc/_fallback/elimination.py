"""GTH elimination (Grassmann, Taksar and Heyman 1985) within the band of the matrix."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ctmc._limits import limits
from ctmc._types import Floats, Integers


def stationary(rates: sparse.csr_array, coordinates: object = None) -> Floats:
    """The stationary distribution of a chain with one closed class. The coordinates are of no use to a band."""
    order = _toward_closed_class(rates)
    censored, width = _band(rates[order][:, order])
    size = len(order)

    leaving = np.ones(size)
    for state in range(size - 1, 0, -1):
        kept = slice(max(state - width, 0), state)
        leaving[state] = censored[state, kept].sum()
        censored[kept, kept] += np.outer(censored[kept, state], censored[state, kept] / leaving[state])

    # A mass is mantissa * 2**exponent, because masses can span more than the range of a double.
    mantissa, exponent = np.ones(size), np.zeros(size, dtype=int)
    for state in range(1, size):
        kept = slice(max(state - width, 0), state)
        inflow, powers = np.frexp(mantissa[kept] * censored[kept, state] / leaving[state])
        powers = np.where(inflow > 0, powers + exponent[kept], -(2**30))
        exponent[state] = powers.max()
        mantissa[state] = np.ldexp(inflow, powers - exponent[state]).sum()

    probabilities = np.zeros(rates.shape[0])
    probabilities[order] = np.ldexp(mantissa, exponent - exponent.max())
    return probabilities / probabilities.sum()


def _toward_closed_class(rates: sparse.csr_array) -> Integers:
    """The closed class, ordered so that each state has a move to an earlier one. No pivot can then underflow."""
    _, component = connected_components(rates, connection="strong")
    sources, targets = rates.nonzero()
    leaky = component[sources[component[sources] != component[targets]]]
    closed = np.flatnonzero(~np.isin(component, leaky))
    return closed[breadth_first_order(rates[closed][:, closed].T, 0, return_predecessors=False)]


def _band(rates: sparse.csr_array) -> tuple[Floats, int]:
    """A square view of the matrix in which only the band has memory of its own, and the band's half-width."""
    entries = rates.tocoo()
    size = rates.shape[0]
    width = int(np.abs(entries.row - entries.col).max(initial=1))
    stride = min(2 * width, size)
    limits.check("memory", 8 * size * (stride + 1))
    square = as_strided(np.zeros(size * (stride + 1)), (size, size), (8 * stride, 8))
    square[entries.row, entries.col] = entries.data / entries.data.max(initial=0)
    return square, width
