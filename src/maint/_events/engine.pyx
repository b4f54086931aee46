"""The compiled engine: clocks, their calendar, and the loop that rings them."""

from libc.string cimport memcpy

from ctmc._kernels.runtime cimport begin, end, give_back, take, take_zeros, tick

from maint._events import check_pace


cdef enum:
    PACE_EVENTS = 1 << 22


cdef class Source:
    """Keeps each stream's current block of draws alive."""

    cdef list streams, blocks

    cdef int refill(self, Stream* stream, int index) except -1:
        block = self.blocks[index] = next(self.streams[index])
        cdef const double[::1] draws = block
        stream.next = &draws[0]
        stream.end = stream.next + draws.shape[0]
        return 0


cdef int refill(Sim* sim, int stream) except -1 with gil:
    return (<Source>sim.source).refill(&sim.streams[stream], stream)


cdef double draw(Sim* sim, int stream) except -1 nogil:
    cdef Stream* draws = &sim.streams[stream]
    if draws.next == draws.end:
        refill(sim, stream)
    draws.next += 1
    return (draws.next - 1)[0]


cdef int grow(Sim* sim) except -1 nogil:
    """Double the room for clocks. The unused ones are linked through `after`."""
    if sim.capacity >= 1 << 29:
        with gil:
            raise MemoryError("the simulation has more clocks than it can number")
    cdef int clock, capacity = max(2 * sim.capacity, 64)
    cdef Clock* clocks = <Clock*>take(sim.work, capacity, sizeof(Clock))
    cdef Entry* calendar = <Entry*>take(sim.work, capacity, sizeof(Entry))
    if sim.capacity:
        memcpy(clocks, sim.clocks, sim.capacity * sizeof(Clock))
        memcpy(calendar, sim.calendar, sim.running * sizeof(Entry))
        give_back(sim.work, sim.clocks)
        give_back(sim.work, sim.calendar)
    for clock in range(sim.capacity, capacity):
        clocks[clock].after = clock + 1
        tick(sim.work, 20)
    clocks[capacity - 1].after = NONE
    sim.clocks, sim.calendar, sim.unused, sim.capacity = clocks, calendar, sim.capacity, capacity
    return 0


cdef int new_clock(Sim* sim, int kind) except -1 nogil:
    """A stopped clock, with a length drawn from its kind's stream."""
    if sim.unused == NONE:
        grow(sim)
    cdef int clock = sim.unused
    cdef Clock* made = &sim.clocks[clock]
    sim.unused = made.after
    made.left = draw(sim, kind)
    made.kind, made.subject, made.place = kind, NONE, NONE
    return clock


cdef inline bint earlier(const Sim* sim, const Entry* a, const Entry* b) noexcept nogil:
    if a.due == b.due:
        return sim.clocks[a.clock].turn < sim.clocks[b.clock].turn
    return a.due < b.due


cdef inline void put(Sim* sim, int place, Entry entry) noexcept nogil:
    sim.calendar[place] = entry
    sim.clocks[entry.clock].place = place


cdef inline void rise(Sim* sim, int hole, Entry entry) noexcept nogil:
    while hole > 0 and earlier(sim, &entry, &sim.calendar[(hole - 1) >> 1]):
        put(sim, hole, sim.calendar[(hole - 1) >> 1])
        hole = (hole - 1) >> 1
    put(sim, hole, entry)


cdef void start(Sim* sim, int clock) noexcept nogil:
    sim.turns += 1
    sim.clocks[clock].turn = sim.turns
    sim.running += 1
    rise(sim, sim.running - 1, Entry(sim.now + sim.clocks[clock].left, clock))


cdef void stop(Sim* sim, int clock) noexcept nogil:
    """Take a clock off the calendar. It keeps the time that it has left."""
    cdef int hole = sim.clocks[clock].place, child = 2 * hole + 1, last = sim.running - 1
    sim.clocks[clock].left = sim.calendar[hole].due - sim.now
    sim.clocks[clock].place = NONE
    sim.running = last
    if hole == last:
        return
    # The hole sinks to the bottom, which needs no branch that is hard to predict, and the last entry rises from there.
    while child < last:
        if child + 1 < last:
            child += earlier(sim, &sim.calendar[child + 1], &sim.calendar[child])
        put(sim, hole, sim.calendar[child])
        hole, child = child, 2 * child + 1
    rise(sim, hole, sim.calendar[last])


cdef void discard(Sim* sim, int clock) noexcept nogil:
    if sim.clocks[clock].place != NONE:
        stop(sim, clock)
    sim.clocks[clock].after = sim.unused
    sim.unused = clock


cdef int schedule(Sim* sim, int kind) except -1 nogil:
    """A new clock, running."""
    cdef int clock = new_clock(sim, kind)
    start(sim, clock)
    return clock


cdef int report_pace(int64_t events, double elapsed, double left) except -1 with gil:
    check_pace(events, elapsed, left)
    return 0


cdef int64_t ring_clocks(Sim* sim, Answer answer, const double[::1] ends, double[:, ::1] totals) except -1 nogil:
    cdef int64_t events = 0, paced = 0
    cdef double paced_at = 0
    cdef int period, tally, clock
    for period in range(ends.shape[0]):
        while sim.running and sim.calendar[0].due < ends[period]:
            sim.now, clock = sim.calendar[0].due, sim.calendar[0].clock
            stop(sim, clock)
            answer(sim, clock)
            discard(sim, clock)
            events += 1
            tick(sim.work, 100)
            if events - paced > PACE_EVENTS + 4 * <int64_t>sim.capacity:  # Every clock may ring at one instant.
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

    def run(self, const int64_t[::1] sizes, list streams, const double[::1] ends, double[:, ::1] totals):
        """Fill totals[period, tally] for the periods that end at `ends`. Returns the number of events."""
        cdef Work work
        cdef Sim sim
        cdef int64_t events
        cdef Source source = Source()
        source.streams, source.blocks = streams, [None] * len(streams)
        sim.work, sim.source, sim.now = &work, <void*>source, 0
        sim.running, sim.capacity, sim.unused, sim.turns = 0, 0, NONE, 0
        begin(&work)
        try:
            sim.state = take_zeros(&work, 1, self.state_size)
            sim.streams = <Stream*>take_zeros(&work, len(streams), sizeof(Stream))
            sim.tallies = <Tally*>take_zeros(&work, totals.shape[1], sizeof(Tally))
            with nogil:
                self.opening(&sim, &sizes[0] if sizes.shape[0] else NULL)
                events = ring_clocks(&sim, self.answer, ends, totals)
            return events
        finally:
            end(&work)


cdef Events make_events(size_t state_size, Opening opening, Answer answer):
    cdef Events events = Events()
    events.state_size, events.opening, events.answer = state_size, opening, answer
    return events
