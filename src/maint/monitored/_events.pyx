"""The monitored unit's compiled events. `_simulation.py` states the rules."""

from maint._core.events.engine cimport NONE, Sim, count, discard, make_events, schedule, set_level
from maint._core.solver cimport Layout


cdef enum:
    LEAD, TO_LIMIT, TO_THRESHOLD

cdef enum:
    DOWN, UP, REPAIRS, LATE

cdef struct Unit:
    int wearing  # the TO_THRESHOLD clock, or NONE once it has rung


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
        unit.wearing = NONE
        set_level(sim, DOWN, 1)
        set_level(sim, UP, 0)
    else:
        count(sim, REPAIRS)
        if unit.wearing == NONE:
            count(sim, LATE)
        else:
            discard(sim, unit.wearing)
        renew(sim)
    return 0


events = make_events(sizeof(Unit), Layout({}), opening, answer)
