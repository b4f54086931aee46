"""Scaling and squaring for stiff chains: P(2 h) = P(h) P(h), so the cost grows only with the logarithm of the time.

P(t) is exp(Q t). For a short time h, a power of two, it comes from uniformisation. Each time is split into a remainder
below h and binary digits, and its vector is multiplied by P(2^j h) for each digit j that is set.

No step subtracts, so small entries keep their digits. The rows of every square are scaled back to a sum of 1, because
the rounding error in a row's sum would otherwise double with each squaring.
"""

from libc.math cimport fmax, fmod, frexp, ldexp
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.product cimport Matrix, moved, multiply
from ctmc._kernels.runtime.simd cimport broadcast, lane_sum, lanes, padded, vec
from ctmc._kernels.runtime.team cimport Team, dismiss, gather, run_team
from ctmc._kernels.runtime.work cimport Csr, Work, begin, end, take_zeros, tick, view_csr

import numpy as np


cdef enum:
    TERMS = 20  # This many terms of the series suffice, since the rate of uniformisation times h is at most 1/4.
    BLOCK = 192  # A block of this many rows and columns of the right factor fits in the level 2 cache.
    ROWS_PER_THREAD = 96  # rows that are worth one more thread

# What the threads share.
cdef struct Squaring:
    const Csr* chain
    Py_ssize_t size, stride
    double rate  # of uniformisation
    double* loop_rate  # `rate` less each state's exit rate
    double span  # the time that `power` covers
    double* power  # P(span)
    double* square  # P(2 span), while it is being formed
    bint backward, integrate
    const double* times
    Py_ssize_t count
    double* vectors  # [time, state]: the answers so far
    double* integral  # of start P(u), over u up to `span`

cdef struct Job:
    Squaring* shared
    Work* work
    Team* team
    int member


cdef inline void scale_to(double* row, Py_ssize_t size, double wanted) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(size):
        total += row[i]
    total = wanted / total if total else 0
    for i in range(size):
        row[i] *= total


cdef void propagate_briefly(const Squaring* shared, double* row, double time, bint backward, bint integrate,
                            double* scratch) noexcept nogil:
    """Replace `row` by row P(time), by its integral, or if `backward` by P(time) row. The time is at most h."""
    cdef const Csr* chain = shared.chain
    cdef double* old = scratch
    cdef double* new = scratch + shared.stride
    cdef double factor, mass, weight = 1, total = 1, mean = shared.rate * time
    cdef int k, state, entry
    memcpy(old, row, shared.size * sizeof(double))
    # P(t) = exp(-q t) times the sum of (t M)^k / k!, where q is `rate` and M = Q + q I has no negative entry.
    # By Horner's rule, new = weight row + factor old M, while `total` builds up exp(q t).
    for k in range(TERMS, 0, -1):
        factor = time / (k + integrate)
        total = 1 + total * mean / k
        # An integral weighs term k - 1 by Pr(N >= k) = weight Pr(N = k), where N is Poisson with mean q t.
        weight = 1 + weight * mean / (k + 1) if integrate else 1
        for state in range(chain.size):
            new[state] = weight * row[state] + factor * shared.loop_rate[state] * old[state]
        for state in range(chain.size):
            if backward:
                for entry in range(chain.starts[state], chain.starts[state + 1]):
                    new[state] += factor * chain.rates[entry] * old[chain.targets[entry]]
            elif old[state]:
                mass = old[state]
                for entry in range(chain.starts[state], chain.starts[state + 1]):
                    new[chain.targets[entry]] += factor * chain.rates[entry] * mass
        old, new = new, old
    for state in range(chain.size):
        row[state] = old[state] / total
    if not backward:
        scale_to(row, shared.size, time if integrate else 1)


