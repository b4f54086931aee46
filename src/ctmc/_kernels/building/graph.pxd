from ctmc._kernels.runtime.work cimport Csr, Work


# A graph is a Csr without rates.
cdef int reverse(Work* work, const Csr* graph, Csr* reversed) except -1 nogil
cdef int neighbours(Work* work, const Csr* graph, const char* left_out, Csr* both) except -1 nogil
cdef int breadth_first(Work* work, const Csr* graph, int root, int first, int* queue, int* level) except -1 nogil
