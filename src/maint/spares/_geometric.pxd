from ctmc._kernels.runtime cimport Work
from maint.spares._network cimport Network


cdef double solve_geometric(Work* work, const Network* network, double cap, double slack, double* sums) except -1 nogil


cdef inline double top_level(const Network* network) noexcept nogil:
    """The levels above this one are all alike."""
    return max(network.spares, network.repair_crews - 1)
