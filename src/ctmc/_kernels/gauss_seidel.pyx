"""Gauss-Seidel sweeps over the balance equations: a state's mass is its inflow divided by its exit rate."""

from libc.math cimport fabs
from libc.string cimport memset

from ctmc._kernels.runtime cimport Csr, Work, begin, end, give_back, new_csr, take_zeros, tick, view_csr


cdef int balance_equations(Work* work, const Csr* chain, Csr* inflow) except -1 nogil:
    """Row j of `inflow` lists the states that lead to j, each with its rate over j's exit rate, which is not 0."""
    cdef int state, entry, target, size = chain.size
    new_csr(work, inflow, size + 1.0, chain.starts[size])
    inflow.size = size
    cdef double* exit_rate = <double*>take_zeros(work, size, sizeof(double))
    memset(inflow.starts, 0, (size + 2) * sizeof(int))
    for state in range(size):
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            inflow.starts[chain.targets[entry] + 2] += 1
            exit_rate[state] += chain.rates[entry]
    for state in range(size):
        inflow.starts[state + 2] += inflow.starts[state + 1]
    for state in range(size):
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            target = chain.targets[entry]
            inflow.targets[inflow.starts[target + 1]] = state
            inflow.rates[inflow.starts[target + 1]] = chain.rates[entry] / exit_rate[target]
            inflow.starts[target + 1] += 1
    give_back(work, exit_rate)
    return 0


cdef double sweep(const Csr* inflow, double* mass, bint backward) noexcept nogil:
    """One pass in place. Returns the 1-norm of the change."""
    cdef int step, state, entry
    cdef double total, change = 0
    for step in range(inflow.size):
        state = inflow.size - 1 - step if backward else step
        total = 0
        for entry in range(inflow.starts[state], inflow.starts[state + 1]):
            total += inflow.rates[entry] * mass[inflow.targets[entry]]
        change += fabs(total - mass[state])
        mass[state] = total
    return change


def sweeps(rates, double[::1] mass, int count):
    """Improve `mass` in place by so many passes forward and back."""
    cdef Csr inflow, chain = view_csr(rates)
    cdef int _pass
    cdef Work work
    begin(&work)
    try:
        with nogil:
            balance_equations(&work, &chain, &inflow)
            for _pass in range(count):
                sweep(&inflow, &mass[0], False)
                sweep(&inflow, &mass[0], True)
                tick(&work, 4.0 * chain.starts[chain.size])
    finally:
        end(&work)
