"""The balance equations of a fit, in which some rates may be negative, and so may the masses of single states.

Elimination without pivoting is then no longer safe by construction, so its answer is checked. Where it fails or would
take too long, BiCGSTAB takes over.
"""

import numpy as np
import scipy

from ctmc._backend import kernel
from ctmc._limits import past_a_limit
from ctmc._types import Floats, Integers, Rates

_BALANCED = 1e-11  # the share of all flow that may be out of balance
_SECONDS_PER_MOVE = 4e-9  # in one step of BiCGSTAB; this is fixed, so that every machine gives the same answer
_USUAL_STEPS = 500


def too_slow(states: float) -> ValueError:
    return past_a_limit(ValueError(f"this needs {states:,.0f} states, which would take too long"))


def signed_long_run(
    rates: Rates, firsts: Integers, guess: Floats, seconds: float, backend: str | None
) -> tuple[Floats, Floats]:
    """The chances of the declared states, and how far solving may have left each out. `guess` is roughly those."""
    leaving, one_step = rates.sum(axis=1), _SECONDS_PER_MOVE * rates.nnz + 5e-5

    def imbalance(masses: Floats) -> float:
        return float(np.abs(masses @ rates - masses * leaving).sum() / np.abs(masses * leaving).sum())

    def eliminate(seconds: float) -> Floats | None:
        likely = firsts[guess.argmax() + 1] - 1  # Every job passes through the last phase.
        return kernel("elimination", backend).long_run(rates, likely, seconds)

    def iterate() -> Floats:
        start = np.repeat(guess / np.diff(firsts), np.diff(firsts)) * leaving
        jumps = (rates.T @ scipy.sparse.diags_array(1 / leaving) - scipy.sparse.identity(len(leaving))).tocsr()
        close = 0.1 * _BALANCED * start.sum() / len(start) ** 0.5
        step, _ = scipy.sparse.linalg.bicgstab(jumps, -(jumps @ start), rtol=0, atol=close, maxiter=int(seconds / one_step))
        return (start + step) / leaving

    first_try = min(seconds, _USUAL_STEPS * one_step)
    for solver, floor in (lambda: eliminate(first_try), 0), (iterate, 1e3 * _BALANCED), (lambda: eliminate(seconds), 0):
        with np.errstate(all="ignore"):
            masses = solver()
            if masses is not None and imbalance(masses) < _BALANCED:
                chances, sizes = np.add.reduceat([masses, np.abs(masses)], firsts[:-1], axis=1) / masses.sum()
                # A chance that a fit makes negative is far out either way. Its size shows that better than a 0 would.
                return np.abs(chances), 1e-13 * np.abs(sizes) + floor / len(chances)
    raise too_slow(len(leaving))
