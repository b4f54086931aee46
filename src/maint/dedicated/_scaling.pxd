from maint.dedicated._stations cimport Station


cdef void scale_loads(Station* stations, int count, int lane, int units) noexcept nogil
cdef void fill_weights(const Station* station, int lane, int last, double* weights, Py_ssize_t step) noexcept nogil
cdef double log_weight(const Station* station, int lane, int held) noexcept nogil
