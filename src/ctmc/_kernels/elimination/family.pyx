"""Sparse GTH elimination of many chains that share a graph, with a vector lane for each chain.

States are numbered by their place in the order of elimination, and censored a row at a time. For row i, w starts as
the rates out of state i, and each earlier state k that w touches is bypassed in turn:

    w[j] += w[k] P[k, j]        L[i, k] = w[k] / d[k]

Then d[i] is the sum of w over the later states, and P[i, j] = w[j] / d[i]. The masses follow from the last state back,
as p[k] = Σ p[i] L[i, k]. Which entries of L and P exist depends on the graph alone, and is worked out once.

Nothing is subtracted, so only underflow can cost digits. It changes a rate by less than the smallest double, and so the
mass of state k by less than that times e[k] = n / d[k] + Σ e[i] L[i, k]. A chain for which that may matter gets NaN.
"""

from libc.math cimport INFINITY, NAN
from libc.string cimport memchr, memset

from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.elimination.multifrontal cimport Factor
from ctmc._kernels.elimination.ordering cimport plan
from ctmc._kernels.runtime.simd cimport broadcast, invert, lanes, vec
from ctmc._kernels.runtime.work cimport Csr, Work, begin, end, take, take_zeros, tick

import numpy as np


cdef enum:
    MOST_STATES = 50000
    MOST_ENTRIES = 2000000  # of L and P together

cdef struct Pattern:
    Csr chain  # Its rates are the counts.
    const int* kinds  # [move]
    int* states  # place -> state
    int* places  # state -> place
    int* bounds  # Row i has L's entries from bounds[2i], and P's from bounds[2i + 1] to bounds[2i + 2].
    int* columns  # [entry]

cdef struct Job:
    Work* work
    const Pattern* pattern
    Py_ssize_t chains, kinds, measures
    const double* rates  # IN [chain, kind]
    const double* amounts  # IN [state, measure]
    double* means  # OUT [chain, measure]


cdef double find_pattern(Work* work, Pattern* pattern, int room, double budget) except -1 nogil:
    """Returns the multiply-adds of an elimination, or infinity if they or the entries are too many."""
    cdef const Csr* chain = &pattern.chain
    cdef char* touched = <char*>take_zeros(work, chain.size + 1, 1)
    cdef const char* next
    cdef int i, k, entry, lowest, used = 0
    cdef double operations = 0
    for i in range(chain.size):
        lowest, touched[i] = i, True
        for entry in range(chain.starts[pattern.states[i]], chain.starts[pattern.states[i] + 1]):
            k = pattern.places[chain.targets[entry]]
            lowest, touched[k] = min(lowest, k), True
        pattern.bounds[2 * i], next = used, touched + lowest
        while next != NULL:
            k = <int>(next - touched)
            touched[k] = False
            if k == i:
                pattern.bounds[2 * i + 1] = used
            elif used == room or operations > budget:
                return INFINITY
            else:
                pattern.columns[used] = k
                used += 1
            if k < i:
                for entry in range(pattern.bounds[2 * k + 1], pattern.bounds[2 * k + 2]):
                    touched[pattern.columns[entry]] = True
                operations += pattern.bounds[2 * k + 2] - pattern.bounds[2 * k + 1]
            next = <const char*>memchr(touched + k + 1, True, chain.size - k - 1)
        pattern.bounds[2 * i + 2] = used
    return operations + 4 * used


cdef inline int censor_rows(Work* work, const Pattern* pattern, const vec* rates, vec* w, vec* factors,
                            vec* stays) except -1 nogil:
    """`factors` becomes the entries of L and P, and `stays` becomes 1 / d. `w` holds zeros before and after."""
    cdef const Csr* chain = &pattern.chain
    cdef const int* bounds = pattern.bounds
    cdef const int* columns = pattern.columns
    cdef int i, k, entry, later
    cdef vec rate, stay
    for i in range(chain.size):
        for entry in range(chain.starts[pattern.states[i]], chain.starts[pattern.states[i] + 1]):
            w[pattern.places[chain.targets[entry]]] += rates[pattern.kinds[entry]] * chain.rates[entry]
        for entry in range(bounds[2 * i], bounds[2 * i + 1]):
            k = columns[entry]
            rate = w[k]
            broadcast(&w[k], 0)
            factors[entry] = rate * stays[k]
            for later in range(bounds[2 * k + 1], bounds[2 * k + 2]):
                w[columns[later]] += rate * factors[later]
        broadcast(&w[i], 0)
        broadcast(&stay, 0)
        for entry in range(bounds[2 * i + 1], bounds[2 * i + 2]):
            stay += w[columns[entry]]
        invert(&stay)
        stays[i] = stay
        for entry in range(bounds[2 * i + 1], bounds[2 * i + 2]):
            factors[entry] = w[columns[entry]] * stay
            broadcast(&w[columns[entry]], 0)
        tick(work, 20.0 * (bounds[2 * i + 2] - bounds[2 * i]))
    return 0


