"""Gauss–Seidel sweeps, with the mass rescaled between them to solve the chain lumped by each coordinate."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import softmax

from ctmc._types import Floats, Integers


def iterate_with_lumping(
    rates: sparse.csr_array, coordinates: Integers, rewards: Floats, tol: float
) -> tuple[Floats, float]:
    """The distribution, and the larger of its estimated 1-norm error and the relative error of rewards @ it.

    No move may change one of coordinates[axis, state] by over 1.
    """
    rates = rates / rates.max()
    exit_rates = sparse.diags_array(np.asarray(rates.sum(axis=1)))
    from_earlier, from_later = sparse.tril(rates.T).tocsr(), sparse.triu(rates.T).tocsr()
    forward, backward = (
        splu(sparse.csc_array(exit_rates - inflow), permc_spec="NATURAL", diag_pivot_thresh=0)
        for inflow in (from_earlier, from_later)
    )
    moves = rates.tocoo()

    def rebalanced(mass: Floats, level: Integers) -> Floats:
        flow, source, target = mass[moves.row] * moves.data, level[moves.row], level[moves.col]
        up, down = (np.bincount(source, flow * way, level.max() + 1) for way in (target > source, target < source))
        known = (up[:-1] > 1e-290) & (down[1:] > 1e-290)
        steps = np.log(np.where(known, up[:-1], 1)) - np.log(np.where(known, down[1:], 1))
        scaled = mass * softmax(np.append(0, np.cumsum(steps)))[level]
        return scaled / scaled.sum()

    mass = np.full(rates.shape[0], 1 / rates.shape[0])
    change, error = 0.0, 2.0
    for _ in range(1000):
        before, last_change = mass, change
        for level in [*coordinates] * 3:
            mass = rebalanced(backward.solve(from_earlier @ forward.solve(from_later @ mass)), level)
        drift = np.abs(rewards @ (mass - before)) / np.maximum(rewards @ np.maximum(mass, before), 1e-270)
        change = float(max(np.abs(mass - before).sum(), drift.max() - 2e-14))
        error = 2 * change * last_change / (last_change - change) if change < last_change else 2.0
        if error <= tol or change < 1e-15:
            return mass, min(error, 1e-14) if change < 1e-15 else error
    return mass, error
