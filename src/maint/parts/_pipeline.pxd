from libc.stdint cimport int64_t

from ctmc._kernels.runtime.work cimport Work


cdef struct Pipeline:
    double load, variance_ratio, crews

# Sums over the weights of X = k, which `scale` turns into chances. X lies from `first` to `last` but for a negligible
# chance, and only those rows are filled.
cdef struct Row:
    double weight, tail, backorders

cdef struct Law:
    Work* work
    Row* rows
    int64_t room, first, last
    double scale

cdef int tabulate(Law* law, Pipeline pipeline, int64_t stock, double depth, double accuracy) except -1 nogil
cdef double fill_rate(const Law* law, int64_t stock) noexcept nogil


cdef inline double chance(const Law* law, int64_t count) noexcept nogil:
    """P(X = count)."""
    return law.rows[count].weight * law.scale if law.first <= count <= law.last else 0


cdef inline double tail(const Law* law, int64_t stock) noexcept nogil:
    """P(X > stock), which is what one more unit takes off the backorders."""
    if stock >= law.last:
        return 0
    return law.rows[max(stock, law.first)].tail * law.scale


cdef inline double backorders(const Law* law, int64_t stock) noexcept nogil:
    """E[max(X - stock, 0)]."""
    if stock >= law.last:
        return 0
    return law.rows[max(stock, law.first)].backorders * law.scale + max(law.first - stock, 0)
