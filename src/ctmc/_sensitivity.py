"""The derivative of a long-run reward.

With p the long-run distribution, the bias h solves Q h = p·r - r: it is the reward that each start earns beyond the
long-run rate, until it meets some anchor state. The derivative of p·r is the sum of p[i] dQ[i, j] (h[j] - h[i])
(Schweitzer 1968).

Any anchor gives the same steps h[j] - h[i], but far from it the bias is huge and rounding takes their digits. So a
chain with wells or weak links gets an anchor in each part, and each step is taken from the anchor that suits it best.
A step along a move that is much faster than the rest is tiny beside the bias at any anchor. It gets its digits from
further rounds, each of which solves for what the steps so far leave out of balance.
"""

from collections.abc import Sequence

import numpy as np

from ctmc import _hitting, _stationary
from ctmc._errors import ConvergenceError
from ctmc._matrix import exit_rates, sources
from ctmc._types import Floats, Rates

# With each further anchor, the bias may be so many times larger than its steps.
_CANCELLATIONS = (1e5, 1e6, *[1e8] * 10)
_ROUNDS = 8


class _Steps:
    """The step in bias along each entry of a matrix, and the size of the numbers whose difference it is."""

    def __init__(self, matrix: Rates) -> None:
        self.origins, self.ends, self.rates = sources(matrix), matrix.indices, matrix.data
        self.steps = np.zeros(matrix.nnz)

    def begin_round(self) -> None:
        self.earlier, self.sizes = self.steps, np.full(len(self.steps), np.inf)

    def improve(self, bias: Floats, size: Floats) -> None:
        sizes = size[self.origins] + size[self.ends]
        self.steps = np.where(sizes < self.sizes, self.earlier + (bias[self.ends] - bias[self.origins]), self.steps)
        self.sizes = np.minimum(sizes, self.sizes)

    def total(self, probabilities: Floats, values: Floats) -> float:
        return float(np.abs(probabilities[self.origins] * self.rates) @ values)


def derivatives(rates: Rates, reward: Floats, changes: Sequence[Rates], backend: str | None) -> list[float]:
    """The derivative for each change of the off-diagonal rates."""
    probabilities = _stationary.unique(rates, "the chain", backend)
    surplus = reward - reward[probabilities.argmax()]  # An availability of 1 - 1e-20 would otherwise round to 1.
    surplus -= probabilities @ surplus
    own, wanted = _Steps(rates), [_Steps(change) for change in changes]
    left = surplus
    for _ in range(_ROUNDS):
        _add_steps(rates, probabilities, left, own, wanted, backend)
        left = surplus + np.bincount(own.origins, own.rates * own.steps, len(reward))
        left -= probabilities @ left
        if probabilities @ np.abs(left) <= 1e-11 * own.total(probabilities, np.abs(own.steps)):
            return [float(probabilities[change.origins] * change.rates @ change.steps) for change in wanted]
    raise ConvergenceError("the chain's rates are too far apart for this derivative to be found")


def _add_steps(
    rates: Rates, probabilities: Floats, surplus: Floats, own: _Steps, wanted: list[_Steps], backend: str | None
) -> None:
    """Add the steps in the bias of `surplus`, from as many anchors as the wanted ones need."""
    size, anchor = len(surplus), probabilities.argmax()
    nearest, leaving = np.full(size, np.inf), exit_rates(rates)
    for entries in (own, *wanted):
        entries.begin_round()
    for cancellation in _CANCELLATIONS:
        gained, lost = _hitting.gains_and_losses(rates, np.arange(size) != anchor, surplus, backend)
        for entries in (own, *wanted):
            entries.improve(gained - lost, gained + lost)

        # A step that should be 0 can only be judged against the others: those of its own state, and the usual ones.
        certain = np.maximum(np.abs(own.steps) - 1e-13 * own.sizes, 0)
        local = np.bincount(own.origins, own.rates / leaving[own.origins] * certain, size)
        scale = local + probabilities @ local
        if all(
            change.total(probabilities, change.sizes / cancellation - np.abs(change.steps) - scale[change.origins]) <= 0
            for change in wanted
        ):
            return
        nearest = np.minimum(nearest, gained + lost)
        anchor = (probabilities * nearest).argmax()
        if not probabilities[anchor] > 0:
            break
    raise ConvergenceError("parts of the chain are too weakly linked for this derivative to be found")
