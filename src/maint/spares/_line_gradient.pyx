"""Derivatives with instant replacement, where j alone is a birth-death chain. A state's mass is then a product of
ratios, and a derivative is the covariance of the reward with the state's score: the derivative of its log mass.
"""

from libc.math cimport floor, isinf
from libc.string cimport memset

from ctmc._kernels.runtime.work cimport Work
from maint.spares._line cimport tally_backlog, top_level
from maint.spares._network cimport (
    FAILURE, REPAIR, SPARE_FAILURE, SUMS, TOTAL, Measures, Network, count_step, in_place, tally,
)
from maint.spares._reward cimport Reward, backlog_price, earned, set_reward


cdef struct Step:  # from j to j + 1
    double exposed, in_stock, up, down

cdef struct Moments:  # Sums over the states, each weighted by its mass.
    double reward
    double[4] scores, products


cdef inline Step step_from(const Network* network, double j) noexcept nogil:
    cdef double exposed = in_place(network, max(j - network.spares, 0)), in_stock = max(network.spares - j, 0)
    return Step(
        exposed=exposed, in_stock=in_stock, down=network.repair_rate * min(j + 1, network.repair_crews),
        up=network.total_failure_rate * exposed + network.spare_failure_rate * in_stock,
    )


cdef double likeliest(const Network* network) noexcept nogil:
    """The ratios only fall, so bisection finds the first that is at most 1."""
    cdef double middle, low = 0
    cdef double high = top_level(network) if isinf(network.active_units) else network.spares + network.active_units
    cdef Step step
    while high - low > 1e-15 * high:
        middle = floor((low + high) / 2)
        step = step_from(network, middle)
        low, high = (middle + 1, high) if step.up > step.down else (low, middle)
    return low


cdef inline void count_state(const Network* network, const Reward* reward, double j, double mass,
                             const double* scores, double* sums, Moments* moments) noexcept nogil:
    cdef double value
    cdef int kind
    if reward == NULL:
        tally(network, max(j - network.spares, 0), j, mass, sums)
        return
    value = mass * earned(network, reward, max(j - network.spares, 0), j)
    moments.reward += value
    for kind in range(4):
        moments.scores[kind] += mass * scores[kind]
        moments.products[kind] += value * scores[kind]


cdef inline void count_tail(const Network* network, const Reward* reward, double j, double mass, const double* scores,
                            double* sums, Moments* moments) noexcept nogil:
    """From j on the masses are geometric, and reward and scores are linear in the distance t from j."""
    cdef double supply = network.repair_crews * network.repair_rate, rate = network.total_failure_rate
    cdef double total = mass * supply / (supply - rate), mean = rate / (supply - rate)
    count_state(network, reward, j, total, scores, sums, moments)
    if reward == NULL:
        tally_backlog(total * mean, sums)
        return
    cdef double[4] rises = [1 / rate, 0, -1 / network.repair_rate, 0]
    cdef double value = earned(network, reward, j - network.spares, j), price = backlog_price(reward)
    cdef int kind
    moments.reward += total * mean * price
    for kind in range(4):  # E[t²] is mean (1 + 2 mean).
        moments.scores[kind] += total * mean * rises[kind]
        moments.products[kind] += total * mean * (price * scores[kind] + (value + price * (1 + 2 * mean)) * rises[kind])


cdef inline int walk(Work* work, const Network* network, const Reward* reward, double mode, int direction,
                     double* sums, Moments* moments) except -1 nogil:
    """Count the states on one side of the likeliest: into `sums` without a reward, and into `moments` with one."""
    cdef double[4] scores = [0, 0, 0, 0]
    cdef double j = mode, mass = 1, steps = 0, per_rate
    cdef Step step
    while j + direction >= 0:
        step = step_from(network, min(j, j + direction))
        mass *= step.up / step.down if direction > 0 else step.down / step.up
        if not mass > 1e-300:
            break
        j += direction
        steps += 1
        if reward != NULL:
            per_rate = direction / step.up
            scores[<int>FAILURE] += step.exposed * per_rate
            scores[<int>SPARE_FAILURE] += step.in_stock * per_rate
            scores[<int>REPAIR] -= direction / network.repair_rate
        if isinf(network.active_units) and j > top_level(network):
            count_tail(network, reward, j, mass, scores, sums, moments)
            break
        count_state(network, reward, j, mass, scores, sums, moments)
        count_step(work, steps)
    return 0


cdef int gradient_along_line(Work* work, const Network* network, const Measures* prices, Reward* reward,
                             double* gradient) except -1 nogil:
    cdef double[<int>SUMS] sums
    cdef double[4] no_scores = [0, 0, 0, 0]
    cdef double mode = likeliest(network)
    cdef Moments moments
    cdef int kind
    memset(sums, 0, sizeof(sums))
    memset(&moments, 0, sizeof(moments))
    count_state(network, NULL, mode, 1, no_scores, sums, &moments)
    walk(work, network, NULL, mode, -1, sums, &moments)
    walk(work, network, NULL, mode, 1, sums, &moments)
    set_reward(network, prices, sums, reward)
    count_state(network, reward, mode, 1, no_scores, sums, &moments)
    walk(work, network, reward, mode, -1, sums, &moments)
    walk(work, network, reward, mode, 1, sums, &moments)
    for kind in range(4):
        gradient[kind] = (moments.products[kind] - moments.reward / sums[TOTAL] * moments.scores[kind]) / sums[TOTAL]
    return 0
