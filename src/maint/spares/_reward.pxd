# From prices on the measures to a reward in each state whose long-run mean has the same derivatives.

from libc.math cimport fabs, isinf, rint
from libc.string cimport memset

from maint._core.adjoint cimport KINDS
from maint.spares._network cimport (
    AWAITING_CREW, AWAITING_REPAIR, AWAITING_SPARE, BROKEN, IN_PLACE, IN_REPLACEMENT, MISSING, SUMS, TOTAL, Network,
    tally,
)


cdef enum:  # The rates, and their kinds of move.
    FAILURE, REPLACEMENT, REPAIR, SPARE_FAILURE

cdef struct Prices:  # in the kernel's time unit
    double[<int>IN_PLACE] amounts
    double mean_downtime, availability

cdef struct Reward:
    double[<int>IN_PLACE] prices  # the largest is 1
    double[<int>IN_PLACE] origins  # whole numbers near the means: an amount that is nearly constant keeps its digits
    double scale
    double[<int>KINDS] direct  # the derivatives that do not come through the distribution


cdef inline void set_reward(const Network* network, const Prices* prices, const double* sums,
                            Reward* reward) noexcept nogil:
    """A failure's downtime is a wait, by Little's law, and then one replacement."""
    cdef double failure_rate = network.failure_rate, replacement_time = 1 / network.replacement_rate
    cdef double on_availability = prices.availability, on_waiting, wait
    cdef int k
    memset(reward, 0, sizeof(Reward))
    for k in range(IN_PLACE):
        reward.prices[k], reward.origins[k] = prices.amounts[k], rint(sums[k] / sums[TOTAL])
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
        reward.direct[<int>FAILURE] += prices.amounts[<int>IN_REPLACEMENT] * replacement_time
        reward.direct[<int>REPLACEMENT] -= prices.amounts[<int>IN_REPLACEMENT] * failure_rate * replacement_time**2
        reward.prices[<int>IN_REPLACEMENT] = 0
    for k in range(IN_PLACE):
        reward.scale = max(reward.scale, fabs(reward.prices[k]))
    reward.scale = reward.scale or 1
    for k in range(IN_PLACE):
        reward.prices[k] /= reward.scale


cdef inline double earned(const Network* network, const Reward* reward, double i, double j) noexcept nogil:
    cdef double[<int>SUMS] amounts
    cdef double total = 0
    cdef int k
    memset(amounts, 0, sizeof(amounts))
    tally(network, i, j, 1, amounts)
    for k in range(IN_PLACE):
        total += reward.prices[k] * (amounts[k] - reward.origins[k])
    return total


cdef inline double backlog_price(const Reward* reward) noexcept nogil:
    """What one more failure adds to the reward once stock and shop are both exhausted."""
    return (reward.prices[<int>MISSING] + reward.prices[<int>BROKEN] + reward.prices[<int>AWAITING_REPAIR]
            + reward.prices[<int>AWAITING_SPARE])


cdef inline Network at_unit_rates(const Network* network) noexcept nogil:
    """The network whose moves give the multiple of its kind's rate at which each move happens."""
    cdef Network unit = network[0]
    unit.failure_rate = unit.replacement_rate = unit.repair_rate = unit.spare_failure_rate = 1
    return unit
