"""GTH elimination (Grassmann, Taksar and Heyman 1985) within the band of the matrix."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ctmc._limits import limits
from ctmc._types import Floats, Integers


def stationary(rates: sparse.csr_array) -> Floats:
    """The stationary distribution of a chain with one closed class. Repeated entries add up."""
    rates = rates.copy()
    rates.sum_duplicates()  # SciPy's search for components never ends otherwise.
    probabilities = long_run(rates, 0, math.inf)
    assert probabilities is not None
    return probabilities


def long_run(rates: sparse.csr_array, likely: int, seconds: float) -> Floats | None:
    """The stationary distribution; or, if `seconds` is finite, None where it would take longer or need too much memory.

    `seconds` is measured at the kernels' speed, and this code takes several times as long. It does not need `likely`.
    """
    order = _toward_closed_class(rates)
    factors = _censor(rates[order][:, order], seconds)
    if factors is None:
        return None
    censored, leaving, width = factors
    size = len(order)

    # A mass is mantissa * 2**exponent, because masses can span more than the range of a double.
    mantissa, exponent = np.ones(size), np.zeros(size, dtype=int)
    # Back substitution: mass[k] = the sum of mass[i] A[i, k] / leaving[k] over i < k
    for state in range(1, size):
        kept = slice(max(state - width, 0), state)
        inflow, powers = np.frexp(mantissa[kept] * censored[kept, state] / leaving[state])
        powers = np.where(inflow != 0, powers + exponent[kept], -(2**30))
        exponent[state] = powers.max()
        mantissa[state] = np.ldexp(inflow, powers - exponent[state]).sum()

    probabilities = np.zeros(rates.shape[0])
    probabilities[order] = np.ldexp(mantissa, exponent - exponent.max())
    return probabilities / probabilities.sum()


def rewards_to_last(rates: sparse.csr_array, rewards: Floats, seconds: float) -> Floats | None:
    """For each row of rewards, the mean earned from each state until the last is reached. All must lead there."""
    size = rates.shape[0]
    order = breadth_first_order(rates.T, size - 1, return_predecessors=False)
    factors = _censor(rates[order][:, order], seconds)
    if factors is None:
        return None
    censored, leaving, width = factors

    values = np.zeros((size, len(rewards)))
    with np.errstate(over="ignore", invalid="ignore"):  # The caller looks for overflow.
        earned = rewards.T[order] / rates.data.max()
        # Forward substitution: earned[k] /= leaving[k], and then earned[i] += A[i, k] earned[k] for i < k
        for state in range(size - 1, 0, -1):
            kept = slice(max(state - width, 0), state)
            earned[state] /= leaving[state]
            earned[kept] += np.outer(censored[kept, state], earned[state])
        # Back substitution: value[k] = earned[k] + the sum of A[k, j] value[j] / leaving[k] over j < k
        for state in range(1, size):
            kept = slice(max(state - width, 0), state)
            values[state] = earned[state] + censored[state, kept] / leaving[state] @ values[kept]
    return values[np.argsort(order)].T


def _toward_closed_class(rates: sparse.csr_array) -> Integers:
    """The closed class, ordered so that each state has a move to an earlier one. No pivot can then underflow."""
    _, component = connected_components(rates, connection="strong")
    sources, targets = rates.nonzero()
    leaky = component[sources[component[sources] != component[targets]]]
    closed = np.flatnonzero(~np.isin(component, leaky))
    return closed[breadth_first_order(rates[closed][:, closed].T, 0, return_predecessors=False)]


def _censor(rates: sparse.csr_array, seconds: float) -> tuple[Floats, Floats, int] | None:
    """Censor the states from the last to the second, in units of the largest rate.

    Returns the rates into and out of each state at its turn, its exit rate then, and the band's half-width.
    """
    entries = rates.tocoo()
    size = rates.shape[0]
    width = int(np.abs(entries.row - entries.col).max(initial=1))
    stride = min(2 * width, size)
    memory = 8 * size * (stride + 1)
    if seconds < math.inf and (5e-10 * size * width**2 > seconds or memory > limits.memory):
        return None
    limits.check("memory", memory)
    censored = as_strided(np.zeros(size * (stride + 1)), (size, size), (8 * stride, 8))  # Only the band has memory.
    censored[entries.row, entries.col] = entries.data / entries.data.max(initial=0)

    leaving = np.ones(size)
    # Reduction: leaving[k] = the sum of A[k, :k], and A[i, j] += A[i, k] A[k, j] / leaving[k] for i and j below k
    for state in range(size - 1, 0, -1):
        kept = slice(max(state - width, 0), state)
        leaving[state] = censored[state, kept].sum()
        censored[kept, kept] += np.outer(censored[kept, state], censored[state, kept] / leaving[state])
    return censored, leaving, width
