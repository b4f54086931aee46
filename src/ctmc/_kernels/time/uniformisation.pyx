"""Uniformisation: the answer at time t is the sum over k of Poisson(k; q t) x[k], with x[k + 1] = x[k] P + b.

P = I + Q / q is the chain as seen at the ticks of a Poisson clock whose rate q is the largest exit rate.

    transient   x[0] = start, b = 0
    occupancy   x[0] = 0, b = start, so that x[k] counts the visits in the first k ticks
    hitting     x[0] = 0, b = the chance to enter the targets at the next tick, and P transposed

No term is negative. The series for each time runs until the rest of it is negligible beside its smallest entry, and all
times share the one sequence x.
"""

from libc.math cimport M_PI, exp, floor, fmax, fmin, log, sqrt

from ctmc._kernels.elimination.product cimport Matrix, multiply
from ctmc._kernels.runtime.simd cimport vec
from ctmc._kernels.runtime.work cimport Csr, Work, begin, end, take, take_zeros, tick, view_csr
from ctmc._kernels.time.sliced cimport SLICE, Sliced, advance, arrange, transpose

import numpy as np

cdef double TOLERANCE = 1e-14  # The series is cut off at this relative error in each entry.
cdef double NEGLIGIBLE = 1e-295  # Smaller numbers are too near underflow to be given a relative error.

cdef enum:
    STRIP = 288  # slices, over all the terms that are kept, that fit in the level 1 cache

cdef enum:
    TRANSIENT, OCCUPANCY, HITTING

# The Poisson weights of one time t, whose mean is q t.
cdef struct Poisson:
    double mean
    double first  # the left truncation point: the first tick whose weight counts
    double weight  # at the next tick, up to a factor near 1
    double total  # of the weights so far

cdef struct Series:
    Sliced step
    double* forcing  # b, on the first step.slices_within[0] slices; NULL for none
    double largest  # an upper bound on the entries of x[0], or of b
    Py_ssize_t k  # the term to work out next
    int kept  # This many terms wait in `terms`, x[k] in row k % kept, and then join the sums in one matrix product.
    double* terms
    double* weights  # [time, row of `terms`]
    double* sums  # [time, position]
    Poisson* poissons
    Py_ssize_t times, finished, started  # The times from `finished` up to `started` are being summed.
    int unconverged  # Positions from here on are known to be done, for the earliest time that is not finished.
    int slices  # that x[k] has reached


cdef inline double deviance(double k, double mean) noexcept nogil:
    """Minus the logarithm of Chernoff's bound on the Poisson tail at k."""
    return k * log(k / mean) - k + mean if k else mean


cdef Poisson truncate_left(double mean, double cut) noexcept nogil:
    """Leave out the first ticks, as many as weigh less than exp(-cut) together."""
    cdef double middle, low = 0, high = floor(mean)
    if mean > cut:
        while high - low > 1:
            middle = floor((low + high) / 2)
            low, high = (middle, high) if deviance(middle, mean) > cut else (low, middle)
    # By Stirling's formula, Poisson(k; mean) is about exp(-deviance(k, mean)) / sqrt(2 pi k + 1).
    return Poisson(mean=mean, first=low, weight=exp(-deviance(low, mean)) / sqrt(2 * M_PI * low + 1), total=0)


cdef void weigh_terms(Series* series) noexcept nogil:
    """Fill in each open time's weights for the terms that are kept, up to x[k]."""
    cdef Py_ssize_t time, k
    cdef int row
    cdef Poisson* poisson
    while series.started < series.times and series.poissons[series.started].first <= series.k:
        series.started += 1
    for time in range(series.finished, series.started):
        poisson = series.poissons + time
        # Poisson(k + 1; mean) = Poisson(k; mean) mean / (k + 1)
        for row in range(series.kept):
            k = series.k + 1 - series.kept + row
            if k >= poisson.first:
                series.weights[time * series.kept + row] = poisson.weight
                poisson.total += poisson.weight
                poisson.weight *= poisson.mean / (k + 1)


