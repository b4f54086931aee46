"""The dedicated fleet's compiled solver: the products of the stations after and before each channel."""

from libc.string cimport memset

from ctmc._kernels.runtime.simd cimport broadcast, lane_sum, lanes, store, vec
from ctmc._kernels.runtime.work cimport Task, Work, begin, check_size, end, release, take, tick
from maint._core.lanes cimport Lanes, lanes_of
from maint._core.solver cimport SOLVED, Case, Group, Layout, Solver, enter, make_solver, positions
from maint.dedicated._convolve cimport TILE, Shape, Weights, join_backward, join_forward
from maint.dedicated._measures cimport report_measures
from maint.dedicated._network cimport Network
from maint.dedicated._scaling cimport fill_weights, scale_loads
from maint.dedicated._stations cimport (
    Channel, ChannelMeasures, Fleet, Measures, Station, channels_of, fill_plain_weights, is_routed, place_stations,
)

import numpy as np

from ctmc._limits import limits


cdef enum:
    # With the busiest station saturated, the sum over the states lies between 1 and exp(units + stations + servers).
    # Up to this exponent the weights need no scaling: what underflows on the way stays below 1e-250 of that sum.
    UNSCALED = 120

cdef struct Job:
    Group* group
    int first  # the case to begin with
    Network* net
    # For a single case, if not NULL:
    double* marginals  # [channel, n]
    double* weights  # [station, n]; the shop's are divided by the sum over all states


cdef inline int build_network(Work* work, Network* net, const Fleet* fleet, const Lanes* each, bint tables,
                              vec* kind) except -1 nogil:
    """The stations and their weights."""
    cdef int k, lane, width = lanes(kind) if each.across else 1, channels = net.channels
    cdef Py_ssize_t entries = 0
    cdef double crews = 0
    cdef vec ratio
    net.stations = <Station*>take(work, channels + 1.0, sizeof(Station))
    cdef Station* shop = &net.stations[channels]
    place_stations(fleet, each, channels, net.stations, <vec*>net.in_range)
    for k in range(channels):
        entries += <Py_ssize_t>net.stations[k].servers[0] + 2
    net.shop = <double*>take(work, width * (net.units + 2.0 + entries + 2 * channels) + 2 * channels, sizeof(double))
    net.idle = net.shop + width * (net.units + <Py_ssize_t>2)
    net.waiting = net.idle + width * channels
    cdef double* values = net.waiting + width * channels
    net.weights = <Weights*>(values + width * entries)
    for k in range(channels):
        net.weights[k] = Weights(values=values, servers=<int>net.stations[k].servers[0])
        values += width * (net.weights[k].servers + <Py_ssize_t>2)

    for lane in range(width):
        crews = max(crews, shop.servers[lane])
    if net.units + entries + crews <= UNSCALED and not tables:
        fill_plain_weights(shop, net.units + 1, net.shop, each.across, kind)
        for k in range(channels):
            fill_plain_weights(&net.stations[k], net.weights[k].servers, net.weights[k].values, each.across, kind)
    else:
        for lane in range(width):
            scale_loads(net.stations, channels + 1, lane, net.units)
            fill_weights(shop, lane, net.units, net.shop + lane, width)
            for k in range(channels):
                fill_weights(&net.stations[k], lane, 0, net.weights[k].values + lane, width)
    for k in range(channels):
        ratio = (<vec*>net.stations[k].load)[0] / (<vec*>net.stations[k].servers)[0]
        store(&ratio, net.weights[k].values, net.weights[k].servers + 1, each.across)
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
    fill_weights(&net.stations[k], 0, net.units, out, 1)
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
        reach = max(reach, net.weights[k].servers)
    # A product fills whole tiles, and the zeros after it are also those before the next.
    cdef Py_ssize_t tiles = ((at.length - 1) // (TILE * lanes(kind)) + 1) * TILE * lanes(kind)
    cdef Py_ssize_t margin = (<Py_ssize_t>reach * width // lanes(kind) + 2) * lanes(kind), stride = tiles + margin
    cdef double* earlier = <double*>take(work, margin + (net.channels + 2.0) * stride, sizeof(double))
    earlier = <double*>memset(earlier, 0, (2 * margin + tiles) * sizeof(double)) + margin
    cdef double* joined = earlier + stride
    cdef double* later = joined + stride * net.channels  # Channel k's is (channels - 1 - k) strides before this one.
    cdef vec idle, waiting

    for n in range(net.units + 1):
        for i in range(width):
            later[<Py_ssize_t>n * width + i] = net.shop[<Py_ssize_t>(net.units - n) * width + i]
    memset(later + at.length, 0, (stride - at.length) * sizeof(double))
    for k in range(net.channels - 1, 0, -1):
        join_backward(at, net.weights[k], later, later - stride, kind)
        memset(later - margin, 0, margin * sizeof(double))
        later -= stride
        tick(work, at.length * (4.0 + net.weights[k].servers))

    for i in range(width):
        earlier[i] = 1
    for k in range(net.channels):
        if marginals != NULL:
            fill_marginal(work, net, k, earlier, later, marginals + k * at.length, kind)
        join_forward(at, net.weights[k], earlier, later, joined, &idle, &waiting)
        keep_sum(net.idle, k, &idle, width)
        keep_sum(net.waiting, k, &waiting, width)
        earlier, joined = joined, earlier
        later += stride
        tick(work, at.length * (4.0 + net.weights[k].servers))
    net.whole = earlier
    return 0


cdef void fill_tables(const Job* job, const Network* net, double total) noexcept nogil:
    cdef Py_ssize_t i, k, line = net.units + 1
    if job.marginals != NULL:
        for i in range(net.channels * line):
            job.marginals[i] /= total
    if job.weights != NULL:
        for k in range(net.channels + 1):
            fill_weights(&net.stations[k], 0, net.units, job.weights + k * line, 1)
        for i in range(line):
            job.weights[net.channels * line + i] /= total


cdef inline int solve_network(const Job* job, bint across, vec* kind) except -1 nogil:
    cdef Work* work = job.group.work
    cdef Case* cases = &job.group.cases[job.first]
    cdef Network* net = job.net
    cdef Lanes each = lanes_of(cases, net.count, across, kind)
    cdef int width = lanes(kind) if across else 1
    net.at.width, net.at.length = width, (net.units + <Py_ssize_t>1) * width
    build_network(work, net, <const Fleet*>cases.parameters, &each, job.marginals != NULL or job.weights != NULL, kind)
    multiply_out(work, net, width, NULL if across else job.marginals, kind)
    fill_tables(job, net, report_measures(net, &each, cases, kind))
    return 0


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>data
    cdef Group* group = job.group
    cdef Network* net = job.net
    cdef const Fleet* fleet = <const Fleet*>group.cases[0].parameters
    check_size(group.work, fleet.units + 1, 0)
    net.units, net.channels = <int>fleet.units, group.channels
    net.count = min(group.count - job.first, lanes(kind))
    if 2 * net.count <= lanes(kind) or <double>net.units * net.channels > 1e4:  # Lanes would spill out of the cache.
        net.count = 1
    return solve_network(job, True, kind) if net.count > 1 else solve_network(job, False, kind)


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
