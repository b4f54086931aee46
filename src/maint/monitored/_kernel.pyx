"""The monitored unit's compiled measures and their derivatives. `_lateness.pyx` sets out the units and symbols."""

from libc.math cimport INFINITY, NAN, exp, expm1, fabs, isnan, log, sqrt

from ctmc._kernels.runtime.simd cimport MAX_LANES, lanes, vec
from ctmc._kernels.runtime.work cimport tick
from maint._core.solver cimport Group, Layout, Solver, enter, make_solver, positions
from maint.monitored._closed_form cimport find_best_limits
from maint.monitored._lateness cimport Lateness, Lead, Phase, decay, other_lead, race, uptime
from maint.monitored._limit cimport Search, Split, best_exponential, best_slack
from maint.monitored._unit cimport Measures, Unit


cdef struct Policy:
    double mean_lead, life, noise
    Split split


cdef Phase only_phase = Phase(rate=1, weight=1)
cdef Lead exponential = Lead(count=1, pieces=NULL, phases=&only_phase, gauss=NULL)


cdef inline double log_cost_ratio(const Unit* unit, double mean_lead) noexcept nogil:
    cdef double ratio = unit.repair_cost / unit.downtime_cost / mean_lead
    if 1e-100 < ratio < 1e100:
        return log(ratio)
    return log(unit.repair_cost) - log(unit.downtime_cost) - log(mean_lead)


cdef inline Policy choose_policy(const Unit* unit, const Lead* lead) noexcept nogil:
    cdef Policy policy
    cdef Search search
    policy.mean_lead = 1 / unit.lead_rate if lead == &exponential else unit.lead_time
    cdef double pace = 1 / (unit.drift * policy.mean_lead)
    policy.life = (unit.threshold - unit.start) * pace
    policy.noise = unit.volatility * fabs(pace) * sqrt(policy.mean_lead)
    if not (0 < policy.life < INFINITY and policy.noise < INFINITY):
        policy.split = Split(wearing=NAN, slack=NAN)
    elif not isnan(unit.action_limit):
        policy.split.wearing = (unit.action_limit - unit.start) * pace
        policy.split.slack = (unit.threshold - unit.action_limit) * pace
    elif unit.downtime_cost == 0:
        policy.split = Split(wearing=policy.life, slack=0)
    else:
        search = Search(
            lead=lead, life=policy.life, noise=policy.noise, log_ratio=log_cost_ratio(unit, policy.mean_lead)
        )
        if lead == &exponential:
            policy.split = best_exponential(&search)
        else:
            policy.split.slack = best_slack(&search)
            policy.split.wearing = policy.life - policy.split.slack
    return policy


cdef inline void measure(const Unit* unit, const Lead* lead, Measures* out) noexcept nogil:
    cdef double exponent, reading = unit.action_limit
    if unit.lead_time == 0:  # The repair is never late, so it may as well wait for the threshold.
        out.action_limit = unit.threshold if isnan(reading) else reading
        out.cycle_time = (out.action_limit - unit.start) / unit.drift
        out.cost = unit.repair_cost / out.cycle_time
        out.downtime, out.late_probability, out.availability = 0, 0, 1
        return
    cdef Policy policy = choose_policy(unit, lead)
    cdef double wearing = policy.split.wearing, slack = policy.split.slack
    cdef Lateness at
    if lead == &exponential:
        exponent = slack * decay(1, policy.noise)
        at.scale, at.D, at.L = exp(-exponent), 1, 1
        at.H = 1 - at.scale if at.scale < 0.5 else -expm1(-exponent)
    else:
        at = race(lead, slack, policy.noise, False)
        at.H = uptime(lead, slack, policy.noise, &at)
    if isnan(reading) and slack < wearing:
        reading = unit.threshold - slack * policy.mean_lead * unit.drift
    elif isnan(reading):
        reading = unit.start + wearing * policy.mean_lead * unit.drift
    out.action_limit = reading
    out.cycle_time = (wearing + 1) * policy.mean_lead
    out.downtime = at.scale * at.D * policy.mean_lead
    out.cost = (unit.repair_cost + unit.downtime_cost * out.downtime) / out.cycle_time
    out.late_probability = min(at.scale * at.L, 1)
    out.availability = (wearing + min(at.H, 1)) / (wearing + 1)


