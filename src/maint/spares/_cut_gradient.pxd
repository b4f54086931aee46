from ctmc._kernels.runtime.work cimport Work
from maint.spares._cut cimport Cut
from maint.spares._network cimport Measures, Network
from maint.spares._reward cimport Reward


cdef int gradient_on_cut(Work* work, const Network* network, Cut* cut, const Reward* reward,
                         double* gradient) except -1 nogil
cdef int gradient_without_failures(Work* work, const Network* network, const Measures* prices, Reward* reward,
                                   double* gradient) except -1 nogil
