from ctmc._kernels.runtime.work cimport Work
from maint.spares._network cimport BY_MISSING, BY_SUPPLIED, Network


# What the edge of a cut tells about one coordinate.
cdef struct Verdict:
    double error  # the largest share of any sum that lies beyond the edge
    double hidden  # what the cut could cost a rare measure of which its edge holds no share
    double decay  # of the marginal distribution, from one value to the next

cdef int guess_reaches(Work* work, const Network* network, double limit, double* last) except -1 nogil
cdef double count_states(const Network* network, const double* last) noexcept nogil
cdef Verdict judge_edge(const double* sums, const double* edge, const double* marginal, int last,
                        double slack) noexcept nogil
cdef double extend(const Network* network, int axis, double last, Verdict verdict, bint settled,
                   double change, double margin) noexcept nogil
cdef double rarest_mean(const double* sums) noexcept nogil
cdef double largest_change(const double* sums, const double* before) noexcept nogil


cdef inline double highest(const Network* network, int axis) noexcept nogil:
    """The most that a coordinate can be."""
    return network.active_units + (0 if axis == BY_MISSING or axis == BY_SUPPLIED else network.spares)
