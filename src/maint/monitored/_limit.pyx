"""The cheapest action limit, in the units of _lateness.pyx.

The limit splits the unit's mean `life` z into the `wearing` y before it and the slack x after it. With ρ the cost of
a repair over that of one mean lead time down, the cost is in proportion to (ρ + D) / (y + 1). D is convex in x, so
the cost has one minimum, where -D_x (y + 1) = ρ + D, or at an end.
"""

from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log

from maint.monitored._lateness cimport Lateness, decay, race


cdef struct Trial:
    double slack, gain


cdef inline double wright_omega(double x) noexcept nogil:
    """The u with u + ln u = x, by the fourth-order steps of Fritsch, Shafer and Crowley (1973)."""
    cdef double u, miss, bend
    cdef int _step
    if x < -40:
        return exp(x)
    if x > 1e20:
        return x
    u = x - log(x) if x > 1 else 1 / (exp(-x) + 0.7)
    for _step in range(6):
        miss = x - u - log(u)
        bend = 2 * (1 + u) * (1 + u + 2 * miss / 3)
        u *= 1 + miss / (1 + u) * (bend - miss) / (bend - 2 * miss)
        if fabs(miss) < 1e-4 * (1 + u):
            break
    return u


cdef Split best_exponential(const Search* search) noexcept nogil:
    """y = (1 + u) / θ - 1, with u = ω(ln ρ + θ (z + 1) - 1). `head_start` is 1 / θ - 1 without the subtraction."""
    cdef double theta = decay(1, search.noise), head_start = search.noise * (search.noise * theta) / 2
    cdef double u = wright_omega(search.log_ratio + theta * (search.life - head_start))
    cdef double wearing = u / theta + head_start
    # u + ln u is known, which gives the slack even where y rounds to z.
    cdef double slack = (log(u) - search.log_ratio) / theta if u > 1 else search.life - wearing
    return Split(wearing=search.life if slack <= 0 else min(wearing, search.life), slack=0 if slack <= 0 else slack)


cdef inline Trial attempt(const Search* search, double slack) noexcept nogil:
    """The gain is the logarithm of -D_x (y + 1) / (ρ + D): positive where more slack would pay."""
    cdef Lateness at = race(search.lead, slack, search.noise, False)
    cdef double burden = at.D
    if search.log_ratio > -INFINITY:
        burden += exp(search.log_ratio - log(at.scale))
    if burden == 0:  # No double can tell the downtime from 0, so more slack can only pay if repairs are free.
        return Trial(slack=slack, gain=-INFINITY if search.log_ratio > -INFINITY else INFINITY)
    return Trial(slack=slack, gain=log(-at.D_x * (search.life - slack + 1) / burden))


cdef inline double close_in(const Search* search, Trial a, Trial b) noexcept nogil:
    """The root between two trials, by Chandrupatla's (1997) method. At a jump, the side with more slack."""
    cdef Trial c, new
    cdef double xi, phi, least, step = 0.5
    while fabs(a.gain) > 1e-13:
        least = 2.3e-16 * max(a.slack, b.slack) / fabs(b.slack - a.slack)
        if least > 0.5:
            return max(a.slack, b.slack)
        new = attempt(search, a.slack + min(max(step, least), 1 - least) * (b.slack - a.slack))
        if (new.gain > 0) == (a.gain > 0):
            c, a = a, new
        else:
            c, b, a = b, a, new
        xi, phi, step = (a.slack - b.slack) / (c.slack - b.slack), (a.gain - b.gain) / (c.gain - b.gain), 0.5
        if phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi:
            step = a.gain / (c.gain - b.gain) * (
                c.gain / (a.gain - b.gain) + (c.slack - a.slack) / (b.slack - a.slack) * b.gain / (c.gain - a.gain)
            )
    return NAN if isnan(a.gain) else a.slack


cdef double best_slack(const Search* search) noexcept nogil:
    """Bracket the root, starting from a little more slack than one mean lead time, and close in on it."""
    cdef double factor = 2
    if search.lead.phases == NULL and -INFINITY < search.log_ratio - log(search.life + 1) < -600:
        return NAN  # The downtime that balances so cheap a repair is too small for the table.
    cdef Trial high = attempt(search, min(1 + 2 * search.noise, search.life)), low = high
    while high.gain > 0:
        if high.slack == search.life:
            return search.life
        low, high = high, attempt(search, min(high.slack * factor, search.life))
        factor = min(factor * 1.5, 1e6)
    while low.gain <= 0:
        if factor > 1e18:
            return 0
        low, high = attempt(search, low.slack / factor), low
        factor *= factor
    return NAN if isnan(low.gain) or isnan(high.gain) else close_in(search, low, high)
