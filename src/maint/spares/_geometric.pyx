"""The infinite spares network as a quasi-birth-death process, with no cut in the number of failed units.

The level is j and the phase is s, up to a cap; within a level, the state with phase s has index cap - s. The repeating
levels are removed by cyclic reduction (Bini and Meini 1995): censoring every other level leaves a process of the same
form, whose levels lie twice as far apart, until the chance of going up vanishes. The steps are GTH eliminations, so
nothing is subtracted, and their number grows only with the logarithm of the queue's length.
"""

from libc.math cimport INFINITY, ceil, ldexp, log
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.dense cimport Front, censor, recover_mass, scratch_size
from ctmc._kernels.runtime.work cimport Work, check_size, release, take, take_zeros
from ctmc._kernels.runtime.simd cimport padded
from maint.spares._network cimport (
    SUMS, Moves, Network, hidden_error, largest_change, moves, scale_sums, tail_error, tally, tally_backlog,
)


cdef enum:
    MAX_STAGES = 64

cdef struct Tallies:
    double[<int>SUMS] sums, edge
    double* by_phase


cdef void add_moves(const Process* process, int level, int change, double* block, Py_ssize_t stride) noexcept nogil:
    """Add the rates from a level to the one `change` above it."""
    cdef int index
    cdef Moves rates
    for index in range(phases_at(process, level)):
        rates = moves(process.network, process.cap - index + level - process.network.spares, level)
        if change > 0:
            block[index * stride + index] += rates.failure
        if change >= 0 and index + 1 < phases_at(process, level + change):
            block[index * stride + index + 1] += rates.spare_failure if change else rates.replacement
        if change < 0 and index > 0:
            block[index * stride + index - 1] += rates.repair


cdef inline void add_block(double* target, Py_ssize_t target_stride, const double* source, Py_ssize_t source_stride,
                           int size) noexcept nogil:
    cdef int i, j
    for i in range(size):
        for j in range(size):
            target[i * target_stride + j] += source[i * source_stride + j]


cdef inline void copy_block(double* target, Py_ssize_t target_stride, const double* source, Py_ssize_t source_stride,
                            int rows, int columns) noexcept nogil:
    cdef int i
    for i in range(rows):
        memcpy(target + i * target_stride, source + i * source_stride, columns * sizeof(double))


cdef void clear_front(Process* process, int size, int count) noexcept nogil:
    process.front = Front(process.front.rates, padded(size), size, count)
    memset(process.front.rates, 0, size * padded(size) * sizeof(double))


cdef int censor_and_keep(Process* process, Front* kept) except -1 nogil:
    """Returns whether it worked."""
    cdef Front* front = &process.front
    if censor(process.work, front, process.scratch) >= 0:
        return False
    cdef int stride = front.size if process.keep_rows else front.count
    kept[0] = Front(<double*>take(process.work, <double>front.size * stride, sizeof(double)),
                    stride, front.size, front.count)
    if process.keep_rows:
        copy_block(kept.rates, stride, front.rates, front.stride, front.count, front.size)
    copy_block(kept.rates, kept.stride, front.rates, front.stride, front.size, front.count)
    return True


cdef double chance_of_rising(const double* up, const double* down, int size) noexcept nogil:
    cdef int i, j
    cdef double rising, falling, worst = 0
    for i in range(size):
        rising = falling = 0
        for j in range(size):
            rising += up[<Py_ssize_t>i * size + j]
            falling += down[<Py_ssize_t>i * size + j]
        worst = max(worst, rising / (rising + falling))
    return worst


