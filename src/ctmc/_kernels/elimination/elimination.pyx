"""The entry points through which Python calls sparse elimination.

If `seconds` is finite, the answer is None where the arithmetic would take longer, or would pass the memory limit.
"""

from libc.math cimport INFINITY

from ctmc._kernels.elimination.dissection cimport Order, postpone
from ctmc._kernels.elimination.multifrontal cimport Factor, analyse, factorise, reward_to_last, stationary_mass
from ctmc._kernels.elimination.ordering cimport farthest_first, plan
from ctmc._kernels.runtime.work cimport BEYOND_DOUBLES, Csr, Work, begin, end, fail, release, view_csr

import numpy as np

from ctmc._limits import limits


cdef double OPERATIONS_PER_SECOND = 1e10  # This is fixed, so that every machine chooses the same method.

cdef enum:
    OVER_BUDGET = -2
    DONE = -1

cdef struct Job:
    Work work
    Csr chain
    Order order
    Factor factor
    double operations, memory  # the budget, in multiply-adds and in bytes
    bint keep_rows


cdef int factorise_within_budget(Job* job) except -3 nogil:
    """Returns DONE, OVER_BUDGET, or a state from which the chance of reaching a later one underflows."""
    cdef double doubles = job.factor.entries * (1 + job.keep_rows) + 3.0 * job.factor.widest * job.factor.widest
    if job.factor.operations > job.operations or job.work.bytes + 8 * doubles > job.memory:
        return OVER_BUDGET
    return factorise(&job.work, &job.factor, job.keep_rows)


cdef int eliminate(Job* job, int last) except -1 nogil:
    """Factorise the chain, and return whether the budget allowed it. Unless rows are kept, `last` may be replaced."""
    if 200.0 * job.chain.size + 50.0 * job.chain.starts[job.chain.size] > job.memory:  # Planning alone may take this.
        return False
    plan(&job.work, &job.chain, last, job.operations, &job.order, &job.factor)
    cdef int outcome = factorise_within_budget(job)
    if outcome >= 0 and not job.keep_rows:  # A state that is so hard to leave is a likely one, so it should go last.
        postpone(&job.order, outcome)
        analyse(&job.work, &job.chain, &job.order, &job.factor)
        outcome = factorise_within_budget(job)
    if outcome >= 0:
        release(&job.work, 0)
        farthest_first(&job.work, &job.chain, last, &job.order)
        analyse(&job.work, &job.chain, &job.order, &job.factor)
        outcome = factorise_within_budget(job)
    if outcome >= 0:
        fail(&job.work, BEYOND_DOUBLES, 0)
    return outcome == DONE


cdef object solve(rates, int last, values, double seconds, bint rewards):
    cdef double[:, ::1] out = np.atleast_2d(values)
    cdef int row
    cdef bint solved
    cdef Job job
    job.chain = view_csr(rates)
    job.operations = OPERATIONS_PER_SECOND * seconds
    job.memory = limits.memory if seconds < INFINITY else INFINITY
    job.keep_rows = rewards
    begin(&job.work)
    try:
        with nogil:
            solved = eliminate(&job, last)
            if solved and rewards:
                for row in range(out.shape[0]):
                    reward_to_last(&job.work, &job.factor, &out[row, 0])
            elif solved:
                stationary_mass(&job.work, &job.factor, &out[0, 0])
    finally:
        end(&job.work)
    return values if solved else None


def long_run(rates, int likely, double seconds):
    """The stationary distribution, as a new array [state].

    rates   IN  CSR [state, state], without a diagonal
    likely  IN  a state that all others lead to; the solve is quickest if it has a high probability
    """
    return solve(rates, likely, np.empty(rates.shape[0]), seconds, False)


def rewards_to_last(rates, rewards, double seconds):
    """The mean reward earned from each state until the last state is reached, as a new array [reward, state].

    rates    IN  CSR [state, state], without a diagonal; every state must lead to the last
    rewards  IN  [reward, state], earned per unit of time
    """
    return solve(rates, rates.shape[0] - 1, np.array(rewards, np.float64, order="C"), seconds, True)
