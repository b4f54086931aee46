# The fleet's grid of states and its parameters, with a lane for each of the cases that go side by side.

from ctmc._kernels.runtime.work cimport check_size
from ctmc._kernels.runtime.simd cimport lanes, set_where_less, vec
from maint._core.lanes cimport Lanes, read
from maint._core.solver cimport Group
from maint.on_demand._chain cimport Fleet


cdef enum:  # Parameters, with a lane for each case.
    CREWS, FAILURE, REPAIR, ORDER, ORDER_END, PARAMETERS

cdef struct Grid:
    int units, regions
    bint by_units  # whether a level is a value of n, and a slot one of m; or the reverse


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


cdef inline double* carve(vec** arena, Py_ssize_t count) noexcept nogil:
    """The next `count` vecs of the arena."""
    arena[0] += count
    return <double*>(arena[0] - count)