cdef int reduce_tail(Process* process) except -1 nogil:
    """Censor all levels above the top. Each front holds an odd level, the level below it and the level above it."""
    cdef int n = process.phases
    cdef Py_ssize_t area = <Py_ssize_t>n * n, stride = padded(3 * n)
    cdef double* within = <double*>take_zeros(process.work, 3.0 * area, sizeof(double))
    cdef double* up = within + area
    cdef double* down = up + area
    cdef double* odd = process.front.rates
    cdef double* below = odd + n * stride
    cdef double* above = below + n * stride
    add_moves(process, process.top, 0, process.lowest, n)
    add_moves(process, process.top + 1, 0, within, n)
    add_moves(process, process.top + 1, 1, up, n)
    add_moves(process, process.top + 1, -1, down, n)
    while process.stages < MAX_STAGES:
        clear_front(process, 3 * n, n)
        copy_block(odd, stride, within, n, n, n)
        copy_block(odd + n, stride, down, n, n, n)
        copy_block(odd + 2 * n, stride, up, n, n, n)
        copy_block(below, stride, up, n, n, n)
        copy_block(above, stride, down, n, n, n)
        if not censor_and_keep(process, &process.censored[process.top - process.bottom + 1 + process.stages]):
            return False
        process.stages += 1
        add_block(process.lowest, n, below + n, stride, n)
        add_block(within, n, below + n, stride, n)
        add_block(within, n, above + 2 * n, stride, n)
        copy_block(up, n, below + 2 * n, stride, n, n)
        copy_block(down, n, above + n, stride, n, n)
        process.remainder = 100 * chance_of_rising(up, down, n)
        if process.remainder < process.network.tol / 4:
            return True
    return False


cdef int reduce_boundary(Process* process) except -1 nogil:
    """Censor the levels from the top down, and all but one state of the last."""
    cdef int level, here, lower, n = process.phases
    cdef double* rates = process.front.rates
    cdef Py_ssize_t stride
    for level in range(process.top, process.bottom - 1, -1):
        here = phases_at(process, level)
        lower = phases_at(process, level - 1) if level > process.bottom else 0
        clear_front(process, here + lower, here if lower else here - 1)
        stride = process.front.stride
        copy_block(rates, stride, process.lowest, n, here, here)
        if lower:
            add_moves(process, level, -1, rates + here, stride)
            add_moves(process, level - 1, 1, rates + here * stride, stride)
            add_moves(process, level - 1, 0, rates + here * stride + here, stride)
        if not censor_and_keep(process, &process.censored[level - process.bottom]):
            return False
        copy_block(process.lowest, n, rates + here * stride + here, stride, lower, lower)
    return True


cdef void tally_level(const Process* process, int level, const double* mass, Tallies* tallies) noexcept nogil:
    cdef int index
    cdef double missing = process.cap + level - process.network.spares
    tally(process.network, missing, level, mass[0], tallies.edge)
    for index in range(phases_at(process, level)):
        tally(process.network, missing - index, level, mass[index], tallies.sums)
        tallies.by_phase[process.cap - index] += mass[index]


cdef void recover_boundary(const Process* process, double* mass, Tallies* tallies) noexcept nogil:
    """Tally the levels from the bottom up. The top one's mass is left at the start of `mass`, at most 1 in all."""
    cdef int level, index, count
    cdef double total, factor
    cdef const Front* front
    for level in range(process.bottom, process.top + 1):
        front = &process.censored[level - process.bottom]
        if level == process.bottom:
            mass[front.count] = 1
        else:
            memcpy(mass + front.count, mass, (front.size - front.count) * sizeof(double))
        factor = ldexp(1, -recover_mass(front, mass))
        count, total = phases_at(process, level), 0
        for index in range(count):
            total += mass[index]
        if total > 1:
            factor /= total
            for index in range(count):
                mass[index] /= total
        scale_sums(tallies.sums, factor)
        scale_sums(tallies.edge, factor)
        for index in range(process.phases):
            tallies.by_phase[index] *= factor
        tally_level(process, level, mass, tallies)


