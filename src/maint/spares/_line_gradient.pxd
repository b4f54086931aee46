from ctmc._kernels.runtime.work cimport Work
from maint.spares._network cimport Measures, Network
from maint.spares._reward cimport Reward


cdef double likeliest(const Network* network) noexcept nogil
cdef int gradient_along_line(Work* work, const Network* network, const Measures* prices, Reward* reward,
                             double* gradient) except -1 nogil
