"""The on-demand fleet's compiled solver: banded elimination for a narrow grid, nested dissection for a wide one."""

from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.simd cimport MAX_LANES, lanes, vec
from ctmc._kernels.runtime.work cimport Work, begin, end, release, take, take_zeros
from maint._core.lanes cimport Lanes, lanes_of
from maint._core.solver cimport OUT_OF_RANGE, Case, Group, Layout, Solver, enter, make_solver, positions
from maint.on_demand._chain cimport Fleet, Measures, dissected_mass
from maint.on_demand._checkerboard cimport Board, censor_board, first_red, recover_level
from maint.on_demand._grid cimport PARAMETERS, Grid, cases_at_once, find_grid, index_of, load_cases
from maint.on_demand._measures cimport SUMS, report_measures, tally_level, tally_line
from maint.on_demand._window cimport is_large, shrink

import numpy as np


cdef enum:
    # The shorter side of the grid, up to which the checkerboard is the faster method.
    WIDEST_ALONG = 100
    WIDEST_ACROSS = 20
    # The shorter side from which one case gains by the widest vectors. On shorter rows they mostly wait for stores.
    SHORTEST_FOR_AVX512 = 48


cdef inline int sum_by_band(Work* work, Grid grid, const vec* given, bint across, vec* by_slot,
                            vec* sums) except -1 nogil:
    cdef Board board
    cdef vec total
    cdef int level
    censor_board(work, grid, min(grid.units, grid.regions) + 1, given, across, &board)
    for level in range(board.levels.length - 1, -1, -1):
        recover_level(&board, across, level, first_red(&board, level), sums)
        tally_level(grid, given, across, level, board.line, by_slot, sums, &total)
        if is_large(&total, across):
            shrink(&total, board.black, board.slots.length, across)
            shrink(&total, <double*>by_slot, 2 * board.slots.length, True)
            shrink(&total, <double*>sums, SUMS, True)
    return 0


cdef inline int sum_by_dissection(Work* work, Grid grid, const Fleet* fleet, const vec* given, vec* by_slot,
                                  vec* sums) except -1 nogil:
    cdef const double* mass = dissected_mass(work, fleet)
    cdef int level, slot, slots = min(grid.units, grid.regions) + 1
    cdef double* line = <double*>take(work, slots, sizeof(double))
    cdef vec total
    for level in range(max(grid.units, grid.regions) + 1):
        for slot in range(slots):
            line[slot] = mass[index_of(grid, level, slot)]
        tally_level(grid, given, False, level, line, by_slot, sums, &total)
    return 0


cdef inline int solve_cases(Work* work, Grid grid, Case* cases, int count, bint across, vec* kind) except -1 nogil:
    """Solve one case, or `count` of them side by side."""
    cdef vec[<int>PARAMETERS] given
    cdef vec[<int>SUMS] sums
    cdef bint[MAX_LANES] in_range
    cdef int i, slots = min(grid.units, grid.regions) + 1
    cdef size_t before = work.serial
    cdef Lanes each = lanes_of(cases, count, across, kind)
    load_cases(<const Fleet*>cases.parameters, &each, given, in_range)
    memset(sums, 0, sizeof(sums))
    cdef vec* by_slot = <vec*>take_zeros(work, 2 * slots, sizeof(vec))
    if across or slots <= WIDEST_ALONG:
        sum_by_band(work, grid, given, across, by_slot, sums)
    elif in_range[0]:
        sum_by_dissection(work, grid, <const Fleet*>cases.parameters, given, by_slot, sums)
    for i in range(slots):
        tally_line(grid, given, not grid.by_units, i, &by_slot[2 * i], &by_slot[2 * i + 1], sums)
    release(work, before)
    report_measures(sums, &each, cases)
    for i in range(count):
        if not in_range[i]:
            cases[i].status = OUT_OF_RANGE
    return 0


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef Grid grid
    cdef int count, first = 0
    find_grid(group, &grid)
    while first < group.count:
        count = cases_at_once(grid, WIDEST_ACROSS, group.count - first, lanes(kind))
        if count > 1:
            solve_cases(group.work, grid, &group.cases[first], count, True, kind)
        else:
            solve_cases(group.work, grid, &group.cases[first], 1, False, kind)
        first += count
    return 0


include "dispatch.pxi"


cdef int solve_group(void* data) except -1 nogil:
    cdef const Group* group = <const Group*>data
    cdef const Fleet* fleet = <const Fleet*>group.cases[0].parameters
    if group.count == 1 and min(fleet.units, fleet.regions) < SHORTEST_FOR_AVX512 and simd_level() == AVX512:
        return run_avx2(data)
    return dispatch(data)


cdef int entry(const double* parameters, int channels, double* measures) noexcept nogil:
    return enter(&own.binding, parameters, channels, measures)


cdef Solver own = make_solver(
    solve_group, Layout((<Fleet*>positions())[0]), Layout((<Measures*>positions())[0]), gradient=False,
    lanes_share=("units", "regions"), valid=NULL, entry=entry,
)
solver = own


def probabilities(model):
    """[m, n] for a single case."""
    cdef Fleet fleet = model._values
    cdef Work work
    cdef double* mass
    cdef double[:, ::1] out
    begin(&work)
    try:
        with nogil:
            mass = dissected_mass(&work, &fleet)
        out = array = np.empty((<int>fleet.regions + 1, <int>fleet.units + 1))
        memcpy(&out[0, 0], mass, array.nbytes)
        return array
    finally:
        end(&work)
