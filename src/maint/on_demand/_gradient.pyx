"""Derivatives of a priced sum of the on-demand fleet's measures, by the adjoint of its elimination.

maint/_core/adjoint.pyx defines h and the gains, and finds them on a wide grid. On a narrow one they come from going
back through the band. That keeps the differences of h between the states of the front and never h itself, so it needs
no likely state to measure from, and loses nothing where some moves are much faster than others.
"""

from libc.string cimport memset

from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.runtime.simd cimport MAX_LANES, broadcast, lane_sum, lanes, load, store, vec
from ctmc._kernels.runtime.work cimport Csr, Work, release, take, take_zeros, tick
from maint._core.adjoint cimport KINDS, Adjoint, Move, factor_chain, find_gradient
from maint._core.lanes cimport Lanes, lanes_of
from maint._core.solver cimport OUT_OF_RANGE, Case, Group, Layout, make_solver, positions
from maint.on_demand._band cimport Band, recover_slot
from maint.on_demand._chain cimport Fleet, Measures, dissect_chain, rescaled
from maint.on_demand._grid cimport (
    FAILURE, ORDER, ORDER_END, PARAMETERS, REPAIR, Grid, Sweep, cases_at_once, censor_grid,
    crews_at_work, fall, find_grid, index_of, load_cases, rise,
)
from maint.on_demand._reward cimport Reward, find_surplus


cdef enum:
    # The shorter side of the grid, up to which the band is the faster method.
    WIDEST_ALONG = 44
    WIDEST_ACROSS = 20


cdef inline int recover_grid(Work* work, Grid grid, const Sweep* sweep, bint across, double* mass, double* shrunk,
                             vec* front) except -1 nogil:
    """The mass, up to a factor. Where it grows large it is scaled down, and `shrunk` remembers by how much."""
    cdef Band band = sweep.band
    cdef const vec* shares = <vec*>sweep.shares
    cdef vec found, factor, scale
    cdef int level, slot, i
    cdef bint ever = False
    broadcast(&found, 1)
    store(&found, <double*>front, band.slots - 1, across)
    for level in range(sweep.levels - 1, -1, -1):
        for slot in range(band.slots - 1, -1, -1):
            if level < sweep.levels - 1 or slot < band.slots - 1:
                shares -= band.vectors
                recover_slot(&band, across, slot, <double*>shares, front, &found)
            broadcast(&factor, 1)
            if (lane_sum(&found) if across else (<double*>&found)[0]) > 1e100:
                ever = True
                for i in range(lanes(front)):
                    if (<double*>&found)[i] > 1e100:
                        (<double*>&factor)[i] = 1 / (<double*>&found)[i]
                found *= factor
                for i in range(band.vectors):
                    front[i] *= factor
            store(&found, mass, index_of(grid, level, slot), across)
            store(&factor, shrunk, index_of(grid, level, slot), across)
        tick(work, 20 * band.slots)
    broadcast(&scale, 1)
    for level in range(sweep.levels if ever else 0):
        for slot in range(band.slots):
            load(&found, mass, index_of(grid, level, slot), across)
            load(&factor, shrunk, index_of(grid, level, slot), across)
            found *= scale
            scale *= factor
            store(&found, mass, index_of(grid, level, slot), across)
    return 0


cdef inline void drop_noise(vec* earned, bint across) noexcept nogil:
    """Past the likely states, what excursions earn is rounding error over a tiny mass. It must only stay finite."""
    cdef vec square = earned[0] * earned[0]
    cdef int lane
    if (lane_sum(&square) if across else (<double*>&square)[0]) > 1e300:
        for lane in range(lanes(earned)):
            if (<double*>&square)[lane] > 1e300:
                (<double*>earned)[lane] = 0


cdef inline int fold_surplus(Work* work, Grid grid, const Sweep* sweep, bint across, double* surplus,
                             vec* front) except -1 nogil:
    """Each state's surplus becomes what is earned from there until a state that was censored later is reached."""
    cdef int level, slot, j, slots = sweep.band.slots, vectors = sweep.band.vectors
    cdef Py_ssize_t censored = <Py_ssize_t>sweep.levels * slots - 1
    cdef const vec* shares = <vec*>sweep.shares - censored * vectors
    cdef const vec* exits = <vec*>sweep.exits - censored * (vectors + 1)
    cdef const vec* unit
    cdef vec earned, credited
    memset(front, 0, vectors * sizeof(vec))
    for level in range(sweep.levels):
        for slot in range(slots - (level == sweep.levels - 1)):
            load(&earned, surplus, index_of(grid, level, slot), across)
            load(&credited, <double*>front, slot, across)
            earned += credited
            drop_noise(&earned, across)
            if across:
                broadcast(&front[slot], 0)
                for j in range(vectors):
                    front[j] += shares[j] * earned
            else:
                unit = <vec*>(sweep.band.unit + vectors * lanes(front) - slot)
                for j in range(vectors):
                    front[j] = front[j] * (1 - unit[j]) + shares[j] * earned
            earned *= exits[vectors]
            store(&earned, surplus, index_of(grid, level, slot), across)
            shares += vectors
            exits += vectors + 1
        tick(work, 20 * slots)
    return 0


