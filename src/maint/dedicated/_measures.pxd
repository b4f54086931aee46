# The measures, from the sums over the states that the recursion leaves in a Network.

from libc.math cimport INFINITY, log

from ctmc._kernels.runtime.elementary cimport take_log1p
from ctmc._kernels.runtime.simd cimport broadcast, load, set_where_less, vec
from maint._core.lanes cimport Lanes, read, write
from maint._core.solver cimport OUT_OF_RANGE, SOLVED, Case
from maint.dedicated._network cimport Network
from maint.dedicated._scaling cimport log_weight
from maint.dedicated._stations cimport ChannelMeasures, Fleet, Measures, Station, channels_of


cdef inline double log_all_broken(const Network* net, int lane) noexcept nogil:
    """The logarithm of the weight of the state with every unit in the shop."""
    cdef const Station* station = &net.stations[net.channels]
    cdef int k, width = net.at.width
    cdef double total = log_weight(station, lane, net.units) + log(net.shop[<int>station.load[lane] * width + lane])
    for k in range(net.channels):
        station = &net.stations[k]
        total += log_weight(station, lane, 0) + log(net.weights[k].values[<int>station.load[lane] * width + lane])
    return total


cdef inline void report_channels(const Network* net, const Lanes* each, Case* cases, const vec* per_weight,
                                 const vec* pace, const vec* in_repair, const vec* throughput) noexcept nogil:
    cdef const Fleet* fleet = <const Fleet*>cases.parameters
    cdef Measures* out = <Measures*>cases.out
    cdef ChannelMeasures* of = <ChannelMeasures*>(out + 1)
    cdef vec operating, standby, unserved, share, flow, time, rate, all_operating, all_unserved, value
    cdef int k
    broadcast(&all_operating, 0)
    broadcast(&all_unserved, 0)
    for k in range(net.channels):
        load(&standby, net.waiting, k, each.across)
        load(&unserved, net.idle, k, each.across)
        share, operating = (<const vec*>net.stations[k].share)[0], (<const vec*>net.stations[k].load)[0] * pace[0]
        standby *= per_weight[0]
        unserved = unserved * per_weight[0] + (channels_of(fleet)[k].demand - net.weights[k].servers)
        all_operating += operating
        all_unserved += unserved
        flow = throughput[0] * share
        broadcast(&time, 0)
        set_where_less(&time, 0.0, standby, standby / flow)
        write(&operating, each, &of[k].operating)
        write(&standby, each, &of[k].standby)
        write(&unserved, each, &of[k].unserved)
        write(&flow, each, &of[k].channel_throughput)
        write(&time, each, &of[k].standby_time)
        value = operating + standby
        write(&value, each, &of[k].serviceable)
        value = operating / (operating + unserved)
        write(&value, each, &of[k].channel_availability)
        value = in_repair[0] * share
        write(&value, each, &of[k].in_repair_for)
        read(&rate, each, &channels_of(fleet)[k].failure_rate)
        broadcast(&value, INFINITY)
        set_where_less(&value, 0.0, rate, time + 1 / rate)
        write(&value, each, &of[k].serviceable_time)
    value = all_operating / (all_operating + all_unserved)
    write(&value, each, &out.availability)


cdef inline double report_measures(const Network* net, const Lanes* each, Case* cases, vec* kind) noexcept nogil:
    """Returns the first case's sum of the weights over all states."""
    cdef const Fleet* fleet = <const Fleet*>cases.parameters
    cdef Measures* out = <Measures*>cases.out
    cdef vec crews, rate, shop, rest, weight, queue, spare, some_serviceable, one_fewer, waiting, idle, all_broken
    cdef int lane, broken
    read(&crews, each, &fleet.crews)
    broadcast(&waiting, 0)
    weight = some_serviceable = one_fewer = idle = waiting
    # A state with so many broken units weighs shop[broken] whole[units - broken].
    load(&rest, net.whole, net.units, each.across)
    for broken in range(net.units + 1):
        load(&shop, net.shop, broken, each.across)
        weight = shop * rest
        queue = <double>broken - crews
        spare = crews - <double>broken
        set_where_less(&queue, queue, 0.0, 0.0)
        set_where_less(&spare, spare, 0.0, 0.0)
        waiting += weight * queue
        idle += weight * spare
        if broken < net.units:
            load(&rest, net.whole, net.units - 1 - broken, each.across)
            some_serviceable += weight
            one_fewer += shop * rest
    all_broken = weight

    cdef vec total = some_serviceable + all_broken, per_weight = 1 / total
    cdef vec pace = one_fewer * per_weight  # A station's mean number of busy servers is its load times this.
    cdef vec in_repair = (<const vec*>net.stations[net.channels].load)[0] * pace, odds = some_serviceable / all_broken
    read(&rate, each, &fleet.repair_rate)
    cdef vec throughput = rate * in_repair, awaiting_repair = waiting * per_weight, down = in_repair + awaiting_repair
    idle *= per_weight
    set_where_less(&idle, 1e308, crews, INFINITY)
    take_log1p(&odds)
    write(&down, each, &out.broken)
    write(&in_repair, each, &out.in_repair)
    write(&awaiting_repair, each, &out.awaiting_repair)
    write(&idle, each, &out.idle_crews)
    write(&throughput, each, &out.throughput)
    write(&odds, each, &out.log_normalizer)
    report_channels(net, each, cases, &per_weight, &pace, &in_repair, &throughput)
    for lane in range(net.count):
        if not (<double*>&all_broken)[lane] > 1e-250 * max((<double*>&total)[lane], 1):
            (<Measures*>cases[lane].out).log_normalizer = log((<double*>&total)[lane]) - log_all_broken(net, lane)
        cases[lane].status = SOLVED if net.in_range[lane] else OUT_OF_RANGE
    return (<double*>&total)[0]
