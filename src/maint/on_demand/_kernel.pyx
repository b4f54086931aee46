"""The on-demand fleet's compiled solver: banded elimination for a narrow grid, nested dissection for a wide one."""

from libc.math cimport INFINITY, isinf
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.simd cimport MAX_LANES, broadcast, invert, lane_sum, lanes, vec
from ctmc._kernels.runtime.work cimport Work, begin, end, release
from maint._core.solver cimport OUT_OF_RANGE, Group, Layout, Solver, enter, make_solver, positions
from maint.on_demand._band cimport Band, recover_slot
from maint.on_demand._chain cimport Fleet, Measures, dissected_mass, rescale
from maint.on_demand._grid cimport (
    CREWS, PARAMETERS, WIDEST_ALONG, Grid, Sweep, cases_at_once, censor_grid, crews_at_work, find_grid, load_cases,
)

import numpy as np


cdef enum:  # Sums over the states, each weighted by its mass.
    QUIET, BUSY, SERVED, OPERATING, STANDBY, UNSERVED, QUIET_REGIONS, IN_REPAIR, AWAITING_REPAIR, IDLE_CREWS, SUMS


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


cdef inline void report_measures(const double* sums, int step, Measures* out) noexcept nogil:
    """Each measure is a ratio of sums of positive terms, so that small ones keep their digits."""
    cdef double total = sums[QUIET * step] + sums[BUSY * step], each = 1 / total
    cdef double operating = sums[OPERATING * step], orders = operating + sums[UNSERVED * step]
    out.pei1 = sums[SERVED * step] / sums[BUSY * step]
    out.pei2 = (sums[SERVED * step] + sums[QUIET * step]) / total
    out.pei3 = operating / orders
    out.serviceable = (operating + sums[STANDBY * step]) * each
    out.operating = operating * each
    out.standby = sums[STANDBY * step] * each
    out.broken = (sums[IN_REPAIR * step] + sums[AWAITING_REPAIR * step]) * each
    out.in_repair = sums[IN_REPAIR * step] * each
    out.awaiting_repair = sums[AWAITING_REPAIR * step] * each
    out.idle_crews = sums[IDLE_CREWS * step] * each
    out.orders = orders * each
    out.unserved = sums[UNSERVED * step] * each
    out.quiet_regions = sums[QUIET_REGIONS * step] * each


cdef inline int sum_by_band(Work* work, Grid grid, const vec* given, bint across, vec* sums) except -1 nogil:
    cdef Sweep sweep
    censor_grid(work, grid, given, across, False, &sweep)
    cdef Band band = sweep.band
    cdef int level, slot, levels = sweep.levels, slots = band.slots, vectors = band.vectors
    cdef vec* mass = <vec*>sweep.mass
    cdef const vec* busy = <vec*>sweep.busy
    cdef const vec* shares = <vec*>sweep.shares
    cdef vec found
    broadcast(&found, 1)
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
            broadcast(&x, mass[m * (grid.units + 1) + n])
            tally(grid, &given[CREWS], &busy, m, n, &x, sums)
    return 0


cdef inline int solve_cases(Group* group, Grid grid, int first, int count, vec* kind) except -1 nogil:
    """Solve `count` cases side by side. Spare lanes repeat the last one."""
    cdef vec[<int>PARAMETERS] given
    cdef vec[<int>SUMS] sums
    cdef bint[MAX_LANES] in_range
    cdef Fleet fleet
    cdef int i, step = lanes(kind)
    cdef size_t before = group.work.serial
    load_cases(group, first, count, given, &fleet, in_range)
    memset(sums, 0, sizeof(sums))
    if count > 1:
        sum_by_band(group.work, grid, given, True, sums)
    elif min(grid.units, grid.regions) < WIDEST_ALONG:
        sum_by_band(group.work, grid, given, False, sums)
    elif in_range[0]:
        sum_by_dissection(group.work, grid, &fleet, given, sums)
    release(group.work, before)
    for i in range(count):
        report_measures(<double*>sums + i, step, <Measures*>group.cases[first + i].out)
        if isinf((<const Fleet*>group.cases[first + i].parameters).crews):
            (<Measures*>group.cases[first + i].out).idle_crews = INFINITY
        if not in_range[i]:
            group.cases[first + i].status = OUT_OF_RANGE
    return 0


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef Grid grid
    cdef int count, first = 0
    find_grid(group, &grid)
    while first < group.count:
        count = cases_at_once(grid, group.count - first, lanes(kind))
        solve_cases(group, grid, first, count, kind)
        first += count
    return 0


include "dispatch.pxi"


cdef int entry(const double* parameters, int channels, double* measures) noexcept nogil:
    return enter(&own.binding, parameters, channels, measures)


cdef Solver own = make_solver(
    dispatch, Layout((<Fleet*>positions())[0]), Layout((<Measures*>positions())[0]), gradient=False,
    lanes_share=("units", "regions"), valid=NULL, entry=entry,
)
solver = own


def probabilities(model):
    """[m, n] for a single case."""
    cdef Fleet fleet = model._values
    cdef Work work
    cdef double* mass
    cdef double[:, ::1] out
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