cdef inline void propagate(const Squaring* shared, double* row, double* scratch, vec* kind) noexcept nogil:
    """Replace `row` by row P(span), plus `integral` when integrating; or, if `backward`, by P(span) row."""
    cdef Py_ssize_t i, j, stride = shared.stride
    cdef vec total
    if shared.integrate:
        memcpy(scratch, shared.integral, stride * sizeof(double))
    else:
        memset(scratch, 0, stride * sizeof(double))
    if shared.backward:
        for i in range(shared.size):
            broadcast(&total, 0)
            for j in range(stride // lanes(kind)):
                total += (<vec*>(shared.power + i * stride))[j] * (<vec*>row)[j]
            scratch[i] = lane_sum(&total)
    else:
        multiply(Matrix(scratch, stride), Matrix(row, stride), Matrix(shared.power, stride), 1, stride, shared.size,
                 kind)
    memcpy(row, scratch, stride * sizeof(double))


cdef inline int square_rows(Work* work, const Squaring* shared, int first, int last, double* block,
                            vec* kind) except -1 nogil:
    cdef Py_ssize_t row, part, k, j, depth, width, size = shared.size, stride = shared.stride
    cdef Py_ssize_t blocks = (size + BLOCK - 1) // BLOCK
    cdef Matrix power = Matrix(shared.power, stride), square = Matrix(shared.square, stride)
    memset(square.at + first * stride, 0, (last - first) * stride * sizeof(double))
    # square[first:last, J] += power[first:last, K] power[K, J], for each block of rows K and columns J
    for part in range(blocks * blocks):
        j, k = part // blocks * BLOCK, part % blocks * BLOCK
        width, depth = min(BLOCK, stride - j), min(BLOCK, size - k)
        for row in range(depth):
            memcpy(block + row * width, moved(power, k + row, j).at, width * sizeof(double))
        multiply(moved(square, first, j), moved(power, first, k), Matrix(block, width), last - first, width, depth,
                 kind)
        tick(work, 0.1 * (last - first) * width * depth)
    for row in range(first, last):
        scale_to(square.at + row * stride, size, 1)
    return 0


cdef int vector_kernel(void* context, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>context
    cdef Squaring* shared = job.shared
    cdef Py_ssize_t row, stride = shared.stride, members = job.team.size
    cdef int first = shared.size * job.member // members, last = shared.size * (job.member + 1) // members
    cdef double* scratch = <double*>take_zeros(job.work, 2 * stride, sizeof(double))
    cdef double* block = <double*>take_zeros(job.work, min(BLOCK, stride) ** 2, sizeof(double))
    cdef double series_effort = 3.0 * TERMS * (shared.chain.starts[shared.size] + shared.size)
    cdef Py_ssize_t earliest = shared.count * job.member // members, latest = shared.count * (job.member + 1) // members
    # power = P(h)
    for row in range(first, last):
        shared.power[row * stride + row] = 1
        propagate_briefly(shared, shared.power + row * stride, shared.span, False, False, scratch)
        tick(job.work, series_effort)
    # vector = start P(time mod h)
    for row in range(earliest, latest):
        propagate_briefly(shared, shared.vectors + row * stride, fmod(shared.times[row], shared.span), shared.backward,
                          shared.integrate, scratch)
        tick(job.work, series_effort)
    if job.member == 0 and shared.integrate:
        propagate_briefly(shared, shared.integral, shared.span, False, True, scratch)
    gather(job.work, job.team, job.member)
    if job.member == 0:
        dismiss(job.team)

    while True:
        # vector = vector P(span), for each time in which the binary digit of `span` is set
        for row in range(earliest, latest):
            if fmod(shared.times[row], 2 * shared.span) >= shared.span:
                propagate(shared, shared.vectors + row * stride, scratch, kind)
                tick(job.work, <double>stride * stride)
        if 2 * shared.span > shared.times[shared.count - 1]:
            return 0
        square_rows(job.work, shared, first, last, block, kind)
        gather(job.work, job.team, job.member)
        if job.member == 0:
            if shared.integrate:  # integral(2 span) = integral(span) + integral(span) P(span)
                propagate(shared, shared.integral, scratch, kind)
            shared.power, shared.square = shared.square, shared.power
            shared.span *= 2
            dismiss(job.team)


cdef int run_member(Work* work, Team* team, int member, void* shared) except -1 nogil:
    cdef Job job = Job(shared=<Squaring*>shared, work=work, team=team, member=member)
    return dispatch(&job)


cdef evolve(rates, const double[::1] vector, const double[::1] times, bint backward, bint integrate, int threads):
    cdef Csr chain = view_csr(rates)
    cdef Py_ssize_t row, size = chain.size, stride = padded(size), count = times.shape[0]
    answer = np.empty((count, size))
    cdef double[:, ::1] out = answer
    cdef int state, entry, exponent
    cdef Squaring shared
    shared.chain, shared.size, shared.stride, shared.rate = &chain, size, stride, 0
    shared.backward, shared.integrate, shared.times, shared.count = backward, integrate, &times[0], count
    cdef Work work
    begin(&work)
    try:
        with nogil:
            shared.power = <double*>take_zeros(&work, <double>size * stride, sizeof(double))
            shared.square = <double*>take_zeros(&work, <double>size * stride, sizeof(double))
            shared.vectors = <double*>take_zeros(&work, <double>count * stride, sizeof(double))
            shared.integral = <double*>take_zeros(&work, stride, sizeof(double))
            shared.loop_rate = <double*>take_zeros(&work, size, sizeof(double))
            for state in range(size):
                for entry in range(chain.starts[state], chain.starts[state + 1]):
                    shared.loop_rate[state] += chain.rates[entry]
                shared.rate = fmax(shared.rate, shared.loop_rate[state])
            for state in range(size):
                shared.loop_rate[state] = shared.rate - shared.loop_rate[state]
            # h is the largest power of two with rate h < 1/4.
            frexp(shared.rate, &exponent)
            shared.span = ldexp(0.25, -exponent)
            memcpy(shared.integral, &vector[0], size * sizeof(double))
            for row in range(count):
                memcpy(shared.vectors + row * stride, &vector[0], size * sizeof(double))
            run_team(&work, max(1, min(threads, size // ROWS_PER_THREAD)), run_member, &shared)
            for row in range(count):
                if not backward:
                    scale_to(shared.vectors + row * stride, size, times[row] if integrate else 1)
                memcpy(&out[row, 0], shared.vectors + row * stride, size * sizeof(double))
    finally:
        end(&work)
    return answer


def forward(rates, start, times, bint integrate, int threads):
    """The distribution at each time, or its integral up to each, as a new array [time, state].

    rates  IN  CSR [state, state], without a diagonal
    start  IN  [state]: the distribution at time 0
    times  IN  [time], ascending
    """
    return evolve(rates, start, times, False, integrate, threads)


def backward(rates, values, times, int threads):
    """The mean of `values` at each time, from each starting state, as a new array [time, state].

    rates   IN  CSR [state, state], without a diagonal
    values  IN  [state]
    times   IN  [time], ascending
    """
    return evolve(rates, values, times, True, False, threads)


include "dispatch.pxi"
