# The recursion of _convolve.pxd on pairs: beside each product runs its `earned` twin, in which every way to place the
# units is weighted by the surplus that those stations earn. Over all stations that sums to 0, and its derivative by a
# station's load, over the sum of the weights, is the derivative of the mean reward.
#
# A station's surplus u(n) rises by `on_busy` a unit up to its c servers, and by `on_waiting` a unit beyond them.

from ctmc._kernels.runtime.simd cimport broadcast, lanes, load, vec
from maint.dedicated._convolve cimport Shape, Weights, tick_within


cdef enum:  # What follows f(0) u(0) .. f(c - 1) u(c - 1) in a station's `earnings`.
    AT_SERVERS, ON_BUSY, ON_WAITING, EXTRAS

cdef struct Pair:
    double* plain
    double* earned


cdef inline void sum_tails(Shape at, Weights station, const double* earnings, Pair product, int direction, Pair tails,
                           Pair changes, vec* kind) noexcept nogil:
    """The pair's product with the station's geometric part, f(c + i) / f(c) = a^i.

    Going forward, `changes` gets the same with (i + 1) a^i and u(c + i + 1). That is what the load adds there.
    """
    cdef Py_ssize_t _n, place = 0 if direction > 0 else at.length - at.width
    cdef const double* extras = earnings + station.servers * at.width
    cdef double a = station.values[station.servers + 1], u = extras[AT_SERVERS], b = extras[ON_WAITING]
    cdef double plain = 0, earned = 0, again = 0, earned_again = 0
    cdef vec ratios, surplus, slope, plains, earneds, agains, earned_agains
    load(&ratios, station.values, station.servers + 1, at.width > 1)
    load(&surplus, extras, AT_SERVERS, at.width > 1)
    load(&slope, extras, ON_WAITING, at.width > 1)
    broadcast(&plains, 0)
    earneds = agains = earned_agains = plains
    for _n in range(at.length // at.width):
        if at.width == 1:
            earned = (product.earned[place] + u * product.plain[place] + (a * b) * plain) + a * earned
            plain = product.plain[place] + a * plain
            tails.plain[place], tails.earned[place] = plain, earned
            if direction > 0:
                changes.plain[place] = again = plain + a * again
                changes.earned[place] = earned_again = (earned + b * again) + a * earned_again
        else:
            earneds = ((<vec*>(product.earned + place))[0] + surplus * (<vec*>(product.plain + place))[0]
                       + (ratios * slope) * plains) + ratios * earneds
            plains = (<vec*>(product.plain + place))[0] + ratios * plains
            (<vec*>(tails.plain + place))[0] = plains
            (<vec*>(tails.earned + place))[0] = earneds
            if direction > 0:
                agains = plains + ratios * agains
                earned_agains = (earneds + slope * agains) + ratios * earned_agains
                (<vec*>(changes.plain + place))[0] = agains
                (<vec*>(changes.earned + place))[0] = earned_agains
        place += direction * at.width


cdef inline int join_pair(Shape at, Weights station, const double* earnings, Pair product, int direction, Pair tails,
                          Pair changes, Pair joined, Pair later, vec* slope) except -1 nogil:
    """Count one more station among the earlier ones (`direction` 1) or the later ones (-1).

    f'(n) is f(n - 1), plus a geometric term past the servers. Going forward, `slope` becomes the derivative by this
    load of the sum over all states, but for a part that all stations share: that sum with one unit fewer.
    """
    cdef Py_ssize_t place = 0, back = direction * at.width, tail, after
    cdef int j, servers = station.servers
    cdef vec weight, earning, last, on_busy, on_waiting, head, own, others, beyond, total, extra
    sum_tails(at, station, earnings, product, direction, tails, changes, slope)
    load(&last, station.values, servers, at.width > 1)
    load(&on_busy, earnings, servers + ON_BUSY, at.width > 1)
    load(&on_waiting, earnings, servers + ON_WAITING, at.width > 1)
    broadcast(&total, 0)
    broadcast(&extra, 0)
    while place < at.length:
        tail, after = place - servers * back, place + at.width
        broadcast(&head, 0)
        broadcast(&own, 0)
        others = last * (<vec*>(tails.earned + tail))[0]
        for j in range(servers):
            load(&weight, station.values, j, at.width > 1)
            load(&earning, earnings, j, at.width > 1)
            head += weight * (<vec*>(product.plain + place - j * back))[0]
            own += earning * (<vec*>(product.plain + place - j * back))[0]
            others += weight * (<vec*>(product.earned + place - j * back))[0]
        beyond = last * (<vec*>(tails.plain + tail))[0]
        (<vec*>(joined.plain + place))[0] = head + beyond
        (<vec*>(joined.earned + place))[0] = own + others
        if direction > 0:
            total += (on_busy * head + on_waiting * beyond) * (<vec*>(later.plain + after))[0]
            extra += ((<vec*>(changes.earned + tail))[0] * (<vec*>(later.plain + after))[0]
                      + (<vec*>(changes.plain + tail))[0] * (<vec*>(later.earned + after))[0])
        place += lanes(slope)
        tick_within(at, station)
    slope[0] = total + extra * last * (1.0 / servers)
    return 0
