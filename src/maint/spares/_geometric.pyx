"""The spares network as a quasi-birth-death process: its levels are censored from the top down.

Levels that repeat need no cut. They are removed by cyclic reduction (Bini and Meini 1995): censoring every other level
leaves a process of the same form, whose levels lie twice as far apart, until the chance of going up vanishes. So the
number of stages grows only with the logarithm of the queue's length. Nothing is subtracted.
"""

from libc.math cimport ceil, exp, ldexp, log, sqrt
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.work cimport Work, check_size, take, take_zeros, tick
from maint._core.adjoint cimport KINDS
from maint.spares._blocks cimport (
    PANEL, Block, add, add_column_product, add_product, add_row_product, clear, copy, entry, invert_rates, new_block,
)
from maint.spares._levels cimport Jump, Levels, list_jumps
from maint.spares._network cimport Network, longest_burst

cdef double RUN_BYTES = 5e7  # Levels that need more than this are worked out twice, and not all stored.
cdef double LARGEST_MASS = 1e90  # Its product with an entry of N is still in range.


cdef int new_level(Process* process, bint banded, Level* level) except -1 nogil:
    new_block(process.work, process.levels.phases, banded, &level.up)
    new_block(process.work, process.levels.phases, banded, &level.down)
    return new_block(process.work, process.levels.phases, False, &level.stay)


cdef void add_moves(const Process* process, int level, Block down, Block within, Block up) noexcept nogil:
    cdef Jump[<int>KINDS] jumps
    cdef Jump jump
    cdef int phase, kind
    for phase in range(process.levels.phases):
        list_jumps(process.network, &process.levels, level, phase, jumps)
        for kind in range(KINDS):
            jump = jumps[kind]
            if jump.rate > 0:
                entry(up if jump.levels > 0 else down if jump.levels else within,
                      phase, phase + jump.phases)[0] += jump.rate


cdef inline double* vector(const Process* process, int number) noexcept nogil:
    """One of two vectors of scratch, set to 0."""
    cdef int n = process.levels.phases
    return <double*>memset(process.ones + (1 + number) * n, 0, n * sizeof(double))


cdef int set_product(Process* process, Block target, Block left, Block right) except -1 nogil:
    clear(target)
    return add_product(process.work, target, left, right)


cdef double remainder_after(const Process* process, const double* rises) noexcept nogil:
    """What it may cost to make this stage the last, given each phase's chance to leave the odd level upward."""
    cdef double odds = 0, height = ldexp(2, process.stage_count)
    cdef int phase
    for phase in range(process.levels.phases):
        odds = max(odds, rises[phase] / max(1 - rises[phase], 0.5))
    if odds < 1e-145:
        return 0
    # The square of the odds is the chance to pass that height. A rare event may have brought part of the climb with it.
    cdef double own_share = max(1 - longest_burst(process.network, process.levels.axis) / height, 0)
    cdef double rarity = -2 * own_share * log(min(odds, 1))
    return (50 + 2 * rarity * rarity) * exp(-rarity)  # Such climbs are long as well as high.


cdef int reduce_tail(Process* process) except -1 nogil:
    """Censor all levels above the top, which leaves their `returns`. Returns whether it worked."""
    cdef Block climbs, within  # the rates within a level, other than by returns from above
    cdef Level* odd = process.stages
    cdef double* rising
    cdef double* rises
    cdef double* leaving
    cdef int phase, n = process.levels.phases
    new_block(process.work, n, False, &climbs)
    new_block(process.work, n, False, &within)
    new_level(process, True, odd)
    add_moves(process, process.levels.top + 1, odd.down, within, odd.up)
    while process.stage_count < MAX_STAGES - 1:
        rising, leaving = vector(process, 0), vector(process, 1)
        add_column_product(rising, odd.up, process.ones)
        add_column_product(leaving, odd.down, process.ones)
        for phase in range(n):
            leaving[phase] += rising[phase]
        copy(odd.stay, within)
        add(odd.stay, process.returns, 1)
        if not invert_rates(process.work, odd.stay, leaving, process.scratch):
            return False
        rises = vector(process, 1)
        add_column_product(rises, odd.stay, rising)
        process.remainder = remainder_after(process, rises)
        process.stage_count += 1
        # returns += up N down
        set_product(process, process.sinks, odd.stay, odd.down)
        add_product(process.work, process.returns, odd.up, process.sinks)
        if process.remainder <= process.network.tol / 10:  # The rare climb beyond it counts as a stay at the top.
            return True
        # within += down N up; and at the next stage, up is up N up and down is down N down
        set_product(process, climbs, odd.stay, odd.up)
        add_product(process.work, within, odd.down, climbs)
        new_level(process, False, odd + 1)
        add_product(process.work, odd[1].up, odd.up, climbs)
        add_product(process.work, odd[1].down, odd.down, process.sinks)
        odd += 1
    return False