cdef bint is_summed(Series* series, Py_ssize_t time) noexcept nogil:
    """Whether the terms after x[k] would change no entry."""
    cdef Poisson* poisson = series.poissons + time
    cdef const double* sums = series.sums + time * series.step.length
    if series.k < poisson.mean:
        return False
    # A geometric series bounds the weights after k: their sum is at most weight[k + 1] / (1 - mean / (k + 2)).
    cdef double tail = series.largest * poisson.weight / (1 - poisson.mean / (series.k + 2))
    if series.forcing != NULL:
        tail *= 2 * (series.k + 1)  # x[k] is at most k times the largest entry of b.
    # The sums only grow and the tail only shrinks, so a position that has passed need not be looked at again.
    while series.unconverged and tail <= TOLERANCE * sums[series.unconverged - 1]:
        series.unconverged -= 1
    return series.unconverged == 0 or tail <= NEGLIGIBLE * series.largest


cdef inline bint adds_terms(const Series* series) noexcept nogil:
    """Whether x[k] fills the last row of `terms`, so that they all join the sums in this step."""
    return series.k % series.kept == series.kept - 1


cdef void plan_next_step(Series* series) noexcept nogil:
    if adds_terms(series):
        while series.finished < series.started and is_summed(series, series.finished):
            series.finished += 1
            series.unconverged = series.step.size
    series.k += 1
    if adds_terms(series):
        weigh_terms(series)


