from ctmc._kernels.runtime.work cimport Work
from maint.spares._geometric cimport Process
from maint.spares._network cimport Network


cdef double solve_capped(Work* work, const Network* network, double* last, double slack, bint only_sums,
                         Process* process, double* sums) except -1 nogil
