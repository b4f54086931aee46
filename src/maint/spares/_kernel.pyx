"""The spares network's compiled solver: it picks the method, and turns sums over the states into measures."""

from libc.math cimport INFINITY, NAN, isinf
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.work cimport Work, begin, end, export_csr, release, take
from maint._core.solver cimport Group, make_solver, pack, report
from maint.spares._cut cimport Cut, build_cut, solve_growing
from maint.spares._geometric cimport solve_geometric, top_level
from maint.spares._network cimport (
    AUTO, AXES, BY_BROKEN, BY_MISSING, BY_SERVICEABLE, CAPACITY, IN_PLACE, MISSING, STOCKOUT, SUMS, TOTAL, Moves,
    Network, capacity, count_step, guess_reach, moves, prepare, scale_sums, tally, tally_backlog,
)

import numpy as np

from ctmc._limits import limits

cdef double ROUNDING = 4e-16
FULL = 1 - 1e-12  # as in _model.py


cdef int sum_along_line(Work* work, const Network* network, double* sums) except -1 nogil:
    """With instant replacement, or no failures in the network, j alone is a birth-death chain."""
    cdef double j = 0, mass = 1, ratio
    cdef Moves rates
    memset(sums, 0, SUMS * sizeof(double))
    while mass > 1e-300 * sums[TOTAL]:
        rates = moves(network, max(j - network.spares, 0), j)
        ratio = (rates.failure + rates.spare_failure) / (network.repair_rate * min(j + 1, network.repair_crews))
        if isinf(network.active_units) and j > top_level(network):  # The rest is a geometric series.
            mass *= network.repair_crews * network.repair_rate / (rates.repair - rates.failure)
            tally(network, j - network.spares, j, mass, sums)
            tally_backlog(mass * rates.failure / (rates.repair - rates.failure), sums)
            break
        tally(network, max(j - network.spares, 0), j, mass, sums)
        mass *= ratio
        j += 1
        if mass > 1e100:
            scale_sums(sums, 1 / mass)
            mass = 1
        count_step(work, j)
    return 0


cdef int guess_cut(Work* work, const Network* network, double limit, double* last) except -1 nogil:
    cdef Network endless = network[0]
    cdef int axis
    if network.active_units * (network.spares + network.active_units / 2) < 1000:
        last[BY_MISSING] = network.active_units
        last[BY_BROKEN] = last[BY_SERVICEABLE] = network.active_units + network.spares
        return 0
    if isinf(limit):
        endless.active_units = INFINITY
        limit = capacity(work, &endless)
    for axis in range(AXES):
        last[axis] = guess_reach(work, network, axis, limit)
    # A rare shortage tends to come from a burst of failures, and so with many units missing.
    last[BY_MISSING] = min(max(last[BY_MISSING], min(last[BY_BROKEN], 2 * last[BY_MISSING])), network.active_units)
    if isinf(network.replacement_rate):
        last[BY_MISSING] = max(last[BY_BROKEN] - network.spares, 1)
        last[BY_SERVICEABLE] = network.spares + 1
    return 0


cdef bint geometric_is_faster(const Network* network, const double* last) noexcept nogil:
    """Compares rough times in nanoseconds, fitted to measurements. The reduction costs as much as 40 levels."""
    cdef double phases = last[BY_SERVICEABLE] + 1, levels = min(last[BY_MISSING] + network.spares, last[BY_BROKEN])
    cdef double fronts = 40 + top_level(network) - max(network.spares - phases, 0)
    cdef double side = min(phases, last[BY_MISSING] + 1, levels)
    cdef double states = side * max(min(phases, last[BY_MISSING] + network.spares), levels)
    return fronts * phases * phases * (3 + 0.2 * phases) < states * (500 + side)


