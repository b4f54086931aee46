"""Scaling and squaring for stiff chains: P(2 h) = P(h) P(h), so the cost grows only with the logarithm of the time.

P(h) for a short time h, a power of two, comes from uniformisation. A time is a remainder below h plus its binary
digits, and its vector is multiplied by P(2^j h) for each digit j that is set.

Nothing is subtracted. Every square is scaled back to rows that sum to 1: the rounding error in a row's sum is the one
that would double each time.
"""

from libc.math cimport fmax, fmod, frexp, ldexp
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.product cimport Matrix, moved, multiply
from ctmc._kernels.runtime.work cimport Csr, Work, begin, end, take_zeros, tick, view_csr
from ctmc._kernels.runtime.simd cimport broadcast, lane_sum, lanes, padded, vec
from ctmc._kernels.runtime.team cimport Team, dismiss, gather, run_team

import numpy as np


cdef enum:
    TERMS = 20  # of the series over h, in which the clock ticks 1/4 times at most on average
    DEEP = 192  # A block of so many rows and columns of the right factor stays in the second cache.
    SHARE = 96  # rows that are worth one more thread

cdef struct Ladder:
    const Csr* chain
    Py_ssize_t size, stride
    double rate  # of uniformisation
    double* stay  # the rate of ticks that change nothing
    double span  # the time that `power` covers
    double* power
    double* square
    bint backward, integrate
    const double* times
    Py_ssize_t count
    double* vectors  # a row for each time, and one for the integral over `span`

cdef struct Job:
    Ladder* ladder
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


cdef void short_time(const Ladder* ladder, double* row, double time, bint backward, bint integrate,
                     double* scratch) noexcept nogil:
    """Carry `row` over a time of at most h, as in the module `uniformisation`, by Horner's rule."""
    cdef const Csr* chain = ladder.chain
    cdef double* old = scratch
    cdef double* new = scratch + ladder.stride
    cdef double share, mass, weight = 1, total = 1, mean = ladder.rate * time
    cdef int k, state, entry
    memcpy(old, row, ladder.size * sizeof(double))
    for k in range(TERMS, 0, -1):
        share = time / (k + integrate)
        total = 1 + total * mean / k
        # An integral weighs term k - 1 by P(N >= k), which is P(N = k) times this.
        weight = 1 + weight * mean / (k + 1) if integrate else 1
        for state in range(chain.size):
            new[state] = weight * row[state] + share * ladder.stay[state] * old[state]
        for state in range(chain.size):
            if backward:
                for entry in range(chain.starts[state], chain.starts[state + 1]):
                    new[state] += share * chain.rates[entry] * old[chain.targets[entry]]
            elif old[state]:
                mass = old[state]
                for entry in range(chain.starts[state], chain.starts[state + 1]):
                    new[chain.targets[entry]] += share * chain.rates[entry] * mass
        old, new = new, old
    for state in range(chain.size):
        row[state] = old[state] / total
    if not backward:
        scale_to(row, ladder.size, time if integrate else 1)


