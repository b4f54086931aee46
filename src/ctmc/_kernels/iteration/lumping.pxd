from ctmc._kernels.runtime.work cimport Csr, Work


# The largest relative change, since the last call, in whatever the caller will read off the mass.
ctypedef double (*Watcher)(void* readings, const double* mass) noexcept nogil

cdef double iterate_with_lumping(Work* work, const Csr* chain, const int* coordinates, int axes, double tol,
                                 double* mass, Watcher watch, void* readings) except -1 nogil
