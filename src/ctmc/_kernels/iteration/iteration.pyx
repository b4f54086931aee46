"""The steps of an iterative solve, as Python calls them. ctmc/_fallback/iteration.py says what each one does."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from ctmc._kernels.iteration cimport krylov, mixing
from ctmc._kernels.iteration.jumps cimport AHEAD, Jump, Jumps, pull, push
from ctmc._kernels.iteration.krylov cimport Equations
from ctmc._kernels.runtime.simd cimport padded, prefetch
from ctmc._kernels.runtime.work cimport Csr, Work, begin, end, take, take_zeros, tick, view_csr

import numpy as np

from ctmc._limits import limits


cdef inline void prefetch_row(const Csr* chain, const int* order, int here) noexcept nogil:
    if here + 16 < chain.size:
        prefetch(chain.starts + order[here + 16])
        prefetch(chain.targets + chain.starts[order[here + 8]])
        prefetch(chain.rates + chain.starts[order[here + 8]])
        prefetch(chain.rates + chain.starts[order[here + 8] + 1])


cdef double list_jumps(Work* work, const Csr* chain, const int* order, Jumps* jumps, double* stay,
                       int* level) except -1 nogil:
    """Returns the slowest exit rate, which sets the unit of `stay`."""
    cdef int* place = <int*>take(work, chain.size, sizeof(int))
    cdef Jump* forward = jumps.first
    cdef Jump* backward = jumps.end - 1
    cdef int here, there, nearest, state, entry
    cdef double leaving, slowest = INFINITY
    for here in range(chain.size):
        place[order[here]] = here
    for here in range(chain.size):
        prefetch_row(chain, order, here)
        state = order[here]
        leaving = 0
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            leaving += chain.rates[entry]
        stay[here] = leaving if leaving > 0 else INFINITY
        slowest = min(slowest, stay[here])
        nearest = here
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            there = place[chain.targets[entry]]
            # Writing to both ends of the free room, and keeping one, saves a branch that cannot be predicted.
            forward.source = backward.source = here
            forward.target = backward.target = there
            forward.chance = backward.chance = chain.rates[entry] / leaving
            forward += there > here
            backward -= there < here
            nearest = min(nearest, there)
        level[here] = level[nearest] + 1 if nearest < here else 0
        tick(work, 50)
    jumps.turn = forward
    for here in range(chain.size):
        stay[here] = slowest / stay[here]
    return slowest


cdef double* reciprocals(Work* work, const double* scale, int size) except NULL nogil:
    cdef double* weights = <double*>take_zeros(work, padded(size), sizeof(double))
    cdef int state
    for state in range(size):
        weights[state] = 1 / scale[state]
    return weights


cdef class Sweeper:
    """Every vector is [state], in the given order. All are IN, except that balance() also overwrites `flow`."""
    cdef Jumps jumps
    cdef unsigned char[::1] memory
    cdef int[::1] level
    cdef readonly object stay
    cdef readonly double unit
    cdef readonly Py_ssize_t passes

    def __init__(self, rates, const int[::1] order):
        cdef Csr chain = view_csr(rates)
        cdef Py_ssize_t count = chain.starts[chain.size]
        limits.check("memory", <double>sizeof(Jump) * count + 100.0 * chain.size)
        self.memory = np.empty((count + 2 * AHEAD) * sizeof(Jump), np.uint8)
        self.level = np.empty(chain.size, np.int32)
        self.stay = np.empty(chain.size)
        cdef double[::1] stay = self.stay
        cdef Jump* first = <Jump*>&self.memory[0] + <int>AHEAD
        self.jumps = Jumps(first=first, turn=first, end=first + count, size=chain.size)
        cdef Work work
        begin(&work)
        try:
            with nogil:
                self.unit = list_jumps(&work, &chain, &order[0], &self.jumps, &stay[0], &self.level[0])
        finally:
            end(&work)

    def balance(self, double[::1] flow, double tol, int allowed, const double[::1] scale=None):
        cdef Equations equations = Equations(jumps=&self.jumps, is_flow=True, right=NULL, weights=NULL)
        cdef const Jump* jump = self.jumps.turn
        cdef double* x
        cdef double total = 0
        cdef int state, size = self.jumps.size
        cdef Work work
        begin(&work)
        try:
            with nogil:
                x = <double*>take_zeros(&work, padded(size), sizeof(double))
                for state in range(1, size):
                    total += flow[state]
                while total > 0 and jump < self.jumps.end:  # The unknown is flow (I - F), which in balance is flow B.
                    x[jump.target] += jump.chance * flow[jump.source]
                    jump += 1
                x[0] = max(x[0], flow[0])
                if scale is not None:
                    equations.weights = reciprocals(&work, &scale[0], size)
                self.passes += krylov.solve(&work, equations, x, tol, allowed)
                push(self.jumps.first, self.jumps.turn, x)
                memcpy(&flow[0], x, size * sizeof(double))
        finally:
            end(&work)

    def visits(self, const double[::1] source, double tol, int allowed, const double[::1] scale):
        counts = np.zeros(padded(self.jumps.size))
        cdef double[::1] x = counts
        cdef Equations equations = Equations(jumps=&self.jumps, is_flow=True, right=NULL, weights=NULL)
        cdef double* right
        cdef Work work
        begin(&work)
        try:
            with nogil:
                equations.right = right = <double*>take_zeros(&work, x.shape[0], sizeof(double))
                equations.weights = reciprocals(&work, &scale[0], self.jumps.size)
                memcpy(right, &source[0], self.jumps.size * sizeof(double))
                push(self.jumps.turn, self.jumps.end, right)
                self.passes += krylov.solve(&work, equations, &x[0], tol, allowed)
                push(self.jumps.first, self.jumps.turn, &x[0])
        finally:
            end(&work)
        return counts[:self.jumps.size]

    def imbalance(self, const double[::1] flow):
        excess = np.negative(flow)
        cdef double[::1] out = excess
        cdef const Jump* jump = self.jumps.first
        with nogil:
            while jump < self.jumps.end:
                prefetch(jump + <int>AHEAD)
                out[jump.target] += jump.chance * flow[jump.source]
                jump += 1
        return excess

    def weigh(self, const double[::1] flow, const double[::1] imbalance, double wanted, int allowed):
        cdef const double[::1] stay = self.stay
        cdef mixing.Candidate candidate = mixing.Candidate(
            flow=&flow[0], imbalance=&imbalance[0], stay=&stay[0], level=&self.level[0], usual_stay=0, busiest=0
        )
        cdef int state
        cdef double error
        cdef Work work
        begin(&work)
        try:
            with nogil:
                for state in range(self.jumps.size):
                    candidate.usual_stay += flow[state] * stay[state]
                    if flow[state] > flow[candidate.busiest]:
                        candidate.busiest = state
                error = mixing.weigh(&work, &self.jumps, &candidate, wanted, &allowed)
        finally:
            end(&work)
        self.passes += allowed
        return error

    def collect(self, const double[::1] gain, double tol, int allowed):
        values = np.zeros(padded(self.jumps.size))
        cdef double[::1] x = values
        cdef Equations equations = Equations(jumps=&self.jumps, is_flow=False, right=NULL, weights=NULL)
        cdef double* right
        cdef Work work
        begin(&work)
        try:
            with nogil:
                equations.right = right = <double*>take_zeros(&work, x.shape[0], sizeof(double))
                memcpy(right, &gain[0], self.jumps.size * sizeof(double))
                pull(self.jumps.first, self.jumps.turn, right)
                self.passes += krylov.solve(&work, equations, &x[0], tol, allowed)
                pull(self.jumps.turn, self.jumps.end, &x[0])
        finally:
            end(&work)
        return values[:self.jumps.size]

    def drift(self, const double[::1] values):
        mean, size = np.zeros(self.jumps.size), np.zeros(self.jumps.size)
        cdef double[::1] signed_out = mean, unsigned_out = size
        cdef const Jump* jump = self.jumps.first
        cdef double change
        with nogil:
            while jump < self.jumps.end:
                prefetch(jump + <int>AHEAD)
                change = jump.chance * (values[jump.target] - values[jump.source])
                signed_out[jump.source] += change
                unsigned_out[jump.source] += fabs(change)
                jump += 1
        return mean, size
