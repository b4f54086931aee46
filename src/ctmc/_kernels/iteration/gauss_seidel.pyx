"""Gauss-Seidel sweeps over the balance equations: a state's mass is its inflow divided by its exit rate."""

from libc.stdlib cimport abs

from ctmc._kernels.runtime.work cimport Csr, Work, give_back, take_zeros


cdef int balance_equations(Work* work, const Csr* chain, Balance* balance) except -1 nogil:
    """Lay out the chain's balance equations for sweep(). No state's exit rate may be 0."""
    cdef int state, entry, target, width = 0, size = chain.size
    cdef Py_ssize_t place
    cdef double share
    cdef double* exit_rate = <double*>take_zeros(work, size, sizeof(double))
    cdef int* found = <int*>take_zeros(work, size, sizeof(int))
    for state in range(size):
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            target = chain.targets[entry]
            exit_rate[state] += chain.rates[entry]
            found[target] += abs(target - state) > 1
            width = max(width, found[target])
    balance.size, balance.width = size, width + width % 2
    balance.from_previous = <double*>take_zeros(work, (2.0 + balance.width) * size, sizeof(double))
    balance.from_next = balance.from_previous + size
    balance.shares = balance.from_next + size
    balance.sources = <int*>take_zeros(work, <double>balance.width * size, sizeof(int))
    for state in range(size):
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            target = chain.targets[entry]
            share = chain.rates[entry] / exit_rate[target]
            if abs(target - state) == 1:
                (balance.from_previous if state < target else balance.from_next)[target] += share
            else:
                found[target] -= 1
                place = <Py_ssize_t>target * balance.width + found[target]
                balance.sources[place], balance.shares[place] = state, share
    give_back(work, exit_rate)
    give_back(work, found)
    return 0


cdef inline void sweep_with(const Balance* balance, int width, double* mass, bint backward) noexcept nogil:
    cdef const double* behind = balance.from_next if backward else balance.from_previous
    cdef const double* ahead = balance.from_previous if backward else balance.from_next
    cdef const double* shares
    cdef const int* sources
    cdef Py_ssize_t left, state = balance.size - 1 if backward else 0, step = -1 if backward else 1
    cdef double total, latest = 0
    cdef int k
    # mass[j] = the sum of mass[i] rate[i, j] / exit_rate[j] over the states i that lead to j
    for left in range(balance.size - 1, -1, -1):
        shares, sources = balance.shares + state * width, balance.sources + state * width
        total = ahead[state] * mass[state + step] if left else 0
        for k in range(0, width, 2):
            total += shares[k] * mass[sources[k]] + shares[k + 1] * mass[sources[k + 1]]
        mass[state] = latest = total + behind[state] * latest
        state += step


cdef void sweep(const Balance* balance, double* mass, bint backward) noexcept nogil:
    """Update every state's mass once, in place."""
    if balance.width == 2:  # A grid gets code of its own, without the inner loop.
        sweep_with(balance, 2, mass, backward)
    else:
        sweep_with(balance, balance.width, mass, backward)
