# The fleet as a closed network. A station with c servers and load x gives n units the weight
#
#     f(n) = x^n / n!  up to c,  and  f(c) (x / c)^(n - c)  beyond.
#
# A state weighs the product over the stations, so all loads may be multiplied by one factor.

from libc.math cimport INFINITY, isnan

from ctmc._kernels.runtime.simd cimport MAX_LANES, broadcast, set_where_less, store, vec
from maint._core.lanes cimport Lanes, read


cdef struct Fleet:
    double units, crews, repair_rate

cdef struct Channel:
    double demand, failure_rate, routing

cdef struct Measures:
    double availability, broken, in_repair, awaiting_repair, idle_crews, throughput, log_normalizer

cdef struct ChannelMeasures:
    double serviceable, operating, standby, unserved, channel_availability, in_repair_for, channel_throughput
    double standby_time, serviceable_time

cdef struct Station:  # with a lane for each case
    double[MAX_LANES] servers  # at most units + 1: more would never be busy
    double[MAX_LANES] load
    double[MAX_LANES] share  # of the repaired units


cdef inline const Channel* channels_of(const Fleet* fleet) noexcept nogil:
    return <const Channel*>(fleet + 1)


cdef inline bint is_routed(const Fleet* fleet) noexcept nogil:
    return not isnan(channels_of(fleet).routing)


cdef inline void default_loads(const Fleet* fleet, const Lanes* each, int channels, Station* stations,
                               vec* kind) noexcept nogil:
    """With shares in proportion to demand x failure rate, the failure rate cancels from a channel's load."""
    cdef int k
    cdef vec repair_rate, failure_rate, shop
    read(&repair_rate, each, &fleet.repair_rate)
    broadcast(&shop, 0)
    for k in range(channels):
        read(&failure_rate, each, &channels_of(fleet)[k].failure_rate)
        broadcast(<vec*>stations[k].load, channels_of(fleet)[k].demand)
        (<vec*>stations[k].share)[0] = (failure_rate / repair_rate) * channels_of(fleet)[k].demand
        shop += (<vec*>stations[k].share)[0]
    (<vec*>stations[channels].load)[0] = shop
    for k in range(channels):
        set_where_less(<vec*>stations[k].share, 0.0, shop, (<vec*>stations[k].share)[0] / shop)


cdef inline void routed_loads(const Fleet* fleet, const Lanes* each, int channels, Station* stations,
                              vec* kind) noexcept nogil:
    """Channels whose units never fail end up with all of them: the limit as those rates fall to 0 together."""
    cdef int k
    cdef vec repair_rate, rate, share, load, largest, total, slowest, lower
    read(&repair_rate, each, &fleet.repair_rate)
    broadcast(&largest, 0)
    broadcast(&total, 0)
    broadcast(&slowest, INFINITY)  # the least failure rate of the channels that get units
    for k in range(channels):
        read(&share, each, &channels_of(fleet)[k].routing)
        read(&rate, each, &channels_of(fleet)[k].failure_rate)
        (<vec*>stations[k].share)[0], (<vec*>stations[k].load)[0], lower = share, rate, slowest
        set_where_less(&largest, largest, share, share)
        set_where_less(&lower, rate, slowest, rate)
        set_where_less(&slowest, 0.0, share, lower)
    for k in range(channels):
        (<vec*>stations[k].share)[0] /= largest
        total += (<vec*>stations[k].share)[0]
    total = 1 / total
    for k in range(channels):
        share, rate = (<vec*>stations[k].share)[0] * total, (<vec*>stations[k].load)[0]
        broadcast(&load, 0)
        set_where_less(&load, 0.0, share, repair_rate / rate * share)
        broadcast(&lower, 0)
        set_where_less(&lower, 0.0, slowest, load)
        (<vec*>stations[k].share)[0] = (<vec*>stations[k].load)[0] = share
        set_where_less(<vec*>stations[k].load, 0.0, rate, lower)
    broadcast(<vec*>stations[channels].load, 0)
    set_where_less(<vec*>stations[channels].load, 0.0, slowest, 1.0)


cdef inline void place_stations(const Fleet* fleet, const Lanes* each, int channels, Station* stations,
                                vec* in_range) noexcept nogil:
    """The channels and then the shop, with loads that just saturate the busiest.

    `in_range` becomes 1 where the loads are within the range of a double, and 0 elsewhere.
    """
    cdef int k
    cdef vec busiest, busy, crews, above
    if is_routed(fleet):
        routed_loads(fleet, each, channels, stations, in_range)
    else:
        default_loads(fleet, each, channels, stations, in_range)
    read(&crews, each, &fleet.crews)
    set_where_less(&crews, fleet.units, crews, fleet.units + 1)
    (<vec*>stations[channels].servers)[0] = crews
    busiest = (<vec*>stations[channels].load)[0] / crews
    for k in range(channels):
        broadcast(<vec*>stations[k].servers, min(channels_of(fleet)[k].demand, fleet.units + 1))
        busy = (<vec*>stations[k].load)[0] * (1 / stations[k].servers[0])
        set_where_less(&busiest, busiest, busy, busy)
    broadcast(&above, 0)
    broadcast(in_range, 0)
    set_where_less(&above, 1e-290, busiest, 1.0)
    set_where_less(in_range, busiest, 1e290, above)
    busiest = 1 / busiest
    for k in range(channels + 1):
        busy = (<vec*>stations[k].load)[0] * busiest
        broadcast(<vec*>stations[k].load, 1)
        set_where_less(<vec*>stations[k].load, 0.0, in_range[0], busy)


cdef inline void fill_plain_weights(const Station* station, int last, double* weights, bint across,
                                    vec* kind) noexcept nogil:
    """f(0) .. f(last), as they are defined."""
    cdef int n
    cdef vec weight, ratio, load = (<const vec*>station.load)[0], servers = (<const vec*>station.servers)[0]
    cdef vec beyond = load / servers
    broadcast(&weight, 1)
    store(&weight, weights, 0, across)
    for n in range(1, last + 1):
        ratio = load * (1.0 / n)
        set_where_less(&ratio, servers, <double>n, beyond)
        weight *= ratio
        store(&weight, weights, n, across)
