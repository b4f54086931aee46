"""The dedicated fleet's compiled solver: the products of the stations after and before each channel."""

from libc.math cimport INFINITY, isinf, log, log1p
from libc.string cimport memset

from ctmc._kernels.runtime.simd cimport broadcast, lane_sum, lanes, padded, vec
from ctmc._kernels.runtime.work cimport Task, Work, begin, check_size, end, release, take, tick
from maint._core.solver cimport OUT_OF_RANGE, SOLVED, Case, Group, Layout, Solver, enter, make_solver, positions
from maint.dedicated._convolve cimport Shape, Weights, join_backward, join_forward
from maint.dedicated._stations cimport (
    Channel, ChannelMeasures, Fleet, Measures, Station, channels_of, fill_weights, is_routed, log_weight,
    place_stations,
)

import numpy as np

from ctmc._limits import limits


cdef struct Job:
    Group* group
    int first  # the case to begin with
    Network* net
    # For a single case, if not NULL:
    double* marginals  # [channel, n]
    double* weights  # [station, n]; the shop's are divided by the sum over all states


cdef int build_network(Work* work, Network* net, const Case* cases, int count) except -1 nogil:
    """Stations and weights for each lane. Spare lanes repeat the last case."""
    cdef int k, lane, width = net.at.width, channels = net.channels
    cdef Py_ssize_t entries = 0
    cdef Station* stations
    net.stations = <Station*>take(work, width * (channels + 1.0), sizeof(Station))
    for lane in range(width):
        net.fleets[lane] = <const Fleet*>cases[min(lane, count - 1)].parameters
        net.in_range[lane] = place_stations(net.fleets[lane], channels, net.stations + lane * (channels + 1))
    for k in range(channels):
        entries += net.stations[k].servers + 2
    net.shop = <double*>take(work, width * (net.units + 2.0 + entries + 2 * channels) + 2 * channels, sizeof(double))
    net.unserved = net.shop + width * (net.units + <Py_ssize_t>2)
    net.standby = net.unserved + width * channels
    cdef double* values = net.standby + width * channels
    net.weights = <Weights*>(values + width * entries)
    for k in range(channels):
        net.weights[k] = Weights(values=values, servers=net.stations[k].servers)
        values += width * (net.stations[k].servers + <Py_ssize_t>2)
    for lane in range(width):
        stations = net.stations + lane * (channels + 1)
        fill_weights(&stations[channels], net.units, net.shop + lane, width)
        for k in range(channels):
            fill_weights(&stations[k], stations[k].servers, net.weights[k].values + lane, width)
            net.weights[k].values[(stations[k].servers + 1) * width + lane] = stations[k].load / stations[k].servers
    return 0


cdef inline void keep_sum(double* out, int k, const vec* total, int width) noexcept nogil:
    if width == 1:
        out[k] = lane_sum(total)
    else:
        (<vec*>out)[k] = total[0]


