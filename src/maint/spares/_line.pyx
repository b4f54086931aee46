"""The networks that come down to birth-death chains."""

from libc.math cimport INFINITY, fabs, isinf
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


cdef int sum_crews(Work* work, const Network* network, double* means) except -1 nogil:
    """The means of the replacement crews by themselves, as an M/M/k queue: the shop of a network without crews."""
    cdef double[<int>SUMS] sums
    cdef Network queue = network[0]
    queue.repair_rate, queue.repair_crews = network.replacement_rate, network.replacement_crews
    queue.spares, queue.replacement_rate, queue.replacement_crews = 0, INFINITY, UNLIMITED
    sum_along_line(work, &queue, sums)
    means[MISSING], means[ALL_ACTIVE] = sums[MISSING] / sums[TOTAL], sums[ALL_ACTIVE] / sums[TOTAL]
    means[IN_REPLACEMENT], means[AWAITING_CREW] = sums[IN_REPAIR] / sums[TOTAL], sums[AWAITING_REPAIR] / sums[TOTAL]
    # The stock is empty while at most k spares are out of the shop. With k spares, that queue would miss no unit.
    queue.spares = network.replacement_crews
    sum_along_line(work, &queue, sums)
    means[STOCKOUT] = sums[ALL_ACTIVE] / sums[TOTAL]
    return 0


cdef int sum_tandem(Work* work, const Network* network, double* sums) except -1 nogil:
    """With no spares, none that fail and an infinite source, one M/M/c queue feeds another.

    They are independent in the long run (Jackson 1957).
    """
    cdef double[<int>SUMS] crews
    cdef Network shop = network[0]
    shop.replacement_rate, shop.replacement_crews = INFINITY, UNLIMITED
    sum_along_line(work, &shop, sums)
    scale_sums(sums, 1 / sums[TOTAL])
    sum_crews(work, network, crews)
    sums[MISSING] += crews[MISSING]
    sums[IN_REPLACEMENT], sums[STOCKOUT] = crews[IN_REPLACEMENT], crews[STOCKOUT]
    sums[IN_STOCK] = sums[AWAITING_CREW] = crews[AWAITING_CREW]
    sums[ALL_ACTIVE] *= crews[ALL_ACTIVE]
    return 0


cdef void tally_long_shop(const Network* network, const double* edge, double* sums) noexcept nogil:
    """Add the values of j beyond the `edge`. Each is like the one before it, but rarer by the shop's load ρ."""
    cdef double failures = network.total_failure_rate
    cdef double beyond = failures / (network.repair_crews * network.repair_rate - failures)  # Σ ρ^k, from k = 1
    cdef int k
    for k in range(SUMS):
        sums[k] += beyond * edge[k]
    tally_backlog(beyond * (1 + beyond) * edge[TOTAL], sums)  # Σ k ρ^k


cdef double distance_from_tandem(Work* work, const Network* network, const double* edge) except -1 nogil:
    """The largest relative difference between the crews' means at one value of j and their means in tandem."""
    cdef double[<int>SUMS] crews
    cdef double found, distance = 0
    cdef int k
    sum_crews(work, network, crews)
    for k in range(SUMS):
        if edge[TOTAL] > 0 and (k == IN_REPLACEMENT or k == AWAITING_CREW or k == STOCKOUT):
            found = edge[k] / edge[TOTAL]
            distance = max(distance, fabs(found - crews[k]) / max(found, crews[k], 1e-270))
    return distance
