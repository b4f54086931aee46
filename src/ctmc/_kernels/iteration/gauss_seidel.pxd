from ctmc._kernels.runtime.work cimport Csr, Work


# The balance equations of a chain in which few states lead to any one. Each share is a rate into a state over that
# state's exit rate. Those from the two states next to it are kept apart, so that a sweep can hold the mass that it
# has just worked out in a register: waiting for it to pass through memory would double the time.
cdef struct Balance:
    int size
    int width  # other sources of each state, an even number; spare ones have a share of 0
    double* from_previous
    double* from_next
    int* sources  # [state, width]
    double* shares

cdef int balance_equations(Work* work, const Csr* chain, Balance* balance) except -1 nogil
cdef void sweep(const Balance* balance, double* mass, bint backward) noexcept nogil
