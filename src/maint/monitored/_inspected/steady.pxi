# Part of kernel.pyx: u and h where the readings only rise, so that each is a sum of closed forms over the inspections.
#
# The reading at the inspection n is normal, with the mean n m and the variance n. It counts toward u if the signal has
# not touched the threshold, and toward h if also the reading before it was below the limit.

cdef enum:
    MOST_STRETCHES = 16


cdef double steady_term(const Stretch* stretch, double place, double later) noexcept nogil:
    """The density of a reading at the place, at the inspection that comes so many `later` than the stretch's own."""
    cdef const Walk* walk = stretch.walk
    cdef double n = stretch.count + later, miss = place - later * walk.step
    cdef double distance = max(stretch.to_threshold - place, 0), density = normal(miss / sqrt(n)) / sqrt(n)
    if n == 1 or density == 0 or not stretch.orders:
        return density * -expm1(-2 * walk.threshold * distance / n)
    # Given this reading, the one before is normal, with this deviation, and is `over` the limit by so many on average.
    cdef double deviation = sqrt(1 - 1 / n), over = (place - (stretch.to_limit + walk.step) - miss / n) / deviation
    cdef double touch = 0, pull = 2 * distance * deviation
    if distance * walk.slack < 20:
        touch = exp(pull * (over + pull / 2) - 2 * distance * walk.slack) * normal_tail(over + pull) if over < FAR else 0
    return density * max(normal_tail(over) - touch, 0)


cdef int steady_density(const Stretch* stretch, const double* places, double* densities) except -1 nogil:
    """The terms are summed outward from the largest. Where they vary slowly, one stands for a `stride` of them."""
    cdef double m = stretch.walk.step, stride = max(floor(sqrt(stretch.count) / (1.3 * m)), 1), nearest, later, term
    cdef int node, side
    for node in range(NODES):
        nearest = max(round(min(places[node], stretch.to_limit + m) / m), 1 - stretch.count)
        densities[node] = stride * steady_term(stretch, places[node], nearest)
        for side in range(-1, 2, 2):
            later = nearest + side * stride
            while stretch.count + later >= 1:
                term = stride * steady_term(stretch, places[node], later)
                densities[node] += term
                later += side * stride
                if not term > 1e-13 * densities[node]:
                    break
    return 0


cdef int add_stretches(Panels* panels, Stretch* stretches, const Walk* walk, bint orders, double low,
                       double high) except -1 nogil:
    """Cover the places from `low` to `high` above the limit. Peaks that stand apart each get a stretch of their own."""
    cdef double m = walk.step, count = max(round((walk.limit + low) / m), 1), deviation, to_limit, below, above
    cdef bint apart = m > 16 * sqrt(count)
    cdef double[MOST_CUTS] cuts
    cdef Stretch* stretch = stretches
    while low < high and stretch < stretches + MOST_STRETCHES:
        deviation, to_limit = sqrt(count), walk.limit - count * m
        stretch[0] = Stretch(
            walk=walk, density=steady_density, readings=NULL, orders=orders, count=count, origin=count * m,
            to_limit=to_limit, to_threshold=to_limit + walk.slack,
        )
        below, above = to_limit + low, to_limit + high
        if apart:
            below = max(below, -FAR * deviation, -m / 2 if count > 1 else -INFINITY)
            above = min(above, FAR * deviation, m / 2)
        cuts[0], cuts[1], cuts[2] = -8 * deviation, 0, 8 * deviation
        cuts[3] = to_limit + m + 8 if orders else stretch.to_threshold - m - 8
        cuts[4] = to_limit + m - 8 if orders else stretch.to_threshold - m + 8
        add_panels(panels, stretch, below, above, cuts, 5)
        if not apart or to_limit + high <= m / 2:
            break
        stretch, count = stretch + 1, count + 1
    return 0


cdef int add_steady_cycle(Work* work, Totals* totals, const Walk* walk) except -1 nogil:
    cdef Panels panels
    cdef Stretch[MOST_STRETCHES] failures, orders
    add_failure(totals, walk, 1, walk.threshold, walk.threshold - walk.step)
    open_panels(&panels, work)
    add_stretches(&panels, failures, walk, False, walk.slack - walk.step - FAR, 0)
    add_stretches(&panels, orders, walk, True, 0, min(walk.slack, walk.step + FAR))
    return add_integrals(totals, &panels)
