"""The spares network's compiled solver: it picks the method, and turns sums over the states into measures."""

from libc.math cimport INFINITY, NAN, isinf, isnan, log
from libc.string cimport memset

from ctmc._kernels.runtime.work cimport Work, begin, end
from maint._core.solver cimport (
    NOT_CONVERGED, OUT_OF_RANGE, OVERLOADED, SOLVED, Case, Group, Layout, Solver, enter, make_solver, positions,
)
from maint.spares._cut cimport Cut, solve_growing
from maint.spares._geometric cimport solve_geometric, top_level
from maint.spares._network cimport (
    ALL_ACTIVE, AWAITING_CREW, AWAITING_REPAIR, AWAITING_SPARE, AXES, BROKEN, BY_BROKEN, BY_MISSING, BY_SERVICEABLE,
    IN_PLACE, IN_REPAIR, IN_REPLACEMENT, IN_STOCK, MISSING, STOCKOUT, SUMS, TOTAL, Measures, Moves, Network, capacity,
    count_step, guess_reach, moves, prepare, rarest_mean, scale_sums, tally, tally_backlog,
)

import numpy as np

from ctmc._limits import limits
from maint.spares import _cuts

cdef double ROUNDING = 4e-16
cdef double FULL = _cuts.FULL

cdef struct Capacity:
    double capacity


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
    cdef double slack = 1 - network.total_failure_rate / limit, error = INFINITY
    cdef double[<int>AXES] last
    if network.total_failure_rate == 0 or (not network.iterate and isinf(network.replacement_rate)):
        sum_along_line(work, network, sums)
        return ROUNDING / slack
    guess_cut(work, network, limit, last)
    cdef bint repeats = not network.iterate and isinf(network.active_units)
    if repeats and not solved.by_cut and geometric_is_faster(network, last):
        error = solve_geometric(work, network, last[BY_SERVICEABLE], slack, &solved.process, sums)
    solved.by_cut = isinf(error)
    if solved.by_cut:
        error = solve_growing(work, network, last, slack, &solved.cut, sums)
    return error + 4 * ROUNDING / slack


cdef int open_case(Work* work, Case* case, Network* network, double* time_unit, double* limit) except -1 nogil:
    """Copy the network in a time unit that suits it, and find its capacity. Returns the status so far."""
    network[0] = (<const Network*>case.parameters)[0]
    time_unit[0] = prepare(network)
    limit[0] = capacity(work, network) if time_unit[0] else NAN
    if not time_unit[0]:
        case.status = OUT_OF_RANGE
    elif not network.total_failure_rate < FULL * limit[0]:
        case.status = OVERLOADED
    return case.status


cdef int find_capacity(void* data) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef Case* case = group.cases
    cdef Network network
    cdef double time_unit, limit
    if open_case(group.work, case, &network, &time_unit, &limit) != OUT_OF_RANGE:
        (<Capacity*>case.out).capacity, case.status = limit / time_unit, SOLVED
    return 0


cdef int solve_case(void* data) except -1 nogil:
    cdef Group* group = <Group*>data
    cdef Measures* out = <Measures*>group.cases[0].out
    cdef Network network
    cdef Solved solved
    cdef double[<int>SUMS] sums
    cdef double downtime, time_unit, limit
    if open_case(group.work, group.cases, &network, &time_unit, &limit) != SOLVED:
        return 0
    solved.by_cut = solved.process.keep_rows = False
    out.error = sum_states(group.work, &network, limit, &solved, sums)
    out.error -= ROUNDING / 4 * log(rarest_mean(sums))  # A tiny chance is a long product, and each factor rounds.
    if out.error > network.tol:
        group.cases[0].status = NOT_CONVERGED

    cdef double total = sums[TOTAL]
    out.missing, out.broken = sums[MISSING] / total, sums[BROKEN] / total
    out.in_replacement, out.in_repair = sums[IN_REPLACEMENT] / total, sums[IN_REPAIR] / total
    out.awaiting_repair, out.in_stock = sums[AWAITING_REPAIR] / total, sums[IN_STOCK] / total
    out.awaiting_spare, out.awaiting_crew = sums[AWAITING_SPARE] / total, sums[AWAITING_CREW] / total
    out.all_active, out.stockout = sums[ALL_ACTIVE] / total, sums[STOCKOUT] / total
    out.availability = sums[IN_PLACE] / total
    if network.total_failure_rate > 0:  # by Little's law
        downtime = sums[MISSING] / sums[IN_PLACE] / network.total_failure_rate
    else:  # A lone failure waits for its replacement, and for one repair if it finds the stock empty.
        downtime = out.stockout / (min(network.spares + 1, network.repair_crews) * network.repair_rate)
        downtime += 1 / network.replacement_rate
    out.mean_downtime = downtime * time_unit
    return 0


cdef bint valid(const double* parameters, int channels) noexcept nogil:
    """One of the two failure rates is given, and that of a unit comes with the number of units."""
    cdef const Network* network = <const Network*>parameters
    if isnan(network.failure_rate):
        return not isnan(network.total_failure_rate)
    return isnan(network.total_failure_rate) and not isnan(network.active_units)


cdef int entry(const double* parameters, int channels, double* measures) noexcept nogil:
    return enter(&own.binding, parameters, channels, measures)


cdef Solver own = make_solver(
    solve_case, Layout((<Network*>positions())[0]), Layout((<Measures*>positions())[0]), gradient=False,
    lanes_share=None, valid=valid, entry=entry,
)
solver = own
capacity_solver = make_solver(find_capacity, own.given, Layout((<Capacity*>positions())[0]))


def probabilities(model, **options):
    """[i, j] for a single case, as far as it matters."""
    cdef Network network
    cdef Work work
    cdef Cut cut
    cdef double[<int>AXES] last
    cdef double[<int>SUMS] sums
    cdef double[:, ::1] out
    cdef double limit
    cdef Py_ssize_t state
    own.given.fill(model._values | options, 0, <double*>&network)
    prepare(&network)
    begin(&work)
    try:
        with nogil:
            limit = capacity(&work, &network)
            guess_cut(&work, &network, limit, last)
            solve_growing(&work, &network, last, 1 - network.total_failure_rate / limit, &cut, sums)
        shape = cut.rows, <int>min(cut.last[BY_BROKEN] + 1.0, network.spares + cut.rows)
        limits.check("memory", 8.0 * shape[0] * shape[1])
        out = array = np.zeros(shape)
        for state in range(cut.chain.size):
            out[cut.coordinates[state], cut.coordinates[cut.chain.size + state]] = cut.mass[state]
        return array
    finally:
        end(&work)
