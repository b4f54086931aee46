"""From prices on the measures to a reward in each state whose long-run mean has the same derivatives."""

from libc.math cimport fabs, isinf, rint
from libc.string cimport memset

from maint.spares._network cimport (
    ALL_ACTIVE, AWAITING_CREW, AWAITING_REPAIR, AWAITING_SPARE, BROKEN, FAILURE, IN_PLACE, IN_REPAIR, IN_REPLACEMENT,
    IN_STOCK, MISSING, REPLACEMENT, STOCKOUT, SUMS, TOTAL, Measures, Network, tally,
)


cdef void set_reward(const Network* network, const Measures* prices, const double* sums, Reward* reward) noexcept nogil:
    """A failure's downtime is a wait, by Little's law, and then one replacement."""
    cdef double failure_rate = network.total_failure_rate, replacement_time = 1 / network.replacement_rate
    cdef double on_availability = prices.availability, on_waiting, wait
    cdef int k
    memset(reward, 0, sizeof(Reward))
    cdef double* on = reward.prices
    on[MISSING], on[BROKEN], on[IN_STOCK] = prices.missing, prices.broken, prices.in_stock
    on[IN_REPLACEMENT], on[IN_REPAIR] = prices.in_replacement, prices.in_repair
    on[AWAITING_REPAIR], on[AWAITING_SPARE] = prices.awaiting_repair, prices.awaiting_spare
    on[AWAITING_CREW], on[ALL_ACTIVE], on[STOCKOUT] = prices.awaiting_crew, prices.all_active, prices.stockout
    for k in range(IN_PLACE):
        reward.origins[k] = rint(sums[k] / sums[TOTAL])
    reward.direct[<int>REPLACEMENT] = -prices.mean_downtime * replacement_time * replacement_time
    if prices.mean_downtime and failure_rate > 0:
        on_waiting = prices.mean_downtime / (failure_rate * sums[IN_PLACE] / sums[TOTAL])
        wait = on_waiting * (sums[AWAITING_SPARE] + sums[AWAITING_CREW]) / sums[TOTAL]
        reward.prices[<int>AWAITING_SPARE] += on_waiting
        reward.prices[<int>AWAITING_CREW] += on_waiting
        reward.direct[<int>FAILURE] = -wait / failure_rate
        on_availability -= wait * sums[TOTAL] / sums[IN_PLACE]
    reward.prices[<int>MISSING] -= on_availability / network.active_units
    if isinf(network.active_units):  # Every failure is replaced, whatever the other rates.
        reward.direct[<int>FAILURE] += prices.in_replacement * replacement_time
        reward.direct[<int>REPLACEMENT] -= prices.in_replacement * failure_rate * replacement_time**2
        reward.prices[<int>IN_REPLACEMENT] = 0
    for k in range(IN_PLACE):
        reward.scale = max(reward.scale, fabs(reward.prices[k]))
    reward.scale = reward.scale or 1
    for k in range(IN_PLACE):
        reward.prices[k] /= reward.scale


cdef double earned(const Network* network, const Reward* reward, double i, double j) noexcept nogil:
    cdef double[<int>SUMS] amounts
    cdef double total = 0
    cdef int k
    memset(amounts, 0, sizeof(amounts))
    tally(network, i, j, 1, amounts)
    for k in range(IN_PLACE):
        total += reward.prices[k] * (amounts[k] - reward.origins[k])
    return total


cdef double backlog_price(const Reward* reward) noexcept nogil:
    """What one more failure adds to the reward once stock and shop are both exhausted."""
    return (reward.prices[<int>MISSING] + reward.prices[<int>BROKEN] + reward.prices[<int>AWAITING_REPAIR]
            + reward.prices[<int>AWAITING_SPARE])


cdef Network at_unit_rates(const Network* network) noexcept nogil:
    """The network whose moves give the multiple of its kind's rate at which each move happens."""
    cdef Network unit = network[0]
    unit.total_failure_rate = unit.replacement_rate = unit.repair_rate = unit.spare_failure_rate = 1
    return unit
