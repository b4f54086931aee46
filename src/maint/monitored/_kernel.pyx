"""The monitored unit's compiled solver, for an exponential lead time.

On the scale from 0 to 1 and with the mean lead time as the time unit, let w be the drift and s² twice the variance.
The repair is late with chance exp(-(1 - p) θ), where θ = 2 / (√(w² + s²) + w), a form that survives s → 0.
"""

from libc.math cimport exp, expm1, fabs, hypot, isnan, log, sqrt

from maint._solver cimport Group, make_solver, report


cdef struct Unit:
    double drift, volatility, lead_rate, repair_cost, downtime_cost, action_limit, start, threshold

cdef struct Limit:
    double place  # p
    double exponent  # (1 - p) θ, which keeps its digits where p rounds to 1


cdef double wright_omega(double x) noexcept nogil:
    """The u with u + ln u = x, by the fourth-order steps of Fritsch, Shafer and Crowley (1973)."""
    cdef double u, miss, bend
    cdef int _step
    if x < -40:
        return exp(x)
    if x > 1e20:
        return x
    u = x - log(x) if x > 1 else 1 / (exp(-x) + 0.7)
    for _step in range(6):
        miss = x - u - log(u)
        bend = 2 * (1 + u) * (1 + u + 2 * miss / 3)
        u *= 1 + miss / (1 + u) * (bend - miss) / (bend - 2 * miss)
        if fabs(miss) < 1e-4 * (1 + u):
            break
    return u


cdef Limit best_limit(const Unit* unit, double theta, double head_start) noexcept nogil:
    """p = (1 + u) / θ - w, where `head_start` is 1 / θ - w without the subtraction."""
    if unit.downtime_cost == 0:
        return Limit(1, 0)
    cdef double u = 0, log_ratio = 0, ratio = unit.repair_cost / unit.downtime_cost * unit.lead_rate
    if unit.repair_cost > 0:
        if 1e-100 < ratio < 1e100:
            log_ratio = log(ratio)
        else:
            log_ratio = log(unit.repair_cost) - log(unit.downtime_cost) + log(unit.lead_rate)
        u = wright_omega(log_ratio + theta * (1 - head_start))
    cdef double place = min(u / theta + head_start, 1)
    return Limit(place, max(log(u) - log_ratio if u > 1 else theta * (1 - place), 0))


cdef void solve_case(const Group* group, int case) noexcept nogil:
    cdef const Unit* unit = <const Unit*>group.cases[case]
    cdef double span = unit.threshold - unit.start, reading = unit.action_limit
    cdef double wear = unit.drift / span / unit.lead_rate
    cdef double spread = unit.volatility / fabs(span) * sqrt(2 / unit.lead_rate)
    cdef double theta = 2 / (hypot(wear, spread) + wear)
    cdef Limit limit
    if isnan(reading):
        limit = best_limit(unit, theta, spread * (spread * theta) / 4)
        reading = unit.threshold if limit.place == 1 else unit.start + limit.place * span
    else:
        limit = Limit((reading - unit.start) / span, (unit.threshold - reading) / span * theta)

    cdef double late = exp(-limit.exponent), downtime = late / unit.lead_rate
    cdef double on_time = 1 - late if late < 0.5 else -expm1(-limit.exponent)
    cdef double wearing = limit.place / wear, cycle_time = (wearing + 1) / unit.lead_rate
    report(group, case, 0, reading)
    report(group, case, 1, (unit.repair_cost + unit.downtime_cost * downtime) / cycle_time)
    report(group, case, 2, cycle_time)
    report(group, case, 3, downtime)
    report(group, case, 4, late)
    report(group, case, 5, (wearing + on_time) / (wearing + 1))


cdef int solve_group(void* data) except -1 nogil:
    cdef int case
    for case in range((<Group*>data).count):
        solve_case(<Group*>data, case)
    return 0


solver = make_solver(solve_group)
