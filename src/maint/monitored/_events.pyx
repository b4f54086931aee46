"""The compiled events of the monitored and the inspected unit. Their `simulation` modules state the rules."""

from libc.math cimport sqrt

from maint._core.events.engine cimport (
    NONE, Sim, count, discard, draw, make_events, new_clock, schedule, set_level, start,
)
from maint._core.solver cimport Layout, positions


cdef enum:
    LEAD, TO_LIMIT, TO_THRESHOLD

cdef enum:
    DOWN, UP, REPAIRS, LATE, INSPECTIONS

cdef struct Unit:
    int wearing  # the TO_THRESHOLD clock, or NONE once it has rung


cdef void go_down(Sim* sim, int* wearing) noexcept nogil:
    wearing[0] = NONE
    set_level(sim, DOWN, 1)
    set_level(sim, UP, 0)


cdef void end_repair(Sim* sim, int wearing) noexcept nogil:
    count(sim, REPAIRS)
    if wearing == NONE:
        count(sim, LATE)
    else:
        discard(sim, wearing)


cdef int renew(Sim* sim) except -1 nogil:
    set_level(sim, DOWN, 0)
    set_level(sim, UP, 1)
    return schedule(sim, TO_LIMIT)


cdef int opening(Sim* sim, const double* given, int channels) except -1 nogil:
    return renew(sim)


cdef int answer(Sim* sim, int clock) except -1 nogil:
    cdef Unit* unit = <Unit*>sim.state
    if sim.clocks[clock].kind == TO_LIMIT:
        schedule(sim, LEAD)
        unit.wearing = schedule(sim, TO_THRESHOLD)
    elif sim.clocks[clock].kind == TO_THRESHOLD:
        go_down(sim, &unit.wearing)
    else:
        end_repair(sim, unit.wearing)
        renew(sim)
    return 0


events = make_events(sizeof(Unit), Layout({}), opening, answer)


# The inspected unit has an INTERVAL in place of the time TO_LIMIT, and two more streams.
cdef enum:
    INTERVAL = 1
    ALONG = 3
    ACROSS = 4

cdef struct Policy:
    double life, slack, interval, hidden

cdef struct Inspected:
    Policy policy
    double distance, left  # to the threshold at the last reading, and the time from then until it is reached
    int wearing, inspection  # clocks, or NONE


cdef int renew_inspected(Sim* sim) except -1 nogil:
    cdef Inspected* unit = <Inspected*>sim.state
    set_level(sim, DOWN, 0)
    set_level(sim, UP, 1)
    unit.wearing = new_clock(sim, TO_THRESHOLD)
    unit.distance, unit.left = unit.policy.life, sim.clocks[unit.wearing].time
    start(sim, unit.wearing)
    unit.inspection = schedule(sim, INTERVAL)
    return 0


cdef int open_inspected(Sim* sim, const double* given, int channels) except -1 nogil:
    (<Inspected*>sim.state).policy = (<const Policy*>given)[0]
    return renew_inspected(sim)


cdef int inspect(Sim* sim, Inspected* unit) except -1 nogil:
    cdef double along = 0, across = 0, share = max(1 - unit.policy.interval / unit.left, 0)
    count(sim, INSPECTIONS)
    if unit.wearing != NONE:
        draw(sim, ALONG, &along)
        draw(sim, ACROSS, &across)
        along = unit.distance * share + along * sqrt(share)
        unit.distance, unit.left = sqrt(along * along + across * share), unit.left - unit.policy.interval
    if unit.wearing != NONE and unit.distance > unit.policy.slack:
        unit.inspection = schedule(sim, INTERVAL)
    else:
        unit.inspection = NONE
        schedule(sim, LEAD)
    return 0


cdef int answer_inspected(Sim* sim, int clock) except -1 nogil:
    cdef Inspected* unit = <Inspected*>sim.state
    if sim.clocks[clock].kind == INTERVAL:
        inspect(sim, unit)
    elif sim.clocks[clock].kind == TO_THRESHOLD:
        go_down(sim, &unit.wearing)
        if unit.inspection != NONE and not unit.policy.hidden:
            discard(sim, unit.inspection)
            schedule(sim, LEAD)
    else:
        end_repair(sim, unit.wearing)
        renew_inspected(sim)
    return 0


inspected_events = make_events(sizeof(Inspected), Layout((<Policy*>positions())[0]), open_inspected, answer_inspected)