cdef int vector_kernel(void* context, vec* kind) except -1 nogil:
    cdef Series* series = <Series*>context
    cdef Py_ssize_t length = series.step.length, open_times = series.started - series.finished
    cdef const double* old = series.terms + (series.k - 1) % series.kept * length
    cdef double* new = series.terms + series.k % series.kept * length
    cdef int last, first = 0
    if not (adds_terms(series) and open_times):
        return advance(&series.step, old, series.forcing, new, first, series.slices)
    # x[k] = x[k - 1] P + b, and then sums += weights terms, a strip at a time while it is in the cache
    while first < series.slices:
        last = min(first + STRIP // series.kept, series.slices)
        advance(&series.step, old, series.forcing, new, first, last)
        multiply(Matrix(series.sums + series.finished * length + first * SLICE, length),
                 Matrix(series.weights + series.finished * series.kept, series.kept),
                 Matrix(series.terms + first * SLICE, length), open_times, (last - first) * SLICE, series.kept, kind)
        first = last
    return 0


cdef int sum_series(Work* work, Series* series) except -1 nogil:
    cdef Sliced* step = &series.step
    cdef double open_times
    while series.finished < series.times:
        series.slices, open_times = step.slices_within[min(series.k, step.depth)], series.started - series.finished
        dispatch(series)
        tick(work, 30 + step.starts[series.slices] + (2.0 * SLICE + open_times) * series.slices)
        plan_next_step(series)
    return 0


cdef int solve(Work* work, Series* series, const Csr* flow, const double* exit_rate, const double* seeds, int question,
               const double[::1] times) except -1 nogil:
    """Fill series.sums, from `seeds` as x[0] or as b."""
    cdef Py_ssize_t time, count = times.shape[0]
    cdef Sliced* step = &series.step
    cdef int position
    # The rate q is at least 1e-3 over the last time, because the occupancy would underflow if q t were tiny.
    arrange(work, flow, exit_rate, seeds, fmax(fmin(1e-3 / times[count - 1], 1e300), 1e-307), step)
    series.kept = 2 if count <= 2 else 8 if count <= 32 else 32
    series.terms = <double*>take_zeros(work, <double>series.kept * step.length + 2 * SLICE, sizeof(double))
    series.terms += <int>SLICE  # the margin that advance() needs
    series.weights = <double*>take_zeros(work, <double>count * series.kept, sizeof(double))
    series.sums = <double*>take_zeros(work, <double>count * step.length, sizeof(double))
    series.poissons = <Poisson*>take(work, count, sizeof(Poisson))
    series.forcing = NULL
    cdef double* seeded = series.terms
    if question != TRANSIENT:
        seeded = series.forcing = <double*>take_zeros(work, step.slices_within[0] * SLICE, sizeof(double))
    series.largest = 0 if question == HITTING else 1
    for position in range(min(step.slices_within[0] * SLICE, step.size)):
        seeded[position] = seeds[step.states[position]] / (step.rate if question == HITTING else 1)
        series.largest = fmax(series.largest, seeded[position])
    for time in range(count):
        # Where b is not 0 the terms grow, so the early ones cannot matter even to a small entry.
        series.poissons[time] = truncate_left(step.rate * times[time], 675 if question == TRANSIENT else 40)
    series.times, series.unconverged = count, step.size
    series.k = series.finished = series.started = 0
    plan_next_step(series)
    return sum_series(work, series)


def forward(rates, const double[::1] start, const double[::1] times, bint integrate):
    """The distribution at each time, or its integral up to each, as a new array [time, state].

    rates  IN  CSR [state, state], without a diagonal
    start  IN  [state]: the distribution at time 0
    times  IN  [time], ascending
    """
    cdef Csr chain = view_csr(rates)
    answer = np.zeros((times.shape[0], chain.size))
    cdef double[:, ::1] out = answer
    cdef double* exit_rate
    cdef const double* sums
    cdef double total, scale
    cdef Py_ssize_t time
    cdef int state, entry, position
    cdef Series series
    cdef Work work
    begin(&work)
    try:
        with nogil:
            exit_rate = <double*>take_zeros(&work, chain.size, sizeof(double))
            for state in range(chain.size):
                for entry in range(chain.starts[state], chain.starts[state + 1]):
                    exit_rate[state] += chain.rates[entry]
            solve(&work, &series, &chain, exit_rate, &start[0], OCCUPANCY if integrate else TRANSIENT, times)
            # The weights lack a common factor, so each row is scaled to its known sum: 1, or t for an integral.
            for time in range(times.shape[0]):
                sums = series.sums + time * series.step.length
                total = 0
                for position in range(series.step.size):
                    total += sums[position]
                scale = (times[time] if integrate else 1) / total if total else 0
                for position in range(series.step.size):
                    out[time, series.step.states[position]] = sums[position] * scale
                tick(&work, 5.0 * series.step.size)
    finally:
        end(&work)
    return answer


def backward(rates, const double[::1] values, const unsigned char[::1] stopped, const double[::1] times):
    """The mean of `values` at each time, from each starting state, as a new array [time, state].

    rates    IN  CSR [state, state], without a diagonal
    values   IN  [state], from 0 to 1; they are 0 either on all the stopped states or on all the others
    stopped  IN  [state]: the states that are made absorbing
    times    IN  [time], ascending
    """
    cdef Csr reverse, chain = view_csr(rates)
    answer = np.empty((times.shape[0], chain.size))
    cdef double[:, ::1] out = answer
    cdef double* exit_rate
    cdef double* entry_rate
    cdef const double* sums
    cdef Py_ssize_t time
    cdef int state, entry, position, question = HITTING
    cdef Series series
    cdef Work work
    begin(&work)
    try:
        with nogil:
            exit_rate = <double*>take_zeros(&work, chain.size, sizeof(double))
            entry_rate = <double*>take_zeros(&work, chain.size, sizeof(double))
            for state in range(chain.size):
                if not stopped[state]:
                    if values[state]:
                        question = TRANSIENT
                    for entry in range(chain.starts[state], chain.starts[state + 1]):
                        exit_rate[state] += chain.rates[entry]
                        entry_rate[state] += chain.rates[entry] * values[chain.targets[entry]]
            transpose(&work, &chain, &stopped[0], &reverse)
            solve(&work, &series, &reverse, exit_rate, entry_rate if question == HITTING else &values[0], question,
                  times)
            # answer = the sum of weight[k] x[k], divided by the sum of the weights
            for time in range(times.shape[0]):
                sums = series.sums + time * series.step.length
                for state in range(chain.size):
                    out[time, state] = values[state]
                for position in range(series.step.size):
                    out[time, series.step.states[position]] = fmin(1, sums[position] / series.poissons[time].total)
                tick(&work, 5.0 * chain.size)
    finally:
        end(&work)
    return answer


include "dispatch.pxi"
