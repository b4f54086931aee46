# Clocks, and the calendar that finds the next to ring.
#
# The calendar is a knock-out tournament between its slots. Changing a slot replays one path of fixed length with no
# branch that is hard to predict, which is why it beats a heap. Most events stop one clock and start another, so a
# vacated slot is not replayed at once: the next clock to start takes it over.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from ctmc._kernels.runtime.work cimport Work
from maint._core.solver cimport Layout


cdef enum:
    NONE = -1  # in place of a clock or a slot

cdef struct Clock:
    double time  # when it is due; or while it is stopped, how long it has left
    int kind
    int subject  # for the model's own use
    int slot  # NONE while it is stopped
    int before, after  # its neighbours in a Line; `after` also links the unused clocks

cdef struct Slot:
    int64_t turn  # when its clock was started, which settles ties
    int clock  # or in an empty slot, the next empty slot

# The bits of a due time, which sort as the time does, with the slot's number in place of the last few.
ctypedef uint64_t Key

cdef struct Stream:
    const double* next
    const double* end

cdef struct Tally:
    double level, since, total

cdef struct Sim:
    Work* work
    void* state  # the model's own, all zeros at first
    double now
    Clock* clocks  # Any call that makes a clock may move them.
    Slot* slots
    Key* winners  # of 1, the final, and of 2i and 2i + 1 under each i; slot s enters as slot_count + s
    int clock_count, slot_count, unused_clock, empty_slot, vacated_slot
    int64_t turns
    Stream* streams
    Tally* tallies
    void* source

# A model sets up its state and first clocks, then answers each clock that rings. That clock is discarded afterwards.
# `sizes` is the model's own struct of them, followed by one for each channel.
ctypedef int (*Opening)(Sim* sim, const double* sizes, int channels) except -1 nogil
ctypedef int (*Answer)(Sim* sim, int clock) except -1 nogil

cdef class Events:
    cdef size_t state_size
    cdef Layout sizes
    cdef Opening opening
    cdef Answer answer

cdef Events make_events(size_t state_size, Layout sizes, Opening opening, Answer answer)

cdef int refill(Sim* sim, int stream) except -1 nogil
cdef int add_clocks(Sim* sim) except -1 nogil
cdef int add_slots(Sim* sim) except -1 nogil
cdef void replay(Sim* sim, int slot, Key key) noexcept nogil


cdef inline int draw(Sim* sim, int stream, double* drawn) except -1 nogil:
    cdef Stream* draws = &sim.streams[stream]
    if draws.next == draws.end:
        refill(sim, stream)
    drawn[0] = draws.next[0]
    draws.next += 1
    return 0


cdef inline Key never(int slot) noexcept nogil:
    """Later than any time, and far from every other slot's so that they do not tie."""
    return <Key>1 << 63 | <Key>slot << 32


cdef inline Key key_of(const Sim* sim, double time, int slot) noexcept nogil:
    cdef Key bits = 0
    memcpy(&bits, &time, sizeof(double))
    return bits & -<Key>sim.slot_count | <Key>slot if time < INFINITY else never(slot)


cdef inline int blank_clock(Sim* sim) except -1 nogil:
    if sim.unused_clock == NONE:
        add_clocks(sim)
    cdef int clock = sim.unused_clock
    sim.unused_clock = sim.clocks[clock].after
    return clock


cdef inline int new_clock(Sim* sim, int kind) except -1 nogil:
    """A stopped clock, with a length drawn from its kind's stream."""
    cdef int clock = blank_clock(sim)
    cdef Clock* made = &sim.clocks[clock]
    draw(sim, kind, &made.time)
    made.kind, made.subject, made.slot = kind, NONE, NONE
    return clock


cdef inline int start(Sim* sim, int clock) except -1 nogil:
    cdef int slot = sim.vacated_slot
    sim.vacated_slot = NONE
    if slot == NONE:
        if sim.empty_slot == NONE:
            add_slots(sim)
        slot = sim.empty_slot
        sim.empty_slot = sim.slots[slot].clock
    sim.turns += 1
    sim.slots[slot] = Slot(turn=sim.turns, clock=clock)
    sim.clocks[clock].slot = slot
    sim.clocks[clock].time += sim.now
    replay(sim, slot, key_of(sim, sim.clocks[clock].time, slot))
    return clock


cdef inline void clear_vacated(Sim* sim) noexcept nogil:
    cdef int slot = sim.vacated_slot
    if slot != NONE:
        sim.slots[slot].clock, sim.empty_slot, sim.vacated_slot = sim.empty_slot, slot, NONE
        replay(sim, slot, never(slot))


cdef inline void stop(Sim* sim, int clock) noexcept nogil:
    """Take a clock off the calendar. It keeps the time that it has left."""
    clear_vacated(sim)
    sim.vacated_slot, sim.clocks[clock].slot = sim.clocks[clock].slot, NONE
    sim.clocks[clock].time -= sim.now


cdef inline void discard(Sim* sim, int clock) noexcept nogil:
    if sim.clocks[clock].slot != NONE:
        stop(sim, clock)
    sim.clocks[clock].after, sim.unused_clock = sim.unused_clock, clock


cdef inline int schedule(Sim* sim, int kind) except -1 nogil:
    """A new clock, running."""
    return start(sim, new_clock(sim, kind))


cdef inline void set_level(Sim* sim, int tally, double level) noexcept nogil:
    cdef Tally* kept = &sim.tallies[tally]
    kept.total += kept.level * (sim.now - kept.since)
    kept.level, kept.since = level, sim.now


cdef inline void count(Sim* sim, int tally) noexcept nogil:
    sim.tallies[tally].total += 1
