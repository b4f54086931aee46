"""GTH elimination of many small dense chains, all at once."""

import numpy as np

from ctmc._types import Floats

_SAFE_RANGE = 1e90  # While all numbers lie within this factor of 1, nothing that underflowed can have mattered.


def stationary(stack: Floats, probabilities: Floats, excess: Floats) -> None:
    """Solve each case, or start its answer with NaN if it needs more care: it may be reducible, or of extreme range.

    `excess` gets each generator's largest row sum, as a share of that row's exit rate; 0 if it has no diagonal,
    and infinity if an entry is not allowed.
    """
    size = stack.shape[1]
    diagonal = np.einsum("cii->ci", stack)
    rates = np.where(np.eye(size, dtype=bool), 0, stack)
    with np.errstate(all="ignore"):
        exit_rates = rates.sum(axis=2)
        excess[:] = np.where(diagonal.any(axis=1), np.abs(1 + diagonal / exit_rates).max(axis=1), 0)
        excess[(rates < 0).any(axis=(1, 2)) | ~np.isfinite(diagonal).all(axis=1)] = np.inf

        rates /= exit_rates.max(axis=1)[:, None, None]
        leaving, mass = np.ones_like(exit_rates), np.ones_like(exit_rates)
        # Reduction: A[i, k] /= the sum of A[k, :k], and then A[i, j] += A[i, k] A[k, j], for i and j below k
        for state in range(size - 1, 0, -1):
            leaving[:, state] = rates[:, state, :state].sum(axis=1)
            rates[:, :state, state] /= leaving[:, state, None]
            rates[:, :state, :state] += rates[:, :state, state, None] * rates[:, None, state, :state]
        # Back substitution: mass[k] = the sum of mass[i] A[i, k] over i < k
        for state in range(1, size):
            mass[:, state] = (mass[:, :state] * rates[:, :state, state]).sum(axis=1)
        probabilities[:] = mass / mass.sum(axis=1, keepdims=True)
        probabilities[~((mass + 1 / mass + 1 / leaving).sum(axis=1) < _SAFE_RANGE), 0] = np.nan
