"""The spares network cut down to the states that have mass. The cut grows until what lies beyond it is negligible."""

from libc.math cimport INFINITY, fabs, isinf, log2
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.dissection cimport Order, dissect
from ctmc._kernels.iteration.lumping cimport iterate_with_lumping
from ctmc._kernels.elimination.multifrontal cimport Factor, eliminate, stationary_mass
from ctmc._kernels.runtime.work cimport (
    Work, add_move, check_size, give_back, new_csr, open_row, release, take, take_zeros, tick,
)
from maint.spares._network cimport AXES, BY_BROKEN, BY_MISSING, BY_SERVICEABLE, SUMS, Moves, Network, moves, tally
from maint.spares._reach cimport Verdict, count_states, extend, highest, judge_edge, largest_change

cdef double ROUNDING = 1e-14

cdef struct Readings:
    const Network* network
    const Cut* cut
    double[<int>SUMS] sums


cdef inline void link(const Network* network, Cut* cut, int i, int j, double rate) noexcept nogil:
    cdef int target = index_after(network, cut, i, j)
    if target >= 0:
        add_move(&cut.chain, target, rate)


cdef int build_cut(Work* work, const Network* network, const double* last, Cut* cut) except -1 nogil:
    cdef int axis, i, j, state = 0
    cdef double size = 0
    cdef Moves rates
    check_size(work, max(last[0], last[1], last[2], network.spares) + 1, 0)
    for axis in range(AXES):
        cut.last[axis] = <int>last[axis]
    cut.rows = 0
    while cut.rows <= cut.last[BY_MISSING] and lowest_broken(network, cut, cut.rows) <= cut.last[BY_BROKEN]:
        size += highest_broken(network, cut, cut.rows) - lowest_broken(network, cut, cut.rows) + 1
        cut.rows += 1
    new_csr(work, &cut.chain, size, 4 * size)
    cut.first = <int*>take(work, cut.rows + 1.0, sizeof(int))
    cut.coordinates = <int*>take(work, 3 * size, sizeof(int))
    cut.mass = <double*>take(work, size, sizeof(double))
    cut.first[0] = 0
    for i in range(cut.rows):
        cut.first[i + 1] = cut.first[i] + highest_broken(network, cut, i) - lowest_broken(network, cut, i) + 1

    cdef Py_ssize_t states = cut.first[cut.rows]
    for i in range(cut.rows):
        for j in range(lowest_broken(network, cut, i), highest_broken(network, cut, i) + 1):
            cut.coordinates[state] = i
            cut.coordinates[states + state] = j
            cut.coordinates[2 * states + state] = <int>network.spares + i - j
            state += 1
            rates = moves(network, i, j)
            open_row(&cut.chain)
            link(network, cut, i - 1, j, rates.replacement)
            link(network, cut, i, j - 1, rates.repair)
            link(network, cut, i, j + 1, rates.spare_failure)
            link(network, cut, i + 1, j + 1, rates.failure)
            tick(work, 50)
    return 0


cdef inline double width_of(const double* last) noexcept nogil:
    return min(last[BY_MISSING], last[BY_BROKEN], last[BY_SERVICEABLE]) + 1


cdef double time_of_cut(const Network* network, const double* last) noexcept nogil:
    """The rough time of its elimination in nanoseconds, fitted to measurements."""
    cdef double states = count_states(network, last)
    return states * (500 + width_of(last) + min(states / 200, 1500))  # A large cut waits for fresh memory.


cdef int check_room(Work* work, const Network* network, const double* last) except -1 nogil:
    """Refuse at once a cut that would pass a limit only after it had been built and ordered."""
    cdef double states = count_states(network, last), width = width_of(last)
    if not isinf(network.replacement_rate):
        check_size(work, states, 0)
        give_back(work, take(work, states, 150 if network.iterate else 150 + <size_t>(50 * log2(width))))
    return 0


cdef void discard(Work* work, Cut* cut) noexcept nogil:
    give_back(work, cut.chain.rates)
    give_back(work, cut.chain.targets)
    give_back(work, cut.chain.starts)
    give_back(work, cut.first)
    give_back(work, cut.coordinates)
    give_back(work, cut.mass)


cdef void start_from(const Network* network, const Cut* smaller, Cut* cut) noexcept nogil:
    """Each state starts with the mass of the nearest one in the smaller cut. Lumping then puts the scale right."""
    cdef int state, i, j, s, nearest, size = cut.chain.size
    for state in range(size):
        nearest = -1
        if smaller != NULL:
            s = min(cut.coordinates[2 * <Py_ssize_t>size + state], smaller.last[BY_SERVICEABLE])
            j = min(cut.coordinates[<Py_ssize_t>size + state], smaller.last[BY_BROKEN])
            i = min(max(s + j - <int>network.spares, 0), smaller.rows - 1)
            j = max(min(<int>network.spares + i - s, highest_broken(network, smaller, i)),
                    lowest_broken(network, smaller, i))
            nearest = index_of(network, smaller, i, j)
        cut.mass[state] = smaller.mass[nearest] if nearest >= 0 else 1.0 / size


