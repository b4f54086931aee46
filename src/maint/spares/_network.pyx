"""What the spares network's methods share: its time unit and its capacity."""

from libc.math cimport INFINITY, frexp, isinf, isnan, ldexp

from ctmc._kernels.runtime.work cimport Work


cdef double prepare(Network* network) noexcept nogil:
    """Change the time unit so that no rate is above 1. Returns the factor on the rates, or 0 if they are far apart."""
    cdef int exponent
    if isnan(network.total_failure_rate):
        network.total_failure_rate = network.failure_rate * network.active_units
    if isinf(network.total_failure_rate):
        return 0
    network.replacement_crews = min(network.replacement_crews, UNLIMITED)
    network.repair_crews = min(network.repair_crews, UNLIMITED)
    cdef double replacement_rate = network.repair_rate if isinf(network.replacement_rate) else network.replacement_rate
    frexp(max(network.total_failure_rate, replacement_rate, network.repair_rate, network.spare_failure_rate), &exponent)
    cdef double factor = ldexp(1, -max(min(exponent, 1000), -1000))
    network.total_failure_rate *= factor
    network.replacement_rate *= factor
    network.repair_rate *= factor
    network.spare_failure_rate *= factor
    if isnan(network.active_units):
        network.active_units = INFINITY
    return factor if min(network.replacement_rate, network.repair_rate) > 1e-100 else 0


cdef double capacity(Work* work, const Network* network) except -1 nogil:
    """The rate of replacements when the backlog never ends, so that s alone is a birth-death chain."""
    cdef double supply = network.repair_crews * network.repair_rate, crews = network.replacement_crews
    if not isinf(network.active_units):
        return INFINITY
    if isinf(network.replacement_rate) or crews == UNLIMITED:
        return INFINITY if network.repair_crews == UNLIMITED else supply
    cdef double most = min(supply, crews * network.replacement_rate)
    if network.spare_failure_rate == 0 or network.repair_crews == UNLIMITED:
        return most
    cdef double s = 0, weight = 1, total = 1, installing = 0, ratio
    while True:
        s += 1
        ratio = supply / (min(s, crews) * network.replacement_rate + max(s - crews, 0) * network.spare_failure_rate)
        weight *= ratio
        total += weight
        installing += weight * min(s, crews)
        if s >= crews and installing >= crews * total * (1 - 4e-16):
            return most  # Later terms can only bring the crews closer to being always busy.
        if weight * min(s, crews) < 1e-18 * installing * (1 - ratio):
            return min(installing / total * network.replacement_rate, most)
        if total > 1e100:
            weight, installing, total = weight / total, installing / total, 1
        count_step(work, s)
