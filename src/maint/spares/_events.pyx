"""The spares network's compiled events. `_simulation.py` states the rules."""

from libc.stdint cimport int64_t

from maint._core.events.engine cimport Sim, count, discard, make_events, schedule, set_level
from maint._core.events.queues cimport REPAIR, SHOP_TALLIES, Line, Shop, join, leave, open_line, take_first, update_shop
from maint._core.solver cimport Layout, positions


cdef enum:
    FAILURE = REPAIR + 1
    REPLACEMENT, SPARE_FAILURE

cdef enum:
    IN_REPLACEMENT = SHOP_TALLIES
    IN_STOCK, AWAITING_SPARE, AWAITING_CREW, ALL_ACTIVE, STOCKOUT, FAILURES

cdef struct Sizes:
    double spares, replacement_crews, repair_crews
    double active  # 0 for an infinite source

cdef struct Network:
    Shop shop
    Line stock  # Each spare is its SPARE_FAILURE clock.
    int64_t crews, installing, waiting
    bint finite


cdef int settle(Sim* sim, Network* net) except -1 nogil:
    """Send out a spare if a gap, a crew and a spare are all waiting, and note the new state."""
    if net.waiting and net.stock.length and net.installing < net.crews:
        discard(sim, take_first(sim, &net.stock))
        net.waiting -= 1
        net.installing += 1
        schedule(sim, REPLACEMENT)
    cdef int64_t covered = min(net.waiting, net.stock.length)
    set_level(sim, IN_REPLACEMENT, net.installing)
    set_level(sim, IN_STOCK, net.stock.length)
    set_level(sim, AWAITING_SPARE, net.waiting - covered)
    set_level(sim, AWAITING_CREW, covered)
    set_level(sim, ALL_ACTIVE, net.waiting + net.installing == 0)
    set_level(sim, STOCKOUT, net.stock.length == 0)
    return 0


cdef int opening(Sim* sim, const double* given, int channels) except -1 nogil:
    cdef Network* net = <Network*>sim.state
    cdef const Sizes* sizes = <const Sizes*>given
    cdef int64_t _each, active = <int64_t>sizes.active
    net.shop.crews, net.crews, net.finite = <int64_t>sizes.repair_crews, <int64_t>sizes.replacement_crews, active > 0
    open_line(sim, &net.stock)
    for _each in range(<int64_t>sizes.spares):
        join(sim, &net.stock, schedule(sim, SPARE_FAILURE))
    for _each in range(max(active, 1)):
        schedule(sim, FAILURE)
    update_shop(sim, &net.shop, 0, 0)
    return settle(sim, net)


cdef int answer(Sim* sim, int clock) except -1 nogil:
    cdef Network* net = <Network*>sim.state
    cdef int kind = sim.clocks[clock].kind
    if kind == REPAIR:
        update_shop(sim, &net.shop, 0, 1)
        join(sim, &net.stock, schedule(sim, SPARE_FAILURE))
    elif kind == FAILURE:
        update_shop(sim, &net.shop, 1, 0)
        net.waiting += 1
        count(sim, FAILURES)
        if not net.finite:
            schedule(sim, FAILURE)
    elif kind == REPLACEMENT:
        net.installing -= 1
        if net.finite:
            schedule(sim, FAILURE)
    else:
        update_shop(sim, &net.shop, 1, 0)
        leave(sim, &net.stock, clock)
    return settle(sim, net)


events = make_events(sizeof(Network), Layout((<Sizes*>positions())[0]), opening, answer)
