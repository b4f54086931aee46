"""Elimination, as Python calls it.

If `seconds` is finite, the answer is None where the arithmetic would take longer, or would pass the memory limit.
"""

from libc.math cimport INFINITY

from ctmc._kernels.elimination.dissection cimport Order, postpone
from ctmc._kernels.elimination.multifrontal cimport Factor, analyse, factorise, reward_to_last, stationary_mass
from ctmc._kernels.elimination.ordering cimport farthest_first, plan
from ctmc._kernels.runtime.work cimport BEYOND_DOUBLES, Csr, Work, begin, end, fail, release, view_csr

import numpy as np

from ctmc._limits import limits


cdef double SPEED = 1e10  # multiply-adds in a second; a constant, so that the route is the same on every machine

cdef enum:
    OVER_BUDGET = -2
    DONE = -1

cdef struct Job:
    Work work
    Csr chain
    Order order
    Factor factor
    double operations, memory  # allowed
    bint keep_rows


cdef int factorise_within_budget(Job* job) except -3 nogil:
    """Returns DONE, OVER_BUDGET, or a state from which the later ones are out of a double's reach."""
    cdef double doubles = job.factor.entries * (1 + job.keep_rows) + 3.0 * job.factor.widest * job.factor.widest
    if job.factor.operations > job.operations or job.work.bytes + 8 * doubles > job.memory:
        return OVER_BUDGET
    return factorise(&job.work, &job.factor, job.keep_rows)


cdef int eliminate(Job* job, int last) except -1 nogil:
    """Returns whether it was affordable. Unless rows are kept, another state than `last` may end up last."""
    if 200.0 * job.chain.size + 50.0 * job.chain.starts[job.chain.size] > job.memory:  # Planning alone may take this.
        return False
    plan(&job.work, &job.chain, last, job.operations, &job.order, &job.factor)
    cdef int outcome = factorise_within_budget(job)
    if outcome >= 0 and not job.keep_rows:  # The state that is so hard to leave is the likely one.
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
    job.operations = SPEED * seconds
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
    """The stationary distribution. Every state must lead to `likely`, and it is quickest if that is a likely one."""
    return solve(rates, likely, np.empty(rates.shape[0]), seconds, False)


def rewards_to_last(rates, rewards, double seconds):
    """For each row of rewards, the mean earned from each state until the last is reached. All must lead there."""
    return solve(rates, rates.shape[0] - 1, np.array(rewards, np.float64, order="C"), seconds, True)
