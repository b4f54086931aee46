from libc.math cimport sqrt

from maint._core.solver cimport Group


cdef enum:
    TERMS = 17
    NODES = 12

# A row of the table that _survival.py makes.
cdef struct Piece:
    double left, right, jump, head, tail
    double survival[TERMS]
    double mean_before[TERMS]
    double mean_after[TERMS]

cdef struct Phase:
    double rate, weight

# Pieces, or else phases with the slowest first.
cdef struct Lead:
    int count
    const Piece* pieces
    const Phase* phases
    const double* gauss  # NODES nodes on [0, 1], then their weights

# A suffix names a derivative. All but H are to be multiplied by `scale`, which may underflow while they do not.
cdef struct Lateness:
    double scale, H
    double D, L, D_x
    double D_n, L_x, L_n, D_xx, D_xn  # only on request

cdef Lead other_lead(const Group* group) noexcept nogil
cdef Lateness race(const Lead* lead, double x, double noise, bint derivatives) noexcept nogil
cdef double uptime(const Lead* lead, double x, double noise, const Lateness* at) noexcept nogil


cdef inline double decay(double rate, double noise) noexcept nogil:
    """The θ with E[exp(-rate T)] = exp(-θ x), in a form that survives ν → 0."""
    cdef double square = 2 * rate * noise * noise
    return 2 * rate / (1 + (sqrt(1 + square) if square < 1e300 else noise * sqrt(2 * rate)))
