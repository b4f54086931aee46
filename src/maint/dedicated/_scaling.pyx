"""Loads and weights for large fleets, scaled so that the recursion over them neither overflows nor loses digits.

Each station's weights are scaled to sum to 1, which makes it an open M/M/c queue and every partial product a
probability distribution. The loads are scaled so that these queues hold about `units` units in all. The sum over
the states is then the chance of a typical total, and whatever underflows beside it is truly negligible.
"""

from libc.math cimport INFINITY, lgamma, log, sqrt


cdef inline double idle_odds(double load, int servers) noexcept nogil:
    """(f(0) + ... + f(c)) / f(c), the reciprocal of Erlang's B: to six digits, or else very large."""
    cdef int n
    cdef double odds = 1, term = 1, each = 1 / load
    for n in range(servers, 0, -1):
        term *= n * each
        odds += term
        if term < 1e-9 * odds or odds > 1e30:
            break
    return odds


cdef void scale_loads(Station* stations, int count, int lane, int units) noexcept nogil:
    """Multiply loads that saturate the busiest station by a factor below 1, at which `units` is a typical total.

    Newton's method on the mean total, as a function of t = factor / (1 - factor), in which it is nearly linear.
    """
    cdef int k, _step
    cdef double low = 0, high = INFINITY, t = 0, mean, variance, load, busy, wait, spare, scale = 0.5
    for k in range(count):
        t += stations[k].load[lane]
    t = units / t
    for _step in range(200):
        scale = t / (1 + t)
        mean = variance = 0
        for k in range(count):
            load = stations[k].load[lane] * scale
            if load > 1e-100:
                busy = load / stations[k].servers[lane]
                spare = 1 / (1 - busy)
                wait = 1 / (idle_odds(load, <int>stations[k].servers[lane]) * (1 - busy) + busy)  # Erlang's C
                mean += load + wait * busy * spare
                variance += load * (1 + wait) + busy * wait * (1 + busy - busy * wait) * spare * spare
        if (mean - units) ** 2 <= 9 * variance:
            break
        if mean < units:
            low = t
        else:
            high = t
        t += (units - mean) * t * (1 + t) / variance
        if not low < t < high:
            t = sqrt(low * high) if low > 0 else high / 4
    for k in range(count):
        stations[k].load[lane] *= scale


cdef void fill_weights(const Station* station, int lane, int last, double* weights, Py_ssize_t step) noexcept nogil:
    """f(0) .. f(max(last, c)), built outward from the largest."""
    cdef int n, servers = <int>station.servers[lane], mode = <int>station.load[lane]
    cdef double load = station.load[lane], busy = load / servers, weight = 1, total = 1
    weights[mode * step] = 1
    for n in range(mode, 0, -1):
        weight *= n / load
        weights[(n - 1) * step] = weight
        total += weight
    weight = 1
    for n in range(mode + 1, servers + 1):
        weight *= load / n
        weights[n * step] = weight
        total += weight
    total = 1 / (total + weight * busy / (1 - busy))
    for n in range(servers + 1):
        weights[n * step] *= total
    weight *= total
    for n in range(servers + 1, last + 1):
        weight *= busy
        weights[n * step] = weight


cdef double log_weight(const Station* station, int lane, int held) noexcept nogil:
    """ln f(held) / f(mode), for where f(held) itself underflows."""
    cdef int mode = <int>station.load[lane], busy = min(held, <int>station.servers[lane])
    if held == mode:
        return 0
    return ((held - mode) * log(station.load[lane]) - lgamma(busy + 1.0) + lgamma(mode + 1.0)
            - (held - busy) * log(station.servers[lane]))
