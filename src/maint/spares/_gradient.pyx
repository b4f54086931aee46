"""Derivatives of a priced sum of the spares network's measures, by the adjoint of the method that solves it."""

from libc.math cimport isinf

from ctmc._kernels.runtime.work cimport Work
from maint._core.adjoint cimport KINDS
from maint._core.solver cimport SOLVED, Case, Group, Layout, make_solver, positions
from maint.spares._cut_gradient cimport gradient_on_cut, gradient_without_failures
from maint.spares._geometric_gradient cimport gradient_of_process
from maint.spares._kernel cimport Solved, open_case, sum_states
from maint.spares._line_gradient cimport gradient_along_line
from maint.spares._network cimport FAILURE, REPAIR, REPLACEMENT, SPARE_FAILURE, SUMS, Measures, Network
from maint.spares._reward cimport Reward, set_reward

cdef double TOLERANCE = 1e-11  # for the cut: derivatives weigh its far end more than the measures do


cdef int solve_case(void* data) except -1 nogil:
    cdef Work* work = (<Group*>data).work
    cdef Case* case = (<Group*>data).cases
    cdef Measures prices = (<const Measures*>case.prices)[0]
    cdef Network* by = <Network*>case.out
    cdef double[<int>SUMS] sums
    cdef double[<int>KINDS] gradient
    cdef double time_unit, limit
    cdef Network network
    cdef Reward reward
    cdef Solved solved
    cdef int kind
    if open_case(work, case, &network, &time_unit, &limit) != SOLVED:
        return 0
    network.tol = TOLERANCE
    prices.mean_downtime *= time_unit

    if network.total_failure_rate == 0:
        gradient_without_failures(work, &network, &prices, &reward, gradient)
    elif isinf(network.replacement_rate):
        gradient_along_line(work, &network, &prices, &reward, gradient)
    else:
        # Spares that fail very fast cost the gains digits, and only a cut can win those back by refinement.
        solved.by_cut = network.spare_failure_rate > 1e6 * min(network.replacement_rate, network.repair_rate)
        solved.only_sums = False
        sum_states(work, &network, limit, &solved, sums)
        set_reward(&network, &prices, sums, &reward)
        if solved.by_cut:
            gradient_on_cut(work, &network, &solved.cut, &reward, gradient)
        else:
            gradient_of_process(&solved.process, &reward, gradient)
    for kind in range(KINDS):
        gradient[kind] = (gradient[kind] * reward.scale + reward.direct[kind]) * time_unit
    by.total_failure_rate, by.replacement_rate = gradient[FAILURE], gradient[REPLACEMENT]
    by.failure_rate = 0 if isinf(network.active_units) else gradient[FAILURE] * network.active_units
    by.repair_rate, by.spare_failure_rate = gradient[REPAIR], gradient[SPARE_FAILURE]
    return 0


solver = make_solver(solve_case, Layout((<Network*>positions())[0]), Layout((<Measures*>positions())[0]), gradient=True)
