"""The on-demand fleet's compiled solver: banded elimination for a narrow grid, nested dissection for a wide one."""

from libc.math cimport NAN
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime cimport Csr, Work, begin, check_size, end, export_csr, release, take, tick
from ctmc._kernels.simd cimport invert, lane_sum, lanes, spread, vec
from maint._solver cimport Group, make_solver, pack, report
from maint.on_demand._band cimport Band, add_rate, censor_slot, recover_slot
from maint.on_demand._chain cimport Fleet, dissected_mass, fill_chain, rescale

import numpy as np


cdef enum:
    # The shorter side of the grid, up to which the band is the faster method.
    WIDEST_ALONG = 24
    WIDEST_ACROSS = 32

cdef enum:  # Sums over the states, each weighted by its mass.
    QUIET, BUSY, SERVED, OPERATING, STANDBY, UNSERVED, QUIET_REGIONS, IN_REPAIR, AWAITING_REPAIR, IDLE_CREWS, SUMS

cdef enum:  # Parameters, with a lane for each case.
    CREWS, FAILURE, REPAIR, ORDER, ORDER_END, PARAMETERS

cdef struct Grid:
    int units, regions
    bint by_units  # whether a level is a value of n, and a slot one of m; or the reverse


cdef inline void crews_at_work(const vec* given, int broken, vec* busy) noexcept nogil:
    cdef int lane
    busy[0] = given[CREWS]
    for lane in range(lanes(given)):
        (<double*>busy)[lane] = min((<double*>busy)[lane], <double>broken)


cdef inline void tally(Grid grid, const vec* crews, const vec* busy, int m, int n, const vec* mass,
                       vec* sums) noexcept nogil:
    cdef vec x = mass[0]
    cdef double operating = min(m, n)
    if m == 0:
        sums[QUIET] += x
    else:
        sums[BUSY] += x
        sums[SERVED] += x * (operating / m)
    sums[OPERATING] += x * operating
    sums[STANDBY] += x * (n - operating)
    sums[UNSERVED] += x * (m - operating)
    sums[QUIET_REGIONS] += x * <double>(grid.regions - m)
    sums[IN_REPAIR] += x * busy[0]
    sums[AWAITING_REPAIR] += x * (<double>(grid.units - n) - busy[0])
    sums[IDLE_CREWS] += x * (crews[0] - busy[0])


cdef inline void report_measures(const Group* group, int case, const double* sums, int step) noexcept nogil:
    """Each measure is a ratio of sums of positive terms, so that small ones keep their digits."""
    cdef double total = sums[QUIET * step] + sums[BUSY * step], each = 1 / total
    cdef double operating = sums[OPERATING * step], orders = operating + sums[UNSERVED * step]
    report(group, case, 0, sums[SERVED * step] / sums[BUSY * step])
    report(group, case, 1, (sums[SERVED * step] + sums[QUIET * step]) / total)
    report(group, case, 2, operating / orders)
    report(group, case, 3, (operating + sums[STANDBY * step]) * each)
    report(group, case, 4, operating * each)
    report(group, case, 5, sums[STANDBY * step] * each)
    report(group, case, 6, (sums[IN_REPAIR * step] + sums[AWAITING_REPAIR * step]) * each)
    report(group, case, 7, sums[IN_REPAIR * step] * each)
    report(group, case, 8, sums[AWAITING_REPAIR * step] * each)
    report(group, case, 9, sums[IDLE_CREWS * step] * each)
    report(group, case, 10, orders * each)
    report(group, case, 11, sums[UNSERVED * step] * each)
    report(group, case, 12, sums[QUIET_REGIONS * step] * each)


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


cdef inline int sum_by_band(Work* work, Grid grid, const vec* given, bint across, vec* sums) except -1 nogil:
    """Every state but the last, (regions, units), has a move to a later one, so no pivot can vanish."""
    cdef int level, slot, i, levels = max(grid.units, grid.regions) + 1, slots = min(grid.units, grid.regions) + 1
    cdef int vectors = slots if across else (slots + lanes(given) - 1) // lanes(given)
    cdef int cleared = (slots + 5) * vectors + 1
    cdef vec* memory = <vec*>take(work, cleared + grid.units + 2 + <double>levels * slots * vectors, sizeof(vec))
    memset(memory, 0, cleared * sizeof(vec))
    cdef vec* mass = memory
    cdef Band band = Band(slots, vectors, <double*>(memory + 4 * vectors + 1), <double*>(memory + vectors),
                          <double*>(memory + 2 * vectors))
    cdef vec* busy = memory + cleared
    cdef vec* shares = busy + grid.units + 1
    cdef vec up, down, found
    band.unit[vectors * lanes(given)] = 1
    for i in range(grid.units + 1):
        crews_at_work(given, grid.units - i, &busy[i])

    for slot in range(slots):
        link_slots(grid, given, busy, &band, across, 0, slot)
    for level in range(levels):
        rise(grid, given, busy, grid.by_units, level, &up)
        spread(&down, 0)
        for slot in range(slots - (level == levels - 1)):
            if level < levels - 1:
                fall(given, grid.by_units, level + 1, slot, &down)
            spread(&shares[vectors - 1], 0)
            censor_slot(&band, across, slot, &up, &down, <double*>shares)
            shares += vectors
            if level < levels - 1:
                link_slots(grid, given, busy, &band, across, level + 1, slot)
        tick(work, slots * slots * vectors)

    spread(&found, 1)
    if across:
        mass[slots - 1] = found
    else:
        (<double*>mass)[slots - 1] = 1
    for level in range(levels - 1, -1, -1):
        for slot in range(slots - 1, -1, -1):
            if level < levels - 1 or slot < slots - 1:
                shares -= vectors
                recover_slot(&band, across, slot, <double*>shares, mass, &found)
            if grid.by_units:
                tally(grid, &given[CREWS], &busy[level], slot, level, &found, sums)
            else:
                tally(grid, &given[CREWS], &busy[slot], level, slot, &found, sums)
            if (lane_sum(&found) if across else (<double*>&found)[0]) > 1e100:
                shrink(&found, mass, vectors, sums)
    return 0


