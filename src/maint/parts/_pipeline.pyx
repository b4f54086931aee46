"""The law of X, the number of one part in repair or on order.

With load a, variance ratio v and c crews, one recurrence covers the Poisson, negative binomial and M/M/c laws:

    P(X = k + 1) / P(X = k) = (a + (v - 1) k) / (v min(k + 1, c)).

It runs outward from the mode, so it needs no factorial and cannot overflow. The tails and backorders are then summed
from the far end. Nothing is subtracted, so they keep their digits however small they are.
"""

from libc.stdint cimport int64_t

from ctmc._kernels.runtime.work cimport tick
from maint.parts._growing cimport enlarged

cdef double SMALLEST = 1e-305  # of a weight, where that of the mode is 1


cdef int tabulate(Law* law, Pipeline pipeline, int64_t stock, double depth, double accuracy) except -1 nogil:
    """Fill the table to this relative `accuracy` up to `stock`, and beyond that while the tail is above `depth`."""
    cdef double excess = pipeline.variance_ratio - 1, crews = pipeline.crews
    cdef double start = pipeline.load / pipeline.variance_ratio, slope = excess / pipeline.variance_ratio
    cdef int64_t mode = <int64_t>max(pipeline.load - excess, 0.0), k = mode
    if mode >= law.room:
        make_room(law, 0, mode)
    cdef Row* rows = law.rows

    cdef double weight = 1
    rows[mode].weight = 1
    while k > 0 and weight > SMALLEST:
        weight *= k / (start + slope * (k - 1))
        k -= 1
        rows[k].weight = weight
    law.first = k

    # What is cut off is at most about v times the last weight.
    cdef double share = accuracy / pipeline.variance_ratio
    cdef double cut = SMALLEST if stock >= mode else max(min(depth, 1.0) * share, SMALLEST)
    k, weight = mode, 1
    while weight > cut:
        weight *= (start + slope * k) / min(k + 1.0, crews)
        if k == stock and stock >= mode:
            cut = max(min(depth, weight) * share, SMALLEST)
        k += 1
        if k == law.room:
            rows = make_room(law, k, k)
        rows[k].weight = weight
    law.last = k

    # P(X > k) = Σ P(X = j) over j > k, and E[max(X - k, 0)] = Σ P(X > j) over j ≥ k.
    cdef double above = 0, short_by = 0
    for k in range(law.last, law.first - 1, -1):
        short_by += above
        rows[k].tail, rows[k].backorders = above, short_by
        above += rows[k].weight
    law.scale = 1 / above
    return tick(law.work, 50 + 5 * law.last)


cdef Row* make_room(Law* law, int64_t used, int64_t row) except NULL nogil:
    law.room = 2 * row + 256
    law.rows = <Row*>enlarged(law.work, law.rows, used, law.room, sizeof(Row))
    return law.rows


cdef double fill_rate(const Law* law, int64_t stock) noexcept nogil:
    """P(X < stock), or 1 if X is always 0."""
    cdef double below = 0
    cdef int64_t k
    if tail(law, 0) == 0:
        return 1
    if stock > law.first and tail(law, stock - 1) < 0.5:
        return 1 - tail(law, stock - 1)
    for k in range(law.first, stock):
        below += law.rows[k].weight
    return below * law.scale
