from libc.math cimport log1p
from libc.stdint cimport int64_t

from maint.parts._pipeline cimport Law, backorders, tail


# The fields of `Problem`, and the law of the part in hand.
cdef struct Parts:
    Py_ssize_t size
    const double* load
    const double* variance_ratio
    const double* crews
    const double* price
    const double* per_system
    const int64_t* least
    double systems, spent, limit
    bint has_budget
    Law law

# Marginal analysis reaches the limit at a unit whose gain for each unit of money lies from `low` up to `high`.
cdef struct Bracket:
    double low, high

cdef int look_at(Parts* parts, Py_ssize_t part, int64_t stock, double least_gain) except -1 nogil
cdef int64_t stock_at(const Parts* parts, Py_ssize_t part, int64_t stock, double rate) noexcept nogil
cdef int find_bracket(Parts* parts, Bracket* bracket) except -1 nogil


cdef inline double loss(const Parts* parts, Py_ssize_t part, int64_t stock) noexcept nogil:
    """The part's backorders B, or its share of -ln availability, which is z ln(N z / (N z - B))."""
    cdef double short_by = backorders(&parts.law, stock), each = parts.per_system[part]
    return each * log_growth(parts.systems * each - short_by, short_by) if parts.systems else short_by


cdef inline double gain(const Parts* parts, Py_ssize_t part, int64_t stock) noexcept nogil:
    """loss(stock) - loss(stock + 1), without the subtraction."""
    cdef double fewer = tail(&parts.law, stock), each = parts.per_system[part]
    return each * log_growth(parts.systems * each - backorders(&parts.law, stock), fewer) if parts.systems else fewer


cdef inline double log_growth(double start, double rise) noexcept nogil:
    """ln((start + rise) / start). That is 2 artanh(u), whose series is exact to rounding for most units."""
    if 64 * rise > start:
        return log1p(rise / start)
    cdef double u = rise / (2 * start + rise), square = u * u
    return u * (2 + square * (2.0 / 3 + square * (2.0 / 5 + square * (2.0 / 7))))