cdef inline void restore_slot(const Band* band, bint across, int slot, const vec* earned, const double* exits,
                              vec* gaps, vec* row) noexcept nogil:
    """gaps[i, j] is h in slot i less h in slot j. Put back the state below `slot`; `row` is its h less the old ones."""
    cdef int i, j, vectors = band.vectors
    cdef vec chance, even, odd
    for j in range(vectors):
        even = earned[0]
        broadcast(&odd, 0)
        for i in range(0, band.slots - 1, 2):
            load(&chance, exits, i, across)
            even += chance * gaps[i * vectors + j]
            load(&chance, exits, i + 1, across)
            odd += chance * gaps[(i + 1) * vectors + j]
        if band.slots % 2:
            load(&chance, exits, band.slots - 1, across)
            even += chance * gaps[(band.slots - 1) * vectors + j]
        row[j] = even + odd
    for j in range(vectors):
        gaps[slot * vectors + j] = row[j]
    for i in range(band.slots):
        load(&chance, <double*>row, i, across)
        chance = 0 - chance
        store(&chance, <double*>(gaps + i * vectors), slot, across)
    broadcast(&chance, 0)
    store(&chance, <double*>(gaps + slot * vectors), slot, across)


cdef inline void add_pair(Grid grid, const vec* busy, bint of_units, int index, int other, const vec* lower,
                          const vec* upper, const vec* gap, vec* gradient) noexcept nogil:
    """Count the two moves between states at `index` and `index` + 1, given their masses and the first's lead in h."""
    cdef vec[<int>PARAMETERS] ones
    cdef vec up, down
    cdef int k
    for k in range(PARAMETERS):
        broadcast(&ones[k], 1)
    rise(grid, ones, busy, of_units, index, &up)
    fall(ones, of_units, index + 1, other, &down)
    if of_units:
        gradient[REPAIR] -= up * lower[0] * gap[0]
        gradient[FAILURE] += down * upper[0] * gap[0]
    else:
        gradient[ORDER] -= up * lower[0] * gap[0]
        gradient[ORDER_END] += down * upper[0] * gap[0]


cdef inline int gradient_by_band(Work* work, Grid grid, const Case* cases, int count, const vec* given, bint across,
                                 Reward* rewards, vec* gradient) except -1 nogil:
    cdef Sweep sweep
    censor_grid(work, grid, given, across, True, &sweep)
    cdef int level, slot, slots = sweep.band.slots, vectors = sweep.band.vectors
    cdef Py_ssize_t length = <Py_ssize_t>sweep.levels * slots * (lanes(given) if across else 1)
    cdef double* mass = <double*>take(work, 2.0 * length, sizeof(double))
    cdef double* surplus = mass + length
    cdef const vec* busy = <vec*>sweep.busy
    cdef vec* row = <vec*>sweep.mass
    recover_grid(work, grid, &sweep, across, mass, surplus, row)
    find_surplus(work, grid, cases, count, busy, across, mass, surplus, rewards)
    fold_surplus(work, grid, &sweep, across, surplus, row)

    cdef vec* gaps = <vec*>memset(sweep.band.front, 0, slots * vectors * sizeof(vec))
    cdef const vec* exits = <vec*>sweep.exits
    cdef vec earned, lower, upper, gap
    for level in range(sweep.levels - 1, -1, -1):
        for slot in range(slots - 1 - (level == sweep.levels - 1), -1, -1):
            exits -= vectors + 1
            load(&earned, surplus, index_of(grid, level, slot), across)
            restore_slot(&sweep.band, across, slot, &earned, <double*>exits, gaps, row)
            load(&lower, mass, index_of(grid, level, slot), across)
            if level < sweep.levels - 1:
                load(&upper, mass, index_of(grid, level + 1, slot), across)
                load(&gap, <double*>row, slot, across)
                add_pair(grid, busy, grid.by_units, level, slot, &lower, &upper, &gap, gradient)
            if slot < slots - 1:
                load(&upper, mass, index_of(grid, level, slot + 1), across)
                load(&gap, <double*>row, slot + 1, across)
                add_pair(grid, busy, not grid.by_units, slot, level, &lower, &upper, &gap, gradient)
        tick(work, slots * slots * vectors)
    return 0


