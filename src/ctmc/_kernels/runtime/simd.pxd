# A kernel is written once, on the fused type `vec`, and dispatch.pxi compiles it for each instruction set.
#
# A vec takes +, - and * with another vec or with a double. Everything else goes through the helpers here,
# and always by pointer: how a vector is passed by value depends on the instruction set.

cdef extern from "machine.h" nogil:
    # Cython sees three different number types only so that it can tell them apart. In C each is a vector of doubles.
    ctypedef float vec2 "ctmc_vec2"
    ctypedef double vec4 "ctmc_vec4"
    ctypedef long double vec8 "ctmc_vec8"

    void broadcast "CTMC_BROADCAST"(void* v, double x)  # Every lane of v becomes x.
    void invert "CTMC_INVERT"(void* v)  # Every lane of v becomes its reciprocal.
    void fetch "CTMC_FETCH"(void* v, const double* x, const unsigned* places)  # Lane i of v becomes x[places[i]].
    void prefetch "CTMC_PREFETCH"(const void* address)  # A hint that this will soon be read.

ctypedef fused vec:
    vec2
    vec4
    vec8

cdef enum:
    MAX_LANES = 8


cdef inline int lanes(const vec* v) noexcept nogil:
    return sizeof(vec) // sizeof(double)


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    """The shortest length that holds `count` doubles and is whole vectors at every level."""
    return (count + MAX_LANES - 1) // MAX_LANES * MAX_LANES


cdef inline double lane_sum(const vec* v) noexcept nogil:
    cdef const double* x = <const double*>v
    if lanes(v) == 8:
        return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))
    if lanes(v) == 4:
        return (x[0] + x[2]) + (x[1] + x[3])
    if lanes(v) == 2:
        return x[0] + x[1]
    return x[0]
