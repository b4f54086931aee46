from ctmc._kernels.iteration.jumps cimport Jumps
from ctmc._kernels.runtime.work cimport Work


# A nearly stationary flow through each state, and what is needed to judge it.
cdef struct Candidate:
    const double* flow  # sums to 1
    const double* imbalance  # not negative
    const double* stay  # the mean length of a visit
    const int* level  # the distance to the first state
    double usual_stay
    int busiest

cdef double weigh(Work* work, const Jumps* jumps, const Candidate* candidate, double wanted,
                  int* sweeps) except -1 nogil
