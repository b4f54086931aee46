"""The dedicated fleet's compiled events. `_simulation.py` states the rules."""

from libc.stdint cimport int64_t

from ctmc._kernels.runtime.work cimport take_zeros
from maint._core.events.engine cimport Sim, count, draw, make_events, schedule, set_level
from maint._core.events.queues cimport REPAIR, SHOP_TALLIES, Shop, update_shop
from maint._core.solver cimport Layout, positions


cdef enum:
    ROUTING = REPAIR + 1
    FAILURE  # of channel 0; the others follow

cdef enum:  # Each is a run of tallies, one for each channel.
    OPERATING, STANDBY, UNSERVED, RECEIVED

cdef struct Sizes:
    double units, crews

cdef struct Channel:
    double demand

cdef struct Fleet:
    Shop shop
    int channels
    const Channel* each
    int64_t* held


cdef inline int tally(const Fleet* fleet, int run, int channel) noexcept nogil:
    return SHOP_TALLIES + run * fleet.channels + channel


cdef void note(Sim* sim, const Fleet* fleet, int channel) noexcept nogil:
    cdef int64_t held = fleet.held[channel], demand = <int64_t>fleet.each[channel].demand
    cdef int64_t operating = min(held, demand)
    set_level(sim, tally(fleet, OPERATING, channel), operating)
    set_level(sim, tally(fleet, STANDBY, channel), held - operating)
    set_level(sim, tally(fleet, UNSERVED, channel), demand - operating)


cdef int route(Sim* sim, Fleet* fleet) except -1 nogil:
    """Send a new unit to a channel, and return the channel."""
    cdef double drawn
    draw(sim, ROUTING, &drawn)
    cdef int channel = <int>drawn
    fleet.held[channel] += 1
    if fleet.held[channel] <= fleet.each[channel].demand:
        schedule(sim, FAILURE + channel)
    note(sim, fleet, channel)
    return channel


cdef int opening(Sim* sim, const double* given, int channels) except -1 nogil:
    cdef Fleet* fleet = <Fleet*>sim.state
    cdef const Sizes* sizes = <const Sizes*>given
    cdef int64_t _each
    cdef int channel
    fleet.shop.crews, fleet.channels, fleet.each = <int64_t>sizes.crews, channels, <const Channel*>(sizes + 1)
    fleet.held = <int64_t*>take_zeros(sim.work, channels, sizeof(int64_t))
    for channel in range(channels):
        note(sim, fleet, channel)
    for _each in range(<int64_t>sizes.units):
        route(sim, fleet)
    return update_shop(sim, &fleet.shop, 0, 0)


cdef int answer(Sim* sim, int clock) except -1 nogil:
    cdef Fleet* fleet = <Fleet*>sim.state
    cdef int kind = sim.clocks[clock].kind, channel = kind - FAILURE
    if kind == REPAIR:
        update_shop(sim, &fleet.shop, 0, 1)
        count(sim, tally(fleet, RECEIVED, route(sim, fleet)))
    else:
        update_shop(sim, &fleet.shop, 1, 0)
        fleet.held[channel] -= 1
        if fleet.held[channel] >= fleet.each[channel].demand:
            schedule(sim, kind)
        note(sim, fleet, channel)
    return 0


events = make_events(sizeof(Fleet), Layout((<Sizes*>positions())[0], (<Channel*>positions())[0]), opening, answer)
