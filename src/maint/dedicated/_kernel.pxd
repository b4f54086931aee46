from ctmc._kernels.runtime.work cimport Task
from maint._core.solver cimport Group, Solver
from maint.dedicated._network cimport Network


cdef int solve_lanes(Group* group, int first, Network* net) except -1 nogil
cdef Solver fleet_solver(Task solve, bint gradient)
