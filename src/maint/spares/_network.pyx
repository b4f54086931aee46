"""What the spares network's methods share: its capacity, a first guess at where to cut it, and a cut's error."""

from libc.math cimport INFINITY, fabs, frexp, isinf, isnan, ldexp, pow

from ctmc._kernels.runtime.work cimport Work, tick

cdef double NEGLIGIBLE = 1e-290, UNLIMITED = 1e150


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


cdef double growth(const Network* network, int axis, double value, double capacity) noexcept nogil:
    """Roughly the chance of `value + 1` over that of `value`."""
    cdef double spares = network.spares, crews = network.replacement_crews
    cdef double supply = network.repair_crews * network.repair_rate, installs = crews * network.replacement_rate
    cdef double failures, losses
    if axis == BY_MISSING:
        failures = network.total_failure_rate * in_place(network, value)
        return failures / min((value + 1) * network.replacement_rate, capacity)
    if axis == BY_BROKEN:
        failures = network.total_failure_rate * in_place(network, max(value - spares, 0))
        if value >= spares and capacity < 0.999 * installs:
            supply = capacity  # Spares that fail in stock lengthen the queue at the shop.
        losses = network.spare_failure_rate * max(spares - value, 0)
        return (failures + losses) / min((value + 1) * network.repair_rate, supply)
    losses = network.spare_failure_rate * max(value + 1 - crews, 0)
    if value < spares:
        return max(supply / (min(network.total_failure_rate, installs) + losses), 1 if losses == 0 else 0)
    failures = network.total_failure_rate * in_place(network, value - spares)
    if network.repair_crews < UNLIMITED:  # Each repair shortens the shop's queue, and a longer one is this much rarer.
        supply *= min(failures / capacity, 1)
    return min(supply, failures + losses) / (min(value + 1 - spares, crews) * network.replacement_rate + losses)


cdef double guess_reach(Work* work, const Network* network, int axis, double capacity) except -1 nogil:
    """Where to cut a coordinate: far enough past the place where queues begin that even rare ones keep their digits.

    A rare queue can follow a burst that has since moved on: failures that have left the shop for the crews, or spares
    that have failed in stock together. No edge then holds a share of that queue to warn by, so the first cut must
    make room for the burst.
    """
    cdef double queues = network.replacement_crews if network.replacement_crews < UNLIMITED else 0
    cdef double repair_crews = network.repair_crews if network.repair_crews < UNLIMITED else 0
    if axis == BY_BROKEN:
        queues = max(network.spares + queues, repair_crews)
    elif axis == BY_MISSING:
        queues += max(repair_crews - network.spares, 0)
    elif network.spare_failure_rate * repair_crews > network.total_failure_rate:
        queues += repair_crews
    cdef double top = network.active_units + (0 if axis == BY_MISSING else network.spares)
    cdef double value = 0, weight = 1, mark = 0, ratio, wanted = network.tol / 300
    if axis == BY_MISSING:  # as in judge_cut()
        wanted /= 1 + network.spares
    if network.total_failure_rate < capacity:  # Near capacity a cut's error is magnified, and a second try is dear.
        wanted *= min(10 * (1 - network.total_failure_rate / capacity), 1) ** 2
    while value < top:
        ratio = growth(network, axis, value, capacity)
        weight = min(weight * ratio, 1)
        value += 1
        if value > queues:
            mark = max(mark, weight)
        if value > 2 and ratio < 1 and weight <= max(mark * wanted * (1 - ratio), NEGLIGIBLE):
            break
        if value > 1e6:  # Far enough to tell that a cut is a poor method. If it is the only one, it will grow.
            break
    tick(work, 10 * value)
    return value


cdef double tail_error(const double* sums, const double* edge, const double* marginal, int last, double slack,
                       double* decay) noexcept nogil:
    """The largest share of any sum that lies beyond a cut, from the sums over its edge and the decay before it.

    `slack` is the least that 1 - decay can be.
    """
    cdef int k, gap = min(max(last // 16, 1), 4)
    cdef double share = 0
    for k in range(SUMS):
        if edge[k] > NEGLIGIBLE * sums[TOTAL]:
            share = max(share, edge[k] / sums[k])
    decay[0] = 1
    if last >= 2 * gap and marginal[last - 2 * gap] > 0:  # The edge itself is skewed by the moves that it blocks.
        decay[0] = pow(marginal[last - gap] / marginal[last - 2 * gap], 1.0 / gap)
    decay[0] = min(decay[0], 1 - min(slack, 0.1 / last))
    return 2 * share / (1 - decay[0])


cdef double hidden_error(const double* sums, const double* edge, double decay) noexcept nogil:
    """What a cut could cost a rare measure of which its edge holds no share.

    The likeliest way to a rare event may cross the edge and come back. A shortage, say, may begin with many gaps and so
    a large stock, in which many spares then fail. The cut bends that way, and can make the event far rarer or far
    commoner. At worst all mass beyond the edge counts toward the rarest measure.
    """
    return 2 * edge[TOTAL] / sums[TOTAL] / rarest_mean(sums) / (1 - decay)


cdef double rarest_mean(const double* sums) noexcept nogil:
    cdef double rarest = sums[TOTAL]
    cdef int k
    for k in range(SUMS):
        if sums[k] > NEGLIGIBLE * sums[TOTAL]:
            rarest = min(rarest, sums[k])
    return rarest / sums[TOTAL]


cdef double largest_change(const double* sums, const double* before) noexcept nogil:
    """The largest relative difference between the means on two cuts."""
    cdef double now, earlier, change = 0
    cdef int k
    for k in range(SUMS):
        now, earlier = sums[k] / sums[TOTAL], before[k] / before[TOTAL]
        change = max(change, fabs(now - earlier) / max(now, earlier, 1e-270))
    return change


cdef void scale_sums(double* sums, double factor) noexcept nogil:
    cdef int k
    for k in range(SUMS):
        sums[k] *= factor
