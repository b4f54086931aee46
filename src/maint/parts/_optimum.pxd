from libc.stdint cimport int64_t

from maint.parts._marginal cimport Parts


cdef double find_best(Parts* parts, double rtol, double max_work, int64_t* stock) except -1 nogil
