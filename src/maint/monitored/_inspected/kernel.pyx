"""The inspected unit's compiled measures, for a given interval and limit.

Time is counted in intervals, and the signal in standard deviations of its change over one, from 0 at the start. The
readings are then a random walk with the mean step m, toward the limit y and the threshold z. The density of a step
from v to w that does not touch the threshold is

    k(v, w) = φ(w - v - m) (1 - exp(-2 (z - v)(z - w))).

Let u(v) be the density of the readings below the limit, summed over a cycle, with the start as a point mass. The
reading that orders the repair has the density h(w) = ∫ u(v) k(v, w) dv, between y and z. Each total of a cycle is an
integral over u, for a unit that goes down before any order, plus one over h. Only u near the limit matters, since
the time until the order follows from where the signal then is (Wald's identity).

`wandering.pxi` finds u and h where the readings can fall, and `steady.pxi` where they only rise. In neither does the
work grow with the number of inspections.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport (
    INFINITY, M_PI, M_SQRT1_2, NAN, ceil, cos, erfc, exp, expm1, fabs, floor, hypot, isnan, round, sinh, sqrt,
)
from libc.string cimport memset

from ctmc._kernels.runtime.elementary cimport take_exp
from ctmc._kernels.runtime.simd cimport lanes, set_where_less, vec
from ctmc._kernels.runtime.work cimport Work, take, tick
from maint._core.solver cimport Group, Layout, Solver, enter, make_solver, positions
from maint.monitored._lateness cimport Lateness, Lead, Phase, other_lead, race, uptime

from maint.monitored._inspected.rule import LOBATTO


cdef enum:
    NODES = 32
    STEADY = 9  # From this mean step on, a reading falls with a chance below 1e-18.
    FAR = 38  # standard deviations, beyond which a normal density is no double

cdef struct Unit:
    double drift, volatility, lead_rate, lead_time, repair_cost, downtime_cost, action_limit, start, threshold
    double inspection_cost, inspection_interval, failure_cost, hidden_failures

cdef struct Measures:
    double action_limit, inspection_interval, cost, cycle_time, downtime, late_probability, availability, inspections

cdef struct Walk:
    double step, limit, threshold, slack  # m, y, z and z - y
    double mean_lead
    double lead_noise  # the `noise` of _lateness.pyx
    Lead lead

# Means over a cycle.
cdef struct Totals:
    double wearing  # the time until the unit is down or its repair is ordered
    double uptime
    double failures  # the chance that it goes down before the order
    double unnoticed  # the time from then to the next inspection
    double late
    double waiting  # the time down after the order, in mean lead times
    double passed  # inspections that find it up; complete only if the first is unlikely to

cdef enum:
    TOTALS = 7


cdef const double[:, ::1] lobatto = LOBATTO
cdef Phase only_phase = Phase(rate=1, weight=1)
cdef Lead exponential = Lead(count=1, pieces=NULL, phases=&only_phase, gauss=NULL)

include "steps.pxi"
include "panels.pxi"
include "wandering.pxi"
include "steady.pxi"


cdef void add_certain_cycle(Totals* totals, const Walk* walk, double rounding) noexcept nogil:
    """Without noise. A reading within `rounding` of the limit is at the limit, and a repair that ties is in time."""
    cdef double count = max(ceil((walk.limit - rounding) / walk.step), 1), reading = count * walk.step
    if reading <= walk.threshold + rounding:
        add_order(totals, walk, 1, reading, walk.threshold + rounding - reading)
        totals.passed = count
    else:
        totals.wearing = totals.uptime = walk.threshold / walk.step
        totals.failures = totals.late = totals.waiting = 1
        totals.unnoticed, totals.passed = count - totals.wearing, count - 1


cdef int solve_case(void* data) except -1 nogil:
    cdef const Group* group = <const Group*>data
    cdef const Unit* unit = <const Unit*>group.cases[0].parameters
    cdef Measures* out = <Measures*>group.cases[0].out
    cdef double interval = unit.inspection_interval, deviation = unit.volatility * sqrt(interval)
    cdef double mean_lead = 1 / unit.lead_rate if isnan(unit.lead_time) else unit.lead_time
    cdef double span = fabs(unit.threshold - unit.start), noise = unit.volatility / fabs(unit.drift)
    cdef bint certain = noise <= 1e-16 * sqrt(span / fabs(unit.drift))  # The noise of a life is less than rounding.
    cdef double scale = span if certain else deviation
    cdef Walk walk
    walk.step, walk.threshold = fabs(unit.drift) * interval / scale, span / scale
    walk.limit = fabs(unit.action_limit - unit.start) / scale
    walk.slack = fabs(unit.threshold - unit.action_limit) / scale
    walk.mean_lead, walk.lead_noise = mean_lead / interval, noise / sqrt(mean_lead)
    walk.lead = exponential if isnan(unit.lead_time) else other_lead(group)
    cdef Totals totals
    memset(&totals, 0, sizeof(Totals))
    if not (1e-100 < walk.step < 1e100 and 1e-100 < walk.threshold < 1e14 * walk.step and walk.limit < INFINITY):
        out.cost = NAN  # So it is, too, if the limit or the interval is left for search.py to find.
        return 0
    if certain:
        add_certain_cycle(&totals, &walk, 4 * DBL_EPSILON * (fabs(unit.start) + fabs(unit.threshold)) / scale)
    elif walk.step < STEADY:
        add_wandering_cycle(group.work, &totals, &walk)
    else:
        add_steady_cycle(group.work, &totals, &walk)

    cdef double unnoticed = totals.unnoticed * interval if unit.hidden_failures else 0
    out.inspections = totals.wearing + totals.unnoticed
    if not unit.hidden_failures:
        out.inspections = totals.passed if is_short_lived(&walk) else out.inspections - totals.failures
    out.action_limit, out.inspection_interval = unit.action_limit, interval
    out.cycle_time = totals.wearing * interval + unnoticed + mean_lead
    out.downtime = unnoticed + totals.waiting * mean_lead
    out.late_probability = min(totals.late, 1)
    out.availability = min(totals.uptime * interval / out.cycle_time, 1)
    out.cost = (
        unit.repair_cost + unit.downtime_cost * out.downtime + unit.inspection_cost * out.inspections
        + unit.failure_cost * out.late_probability
    ) / out.cycle_time
    return tick(group.work, 1e4)


cdef bint valid(const double* parameters, int channels) noexcept nogil:
    """The checks of `WearingUnit._validate`, and that nothing is left for a search to find."""
    cdef const Unit* unit = <const Unit*>parameters
    return (
        (isnan(unit.lead_rate) != 0) != (isnan(unit.lead_time) != 0)
        and ((unit.threshold > unit.start and unit.drift > 0) or (unit.threshold < unit.start and unit.drift < 0))
        and min(unit.start, unit.threshold) <= unit.action_limit <= max(unit.start, unit.threshold)
        and unit.inspection_interval > 0
    )


cdef int entry(const double* parameters, int channels, double* measures) noexcept nogil:
    return enter(&own.binding, parameters, channels, measures)


cdef Solver own = make_solver(
    solve_case, Layout((<Unit*>positions())[0]), Layout((<Measures*>positions())[0]), gradient=False,
    lanes_share=None, valid=valid, entry=entry,
)
solver = own
