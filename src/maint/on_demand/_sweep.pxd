# The grid censored one state at a time, keeping each state's ways in and out. The gradient goes back through those.

from libc.string cimport memset

from ctmc._kernels.runtime.simd cimport broadcast, lanes, vec
from ctmc._kernels.runtime.work cimport Work, take, tick
from maint.on_demand._band cimport Band, add_rate, censor_slot
from maint.on_demand._grid cimport FAILURE, ORDER, ORDER_END, REPAIR, Grid, carve, crews_at_work


# The grid with every state but the last censored. What is kept for each state is in the order of censoring.
cdef struct Sweep:
    Band band
    int levels
    double* mass  # a row of zeros, for recovering the mass
    double* busy  # [n]: a vec of crews at work
    double* shares  # the end of the shares, a row for each state
    double* exits  # the end of the pivot rows


cdef inline void rise(Grid grid, const vec* given, const vec* busy, bint of_units, int index, vec* rate) noexcept nogil:
    """The rate at which n (or m) goes up from `index`."""
    if of_units:
        rate[0] = busy[index] * given[REPAIR]
    else:
        rate[0] = given[ORDER] * <double>(grid.regions - index)


cdef inline void fall(const vec* given, bint of_units, int index, int other, vec* rate) noexcept nogil:
    """The rate at which n (or m) goes down from `index`, with the other coordinate at `other`."""
    if of_units:
        rate[0] = given[FAILURE] * <double>min(index, other)
    else:
        rate[0] = given[ORDER_END] * <double>index


cdef inline void link_slots(Grid grid, const vec* given, const vec* busy, Band* band, bint across, int level,
                            int slot) noexcept nogil:
    """Put the moves between a slot and the one before it into the front."""
    cdef vec rate
    if slot > 0:
        rise(grid, given, busy, not grid.by_units, slot - 1, &rate)
        add_rate(band, across, slot - 1, slot, &rate)
        fall(given, not grid.by_units, slot, level, &rate)
        add_rate(band, across, slot, slot - 1, &rate)


cdef inline int censor_grid(Work* work, Grid grid, const vec* given, bint across, Sweep* sweep) except -1 nogil:
    """Every state but the last, (regions, units), has a move to a later one, so no pivot can vanish."""
    cdef int level, slot, i, levels = max(grid.units, grid.regions) + 1, slots = min(grid.units, grid.regions) + 1
    cdef int vectors = slots if across else (slots + lanes(given) - 1) // lanes(given)
    cdef Py_ssize_t states = <Py_ssize_t>levels * slots
    # One block is quicker to get than several, and this runs for every case.
    cdef int cleared = (slots + 4) * vectors + 1
    cdef double kept = <double>states * (2 * vectors + 1)
    cdef vec* arena = <vec*>take(work, cleared + grid.units + 2 + kept, sizeof(vec))
    cdef Band band
    cdef vec up, down
    memset(arena, 0, cleared * sizeof(vec))
    band.slots, band.vectors = slots, vectors
    sweep.mass = carve(&arena, vectors)
    band.unit = carve(&arena, 2 * vectors + 1)
    band.front = carve(&arena, (slots + 1) * vectors)
    sweep.busy = carve(&arena, grid.units + 1)
    cdef vec* busy = <vec*>sweep.busy
    cdef vec* shares = <vec*>carve(&arena, states * vectors + 1)
    band.pivot_row = carve(&arena, states * (vectors + 1))
    band.unit[vectors * lanes(given)] = 1
    for i in range(grid.units + 1):
        crews_at_work(given, grid.units - i, &busy[i])

    for slot in range(slots):
        link_slots(grid, given, busy, &band, across, 0, slot)
    for level in range(levels):
        rise(grid, given, busy, grid.by_units, level, &up)
        broadcast(&down, 0)
        for slot in range(slots - (level == levels - 1)):
            if level < levels - 1:
                fall(given, grid.by_units, level + 1, slot, &down)
            broadcast(&shares[vectors - 1], 0)
            censor_slot(&band, across, slot, &up, &down, <double*>shares)
            shares += vectors
            band.pivot_row += (vectors + 1) * lanes(given)
            if level < levels - 1:
                link_slots(grid, given, busy, &band, across, level + 1, slot)
        tick(work, slots * slots * vectors)
    sweep.band, sweep.levels, sweep.shares, sweep.exits = band, levels, <double*>shares, band.pivot_row
    return 0