cdef inline void carry(const Ladder* ladder, double* row, double* scratch, vec* kind) noexcept nogil:
    """Carry `row` over `span`."""
    cdef Py_ssize_t i, j, stride = ladder.stride
    cdef vec total
    if ladder.integrate:
        memcpy(scratch, ladder.vectors + ladder.count * stride, stride * sizeof(double))
    else:
        memset(scratch, 0, stride * sizeof(double))
    if ladder.backward:
        for i in range(ladder.size):
            broadcast(&total, 0)
            for j in range(stride // lanes(kind)):
                total += (<vec*>(ladder.power + i * stride))[j] * (<vec*>row)[j]
            scratch[i] = lane_sum(&total)
    else:
        multiply(Matrix(scratch, stride), Matrix(row, stride), Matrix(ladder.power, stride), 1, stride, ladder.size,
                 kind)
    memcpy(row, scratch, stride * sizeof(double))


cdef inline int square_rows(Work* work, const Ladder* ladder, int first, int last, double* block,
                            vec* kind) except -1 nogil:
    cdef Py_ssize_t row, part, k, j, deep, wide, size = ladder.size, stride = ladder.stride
    cdef Py_ssize_t blocks = (size + DEEP - 1) // DEEP
    cdef Matrix power = Matrix(ladder.power, stride), square = Matrix(ladder.square, stride)
    memset(square.at + first * stride, 0, (last - first) * stride * sizeof(double))
    for part in range(blocks * blocks):
        j, k = part // blocks * DEEP, part % blocks * DEEP
        wide, deep = min(DEEP, stride - j), min(DEEP, size - k)
        for row in range(deep):
            memcpy(block + row * wide, moved(power, k + row, j).at, wide * sizeof(double))
        multiply(moved(square, first, j), moved(power, first, k), Matrix(block, wide), last - first, wide, deep, kind)
        tick(work, 0.1 * (last - first) * wide * deep)
    for row in range(first, last):
        scale_to(square.at + row * stride, size, 1)
    return 0


cdef int vector_kernel(void* context, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>context
    cdef Ladder* ladder = job.ladder
    cdef Py_ssize_t row, stride = ladder.stride, members = job.team.size
    cdef int first = ladder.size * job.member // members, last = ladder.size * (job.member + 1) // members
    cdef double* scratch = <double*>take_zeros(job.work, 2 * stride + min(DEEP, stride) ** 2, sizeof(double))
    cdef double series_effort = 3.0 * TERMS * (ladder.chain.starts[ladder.size] + ladder.size)
    cdef Py_ssize_t earliest = ladder.count * job.member // members, latest = ladder.count * (job.member + 1) // members
    for row in range(first, last):
        ladder.power[row * stride + row] = 1
        short_time(ladder, ladder.power + row * stride, ladder.span, False, False, scratch)
        tick(job.work, series_effort)
    for row in range(earliest, latest):
        short_time(ladder, ladder.vectors + row * stride, fmod(ladder.times[row], ladder.span), ladder.backward,
                   ladder.integrate, scratch)
        tick(job.work, series_effort)
    if job.member == 0 and ladder.integrate:
        short_time(ladder, ladder.vectors + ladder.count * stride, ladder.span, False, True, scratch)
    gather(job.work, job.team, job.member)
    if job.member == 0:
        dismiss(job.team)

    while True:
        for row in range(earliest, latest):
            if fmod(ladder.times[row], 2 * ladder.span) >= ladder.span:
                carry(ladder, ladder.vectors + row * stride, scratch, kind)
                tick(job.work, <double>stride * stride)
        if 2 * ladder.span > ladder.times[ladder.count - 1]:
            return 0
        square_rows(job.work, ladder, first, last, scratch + 2 * stride, kind)
        gather(job.work, job.team, job.member)
        if job.member == 0:
            if ladder.integrate:
                carry(ladder, ladder.vectors + ladder.count * stride, scratch, kind)
            ladder.power, ladder.square = ladder.square, ladder.power
            ladder.span *= 2
            dismiss(job.team)


cdef int climb(Work* work, Team* team, int member, void* ladder) except -1 nogil:
    cdef Job job = Job(<Ladder*>ladder, work, team, member)
    return dispatch(&job)


cdef evolve(rates, const double[::1] vector, const double[::1] times, bint backward, bint integrate, int threads):
    cdef Csr chain = view_csr(rates)
    cdef Py_ssize_t row, size = chain.size, stride = padded(size), count = times.shape[0]
    answer = np.empty((count, size))
    cdef double[:, ::1] out = answer
    cdef int state, entry, exponent
    cdef Ladder ladder
    ladder.chain, ladder.size, ladder.stride, ladder.rate = &chain, size, stride, 0
    ladder.backward, ladder.integrate, ladder.times, ladder.count = backward, integrate, &times[0], count
    cdef Work work
    begin(&work)
    try:
        with nogil:
            ladder.power = <double*>take_zeros(&work, 2.0 * size * stride, sizeof(double))
            ladder.square = ladder.power + size * stride
            ladder.vectors = <double*>take_zeros(&work, (count + 1.0) * stride, sizeof(double))
            ladder.stay = <double*>take_zeros(&work, size, sizeof(double))
            for state in range(size):
                for entry in range(chain.starts[state], chain.starts[state + 1]):
                    ladder.stay[state] += chain.rates[entry]
                ladder.rate = fmax(ladder.rate, ladder.stay[state])
            for state in range(size):
                ladder.stay[state] = ladder.rate - ladder.stay[state]
            frexp(ladder.rate, &exponent)
            ladder.span = ldexp(0.25, -exponent)
            for row in range(count + 1):
                memcpy(ladder.vectors + row * stride, &vector[0], size * sizeof(double))
            run_team(&work, max(1, min(threads, size // SHARE)), climb, &ladder)
            for row in range(count):
                if not backward:
                    scale_to(ladder.vectors + row * stride, size, times[row] if integrate else 1)
                memcpy(&out[row, 0], ladder.vectors + row * stride, size * sizeof(double))
    finally:
        end(&work)
    return answer


def forward(rates, start, times, bint integrate, int threads):
    """The distribution at each of the ascending `times`, or its integral up to each: [time, state]."""
    return evolve(rates, start, times, False, integrate, threads)


def backward(rates, values, times, int threads):
    """The mean of `values` at each of the ascending `times`, from each state: [time, state]."""
    return evolve(rates, values, times, True, False, threads)


include "dispatch.pxi"
