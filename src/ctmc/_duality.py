"""The reward until absorption as a ratio of two long-run distributions, each of which is found without subtraction.

Let the absorbing state start the chain afresh, in every state at the same rate, and let w be the long run of that
chain. Run it backward in time, but let the absorbing state now lead to state i at the rate w[i] r[i]. The balance
equations of the backward chain are the equations of the mean reward h, multiplied by w. So its long run g gives

    h[i] = g[i] / (w[i] g[last]).

This weighs the reward of a cycle against the chance that a cycle ends in absorption, from every state at once, and it
does not matter how many jumps away absorption is.
"""

import numpy as np
import scipy

from ctmc import _aggregation
from ctmc._backend import kernel
from ctmc._matrix import exit_rates, merged, sources, with_rows
from ctmc._types import Floats, Rates


def rewards_to_last(rates: Rates, rewards: Floats, tol: float, backend: str | None) -> Floats | None:
    """For each row of rewards, the mean earned from each state until the last; or None if the error exceeds `tol`."""
    size, unit = rates.shape[0], exit_rates(rates).max()
    forward = _restarted(rates / unit, np.ones(size - 1))
    weights, doubt = _long_run(forward, tol / 4, backend)
    if not doubt.max() <= tol / 2:
        return None
    # backward[j, i] = w[i] forward[i, j] / w[j]
    forward.data *= weights[sources(forward)] / weights[forward.indices]
    backward = merged(forward.T.tocsr(), np.arange(size - 1), np.arange(size), size)

    values = np.zeros(rewards.shape)
    for reward, value in zip(rewards, values, strict=True):
        entry = weights[:-1] / weights.max() * (reward[:-1] / reward.max())
        if not entry.any():
            return None
        mass, error = _long_run(_restarted(backward, entry), tol / 4, backend)
        if not error[-1] <= tol / 2:
            return None
        with np.errstate(over="ignore"):  # The caller looks for overflow.
            value[:-1] = (mass / weights * weights.max())[:-1] / mass[-1] * entry.sum() * (reward.max() / unit)
        # A mass that is given as 0 may be a little more, and a value is negligible only if it would be so even then.
        highest = (np.maximum(mass, 1e-295) / weights)[:-1]
        if not error[:-1][highest > 1e-280 * highest.max()].max() <= tol / 2:
            return None
    return values


def _restarted(rates: Rates, entry: Floats) -> Rates:
    """The chain whose last state leads to the others at a total rate of 1, in proportion to `entry`."""
    return with_rows(rates, scipy.sparse.csr_array(np.append(entry / entry.sum(), 0)[None]))


def _long_run(rates: Rates, tol: float, backend: str | None) -> tuple[Floats, Floats]:
    """The distribution and its relative errors, for a chain in which every state leads to the last."""
    graph, size = kernel("graph", backend), rates.shape[0]
    recurrent = np.sort(graph.reach(rates, size - 1, False)[0])
    if len(recurrent) < size:
        rates = merged(rates, recurrent, np.searchsorted(recurrent, np.arange(size)), len(recurrent))
    solved = _aggregation.solve(rates, graph.reach(rates, graph.likely_state(rates), True)[0], tol, backend)
    mass, error = np.zeros((2, size))
    mass[recurrent], error[recurrent] = solved.probabilities, solved.relative_error
    return mass, error
