from libc.stdint cimport int64_t

from maint.parts._marginal cimport Parts


# Arrays with an entry for each part.
cdef struct Plan:
    int64_t* stock
    double* backorders
    double* fill_rate

cdef double find_best(Parts* parts, double rtol, double max_work, Plan plan) except -1 nogil
cdef void measure(const Parts* parts, Py_ssize_t part, Plan plan) noexcept nogil
