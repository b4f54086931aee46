"""The compiled engine: room for clocks, the calendar's matches, and the loop that rings the clocks."""

from libc.string cimport memcpy

from ctmc._kernels.runtime.work cimport begin, end, give_back, take, take_zeros, tick

from maint._core.events import check_pace


cdef enum:
    PACE_EVENTS = 1 << 20


cdef class Source:
    """Keeps each stream's current block of draws alive."""

    cdef list streams, blocks

    cdef int refill(self, Stream* stream, int index) except -1:
        block = self.blocks[index] = next(self.streams[index])
        cdef const double[::1] draws = block
        stream.next = &draws[0]
        stream.end = stream.next + draws.shape[0]
        return 0


cdef int refill(Sim* sim, int stream) except -1 nogil:
    with gil:
        return (<Source>sim.source).refill(&sim.streams[stream], stream)


cdef void* doubled(Sim* sim, void* old, int count, size_t item) except NULL nogil:
    """The items in twice the room."""
    if count >= 1 << 28:
        with gil:
            raise MemoryError("the simulation has more clocks than it can number")
    cdef void* new = take(sim.work, max(2 * count, 1), item)
    if count:
        memcpy(new, old, count * item)
        give_back(sim.work, old)
    return new


cdef int add_clocks(Sim* sim) except -1 nogil:
    cdef int clock, old = sim.clock_count
    sim.clocks, sim.clock_count = <Clock*>doubled(sim, sim.clocks, old, sizeof(Clock)), max(2 * old, 1)
    for clock in range(old, sim.clock_count):
        sim.clocks[clock].after, sim.unused_clock = sim.unused_clock, clock
        tick(sim.work, 50)
    return 0


cdef int add_slots(Sim* sim) except -1 nogil:
    """Double the calendar, which is full, and play its tournament afresh."""
    cdef int slot, old = sim.slot_count
    sim.slots, sim.slot_count = <Slot*>doubled(sim, sim.slots, old, sizeof(Slot)), max(2 * old, 1)
    if old:
        give_back(sim.work, sim.winners)
    sim.winners = <Key*>take(sim.work, 2 * sim.slot_count, sizeof(Key))
    for slot in range(2 * sim.slot_count):
        sim.winners[slot] = never(sim.slot_count) + (<Key>slot << 32)
        tick(sim.work, 20)
    for slot in range(sim.slot_count):
        if slot < old:
            replay(sim, slot, key_of(sim, sim.clocks[sim.slots[slot].clock].time, slot))
        else:
            sim.slots[slot].clock, sim.empty_slot = sim.empty_slot, slot
        tick(sim.work, 200)
    return 0


cdef Key break_tie(const Sim* sim, Key one, Key other) noexcept nogil:
    """The earlier of two keys that differ only in their slots."""
    cdef const Slot* a = &sim.slots[one & (sim.slot_count - 1)]
    cdef const Slot* b = &sim.slots[other & (sim.slot_count - 1)]
    cdef double lead = sim.clocks[b.clock].time - sim.clocks[a.clock].time
    return one if lead > 0 or (lead == 0 and a.turn < b.turn) else other


cdef void replay(Sim* sim, int slot, Key key) noexcept nogil:
    """Give a slot a new key, and play its matches again up to the final."""
    cdef Key* winners = sim.winners
    cdef Key rival, slots = sim.slot_count
    cdef size_t match = slots + slot
    while match > 1:
        winners[match], rival = key, winners[match ^ 1]
        key = min(key, rival) if key ^ rival >= slots else break_tie(sim, key, rival)
        match >>= 1
    winners[1] = key


cdef inline int next_clock(Sim* sim, double until) noexcept nogil:
    """The clock that is due first, or NONE if that is not before `until`."""
    clear_vacated(sim)
    if sim.winners[1] >= never(0):
        return NONE
    cdef int clock = sim.slots[sim.winners[1] & (sim.slot_count - 1)].clock
    return clock if sim.clocks[clock].time < until else NONE


cdef int report_pace(int64_t events, double elapsed, double left) except -1 with gil:
    check_pace(events, elapsed, left)
    return 0


cdef int64_t ring_clocks(Sim* sim, Answer answer, const double[::1] ends, double[:, ::1] totals) except -1 nogil:
    cdef int64_t events = 0, paced = 0
    cdef double paced_at = 0
    cdef int period, tally, clock
    for period in range(ends.shape[0]):
        while True:
            clock = next_clock(sim, ends[period])
            if clock == NONE:
                break
            sim.now = sim.clocks[clock].time
            stop(sim, clock)
            answer(sim, clock)
            discard(sim, clock)
            events += 1
            if events & 1023:
                continue
            tick(sim.work, 1e5)
            if events - paced > PACE_EVENTS + 4 * <int64_t>sim.slot_count:  # Every clock may ring at one instant.
                report_pace(events - paced, sim.now - paced_at, ends[ends.shape[0] - 1] - sim.now)
                paced, paced_at = events, sim.now
        sim.now = ends[period]
        for tally in range(totals.shape[1]):
            set_level(sim, tally, sim.tallies[tally].level)
            totals[period, tally] = sim.tallies[tally].total
            sim.tallies[tally].total = 0
    return events


cdef class Events:
    """A model's compiled moves."""

    def run(self, dict sizes, int channels, list streams, const double[::1] ends, double[:, ::1] totals):
        """Fill totals[period, tally] for the periods that end at `ends`. Returns the number of events."""
        cdef Work work
        cdef Sim sim
        cdef int64_t events
        cdef double* given
        cdef Source source = Source()
        source.streams, source.blocks = streams, [None] * len(streams)
        sim.work, sim.source, sim.now = &work, <void*>source, 0
        sim.clocks, sim.slots, sim.clock_count, sim.slot_count, sim.turns = NULL, NULL, 0, 0, 0
        sim.unused_clock = sim.empty_slot = sim.vacated_slot = NONE
        begin(&work)
        try:
            sim.state = take_zeros(&work, 1, self.state_size)
            sim.streams = <Stream*>take_zeros(&work, len(streams), sizeof(Stream))
            sim.tallies = <Tally*>take_zeros(&work, totals.shape[1], sizeof(Tally))
            given = <double*>take(&work, self.sizes.size(channels), sizeof(double))
            self.sizes.fill(sizes, channels, given)
            with nogil:
                add_slots(&sim)
                self.opening(&sim, given, channels)
                events = ring_clocks(&sim, self.answer, ends, totals)
            return events
        finally:
            end(&work)


cdef Events make_events(size_t state_size, Layout sizes, Opening opening, Answer answer):
    cdef Events events = Events()
    events.state_size, events.sizes, events.opening, events.answer = state_size, sizes, opening, answer
    return events