cdef inline void shrink(const vec* found, vec* mass, int vectors, vec* sums) noexcept nogil:
    """Rescale the lanes in which the mass has grown large. The others are left alone, whatever their company."""
    cdef vec factor = found[0]
    cdef int i
    for i in range(lanes(found)):
        if not (<double*>&factor)[i] > 1e100:
            (<double*>&factor)[i] = 1
    invert(&factor)
    for i in range(vectors):
        mass[i] *= factor
    for i in range(SUMS):
        sums[i] *= factor


cdef inline int sum_by_dissection(Work* work, Grid grid, const Fleet* fleet, const vec* given,
                                  vec* sums) except -1 nogil:
    cdef const double* mass = dissected_mass(work, fleet)
    cdef vec x, busy
    cdef int m, n
    for n in range(grid.units + 1):
        crews_at_work(given, grid.units - n, &busy)
        for m in range(grid.regions + 1):
            spread(&x, mass[m * (grid.units + 1) + n])
            tally(grid, &given[CREWS], &busy, m, n, &x, sums)
    return 0


cdef inline int solve_cases(Group* group, Grid grid, int first, int count, vec* kind) except -1 nogil:
    """Solve `count` cases side by side. Spare lanes repeat the last one."""
    cdef vec[<int>PARAMETERS] given
    cdef vec[<int>SUMS] sums
    cdef bint[8] in_range
    cdef Fleet fleet
    cdef int i, step = lanes(kind)
    cdef size_t before = group.work.serial
    for i in range(step):
        if i < count:
            fleet = (<const Fleet*>group.cases[first + i])[0]
            in_range[i] = rescale(&fleet)
        (<double*>&given[CREWS])[i] = fleet.crews
        (<double*>&given[FAILURE])[i] = fleet.failure_rate
        (<double*>&given[REPAIR])[i] = fleet.repair_rate
        (<double*>&given[ORDER])[i] = fleet.order_rate
        (<double*>&given[ORDER_END])[i] = fleet.order_end_rate
    memset(sums, 0, sizeof(sums))
    if count > 1:
        sum_by_band(group.work, grid, given, True, sums)
    elif min(grid.units, grid.regions) < WIDEST_ALONG:
        sum_by_band(group.work, grid, given, False, sums)
    elif in_range[0]:
        sum_by_dissection(group.work, grid, &fleet, given, sums)
    release(group.work, before)
    for i in range(count):
        report_measures(group, first + i, <double*>sums + i, step)
        if not in_range[i]:
            report(group, first + i, 0, NAN)
    return 0


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef const Fleet* fleet = <const Fleet*>group.cases[0]
    cdef double states = (fleet.units + 1) * (fleet.regions + 1)
    check_size(states, 4 * states)
    cdef Grid grid = Grid(<int>fleet.units, <int>fleet.regions, fleet.units >= fleet.regions)
    cdef bint narrow = min(grid.units, grid.regions) < WIDEST_ACROSS and states < 1e5
    cdef int count, first = 0
    while first < group.count:
        count = min(group.count - first, lanes(kind))
        if not narrow or 3 * count <= lanes(kind):
            count = 1
        solve_cases(group, grid, first, count, kind)
        first += count
    return 0


include "dispatch.pxi"

solver = make_solver(dispatch)


def probabilities(*values):
    cdef Fleet fleet
    cdef Work work
    cdef double* mass
    cdef double[:, ::1] out
    pack(values, <double*>&fleet)
    rescale(&fleet)
    begin(&work)
    try:
        with nogil:
            mass = dissected_mass(&work, &fleet)
        out = array = np.empty((<int>fleet.regions + 1, <int>fleet.units + 1))
        memcpy(&out[0, 0], mass, array.nbytes)
        return array
    finally:
        end(&work)


def enumerate_chain(*values):
    cdef Fleet fleet
    cdef Csr chain
    cdef Work work
    cdef int* states
    cdef Py_ssize_t state
    pack(values, <double*>&fleet)
    begin(&work)
    try:
        with nogil:
            fill_chain(&work, &fleet, &chain)
            states = <int*>take(&work, 2.0 * chain.size, sizeof(int))
            for state in range(chain.size):
                states[2 * state] = state // (<int>fleet.units + 1)
                states[2 * state + 1] = state % (<int>fleet.units + 1)
        return export_csr(&chain, states, 2)
    finally:
        end(&work)