cdef void differentiate(const Unit* unit, const Lead* lead, const Measures* price, Unit* by) noexcept nogil:
    """The priced sum's derivatives, by the chain rule run backward. `by_q` is its derivative by the quantity q."""
    cdef Policy policy = choose_policy(unit, lead)
    cdef double y = policy.split.wearing, x = policy.split.slack, m = policy.mean_lead, cycle = y + 1
    cdef Lateness at = race(lead, x, policy.noise, True)
    cdef double D = at.scale * at.D, repairs = unit.repair_cost / m, cost = (repairs + unit.downtime_cost * D) / cycle

    # First all measures but the cost, which does not feel a small move of the best limit.
    cdef double by_D = price.downtime * m - price.availability / cycle, by_L = price.late_probability
    cdef double by_x = at.scale * (by_D * at.D_x + by_L * at.L_x)
    cdef double by_y = price.cycle_time * m + price.availability * D / cycle / cycle
    cdef double by_cost_x = price.cost * unit.downtime_cost / cycle * at.scale * at.D_x
    cdef double by_cost_y = -price.cost * cost / cycle
    cdef double by_noise = at.scale * ((by_D + price.cost * unit.downtime_cost / cycle) * at.D_n + by_L * at.L_n)
    cdef double by_log_m = (price.cycle_time * cycle + price.downtime * D) * m - price.cost * repairs / cycle
    cdef double by_log_pace, push, by_ratio, by_limit = 0
    cdef double by_repair_cost = price.cost / (m * cycle), by_downtime_cost = price.cost * D / cycle

    # x, y and z are distances times the pace, 1 / (drift m).
    if not isnan(unit.action_limit) or x == 0 or y == 0:
        by_x, by_y = by_x + by_cost_x, by_y + by_cost_y
        by_log_pace = by_x * x + by_y * y
        by_limit = price.action_limit + (by_y - by_x) / (unit.drift * m)
    else:
        # The best x keeps D_x (z - x + 1) + ρ + D at 0, and the limit is the threshold less x / pace.
        by_x -= price.action_limit * m * unit.drift
        push = (by_y - by_x) / (at.D_xx * cycle) if by_y != by_x else 0
        by_log_pace = (by_y + by_cost_y + push * at.D_x) * policy.life + price.action_limit * m * unit.drift * x
        by_noise += push * (at.D_xn * cycle + at.D_n)
        by_ratio = push / at.scale if push else 0
        by_repair_cost += by_ratio / (unit.downtime_cost * m)
        if repairs:
            by_downtime_cost -= by_ratio * (repairs / unit.downtime_cost) / unit.downtime_cost
            by_log_m -= by_ratio * (repairs / unit.downtime_cost)

    by_log_m -= by_log_pace + by_noise * policy.noise / 2
    by.drift = -(by_log_pace + by_noise * policy.noise) / unit.drift
    by.volatility = by_noise / (fabs(unit.drift) * sqrt(m))
    by.lead_rate, by.lead_time = -by_log_m * m, by_log_m / m
    by.repair_cost, by.downtime_cost, by.action_limit = by_repair_cost, by_downtime_cost, by_limit


cdef int solve_case(const Group* group, int case) except -1 nogil:
    cdef const Unit* unit = <const Unit*>group.cases[case].parameters
    if isnan(unit.lead_time):
        measure(unit, &exponential, <Measures*>group.cases[case].out)
        return 0
    cdef Lead lead = other_lead(group)
    measure(unit, &lead, <Measures*>group.cases[case].out)
    return tick(group.work, 2000.0 * lead.count)


cdef struct Job:
    const Group* group
    bint[MAX_LANES] solved


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>data
    cdef int first = 0
    while first < job.group.count:
        find_best_limits(&job.group.cases[first], min(job.group.count - first, lanes(kind)), &job.solved[first], kind)
        first += lanes(kind)
    return 0


include "dispatch.pxi"


cdef int solve_group(void* data) except -1 nogil:
    """All the cases of a group leave out the same parameters."""
    cdef Job job
    cdef int case
    job.group = <const Group*>data
    cdef const Unit* unit = <const Unit*>job.group.cases[0].parameters
    cdef bint closed_form = isnan(unit.lead_time) and isnan(unit.action_limit)
    if closed_form:
        dispatch(&job)
    for case in range(job.group.count):
        if not (closed_form and job.solved[case]):
            solve_case(job.group, case)
    return 0


cdef int differentiate_case(void* data) except -1 nogil:
    cdef const Group* group = <const Group*>data
    cdef const Unit* unit = <const Unit*>group.cases[0].parameters
    cdef Lead lead = other_lead(group)
    differentiate(unit, &exponential if isnan(unit.lead_time) else &lead, <const Measures*>group.cases[0].prices,
                  <Unit*>group.cases[0].out)
    return 0 if isnan(unit.lead_time) else tick(group.work, 2000.0 * lead.count)


cdef bint valid(const double* parameters, int channels) noexcept nogil:
    """The checks of `MonitoredUnit._validate`."""
    cdef const Unit* unit = <const Unit*>parameters
    cdef double limit = unit.action_limit, low = min(unit.start, unit.threshold), high = max(unit.start, unit.threshold)
    return (
        (isnan(unit.lead_rate) != 0) != (isnan(unit.lead_time) != 0)
        and ((unit.threshold > unit.start and unit.drift > 0) or (unit.threshold < unit.start and unit.drift < 0))
        and (isnan(limit) or (low <= limit <= high and (limit != unit.start or unit.lead_time != 0)))
    )


cdef int entry(const double* parameters, int channels, double* measures) noexcept nogil:
    return enter(&own.binding, parameters, channels, measures)


cdef Solver own = make_solver(
    solve_group, Layout((<Unit*>positions())[0]), Layout((<Measures*>positions())[0]), gradient=False,
    lanes_share=(), valid=valid, entry=entry,
)
solver = own
differentiator = make_solver(differentiate_case, own.given, own.found, gradient=True)
