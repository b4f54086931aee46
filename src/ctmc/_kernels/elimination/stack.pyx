"""GTH elimination of many small dense chains, one in each vector lane."""

from libc.math cimport INFINITY, NAN, fabs

from ctmc._kernels.runtime.work cimport Work, begin, end, take, tick
from ctmc._kernels.runtime.simd cimport MAX_LANES, broadcast, invert, lanes, vec


# If all masses and stays lie within this factor of 1, nothing that underflowed on the way could have mattered.
cdef double SAFE_RANGE = 1e90

cdef struct Job:
    Work* work
    const double* stack
    double* probabilities
    double* excess
    Py_ssize_t cases
    int size


cdef inline void load(const Job* job, Py_ssize_t first, vec* chances) noexcept nogil:
    """A case for each lane. Lanes past the end repeat the last case."""
    cdef const double* case[MAX_LANES]
    cdef double* out = <double*>chances
    cdef int lane, entry, entries = job.size * job.size, width = lanes(chances)
    for lane in range(width):
        case[lane] = job.stack + min(first + lane, job.cases - 1) * entries
    for entry in range(entries):
        for lane in range(width):
            out[entry * width + lane] = case[lane][entry]


cdef inline void to_jump_chain(int size, vec* chances, vec* stay, double* excess) noexcept nogil:
    """Divide each row by its exit rate. `excess` is as in stationary(), and infinite for a negative rate."""
    cdef double[MAX_LANES] lowest, diagonals, worst
    cdef vec leaving, diagonal, off
    cdef vec* row
    cdef int i, j, lane, width = lanes(stay)
    for lane in range(width):
        lowest[lane] = diagonals[lane] = worst[lane] = 0
    for i in range(size):
        row = chances + i * size
        diagonal = row[i]
        broadcast(&row[i], 0)
        broadcast(&leaving, 0)
        for j in range(size):
            leaving += row[j]
            for lane in range(width):
                lowest[lane] = min(lowest[lane], (<double*>&row[j])[lane])
        stay[i] = leaving
        invert(&stay[i])
        for j in range(size):
            row[j] *= stay[i]
        off = (leaving + diagonal) * stay[i]
        for lane in range(width):
            diagonals[lane] += fabs((<double*>&diagonal)[lane])
            worst[lane] = max(worst[lane], fabs((<double*>&off)[lane]))
    for lane in range(width):
        excess[lane] = worst[lane] if diagonals[lane] > 0 else 0
        if lowest[lane] < 0 or not diagonals[lane] < INFINITY:
            excess[lane] = INFINITY


cdef inline void eliminate(int size, vec* chances, vec* mass, vec* spread_out) noexcept nogil:
    """The visits to each state for one visit to state 0. `spread_out` is large, or NaN, if any is far from 1."""
    cdef vec total, share
    cdef vec* pivot
    cdef vec* row
    cdef int i, j, k
    broadcast(spread_out, 0)
    for k in range(size - 1, 0, -1):
        pivot = chances + k * size
        total = pivot[0]
        for j in range(1, k):
            total += pivot[j]
        invert(&total)
        spread_out[0] += total
        for i in range(k):
            row = chances + i * size
            share = row[k] * total
            row[k] = share
            for j in range(k):
                row[j] += share * pivot[j]
    broadcast(&mass[0], 1)
    for k in range(1, size):
        total = chances[k]
        for i in range(1, k):
            total += mass[i] * chances[i * size + k]
        mass[k] = share = total
        invert(&share)
        spread_out[0] += total + share


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>data
    cdef int state, lane, size = job.size, width = lanes(kind)
    cdef vec* chances = <vec*>take(job.work, size * (size + 2.0), sizeof(vec))
    cdef vec* mass = chances + size * size
    cdef vec* stay = mass + size
    cdef vec spread_out, total, unit
    cdef double[MAX_LANES] excess
    cdef double* out
    cdef Py_ssize_t first = 0
    while first < job.cases:
        load(job, first, chances)
        to_jump_chain(size, chances, stay, excess)
        eliminate(size, chances, mass, &spread_out)
        unit = stay[0]
        invert(&unit)
        broadcast(&total, 0)
        for state in range(size):
            mass[state] *= stay[state] * unit
            total += mass[state]
        spread_out += total
        invert(&total)
        for lane in range(min(width, job.cases - first)):
            out = job.probabilities + (first + lane) * size
            for state in range(size):
                out[state] = (<double*>&mass[state])[lane] * (<double*>&total)[lane]
            if not (<double*>&spread_out)[lane] < SAFE_RANGE:
                out[0] = NAN
            job.excess[first + lane] = excess[lane]
        first += width
        tick(job.work, (10.0 + size) * size * size)
    return 0


include "dispatch.pxi"


def stationary(const double[:, :, ::1] stack, double[:, ::1] probabilities, double[::1] excess):
    """Solve each case, or start its answer with NaN if it needs more care: it may be reducible, or of extreme range.

    `excess` gets each generator's largest row sum, as a share of that row's exit rate; 0 if it has no diagonal.
    """
    cdef Work work
    cdef Job job = Job(&work, &stack[0, 0, 0], &probabilities[0, 0], &excess[0], stack.shape[0], stack.shape[1])
    begin(&work)
    try:
        with nogil:
            dispatch(&job)
    finally:
        end(&work)
