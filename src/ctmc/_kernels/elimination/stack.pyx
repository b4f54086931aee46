"""GTH elimination of many small dense chains, one in each vector lane."""

from libc.math cimport INFINITY, NAN, fabs

from ctmc._kernels.runtime.simd cimport MAX_LANES, broadcast, invert, lanes, vec
from ctmc._kernels.runtime.work cimport Work, begin, end, take, tick


# If all masses and pivots lie within this factor of 1, nothing that underflowed on the way could have mattered.
cdef double SAFE_RANGE = 1e90

cdef struct Job:
    Work* work
    const double* stack
    double* probabilities
    double* excess
    Py_ssize_t cases
    int size


cdef inline void load(const Job* job, Py_ssize_t first, vec* chances) noexcept nogil:
    """Copy one case into each lane. Lanes past the end of the stack repeat its last case."""
    cdef const double* case[MAX_LANES]
    cdef double* out = <double*>chances
    cdef int lane, entry, entries = job.size * job.size, width = lanes(chances)
    for lane in range(width):
        case[lane] = job.stack + min(first + lane, job.cases - 1) * entries
    for entry in range(entries):
        for lane in range(width):
            out[entry * width + lane] = case[lane][entry]


cdef inline void to_jump_chain(int size, vec* chances, vec* holding_time, double* excess) noexcept nogil:
    """Divide each row by its exit rate. `excess` is as in stationary(), and infinite for a negative rate."""
    cdef double[MAX_LANES] lowest, diagonals, worst
    cdef vec exit_rate, diagonal, row_sum
    cdef vec* row
    cdef int i, j, lane, width = lanes(holding_time)
    for lane in range(width):
        lowest[lane] = diagonals[lane] = worst[lane] = 0
    for i in range(size):
        row = chances + i * size
        diagonal = row[i]
        broadcast(&row[i], 0)
        broadcast(&exit_rate, 0)
        for j in range(size):
            exit_rate += row[j]
            for lane in range(width):
                lowest[lane] = min(lowest[lane], (<double*>&row[j])[lane])
        # P[i, j] = Q[i, j] / exit_rate[i]
        holding_time[i] = exit_rate
        invert(&holding_time[i])
        for j in range(size):
            row[j] *= holding_time[i]
        # excess = the largest |exit_rate[i] + Q[i, i]| / exit_rate[i]
        row_sum = (exit_rate + diagonal) * holding_time[i]
        for lane in range(width):
            diagonals[lane] += fabs((<double*>&diagonal)[lane])
            worst[lane] = max(worst[lane], fabs((<double*>&row_sum)[lane]))
    for lane in range(width):
        excess[lane] = worst[lane] if diagonals[lane] > 0 else 0
        if lowest[lane] < 0 or not diagonals[lane] < INFINITY:
            excess[lane] = INFINITY


cdef inline void eliminate(int size, vec* chances, vec* mass, vec* magnitude) noexcept nogil:
    """Set `mass` to the visits to each state per visit to state 0.

    `magnitude` gets the sum of the masses, their reciprocals and the pivots' reciprocals. It is huge or NaN if any of
    those is out of the safe range.
    """
    cdef vec total, share
    cdef vec* pivot
    cdef vec* row
    cdef int i, j, k
    broadcast(magnitude, 0)
    # Reduction: P[i, k] /= the sum of P[k, :k], and then P[i, j] += P[i, k] P[k, j], for i and j below k
    for k in range(size - 1, 0, -1):
        pivot = chances + k * size
        total = pivot[0]
        for j in range(1, k):
            total += pivot[j]
        invert(&total)
        magnitude[0] += total
        for i in range(k):
            row = chances + i * size
            share = row[k] * total
            row[k] = share
            for j in range(k):
                row[j] += share * pivot[j]
    # Back substitution: mass[k] = the sum of mass[i] P[i, k] over i < k
    broadcast(&mass[0], 1)
    for k in range(1, size):
        total = chances[k]
        for i in range(1, k):
            total += mass[i] * chances[i * size + k]
        mass[k] = share = total
        invert(&share)
        magnitude[0] += total + share


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>data
    cdef int state, lane, size = job.size, width = lanes(kind)
    cdef vec* chances = <vec*>take(job.work, <double>size * size, sizeof(vec))
    cdef vec* mass = <vec*>take(job.work, size, sizeof(vec))
    cdef vec* holding_time = <vec*>take(job.work, size, sizeof(vec))
    cdef vec magnitude, total, first_exit_rate
    cdef double[MAX_LANES] excess
    cdef double* out
    cdef Py_ssize_t first = 0
    while first < job.cases:
        load(job, first, chances)
        to_jump_chain(size, chances, holding_time, excess)
        eliminate(size, chances, mass, &magnitude)
        # probability[i] is in proportion to mass[i] holding_time[i] / holding_time[0].
        first_exit_rate = holding_time[0]
        invert(&first_exit_rate)
        broadcast(&total, 0)
        for state in range(size):
            mass[state] *= holding_time[state] * first_exit_rate
            total += mass[state]
        magnitude += total
        invert(&total)
        for lane in range(min(width, job.cases - first)):
            out = job.probabilities + (first + lane) * size
            for state in range(size):
                out[state] = (<double*>&mass[state])[lane] * (<double*>&total)[lane]
            if not (<double*>&magnitude)[lane] < SAFE_RANGE:
                out[0] = NAN
            job.excess[first + lane] = excess[lane]
        first += width
        tick(job.work, (10.0 + size) * size * size)
    return 0


include "dispatch.pxi"


def stationary(const double[:, :, ::1] stack, double[:, ::1] probabilities, double[::1] excess):
    """Find the stationary distribution of each case.

    stack          IN   [case, state, state]: generators, or only their off-diagonal rates
    probabilities  OUT  [case, state]; a row starts with NaN if its case may be reducible or is of extreme range
    excess         OUT  [case]: the largest row sum over that row's exit rate; 0 without a diagonal, inf for a bad entry
    """
    cdef Work work
    cdef Job job = Job(work=&work, stack=&stack[0, 0, 0], probabilities=&probabilities[0, 0], excess=&excess[0],
                       cases=stack.shape[0], size=stack.shape[1])
    begin(&work)
    try:
        with nogil:
            dispatch(&job)
    finally:
        end(&work)
