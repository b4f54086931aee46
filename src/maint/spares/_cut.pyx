"""The spares network cut down to the states that have mass. The cut grows until what lies beyond it is negligible."""

from libc.math cimport ceil, fabs, isinf, log
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.dissection cimport Order, dissect
from ctmc._kernels.iteration.lumping cimport iterate_with_lumping
from ctmc._kernels.elimination.multifrontal cimport Factor, eliminate, stationary_mass
from ctmc._kernels.runtime.work cimport (
    Work, add_move, check_size, give_back, new_csr, open_row, release, take, take_zeros, tick,
)
from maint.spares._network cimport (
    ALL_ACTIVE, AXES, BY_BROKEN, BY_MISSING, BY_SERVICEABLE, SUMS, TOTAL, Moves, Network, moves, tail_error, tally,
)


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
        error = iterate_with_lumping(work, &cut.chain, cut.coordinates, AXES, network.tol / 2, cut.mass, watch_sums,
                                     &readings)
    else:
        dissect(work, cut.coordinates, cut.chain.size, AXES, &order)
        eliminate(work, &cut.chain, &order, &factor, False)
        stationary_mass(work, &factor, cut.mass)
    release(work, before)
    return error


cdef int judge_cut(Work* work, const Network* network, const Cut* cut, double slack, double* sums, double* errors,
                   double* decays) except -1 nogil:
    """The sums, and for each axis the error from cutting it and the decay of its marginal."""
    cdef double[<int>SUMS] edge
    cdef double* marginal
    cdef const int* values
    cdef int axis, state, size = cut.chain.size
    cdef const int* missing = cut.coordinates
    cdef const int* broken = cut.coordinates + size
    sum_cut(network, cut, cut.mass, sums)
    for axis in range(AXES):
        errors[axis], decays[axis] = 0, 0
        if cut.last[axis] >= network.active_units + (0 if axis == BY_MISSING else network.spares):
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
        errors[axis] = tail_error(sums, edge, marginal, cut.last[axis], slack, &decays[axis])
        give_back(work, marginal)
    errors[BY_MISSING] *= 1 + network.spares  # The edge can block each of the failures that lead to a shortage.
    # Capping s blocks repairs, and a long queue at the shop magnifies any loss of capacity.
    errors[BY_SERVICEABLE] /= max(1 - decays[BY_BROKEN], min(slack, 0.05))
    return 0


cdef bint widen_the_way_down(const Network* network, double* last, double all_active, double before) noexcept nogil:
    """Double the cut while that changes a tiny `all_active`. Returns whether it grew.

    An overloaded network has no unit missing only after a rare run of repairs and replacements, in any order. The cut
    can block most such runs in states that have no share in any measure, so its edges give no warning.
    """
    cdef double full = network.active_units + network.spares
    if isinf(full) or not 0 < all_active < 1e-3 or fabs(all_active - before) <= network.tol * all_active:
        return False
    if last[BY_BROKEN] >= full and last[BY_SERVICEABLE] >= full:
        return False
    last[BY_BROKEN], last[BY_SERVICEABLE] = min(2 * last[BY_BROKEN], full), min(2 * last[BY_SERVICEABLE], full)
    return True


cdef double solve_growing(Work* work, const Network* network, double* last, double slack, Cut* cut,
                          double* sums) except -1 nogil:
    """Solve on cuts from `last` on. Returns the estimated error of the final one, which is left in `cut`."""
    cdef double[<int>AXES] errors, decays
    cdef double error, iteration_error, steps, all_active = 0, allowed = 0.8 * network.tol
    cdef Cut smaller
    cdef bint first = True, grown
    cdef int axis
    last[BY_BROKEN] = max(last[BY_BROKEN], network.spares - last[BY_SERVICEABLE] + 2)
    while True:
        build_cut(work, network, last, cut)
        if first:
            iteration_error = solve_cut(work, network, NULL, cut)
        else:
            iteration_error = solve_cut(work, network, &smaller, cut)
            discard(work, &smaller)
        judge_cut(work, network, cut, slack, sums, errors, decays)
        error = iteration_error + errors[0] + errors[1] + errors[2]
        if not iteration_error <= network.tol / 2:
            return error
        grown = False
        if error <= allowed:
            grown = widen_the_way_down(network, last, sums[ALL_ACTIVE] / sums[TOTAL], all_active)
            all_active = sums[ALL_ACTIVE] / sums[TOTAL]
        for axis in range(AXES):
            if error > allowed and errors[axis] > allowed / 64:  # Extending one axis uncovers more of the others.
                steps = log(allowed / 200 / errors[axis]) / log(max(decays[axis], 1e-3))
                last[axis] = min(last[axis] + ceil(min(1.1 * steps, 3 * last[axis])) + 1,
                                 network.active_units + (0 if axis == BY_MISSING else network.spares))
                grown = True
        if not grown:
            return error
        smaller, first = cut[0], False
