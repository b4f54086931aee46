"""Gauss–Seidel sweeps, as triangular solves."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ctmc._types import Floats


def sweeps(rates: sparse.csr_array, mass: Floats, count: int) -> None:
    """Improve `mass` in place by so many passes forward and back."""
    exit_rates = sparse.diags_array(np.asarray(rates.sum(axis=1)))
    from_earlier, from_later = sparse.tril(rates.T), sparse.triu(rates.T)
    forward, backward = (
        splu(sparse.csc_array(exit_rates - inflow), permc_spec="NATURAL", diag_pivot_thresh=0)
        for inflow in (from_earlier, from_later)
    )
    for _ in range(count):
        mass[:] = backward.solve(from_earlier @ forward.solve(from_later @ mass))
