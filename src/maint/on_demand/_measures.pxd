# From the mass of the states, a level at a time, to the measures.

from libc.math cimport INFINITY

from ctmc._kernels.runtime.simd cimport broadcast, load, set_where_less, vec
from maint._core.lanes cimport Lanes, read, write
from maint._core.solver cimport Case
from maint.on_demand._chain cimport Fleet, Measures
from maint.on_demand._grid cimport CREWS, Grid, crews_at_work


cdef enum:  # Sums over the states, each weighted by its mass.
    QUIET, BUSY, SERVED, OPERATING, STANDBY, UNSERVED, QUIET_REGIONS, IN_REPAIR, AWAITING_REPAIR, IDLE_CREWS, SUMS


cdef inline void tally_line(Grid grid, const vec* given, bint of_units, int index, const vec* mass,
                            const vec* operating, vec* sums) noexcept nogil:
    """Count the states that share a value of n (or m), given their mass, and their mass times min(m, n)."""
    cdef vec busy
    if of_units:
        crews_at_work(given, grid.units - index, &busy)
        sums[IN_REPAIR] += mass[0] * busy
        sums[AWAITING_REPAIR] += mass[0] * (<double>(grid.units - index) - busy)
        sums[IDLE_CREWS] += mass[0] * (given[CREWS] - busy)
        return
    if index == 0:
        sums[QUIET] += mass[0]
    else:
        sums[BUSY] += mass[0]
        sums[SERVED] += operating[0] * (1.0 / index)
    sums[OPERATING] += operating[0]
    sums[QUIET_REGIONS] += mass[0] * <double>(grid.regions - index)


cdef inline void tally_level(Grid grid, const vec* given, bint across, int level, const double* mass, vec* by_slot,
                             vec* sums, vec* total) noexcept nogil:
    """Count mass[slot], and find its `total`. by_slot[slot] gathers the two arguments of tally_line()."""
    cdef vec x, operating, lesser, excess, shortfall, above
    cdef int slot, slots = min(grid.units, grid.regions) + 1
    broadcast(&above, 0)
    broadcast(&lesser, 0)
    total[0] = operating = excess = shortfall = above
    for slot in range(min(level, slots)):
        load(&x, mass, slot, across)
        total[0] += x
        shortfall += x * (<double>level - lesser)
        by_slot[2 * slot] += x
        x *= lesser
        operating += x
        by_slot[2 * slot + 1] += x
        lesser += 1
    for slot in range(level, slots):
        load(&x, mass, slot, across)
        total[0] += x
        excess += x * above
        by_slot[2 * slot] += x
        x *= lesser
        operating += x
        by_slot[2 * slot + 1] += x
        above += 1
    sums[STANDBY] += shortfall if grid.by_units else excess
    sums[UNSERVED] += excess if grid.by_units else shortfall
    tally_line(grid, given, grid.by_units, level, total, &operating, sums)


cdef inline void write_ratio(const vec* part, const vec* whole, const Lanes* each, double* measure) noexcept nogil:
    cdef vec ratio = part[0] / whole[0]
    write(&ratio, each, measure)


cdef inline void report_measures(vec* sums, const Lanes* each, const Case* cases) noexcept nogil:
    """Each measure is a ratio of sums of positive terms, so that small ones keep their digits."""
    cdef Measures* out = <Measures*>cases.out
    cdef vec total = sums[QUIET] + sums[BUSY], content = sums[SERVED] + sums[QUIET], per_mass = 1 / total, crews
    cdef vec orders = sums[OPERATING] + sums[UNSERVED]
    cdef int i
    write_ratio(&sums[SERVED], &sums[BUSY], each, &out.pei1)
    write_ratio(&content, &total, each, &out.pei2)
    write_ratio(&sums[OPERATING], &orders, each, &out.pei3)
    for i in range(SUMS):
        sums[i] *= per_mass
    orders *= per_mass
    read(&crews, each, &(<const Fleet*>cases.parameters).crews)
    set_where_less(&sums[IDLE_CREWS], 1e308, crews, INFINITY)
    cdef vec serviceable = sums[OPERATING] + sums[STANDBY], broken = sums[IN_REPAIR] + sums[AWAITING_REPAIR]
    write(&serviceable, each, &out.serviceable)
    write(&sums[OPERATING], each, &out.operating)
    write(&sums[STANDBY], each, &out.standby)
    write(&broken, each, &out.broken)
    write(&sums[IN_REPAIR], each, &out.in_repair)
    write(&sums[AWAITING_REPAIR], each, &out.awaiting_repair)
    write(&sums[IDLE_CREWS], each, &out.idle_crews)
    write(&orders, each, &out.orders)
    write(&sums[UNSERVED], each, &out.unserved)
    write(&sums[QUIET_REGIONS], each, &out.quiet_regions)
