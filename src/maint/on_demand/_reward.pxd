# From prices on the measures to a reward in each state whose long-run mean has the same derivatives.
#
# Arrays over the states are indexed by m (units + 1) + n. They hold a vec for each state `across` cases, else a double.

from libc.math cimport fabs, pow, rint
from libc.string cimport memset

from ctmc._kernels.runtime.work cimport Work, tick
from ctmc._kernels.runtime.simd cimport broadcast, invert, lanes, load, store, vec
from maint._core.solver cimport Case
from maint.on_demand._chain cimport Fleet, Measures
from maint.on_demand._grid cimport Grid


cdef enum:  # What a state earns on. SERVED and LOST are shares of its orders.
    SERVICEABLE, OPERATING, STANDBY, UNSERVED, IN_REPAIR, AWAITING_REPAIR, SERVED, LOST, AMOUNTS

cdef struct Reward:
    double scale  # of the prices on the amounts, the largest of which is 1
    double by_chance  # the derivative of the rest by the chance that a region has an order


cdef inline Reward price_amounts(const Case* case, const double* means, double* out, int step) noexcept nogil:
    """Spread the prices over the amounts. A measure close to its bound is read from the small amount that it lacks.

    Orders are binomial whatever the units do, so what depends on them alone is differentiated in closed form.
    """
    cdef const Fleet* fleet = <const Fleet*>case.parameters
    cdef const Measures* prices = <const Measures*>case.prices
    cdef double[<int>AMOUNTS] price
    cdef double regions = fleet.regions, odds = fleet.order_rate / fleet.order_end_rate
    cdef double operating = means[OPERATING * step], unserved = means[UNSERVED * step], orders = operating + unserved
    cdef double served = means[SERVED * step], lost = means[LOST * step], busy = served + lost
    cdef double on_operating = prices.operating + prices.pei3 / orders, on_orders = prices.orders - prices.quiet_regions
    cdef double on_busy = 0, scale = 0
    cdef int k
    memset(price, 0, sizeof(price))
    price[<int>SERVICEABLE] = prices.serviceable - prices.broken
    price[<int>STANDBY] = prices.standby
    price[<int>IN_REPAIR] = prices.in_repair - prices.idle_crews
    price[<int>AWAITING_REPAIR] = prices.awaiting_repair
    if unserved < operating:
        price[<int>UNSERVED] = prices.unserved - on_operating
        on_orders += prices.operating + prices.pei3 * (unserved / orders) / orders
    else:
        price[<int>UNSERVED], price[<int>OPERATING] = prices.unserved, on_operating
        on_orders -= prices.pei3 * (operating / orders) / orders
    if lost < served:
        price[<int>LOST] = -prices.pei1 / busy - prices.pei2
        on_busy = prices.pei1 * (lost / busy) / busy
    else:
        price[<int>SERVED] = prices.pei1 / busy + prices.pei2
        on_busy = -prices.pei1 * (served / busy) / busy - prices.pei2
    if on_busy:
        on_orders += on_busy * pow(1 + odds, 1 - regions)
    for k in range(AMOUNTS):
        scale = max(scale, fabs(price[k]))
    for k in range(AMOUNTS):
        out[k * step] = price[k] / scale if price[k] else 0
    return Reward(scale=scale, by_chance=on_orders * regions)


cdef inline void find_amounts(Grid grid, const vec* busy, int m, int n, double per_order, vec* amounts) noexcept nogil:
    cdef double operating = min(m, n)
    broadcast(&amounts[SERVICEABLE], n)
    broadcast(&amounts[OPERATING], operating)
    broadcast(&amounts[STANDBY], n - operating)
    broadcast(&amounts[UNSERVED], m - operating)
    broadcast(&amounts[SERVED], operating * per_order)
    broadcast(&amounts[LOST], (m - operating) * per_order)
    amounts[IN_REPAIR] = busy[n]
    amounts[AWAITING_REPAIR] = <double>(grid.units - n) - busy[n]


cdef inline int find_surplus(Work* work, Grid grid, const Case* cases, int count, const vec* busy, bint across,
                             double* mass, double* surplus, Reward* rewards) except -1 nogil:
    """Scale the mass to 1, and give each state its reward less the mean.

    Amounts are counted from the whole number nearest to their mean, so one that is nearly constant keeps its digits.
    """
    cdef vec[<int>AMOUNTS] amounts, means, prices
    cdef vec x, total, earned, mean
    cdef int m, n, k, lane, step = lanes(busy)
    cdef Py_ssize_t state = 0
    memset(means, 0, sizeof(means))
    memset(prices, 0, sizeof(prices))
    broadcast(&total, 0)
    for m in range(grid.regions + 1):
        for n in range(grid.units + 1):
            load(&x, mass, state, across)
            find_amounts(grid, busy, m, n, 1.0 / max(m, 1), amounts)
            total += x
            for k in range(AMOUNTS):
                means[k] += x * amounts[k]
            state += 1
        tick(work, 20.0 * grid.units)
    invert(&total)
    for k in range(AMOUNTS):
        means[k] *= total
    for lane in range(count):
        rewards[lane] = price_amounts(&cases[lane], <double*>means + lane, <double*>prices + lane, step)
    for k in range(AMOUNTS * step):
        (<double*>means)[k] = rint((<double*>means)[k])

    broadcast(&mean, 0)
    state = 0
    for m in range(grid.regions + 1):
        for n in range(grid.units + 1):
            load(&x, mass, state, across)
            find_amounts(grid, busy, m, n, 1.0 / max(m, 1), amounts)
            broadcast(&earned, 0)
            for k in range(AMOUNTS):
                earned += prices[k] * (amounts[k] - means[k])
            x *= total
            mean += x * earned
            store(&x, mass, state, across)
            store(&earned, surplus, state, across)
            state += 1
        tick(work, 20.0 * grid.units)
    while state > 0:
        state -= 1
        load(&earned, surplus, state, across)
        earned -= mean
        store(&earned, surplus, state, across)
    return 0
