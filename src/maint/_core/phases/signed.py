"""The balance equations of a fit, in which some rates may be negative, and so may the masses of single states.

Elimination without pivoting is then no longer safe by construction, so its answer is checked. Where it would take too
long, iteration takes over.
"""

import functools
import math

import numpy as np
import scipy

from ctmc._backend import kernel
from ctmc._limits import past_a_limit
from ctmc._types import Floats, Integers, Rates

_BALANCED = 1e-9  # the share of all flow that may be out of balance
_ITERATED = 1e-11  # what iteration aims at
_SECONDS_PER_ENTRY = 4e-9  # in one step of GMRES; this is fixed, so that every machine gives the same answer
_USUAL_STEPS = 80


def too_slow(states: float) -> ValueError:
    return past_a_limit(ValueError(f"this needs {states:,.0f} states, which would take too long"))


def signed_long_run(
    rates: Rates, firsts: Integers, guess: Floats, stiffness: float, seconds: float, backend: str | None
) -> tuple[Floats, Floats]:
    """The chances of the declared states, and how far solving may have left each out.

    `guess` is roughly those chances, and `stiffness` is the ratio of the chain's largest rate to its least.
    """
    leaving = rates.sum(axis=1)
    one_step = _SECONDS_PER_ENTRY * (2 * rates.nnz + (np.diff(firsts) ** 2.0).sum()) + 2e-4
    likely = int(firsts[guess.argmax() + 1] - 1)  # Every job passes through the last phase.
    eliminate = functools.partial(kernel("elimination", backend).long_run, rates, likely)

    def imbalance(masses: Floats | None) -> float:
        if masses is None:
            return math.inf
        return float(np.abs(masses @ rates - masses * leaving).sum() / np.abs(masses * leaving).sum())

    with np.errstate(all="ignore"):
        masses, floor = eliminate(min(seconds, 3 * _USUAL_STEPS * one_step)), 0.0
        steps = min(int(seconds / one_step), 5 * _USUAL_STEPS)
        # In a very stiff chain, the balance would say too little about the slow moves.
        if masses is None and steps >= _USUAL_STEPS and stiffness < 1e6:
            masses = _iterate(rates, firsts, guess, steps)
            floor = max(imbalance(masses), _ITERATED) * max(10 * stiffness, 1000)
        if not imbalance(masses) < _BALANCED and seconds > 3 * _USUAL_STEPS * one_step:
            masses, floor = eliminate(seconds), 0.0
        if not (off := imbalance(masses)) < _BALANCED:
            raise too_slow(len(leaving))
    chances, sizes = np.add.reduceat([masses, np.abs(masses)], firsts[:-1], axis=1) / masses.sum()
    return chances, (100 * off + 1e-14) * np.abs(sizes) + floor / len(chances)


def _iterate(rates: Rates, firsts: Integers, guess: Floats, steps: int) -> Floats:
    """GMRES after symmetric Gauss–Seidel sweeps. They diverge unless each declared state is solved as a block."""
    sparse, leaving, sizes = scipy.sparse, rates.sum(axis=1), np.diff(firsts)
    balance = (sparse.diags_array(leaving) - rates.T).tocoo()
    declared = np.repeat(np.arange(len(sizes)), sizes)
    side = declared[balance.row] - declared[balance.col]
    lower, blocks, upper = (
        sparse.csc_array((balance.data[kept], (balance.row[kept], balance.col[kept])), shape=rates.shape)
        for kept in (side >= 0, side == 0, side <= 0)
    )
    forward, backward = (
        sparse.linalg.splu(part, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1).solve for part in (lower, upper)
    )
    # The masses that balance and sum to 1 are the only solution of (balance + flows 1ᵀ) masses = flows.
    flows, balance = np.repeat(guess / sizes, sizes) * leaving, balance.tocsr()

    def swept(y: Floats) -> Floats:
        masses = backward(blocks @ forward(y))
        return balance @ masses + flows * masses.sum()

    operator = sparse.linalg.LinearOperator(rates.shape, swept, dtype=float)
    y, _ = sparse.linalg.gmres(operator, flows, rtol=_ITERATED, restart=_USUAL_STEPS, maxiter=steps // _USUAL_STEPS)
    return backward(blocks @ forward(y))
