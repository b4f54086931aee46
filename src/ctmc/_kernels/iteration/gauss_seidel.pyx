"""Gauss-Seidel sweeps over the balance equations: a state's mass is its inflow divided by its exit rate."""

from libc.stdlib cimport abs

from ctmc._kernels.runtime.work cimport Csr, Work, give_back, take_zeros


cdef int balance_equations(Work* work, const Csr* chain, Balance* balance) except -1 nogil:
    """Lay out the chain's balance equations for sweep(). No state's exit rate may be 0."""
    cdef int state, entry, target, width = 2, size = chain.size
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


cdef inline double far_inflow(Balance balance, int width, const double* mass, Py_ssize_t state) noexcept nogil:
    """What comes from other states than the two next to this one."""
    cdef const double* shares = balance.shares + state * width
    cdef const int* sources = balance.sources + state * width
    cdef double total = shares[0] * mass[sources[0]] + shares[1] * mass[sources[1]]
    cdef int k
    for k in range(2, width, 2):
        total += shares[k] * mass[sources[k]] + shares[k + 1] * mass[sources[k + 1]]
    return total


cdef inline void sweep_with(Balance balance, int width, double* mass, bint backward) noexcept nogil:
    """States go in pairs, both worked out from the one before them, so that neither waits for the other."""
    cdef const double* behind = balance.from_next if backward else balance.from_previous
    cdef const double* ahead = balance.from_previous if backward else balance.from_next
    cdef Py_ssize_t _pair, state = balance.size - 1 if backward else 0, step = -1 if backward else 1
    cdef double first, second, latest = 0
    # mass[j] = the sum of mass[i] rate[i, j] / exit_rate[j] over the states i that lead to j
    for _pair in range((balance.size - 1) // 2):
        first = far_inflow(balance, width, mass, state) + ahead[state] * mass[state + step]
        second = far_inflow(balance, width, mass, state + step) + ahead[state + step] * mass[state + 2 * step]
        mass[state] = first + behind[state] * latest
        latest = (second + behind[state + step] * first) + (behind[state + step] * behind[state]) * latest
        mass[state + step] = latest
        state += 2 * step
    if balance.size % 2 == 0:
        latest = far_inflow(balance, width, mass, state) + ahead[state] * mass[state + step] + behind[state] * latest
        mass[state] = latest
        state += step
    mass[state] = far_inflow(balance, width, mass, state) + behind[state] * latest


cdef void sweep(const Balance* balance, double* mass, bint backward) noexcept nogil:
    """Update every state's mass once, in place."""
    if balance.width > 2:
        sweep_with(balance[0], balance.width, mass, backward)
    elif backward:  # A grid gets code of its own, without the inner loop.
        sweep_with(balance[0], 2, mass, True)
    else:
        sweep_with(balance[0], 2, mass, False)
