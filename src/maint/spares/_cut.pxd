from libc.math cimport isinf

from ctmc._kernels.runtime.work cimport Csr, Work
from maint.spares._network cimport BY_BROKEN, BY_SERVICEABLE, Network


# The states with i, j and s up to `last`, numbered by i and then j. Moves that would leave them are blocked.
cdef struct Cut:
    int[3] last
    int rows  # values of i
    int* first  # [i]: the index of the row's first state; [rows]: the number of states
    int* coordinates  # [axis, state]
    Csr chain
    double* mass

cdef double time_of_cut(const Network* network, const double* last) noexcept nogil
cdef int check_room(Work* work, const Network* network, const double* last) except -1 nogil
cdef int build_cut(Work* work, const Network* network, const double* last, Cut* cut) except -1 nogil
cdef double solve_growing(Work* work, const Network* network, double* last, double slack, Cut* cut,
                          double* sums) except -1 nogil


cdef inline int lowest_broken(const Network* network, const Cut* cut, int i) noexcept nogil:
    if isinf(network.replacement_rate) and i > 0:  # With instant replacement, no spare is in stock while one is needed.
        return <int>network.spares + i
    return <int>max(network.spares + i - cut.last[BY_SERVICEABLE], 0)


cdef inline int highest_broken(const Network* network, const Cut* cut, int i) noexcept nogil:
    return <int>min(network.spares + i, cut.last[BY_BROKEN])


cdef inline int index_of(const Network* network, const Cut* cut, int i, int j) noexcept nogil:
    """-1 for a state outside the cut."""
    if 0 <= i < cut.rows and lowest_broken(network, cut, i) <= j <= highest_broken(network, cut, i):
        return cut.first[i] + j - lowest_broken(network, cut, i)
    return -1


cdef inline int index_after(const Network* network, const Cut* cut, int i, int j) noexcept nogil:
    """Where a move to (i, j) ends, once any instant replacement is done."""
    return index_of(network, cut, <int>max(j - network.spares, 0) if isinf(network.replacement_rate) else i, j)
