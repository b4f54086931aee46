from ctmc._kernels.runtime.simd cimport MAX_LANES
from maint.dedicated._convolve cimport Shape, Weights
from maint.dedicated._stations cimport Station


# Up to a vec of cases on their way through the recursion. Arrays of doubles have the shape's width per entry.
cdef struct Network:
    Shape at
    int count, units, channels
    double[MAX_LANES] in_range  # 1 where the loads are within the range of a double, or else 0
    Station* stations  # the channels and then the shop
    Weights* weights  # [channel]
    double* shop  # the shop's weights
    double* whole  # the product of all channels
    double* idle  # [channel]: the idle servers, summed over the states by weight
    double* waiting  # the same of the units beyond the servers
