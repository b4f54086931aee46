"""Derivatives of a priced sum of the dedicated fleet's measures, from its product form.

Every measure is a function of the mean busy and waiting units at the stations. So the prices come down to two for
each station, _covary.pxd finds the derivatives by the loads, and those are carried over to the rates.
"""

from libc.math cimport isinf
from libc.string cimport memset

from ctmc._kernels.runtime.simd cimport MAX_LANES, lane_sum, lanes, padded, vec
from ctmc._kernels.runtime.work cimport Work, release, take, tick
from maint._core.solver cimport OUT_OF_RANGE, Case, Group
from maint.dedicated._convolve cimport Shape
from maint.dedicated._covary cimport AT_SERVERS, EXTRAS, ON_BUSY, ON_WAITING, Pair, join_pair
from maint.dedicated._kernel cimport fleet_solver, solve_lanes
from maint.dedicated._network cimport Network
from maint.dedicated._stations cimport Channel, ChannelMeasures, Fleet, Measures, Station, channels_of, is_routed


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


cdef bint open_accounts(const Case* case, int channels, Account* accounts) noexcept nogil:
    """The channels and then the shop, for a case that has been solved. Returns whether all that is priced is finite."""
    cdef const Fleet* fleet = <const Fleet*>case.parameters
    cdef const Measures* mean = <const Measures*>case.out
    cdef const Measures* price = <const Measures*>case.prices
    cdef Account* shop = &accounts[channels]
    cdef Account* account
    cdef const ChannelMeasures* own
    cdef const ChannelMeasures* cost
    cdef int k
    cdef double rate, on_flow, on_time, demand = 0
    memset(accounts, 0, (channels + 1) * sizeof(Account))
    shop.servers, shop.busy = fleet.crews, mean.in_repair
    shop.idle, shop.waiting = mean.idle_crews, mean.awaiting_repair
    shop.on_busy = price.broken + price.in_repair - price.idle_crews + price.throughput * fleet.repair_rate
    shop.on_waiting = price.broken + price.awaiting_repair
    shop.by_rate = price.throughput * mean.in_repair
    for k in range(channels):
        demand += channels_of(fleet)[k].demand
    for k in range(channels):
        own, cost = <const ChannelMeasures*>(mean + 1) + k, <const ChannelMeasures*>(price + 1) + k
        account = &accounts[k]
        rate, account.servers = channels_of(fleet)[k].failure_rate, channels_of(fleet)[k].demand
        account.busy, account.idle, account.waiting = own.operating, own.unserved, own.standby
        # As many units reach a channel as fail in it.
        on_flow = cost.channel_throughput + cost.in_repair_for / fleet.repair_rate
        account.on_busy = (cost.serviceable + cost.operating - cost.unserved + on_flow * rate
                           + cost.channel_availability / account.servers + price.availability / demand)
        account.on_waiting = cost.serviceable + cost.standby
        account.by_rate = on_flow * own.operating
        shop.by_rate -= cost.in_repair_for * own.in_repair_for / fleet.repair_rate
        on_time = cost.standby_time + cost.serviceable_time
        if rate == 0:
            if cost.serviceable_time or (on_time and isinf(own.standby_time)):
                return False
        elif on_time or cost.serviceable_time:
            account.by_rate -= (on_time * own.standby_time + cost.serviceable_time / rate) / rate
            if account.busy > 1e-100:
                account.on_waiting += on_time / rate / account.busy
                account.on_busy -= on_time * own.standby_time / account.busy
            elif account.servers == 1:
                account.on_first_wait = on_time / rate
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
    return Pair(plain=memory + 2 * index * stride, earned=memory + (2 * index + 1) * stride)


cdef inline int multiply_pairs(Job* job, int width, vec* kind) except -1 nogil:
    """Fills in the channels' part of `by_load`."""
    cdef const Network* net = job.net
    cdef Shape at = Shape(work=job.work, width=width, length=net.at.length)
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
        shop.by_load -= on_log_normalizer * serviceable / net.stations[net.channels].load[lane]


