"""Derivatives of a priced sum of the dedicated fleet's measures, from its product form.

Every measure is a function of the mean busy and waiting units at the stations. So the prices come down to two for
each station, _covary.pxd finds the derivatives by the loads, and those are carried over to the rates.
"""

from libc.math cimport NAN, isinf, isnan
from libc.string cimport memset

from ctmc._kernels.runtime.work cimport Work, release, take, tick
from ctmc._kernels.runtime.simd cimport lane_sum, lanes, padded, vec
from maint._core.solver cimport Group, make_solver, report
from maint.dedicated._convolve cimport Layout
from maint.dedicated._covary cimport AT_SERVERS, EXTRAS, ON_BUSY, ON_WAITING, Pair, join_pair
from maint.dedicated._kernel cimport CHANNEL_ROWS, FLEET_ROWS, Network, solve_lanes
from maint.dedicated._stations cimport Fleet, Station


# Measures and their prices are both laid out as the rows of a solution.
cdef struct Whole:
    double availability, broken, in_repair, awaiting_repair, idle_crews, throughput, log_normalizer

cdef enum:
    SERVICEABLE, OPERATING, STANDBY, UNSERVED, CHANNEL_AVAILABILITY, IN_REPAIR_FOR, CHANNEL_THROUGHPUT, STANDBY_TIME
    SERVICEABLE_TIME

cdef struct Account:  # of one station
    double servers, busy, idle, waiting
    double on_busy, on_waiting
    double by_rate  # the derivative by the station's rate, with the loads held fixed
    double on_first_wait  # the price on stand-by time per unit of load, where the load is too small to divide by
    double by_load

cdef struct Job:
    Work* work
    const Network* net
    Account* accounts  # [lane, station]
    Pair whole  # the product of all channels


cdef bint open_accounts(const Fleet* fleet, const double* measures, const double* prices,
                        Account* accounts) noexcept nogil:
    """The channels and then the shop. Returns whether all that has a price is finite."""
    cdef const Whole* mean = <const Whole*>measures
    cdef const Whole* price = <const Whole*>prices
    cdef Account* shop = &accounts[fleet.channels]
    cdef Account* channel
    cdef const double* own
    cdef const double* cost
    cdef int k, step = fleet.channels
    cdef double rate, on_flow, on_time, demand = 0
    shop[0] = Account(fleet.crews, mean.in_repair, mean.idle_crews, mean.awaiting_repair,
                      price.broken + price.in_repair - price.idle_crews + price.throughput * fleet.repair_rate,
                      price.broken + price.awaiting_repair, price.throughput * mean.in_repair, 0, 0)
    for k in range(step):
        demand += fleet.demand[k]
    for k in range(step):
        own, cost, channel = measures + FLEET_ROWS + k, prices + FLEET_ROWS + k, &accounts[k]
        rate = fleet.failure_rate[k]
        # As many units reach a channel as fail in it.
        on_flow = cost[CHANNEL_THROUGHPUT * step] + cost[IN_REPAIR_FOR * step] / fleet.repair_rate
        channel[0] = Account(
            fleet.demand[k], own[OPERATING * step], own[UNSERVED * step], own[STANDBY * step],
            cost[SERVICEABLE * step] + cost[OPERATING * step] - cost[UNSERVED * step] + on_flow * rate
            + cost[CHANNEL_AVAILABILITY * step] / fleet.demand[k] + price.availability / demand,
            cost[SERVICEABLE * step] + cost[STANDBY * step], on_flow * own[OPERATING * step], 0, 0,
        )
        shop.by_rate -= cost[IN_REPAIR_FOR * step] * own[IN_REPAIR_FOR * step] / fleet.repair_rate
        on_time = cost[STANDBY_TIME * step] + cost[SERVICEABLE_TIME * step]
        if rate == 0:
            if cost[SERVICEABLE_TIME * step] or (on_time and isinf(own[STANDBY_TIME * step])):
                return False
        elif on_time or cost[SERVICEABLE_TIME * step]:
            channel.by_rate -= (on_time * own[STANDBY_TIME * step] + cost[SERVICEABLE_TIME * step] / rate) / rate
            if channel.busy > 1e-100:
                channel.on_waiting += on_time / rate / channel.busy
                channel.on_busy -= on_time * own[STANDBY_TIME * step] / channel.busy
            elif channel.servers == 1:
                channel.on_first_wait = on_time / rate
    return not (price.log_normalizer and isinf(mean.log_normalizer))


cdef inline double surplus(const Account* station, double held) noexcept nogil:
    """Busy servers are counted from whichever end their mean is nearer, so that a small mean keeps its digits."""
    cdef double busy = min(held, station.servers)
    cdef double more_busy = busy - station.busy if station.busy < station.idle else station.idle - (
        station.servers - busy
    )
    return station.on_busy * more_busy + station.on_waiting * (held - busy - station.waiting)


