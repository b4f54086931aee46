# A kernel is written once, on the fused type `vec`, and dispatch.pxi compiles it for each instruction set.
#
# A vec takes +, -, * and / with another vec or with a double. Everything else goes through the helpers here,
# and always by pointer: how a vector is passed by value depends on the instruction set.

cdef extern from "machine.h" nogil:
    # Cython sees three different number types only so that it can tell them apart. In C each is a vector of doubles.
    ctypedef float vec2 "ctmc_vec2"
    ctypedef double vec4 "ctmc_vec4"
    ctypedef long double vec8 "ctmc_vec8"

    void broadcast "CTMC_BROADCAST"(void* v, double x)  # Every lane of v becomes x.
    void invert "CTMC_INVERT"(void* v)  # Every lane of v becomes its reciprocal.
    # set_where_less(&v, a, b, x): v becomes x in the lanes where a < b. Each of those three is a vec or a double.
    void set_where_less "CTMC_SET_WHERE_LESS"(void* v, ...)
    void split "CTMC_SPLIT"(void* v, void* exponent)  # As frexp(), for positive normal numbers.
    void power_of_two "CTMC_POWER_OF_TWO"(void* v)  # Every lane, a whole number within ±1022, becomes 2 to that power.
    void fetch "CTMC_FETCH"(void* v, const double* x, const void* places)  # Lane i of v becomes x[places[i]].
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


# A kernel that works `across` cases has a vec for each entry of its arrays, with a lane for each case. For one case
# an entry is a double. These two let such a kernel be written once.

cdef inline void load(vec* v, const double* array, Py_ssize_t index, bint across) noexcept nogil:
    if across:
        v[0] = (<const vec*>array)[index]
    else:
        broadcast(v, array[index])


cdef inline void store(const vec* v, double* array, Py_ssize_t index, bint across) noexcept nogil:
    if across:
        (<vec*>array)[index] = v[0]
    else:
        array[index] = (<const double*>v)[0]
