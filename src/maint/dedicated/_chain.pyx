"""The dedicated fleet's states, in lexicographic order, and its generator."""

from libc.string cimport memcpy

from ctmc._kernels.runtime.work cimport Csr, Work, add_move, begin, end, export_csr, new_csr, open_row, take, tick
from maint._core.solver cimport pack
from maint.dedicated._stations cimport Fleet, read_fleet


cdef int rank(const Fleet* fleet, const int* ways, const int* held, int changed, int change) noexcept nogil:
    """The index of the state `held`, with `change` added to one channel."""
    cdef int k, place = 0, left = fleet.units
    cdef const int* row
    for k in range(fleet.channels):
        row = ways + (fleet.channels - 1 - k) * (fleet.units + 1)
        place += row[left]
        left -= held[k] + (change if k == changed else 0)
        place -= row[left]
    return place


cdef int* fill_chain(Work* work, const Fleet* fleet, double units, Csr* chain) except NULL nogil:
    """Returns the table of states. `units` is the true count, which need not fit an int. The routing sums to 1."""
    cdef int k, n, state, broken, channels = fleet.channels
    cdef double size = 1
    for k in range(1, channels + 1):
        size = size * (units + k) / k
    new_csr(work, chain, size, 2 * channels * size * units / (units + channels) + 1)
    cdef int* states = <int*>take(work, (size + 1) * channels, sizeof(int))
    cdef int* held = states
    # ways[k, n] counts the ways for k + 1 channels to hold at most n units.
    cdef int* ways = <int*>take(work, channels * (units + 1), sizeof(int))
    cdef int line = fleet.units + 1
    for k in range(channels):
        held[k] = 0
        for n in range(line):
            ways[k * line + n] = (ways[k * line + n - 1] if n else 0) + (ways[(k - 1) * line + n] if k else 1)

    broken = fleet.units
    for state in range(ways[channels * line - 1]):
        open_row(chain)
        for k in range(channels):
            if held[k]:
                add_move(chain, rank(fleet, ways, held, k, -1), min(held[k], fleet.demand[k]) * fleet.failure_rate[k])
        if broken:
            for k in range(channels - 1, -1, -1):
                add_move(chain, rank(fleet, ways, held, k, 1),
                         min(broken, fleet.crews) * fleet.repair_rate * fleet.routing[k])
        tick(work, 4.0 * channels * (1 + chain.starts[state + 1] - chain.starts[state]))

        held = <int*>memcpy(held + channels, held, channels * sizeof(int))
        k = channels - 1
        if not broken:  # Carry: empty the last channel that has units, and count on in the one before it.
            while not held[k]:
                k -= 1
            broken, held[k] = held[k], 0
            k = max(k - 1, 0)
        held[k] += 1
        broken -= 1
    return states


def enumerate_chain(*values):
    cdef Work work
    cdef Csr chain
    cdef Fleet fleet
    cdef double* case
    cdef int* states
    cdef double units = values[0]
    begin(&work)
    try:
        case = <double*>take(&work, pack(values, NULL), sizeof(double))
        pack(values, case)
        case[0] = min(units, 2e9)
        fleet = read_fleet(case, len(values[3]))
        with nogil:
            states = fill_chain(&work, &fleet, units, &chain)
        return export_csr(&chain, states, fleet.channels)
    finally:
        end(&work)