cdef void fill_earnings(const Network* net, const Account* accounts, int k, double* earnings) noexcept nogil:
    cdef int n, lane, width = net.at.width, servers = net.weights[k].servers
    cdef const Account* station
    for lane in range(width):
        station = &accounts[min(lane, net.count - 1) * (net.channels + 1) + k]
        for n in range(servers):
            earnings[n * width + lane] = net.weights[k].values[n * width + lane] * surplus(station, n)
        earnings[(servers + AT_SERVERS) * width + lane] = surplus(station, servers)
        earnings[(servers + ON_BUSY) * width + lane] = station.on_busy
        earnings[(servers + ON_WAITING) * width + lane] = station.on_waiting


cdef inline Pair pair_at(double* memory, Py_ssize_t stride, Py_ssize_t index) noexcept nogil:
    return Pair(memory + 2 * index * stride, memory + (2 * index + 1) * stride)


cdef inline int multiply_pairs(Job* job, int width, vec* kind) except -1 nogil:
    """Fills in the channels' part of `by_load`."""
    cdef const Network* net = job.net
    cdef Layout at = Layout(job.work, width, net.at.length)
    cdef int k, n, lane, reach = 0, channels = net.channels
    cdef Py_ssize_t entries = 0
    for k in range(channels):
        reach = max(reach, net.weights[k].servers + 1)
        entries += (net.weights[k].servers + EXTRAS) * width
    cdef Py_ssize_t margin = padded(<Py_ssize_t>reach * width) + 8, stride = padded(at.length) + margin
    cdef double* earnings = <double*>take(job.work, padded(entries) + margin + (2.0 * channels + 8) * stride,
                                          sizeof(double)) + padded(entries)
    cdef double* memory = <double*>memset(earnings, 0, (margin + 8 * stride) * sizeof(double)) + margin
    cdef Pair tails = pair_at(memory, stride, 0), changes = pair_at(memory, stride, 1)
    cdef Pair earlier = pair_at(memory, stride, 2), joined = pair_at(memory, stride, 3)
    cdef Pair later = pair_at(memory, stride, channels + 3)  # Channel k's is at k + 4.
    cdef const Account* shop
    cdef Account* account
    cdef vec slope

    for lane in range(width):
        shop = &job.accounts[min(lane, net.count - 1) * (channels + 1) + channels]
        earlier.plain[lane] = 1
        for n in range(net.units + 1):
            entries = <Py_ssize_t>(net.units - n) * width + lane
            later.plain[entries] = net.shop[<Py_ssize_t>n * width + lane]
            later.earned[entries] = later.plain[entries] * surplus(shop, n)
    for k in range(channels - 1, -1, -1):
        later = pair_at(memory, stride, k + 4)
        memset(later.plain + at.length, 0, (stride - at.length) * sizeof(double))
        memset(later.earned + at.length, 0, (stride - at.length) * sizeof(double))
        earnings -= (net.weights[k].servers + EXTRAS) * width
        fill_earnings(net, job.accounts, k, earnings)
        if k > 0:
            join_pair(at, net.weights[k], earnings, later, -1, tails, changes, pair_at(memory, stride, k + 3), later,
                      &slope)
        tick(job.work, at.length * (8.0 + 2 * net.weights[k].servers))

    for k in range(channels):
        join_pair(at, net.weights[k], earnings, earlier, 1, tails, changes, joined, pair_at(memory, stride, k + 4),
                  &slope)
        for lane in range(net.count):
            account = &job.accounts[lane * (channels + 1) + k]
            account.by_load = lane_sum(&slope) if width == 1 else (<double*>&slope)[lane]
        earlier, joined = joined, earlier
        earnings += (net.weights[k].servers + EXTRAS) * width
        tick(job.work, at.length * (8.0 + 2 * net.weights[k].servers))
    job.whole = earlier
    return 0


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>data
    if job.net.at.width == 1:
        return multiply_pairs(job, 1, kind)
    return multiply_pairs(job, lanes(kind), kind)


include "dispatch.pxi"


cdef void close_accounts(const Job* job, int lane, double on_log_normalizer, Account* accounts) noexcept nogil:
    """Finish `by_load` for every station."""
    cdef const Network* net = job.net
    cdef Account* shop = &accounts[net.channels]
    cdef const double* weights = net.shop + lane
    cdef const double* plain = job.whole.plain + lane
    cdef const double* earned = job.whole.earned + lane
    cdef Py_ssize_t rest, width = net.at.width
    cdef double total = 0, one_fewer = 0, two_fewer = 0, shared = 0, weight, serviceable = 0
    cdef int n, k
    for n in range(net.units + 1):
        weight, rest = weights[n * width], (net.units - n) * width
        total += weight * plain[rest]
        if n < net.units:
            rest -= width
            one_fewer += weight * plain[rest]
            shared += weight * (earned[rest] + surplus(shop, n) * plain[rest])
            shop.by_load += (weight * (n + 1) / min(n + 1.0, shop.servers)
                             * (earned[rest] + surplus(shop, n + 1) * plain[rest]))
            if n < net.units - 1:
                two_fewer += weight * plain[rest - width]
    shop.by_load /= total
    for k in range(net.channels):
        accounts[k].by_load = (accounts[k].by_load + shared) / total + accounts[k].on_first_wait * two_fewer / one_fewer
        if on_log_normalizer:  # Its derivative by the logarithm of a channel's load is the channel's mean.
            weight = 1 + accounts[k].waiting / accounts[k].busy if accounts[k].waiting else 1
            accounts[k].by_load += on_log_normalizer * weight * one_fewer / total
            serviceable += accounts[k].busy + accounts[k].waiting
    if on_log_normalizer:
        shop.by_load -= on_log_normalizer * serviceable / net.stations[lane * (net.channels + 1) + net.channels].load


