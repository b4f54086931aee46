from ctmc._kernels.iteration.jumps cimport Jumps
from ctmc._kernels.runtime.work cimport Work


cdef int solve(Work* work, const Jumps* jumps, double* x, const double* right, double tol, int allowed) except -1 nogil
