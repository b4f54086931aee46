# The jump chain P = F + B as one flat list: the forward jumps F by rising source, then the backward jumps B by
# falling source. A triangular solve is then a single loop over part of the list, with no row ends to mispredict.

from ctmc._kernels.runtime.simd cimport prefetch


cdef enum:
    AHEAD = 128  # jumps; the list has so much spare room at both ends

cdef struct Jump:
    int source, target
    double chance

cdef struct Jumps:
    Jump* first
    Jump* turn  # the first backward jump
    Jump* end
    int size


cdef inline void push(const Jump* jump, const Jump* end, double* mass) noexcept nogil:
    """mass = mass (I - T)^-1, for the triangle T that these jumps make."""
    cdef int k
    while end - jump >= 4:
        prefetch(jump + <int>AHEAD)
        for k in range(4):
            mass[jump[k].target] += jump[k].chance * mass[jump[k].source]
        jump += 4
    for k in range(end - jump):
        mass[jump[k].target] += jump[k].chance * mass[jump[k].source]


cdef inline void pull(const Jump* first, const Jump* jump, double* value) noexcept nogil:
    """value = (I - T)^-1 value."""
    while jump > first:
        jump -= 1
        prefetch(jump - <int>AHEAD)
        value[jump.source] += jump.chance * value[jump.target]


cdef inline double pass_effort(const Jumps* jumps) noexcept nogil:
    return 4.0 * (jumps.end - jumps.first) + 10.0 * jumps.size
