from ctmc._kernels.runtime cimport Csr, Work


cdef int balance_equations(Work* work, const Csr* chain, Csr* inflow) except -1 nogil
cdef double sweep(const Csr* inflow, double* mass, bint backward) noexcept nogil
