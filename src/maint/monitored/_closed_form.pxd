# The best limit for an exponential lead time, and its measures, with a lane for each case.
#
# The formulas are those of best_exponential() in _limit.pyx, which takes the cases that are too extreme for this.

from ctmc._kernels.runtime.elementary cimport take_exp, take_log, take_sqrt
from ctmc._kernels.runtime.simd cimport set_where_less, vec
from maint._core.lanes cimport Lanes, lanes_of, read, write
from maint._core.solver cimport Case
from maint.monitored._unit cimport Measures, Unit


cdef inline void wright_omega(const vec* given, vec* root, vec* log_root) noexcept nogil:
    """The u with u + ln u = x, for x above -700, by two fourth-order steps of Fritsch, Shafer and Crowley (1973)."""
    cdef vec x = given[0], large = x, small = 0 - x, u, log_u, miss, bend, step
    cdef int _round
    # The first guess is x - ln x above 1, and 1 / (exp(-x) + 0.7) below.
    take_log(&large)
    take_exp(&small)
    u = x - large
    set_where_less(&u, x, 1.0, 1 / (small + 0.7))
    for _round in range(2):
        log_u = u
        take_log(&log_u)
        miss = x - u - log_u
        bend = 2 * (1 + u) * (1 + u + miss * (2.0 / 3))
        step = miss * (bend - miss) / ((1 + u) * (bend - 2 * miss))
        u += u * step
    root[0] = u
    log_root[0] = log_u + step * (1 - step * (0.5 - step * (1.0 / 3)))  # The last step is below 1e-4.


cdef inline void find_best_limits(const Case* cases, int count, bint* solved, vec* kind) noexcept nogil:
    """Report the measures of up to a vec of cases. Those that it cannot do are not marked as `solved`."""
    cdef const Unit* unit = <const Unit*>cases.parameters
    cdef Measures* out = <Measures*>cases.out
    cdef Lanes each = lanes_of(cases, count, True, kind)
    cdef vec drift, volatility, rate, repair_cost, downtime_cost, start, threshold
    cdef int i
    read(&drift, &each, &unit.drift)
    read(&volatility, &each, &unit.volatility)
    read(&rate, &each, &unit.lead_rate)
    read(&repair_cost, &each, &unit.repair_cost)
    read(&downtime_cost, &each, &unit.downtime_cost)
    read(&start, &each, &unit.start)
    read(&threshold, &each, &unit.threshold)

    cdef vec mean_lead = 1 / rate, per_lead = drift * mean_lead, pace = 1 / per_lead, life = (threshold - start) * pace
    cdef vec variance = (volatility * pace) * mean_lead * (volatility * pace), root = 1 + 2 * variance
    take_sqrt(&root)
    cdef vec per_theta = 0.5 + 0.5 * root, theta = 1 / per_theta, head_start = variance * theta * 0.5
    cdef vec ratio = repair_cost / downtime_cost * rate, log_ratio = ratio, u, log_u
    take_log(&log_ratio)
    cdef vec x = log_ratio + theta * (life - head_start)
    wright_omega(&x, &u, &log_u)

    # At a best limit that is short of the threshold, the repair is late with the chance exp(-θ slack) = ρ / u.
    cdef vec wearing = u * per_theta + head_start, slack = life - wearing, late = ratio / u
    set_where_less(&slack, 1.0, u, (log_u - log_ratio) * per_theta)
    set_where_less(&slack, slack, 0.0, 0.0)
    set_where_less(&wearing, life, wearing, life)
    set_where_less(&late, 1.0, late, 1.0)
    cdef vec limit = start + wearing * per_lead, cycle_time = (wearing + 1) * mean_lead
    set_where_less(&limit, slack, wearing, threshold - slack * per_lead)
    cdef vec downtime = late * mean_lead, cost = (repair_cost + downtime_cost * downtime) / cycle_time
    cdef vec availability = (wearing + (1 - late)) / (wearing + 1)

    write(&limit, &each, &out.action_limit)
    write(&cost, &each, &out.cost)
    write(&cycle_time, &each, &out.cycle_time)
    write(&downtime, &each, &out.downtime)
    write(&late, &each, &out.late_probability)
    write(&availability, &each, &out.availability)
    for i in range(count):
        solved[i] = (
            1e-2 < (<double*>&life)[i] < 1e15 and 1e-100 < (<double*>&ratio)[i] < 1e100
            and (<double*>&variance)[i] < 1e4
        )
