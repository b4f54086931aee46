"""Derivatives of a long-run reward by a chain's rates, in plain Python. _adjoint.pxd defines h and the gains."""

import numpy as np
from scipy import sparse

from ctmc import Chain
from ctmc._types import Floats

_REFINEMENTS = 8


def combine(counts: list[sparse.csr_array], rates: Floats) -> Chain:
    """The chain in which each rate drives its own moves, at the multiples of it that its matrix of counts gives."""
    return Chain(sum(count * rate for count, rate in zip(counts, rates, strict=True)))


def find_slopes(counts: list[sparse.csr_array], rates: Floats, p: Floats, reward: Floats) -> Floats:
    """The derivative of p·reward by each rate; NaN if the rates are too far apart."""
    chain, likeliest = combine(counts, rates), int(p.argmax())
    moves = [count.tocoo() for count in counts]
    surplus = reward - reward[likeliest]
    left = surplus = surplus - p @ surplus
    drifts = np.zeros((len(rates), len(p)))  # of h, from each state and per unit of each rate
    # Across fast moves the differences of h lose digits, so each round solves for what is still out of balance.
    for _ in range(_REFINEMENTS):
        h = chain.hitting_time(likeliest, left, backend="python")
        drifts += [np.bincount(move.row, move.data * (h[move.col] - h[move.row]), len(p)) for move in moves]
        left = surplus + rates @ drifts
        if p @ np.abs(left) <= 1e-12 * p @ (np.abs(surplus) + rates @ np.abs(drifts) / 100):
            return drifts @ p
    return np.full(len(rates), np.nan)