cdef bint recover_tail(const Process* process, const double* top, double* memory, Tallies* tallies) noexcept nogil:
    """Tally all levels above the top at once.

    At a stage whose levels above the top have the masses p_1, p_2, ..., `total` is Σ p_k and `excess` is
    Σ (k - 1) p_k. An odd level's mass is linear in its two neighbours', so one recovery gives a sum over all of them.
    """
    cdef int i, stage, n = process.phases
    cdef double* total = memory
    cdef double* excess = total + n
    cdef double* odd = excess + n
    cdef double* odd_excess = odd + 3 * n
    cdef const Front* front
    memset(total, 0, 2 * n * sizeof(double))
    for stage in range(process.stages - 1, -1, -1):
        front = &process.censored[process.top - process.bottom + 1 + stage]
        for i in range(n):
            odd[n + i] = top[i] + total[i]
            odd[2 * n + i] = total[i]
            odd_excess[n + i] = 2 * (excess[i] + total[i])
            odd_excess[2 * n + i] = 2 * excess[i]
        if recover_mass(front, odd) or recover_mass(front, odd_excess):
            return False
        for i in range(n):
            excess[i] = 2 * excess[i] + total[i] + odd_excess[i]
            total[i] += odd[i]
    tally_level(process, process.top + 1, total, tallies)
    tally_backlog(excess[0], tallies.edge)
    for i in range(n):
        tally_backlog(excess[i], tallies.sums)
    return True


cdef double solve_capped(Work* work, const Network* network, int cap, Process* process,
                         Tallies* tallies) except -1 nogil:
    """Returns the error from ending the reduction, or infinity if some state is out of a double's range."""
    cdef int n = cap + 1
    process.work, process.network, process.cap, process.phases, process.stages = work, network, cap, n, 0
    process.bottom, process.top = <int>max(network.spares - cap, 0), <int>top_level(network)
    process.front.rates = <double*>take(work, 3.0 * n * padded(3 * n), sizeof(double))
    process.scratch = <double*>take(work, scratch_size(3 * n), sizeof(double))
    process.lowest = <double*>take_zeros(work, <double>n * n, sizeof(double))
    process.censored = <Front*>take(work, process.top - process.bottom + 1.0 + MAX_STAGES, sizeof(Front))
    cdef double* mass = <double*>take(work, 10.0 * n, sizeof(double))
    memset(tallies, 0, sizeof(Tallies))
    tallies.by_phase = <double*>take_zeros(work, n, sizeof(double))
    if not (reduce_tail(process) and reduce_boundary(process)):
        return INFINITY
    recover_boundary(process, mass, tallies)
    return process.remainder if recover_tail(process, mass, mass + 2 * n, tallies) else INFINITY


cdef double solve_geometric(Work* work, const Network* network, double cap, double slack, Process* process,
                            double* sums) except -1 nogil:
    """Raise the cap until it does no harm. Returns the estimated error, or infinity to leave the case to a cut.

    The censored fronts are left in `process`, whose `keep_rows` the caller sets.
    """
    cdef size_t before = work.serial
    cdef double error, remainder, decay, doubt, change = INFINITY, allowed = 0.6 * network.tol
    cdef Tallies tallies
    cdef int turn
    for turn in range(12):
        check_size(work, top_level(network) + 3 * cap, 0)
        remainder = solve_capped(work, network, <int>cap, process, &tallies)
        if remainder == INFINITY:
            release(work, before)
            break
        # Capping s blocks repairs, and near capacity any loss of capacity is magnified.
        error = tail_error(tallies.sums, tallies.edge, tallies.by_phase, <int>cap, slack, &decay) / slack
        if turn:
            change = largest_change(tallies.sums, sums)
        doubt = min(hidden_error(tallies.sums, tallies.edge, decay), 4 * max(change - 1e-14 / slack, 0) + allowed / 20)
        memcpy(sums, tallies.sums, sizeof(tallies.sums))
        if error + doubt <= allowed:
            return error + doubt + remainder
        release(work, before)
        if error > allowed:
            cap += ceil(min(1.1 * log(allowed / 4 / error) / log(max(decay, 1e-3)), cap)) + 1
        else:
            cap += ceil(2 + cap * (0.3 if 1e-7 < change < INFINITY else 0.1))
    return INFINITY
