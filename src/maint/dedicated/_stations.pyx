"""The stations' loads and weights, scaled so that the recursion over them neither overflows nor loses digits.

Each station's weights are scaled to sum to 1, which makes it an open M/M/c queue and every partial product a
probability distribution. The loads are scaled so that these queues hold about `units` units in all. The sum over
the states is then the chance of a typical total, and whatever underflows beside it is truly negligible.
"""

from libc.math cimport INFINITY, lgamma, log, sqrt


cdef void default_loads(const Fleet* fleet, int channels, Station* stations) noexcept nogil:
    """With shares in proportion to demand x failure rate, the failure rate cancels from a channel's load."""
    cdef const Channel* channel = channels_of(fleet)
    cdef int k
    cdef double shop = 0
    for k in range(channels):
        stations[k].load = channel[k].demand
        stations[k].share = channel[k].demand * (channel[k].failure_rate / fleet.repair_rate)
        shop += stations[k].share
    for k in range(channels):
        stations[k].share = stations[k].share / shop if shop > 0 else 0
    stations[channels].load = shop


cdef void routed_loads(const Fleet* fleet, int channels, Station* stations) noexcept nogil:
    """Channels whose units never fail end up with all of them: the limit as those rates fall to 0 together."""
    cdef const Channel* channel = channels_of(fleet)
    cdef int k
    cdef double largest = 0, total = 0
    cdef bint absorbed = False
    for k in range(channels):
        largest = max(largest, channel[k].routing)
        absorbed |= channel[k].routing > 0 and channel[k].failure_rate == 0
    for k in range(channels):
        stations[k].share = channel[k].routing / largest
        total += stations[k].share
    for k in range(channels):
        stations[k].share /= total
        if channel[k].failure_rate == 0:
            stations[k].load = stations[k].share
        elif absorbed or stations[k].share == 0:
            stations[k].load = 0
        else:
            stations[k].load = fleet.repair_rate / channel[k].failure_rate * stations[k].share
    stations[channels].load = not absorbed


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


cdef double typical_scale(const Station* stations, int count, int units) noexcept nogil:
    """A factor below 1 on loads that saturate the busiest station, at which `units` is a typical total.

    Newton's method on the mean total, as a function of t = factor / (1 - factor), in which it is nearly linear.
    """
    cdef int k, _step
    cdef double low = 0, high = INFINITY, t = 0, mean, variance, load, busy, wait, spare, scale = 0.5
    for k in range(count):
        t += stations[k].load
    t = units / t
    for _step in range(200):
        scale = t / (1 + t)
        mean = variance = 0
        for k in range(count):
            load = stations[k].load * scale
            if load > 1e-100:
                busy = load / stations[k].servers
                spare = 1 / (1 - busy)
                wait = 1 / (idle_odds(load, stations[k].servers) * (1 - busy) + busy)  # Erlang's C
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
    return scale


cdef bint place_stations(const Fleet* fleet, int channels, Station* stations) noexcept nogil:
    """The channels and then the shop. Returns whether the loads are within the range of a double."""
    cdef const Channel* channel = channels_of(fleet)
    cdef int k, count = channels + 1
    cdef double busiest = 0
    if not is_routed(fleet):
        default_loads(fleet, channels, stations)
    else:
        routed_loads(fleet, channels, stations)
    for k in range(count):
        stations[k].servers = <int>min(channel[k].demand if k < channels else fleet.crews, fleet.units + 1.0)
        busiest = max(busiest, stations[k].load / stations[k].servers)
    cdef bint in_range = 1e-290 < busiest < 1e290
    for k in range(count):
        stations[k].load = stations[k].load / busiest if in_range else 1
    cdef double scale = typical_scale(stations, count, <int>fleet.units)
    for k in range(count):
        stations[k].load *= scale
    return in_range


cdef void fill_weights(const Station* station, int last, double* weights, Py_ssize_t step) noexcept nogil:
    """f(0) .. f(max(last, c)), built outward from the largest."""
    cdef int n, servers = station.servers, mode = <int>station.load
    cdef double busy = station.load / servers, weight = 1, total = 1
    weights[mode * step] = 1
    for n in range(mode, 0, -1):
        weight *= n / station.load
        weights[(n - 1) * step] = weight
        total += weight
    weight = 1
    for n in range(mode + 1, servers + 1):
        weight *= station.load / n
        weights[n * step] = weight
        total += weight
    total = 1 / (total + weight * busy / (1 - busy))
    for n in range(servers + 1):
        weights[n * step] *= total
    weight *= total
    for n in range(servers + 1, last + 1):
        weight *= busy
        weights[n * step] = weight


cdef double log_weight(const Station* station, int held) noexcept nogil:
    """ln f(held) / f(mode), for where f(held) itself underflows."""
    cdef int mode = <int>station.load, busy = min(held, station.servers)
    if held == mode:
        return 0
    return ((held - mode) * log(station.load) - lgamma(busy + 1.0) + lgamma(mode + 1.0)
            - (held - busy) * log(station.servers))
