# From the structs of a group's cases to vecs with a lane for each case, and back.
#
# A kernel names a field by its address in the structs of the first case. One case alone fills all lanes.

from ctmc._kernels.runtime.simd cimport MAX_LANES, broadcast, fetch, lanes, vec
from maint._core.solver cimport Case


cdef struct Lanes:
    bint across  # whether the lanes hold different cases
    Py_ssize_t[MAX_LANES] given, found  # how far each lane's parameters and measures lie from those of the first


cdef inline Lanes lanes_of(const Case* cases, int count, bint across, vec* kind) noexcept nogil:
    """Spare lanes repeat the last case."""
    cdef Lanes each
    cdef int lane
    each.across = across
    for lane in range(lanes(kind) if across else 0):
        each.given[lane] = cases[min(lane, count - 1)].parameters - cases[0].parameters
        each.found[lane] = cases[min(lane, count - 1)].out - cases[0].out
    return each


cdef inline void read(vec* v, const Lanes* each, const double* parameter) noexcept nogil:
    if each.across:
        fetch(v, parameter, each.given)
    else:
        broadcast(v, parameter[0])


cdef inline void write(const vec* v, const Lanes* each, double* measure) noexcept nogil:
    cdef int lane
    measure[0] = (<const double*>v)[0]
    for lane in range(1, lanes(v) if each.across else 1):
        measure[each.found[lane]] = (<const double*>v)[lane]