cdef inline void recover_masses(const Pattern* pattern, const vec* factors, vec* mass, vec* doubt,
                                vec* total) noexcept nogil:
    """`doubt` holds 1 / d on entry, and becomes e / n."""
    cdef int i, entry, last = pattern.chain.size - 1
    memset(mass, 0, last * sizeof(vec))
    broadcast(&mass[last], 1)
    broadcast(&doubt[last], 0)
    broadcast(total, 0)
    for i in range(last, -1, -1):
        total[0] += mass[i]
        for entry in range(pattern.bounds[2 * i], pattern.bounds[2 * i + 1]):
            mass[pattern.columns[entry]] += mass[i] * factors[entry]
            doubt[pattern.columns[entry]] += doubt[i] * factors[entry]


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef const Job* job = <const Job*>data
    cdef const Pattern* pattern = job.pattern
    cdef Py_ssize_t lane, k, i, first = 0, size = pattern.chain.size, width = lanes(kind)
    cdef vec* rates = <vec*>take(job.work, job.kinds, sizeof(vec))
    cdef vec* sums = <vec*>take(job.work, job.measures, sizeof(vec))
    cdef vec* w = <vec*>take(job.work, size, sizeof(vec))
    cdef vec* doubt = <vec*>take(job.work, size, sizeof(vec))
    cdef vec* factors = <vec*>take(job.work, pattern.bounds[2 * size], sizeof(vec))
    cdef const double* given
    cdef double largest
    cdef vec each, chance, allowed, risk
    while first < job.chains:
        for lane in range(width):  # Spare lanes repeat the last chain.
            given, largest = job.rates + min(first + lane, job.chains - 1) * job.kinds, 0
            for k in range(job.kinds):
                largest = max(largest, given[k])
            for k in range(job.kinds):
                (<double*>&rates[k])[lane] = given[k] / largest
        memset(w, 0, size * sizeof(vec))
        censor_rows(job.work, pattern, rates, w, factors, doubt)
        recover_masses(pattern, factors, w, doubt, &each)
        invert(&each)

        # Each probability may be off by 1e-14 of itself, or by 1e-280. The risk is the share of that which is used up.
        memset(sums, 0, job.measures * sizeof(vec))
        broadcast(&risk, 0)
        for i in range(size):
            chance = w[i] * each
            allowed = chance * 1e293 + 1e27
            invert(&allowed)
            risk += doubt[i] * allowed
            given = job.amounts + pattern.states[i] * job.measures
            for k in range(job.measures):
                sums[k] += chance * given[k]
        for lane in range(min(width, job.chains - first)):
            for k in range(job.measures):
                job.means[(first + lane) * job.measures + k] = (
                    (<double*>&sums[k])[lane] if size * (<double*>&risk)[lane] < 1 and (<double*>&each)[lane] > 1e-300
                    else NAN
                )
        first += width
    return 0


include "dispatch.pxi"


cdef class Elimination:
    """The order and the pattern for chains with these moves, given as CSR arrays. All states must lead to `last`.

    `operations` is the work for one vector of chains. It is infinite where dense fronts would be the faster method.
    """

    cdef Pattern pattern
    cdef object arrays  # keeps alive what the pattern points into
    cdef readonly double operations

    def __init__(self, const int[::1] starts, const int[::1] targets, const int[::1] kinds, const double[::1] counts,
                 int last):
        cdef int place, size = starts.shape[0] - 1
        cdef double budget = 1e6 + 4000.0 * size
        self.operations = INFINITY
        if size > MOST_STATES or targets.shape[0] == 0:
            return
        cdef int room = <int>min(<double>size * size, <double>MOST_ENTRIES)
        cdef int[::1] states = np.empty(size, np.intc), places = np.empty(size, np.intc)
        cdef int[::1] bounds = np.empty(2 * size + 1, np.intc), columns = np.empty(room, np.intc)
        cdef Work work
        cdef Order order
        cdef Factor factor
        self.pattern = Pattern(
            chain=Csr(size=size, starts=<int*>&starts[0], targets=<int*>&targets[0], rates=<double*>&counts[0]),
            kinds=&kinds[0], states=&states[0], places=&places[0], bounds=&bounds[0], columns=&columns[0],
        )
        begin(&work)
        try:
            with nogil:
                plan(&work, &self.pattern.chain, last, budget, &order, &factor)
                for place in range(size):
                    states[place], places[order.states[place]] = order.states[place], place
                self.operations = find_pattern(&work, &self.pattern, room, budget)
        finally:
            end(&work)
        if self.operations < INFINITY:
            columns = np.array(columns[:bounds[2 * size]])
            self.pattern.columns = &columns[0]
            self.arrays = starts, targets, kinds, counts, states, places, bounds, columns

    def means(self, const double[:, ::1] rates, const double[:, ::1] amounts, double[:, ::1] out):
        """Fill out[chain, measure] (OUT) with the long-run means of amounts[state, measure] at rates[chain, kind]."""
        cdef Work work
        cdef Job job = Job(
            work=&work, pattern=&self.pattern, chains=rates.shape[0], kinds=rates.shape[1], measures=amounts.shape[1],
            rates=&rates[0, 0], amounts=&amounts[0, 0], means=&out[0, 0],
        )
        begin(&work)
        try:
            with nogil:
                dispatch(&job)
        finally:
            end(&work)
