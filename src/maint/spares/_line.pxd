from ctmc._kernels.runtime.work cimport Work
from maint.spares._network cimport AWAITING_REPAIR, AWAITING_SPARE, BROKEN, MISSING, Network


cdef int sum_along_line(Work* work, const Network* network, double* sums) except -1 nogil
cdef int sum_tandem(Work* work, const Network* network, double* sums) except -1 nogil
cdef void tally_long_shop(const Network* network, const double* edge, double* sums) noexcept nogil
cdef double distance_from_tandem(Work* work, const Network* network, const double* edge) except -1 nogil


cdef inline double top_level(const Network* network) noexcept nogil:
    """The values of j above this one are all alike."""
    return max(network.spares, network.repair_crews - 1)


cdef inline void tally_backlog(double extra, double* sums) noexcept nogil:
    """Once stock and shop are both exhausted, one more failure adds 1 to these sums and nothing to the others."""
    sums[MISSING] += extra
    sums[BROKEN] += extra
    sums[AWAITING_REPAIR] += extra
    sums[AWAITING_SPARE] += extra
