"""The on-demand fleet's compiled events. `_simulation.py` states the rules.

A serviceable unit is its FAILURE clock, and an open order its ORDER_END clock. Each has the other as its subject.
"""

from libc.stdint cimport int64_t

from maint._core.events.engine cimport NONE, Sim, make_events, new_clock, schedule, set_level, start, stop
from maint._core.events.queues cimport REPAIR, SHOP_TALLIES, Line, Shop, join, leave, open_line, take_first, update_shop
from maint._core.solver cimport Layout, positions


cdef enum:
    FAILURE = REPAIR + 1
    ORDER, ORDER_END

cdef enum:
    OPERATING = SHOP_TALLIES
    STANDBY, UNSERVED, QUIET_REGIONS, SERVED_SHARE, NO_ORDERS, SOME_ORDERS

cdef struct Sizes:
    double units, regions, crews

cdef struct Fleet:
    Shop shop
    Line standby, unserved
    int regions, orders, operating


cdef inline int settle(Sim* sim, Fleet* fleet) except -1 nogil:
    """Give a waiting order a waiting unit, and note the new state."""
    cdef int unit, order
    if min(fleet.standby.length, fleet.unserved.length) > 0:
        unit = take_first(sim, &fleet.standby)
        order = take_first(sim, &fleet.unserved)
        sim.clocks[unit].subject, sim.clocks[order].subject = order, unit
        fleet.operating += 1
        start(sim, unit)
    set_level(sim, OPERATING, fleet.operating)
    set_level(sim, STANDBY, fleet.standby.length)
    set_level(sim, UNSERVED, fleet.unserved.length)
    set_level(sim, SERVED_SHARE, <double>fleet.operating / max(fleet.orders, 1))
    return 0


cdef inline void count_orders(Sim* sim, Fleet* fleet, int change) noexcept nogil:
    fleet.orders += change
    set_level(sim, QUIET_REGIONS, fleet.regions - fleet.orders)
    set_level(sim, NO_ORDERS, fleet.orders == 0)
    set_level(sim, SOME_ORDERS, fleet.orders > 0)


cdef int opening(Sim* sim, const double* given, int channels) except -1 nogil:
    cdef Fleet* fleet = <Fleet*>sim.state
    cdef const Sizes* sizes = <const Sizes*>given
    cdef int64_t _each
    fleet.shop.crews, fleet.regions = <int64_t>sizes.crews, <int>sizes.regions
    open_line(sim, &fleet.standby)
    open_line(sim, &fleet.unserved)
    for _each in range(<int64_t>sizes.units):
        join(sim, &fleet.standby, new_clock(sim, FAILURE))
    for _each in range(fleet.regions):
        schedule(sim, ORDER)
    count_orders(sim, fleet, 0)
    settle(sim, fleet)
    return update_shop(sim, &fleet.shop, 0, 0)


cdef int answer(Sim* sim, int clock) except -1 nogil:
    cdef Fleet* fleet = <Fleet*>sim.state
    cdef int kind = sim.clocks[clock].kind, partner = sim.clocks[clock].subject
    if kind == REPAIR:
        update_shop(sim, &fleet.shop, 0, 1)
        join(sim, &fleet.standby, new_clock(sim, FAILURE))
    elif kind == FAILURE:
        update_shop(sim, &fleet.shop, 1, 0)
        fleet.operating -= 1
        sim.clocks[partner].subject = NONE
        join(sim, &fleet.unserved, partner)
    elif kind == ORDER:
        count_orders(sim, fleet, 1)
        join(sim, &fleet.unserved, schedule(sim, ORDER_END))
    else:
        count_orders(sim, fleet, -1)
        schedule(sim, ORDER)
        if partner == NONE:
            leave(sim, &fleet.unserved, clock)
        else:
            fleet.operating -= 1
            stop(sim, partner)
            join(sim, &fleet.standby, partner)
    return settle(sim, fleet)


events = make_events(sizeof(Fleet), Layout((<Sizes*>positions())[0]), opening, answer)
