"""The monitored unit's compiled measures and their derivatives. `_lateness.pxd` sets out the units and symbols."""

from libc.math cimport INFINITY, NAN, exp, expm1, fabs, isnan, log, sqrt

from ctmc._kernels.runtime.work cimport Work, begin, end, tick
from maint._core.solver cimport Group, make_solver, pack, report
from maint.monitored._lateness cimport Lateness, Lead, Phase, Piece, decay, race, uptime
from maint.monitored._limit cimport Search, Split, best_exponential, best_slack

from maint.monitored._survival import FIXED, GAUSS


cdef enum:
    PARAMETERS = 9
    MEASURES = 6
    RATES = 7

cdef struct Unit:
    double drift, volatility, lead_rate, lead_time, repair_cost, downtime_cost, action_limit, start, threshold

cdef struct Prices:
    double action_limit, cost, cycle_time, downtime, late_probability, availability

cdef struct Policy:
    double mean_lead, life, noise
    Split split


cdef const double[:, ::1] gauss = GAUSS


cdef Lead view_lead(const double[:, ::1] rows):
    if rows.shape[1] == 2:
        return Lead(rows.shape[0], NULL, <const Phase*>&rows[0, 0], NULL)
    return Lead(rows.shape[0], <const Piece*>&rows[0, 0], NULL, &gauss[0, 0])


cdef Phase only_phase = Phase(1, 1)
cdef Lead exponential = Lead(1, NULL, &only_phase, NULL)
cdef Lead fixed = view_lead(FIXED)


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
        policy.split = Split(NAN, NAN)
    elif not isnan(unit.action_limit):
        policy.split = Split((unit.action_limit - unit.start) * pace, (unit.threshold - unit.action_limit) * pace)
    elif unit.downtime_cost == 0:
        policy.split = Split(policy.life, 0)
    else:
        search = Search(lead, policy.life, policy.noise, log_cost_ratio(unit, policy.mean_lead))
        if lead == &exponential:
            policy.split = best_exponential(&search)
        else:
            policy.split.slack = best_slack(&search)
            policy.split.wearing = policy.life - policy.split.slack
    return policy


cdef inline void measure(const Unit* unit, const Lead* lead, double* rows) noexcept nogil:
    cdef double exponent, reading = unit.action_limit
    if unit.lead_time == 0:  # The repair is never late, so it may as well wait for the threshold.
        rows[0] = unit.threshold if isnan(reading) else reading
        rows[2] = (rows[0] - unit.start) / unit.drift
        rows[1], rows[3], rows[4], rows[5] = unit.repair_cost / rows[2], 0, 0, 1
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
    cdef double cycle_time = (wearing + 1) * policy.mean_lead, downtime = at.scale * at.D * policy.mean_lead
    rows[0] = reading
    rows[1] = (unit.repair_cost + unit.downtime_cost * downtime) / cycle_time
    rows[2] = cycle_time
    rows[3] = downtime
    rows[4] = min(at.scale * at.L, 1)
    rows[5] = (wearing + min(at.H, 1)) / (wearing + 1)


cdef void differentiate(const Unit* unit, const Lead* lead, double* rows) noexcept nogil:
    """The priced sum's derivatives, by the chain rule run backward. `by_q` is its derivative by the quantity q."""
    cdef const Prices* price = <const Prices*>(unit + 1)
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
    rows[0] = -(by_log_pace + by_noise * policy.noise) / unit.drift
    rows[1] = by_noise / (fabs(unit.drift) * sqrt(m))
    rows[2], rows[3] = -by_log_m * m, by_log_m / m
    rows[4], rows[5], rows[6] = by_repair_cost, by_downtime_cost, by_limit


cdef inline int run_group(const Group* group, bint slopes) except -1 nogil:
    cdef double rows[RATES]
    cdef const Unit* unit
    cdef int case, row
    for case in range(group.count):
        unit = <const Unit*>group.cases[case]
        if slopes:
            differentiate(unit, &exponential if isnan(unit.lead_time) else &fixed, rows)
        elif isnan(unit.lead_time):
            measure(unit, &exponential, rows)
        else:
            measure(unit, &fixed, rows)
        for row in range(RATES if slopes else MEASURES):
            report(group, case, row, rows[row])
    return 0


cdef int solve_group(void* group) except -1 nogil:
    return run_group(<Group*>group, False)


cdef int differentiate_group(void* group) except -1 nogil:
    return run_group(<Group*>group, True)


solver = make_solver(solve_group)
slopes = make_solver(differentiate_group)


cdef class LeadSolver:
    """Stands in for `solver` or `slopes` where the lead time is random, and given by the rows of a `RandomLead`."""

    cdef object rows
    cdef Lead lead
    cdef bint slopes

    def __init__(self, rows, bint slopes):
        self.rows, self.lead, self.slopes = rows, view_lead(rows), slopes

    cdef void solve_case(self, const double* case, double* rows) noexcept nogil:
        cdef int row
        if self.slopes:
            differentiate(<const Unit*>case, &self.lead, rows)
        else:
            measure(<const Unit*>case, &self.lead, rows)
        for row in range(RATES if self.slopes else MEASURES):
            if isnan(rows[row]):
                rows[0] = NAN

    def one(self, tuple values, int height):
        cdef Work work
        cdef double case[PARAMETERS + MEASURES]
        cdef double rows[RATES]
        pack(values, case)
        with nogil:
            begin(&work)
            self.solve_case(case, rows)
            end(&work)
        return [value for value in rows[:height]]

    def many(self, const double[:, ::1] cases, _size_columns, double[:, ::1] out, Py_ssize_t start):
        cdef Work work
        cdef double rows[RATES]
        cdef Py_ssize_t case, row
        begin(&work)
        try:
            with nogil:
                for case in range(cases.shape[0]):
                    self.solve_case(&cases[case, 0], rows)
                    for row in range(out.shape[0]):
                        out[row, start + case] = rows[row]
                    tick(&work, 2000.0 * self.lead.count)
        finally:
            end(&work)
