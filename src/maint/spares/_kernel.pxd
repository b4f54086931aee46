from ctmc._kernels.runtime.work cimport Work
from maint._core.solver cimport Case
from maint.spares._cut cimport Cut
from maint.spares._geometric cimport Process
from maint.spares._network cimport COORDINATES, Network


# What the method that was picked leaves in the scratch.
cdef struct Solved:
    bint by_cut  # on entry, whether to insist on one
    bint only_sums  # on entry, whether nothing but the sums will be read
    double[<int>COORDINATES] last  # how far each coordinate reached
    Cut cut
    Process process

cdef int open_case(Work* work, Case* case, Network* network, double* time_unit, double* limit) except -1 nogil
cdef double sum_states(Work* work, const Network* network, double limit, Solved* solved, double* sums) except -1 nogil
