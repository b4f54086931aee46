"""Censoring states out of a dense chain: GTH elimination in blocks, on a matrix-multiply kernel.

Censoring a panel K of states out of a chain with rates A leaves the other states, R, with the rates

    A[R, R] + A[R, K] N A[K, R],   N = (diag(exit rates of K) - A[K, K])^-1.

N is the fundamental matrix: N[i, j] is the mean time spent in j before K is left, starting from i. Each pivot is the
sum of the rates that remain in its row (Grassmann, Taksar and Heyman 1985), so nothing is subtracted and small entries
keep all their digits. Afterwards the front holds N in place of A[K, K], and in place of A[K, R] it holds E = N A[K, R],
the probability of leaving K for each state of R.
"""

from libc.math cimport ldexp
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.product cimport Matrix, moved, multiply
from ctmc._kernels.runtime.simd cimport broadcast, lane_sum, lanes, padded, vec
from ctmc._kernels.runtime.work cimport Work, tick

cdef double LONGEST_TIME = 1e200  # If an entry of N is larger, rates that have underflowed might matter.
cdef double LARGEST_MASS = ldexp(1, 256)  # The product of this and LONGEST_TIME is still far from overflow.

cdef struct Job:
    Work* work
    Front* front
    double* scratch
    int stuck  # OUT: as censor() returns it


cdef inline int invert_panel(double* fundamental, double* leaving, int count, int width, vec* kind) noexcept nogil:
    """Turn A[K, K] into N by Gauss-Jordan steps, given each state's total rate of `leaving` for R.

    Returns -1, or a state that is too hard to leave.
    """
    cdef double[2 * MAX_PANEL] unit, later  # Read from width - p on, these are 1 in column p and after column p.
    cdef vec[MAX_PANEL] row
    cdef vec total
    cdef vec* target
    cdef double rate, leaving_chance
    cdef int i, j, p, vectors = width // lanes(kind)
    for j in range(2 * width):
        unit[j] = j == width
        later[j] = j > width
    for p in range(count):
        # pivot = leaving[p] + the sum of A[p, j] over j > p
        target = <vec*>(fundamental + p * width)
        broadcast(&total, 0)
        for j in range(vectors):
            total += target[j] * (<vec*>(later + width - p))[j]
        rate = lane_sum(&total) + leaving[p]
        if not rate * LONGEST_TIME > 1:
            return p
        # row = A[p, :] / pivot, with 1 / pivot in column p
        rate = 1 / rate
        leaving_chance = leaving[p] * rate
        for j in range(vectors):
            row[j] = (target[j] * (1 - (<vec*>(unit + width - p))[j]) + (<vec*>(unit + width - p))[j]) * rate
        # A[i, :] += A[i, p] row, where column p starts from 0; leaving[i] += A[i, p] leaving[p] / pivot
        for i in range(count):
            rate = fundamental[i * width + p]
            leaving[i] += rate * leaving_chance
            target = <vec*>(fundamental + i * width)
            for j in range(vectors):
                target[j] = target[j] * (1 - (<vec*>(unit + width - p))[j]) + rate * row[j]
        for j in range(vectors):
            (<vec*>(fundamental + p * width))[j] = row[j]
    for p in range(count):
        if not fundamental[p * width + p] < LONGEST_TIME:
            return p
    return -1


