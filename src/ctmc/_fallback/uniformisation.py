"""Uniformisation: exp(Q t) is the sum over k of Poisson(k; q t) P^k, with P = I + Q / q."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ctmc._types import Floats, Mask


def forward(rates: sparse.csr_array, start: Floats, times: Floats, integrate: bool) -> Floats:
    """The distribution at each of the ascending `times`, or its integral up to each: [time, state]."""
    rate, jumps = _uniformise(rates, times)
    onward = jumps.T.tocsr()
    if integrate:
        # The time in a state is the number of ticks that find the chain there, over the rate of the clock.
        sums = _poisson_mixture(np.zeros_like(start), lambda visits: onward @ visits + start, rate * times)
    else:
        sums = _poisson_mixture(start, lambda mass: onward @ mass, rate * times)
    totals = sums.sum(axis=1, keepdims=True)
    return sums / np.where(totals > 0, totals, 1) * (times[:, None] if integrate else 1)


def backward(rates: sparse.csr_array, values: Floats, stopped: Mask, times: Floats) -> Floats:
    """The mean of `values` at each of the ascending `times`, from each state, if the `stopped` states absorb."""
    rate, jumps = _uniformise(sparse.diags_array(1.0 * ~stopped) @ rates, times)
    return np.where(stopped, values, _poisson_mixture(values, lambda means: jumps @ means, rate * times))


def _uniformise(rates: sparse.csr_array, times: Floats) -> tuple[float, sparse.csr_array]:
    exit_rates = rates.sum(axis=1)
    rate = max(exit_rates.max(), 1e-3 / max(times[-1], 1e-300))
    return rate, sparse.csr_array((rates + sparse.diags_array(rate - exit_rates)) / rate)


def _poisson_mixture(term: Floats, following: Callable[[Floats], Floats], means: Floats) -> Floats:
    """For each mean, the expected value of the Nth term of a sequence when N is Poisson."""
    margin = 38 * np.sqrt(means)  # Beyond this, and a little more on the right, the weights underflow.
    firsts, lasts = np.maximum(means - margin, 0).astype(int), (means + margin + 250).astype(int)
    sums = np.zeros((len(means), len(term)))
    weights: dict[int, Floats] = {}
    upcoming = 0
    for k in range(lasts[-1] + 1):
        while upcoming < len(means) and firsts[upcoming] <= k:
            weights[upcoming] = _poisson_weights(means[upcoming], k, lasts[upcoming])
            upcoming += 1
        for time in list(weights):
            sums[time] += weights[time][0] * term
            weights[time] = weights[time][1:]
            if not len(weights[time]):
                del weights[time]
        term = following(term)
    return sums


def _poisson_weights(mean: float, first: int, last: int) -> Floats:
    """The Poisson probabilities from `first` to `last`, found from the mode outwards so that nothing overflows."""
    mode = math.floor(mean)
    below = np.cumprod(np.arange(mode, first, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights = np.concatenate([below, [1], above])
    return weights / weights.sum()
