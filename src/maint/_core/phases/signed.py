"""The balance equations of a fit, in which some rates may be negative, and so may the masses of single states.

Elimination without pivoting is then no longer safe by construction, so its answer is checked. Where it would take too
long, BiCGSTAB takes over.
"""

import functools
import math

import numpy as np
import scipy

from ctmc._backend import kernel
from ctmc._limits import past_a_limit
from ctmc._types import Floats, Integers, Rates

_BALANCED = 1e-9  # the share of all flow that may be out of balance
_ITERATED = 1e-12  # what iteration aims at
_SECONDS_PER_MOVE = 4e-9  # in one step of BiCGSTAB; this is fixed, so that every machine gives the same answer
_USUAL_STEPS = 500


def too_slow(states: float) -> ValueError:
    return past_a_limit(ValueError(f"this needs {states:,.0f} states, which would take too long"))


def signed_long_run(
    rates: Rates, firsts: Integers, guess: Floats, stiffness: float, seconds: float, backend: str | None
) -> tuple[Floats, Floats]:
    """The chances of the declared states, and how far solving may have left each out.

    `guess` is roughly those chances, and `stiffness` is the ratio of the chain's largest rate to its least.
    """
    leaving, one_step = rates.sum(axis=1), _SECONDS_PER_MOVE * rates.nnz + 5e-5
    likely = int(firsts[guess.argmax() + 1] - 1)  # Every job passes through the last phase.
    eliminate = functools.partial(kernel("elimination", backend).long_run, rates, likely)

    def imbalance(masses: Floats | None) -> float:
        if masses is None:
            return math.inf
        return float(np.abs(masses @ rates - masses * leaving).sum() / np.abs(masses * leaving).sum())

    with np.errstate(all="ignore"):
        masses, floor = eliminate(min(seconds, _USUAL_STEPS * one_step)), 0.0
        if masses is None and stiffness < 1e6:  # Beyond that, the balance would say too little about the slow moves.
            start = np.repeat(guess / np.diff(firsts), np.diff(firsts))
            masses = _iterate(rates, leaving, start, min(int(seconds / one_step), 10 * _USUAL_STEPS))
            floor = max(imbalance(masses), _ITERATED) * max(10 * stiffness, 1000)
        if masses is None or (floor and not imbalance(masses) < _BALANCED):
            masses, floor = eliminate(seconds), 0.0
        if not (off := imbalance(masses)) < _BALANCED:
            raise too_slow(len(leaving))
    chances, sizes = np.add.reduceat([masses, np.abs(masses)], firsts[:-1], axis=1) / masses.sum()
    # A chance that a fit makes negative is far out either way. Its size shows that better than a 0 would.
    return np.abs(chances), (100 * off + 1e-14) * np.abs(sizes) + floor / len(chances)


def _iterate(rates: Rates, leaving: Floats, start: Floats, steps: int) -> Floats:
    """Solve flows P = flows for the jump chain P. Every correction sums to 0, so the flows keep their total."""
    flows = start * leaving
    jumps = scipy.sparse.linalg.LinearOperator(rates.shape, lambda x: rates.T @ (x / leaving) - x, dtype=float)
    close = _ITERATED * flows.sum() / len(flows) ** 0.5
    correction, _ = scipy.sparse.linalg.bicgstab(jumps, -(jumps @ flows), rtol=0, atol=close, maxiter=steps)
    return (flows + correction) / leaving
