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
from libc.math cimport INFINITY, M_PI, NAN, ceil, cos, exp, expm1, fabs, floor, hypot, isnan, round, sin, sqrt
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.elementary cimport take_exp
from ctmc._kernels.runtime.simd cimport MAX_LANES, broadcast, lane_sum, lanes, set_where_less, vec
from ctmc._kernels.runtime.work cimport Work, take, tick
from maint._core.solver cimport Group, Layout, Solver, enter, make_solver, positions
from maint.monitored._lateness cimport Lateness, Lead, Phase, decay, other_lead, race, uptime

from maint.monitored._inspected.tables import DIRECT, EXCESS, GAUSS, LOBATTO, MIRRORED


cdef enum:
    NODES = 32
    STEADY = 7  # From this mean step on, a reading falls with a chance of about 1e-12 or less.
    FAR = 38  # standard deviations, beyond which a normal density is no double
    MOST_STRETCHES = 16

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
    bint is_fixed  # and not so long beside the life that one less the time down would lose the time up

# The totals, which are means over a cycle.
cdef enum:
    WEARING  # the time until the unit is down or its repair is ordered
    UPTIME
    FAILURES  # the chance that it goes down before the order
    UNNOTICED  # the time from then to the next inspection
    LATE
    WAITING  # the time down after the order, in mean lead times
    PASSED  # inspections that find it up, if it `is_short_lived`
    TOTALS

cdef struct Masses

# A range of readings to integrate over. Its places count from an origin of its own, so that they keep their digits.
cdef struct Stretch:
    const Walk* walk
    const Masses* masses  # u, if the readings can fall
    bint orders  # whether the density is h, and not u
    double count  # of the inspection whose mean reading is the origin, if the readings only rise
    double origin, to_limit, to_threshold


cdef double FLIP = -1e-5
cdef double[NODES] nodes = LOBATTO[0], weights = LOBATTO[1], even_error = LOBATTO[2], odd_error = LOBATTO[3]
cdef Phase only_phase = Phase(rate=1, weight=1)
cdef Lead exponential = Lead(count=1, pieces=NULL, phases=&only_phase, gauss=NULL)

include "normal.pxi"
include "steps.pxi"
include "free.pxi"
include "wandering.pxi"
include "steady.pxi"
include "panels.pxi"


cdef int add_stretches(Panels* panels, Stretch* stretches, const Walk* walk, bint orders, double low,
                       double high) except -1 nogil:
    """Cover the places from `low` to `high` above the limit. Peaks that stand apart each get a stretch of their own."""
    cdef double m = walk.step, count = max(round((walk.limit + low) / m), 1), deviation, to_limit, below, above
    cdef double nearest = round(walk.limit / m)
    cdef bint apart = m > 16 * sqrt(count)
    cdef double[MOST_CUTS] cuts
    cdef Stretch* stretch = stretches
    while low < high and stretch < stretches + MOST_STRETCHES:
        deviation, to_limit = sqrt(count), (walk.limit - nearest * m) + (nearest - count) * m  # All share one rounding.
        stretch[0] = Stretch(
            walk=walk, masses=NULL, orders=orders, count=count, origin=count * m,
            to_limit=to_limit, to_threshold=to_limit + walk.slack,
        )
        below, above = to_limit + low, to_limit + high
        if apart:
            below = max(below, -FAR * deviation, -m / 2 if count > 1 else -INFINITY)
            above = min(above, FAR * deviation, m / 2)
        cuts[0], cuts[1], cuts[2] = -8 * deviation, 0, 8 * deviation
        cuts[3] = to_limit + m + 8 if orders else stretch.to_threshold - m - 8
        cuts[4] = to_limit + m - 8 if orders else stretch.to_threshold - m + 8
        add_panels(panels, stretch, below, above, cuts, 5)
        if not apart or to_limit + high <= m / 2:
            break
        stretch, count = stretch + 1, count + 1
    return 0


