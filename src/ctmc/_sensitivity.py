"""The derivative of a long-run reward.

With p the long-run distribution, the bias h solves Q h = p·r - r: it is the reward that each start earns beyond the
long-run rate. The derivative of p·r is then the sum of p[i] dQ[i, j] (h[j] - h[i]) (Schweitzer 1968).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from ctmc import _hitting, _stationary
from ctmc._errors import ConvergenceError
from ctmc._matrix import exit_rates, sources
from ctmc._types import Floats, Rates

_CANCELLATION = 1e4  # The bias may be so much larger than its differences before it is refined.
_REFINEMENTS = 4


def derivatives(rates: Rates, reward: Floats, changes: Sequence[Rates], backend: str | None) -> list[float]:
    """The derivative for each change of the off-diagonal rates."""
    probabilities = _stationary.unique(rates, "the chain", backend)
    likeliest = int(probabilities.argmax())
    others = np.arange(len(reward)) != likeliest
    surplus = reward - reward[likeliest]  # An availability of 1 - 1e-20 would otherwise round to 1.
    surplus -= probabilities @ surplus

    # Beyond a weak link the bias is huge, and rounding takes the digits of its differences. So the bias is kept as a
    # sum of parts, each solving for what the last left over, and only their differences are added up.
    origins = [sources(change) for change in changes]
    flows = [probabilities[origin] * change.data for origin, change in zip(origins, changes, strict=True)]
    steps = [np.zeros(change.nnz) for change in changes]
    for _ in range(_REFINEMENTS):
        bias = _hitting.reward_within(rates, others, surplus, backend)
        settled = True
        for change, origin, flow, step in zip(changes, origins, flows, steps, strict=True):
            step += bias[change.indices] - bias[origin]
            noise = np.abs(flow) @ np.abs(bias[origin])
            settled &= noise <= _CANCELLATION * (np.abs(flow) @ np.abs(step))
        if settled:
            return [float(flow @ step) for flow, step in zip(flows, steps, strict=True)]
        drift = rates.data * (bias[rates.indices] - bias[sources(rates)])
        surplus += exit_rates(scipy.sparse.csr_array((drift, rates.indices, rates.indptr), shape=rates.shape))
    raise ConvergenceError("parts of the chain are too weakly linked for this derivative to be found")
