"""Derivatives of a long-run reward on a sparse chain that has four kinds of move, each with one rate.

Let h be the reward that a start earns beyond the long-run rate, and a move's gain be h after it less h before it.
The derivative by a rate is then the sum over its moves of mass x count x gain (Schweitzer 1968).
"""

from libc.math cimport NAN, fabs
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.dissection cimport Order, postpone
from ctmc._kernels.elimination.multifrontal cimport eliminate, reward_to_last, stationary_mass
from ctmc._kernels.runtime.work cimport Csr, Work, give_back, release, take, tick


cdef int factor_chain(Work* work, const Csr* chain, Order* order, Adjoint* adjoint) except -1 nogil:
    """Find the mass, and make room for the moves. h is measured from the last state, so that must be a likely one."""
    cdef int state, _attempt, likeliest = 0
    adjoint.size = chain.size
    adjoint.moves = <Move*>take(work, <double>KINDS * chain.size, sizeof(Move))
    adjoint.mass = <double*>take(work, chain.size, sizeof(double))
    cdef size_t before = work.serial
    for _attempt in range(2):
        release(work, before)
        eliminate(work, chain, order, &adjoint.factor, True)
        stationary_mass(work, &adjoint.factor, adjoint.mass)
        for state in range(chain.size):
            if adjoint.mass[state] > adjoint.mass[likeliest]:
                likeliest = state
        if adjoint.mass[order.states[chain.size - 1]] > 1e-6 * adjoint.mass[likeliest]:
            break
        postpone(order, likeliest)
    return 0


cdef int find_gradient(Work* work, Adjoint* adjoint, const double* surplus, double* gradient) except -1 nogil:
    """Fill in the gains and the derivative by each rate. `surplus` is the reward less its long-run mean.

    Across fast moves h hardly changes, so its differences lose digits. Each further round solves for what the gains
    so far leave out of balance, and adds only its differences to them. If that never settles, the gradient is NaN.
    """
    cdef double* values = <double*>take(work, 2.0 * adjoint.size, sizeof(double))
    cdef double* left = <double*>memcpy(values + adjoint.size, surplus, adjoint.size * sizeof(double))
    cdef double scale, misfit, size
    cdef int state, kind, turn
    cdef Move* move
    for turn in range(REFINEMENTS):
        memcpy(values, left, adjoint.size * sizeof(double))
        reward_to_last(work, &adjoint.factor, values)
        memset(gradient, 0, KINDS * sizeof(double))
        scale = misfit = 0
        move = adjoint.moves
        for state in range(adjoint.size):
            left[state], size = surplus[state], 0
            for kind in range(KINDS):
                move.gain = (move.gain if turn else 0) + (values[move.target] - values[state])
                left[state] += adjoint.rates[kind] * move.count * move.gain
                size += adjoint.rates[kind] * move.count * fabs(move.gain)
                gradient[kind] += adjoint.mass[state] * move.count * move.gain
                move += 1
            scale += adjoint.mass[state] * (fabs(surplus[state]) + size / 100)
            misfit += adjoint.mass[state] * fabs(left[state])
        tick(work, 20.0 * adjoint.size)
        if misfit <= 1e-12 * scale:
            break
    else:
        gradient[0] = NAN
    give_back(work, values)
    return 0