cdef inline Level* slot(const Process* process, int level) noexcept nogil:
    return process.stored + (level % process.run - 1 if level % process.run else process.run - 1 + level // process.run)


cdef int likely_phase(Block rates) noexcept nogil:
    """The first phase from which the chain does not drift upward."""
    cdef int a, b
    cdef double drift
    for a in range(rates.size - 1):
        drift = 0
        for b in range(rates.size):
            drift += (b - a) * entry(rates, a, b)[0]
        if drift <= 0:
            return a
    return rates.size - 1


cdef int censor_level(Process* process, int level) except -1 nogil:
    """Find its N, given that of the next level. The lowest level has no way down, and is left from a likely phase."""
    cdef Level* here = slot(process, level)
    cdef const Level* above
    cdef double* leaving = vector(process, 0)
    clear(here.up)
    clear(here.down)
    if level == process.levels.top:
        copy(here.stay, process.returns)
    else:
        clear(here.stay)
    add_moves(process, level, here.down, here.stay, here.up)
    if level < process.levels.top:  # within += up N down, with the N and the down of the next level
        above = slot(process, level + 1)
        set_product(process, process.sinks, above.stay, above.down)
        add_product(process.work, here.stay, here.up, process.sinks)
    add_column_product(leaving, here.down, process.ones)
    if level == 0:
        process.likely = likely_phase(here.stay)
        leaving[process.likely] = 1
    return invert_rates(process.work, here.stay, leaving, process.scratch)


cdef const Level* level_at(Process* process, int level) except NULL nogil:
    """A censored level. It stays valid until one of another run is asked for, other than the first of that run."""
    cdef int other, first = level - level % process.run
    if level > first and process.held_run != first:
        for other in range(min(first + process.run - 1, process.levels.top), first, -1):
            censor_level(process, other)
        process.held_run = first
    return slot(process, level)


cdef int mass_above(Process* process, const Level* below, const Level* level, const double* mass,
                    double* above) except -1 nogil:
    """above += mass up N: the mass of a level, from that of the one below it."""
    cdef double* inflow = vector(process, 0)
    add_row_product(inflow, mass, below.up)
    tick(process.work, <double>process.levels.phases * process.levels.phases)
    return add_row_product(above, inflow, level.stay)


cdef int recover_levels(Process* process) except -1 nogil:
    """The mass of the levels up to the top, on a scale on which the largest is from 1 to LARGEST_MASS."""
    cdef int level, phase, n = process.levels.phases, top = process.levels.top
    cdef double* divisors = <double*>take(process.work, top + 1.0, sizeof(double))
    cdef double* mass = process.mass
    cdef double largest, divisor = 1
    for level in range(top + 1):
        mass, largest = mass_at(process, level), 0
        if level == 0:  # Up to the exit from the likely phase, the mean times are in proportion to the mass.
            memcpy(mass, entry(level_at(process, 0).stay, process.likely, 0), n * sizeof(double))
        else:
            mass_above(process, level_at(process, level - 1), level_at(process, level), mass - n, mass)
        for phase in range(n):
            largest = max(largest, mass[phase])
        divisors[level] = largest if largest > LARGEST_MASS else 1
        if largest > LARGEST_MASS:
            for phase in range(n):
                mass[phase] /= largest
    for level in range(top - 1, -1, -1):
        mass, divisor = mass_at(process, level), divisor * divisors[level + 1]
        if divisor > 1:
            for phase in range(n):
                mass[phase] /= divisor
    return 0


cdef void moment_below(const Process* process, const double* moments, int power, double* below) noexcept nogil:
    """below = Σ k^power p_(k - 1), where the top level counts as -1."""
    cdef int phase, n = process.levels.phases
    cdef const double* rest = moments + power * n if power else mass_at(process, process.levels.top)
    for phase in range(n):
        below[phase] = moments[phase] + rest[phase] + (2 * moments[n + phase] if power == 2 else 0)


cdef int recover_stage(Process* process, int stage, int count, double* moments) except -1 nogil:
    """Turn the first `count` moments[power, phase] of the next stage's mass into those of this stage's.

    With the masses p_0, p_1, ... of the levels above the top, a moment is Σ k^power p_k. Odd level k lies between the
    next stage's k - 1 and k, and its mass is linear in theirs. So one product gives a moment over all odd levels.
    """
    cdef int power, phase, n = process.levels.phases
    cdef const Level* odd = process.stages + stage
    cdef double* below
    cdef double* inflow
    cdef double* moment
    for power in range(count - 1, -1, -1):
        below, inflow, moment = vector(process, 0), vector(process, 1), moments + power * n
        moment_below(process, moments, power, below)
        add_row_product(inflow, below, odd.up)
        add_row_product(inflow, moment, odd.down)
        add_row_product(moment, inflow, odd.stay)
        if power:  # The two kinds of level interleave, with the numbers 2 k and 2 k + 1.
            for phase in range(n):
                moment[phase] = moments[phase] + (2 * moment[phase] if power == 1
                                                  else 4 * (moment[phase] + moments[n + phase]))
    return 0


cdef int solve_levels(Work* work, const Network* network, Levels levels, Process* process) except -1 nogil:
    """Fill in the process, up to its mass. Returns whether that was possible within the range of a double."""
    cdef int level, stage, n = levels.phases
    cdef double count = levels.top + 1.0
    check_size(work, count * n, 0)
    process.work, process.network, process.levels = work, network, levels
    process.stage_count = process.held_run = 0
    process.remainder = 0
    process.run = <int>min(count, max(ceil(sqrt(count)), RUN_BYTES / 8 / n / (n + 16)))
    new_block(work, n, False, &process.returns)
    new_block(work, n, False, &process.sinks)
    process.scratch = <double*>take(work, <double>PANEL * n, sizeof(double))
    process.mass = <double*>take_zeros(work, (count + 2) * n, sizeof(double))
    process.ones = <double*>take(work, 3.0 * n, sizeof(double))
    for level in range(n):
        process.ones[level] = 1
    cdef int stored = process.run + levels.top // process.run
    process.stored = <Level*>take(work, stored, sizeof(Level))
    for level in range(stored):
        new_level(process, True, process.stored + level)

    if levels.repeats and not reduce_tail(process):
        return False
    for level in range(levels.top, -1, -1):
        if not censor_level(process, level):
            return False
    recover_levels(process)
    for stage in range(process.stage_count - 1, -1, -1):
        recover_stage(process, stage, 2, mass_at(process, levels.top + 1))
    return True
