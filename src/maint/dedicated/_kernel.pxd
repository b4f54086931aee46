from ctmc._kernels.runtime.simd cimport MAX_LANES
from ctmc._kernels.runtime.work cimport Task
from maint._core.solver cimport Group, Solver
from maint.dedicated._convolve cimport Shape, Weights
from maint.dedicated._stations cimport Fleet, Station


# Up to a vec of cases on their way through the recursion. Arrays of doubles have the shape's width per entry.
cdef struct Network:
    Shape at
    int count, units, channels
    const Fleet* fleets[MAX_LANES]
    bint[MAX_LANES] in_range
    Station* stations  # [lane, station]
    Weights* weights  # [channel]
    double* shop  # the shop's weights
    double* whole  # the product of all channels
    double* unserved  # [channel], times the sum over all states
    double* standby

cdef int solve_lanes(Group* group, int first, Network* net) except -1 nogil
cdef Solver fleet_solver(Task solve, bint gradient)