cdef void report_slopes(const Group* group, int case, const Fleet* fleet, const Station* stations,
                        Account* accounts) noexcept nogil:
    """A channel's load goes with routing / failure_rate, and the shop's with the sum of the routing / repair_rate."""
    cdef int k, channels = fleet.channels, fullest = channels
    cdef Account* shop = &accounts[channels]
    cdef double rate, others = 0, weights = 0, per_share = 0, freed = 0
    for k in range(channels):
        if accounts[k].busy + accounts[k].waiting > accounts[fullest].busy + accounts[fullest].waiting:
            fullest = k
        weights += fleet.routing[k] if fleet.routing != NULL else 0
        if fleet.failure_rate[k] == 0:  # Such channels' loads are their shares times this.
            if fleet.routing == NULL:
                per_share += stations[k].load
            elif stations[k].share > 0:
                per_share = stations[k].load / stations[k].share
    # A common factor on the loads changes nothing. That gives the fullest station's derivative with less rounding.
    for k in range(channels + 1):
        others += stations[k].load * accounts[k].by_load if k != fullest else 0
    accounts[fullest].by_load = -others / stations[fullest].load

    cdef double at_shop = stations[channels].load * shop.by_load, flow = stations[channels].load * fleet.repair_rate
    report(group, case, 0, shop.by_rate - at_shop / fleet.repair_rate)
    for k in range(channels):
        rate = fleet.failure_rate[k]
        if fleet.routing == NULL:
            accounts[k].by_rate += shop.by_load * stations[k].load / fleet.repair_rate
        elif rate > 0:
            accounts[k].by_rate -= stations[k].load * accounts[k].by_load / rate
            freed += stations[k].share * accounts[k].by_load / rate
    for k in range(channels):
        rate = fleet.failure_rate[k]
        if fleet.routing != NULL and rate == 0 and stations[k].share > 0:
            # This channel keeps all units. As it lets them go, every other station's load grows from 0.
            accounts[k].by_rate += (freed + shop.by_load / fleet.repair_rate) * per_share
        report(group, case, 1 + k, accounts[k].by_rate)
        if rate > 0:
            others = accounts[k].by_load * (flow / rate) + at_shop
        else:
            others = accounts[k].by_load * per_share
        report(group, case, 1 + channels + k, others / weights if weights else others)


cdef int solve_group(void* data) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef Group solved = group[0]
    cdef int lane, case, first = 0, channels = group.height // 2
    cdef Py_ssize_t start = 3 + 2 * channels
    start += 1 if isnan(group.cases[0][start]) else channels  # The prices follow the routing, or a NaN in its place.
    cdef Network net
    cdef Account* accounts
    cdef bint[8] finite
    solved.height, solved.stride = FLEET_ROWS + CHANNEL_ROWS * channels, 1
    cdef double* measures = <double*>take(group.work, <double>group.count * solved.height, sizeof(double))
    cdef Job job = Job(group.work, &net, <Account*>take(group.work, group.count * (channels + 1.0), sizeof(Account)),
                       Pair(NULL, NULL))
    cdef size_t before = group.work.serial
    for case in range(group.count):
        solved.out[case] = measures + <Py_ssize_t>case * solved.height
    while first < group.count:
        solve_lanes(&solved, first, &net)
        for lane in range(net.count):
            case, accounts = first + lane, job.accounts + lane * (channels + 1)
            finite[lane] = open_accounts(&net.fleets[lane], solved.out[case], group.cases[case] + start, accounts)
            if not finite[lane]:
                memset(accounts, 0, (channels + 1) * sizeof(Account))
        dispatch(&job)
        for lane in range(net.count):
            case, accounts = first + lane, job.accounts + lane * (channels + 1)
            if finite[lane] and net.in_range[lane]:
                close_accounts(&job, lane, (<const Whole*>(group.cases[case] + start)).log_normalizer, accounts)
                report_slopes(group, case, &net.fleets[lane], net.stations + lane * (channels + 1), accounts)
            else:
                report(group, case, 0, NAN)
        release(group.work, before)
        first += net.count
    return 0


solver = make_solver(solve_group)