cdef inline int gradient_by_dissection(Work* work, Grid grid, const Case* cases, const vec* given, Reward* rewards,
                                       vec* gradient) except -1 nogil:
    cdef Fleet fleet = rescaled(<const Fleet*>cases.parameters)
    cdef Csr chain
    cdef Order order
    cdef Adjoint adjoint
    cdef double[KINDS] found
    cdef int m, n, kind, here = 0, line = grid.units + 1
    dissect_chain(work, &fleet, &chain, &order)
    factor_chain(work, &chain, &order, &adjoint)
    adjoint.rates = [fleet.failure_rate, fleet.repair_rate, fleet.order_rate, fleet.order_end_rate]
    cdef double* surplus = <double*>take(work, chain.size, sizeof(double))
    cdef vec* busy = <vec*>take_zeros(work, line, sizeof(vec))
    cdef Move* moves = adjoint.moves
    for n in range(line):
        crews_at_work(given, grid.units - n, &busy[n])
    for m in range(grid.regions + 1):
        for n in range(line):
            moves[FAILURE - FAILURE] = Move(target=here - (n > 0), count=min(m, n), gain=0)
            moves[REPAIR - FAILURE] = Move(target=here + (n < grid.units), count=(<double*>&busy[n])[0], gain=0)
            moves[ORDER - FAILURE] = Move(target=here + line * (m < grid.regions), count=grid.regions - m, gain=0)
            moves[ORDER_END - FAILURE] = Move(target=here - line * (m > 0), count=m, gain=0)
            moves += KINDS
            here += 1
    find_surplus(work, grid, cases, 1, busy, False, adjoint.mass, surplus, rewards)
    find_gradient(work, &adjoint, surplus, found)
    for kind in range(KINDS):
        broadcast(&gradient[FAILURE + kind], found[kind])
    return 0


cdef void report_gradient(const Case* case, Reward reward, const double* gradient, int step) noexcept nogil:
    """Back to the user's prices and time unit."""
    cdef const Fleet* fleet = <const Fleet*>case.parameters
    cdef Fleet* by = <Fleet*>case.out
    cdef double largest = max(fleet.failure_rate, fleet.repair_rate, fleet.order_rate, fleet.order_end_rate)
    cdef double rising = fleet.order_rate / largest, falling = fleet.order_end_rate / largest
    cdef double by_chance = reward.by_chance / (rising + falling) / (rising + falling)
    by.failure_rate = gradient[FAILURE * step] * reward.scale / largest
    by.repair_rate = gradient[REPAIR * step] * reward.scale / largest
    by.order_rate = (gradient[ORDER * step] * reward.scale + by_chance * falling) / largest
    by.order_end_rate = (gradient[ORDER_END * step] * reward.scale - by_chance * rising) / largest


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef vec[<int>PARAMETERS] given, gradient
    cdef Reward[MAX_LANES] rewards
    cdef bint[MAX_LANES] in_range
    cdef Grid grid
    cdef Lanes each
    cdef size_t before = group.work.serial
    cdef int lane, count, first = 0
    find_grid(group, &grid)
    while first < group.count:
        count = cases_at_once(grid, WIDEST_ACROSS, group.count - first, lanes(kind))
        each = lanes_of(&group.cases[first], count, True, kind)
        load_cases(<const Fleet*>group.cases[first].parameters, &each, given, in_range)
        memset(gradient, 0, sizeof(gradient))
        if count > 1:
            gradient_by_band(group.work, grid, &group.cases[first], count, given, True, rewards, gradient)
        elif min(grid.units, grid.regions) < WIDEST_ALONG:
            gradient_by_band(group.work, grid, &group.cases[first], 1, given, False, rewards, gradient)
        elif in_range[0]:
            gradient_by_dissection(group.work, grid, &group.cases[first], given, rewards, gradient)
        release(group.work, before)
        for lane in range(count):
            if in_range[lane]:
                report_gradient(&group.cases[first + lane], rewards[lane], <double*>gradient + lane, lanes(kind))
            else:
                group.cases[first + lane].status = OUT_OF_RANGE
        first += count
    return 0


include "dispatch.pxi"

solver = make_solver(
    dispatch, Layout((<Fleet*>positions())[0]), Layout((<Measures*>positions())[0]), gradient=True,
    lanes_share=("units", "regions"),
)