cdef void sum_cut(const Network* network, const Cut* cut, const double* mass, double* sums) noexcept nogil:
    cdef double[<int>SUMS] own  # Unlike `sums`, it can stay in registers.
    cdef Network given = network[0]
    cdef int i, j
    memset(own, 0, sizeof(own))
    for i in range(cut.rows):
        for j in range(lowest_broken(network, cut, i), highest_broken(network, cut, i) + 1):
            tally(&given, i, j, mass[0], own)
            mass += 1
    memcpy(sums, own, sizeof(own))


cdef double watch_sums(void* data, const double* mass) noexcept nogil:
    cdef Readings* readings = <Readings*>data
    cdef Readings before = readings[0]
    cdef double change = 0
    cdef int k
    sum_cut(readings.network, readings.cut, mass, readings.sums)
    for k in range(SUMS):
        change = max(change, fabs(readings.sums[k] - before.sums[k]) / max(readings.sums[k], before.sums[k], 1e-270))
    return change


cdef double solve_cut(Work* work, const Network* network, const Cut* smaller, Cut* cut) except -1 nogil:
    """Fill in the mass. Returns the error of the iteration, if there was one."""
    cdef size_t before = work.serial
    cdef double error = 0
    cdef Order order
    cdef Factor factor
    cdef Readings readings
    if network.iterate and network.total_failure_rate > 0:
        start_from(network, smaller, cut)
        memset(&readings, 0, sizeof(Readings))
        readings.network, readings.cut = network, cut
        # The iteration's own estimate can be several times too low, until only rounding is left.
        error = iterate_with_lumping(work, &cut.chain, cut.coordinates, AXES,
                                     max(network.tol / 40, min(network.tol / 2, ROUNDING)), cut.mass, watch_sums,
                                     &readings)
        error = max(10 * error if error > ROUNDING else error, network.tol / 4)
    else:
        dissect(work, cut.coordinates, cut.chain.size, AXES, &order)
        eliminate(work, &cut.chain, &order, &factor, False)
        stationary_mass(work, &factor, cut.mass)
    release(work, before)
    return error


cdef int judge_cut(Work* work, const Network* network, const Cut* cut, double slack, double* sums,
                   Verdict* verdicts) except -1 nogil:
    """The sums, and a verdict for each axis."""
    cdef double[<int>SUMS] edge
    cdef double* marginal
    cdef const int* values
    cdef int axis, state, size = cut.chain.size
    cdef const int* missing = cut.coordinates
    cdef const int* broken = cut.coordinates + size
    sum_cut(network, cut, cut.mass, sums)
    for axis in range(AXES):
        verdicts[axis] = Verdict(error=0, hidden=0, decay=0)
        if cut.last[axis] >= highest(network, axis):
            continue
        if axis == BY_SERVICEABLE and isinf(network.replacement_rate) and cut.last[axis] >= network.spares:
            continue
        values = cut.coordinates + <Py_ssize_t>axis * size
        marginal = <double*>take_zeros(work, cut.last[axis] + 1.0, sizeof(double))
        memset(edge, 0, sizeof(edge))
        for state in range(size):
            marginal[values[state]] += cut.mass[state]
            if values[state] == cut.last[axis]:
                tally(network, missing[state], broken[state], cut.mass[state], edge)
        verdicts[axis] = judge_edge(sums, edge, marginal, cut.last[axis], slack)
        give_back(work, marginal)
    # The edge can block each of the failures that lead to a shortage.
    verdicts[<int>BY_MISSING].error *= 1 + network.spares
    # Capping s blocks repairs, and a long queue at the shop magnifies any loss of capacity.
    verdicts[<int>BY_SERVICEABLE].error /= max(1 - verdicts[<int>BY_BROKEN].decay, min(slack, 0.05))
    return 0


cdef double solve_growing(Work* work, const Network* network, double* last, double slack, Cut* cut,
                          double* sums) except -1 nogil:
    """Solve on cuts from `last` on. Returns the estimated error of the final one, which is left in `cut`.

    An axis grows while its edge holds a share of some measure. Where an error could still be hidden from the edges, all
    axes grow, until that changes no measure.
    """
    cdef Verdict[<int>AXES] verdicts
    cdef double[<int>SUMS] before
    cdef double error, iteration_error, doubt, change, allowed = 0.8 * network.tol
    cdef Cut smaller
    cdef bint first = True, grown
    cdef int axis
    last[BY_BROKEN] = max(last[BY_BROKEN], network.spares - last[BY_SERVICEABLE] + 2)
    while True:
        check_room(work, network, last)
        build_cut(work, network, last, cut)
        if first:
            iteration_error = solve_cut(work, network, NULL, cut)
        else:
            iteration_error = solve_cut(work, network, &smaller, cut)
            discard(work, &smaller)
        judge_cut(work, network, cut, slack, sums, verdicts)
        error = iteration_error + verdicts[0].error + verdicts[1].error + verdicts[2].error
        if not iteration_error <= network.tol / 2:
            return error
        change = INFINITY if first else largest_change(sums, before)
        doubt = verdicts[0].hidden + verdicts[1].hidden + verdicts[2].hidden
        doubt = min(doubt, 4 * max(change - ROUNDING, 0) + allowed / 20)
        if error + doubt <= allowed:
            return error + doubt

        grown = False
        for axis in range(AXES):
            last[axis] = extend(network, axis, last[axis], verdicts[axis], error <= allowed, change, 200)
            grown |= last[axis] > cut.last[axis]
        if not grown:
            return error + doubt
        memcpy(before, sums, sizeof(before))
        smaller, first = cut[0], False
