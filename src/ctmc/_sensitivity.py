"""The derivative of a long-run reward.

With p the long-run distribution, the bias h solves Q h = p·r - r: it is the reward that each start earns beyond the
long-run rate, until it meets some anchor state. The derivative of p·r is the sum of p[i] dQ[i, j] (h[j] - h[i])
(Schweitzer 1968).

Any anchor gives the same differences h[j] - h[i], but far from it the bias is huge and rounding takes their digits.
So a chain with weak links, or with wells (likely regions that it seldom leaves), gets an anchor in each part, and each
difference is taken from the anchor that suits it best. Along a move that is much faster than the rest, the difference
is tiny beside the bias at any anchor. It gets its digits from iterative refinement: each further round solves for the
residual that the differences so far leave.
"""

from collections.abc import Sequence

import numpy as np

from ctmc import _hitting, _stationary
from ctmc._errors import ConvergenceError
from ctmc._matrix import exit_rates, sources
from ctmc._types import Floats, Rates

# With each further anchor, the bias may be this many times larger than its differences.
_CANCELLATIONS = (1e5, 1e6, *[1e8] * 10)
_ROUNDS = 8


class _Differences:
    """h[j] - h[i] for each entry [i, j] of a matrix, and the size of the numbers that were subtracted to get it."""

    def __init__(self, matrix: Rates) -> None:
        self.origins, self.ends, self.rates = sources(matrix), matrix.indices, matrix.data
        self.values = np.zeros(matrix.nnz)

    def begin_round(self) -> None:
        self.earlier, self.sizes = self.values, np.full(len(self.values), np.inf)

    def improve(self, bias: Floats, size: Floats) -> None:
        sizes = size[self.origins] + size[self.ends]
        self.values = np.where(sizes < self.sizes, self.earlier + (bias[self.ends] - bias[self.origins]), self.values)
        self.sizes = np.minimum(sizes, self.sizes)

    def total(self, probabilities: Floats, terms: Floats) -> float:
        return float(np.abs(probabilities[self.origins] * self.rates) @ terms)


def derivatives(rates: Rates, reward: Floats, changes: Sequence[Rates], backend: str | None) -> list[float]:
    """The derivative for each change of the off-diagonal rates."""
    probabilities = _stationary.unique(rates, "the chain", backend)
    centred = reward - reward[probabilities.argmax()]  # An availability of 1 - 1e-20 would otherwise round to 1.
    centred -= probabilities @ centred
    own, wanted = _Differences(rates), [_Differences(change) for change in changes]
    residual = centred
    for _ in range(_ROUNDS):
        _refine(rates, probabilities, residual, own, wanted, backend)
        # residual = r - p·r + Q h, where (Q h)[i] is the sum of Q[i, j] (h[j] - h[i])
        residual = centred + np.bincount(own.origins, own.rates * own.values, len(reward))
        residual -= probabilities @ residual
        if probabilities @ np.abs(residual) <= 1e-11 * own.total(probabilities, np.abs(own.values)):
            return [float(probabilities[change.origins] * change.rates @ change.values) for change in wanted]
    raise ConvergenceError("the chain's rates are too far apart for this derivative to be found")


def _refine(
    rates: Rates,
    probabilities: Floats,
    centred: Floats,
    own: _Differences,
    wanted: list[_Differences],
    backend: str | None,
) -> None:
    """Add the differences in the bias of the `centred` reward, from as many anchors as the wanted ones need."""
    size, anchor = len(centred), probabilities.argmax()
    nearest, leaving = np.full(size, np.inf), exit_rates(rates)
    for entries in (own, *wanted):
        entries.begin_round()
    is_enough = False
    for cancellation in _CANCELLATIONS:
        gained, lost = _hitting.gains_and_losses(rates, np.arange(size) != anchor, centred, backend)
        for entries in (own, *wanted):
            entries.improve(gained - lost, gained + lost)

        # A difference that should be 0 can only be judged against those of its own state and the chain's average.
        certain = np.maximum(np.abs(own.values) - 1e-13 * own.sizes, 0)
        local = np.bincount(own.origins, own.rates / leaving[own.origins] * certain, size)
        scale = local + probabilities @ local
        is_enough = all(
            each.total(probabilities, each.sizes / cancellation - np.abs(each.values) - scale[each.origins]) <= 0
            for each in wanted
        )
        # Refinement gains nothing if rounding within a far well leaves as large a residual as there was before.
        if is_enough and 1e-13 * own.total(probabilities, own.sizes) <= probabilities @ np.abs(centred):
            return
        nearest = np.minimum(nearest, gained + lost)
        anchor = (probabilities * nearest).argmax()
        if not probabilities[anchor] > 0:
            break
    if not is_enough:
        raise ConvergenceError("parts of the chain are too weakly linked for this derivative to be found")
