from ctmc._kernels.runtime.work cimport Work


# An order of elimination, cut into blocks of states that are censored together.
cdef struct Order:
    int* states
    int* starts  # block b is states[starts[b]:starts[b + 1]]; has room for a block for each state
    int blocks

cdef int dissect(Work* work, const int* coordinates, int size, int axes, Order* order) except -1 nogil
cdef void postpone(Order* order, int state) noexcept nogil
