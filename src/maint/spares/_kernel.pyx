"""The spares network's compiled solver: it picks the method, and turns sums over the states into measures."""

from libc.math cimport INFINITY, NAN, isinf, isnan, log

from ctmc._kernels.runtime.work cimport Work
from maint._core.solver cimport (
    NOT_CONVERGED, OUT_OF_RANGE, OVERLOADED, SOLVED, Case, Group, Layout, Solver, enter, make_solver, positions,
)
from maint.spares._caps cimport solve_capped
from maint.spares._cut cimport solve_growing
from maint.spares._line cimport sum_along_line, sum_tandem
from maint.spares._network cimport (
    ALL_ACTIVE, AWAITING_CREW, AWAITING_REPAIR, AWAITING_SPARE, BROKEN, IN_PLACE, IN_REPAIR, IN_REPLACEMENT,
    IN_STOCK, MISSING, STOCKOUT, SUMS, TOTAL, Measures, Network, capacity, prepare,
)
from maint.spares._reach cimport guess_reaches, rarest_mean

from maint.spares import _cuts

cdef double ROUNDING = 4e-16
cdef double FULL = _cuts.FULL

cdef struct Capacity:
    double capacity


cdef bint needs_cut(const Network* network) noexcept nogil:
    """Levels are for a direct solve of a network in which both queues can form.

    They multiply masses by rates. If those are very far apart, a cut of a finite network is safer from underflow.
    """
    if network.iterate or isinf(network.replacement_rate) or network.total_failure_rate == 0:
        return True
    cdef double slowest = min(network.total_failure_rate, network.replacement_rate, network.repair_rate)
    return slowest < 1e-25 and not isinf(network.active_units)


cdef double sum_states(Work* work, const Network* network, double limit, Solved* solved, double* sums) except -1 nogil:
    """Solve by levels or on a cut, and return the estimated error."""
    cdef double slack = 1 - network.total_failure_rate / limit, error = INFINITY
    guess_reaches(work, network, limit, solved.last)
    if not (solved.by_cut or needs_cut(network)):
        error = solve_capped(work, network, solved.last, slack, solved.only_sums, &solved.process, sums)
    solved.by_cut = isinf(error)
    if solved.by_cut:
        error = solve_growing(work, network, solved.last, slack, &solved.cut, sums)
    return error + 4 * ROUNDING / slack


cdef double sum_quickest_way(Work* work, const Network* network, double limit, double* sums) except -1 nogil:
    """Returns the estimated error."""
    cdef double slack = 1 - network.total_failure_rate / limit
    cdef Solved solved
    if network.total_failure_rate == 0 or (not network.iterate and isinf(network.replacement_rate)):
        sum_along_line(work, network, sums)
        return ROUNDING / slack
    if not (network.iterate or network.spares or network.spare_failure_rate) and isinf(network.active_units):
        sum_tandem(work, network, sums)
        return 4 * ROUNDING / slack
    solved.by_cut, solved.only_sums = False, True
    return sum_states(work, network, limit, &solved, sums)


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
    cdef double[<int>SUMS] sums
    cdef double downtime, time_unit, limit
    if open_case(group.work, group.cases, &network, &time_unit, &limit) != SOLVED:
        return 0
    out.error = sum_quickest_way(group.work, &network, limit, sums)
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
