"""Derivatives on a cut of the chain, by the adjoint of its elimination."""

from libc.math cimport isinf
from libc.string cimport memset

from ctmc._kernels.elimination.dissection cimport Order, dissect, postpone
from ctmc._kernels.runtime.work cimport Work, take, tick
from maint._core.adjoint cimport KINDS, Adjoint, Move, factor_chain, find_gradient
from maint.spares._cut cimport Cut, build_cut, index_after
from maint.spares._line_gradient cimport likeliest
from maint.spares._network cimport (
    AXES, FAILURE, REPAIR, REPLACEMENT, SPARE_FAILURE, STOCKOUT, SUMS, TOTAL, Measures, Moves, Network, in_place, moves,
    tally,
)
from maint.spares._reward cimport Reward, at_unit_rates, earned, set_reward


cdef inline Move move_to(const Network* network, const Cut* cut, int here, int i, int j, double count) noexcept nogil:
    cdef int target = index_after(network, cut, i, j)
    return Move(target=target if target >= 0 else here, count=count, gain=0)


cdef inline int factor_cut(Work* work, const Network* network, const Cut* cut, int likely,
                           Adjoint* adjoint) except -1 nogil:
    cdef Network unit = at_unit_rates(network)
    cdef Order order
    cdef Moves counts
    cdef Move* out
    cdef int state, i, j
    dissect(work, cut.coordinates, cut.chain.size, AXES, &order)
    postpone(&order, likely)
    factor_chain(work, &cut.chain, &order, adjoint)
    adjoint.rates = [network.total_failure_rate, 0 if isinf(network.replacement_rate) else network.replacement_rate,
                     network.repair_rate, network.spare_failure_rate]
    for state in range(cut.chain.size):
        i, j = cut.coordinates[state], cut.coordinates[<Py_ssize_t>cut.chain.size + state]
        counts, out = moves(&unit, i, j), adjoint.moves + <Py_ssize_t>KINDS * state
        out[FAILURE] = move_to(network, cut, state, i + 1, j + 1, counts.failure)
        out[REPLACEMENT] = move_to(network, cut, state, i - 1, j, counts.replacement)
        out[REPAIR] = move_to(network, cut, state, i, j - 1, counts.repair)
        out[SPARE_FAILURE] = move_to(network, cut, state, i, j + 1, counts.spare_failure)
        tick(work, 50)
    return 0


cdef inline int gradient_of_reward(Work* work, const Network* network, const Cut* cut, const Reward* reward,
                                   Adjoint* adjoint, double* surplus, double* gradient) except -1 nogil:
    """The derivatives of the mean of the reward plus what `surplus` holds on entry."""
    cdef const int* broken = cut.coordinates + adjoint.size
    cdef double mean = 0
    cdef int state
    for state in range(adjoint.size):
        surplus[state] += earned(network, reward, cut.coordinates[state], broken[state])
        mean += adjoint.mass[state] * surplus[state]
    for state in range(adjoint.size):
        surplus[state] -= mean
    return find_gradient(work, adjoint, surplus, gradient)


cdef int gradient_on_cut(Work* work, const Network* network, Cut* cut, const Reward* reward,
                         double* gradient) except -1 nogil:
    """The cut has been solved. Its mass has no further use, and makes room for the surplus."""
    cdef Adjoint adjoint
    cdef int state, likely = 0
    for state in range(cut.chain.size):
        if cut.mass[state] > cut.mass[likely]:
            likely = state
    factor_cut(work, network, cut, likely, &adjoint)
    memset(cut.mass, 0, cut.chain.size * sizeof(double))
    return gradient_of_reward(work, network, cut, reward, &adjoint, cut.mass, gradient)


cdef int gradient_without_failures(Work* work, const Network* network, const Measures* prices, Reward* reward,
                                   double* gradient) except -1 nogil:
    """At a failure rate of 0 no unit is missing, so the first derivatives need only a few values of i.

    The mean wait is 0 / 0. It is also the mean over failures of the waiting that each one adds, which is the gain of
    that move when waiting is the reward. In that form it is a mean like the others.
    """
    cdef double depth = min(network.active_units, 2), wait
    cdef double[<int>AXES] last = [depth, network.spares + depth, network.spares + depth]
    cdef double[<int>SUMS] sums
    cdef Cut cut
    cdef Adjoint adjoint
    cdef int state, i, j
    build_cut(work, network, last, &cut)
    factor_cut(work, network, &cut, <int>likeliest(network), &adjoint)
    cdef const int* broken = cut.coordinates + adjoint.size
    cdef double* surplus = <double*>take(work, adjoint.size, sizeof(double))
    memset(sums, 0, sizeof(sums))
    for state in range(adjoint.size):
        i, j = cut.coordinates[state], broken[state]
        tally(network, i, j, adjoint.mass[state], sums)
        surplus[state] = i - min(i, network.replacement_crews, network.spares + i - j)
    set_reward(network, prices, sums, reward)
    if prices.mean_downtime:
        find_gradient(work, &adjoint, surplus, gradient)
    # A lone failure waits only if it finds the stock empty, and then for one repair.
    wait = sums[STOCKOUT] / sums[TOTAL] / (min(network.spares + 1, network.repair_crews) * network.repair_rate)
    reward.direct[<int>REPAIR] -= prices.mean_downtime * wait / network.repair_rate
    for state in range(adjoint.size):
        surplus[state] = (prices.mean_downtime / reward.scale * in_place(network, cut.coordinates[state])
                          * (adjoint.moves[<Py_ssize_t>KINDS * state + FAILURE].gain - wait))
    return gradient_of_reward(work, network, &cut, reward, &adjoint, surplus, gradient)
