"""The best stocks for a budget or for a target.

The two are one knapsack problem. With a budget, money is the resource, and a step buys a unit to save loss. With a
target, loss is the resource, and a step gives up a unit to save money. Marginal analysis takes steps by falling rate
until one does not fit. That gives the base plan, and the rate μ of that step gives a Lagrangian bound: any plan saves
at most μ · slack less its penalty, the sum of |saving - μ · resource| over the steps in which it differs from the base
plan. So only steps with a small penalty need go into the search.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort

from ctmc._kernels.runtime.work cimport take_zeros
from maint.parts._marginal cimport Bracket, Parts, find_bracket, gain, look_at, loss, stock_at
from maint.parts._pipeline cimport backorders, fill_rate
from maint.parts._search cimport Knapsack, Step, Steps, add_step, search, sort_by_rate

cdef enum:
    MOST_STEPS = 1 << 22  # in the search
    NARROWINGS = 8  # of the search, each to a quarter of the penalty, until it has no more steps than that

cdef double UNSETTLED = -1  # in place of the backorders of a part whose stock may yet change
cdef double NEGLIGIBLE = 1e-14  # as a share of a plan's loss or cost

# A sum that carries its rounding error along (Kahan), since a plan may meet its limit exactly.
cdef struct Total:
    double value, error


cdef double find_best(Parts* parts, double rtol, double max_work, Plan plan) except -1 nogil:
    """Fill in the plan, and return its gap."""
    cdef Knapsack knapsack
    cdef Steps steps = Steps(NULL, 0, 0)
    cdef int* ranks = <int*>take_zeros(parts.law.work, parts.size, sizeof(int))
    cdef Py_ssize_t part
    list_bracket(parts, plan, &steps, &knapsack)
    cdef bint meets_limit = take_greedily(parts, &steps, plan.stock, ranks, &knapsack)
    if meets_limit and gap(&knapsack) > rtol and max_work > 0:
        improve(parts, plan.stock, &steps, &knapsack, rtol, max_work, ranks)
    for part in range(parts.size):
        if ranks[part] or plan.backorders[part] == UNSETTLED:
            plan.stock[part] += direction(parts) * ranks[part]
            look_at(parts, part, plan.stock[part], 1)
            measure(parts, part, plan)
    return gap(&knapsack) if meets_limit else 0


cdef void measure(const Parts* parts, Py_ssize_t part, Plan plan) noexcept nogil:
    """Note what the stock of the part in hand achieves."""
    plan.backorders[part] = backorders(&parts.law, plan.stock[part])
    plan.fill_rate[part] = fill_rate(&parts.law, plan.stock[part])


cdef int list_bracket(Parts* parts, Plan plan, Steps* steps, Knapsack* knapsack) except -1 nogil:
    """Start from the plan at the bracket's feasible end, and list the steps to its other end by falling rate.

    Most parts have no step there. They are measured now, while their laws are at hand.
    """
    cdef Bracket bracket
    cdef int64_t* stock = plan.stock
    cdef Total cost = Total(parts.spent, 0), lost = Total(0, 0)
    cdef Py_ssize_t part
    cdef int64_t fewest, most
    cdef int rank
    find_bracket(parts, &bracket)
    for part in range(parts.size):
        look_at(parts, part, parts.least[part], bracket.low * parts.price[part] if parts.price[part] else 1)
        fewest = stock_at(parts, part, parts.least[part], bracket.high)
        most = stock_at(parts, part, fewest, bracket.low)
        stock[part] = fewest if parts.has_budget else most
        add(&cost, (stock[part] - parts.least[part]) * parts.price[part])
        add(&lost, loss(parts, part, stock[part]))
        measure(parts, part, plan)
        for rank in range(1, most - fewest + 1):
            plan.backorders[part] = UNSETTLED
            add_step(parts.law.work, steps, step_of(parts, part, stock[part], rank))
    sort_by_rate(steps)
    knapsack.objective = lost.value if parts.has_budget else cost.value
    knapsack.slack = parts.limit - (cost.value if parts.has_budget else lost.value)
    return 0


cdef bint take_greedily(
    const Parts* parts, const Steps* steps, int64_t* stock, int* ranks, Knapsack* knapsack
) noexcept nogil:
    """Move `stock` to the base plan, and note in `ranks` the later steps that still fit. False if all steps fit."""
    cdef Total slack = Total(knapsack.slack, 0), objective = Total(knapsack.objective, 0)
    cdef Py_ssize_t critical = 0, j
    while critical < steps.size and steps.items[critical].resource <= slack.value:
        add(&slack, -steps.items[critical].resource)
        add(&objective, -steps.items[critical].saving)
        stock[steps.items[critical].part] += direction(parts)
        critical += 1
    if critical == steps.size:
        return False
    knapsack.objective, knapsack.slack = objective.value, max(slack.value, 0.0)
    knapsack.multiplier = steps.items[critical].rate
    knapsack.saving, knapsack.bound = 0, knapsack.multiplier * knapsack.slack
    knapsack.resource_rounding = 4e-16 * parts.limit
    knapsack.saving_rounding = NEGLIGIBLE * least_objective(knapsack)
    for j in range(critical + 1, steps.size):
        if steps.items[j].resource <= slack.value:
            add(&slack, -steps.items[j].resource)
            knapsack.saving += steps.items[j].saving
            ranks[steps.items[j].part] += 1
    return True


cdef int improve(
    Parts* parts, const int64_t* stock, Steps* steps, Knapsack* knapsack, double rtol, double max_work, int* ranks
) except -1 nogil:
    """Search among the plans whose penalty leaves them a chance, or among as many of them as there is room for."""
    cdef double lagrangian = knapsack.bound, reach = lagrangian - knapsack.saving, saving = knapsack.saving
    cdef int* found = <int*>take_zeros(parts.law.work, parts.size, sizeof(int))
    cdef Py_ssize_t part
    cdef int narrowed = 0
    while not list_near(parts, stock, knapsack, reach, steps):
        reach, narrowed = reach / 4, narrowed + 1
        if narrowed > NARROWINGS:
            return 0
    search(parts.law.work, knapsack, steps, rtol, max_work, found)
    if narrowed:
        knapsack.bound = max(knapsack.bound, lagrangian - reach)
    if knapsack.saving > saving:
        for part in range(parts.size):
            ranks[part] = found[part]
    return 0


cdef int list_near(
    Parts* parts, const int64_t* stock, const Knapsack* knapsack, double reach, Steps* steps
) except -1 nogil:
    """List the steps whose penalty is under `reach`, in the order that `search` needs. False if they are too many."""
    cdef double least_gain = knapsack.saving_rounding if parts.has_budget else NEGLIGIBLE * parts.limit
    cdef double penalty
    cdef Step step
    cdef Py_ssize_t part
    cdef int side, rank
    cdef bint buys
    steps.size = 0
    for part in range(parts.size):
        if not parts.price[part]:
            continue
        look_at(parts, part, stock[part], least_gain)
        for side in range(-1, 2, 2):
            rank, penalty, buys = side, 0, side == direction(parts)
            while buys or stock[part] - side * rank >= parts.least[part]:
                step = step_of(parts, part, stock[part], rank)
                penalty += side * (knapsack.multiplier * step.resource - step.saving)
                if penalty >= reach or (buys and (step.saving if parts.has_budget else step.resource) <= least_gain):
                    break
                if steps.size == MOST_STEPS:
                    return False
                step.penalty = penalty
                add_step(parts.law.work, steps, step)
                rank += side
    if steps.size:
        qsort(steps.items, steps.size, sizeof(Step), dearer_resource if parts.has_budget else dearer_saving)
    return True


cdef int dearer_resource(const void* one, const void* other) noexcept nogil:
    return in_order((<const Step*>one).resource - (<const Step*>other).resource, <const Step*>one, <const Step*>other)


cdef int dearer_saving(const void* one, const void* other) noexcept nogil:
    return in_order((<const Step*>one).saving - (<const Step*>other).saving, <const Step*>one, <const Step*>other)


cdef inline int in_order(double dearer_by, const Step* one, const Step* other) noexcept nogil:
    if dearer_by:
        return -1 if dearer_by > 0 else 1
    return one.part - other.part if one.part != other.part else one.rank - other.rank


cdef inline Step step_of(const Parts* parts, Py_ssize_t part, int64_t stock, int rank) noexcept nogil:
    """The step that takes a part from `stock` to this rank, from the rank before it."""
    cdef int64_t change = direction(parts) * rank
    cdef double gained = gain(parts, part, stock + change - (change > 0)), price = parts.price[part]
    if parts.has_budget:
        return Step(price, gained, gained / price, 0, part, rank)
    return Step(gained, price, price / gained if gained else INFINITY, 0, part, rank)


cdef inline int direction(const Parts* parts) noexcept nogil:
    """What a step adds to the stock."""
    return 1 if parts.has_budget else -1


cdef double least_objective(const Knapsack* knapsack) noexcept nogil:
    return max(knapsack.objective - knapsack.bound, NEGLIGIBLE * knapsack.objective)


cdef double gap(const Knapsack* knapsack) noexcept nogil:
    cdef double distance = knapsack.bound - knapsack.saving
    return distance / least_objective(knapsack) if distance > knapsack.saving_rounding else 0


cdef inline void add(Total* total, double term) noexcept nogil:
    cdef double corrected = term - total.error, value = total.value + corrected
    total.error = (value - total.value) - corrected
    total.value = value
