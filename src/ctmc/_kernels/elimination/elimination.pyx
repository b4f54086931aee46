"""The entry points through which Python calls sparse elimination.

If `seconds` is finite, the answer is None where the arithmetic would take longer, or would pass the memory limit.
"""

from libc.math cimport INFINITY, fabs

from ctmc._kernels.elimination.dissection cimport Order, postpone
from ctmc._kernels.elimination.multifrontal cimport Factor, Node, analyse, factorise, reward_to_last, stationary_mass
from ctmc._kernels.elimination.ordering cimport farthest_first, plan
from ctmc._kernels.runtime.work cimport BEYOND_DOUBLES, Csr, Work, begin, end, fail, release, view_csr

import numpy as np

from ctmc._limits import limits


cdef double OPERATIONS_PER_SECOND = 1e10  # This is fixed, so that every machine chooses the same method.
cdef double NEAR_UNDERFLOW = 1e-280
cdef double MANY_VISITS = 1e6

cdef enum:
    OVER_BUDGET = -2
    DONE = -1

cdef struct Job:
    Work work
    Csr chain
    Order order
    Factor factor
    double operations, memory  # the budget, in multiply-adds and in bytes
    bint keep_rows, is_by_distance


cdef int factorise_within_budget(Job* job) except -3 nogil:
    """Returns DONE, OVER_BUDGET, or a state from which the chance of reaching a later one underflows."""
    cdef double doubles = job.factor.entries * (1 + job.keep_rows) + 3.0 * job.factor.widest * job.factor.widest
    if job.factor.operations > job.operations or job.work.bytes + 8 * doubles > job.memory:
        return OVER_BUDGET
    return factorise(&job.work, &job.factor, job.keep_rows)


cdef int factorise_by_distance(Job* job, int last) except -3 nogil:
    """Start again with the farthest states first. This order is slower, but it joins only states that are near."""
    release(&job.work, 0)
    farthest_first(&job.work, &job.chain, last, &job.order)
    analyse(&job.work, &job.chain, &job.order, &job.factor)
    job.is_by_distance = True
    return factorise_within_budget(job)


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
        outcome = factorise_by_distance(job, last)
    if outcome >= 0:
        fail(&job.work, BEYOND_DOUBLES, 0)
    return outcome == DONE


cdef bint may_have_lost_a_well(const Factor* factor, const double* probabilities) noexcept nogil:
    """Whether some states are near underflow, and some state is revisited so often that it may lie in a well.

    A quick order joins distant states. The chance to cross a barrier between them can underflow, and the well behind it
    then gets far too little mass.
    """
    cdef const Node* node
    cdef double least = 1
    cdef int state, block, count
    for state in range(factor.size):
        least = min(least, fabs(probabilities[state]))
    for block in range(factor.blocks if least < NEAR_UNDERFLOW else 0):
        node = &factor.nodes[block]
        count = node.count - (node.first + node.count == factor.size)  # The last state is not censored.
        for state in range(count):
            if node.columns[<Py_ssize_t>state * (count + 1)] > MANY_VISITS:  # This is the diagonal of N.
                return True
    return False


cdef int find_long_run(Job* job, int last, double* probabilities) except -1 nogil:
    """Returns whether the budget allowed it."""
    if not eliminate(job, last):
        return False
    stationary_mass(&job.work, &job.factor, probabilities)
    if job.is_by_distance or not may_have_lost_a_well(&job.factor, probabilities):
        return True
    cdef int outcome = factorise_by_distance(job, last)
    if outcome >= 0:
        fail(&job.work, BEYOND_DOUBLES, 0)
    if outcome == DONE:
        stationary_mass(&job.work, &job.factor, probabilities)
    return outcome == DONE


cdef object solve(rates, int last, values, double seconds, bint rewards):
    cdef double[:, ::1] out = np.atleast_2d(values)
    cdef int row
    cdef bint solved
    cdef Job job
    job.chain = view_csr(rates)
    job.operations = OPERATIONS_PER_SECOND * seconds
    job.memory = limits.memory if seconds < INFINITY else INFINITY
    job.keep_rows, job.is_by_distance = rewards, False
    begin(&job.work)
    try:
        with nogil:
            solved = eliminate(&job, last) if rewards else find_long_run(&job, last, &out[0, 0])
            if solved and rewards:
                for row in range(out.shape[0]):
                    reward_to_last(&job.work, &job.factor, &out[row, 0])
    finally:
        end(&job.work)
    return values if solved else None


def long_run(rates, int likely, double seconds):
    """The stationary distribution, as a new array [state].

    rates   IN  CSR [state, state], without a diagonal
    likely  IN  a state that all others lead to; the solve is quickest if it has a high probability

    Some rates may be negative, if each row has a positive sum. Digits can then be lost, so check the balance.
    """
    return solve(rates, likely, np.empty(rates.shape[0]), seconds, False)


def rewards_to_last(rates, rewards, double seconds):
    """The mean reward earned from each state until the last state is reached, as a new array [reward, state].

    rates    IN  CSR [state, state], without a diagonal; every state must lead to the last
    rewards  IN  [reward, state], earned per unit of time
    """
    return solve(rates, rates.shape[0] - 1, np.array(rewards, np.float64, order="C"), seconds, True)
