# Adding a station to a partial product of stations: one step of the Q_N^r recursion. It costs N c multiply-adds,
# because the weights past the c servers are geometric, and it subtracts nothing.
#
# A product holds a weight for each number of units, 0..N. With `width` 1 these are doubles and vecs run along them;
# otherwise each is a vec with a lane for each case. Products have zeros before and after, to be read past their ends.

from ctmc._kernels.runtime.work cimport Work, tick
from ctmc._kernels.runtime.simd cimport broadcast, lanes, vec


cdef struct Shape:
    Work* work
    int width
    Py_ssize_t length  # of a product, in doubles

# A station's weights f(0) .. f(c), then the ratio of the later ones, each `width` doubles.
cdef struct Weights:
    double* values
    int servers


cdef inline void load(vec* v, const double* values, Py_ssize_t index, int width) noexcept nogil:
    if width == 1:
        broadcast(v, values[index])
    else:
        v[0] = (<const vec*>values)[index]


cdef inline int tick_within(Shape at, Weights station) except -1 nogil:
    """A station with very many servers takes too long to look out for Ctrl-C only between stations."""
    return tick(at.work, station.servers) if station.servers > 256 else 0


cdef inline void running_sums(Shape at, Weights station, const double* product, int direction, double* once,
                              double* twice, vec* kind) noexcept nogil:
    """once[n] = Σ a^i product[n - direction i] for the station's ratio a; `twice`, if wanted, is the same of `once`."""
    cdef Py_ssize_t _n, place = 0 if direction > 0 else at.length - at.width
    cdef double ratio = station.values[station.servers + 1], first = 0, second = 0
    cdef vec ratios, firsts, seconds
    load(&ratios, station.values, station.servers + 1, at.width)
    broadcast(&firsts, 0)
    broadcast(&seconds, 0)
    for _n in range(at.length // at.width):
        if at.width == 1:
            once[place] = first = product[place] + ratio * first
            if twice != NULL:
                twice[place] = second = first + ratio * second
        else:
            firsts = (<const vec*>(product + place))[0] + ratios * firsts
            (<vec*>(once + place))[0] = firsts
            if twice != NULL:
                seconds = firsts + ratios * seconds
                (<vec*>(twice + place))[0] = seconds
        place += direction * at.width


cdef inline int join_backward(Shape at, Weights station, const double* later, double* sums, double* joined,
                              vec* kind) except -1 nogil:
    """later[n] weighs the ways for the later stations to hold all but n units. `joined` counts this one among them."""
    cdef Py_ssize_t place = 0, step = lanes(kind)
    cdef int j
    cdef vec weight, low, high
    running_sums(at, station, later, -1, sums, NULL, kind)
    # joined[n] = Σ_{j < c} f(j) later[n + j] + f(c) sums[n + c]
    while place < at.length:  # Two vecs at a time, to share the weights.
        load(&weight, station.values, station.servers, at.width)
        low = weight * (<const vec*>(sums + place + station.servers * at.width))[0]
        high = weight * (<const vec*>(sums + place + station.servers * at.width))[1]
        for j in range(station.servers):
            load(&weight, station.values, j, at.width)
            low += weight * (<const vec*>(later + place + j * at.width))[0]
            high += weight * (<const vec*>(later + place + j * at.width))[1]
        (<vec*>(joined + place))[0] = low
        (<vec*>(joined + place))[1] = high
        place += 2 * step
        tick_within(at, station)
    return 0


cdef inline int join_forward(Shape at, Weights station, double demand, const double* earlier, const double* later,
                             double* once, double* twice, double* joined, vec* unserved, vec* standby) except -1 nogil:
    """earlier[n] weighs the ways for the earlier stations to hold n units. `joined` counts this one among them.

    On the way, sums over all states the weight times this station's idle demand, and times its units beyond that.
    """
    cdef Py_ssize_t place = 0, tail = station.servers * at.width
    cdef int j
    cdef vec weight, last, ratio, head, lacking, unserved_sum, standby_sum
    running_sums(at, station, earlier, 1, once, twice, unserved)
    load(&last, station.values, station.servers, at.width)
    load(&ratio, station.values, station.servers + 1, at.width)
    broadcast(&unserved_sum, 0)
    broadcast(&standby_sum, 0)
    # joined[n] = Σ_{j < c} f(j) earlier[n - j] + f(c) once[n - c]
    while place < at.length:
        broadcast(&head, 0)
        broadcast(&lacking, 0)
        for j in range(station.servers):  # Summing the partial sums counts term j (c - j) times.
            load(&weight, station.values, j, at.width)
            head += weight * (<const vec*>(earlier + place - j * at.width))[0]
            lacking += head
        (<vec*>(joined + place))[0] = head + last * (<const vec*>(once + place - tail))[0]
        unserved_sum += (lacking + head * (demand - station.servers)) * (<const vec*>(later + place))[0]
        standby_sum += (<const vec*>(twice + place - tail - at.width))[0] * (<const vec*>(later + place))[0]
        place += lanes(unserved)
        tick_within(at, station)
    unserved[0] = unserved_sum
    standby[0] = standby_sum * last * ratio
    return 0