cdef double sum_states(Work* work, const Network* network, double limit, Solved* solved, double* sums) except -1 nogil:
    """Returns the estimated error."""
    cdef double slack = 1 - network.failure_rate / limit, error = INFINITY
    cdef double[<int>AXES] last
    if network.failure_rate == 0 or (network.method == AUTO and isinf(network.replacement_rate)):
        sum_along_line(work, network, sums)
        return ROUNDING / slack
    guess_cut(work, network, limit, last)
    cdef bint repeats = network.method == AUTO and isinf(network.active_units)
    if repeats and not solved.by_cut and geometric_is_faster(network, last):
        error = solve_geometric(work, network, last[BY_SERVICEABLE], slack, &solved.process, sums)
    solved.by_cut = isinf(error)
    if solved.by_cut:
        error = solve_growing(work, network, last, slack, &solved.cut, sums)
    return error + 4 * ROUNDING / slack


cdef int solve_case(const Group* group, int case) except -1 nogil:
    cdef Network network = (<const Network*>group.cases[case])[0]
    cdef double[<int>SUMS] sums
    cdef int row
    cdef double downtime, time_unit = prepare(&network)
    cdef double limit = capacity(group.work, &network) if time_unit else NAN
    if network.method == CAPACITY or not network.failure_rate < FULL * limit:
        for row in range(group.height):
            report(group, case, row, limit / time_unit if network.method == CAPACITY else NAN)
        return 0

    cdef Solved solved
    solved.by_cut = solved.process.keep_rows = False
    cdef double error = sum_states(group.work, &network, limit, &solved, sums)
    for row in range(IN_PLACE):
        report(group, case, row, sums[row] / sums[TOTAL])
    if network.failure_rate > 0:
        downtime = sums[MISSING] / sums[IN_PLACE] / network.failure_rate
    else:  # A lone failure waits for its replacement, and for one repair if it finds the stock empty.
        downtime = sums[STOCKOUT] / sums[TOTAL] / (min(network.spares + 1, network.repair_crews) * network.repair_rate)
        downtime += 1 / network.replacement_rate
    report(group, case, 10, downtime * time_unit)
    report(group, case, 11, sums[IN_PLACE] / sums[TOTAL])
    report(group, case, 12, error)
    return 0


cdef int solve_group(void* data) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef size_t before = group.work.serial
    cdef int case
    for case in range(group.count):
        solve_case(group, case)
        release(group.work, before)
    return 0


solver = make_solver(solve_group)


def probabilities(*values):
    cdef Network network
    cdef Work work
    cdef Cut cut
    cdef double[<int>AXES] last
    cdef double[<int>SUMS] sums
    cdef double[:, ::1] out
    cdef double limit
    cdef Py_ssize_t state
    pack(values, <double*>&network)
    prepare(&network)
    begin(&work)
    try:
        with nogil:
            limit = capacity(&work, &network)
            guess_cut(&work, &network, limit, last)
            solve_growing(&work, &network, last, 1 - network.failure_rate / limit, &cut, sums)
        shape = cut.rows, <int>min(cut.last[BY_BROKEN] + 1.0, network.spares + cut.rows)
        limits.check("memory", 8.0 * shape[0] * shape[1])
        out = array = np.zeros(shape)
        for state in range(cut.chain.size):
            out[cut.coordinates[state], cut.coordinates[cut.chain.size + state]] = cut.mass[state]
        return array
    finally:
        end(&work)


def enumerate_chain(*values):
    """The last three values are the largest i, j and s."""
    cdef Network network, scaled
    cdef Work work
    cdef Cut cut
    cdef int* states
    cdef Py_ssize_t state
    pack(values[:8] + (0, 0), <double*>&network)
    memcpy(&scaled, &network, sizeof(Network))
    prepare(&scaled)
    network.active_units = scaled.active_units
    cdef double[<int>AXES] last = values[8:]
    begin(&work)
    try:
        with nogil:
            build_cut(&work, &network, last, &cut)
            states = <int*>take(&work, 2.0 * cut.chain.size, sizeof(int))
            for state in range(cut.chain.size):
                states[2 * state] = cut.coordinates[state]
                states[2 * state + 1] = cut.coordinates[cut.chain.size + state]
        return export_csr(&cut.chain, states, 2)
    finally:
        end(&work)
