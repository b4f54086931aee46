from libc.stdint cimport int64_t

from ctmc._kernels.runtime cimport Work


cdef enum:
    NONE = -1  # in place of a clock

cdef struct Clock:
    double left  # time to run, while it is stopped
    int64_t turn  # when it was last started, which settles ties
    int kind
    int subject  # for the model's own use
    int place  # in the calendar; NONE while it is stopped
    int before, after  # its neighbours in a Line

cdef struct Entry:
    double due
    int clock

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
    Entry* calendar  # the running clocks, as a binary heap
    int running, capacity, unused
    int64_t turns
    Stream* streams
    Tally* tallies
    void* source

# Clocks in order of arrival, any of which may leave.
cdef struct Line:
    int first, last, length

# Crews that serve a queue. Its clocks are of kind REPAIR, and it keeps the first three tallies.
cdef struct Shop:
    int64_t idle, busy, waiting

cdef enum:
    REPAIR

cdef enum:
    IN_REPAIR, AWAITING_REPAIR, IDLE_CREWS, SHOP_TALLIES

# A model sets up its state and first clocks, then answers each clock that rings. That clock is discarded afterwards.
ctypedef int (*Opening)(Sim* sim, const int64_t* sizes) except -1 nogil
ctypedef int (*Answer)(Sim* sim, int clock) except -1 nogil

cdef class Events:
    cdef size_t state_size
    cdef Opening opening
    cdef Answer answer

cdef Events make_events(size_t state_size, Opening opening, Answer answer)

cdef double draw(Sim* sim, int stream) except -1 nogil
cdef int new_clock(Sim* sim, int kind) except -1 nogil
cdef void start(Sim* sim, int clock) noexcept nogil
cdef void stop(Sim* sim, int clock) noexcept nogil
cdef void discard(Sim* sim, int clock) noexcept nogil
cdef int schedule(Sim* sim, int kind) except -1 nogil


cdef inline void set_level(Sim* sim, int tally, double level) noexcept nogil:
    cdef Tally* kept = &sim.tallies[tally]
    kept.total += kept.level * (sim.now - kept.since)
    kept.level, kept.since = level, sim.now


cdef inline void count(Sim* sim, int tally) noexcept nogil:
    sim.tallies[tally].total += 1


cdef inline void open_line(Line* line) noexcept nogil:
    line[0] = Line(NONE, NONE, 0)


cdef inline void join(Sim* sim, Line* line, int clock) noexcept nogil:
    sim.clocks[clock].before, sim.clocks[clock].after = line.last, NONE
    if line.length:
        sim.clocks[line.last].after = clock
    else:
        line.first = clock
    line.last = clock
    line.length += 1


cdef inline int leave(Sim* sim, Line* line, int clock) noexcept nogil:
    cdef int before = sim.clocks[clock].before, after = sim.clocks[clock].after
    if before == NONE:
        line.first = after
    else:
        sim.clocks[before].after = after
    if after == NONE:
        line.last = before
    else:
        sim.clocks[after].before = before
    line.length -= 1
    return clock


cdef inline int update_shop(Sim* sim, Shop* shop, int arrived, int finished) except -1 nogil:
    """Take in a broken unit, or let a repaired one go, and give work to a free crew."""
    shop.waiting += arrived
    shop.busy -= finished
    shop.idle += finished
    if shop.waiting and shop.idle:
        shop[0] = Shop(shop.idle - 1, shop.busy + 1, shop.waiting - 1)
        schedule(sim, REPAIR)
    set_level(sim, IN_REPAIR, shop.busy)
    set_level(sim, AWAITING_REPAIR, shop.waiting)
    set_level(sim, IDLE_CREWS, shop.idle)
    return 0
