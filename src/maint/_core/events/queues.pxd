# The queues that several models have.

from libc.stdint cimport int64_t

from maint._core.events.engine cimport Sim, blank_clock, schedule, set_level


# Clocks in order of arrival, any of which may leave. They form a ring with a blank clock, the `door`.
cdef struct Line:
    int door, length

# Crews that serve a queue. Its clocks are of kind REPAIR, and it keeps the first three tallies.
cdef struct Shop:
    int64_t crews, broken

cdef enum:
    REPAIR

cdef enum:
    IN_REPAIR, AWAITING_REPAIR, IDLE_CREWS, SHOP_TALLIES


cdef inline int open_line(Sim* sim, Line* line) except -1 nogil:
    line.door, line.length = blank_clock(sim), 0
    sim.clocks[line.door].before = sim.clocks[line.door].after = line.door
    return 0


cdef inline void join(Sim* sim, Line* line, int clock) noexcept nogil:
    cdef int last = sim.clocks[line.door].before
    sim.clocks[clock].before, sim.clocks[clock].after = last, line.door
    sim.clocks[last].after = sim.clocks[line.door].before = clock
    line.length += 1


cdef inline int leave(Sim* sim, Line* line, int clock) noexcept nogil:
    cdef int before = sim.clocks[clock].before, after = sim.clocks[clock].after
    sim.clocks[before].after, sim.clocks[after].before = after, before
    line.length -= 1
    return clock


cdef inline int take_first(Sim* sim, Line* line) noexcept nogil:
    return leave(sim, line, sim.clocks[line.door].after)


cdef inline int update_shop(Sim* sim, Shop* shop, int arrived, int finished) except -1 nogil:
    """Take in a broken unit, or let a repaired one go, and give work to a free crew."""
    cdef int64_t busy = min(shop.broken, shop.crews) - finished
    shop.broken += arrived - finished
    if busy < min(shop.broken, shop.crews):
        busy += 1
        schedule(sim, REPAIR)
    set_level(sim, IN_REPAIR, busy)
    set_level(sim, AWAITING_REPAIR, shop.broken - busy)
    set_level(sim, IDLE_CREWS, shop.crews - busy)
    return 0
