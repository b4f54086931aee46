"""How far each coordinate must reach: a first guess, the error that a cut shows, and how far to extend it."""

from libc.math cimport INFINITY, ceil, fabs, isinf, log, pow

from ctmc._kernels.runtime.work cimport Work, tick
from maint.spares._network cimport (
    BY_BROKEN, BY_MISSING, BY_SERVICEABLE, BY_SUPPLIED, COORDINATES, SUMS, TOTAL, UNLIMITED, Network, capacity,
    in_place,
)

cdef double NEGLIGIBLE = 1e-290


cdef double growth(const Network* network, int axis, double value, double limit) noexcept nogil:
    """Roughly the chance of `value + 1` over that of `value`, given the network's capacity as `limit`."""
    cdef double spares = network.spares, crews = network.replacement_crews
    cdef double supply = network.repair_crews * network.repair_rate, installs = crews * network.replacement_rate
    cdef double failures, losses
    if axis == BY_MISSING:
        failures = network.total_failure_rate * in_place(network, value)
        return failures / min((value + 1) * network.replacement_rate, limit)
    if axis == BY_BROKEN:
        failures = network.total_failure_rate * in_place(network, max(value - spares, 0))
        if value >= spares and limit < 0.999 * installs:
            supply = limit  # Spares that fail in stock lengthen the queue at the shop.
        losses = network.spare_failure_rate * max(spares - value, 0)
        return (failures + losses) / min((value + 1) * network.repair_rate, supply)
    losses = network.spare_failure_rate * max(value + 1 - crews, 0)
    if axis == BY_SUPPLIED:  # Without spares, that is s.
        spares = 0
    if value < spares:
        return max(supply / (min(network.total_failure_rate, installs) + losses), 1 if losses == 0 else 0)
    failures = network.total_failure_rate * in_place(network, value - spares)
    if network.repair_crews < UNLIMITED:  # Each repair shortens the shop's queue, and a longer one is this much rarer.
        supply *= min(failures / limit, 1)
    cdef double ratio = min(supply, failures + losses)
    ratio /= min(value + 1 - spares, crews) * network.replacement_rate + losses
    return min(ratio, growth(network, BY_MISSING, value, limit)) if axis == BY_SUPPLIED else ratio


cdef double guess_reach(Work* work, const Network* network, int axis, double limit) except -1 nogil:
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
    cdef double top = highest(network, axis)
    cdef double value = 0, weight = 1, mark = 0, ratio = 1, before
    cdef double wanted = network.tol / (50 if axis == BY_SUPPLIED else 300)
    cdef bint steady = isinf(top) and (axis == BY_MISSING or axis == BY_BROKEN or network.spare_failure_rate == 0)
    if axis == BY_MISSING:  # as in judge_cut()
        wanted /= 1 + network.spares
    if network.total_failure_rate < limit:  # Near capacity a cut's error is magnified, and a second try is dear.
        wanted *= min(10 * (1 - network.total_failure_rate / limit), 1) ** 2
    while value < top:
        before, ratio = ratio, growth(network, axis, value, limit)
        weight = min(weight * ratio, 1)
        value += 1
        if value > queues:
            mark = max(mark, weight)
        if value > 2 and ratio < 1 and weight <= max(mark * wanted * (1 - ratio), NEGLIGIBLE):
            break
        if steady and ratio == before < 1 and value > queues + network.spares + 1:  # The rest is geometric.
            return value + ceil(log(max(mark * wanted * (1 - ratio), NEGLIGIBLE) / weight) / log(ratio))
        if value > 1e6:  # Far enough to tell that a cut is a poor method. If it is the only one, it will grow.
            break
    tick(work, 10 * value)
    return value


cdef double reach_of_shop_behind_crews(const Network* network, const double* last) noexcept nogil:
    """Spares that wait for a crew fail too. So the longer that queue is, the heavier is the load on the shop."""
    cdef double supplied, load, queue, longest = 0
    cdef int eighths
    for eighths in range(1, 8):
        supplied = last[BY_SUPPLIED] * eighths / 8
        load = network.total_failure_rate + network.spare_failure_rate * max(supplied - network.replacement_crews, 0)
        load /= network.repair_crews * network.repair_rate
        queue = (1 - eighths / 8.0) * log(network.tol / 300) / log(load) if load < 1 else INFINITY
        longest = max(longest, min(queue, last[BY_MISSING] - supplied))
    return ceil(network.spares + longest)


