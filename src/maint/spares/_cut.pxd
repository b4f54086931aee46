from ctmc._kernels.runtime cimport Csr, Work
from maint.spares._network cimport Network


# The states with i, j and s up to `last`, numbered by i and then j. Moves that would leave them are blocked.
cdef struct Cut:
    int[3] last
    int rows  # values of i
    int* first  # [i]: the index of the row's first state; [rows]: the number of states
    int* coordinates  # [axis, state]
    Csr chain
    double* mass

cdef int build_cut(Work* work, const Network* network, const double* last, Cut* cut) except -1 nogil
cdef double solve_growing(Work* work, const Network* network, double* last, double slack, Cut* cut,
                          double* sums) except -1 nogil
