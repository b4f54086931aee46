# The fleet's grid of states as a band: which cases go side by side, the moves, and the sweep that censors the states.

from libc.string cimport memset

from ctmc._kernels.runtime.work cimport Work, check_size, take, tick
from ctmc._kernels.runtime.simd cimport broadcast, lanes, set_where_less, vec
from maint._core.lanes cimport Lanes, read
from maint._core.solver cimport Group
from maint.on_demand._band cimport Band, add_rate, censor_slot
from maint.on_demand._chain cimport Fleet


cdef enum:  # Parameters, with a lane for each case.
    CREWS, FAILURE, REPAIR, ORDER, ORDER_END, PARAMETERS

cdef struct Grid:
    int units, regions
    bint by_units  # whether a level is a value of n, and a slot one of m; or the reverse

# The grid with every state but the last censored. What is kept for each state is in the order of censoring.
cdef struct Sweep:
    Band band
    int levels
    double* mass  # a row of zeros, for recovering the mass
    double* busy  # [n]: a vec of crews at work
    double* shares  # the end of the shares, a row for each state
    double* exits  # the end of the pivot rows, if they were kept


cdef inline int find_grid(const Group* group, Grid* grid) except -1 nogil:
    cdef const Fleet* fleet = <const Fleet*>group.cases[0].parameters
    cdef double states = (fleet.units + 1) * (fleet.regions + 1)
    check_size(group.work, states, 4 * states)
    grid[0] = Grid(units=<int>fleet.units, regions=<int>fleet.regions, by_units=fleet.units >= fleet.regions)
    return 0


cdef inline Py_ssize_t index_of(Grid grid, int level, int slot) noexcept nogil:
    return slot * (grid.units + 1) + level if grid.by_units else level * (grid.units + 1) + slot


cdef inline int cases_at_once(Grid grid, int widest, int waiting, int width) noexcept nogil:
    """Cases go side by side if they fill enough lanes, and if the shorter side of the grid is below `widest`."""
    cdef bint narrow = min(grid.units, grid.regions) < widest and (grid.units + 1) * (grid.regions + 1) < 100000
    return min(waiting, width) if narrow and 3 * waiting > width else 1


cdef inline void load_cases(const Fleet* fleet, const Lanes* each, vec* given, bint* in_range) noexcept nogil:
    """Put the cases into the lanes, each with a largest rate of 1."""
    cdef vec largest, least
    cdef int i
    read(&given[CREWS], each, &fleet.crews)
    read(&given[FAILURE], each, &fleet.failure_rate)
    read(&given[REPAIR], each, &fleet.repair_rate)
    read(&given[ORDER], each, &fleet.order_rate)
    read(&given[ORDER_END], each, &fleet.order_end_rate)
    set_where_less(&given[CREWS], 1e308, given[CREWS], fleet.units)
    largest, least = given[FAILURE], given[REPAIR]
    for i in range(REPAIR, PARAMETERS):
        set_where_less(&largest, largest, given[i], given[i])
        set_where_less(&least, given[i], least, given[i])
    for i in range(FAILURE, PARAMETERS):
        given[i] = given[i] / largest
    least = least / largest
    for i in range(lanes(given)):
        in_range[i] = (<double*>&least)[i] >= 1e-100


cdef inline void crews_at_work(const vec* given, int broken, vec* busy) noexcept nogil:
    busy[0] = given[CREWS]
    set_where_less(busy, <double>broken, given[CREWS], <double>broken)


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


cdef inline double* carve(vec** arena, Py_ssize_t count) noexcept nogil:
    """The next `count` vecs of the arena."""
    arena[0] += count
    return <double*>(arena[0] - count)


cdef inline int censor_grid(Work* work, Grid grid, const vec* given, bint across, bint keep_exits,
                            Sweep* sweep) except -1 nogil:
    """Every state but the last, (regions, units), has a move to a later one, so no pivot can vanish."""
    cdef int level, slot, i, levels = max(grid.units, grid.regions) + 1, slots = min(grid.units, grid.regions) + 1
    cdef int vectors = slots if across else (slots + lanes(given) - 1) // lanes(given)
    cdef Py_ssize_t states = <Py_ssize_t>levels * slots
    # One block is quicker to get than several, and this runs for every case.
    cdef int cleared = (slots + 5) * vectors + 2
    cdef double kept = <double>states * (2 * vectors + 1 if keep_exits else vectors)
    cdef vec* arena = <vec*>take(work, cleared + grid.units + 2 + kept, sizeof(vec))
    cdef Band band
    cdef vec up, down
    memset(arena, 0, cleared * sizeof(vec))
    band.slots, band.vectors = slots, vectors
    sweep.mass = carve(&arena, vectors)
    band.pivot_row = carve(&arena, vectors + 1)
    band.unit = carve(&arena, 2 * vectors + 1)
    band.front = carve(&arena, (slots + 1) * vectors)
    sweep.busy = carve(&arena, grid.units + 1)
    cdef vec* busy = <vec*>sweep.busy
    cdef vec* shares = <vec*>carve(&arena, states * vectors + 1)
    if keep_exits:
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
            if keep_exits:
                band.pivot_row += (vectors + 1) * lanes(given)
            if level < levels - 1:
                link_slots(grid, given, busy, &band, across, level + 1, slot)
        tick(work, slots * slots * vectors)
    sweep.band, sweep.levels, sweep.shares, sweep.exits = band, levels, <double*>shares, band.pivot_row
    return 0