cdef void report_gradient(const Case* case, int channels, const Station* stations, int lane,
                          Account* accounts) noexcept nogil:
    """A channel's load goes with routing / failure_rate, and the shop's with the sum of the routing / repair_rate."""
    cdef const Fleet* fleet = <const Fleet*>case.parameters
    cdef const Channel* channel = channels_of(fleet)
    cdef Fleet* by = <Fleet*>case.out
    cdef Channel* by_channel = <Channel*>(by + 1)
    cdef int k, fullest = channels
    cdef Account* shop = &accounts[channels]
    cdef double rate, others = 0, weights = 0, per_share = 0, freed = 0
    for k in range(channels):
        if accounts[k].busy + accounts[k].waiting > accounts[fullest].busy + accounts[fullest].waiting:
            fullest = k
        weights += channel[k].routing if is_routed(fleet) else 0
        if channel[k].failure_rate == 0:  # Such channels' loads are their shares times this.
            if not is_routed(fleet):
                per_share += stations[k].load[lane]
            elif stations[k].share[lane] > 0:
                per_share = stations[k].load[lane] / stations[k].share[lane]
    # A common factor on the loads changes nothing. That gives the fullest station's derivative with less rounding.
    for k in range(channels + 1):
        others += stations[k].load[lane] * accounts[k].by_load if k != fullest else 0
    accounts[fullest].by_load = -others / stations[fullest].load[lane]

    cdef double at_shop = stations[channels].load[lane] * shop.by_load
    cdef double flow = stations[channels].load[lane] * fleet.repair_rate
    by.repair_rate = shop.by_rate - at_shop / fleet.repair_rate
    for k in range(channels):
        rate = channel[k].failure_rate
        if not is_routed(fleet):
            accounts[k].by_rate += shop.by_load * stations[k].load[lane] / fleet.repair_rate
        elif rate > 0:
            accounts[k].by_rate -= stations[k].load[lane] * accounts[k].by_load / rate
            freed += stations[k].share[lane] * accounts[k].by_load / rate
    for k in range(channels):
        rate = channel[k].failure_rate
        if is_routed(fleet) and rate == 0 and stations[k].share[lane] > 0:
            # This channel keeps all units. As it lets them go, every other station's load grows from 0.
            accounts[k].by_rate += (freed + shop.by_load / fleet.repair_rate) * per_share
        by_channel[k].failure_rate = accounts[k].by_rate
        if rate > 0:
            others = accounts[k].by_load * (flow / rate) + at_shop
        else:
            others = accounts[k].by_load * per_share
        by_channel[k].routing = others / weights if weights else others


cdef int solve_group(void* data) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef Group solved = group[0]  # the same cases, with room for their measures
    cdef int lane, first = 0, channels = group.channels
    cdef Py_ssize_t length = (sizeof(Measures) + channels * sizeof(ChannelMeasures)) // sizeof(double)
    cdef double* measures = <double*>take(group.work, <double>group.count * length, sizeof(double))
    cdef Network net
    cdef Job job
    cdef Case* case
    cdef Account* accounts
    cdef bint[MAX_LANES] finite
    job.work, job.net = group.work, &net
    job.accounts = <Account*>take(group.work, group.count * (channels + 1.0), sizeof(Account))
    cdef size_t before = group.work.serial
    for lane in range(group.count):
        solved.cases[lane].out = measures + lane * length
    while first < group.count:
        solve_lanes(&solved, first, &net)
        for lane in range(net.count):
            accounts = job.accounts + lane * (channels + 1)
            finite[lane] = open_accounts(&solved.cases[first + lane], channels, accounts)
            if not finite[lane]:
                memset(accounts, 0, (channels + 1) * sizeof(Account))
        dispatch(&job)
        for lane in range(net.count):
            case, accounts = &group.cases[first + lane], job.accounts + lane * (channels + 1)
            if finite[lane] and net.in_range[lane]:
                close_accounts(&job, lane, (<const Measures*>case.prices).log_normalizer, accounts)
                report_gradient(case, channels, net.stations, lane, accounts)
            else:
                case.status = OUT_OF_RANGE
        release(group.work, before)
        first += net.count
    return 0


solver = fleet_solver(solve_group, True)
