from ctmc._kernels.runtime.work cimport Work
from maint.spares._geometric cimport Process
from maint.spares._levels cimport Levels
from maint.spares._network cimport Network


cdef bint pick_levels(const Network* network, const double* last, Levels* levels) noexcept nogil
cdef double solve_capped(Work* work, const Network* network, double* last, double slack, Process* process,
                         double* sums) except -1 nogil
