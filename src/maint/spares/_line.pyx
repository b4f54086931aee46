"""The networks that come down to birth-death chains."""

from libc.math cimport INFINITY, isinf
from libc.string cimport memset

from ctmc._kernels.runtime.work cimport Work
from maint.spares._network cimport (
    ALL_ACTIVE, AWAITING_CREW, AWAITING_REPAIR, IN_REPAIR, IN_REPLACEMENT, IN_STOCK, MISSING, STOCKOUT, SUMS, TOTAL,
    UNLIMITED, Moves, Network, count_step, moves, tally,
)


cdef void scale_sums(double* sums, double factor) noexcept nogil:
    cdef int k
    for k in range(SUMS):
        sums[k] *= factor


cdef int sum_along_line(Work* work, const Network* network, double* sums) except -1 nogil:
    """With instant replacement, or no failures in the network, j alone is a birth-death chain."""
    cdef double j = 0, mass = 1, ratio
    cdef Moves rates
    memset(sums, 0, SUMS * sizeof(double))
    while mass > 1e-300 * sums[TOTAL]:
        rates = moves(network, max(j - network.spares, 0), j)
        ratio = (rates.failure + rates.spare_failure) / (network.repair_rate * min(j + 1, network.repair_crews))
        if isinf(network.active_units) and j > top_level(network):  # The rest is a geometric series.
            mass *= network.repair_crews * network.repair_rate / (rates.repair - rates.failure)
            tally(network, j - network.spares, j, mass, sums)
            tally_backlog(mass * rates.failure / (rates.repair - rates.failure), sums)
            break
        tally(network, max(j - network.spares, 0), j, mass, sums)
        mass *= ratio
        j += 1
        if mass > 1e100:
            scale_sums(sums, 1 / mass)
            mass = 1
        count_step(work, j)
    return 0


cdef int sum_tandem(Work* work, const Network* network, double* sums) except -1 nogil:
    """With no spares, none that fail and an infinite source, one M/M/c queue feeds another.

    They are independent in the long run (Jackson 1957), and each is the shop of a network with instant replacement.
    """
    cdef double[<int>SUMS] crews
    cdef Network queue = network[0]
    queue.replacement_rate, queue.replacement_crews = INFINITY, UNLIMITED
    sum_along_line(work, &queue, sums)
    queue.repair_rate, queue.repair_crews = network.replacement_rate, network.replacement_crews
    sum_along_line(work, &queue, crews)
    scale_sums(sums, 1 / sums[TOTAL])
    scale_sums(crews, 1 / crews[TOTAL])
    sums[MISSING] += crews[MISSING]
    sums[IN_REPLACEMENT] = crews[IN_REPAIR]
    sums[IN_STOCK] = sums[AWAITING_CREW] = crews[AWAITING_REPAIR]
    sums[ALL_ACTIVE] *= crews[ALL_ACTIVE]
    # The stock is empty while at most k spares are out of the shop. With k spares, that queue would miss no unit.
    queue.spares = network.replacement_crews
    sum_along_line(work, &queue, crews)
    sums[STOCKOUT] = crews[ALL_ACTIVE] / crews[TOTAL]
    return 0
