from ctmc._kernels.runtime cimport Csr, Work


cdef double iterate_with_lumping(Work* work, const Csr* chain, const int* coordinates, int axes, double tol,
                                 double* mass) except -1 nogil