cdef inline int censor_panel(Front* front, int first, int width, double* scratch, vec* kind) noexcept nogil:
    cdef double[MAX_PANEL * MAX_PANEL] fundamental
    cdef double[MAX_PANEL] leaving, inside
    cdef int i, j, count = min(width, front.count - first), step = lanes(kind)
    cdef int length = padded(front.size - first)
    cdef int skip = count // step * step  # The vector that straddles K and R is worked on whole, with zeros for K.
    cdef Matrix panel = moved(Matrix(front.rates, front.stride), first, first)
    cdef Matrix exits = Matrix(scratch, length)
    cdef vec* row
    cdef vec total

    for j in range(width):
        inside[j] = j < count
    # Move A[K, K] out of the front, and sum each row of A[K, R].
    for i in range(count):
        row = <vec*>(panel.at + i * panel.stride)
        for j in range(width // step):
            broadcast(<vec*>(fundamental + i * width) + j, 0)
            if j * step < count:
                (<vec*>(fundamental + i * width))[j] = row[j] * (<vec*>inside)[j]
                row[j] = row[j] * (1 - (<vec*>inside)[j])
        broadcast(&total, 0)
        for j in range(skip // step, length // step):
            total += row[j]
        leaving[i] = lane_sum(&total)
    i = invert_panel(fundamental, leaving, count, width, kind)
    if i >= 0:
        return first + i

    cdef int columns = front.size - first - skip
    # E = N A[K, R]
    memset(scratch, 0, count * length * sizeof(double))
    multiply(moved(exits, 0, skip), Matrix(&fundamental[0], width), moved(panel, 0, skip), count, columns, count, kind)
    # A[R, R] += A[R, K] E
    multiply(moved(panel, count, skip), moved(panel, count, 0), moved(exits, 0, skip),
             front.size - first - count, columns, count, kind)
    # A[K, :] = [N, E]
    for i in range(count):
        row = <vec*>(panel.at + i * panel.stride)
        for j in range(length // step):
            row[j] = (<vec*>(scratch + i * length))[j]
            if j * step < count:
                row[j] += (<vec*>(fundamental + i * width))[j]
    return -1


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>data
    cdef int first = 0, width = panel_width(job.front)
    while first < job.front.count and job.stuck < 0:
        if width == 8:  # The commonest width gets code of its own, with its loops unrolled.
            job.stuck = censor_panel(job.front, first, 8, job.scratch, kind)
        else:
            job.stuck = censor_panel(job.front, first, width, job.scratch, kind)
        tick(job.work, 0.2 * width * job.front.size * job.front.size)
        first += width
    return 0


include "dispatch.pxi"


cdef int censor(Work* work, Front* front, double* scratch) except -2 nogil:
    """Censor the first `count` states. Rates should be scaled to about 1 at most.

    Returns -1, or a state from which the rest are out of reach within the range of a double.
    """
    cdef Job job = Job(work=work, front=front, scratch=scratch, stuck=-1)
    dispatch(&job)
    return job.stuck


cdef inline void add_inflow(const Front* front, double* mass, int first, int last, int columns) noexcept nogil:
    """mass[:columns] += mass[first:last] A[first:last, :columns]"""
    cdef const double* row = front.rates + first * front.stride
    cdef Py_ssize_t j, stride = front.stride
    cdef double a, b, c, d
    while first + 4 <= last:
        a, b, c, d = mass[first], mass[first + 1], mass[first + 2], mass[first + 3]
        for j in range(columns):
            mass[j] += (a * row[j] + b * row[stride + j]) + (c * row[2 * stride + j] + d * row[3 * stride + j])
        first, row = first + 4, row + 4 * stride
    while first < last:
        a = mass[first]
        for j in range(columns):
            mass[j] += a * row[j]
        first, row = first + 1, row + stride


cdef int recover_mass(const Front* front, double* mass) noexcept nogil:
    """Given the stationary mass of the states that were kept, fill in that of the censored ones.

    Reads only the first `count` columns. To stay in range it may divide all of `mass` by 2**n, and returns n.
    """
    cdef double[MAX_PANEL] inflow
    cdef const double* row
    cdef double largest
    cdef int i, j, count, shift = 0, width = panel_width(front)
    cdef int first = (front.count + width - 1) // width * width
    # Until its turn, a panel K gathers in its own entries the inflow mass[R] A[R, K].
    memset(mass, 0, front.count * sizeof(double))
    add_inflow(front, mass, front.count, front.size, front.count)
    while first > 0:
        first -= width
        count = min(width, front.count - first)
        # mass[K] = inflow N
        for j in range(count):
            inflow[j], mass[first + j] = mass[first + j], 0
        for i in range(count):
            row = front.rates + (first + i) * front.stride + first
            for j in range(count):
                mass[first + j] += inflow[i] * row[j]
        largest = 0
        for j in range(count):
            largest = max(largest, mass[first + j])
        while largest > LARGEST_MASS and shift < (1 << 30):
            for i in range(front.size):
                mass[i] /= LARGEST_MASS
            largest /= LARGEST_MASS
            shift += 256
        add_inflow(front, mass, first, first + count, first)
    return shift


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef int j
    for j in range(0, count - 1, 2):
        even += a[j] * b[j]
        odd += a[j + 1] * b[j + 1]
    return even + odd + (a[count - 1] * b[count - 1] if count % 2 else 0)


cdef void fold_reward(const Front* front, double* reward) noexcept nogil:
    """Credit each kept state's reward rate with what its excursions through the censored states earn.

    The first `count` entries become the input of recover_value(). Reads only the first `count` columns.
    """
    cdef double[MAX_PANEL] earned
    cdef int i, count, first = 0, width = panel_width(front)
    while first < front.count:
        count = min(width, front.count - first)
        # reward[K] = N reward[K], which is what a visit to K earns
        for i in range(count):
            earned[i] = dot(front.rates + (first + i) * front.stride + first, reward + first, count)
        memcpy(reward + first, earned, count * sizeof(double))
        # reward[R] += A[R, K] reward[K]
        for i in range(first + count, front.size):
            reward[i] += dot(front.rates + i * front.stride + first, earned, count)
        first += width


cdef void recover_value(const Front* front, double* value) noexcept nogil:
    """Given the reward still to come from each kept state, fill in that from the censored ones.

    On entry the censored states' entries hold what fold_reward() left. Reads only the first `count` rows.
    """
    cdef int i, rest, width = panel_width(front)
    # value[K] += E value[R], from the last panel to the first
    for i in range(front.count - 1, -1, -1):
        rest = min(i // width * width + width, front.count)
        value[i] += dot(front.rates + i * front.stride + rest, value + rest, front.size - rest)
