"""What happens until a set of states is entered: the chance that it ever is, and the mean time or reward until then.

The graph settles which answers are 0, 1 or infinite. The other states form a chain that is sure to end in one
absorbing state, and each question is then the mean reward earned on the way there.
"""

from __future__ import annotations

import numpy as np

from ctmc import _aggregation, _duality, _progress
from ctmc._backend import kernel
from ctmc._errors import ConvergenceError
from ctmc._iteration import fair_seconds
from ctmc._limits import limits
from ctmc._matrix import merged
from ctmc._types import Floats, Mask, Rates

_TOL = 1e-10
_PATIENCE = 300.0  # seconds


def probability(rates: Rates, targets: Mask, avoid: Mask, backend: str | None) -> Floats:
    possible, sure = _possible_and_sure(rates, targets, targets | avoid, backend)
    # The chance is a mean reward, in which state i earns at its total rate into the sure states.
    chances, _ = gains_and_losses(rates, possible & ~sure, rates @ sure.astype(np.float64), backend)
    return np.where(sure, 1.0, np.minimum(chances, 1))


def mean_reward(rates: Rates, targets: Mask, reward: Floats, backend: str | None) -> Floats:
    _, sure = _possible_and_sure(rates, targets, targets, backend)
    gained, lost = gains_and_losses(rates, sure & ~targets, reward, backend)
    return np.where(sure, gained - lost, np.inf)


def gains_and_losses(rates: Rates, inside: Mask, reward: Floats, backend: str | None) -> Floats:
    """From each state, the mean reward earned until the chain is outside a set that it is sure to leave.

    Positive and negative rewards get a row each, so that nothing is subtracted on the way.
    """
    kept = np.flatnonzero(inside)
    rewards = np.maximum(np.outer([1, -1], np.append(reward[kept], 0)), 0)
    signs = np.flatnonzero(rewards.any(axis=1))
    values = np.zeros((2, len(inside)))
    if signs.size:
        absorbing = merged(rates, kept, np.where(inside, np.cumsum(inside) - 1, len(kept)), len(kept) + 1)
        values[signs[:, None], kept] = _rewards_to_last(absorbing, rewards[signs], backend)[:, :-1]
    if not np.isfinite(values).all():
        raise OverflowError("the mean until the targets are reached is beyond 1e308, the range of a double")
    return values


def _possible_and_sure(rates: Rates, targets: Mask, stopped: Mask, backend: str | None) -> tuple[Mask, Mask]:
    """The states from which the targets may be reached, and those from which they surely are."""
    graph = kernel("graph", backend)
    possible = graph.leading_to(rates, targets, stopped)
    return possible, possible if possible.all() else ~graph.leading_to(rates, ~possible, stopped)


def _rewards_to_last(rates: Rates, rewards: Floats, backend: str | None) -> Floats:
    eliminate = kernel("elimination", backend).rewards_to_last
    _progress.report("elimination")
    values = eliminate(rates, rewards, fair_seconds(rates))
    if values is None and _aggregation.memory(rates) <= limits.memory:
        values = _duality.rewards_to_last(rates, rewards, _TOL, backend)
    if values is None:
        _progress.report("elimination")
        values = eliminate(rates, rewards, _PATIENCE)
    if values is None:
        raise ConvergenceError(
            f"iteration cannot reach a relative error of {_TOL:g} here, and eliminating {rates.shape[0] - 1:,} states "
            "would take too long or need more than ctmc.limits.memory"
        )
    return values
