from ctmc._kernels.iteration.jumps cimport Jumps
from ctmc._kernels.runtime.work cimport Work


# x A = right if `is_flow`, and else A x = right. The vectors have padded(jumps.size) entries.
cdef struct Equations:
    const Jumps* jumps
    bint is_flow
    const double* right  # NULL stands for 0
    const double* weights  # NULL to judge a vector by its 1-norm; else by the largest of its entries times these

cdef int solve(Work* work, Equations equations, double* x, double tol, int allowed) except -1 nogil
