# Adding a station to a partial product of stations: one step of the Q_N^r recursion. It costs N c multiply-adds,
# because the weights past the c servers are geometric, and it subtracts nothing.
#
# A product holds a weight for each number of units, 0..N. With `width` 1 these are doubles and vecs run along them;
# otherwise each is a vec with a lane for each case. Products have zeros before and after, to be read past their ends.
#
# For a station with the ratio a, and a product x, the geometric part is tail[n] = Σ_{i ≥ 0} f(c + i) x[n - c - i].
# With s entries to a vec, it follows from the vec before: tail[n] = a^s tail[n - s] + Σ_{i < s} f(c + i) x[n - c - i].

from ctmc._kernels.runtime.simd cimport MAX_LANES, broadcast, lanes, load, vec
from ctmc._kernels.runtime.work cimport Work, tick


cdef enum:
    TILE = 3  # So many vecs of a product share each load of a weight.

cdef struct Shape:
    Work* work
    int width
    Py_ssize_t length  # of a product, in doubles

# A station's weights f(0) .. f(c), then the ratio of the later ones, each `width` doubles.
cdef struct Weights:
    double* values
    int servers


cdef inline int tick_within(Shape at, Weights station) except -1 nogil:
    """A station with very many servers takes too long to look out for Ctrl-C only between stations."""
    return tick(at.work, station.servers) if station.servers > 256 else 0


cdef inline int weigh_tail(Shape at, Weights station, vec* weights, vec* decay) noexcept nogil:
    """Find f(c) .. f(c + s - 1) and a^s, and return s."""
    cdef int i, entries = lanes(decay) // at.width
    cdef vec ratio
    load(&ratio, station.values, station.servers, at.width > 1)
    weights[0] = ratio
    load(&ratio, station.values, station.servers + 1, at.width > 1)
    decay[0] = ratio
    for i in range(1, entries):
        weights[i] = weights[0] * decay[0]
        decay[0] *= ratio
    return entries


cdef inline int join_backward(Shape at, Weights station, const double* later, double* joined,
                              vec* kind) except -1 nogil:
    """later[n] weighs the ways for the later stations to hold all but n units. `joined` counts this one among them."""
    cdef vec[MAX_LANES] beyond
    cdef vec[<int>TILE] sums
    cdef vec weight, decay, tail
    cdef Py_ssize_t i, j, t, step = TILE * lanes(kind), place = (at.length - 1) // step * step
    cdef int entries = weigh_tail(at, station, beyond, &decay)
    cdef const double* far = later + <Py_ssize_t>station.servers * at.width
    broadcast(&tail, 0)
    # joined[n] = Σ_{j < c} f(j) later[n + j] + the tail, which here runs downward
    while place >= 0:
        for t in range(TILE - 1, -1, -1):
            sums[t] = beyond[0] * (<const vec*>(far + place))[t]
            for i in range(1, entries):
                sums[t] += beyond[i] * (<const vec*>(far + place + i))[t]
            sums[t] += decay * tail
            tail = sums[t]
        for j in range(station.servers):
            load(&weight, station.values, j, at.width > 1)
            for t in range(TILE):
                sums[t] += weight * (<const vec*>(later + place + j * at.width))[t]
        for t in range(TILE):
            (<vec*>(joined + place))[t] = sums[t]
        place -= step
        tick_within(at, station)
    return 0


cdef inline int join_forward(Shape at, Weights station, const double* earlier, const double* later, double* joined,
                             vec* idle, vec* waiting) except -1 nogil:
    """earlier[n] weighs the ways for the earlier stations to hold n units. `joined` counts this one among them.

    On the way, sums over all states the weight times this station's idle servers, and times its waiting units.
    """
    cdef vec[MAX_LANES] beyond
    cdef vec[<int>TILE] tails, heads, lacking
    cdef vec weight, decay, near, tail, queue, carried, idle_sum, waiting_sum
    cdef Py_ssize_t i, j, t, place = 0
    cdef int entries = weigh_tail(at, station, beyond, &decay)
    cdef const double* far = earlier - <Py_ssize_t>station.servers * at.width
    broadcast(&tail, 0)
    queue = idle_sum = waiting_sum = tail
    while place < at.length:
        # queue[n] is tail[n] with term i counted i times. Summing the partial sums does such counting.
        for t in range(TILE):
            carried = tail * decay
            queue = queue * decay + (carried * <double>entries)
            near = beyond[entries - 1] * (<const vec*>(far + place - (entries - 1)))[t]
            for i in range(entries - 2, -1, -1):
                weight = near if i == entries - 2 else weight + near
                near += beyond[i] * (<const vec*>(far + place - i))[t]
            if entries > 1:
                queue += weight
            tails[t] = tail = tail * decay + near
            waiting_sum += queue * (<const vec*>(later + place))[t]
        # joined[n] = Σ_{j < c} f(j) earlier[n - j] + tail[n], and lacking[n] counts term j (c - j) times.
        load(&weight, station.values, 0, at.width > 1)
        for t in range(TILE):
            lacking[t] = heads[t] = weight * (<const vec*>(earlier + place))[t]
        for j in range(1, station.servers):
            load(&weight, station.values, j, at.width > 1)
            for t in range(TILE):
                heads[t] += weight * (<const vec*>(earlier + place - j * at.width))[t]
                lacking[t] += heads[t]
        for t in range(TILE):
            (<vec*>(joined + place))[t] = heads[t] + tails[t]
            idle_sum += lacking[t] * (<const vec*>(later + place))[t]
        place += TILE * lanes(idle)
        tick_within(at, station)
    idle[0], waiting[0] = idle_sum, waiting_sum
    return 0
