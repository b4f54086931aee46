"""The on-demand fleet's generator, and its solution by nested dissection. State (m, n) has index m (units + 1) + n."""

from ctmc._kernels.elimination.dissection cimport Order, dissect, postpone
from ctmc._kernels.elimination.multifrontal cimport Factor, eliminate, stationary_mass
from ctmc._kernels.runtime.work cimport Csr, Work, add_move, new_csr, open_row, take, tick


cdef Fleet rescaled(const Fleet* given) noexcept nogil:
    """The fleet with a largest rate of 1."""
    cdef Fleet fleet = given[0]
    cdef double largest = max(fleet.failure_rate, fleet.repair_rate, fleet.order_rate, fleet.order_end_rate)
    fleet.failure_rate /= largest
    fleet.repair_rate /= largest
    fleet.order_rate /= largest
    fleet.order_end_rate /= largest
    return fleet


cdef int fill_chain(Work* work, const Fleet* fleet, Csr* chain) except -1 nogil:
    cdef double states = (fleet.regions + 1) * (fleet.units + 1)
    new_csr(work, chain, states, 4 * states)
    cdef int m, n, here, line = <int>fleet.units + 1
    for m in range(<int>fleet.regions + 1):
        for n in range(line):
            here = chain.size
            open_row(chain)
            add_move(chain, here - line, m * fleet.order_end_rate)
            add_move(chain, here - 1, min(m, n) * fleet.failure_rate)
            add_move(chain, here + 1, min(fleet.crews, fleet.units - n) * fleet.repair_rate)
            add_move(chain, here + line, (fleet.regions - m) * fleet.order_rate)
        tick(work, 20.0 * line)
    return 0


cdef int likely_state(const Fleet* fleet) noexcept nogil:
    """The commonest number of orders, and the most units at which repairs keep up with the failures that they cause."""
    cdef double ordered = fleet.order_rate / (fleet.order_rate + fleet.order_end_rate)
    cdef int m = <int>min((fleet.regions + 1) * ordered, fleet.regions), n = <int>fleet.units
    while min(m, n) * fleet.failure_rate > min(fleet.crews, fleet.units - n + 1) * fleet.repair_rate:
        n -= 1
    return m * (<int>fleet.units + 1) + n


cdef int dissect_chain(Work* work, const Fleet* fleet, Csr* chain, Order* order) except -1 nogil:
    """The chain, and an order in which to eliminate it."""
    fill_chain(work, fleet, chain)
    # Diagonal cuts enclose more states for their length than straight ones.
    cdef int* diagonals = <int*>take(work, 2.0 * chain.size, sizeof(int))
    cdef Py_ssize_t state = 0
    cdef int m, n
    for m in range(<int>fleet.regions + 1):
        for n in range(<int>fleet.units + 1):
            diagonals[state] = m + n
            diagonals[chain.size + state] = <int>fleet.regions - m + n
            state += 1
    dissect(work, diagonals, chain.size, 2, order)
    postpone(order, likely_state(fleet))
    return 0


cdef double* dissected_mass(Work* work, const Fleet* given) except NULL nogil:
    """The stationary distribution."""
    cdef Fleet fleet = rescaled(given)
    cdef Csr chain
    cdef Order order
    cdef Factor factor
    dissect_chain(work, &fleet, &chain, &order)
    cdef double* mass = <double*>take(work, chain.size, sizeof(double))
    eliminate(work, &chain, &order, &factor, False)
    stationary_mass(work, &factor, mass)
    return mass
