"""Derivatives of a long-run reward by a family's rates, in plain Python. `adjoint.pyx` defines h and the gains."""

import numpy as np

from ctmc._family import Family
from ctmc._types import Floats

_REFINEMENTS = 8


def reward_derivatives(family: Family, rates: Floats, p: Floats, reward: Floats) -> dict[str, float]:
    """The derivative of p·reward by each rate; NaN if the rates are too far apart."""
    chain, likeliest = family.chain(rates), int(p.argmax())
    moves = [family.derivative(name).tocoo() for name in family.names]
    surplus = reward - reward[likeliest]
    left = surplus = surplus - p @ surplus
    drifts = np.zeros((len(rates), len(p)))  # of h, from each state and per unit of each rate
    # Across fast moves the differences of h lose digits, so each round solves for what is still out of balance.
    for _ in range(_REFINEMENTS):
        h = chain.hitting_time(likeliest, left, backend="python")
        drifts += [np.bincount(move.row, move.data * (h[move.col] - h[move.row]), len(p)) for move in moves]
        left = surplus + rates @ drifts
        if p @ np.abs(left) <= 1e-12 * p @ (np.abs(surplus) + rates @ np.abs(drifts) / 100):
            return dict(zip(family.names, drifts @ p, strict=True))
    return dict.fromkeys(family.names, np.nan)
