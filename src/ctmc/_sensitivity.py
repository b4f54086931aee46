"""The derivative of a long-run reward.

With p the long-run distribution, the bias h solves Q h = p·r - r: it is the reward that each start earns beyond the
long-run rate, until it meets some anchor state. The derivative of p·r is the sum of p[i] dQ[i, j] (h[j] - h[i])
(Schweitzer 1968).

Any anchor gives the same steps h[j] - h[i], but far from it the bias is huge and rounding takes their digits. So a
chain with wells or weak links gets an anchor in each part, and each step is taken from the anchor that suits it best.
"""

from collections.abc import Sequence

import numpy as np

from ctmc import _hitting, _stationary
from ctmc._errors import ConvergenceError
from ctmc._matrix import exit_rates, sources
from ctmc._types import Floats, Rates

# With each further anchor, the bias may be so many times larger than its steps.
_CANCELLATIONS = (1e5, 1e6, *[1e8] * 10)


class _Steps:
    """The step in bias along each entry of a matrix, and the size of the numbers whose difference it is."""

    def __init__(self, matrix: Rates) -> None:
        self.origins, self.ends, self.rates = sources(matrix), matrix.indices, matrix.data
        self.steps, self.sizes = np.zeros(matrix.nnz), np.full(matrix.nnz, np.inf)

    def improve(self, bias: Floats, size: Floats) -> None:
        sizes = size[self.origins] + size[self.ends]
        self.steps = np.where(sizes < self.sizes, bias[self.ends] - bias[self.origins], self.steps)
        self.sizes = np.minimum(sizes, self.sizes)

    def total(self, probabilities: Floats, values: Floats) -> float:
        return float(np.abs(probabilities[self.origins] * self.rates) @ values)


def derivatives(rates: Rates, reward: Floats, changes: Sequence[Rates], backend: str | None) -> list[float]:
    """The derivative for each change of the off-diagonal rates."""
    probabilities = _stationary.unique(rates, "the chain", backend)
    anchor = probabilities.argmax()
    surplus = reward - reward[anchor]  # An availability of 1 - 1e-20 would otherwise round to 1.
    surplus -= probabilities @ surplus
    own, wanted = _Steps(rates), [_Steps(change) for change in changes]
    nearest, leaving = np.full(len(reward), np.inf), exit_rates(rates)

    for cancellation in _CANCELLATIONS:
        gained, lost = _hitting.gains_and_losses(rates, np.arange(len(reward)) != anchor, surplus, backend)
        for entries in (own, *wanted):
            entries.improve(gained - lost, gained + lost)

        # A step that should be 0 can only be judged against the others: those of its own state, and the usual ones.
        certain = np.maximum(np.abs(own.steps) - 1e-13 * own.sizes, 0)
        local = np.bincount(own.origins, own.rates / leaving[own.origins] * certain, len(reward))
        scale = local + probabilities @ local
        if all(
            change.total(probabilities, change.sizes / cancellation - np.abs(change.steps) - scale[change.origins]) <= 0
            for change in wanted
        ):
            return [float(probabilities[change.origins] * change.rates @ change.steps) for change in wanted]
        nearest = np.minimum(nearest, gained + lost)
        anchor = (probabilities * nearest).argmax()
        if not probabilities[anchor] > 0:
            break
    raise ConvergenceError("parts of the chain are too weakly linked for this derivative to be found")