cdef inline int fill_marginal(Work* work, const Network* net, int k, const double* earlier, const double* later,
                              double* out, vec* kind) except -1 nogil:
    """out[n] is the weight of the states with n units in channel k. It needs a spare entry at its end."""
    cdef int n, i
    cdef vec total
    fill_weights(&net.stations[k], net.units, out, 1)
    for n in range(net.units + 1):
        broadcast(&total, 0)
        for i in range((net.units - n) // lanes(kind) + 1):
            total += (<const vec*>earlier)[i] * (<const vec*>(later + n))[i]
        out[n] *= lane_sum(&total)
        tick(work, net.units / 4.0)
    return 0


cdef inline int multiply_out(Work* work, Network* net, int width, double* marginals, vec* kind) except -1 nogil:
    cdef Shape at = Shape(work=work, width=width, length=net.at.length)
    cdef int k, n, i, reach = 0
    for k in range(net.channels):
        reach = max(reach, net.weights[k].servers + 1)
    cdef Py_ssize_t margin = padded(<Py_ssize_t>reach * width) + 16, stride = padded(at.length) + margin
    cdef double* memory = <double*>take(work, margin + (net.channels + 4.0) * stride, sizeof(double))
    memset(memory, 0, (margin + 4 * stride) * sizeof(double))
    cdef double* once = memory + margin
    cdef double* twice = once + stride
    cdef double* earlier = twice + stride
    cdef double* joined = earlier + stride
    cdef double* later = joined + stride * net.channels  # Channel k's is (channels - 1 - k) strides before this one.
    cdef vec unserved, standby

    for n in range(net.units + 1):
        for i in range(width):
            later[<Py_ssize_t>n * width + i] = net.shop[<Py_ssize_t>(net.units - n) * width + i]
    for k in range(net.channels - 1, -1, -1):
        memset(later + at.length, 0, (stride - at.length) * sizeof(double))
        if k > 0:
            join_backward(at, net.weights[k], later, once, later - stride, kind)
            later -= stride
        tick(work, at.length * (4.0 + net.weights[k].servers))

    for i in range(width):
        earlier[i] = 1
    for k in range(net.channels):
        if marginals != NULL:
            fill_marginal(work, net, k, earlier, later, marginals + k * at.length, kind)
        join_forward(at, net.weights[k], channels_of(net.fleets[0])[k].demand, earlier, later, once, twice, joined,
                     &unserved, &standby)
        keep_sum(net.unserved, k, &unserved, width)
        keep_sum(net.standby, k, &standby, width)
        earlier, joined = joined, earlier
        later += stride
        tick(work, at.length * (4.0 + net.weights[k].servers))
    net.whole = earlier
    return 0


cdef double log_all_broken(const Network* net, int lane) noexcept nogil:
    """The logarithm of the weight of the state with every unit in the shop."""
    cdef const Station* stations = net.stations + lane * (net.channels + 1)
    cdef const Station* shop = &stations[net.channels]
    cdef double total = log_weight(shop, net.units) + log(net.shop[<int>shop.load * net.at.width + lane])
    cdef int k
    for k in range(net.channels):
        total += log_weight(&stations[k], 0) + log(net.weights[k].values[<int>stations[k].load * net.at.width + lane])
    return total


cdef double report_measures(const Network* net, int lane, Case* case) noexcept nogil:
    """Returns the sum of the weights over all states."""
    cdef const Fleet* fleet = net.fleets[lane]
    cdef const Channel* channel = channels_of(fleet)
    cdef Measures* out = <Measures*>case.out
    cdef ChannelMeasures* of = <ChannelMeasures*>(out + 1)
    cdef const Station* stations = net.stations + lane * (net.channels + 1)
    cdef Py_ssize_t width = net.at.width
    cdef const double* whole = net.whole + lane
    cdef const double* shop = net.shop + lane
    cdef double weight, some_serviceable = 0, one_fewer = 0, waiting = 0, idle = 0
    cdef int k, broken, units = net.units
    # A state with so many broken units weighs shop[broken] whole[units - broken].
    for broken in range(units + 1):
        weight = shop[broken * width] * whole[(units - broken) * width]
        waiting += weight * max(broken - fleet.crews, 0)
        idle += weight * max(fleet.crews - broken, 0)
        if broken < units:
            some_serviceable += weight
            one_fewer += shop[broken * width] * whole[(units - 1 - broken) * width]
    cdef double all_broken = shop[units * width] * whole[0], total = some_serviceable + all_broken, each = 1 / total
    cdef double pace = one_fewer * each  # A station's mean number of busy servers is its load times this.
    cdef double in_repair = stations[net.channels].load * pace, throughput = fleet.repair_rate * in_repair

    cdef double operating, standby, unserved, standby_time, all_operating = 0, all_unserved = 0
    for k in range(net.channels):
        operating = stations[k].load * pace
        standby = net.standby[k * width + lane] * each
        unserved = net.unserved[k * width + lane] * each
        standby_time = standby / (throughput * stations[k].share) if standby > 0 else 0
        all_operating += operating
        all_unserved += unserved
        of[k].serviceable = operating + standby
        of[k].operating, of[k].standby, of[k].unserved = operating, standby, unserved
        of[k].channel_availability = operating / (operating + unserved)
        of[k].in_repair_for = in_repair * stations[k].share
        of[k].channel_throughput = throughput * stations[k].share
        of[k].standby_time = standby_time
        of[k].serviceable_time = standby_time + (1 / channel[k].failure_rate if channel[k].failure_rate else INFINITY)
    out.availability = all_operating / (all_operating + all_unserved)
    out.broken = in_repair + waiting * each
    out.in_repair, out.awaiting_repair = in_repair, waiting * each
    out.idle_crews = INFINITY if isinf(fleet.crews) else idle * each
    out.throughput = throughput
    if all_broken > 1e-250:
        out.log_normalizer = log1p(some_serviceable / all_broken)
    else:
        out.log_normalizer = log(total) - log_all_broken(net, lane)
    case.status = SOLVED if net.in_range[lane] else OUT_OF_RANGE
    return total


cdef void fill_tables(const Job* job, const Network* net, double total) noexcept nogil:
    cdef Py_ssize_t i, k, line = net.units + 1
    if job.marginals != NULL:
        for i in range(net.channels * line):
            job.marginals[i] /= total
    if job.weights != NULL:
        for k in range(net.channels + 1):
            fill_weights(&net.stations[k], net.units, job.weights + k * line, 1)
        for i in range(line):
            job.weights[net.channels * line + i] /= total


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>data
    cdef Group* group = job.group
    cdef Network* net = job.net
    cdef int lane
    cdef const Fleet* fleet = <const Fleet*>group.cases[0].parameters
    check_size(group.work, fleet.units + 1, 0)
    net.units, net.channels = <int>fleet.units, group.channels
    net.count = min(group.count - job.first, lanes(kind))
    if 2 * net.count <= lanes(kind) or <double>net.units * net.channels > 1e4:  # Lanes would spill out of the cache.
        net.count = 1
    net.at.width = lanes(kind) if net.count > 1 else 1
    net.at.length = (net.units + <Py_ssize_t>1) * net.at.width
    build_network(group.work, net, &group.cases[job.first], net.count)
    if net.count > 1:
        multiply_out(group.work, net, lanes(kind), NULL, kind)
    else:
        multiply_out(group.work, net, 1, job.marginals, kind)
    for lane in range(net.count):
        fill_tables(job, net, report_measures(net, lane, &group.cases[job.first + lane]))
    return 0


include "dispatch.pxi"


cdef int solve_lanes(Group* group, int first, Network* net) except -1 nogil:
    """Solve as many cases from `first` on as go side by side, and leave their network in the scratch."""
    cdef Job job = Job(group=group, first=first, net=net, marginals=NULL, weights=NULL)
    return dispatch(&job)


cdef int solve_group(void* data) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef Network net
    cdef size_t before = group.work.serial
    cdef int first = 0
    while first < group.count:
        solve_lanes(group, first, &net)
        release(group.work, before)
        first += net.count
    return 0


cdef bint valid(const double* parameters, int channels) noexcept nogil:
    """Repaired units must go to some channel."""
    cdef const Fleet* fleet = <const Fleet*>parameters
    cdef int k
    for k in range(channels):
        if channels_of(fleet)[k].routing > 0:
            return True
    return not is_routed(fleet)


cdef int entry(const double* parameters, int channels, double* measures) noexcept nogil:
    return enter(&own.binding, parameters, channels, measures)


cdef Solver fleet_solver(Task solve, bint gradient):
    return make_solver(
        solve, Layout((<Fleet*>positions())[0], (<Channel*>positions())[0]),
        Layout((<Measures*>positions())[0], (<ChannelMeasures*>positions())[0]), gradient=gradient,
        lanes_share=("units", "demand"), valid=valid, entry=entry,
    )


cdef Solver own = fleet_solver(solve_group, False)
solver = own


cdef object tabulate(model, bint joint):
    cdef int channels = model._channels
    size = (channels + joint) * (model.units + 1)
    limits.check("memory", 8 * size)
    table = np.empty(size + 1)
    cdef double[::1] out = table
    cdef double[::1] parameters = np.empty(own.given.size(channels)), measures = np.empty(own.found.size(channels))
    cdef Group group
    cdef Network net
    cdef Work work
    cdef Job job = Job(group=&group, first=0, net=&net, marginals=NULL, weights=NULL)
    if joint:
        job.weights = &out[0]
    else:
        job.marginals = &out[0]
    own.given.fill(model._values, channels, &parameters[0])
    group.work, group.count, group.channels = &work, 1, channels
    group.cases[0] = Case(parameters=&parameters[0], prices=NULL, out=&measures[0], status=SOLVED)
    begin(&work)
    try:
        with nogil:
            dispatch(&job)
    finally:
        end(&work)
    return table[:size].reshape(channels + joint, -1)


def marginals(model):
    """[channel, n] for a single case."""
    return tabulate(model, False)


def log_weights(model):
    """[station, n]: logarithms that sum to a state's log probability. The shop is the last station."""
    with np.errstate(divide="ignore"):
        return np.log(tabulate(model, True))
