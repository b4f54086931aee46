"""The on-demand fleet's compiled events. `_simulation.py` states the rules.

A serviceable unit is its FAILURE clock, and an open order its ORDER_END clock. Each has the other as its subject.
"""

from libc.stdint cimport int64_t

from maint._events.engine cimport (NONE, REPAIR, SHOP_TALLIES, Line, Shop, Sim, join, leave, make_events, new_clock,
                                   open_line, schedule, set_level, start, stop, update_shop)


cdef enum:
    FAILURE = REPAIR + 1
    ORDER, ORDER_END

cdef enum:
    OPERATING = SHOP_TALLIES
    STANDBY, UNSERVED, QUIET_REGIONS, SERVED_SHARE, NO_ORDERS, SOME_ORDERS

cdef struct Fleet:
    Shop shop
    Line standby, unserved
    int regions, operating


cdef void settle(Sim* sim, Fleet* fleet) noexcept nogil:
    """Give a waiting order a waiting unit, and note the new state."""
    cdef int unit, order
    if fleet.standby.length and fleet.unserved.length:
        unit = leave(sim, &fleet.standby, fleet.standby.first)
        order = leave(sim, &fleet.unserved, fleet.unserved.first)
        sim.clocks[unit].subject, sim.clocks[order].subject = order, unit
        fleet.operating += 1
        start(sim, unit)
    cdef int orders = fleet.operating + fleet.unserved.length
    set_level(sim, OPERATING, fleet.operating)
    set_level(sim, STANDBY, fleet.standby.length)
    set_level(sim, UNSERVED, fleet.unserved.length)
    set_level(sim, QUIET_REGIONS, fleet.regions - orders)
    set_level(sim, SERVED_SHARE, <double>fleet.operating / max(orders, 1))
    set_level(sim, NO_ORDERS, orders == 0)
    set_level(sim, SOME_ORDERS, orders > 0)


cdef int opening(Sim* sim, const int64_t* sizes) except -1 nogil:
    cdef Fleet* fleet = <Fleet*>sim.state
    cdef int64_t _each, units = sizes[0], regions = sizes[1], crews = sizes[2]
    fleet.shop.idle, fleet.regions = crews, <int>regions
    open_line(&fleet.standby)
    open_line(&fleet.unserved)
    for _each in range(units):
        join(sim, &fleet.standby, new_clock(sim, FAILURE))
    for _each in range(regions):
        schedule(sim, ORDER)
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
        join(sim, &fleet.unserved, schedule(sim, ORDER_END))
    else:
        schedule(sim, ORDER)
        if partner == NONE:
            leave(sim, &fleet.unserved, clock)
        else:
            fleet.operating -= 1
            stop(sim, partner)
            join(sim, &fleet.standby, partner)
    settle(sim, fleet)
    return 0


events = make_events(sizeof(Fleet), opening, answer)