cdef int guess_reaches(Work* work, const Network* network, double limit, double* last) except -1 nogil:
    """last[coordinate], given the network's capacity as `limit`."""
    cdef Network endless = network[0]
    cdef int axis
    if network.active_units * (network.spares + network.active_units / 2) < 1000:
        for axis in range(COORDINATES):
            last[axis] = highest(network, axis)
        return 0
    if isinf(limit):
        endless.active_units = INFINITY
        limit = capacity(work, &endless)
    for axis in range(COORDINATES):
        last[axis] = guess_reach(work, network, axis, limit)
    if network.spare_failure_rate and isinf(network.active_units) and network.repair_crews < UNLIMITED:
        last[BY_BROKEN] = max(last[BY_BROKEN], reach_of_shop_behind_crews(network, last))
    # A rare shortage tends to come from a burst of failures, and so with many units missing.
    last[BY_MISSING] = min(max(last[BY_MISSING], min(last[BY_BROKEN], 2 * last[BY_MISSING])), network.active_units)
    if isinf(network.replacement_rate):
        last[BY_MISSING] = max(last[BY_BROKEN] - network.spares, 1)
        last[BY_SERVICEABLE] = network.spares + 1
    return 0


cdef double count_states(const Network* network, const double* last) noexcept nogil:
    """About how many states have i, j and s up to `last`: a box in j and s, less its corners below and above i."""
    cdef double broken = last[BY_BROKEN] + 1, serviceable = last[BY_SERVICEABLE] + 1
    cdef double low = network.spares, high = network.spares + last[BY_MISSING] + 1  # the range of j + s
    return max(area_below(high, broken, serviceable) - area_below(low, broken, serviceable), last[BY_MISSING] + 1)


cdef inline double area_below(double total, double width, double height) noexcept nogil:
    """The part of a rectangle in which the two coordinates add up to less than `total`."""
    total = min(total, width + height)
    cdef double narrow = min(width, height), rising = min(total, narrow), falling = max(total - max(width, height), 0)
    return (rising * rising - falling * falling) / 2 + narrow * (total - rising)


cdef Verdict judge_edge(const double* sums, const double* edge, const double* marginal, int last,
                        double slack) noexcept nogil:
    """From the sums over the edge and the decay before it. `slack` is the least that 1 - decay can be.

    The likeliest way to a rare event may cross the edge and come back. A shortage, say, may begin with many gaps and so
    a large stock, in which many spares then fail. The cut bends that way, and can make the event far rarer or far
    commoner. At worst all mass beyond the edge counts toward the rarest measure.
    """
    cdef int k, gap = min(max(last // 16, 1), 4)
    cdef double share = 0, decay = 1
    for k in range(SUMS):
        if edge[k] > NEGLIGIBLE * sums[TOTAL]:
            share = max(share, edge[k] / sums[k])
    if last >= 2 * gap and marginal[last - 2 * gap] > 0:  # The edge itself is skewed by the moves that it stops.
        decay = pow(marginal[last - gap] / marginal[last - 2 * gap], 1.0 / gap)
    decay = min(decay, 1 - min(slack, 0.1 / last))
    return Verdict(error=2 * share / (1 - decay),
                   hidden=2 * edge[TOTAL] / sums[TOTAL] / rarest_mean(sums) / (1 - decay), decay=decay)


cdef double extend(const Network* network, int axis, double last, Verdict verdict, bint settled,
                   double change, double margin) noexcept nogil:
    """The next reach of a coordinate. It is `settled` if the edges together show no error that matters.

    `change` is the largest that the last extension made to a measure, and infinite if there was none yet. The
    aim is an error that is `margin` times smaller than is allowed.
    """
    cdef double steps = 0, allowed = 0.8 * network.tol
    if not settled and verdict.error > allowed / 64:  # Extending one axis uncovers more of the others.
        steps = 1.1 * log(allowed / margin / verdict.error) / log(max(verdict.decay, 1e-3))
        steps = min(max(steps, 0), 3 * last) + 1
    if verdict.hidden > allowed / 64 or (settled and verdict.hidden > 0):
        steps = max(steps, 2 + last * (0.3 if 1e-7 < change < INFINITY else 0.1))
    return min(last + ceil(steps), highest(network, axis))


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
