"""Elimination, as Python calls it."""

from ctmc._kernels.dissection cimport Order, dissect
from ctmc._kernels.multifrontal cimport Factor, eliminate, stationary_mass
from ctmc._kernels.runtime cimport Csr, Work, begin, end, view_csr

import numpy as np


def stationary(rates, const int[:, ::1] coordinates):
    """The stationary distribution of a chain with one closed class, dissected by coordinates[axis, state]."""
    cdef Csr chain = view_csr(rates)
    probabilities = np.empty(chain.size)
    cdef double[::1] out = probabilities
    cdef Order order
    cdef Factor factor
    cdef Work work
    begin(&work)
    try:
        with nogil:
            dissect(&work, &coordinates[0, 0], chain.size, coordinates.shape[0], &order)
            eliminate(&work, &chain, &order, &factor, False)
            stationary_mass(&work, &factor, &out[0])
    finally:
        end(&work)
    return probabilities
