# Part of kernel.pyx: u and h where the readings only rise, so that each is a sum of closed forms over the inspections.
#
# The reading at the inspection n is normal, with the mean n m and the variance n. It counts toward u if the signal has
# not touched the threshold, and toward h if also the reading before it was below the limit.


cdef inline void find_chance_of_order(const Stretch* stretch, double n, const vec* place, const vec* miss,
                                      bint may_touch, vec* chance) noexcept nogil:
    """Given a reading that lies `miss` above its mean: that the one before was below the limit, and the step clear.

    The one before is normal with the variance 1 - 1 / n, and on average `over` the limit by so many deviations. The
    factor for a touch, exp(-2 (z - v)(z - w)), scales that law, and `pull`s it further over.
    """
    cdef double deviation = sqrt(1 - 1 / n)
    cdef vec over = (place[0] - (stretch.to_limit + stretch.walk.step) - miss[0] * (1 / n)) * (1 / deviation)
    cdef vec density = over, mills, excess, pull, risk, touch, whole
    take_density(&density)
    find_tail(&over, &mills, &excess)
    chance[0] = density * mills
    set_where_less(chance, over, FLIP, 1 - chance[0])
    if may_touch:
        pull = (stretch.to_threshold - place[0]) * (2 * deviation)
        risk = pull * (stretch.walk.slack / deviation)
        whole = risk - pull * (over + pull * 0.5)
        over = over + pull
        find_tail(&over, &mills, &excess)
        take_decay(&risk)
        take_decay(&whole)
        touch = density * risk * mills
        set_where_less(&touch, over, FLIP, whole - touch)
        chance[0] = chance[0] - touch


cdef inline bint add_inspection(const Stretch* stretch, double later, double weight, const double* places,
                                double* densities, vec* kind) noexcept nogil:
    """Add the readings of the inspection that comes so many `later` than the stretch's own. Did they matter?"""
    cdef const Walk* walk = stretch.walk
    cdef double n = stretch.count + later, mean = later * walk.step, nearest = stretch.to_threshold - places[NODES - 1]
    cdef vec place, miss, term, chance, matters
    cdef int i
    if n < 1 or max(places[0] - mean, mean - places[NODES - 1]) > FAR * sqrt(n):
        return False
    broadcast(&matters, 0)
    for i in range(NODES // lanes(kind)):
        place = (<const vec*>places)[i]
        miss = place - mean
        term = miss * (1 / sqrt(n))
        take_density(&term)
        if stretch.orders and n > 1:
            find_chance_of_order(stretch, n, &place, &miss, nearest * walk.slack < 20, &chance)
        else:
            chance = (stretch.to_threshold - place) * (2 * walk.threshold / n)
            take_rise(&chance)
        term = term * chance * (weight / sqrt(n))
        (<vec*>densities)[i] += term
        set_where_less(&matters, 1e-13 * (<vec*>densities)[i], term, 1.0)
    return lane_sum(&matters) > 0


cdef inline void find_steady_density(const Stretch* stretch, const double* places, double* densities,
                                     vec* kind) noexcept nogil:
    """The terms are summed upward and then downward. Where they vary slowly, one stands for a `stride` of them."""
    cdef double m = stretch.walk.step, stride = max(floor(sqrt(stretch.count) / (1.3 * m)), 1), way = 1
    cdef double first = max(round(min(places[0], stretch.to_limit + m) / m), 1 - stretch.count), later = first
    cdef double last = max(round(min(places[NODES - 1], stretch.to_limit + m) / m), first)
    while True:
        if add_inspection(stretch, later, stride, places, densities, kind) or first <= later <= last:
            later += way * stride
        elif way > 0:
            later, way = first - stride, -1
        else:
            return
