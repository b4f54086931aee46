"""What happens until a set of states is entered: the chance that it ever is, and the mean time or reward until then.

The graph settles which answers are 0, 1 or infinite. The other states form a chain that is sure to end in one
absorbing state, and each question is then the mean reward earned on the way there.
"""

from __future__ import annotations

import numpy as np

from ctmc._backend import kernel
from ctmc._matrix import merged
from ctmc._types import Floats, Mask, Rates


def probability(rates: Rates, targets: Mask, avoid: Mask, backend: str | None) -> Floats:
    possible, sure = _prospects(rates, targets, targets | avoid, backend)
    chances = reward_within(rates, possible & ~sure, rates @ sure.astype(np.float64), backend)
    return np.where(sure, 1.0, np.minimum(chances, 1))


def mean_reward(rates: Rates, targets: Mask, reward: Floats, backend: str | None) -> Floats:
    _, sure = _prospects(rates, targets, targets, backend)
    return np.where(sure, reward_within(rates, sure & ~targets, reward, backend), np.inf)


def reward_within(rates: Rates, inside: Mask, reward: Floats, backend: str | None) -> Floats:
    """From each state, the mean reward earned until the chain is outside a set that it is sure to leave."""
    values = np.zeros(len(inside))
    kept = np.flatnonzero(inside)
    if reward[kept].any():
        absorbing = merged(rates, kept, np.where(inside, np.cumsum(inside) - 1, len(kept)), len(kept) + 1)
        values[kept] = _reward_to_last(absorbing, np.append(reward[kept], 0), backend)[:-1]
    if not np.isfinite(values).all():
        raise OverflowError("the mean until the targets are reached is beyond 1e308, the range of a double")
    return values


def _prospects(rates: Rates, targets: Mask, stopped: Mask, backend: str | None) -> tuple[Mask, Mask]:
    """The states from which the targets may be reached, and those from which they surely are."""
    graph = kernel("graph", backend)
    possible = graph.leading_to(rates, targets, stopped)
    return possible, possible if possible.all() else ~graph.leading_to(rates, ~possible, stopped)


def _reward_to_last(rates: Rates, reward: Floats, backend: str | None) -> Floats:
    return kernel("elimination", backend).reward_to_last(rates, reward, np.inf)