cdef int add_random_cycle(Work* work, double* totals, const Walk* walk) except -1 nogil:
    cdef Masses u
    cdef Panels panels
    cdef Stretch[MOST_STRETCHES] failures, orders
    cdef double[MOST_CUTS] cuts
    cdef double highest = min(walk.slack, walk.step + FAR)
    cdef Masses* masses = &u if walk.step < STEADY else NULL
    cdef Job job = Job(panel=NULL, walk=walk, masses=masses, totals=totals)
    dispatch(&job)
    panels.work, panels.count, panels.each = work, 0, <Panel*>take(work, MOST_PANELS, sizeof(Panel))
    if masses != NULL:
        orders[0] = Stretch(
            walk=walk, masses=masses, orders=True, count=0, origin=walk.limit, to_limit=0, to_threshold=walk.slack
        )
        cuts[0] = walk.step + 8 if highest > 2 * smooth_width(walk) else smooth_width(walk)
        add_panels(&panels, orders, 0, highest, cuts, 1)
    else:
        add_stretches(&panels, failures, walk, False, walk.slack - walk.step - FAR, 0)
        add_stretches(&panels, orders, walk, True, 0, highest)
    return add_integrals(totals, &panels)


cdef void add_certain_cycle(double* totals, const Walk* walk, double rounding) noexcept nogil:
    """Without noise. A reading within `rounding` of the limit is at the limit, and a repair that ties is in time."""
    cdef double count = max(ceil((walk.limit - rounding) / walk.step), 1)
    cdef double distance = walk.threshold + rounding - count * walk.step
    cdef Lateness at
    if distance < 0:
        totals[WEARING] = totals[UPTIME] = walk.threshold / walk.step
        totals[FAILURES] = totals[LATE] = totals[WAITING] = 1
        totals[UNNOTICED], totals[PASSED] = count - totals[WEARING], count - 1
        return
    totals[WEARING] = totals[UPTIME] = totals[PASSED] = count
    if walk.mean_lead:
        at = race_from(walk, distance)
        totals[LATE], totals[WAITING], totals[UPTIME] = at.L, at.D, count + at.H * walk.mean_lead


cdef inline bint is_in_range(const Walk* walk, bint hidden) noexcept nogil:
    """A unit that reports its failures, and is all noise, passes too few inspections for them to be counted."""
    return (
        1e-100 < walk.step < 1e100 and (1e-100 if hidden else 1e-5) < walk.threshold < 1e14 * walk.step
        and walk.limit < INFINITY and walk.mean_lead < 1e100
    )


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
    walk.is_fixed = group.table == NULL and unit.lead_time / interval * walk.step < 1e3 * walk.threshold
    cdef double[TOTALS] totals
    memset(totals, 0, sizeof(totals))
    if not is_in_range(&walk, unit.hidden_failures != 0):
        out.cost = NAN  # So it is, too, if the limit or the interval is left for search.py to find.
        return 0
    if certain:
        add_certain_cycle(totals, &walk, 4 * DBL_EPSILON * (fabs(unit.start) + fabs(unit.threshold)) / scale)
    else:
        add_random_cycle(group.work, totals, &walk)

    cdef double unnoticed = totals[UNNOTICED] * interval if unit.hidden_failures else 0
    out.inspections = totals[WEARING] + totals[UNNOTICED]
    if not unit.hidden_failures:
        out.inspections = totals[PASSED] if is_short_lived(&walk) else out.inspections - totals[FAILURES]
    out.action_limit, out.inspection_interval = unit.action_limit, interval
    out.cycle_time = totals[WEARING] * interval + unnoticed + mean_lead
    out.downtime = unnoticed + totals[WAITING] * mean_lead
    out.late_probability = min(totals[LATE], 1)
    out.availability = min(totals[UPTIME] * interval / out.cycle_time, 1)
    out.cost = unit.downtime_cost * (out.downtime / out.cycle_time) + (
        unit.repair_cost + unit.inspection_cost * out.inspections + unit.failure_cost * out.late_probability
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
