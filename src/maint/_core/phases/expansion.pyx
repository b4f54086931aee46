"""The moves of a chain whose states also count the jobs in each phase.

A declared state with c jobs of one kind in progress becomes C(c + p - 1, c) states, one for each way to spread them
over p phases. With t[a] the jobs in phase a or later, a spread has the number

    the sum over a >= 1 of C(t[a] + p - a - 1, p - a),

which does not depend on c. The numbers of several kinds of job are the digits of one number, the last kind's last.
"""

from ctmc._kernels.runtime.work cimport Work, begin, check_size, end, take, take_zeros, tick

import numpy as np


cdef struct Job:
    int order
    const double* initial  # [phase]
    const double* between  # [phase, phase]
    const double* exits  # [phase]
    int* held  # [phase]: the jobs in each phase, in the state at hand

cdef struct Expansion:
    Job* jobs
    int kinds, width
    const int* ways  # [p, t] = C(t + p - 1, p), in rows of `width`
    const int* busy  # [declared state, job]
    const int* firsts  # [declared state]
    int source  # the expanded state at hand
    Py_ssize_t count  # of the moves so far
    int* targets  # OUT [move], or NULL while the moves are only counted
    double* rates  # OUT [move]


cdef void add_move(Expansion* chain, int declared, double rate) noexcept nogil:
    """Add the move to this declared state, with the jobs spread as they are now."""
    cdef const Job* job
    cdef int kind, phase, later, number = 0
    for kind in range(chain.kinds):
        job, later = &chain.jobs[kind], 0
        number *= chain.ways[(job.order - 1) * chain.width + chain.busy[declared * chain.kinds + kind] + 1]
        for phase in range(job.order - 1, 0, -1):
            later += job.held[phase]
            number += chain.ways[(job.order - phase) * chain.width + later]
    if chain.firsts[declared] + number != chain.source:
        if chain.targets != NULL:
            chain.targets[chain.count], chain.rates[chain.count] = chain.firsts[declared] + number, rate
        chain.count += 1


cdef void begin_jobs(Expansion* chain, int declared, double rate, int kind) noexcept nogil:
    """Begin the jobs of this kind and the later ones that the declared state has beyond those held, in every way."""
    if kind == chain.kinds:
        add_move(chain, declared, rate)
        return
    cdef Job* job = &chain.jobs[kind]
    cdef int phase, lacking = chain.busy[declared * chain.kinds + kind]
    for phase in range(job.order):
        lacking -= job.held[phase]
    if lacking <= 0:
        begin_jobs(chain, declared, rate, kind + 1)
        return
    for phase in range(job.order):
        if job.initial[phase] != 0:
            job.held[phase] += 1
            begin_jobs(chain, declared, rate * job.initial[phase], kind)
            job.held[phase] -= 1


cdef void end_job(Expansion* chain, Job* job, int declared, double share) noexcept nogil:
    """A job ends in any phase, and this share of the endings leads to the declared state."""
    cdef int phase
    for phase in range(job.order):
        if job.held[phase] and job.exits[phase] != 0:
            job.held[phase] -= 1
            begin_jobs(chain, declared, share * (job.held[phase] + 1) * job.exits[phase], 0)
            job.held[phase] += 1


cdef void change_phase(Expansion* chain, Job* job, int declared) noexcept nogil:
    cdef int a, b, held
    for a in range(job.order):
        held = job.held[a]
        for b in range(job.order if held else 0):
            if job.between[a * job.order + b] != 0:
                job.held[a], job.held[b] = held - 1, job.held[b] + 1
                add_move(chain, declared, held * job.between[a * job.order + b])
                job.held[a], job.held[b] = held, job.held[b] - 1


cdef bint next_spread(Job* job) noexcept nogil:
    """Go on to the spread with the next number. After the last, go back to the first and return False."""
    cdef int phase = job.order - 1, moved = job.held[job.order - 1]
    job.held[phase] = 0
    while phase > 0 and job.held[phase - 1] == 0:
        phase -= 1
    if phase > 0:
        job.held[phase - 1] -= 1
    job.held[phase] = moved + (phase > 0)
    return phase > 0


def expand(const int[::1] starts, const int[::1] targets, const double[::1] rates, const int[::1] ends,
           const int[:, ::1] busy, const double[:, ::1] blocked, const int[::1] firsts, jobs):
    """The expanded chain as the CSR arrays (rates, targets, starts), in which a target may repeat.

    starts, targets  IN  the declared moves, as CSR arrays
    rates            IN  [move]; for one that ends a job, the share of those endings that it takes
    ends             IN  [move]: the kind of job that it ends, or -1
    busy             IN  [state, job]: the jobs in progress; no move may lower that, but for the job that it ends
    blocked          IN  [state, job]: the share of endings that a cut has blocked; such a job begins anew
    firsts           IN  [state + 1]: the number of each state's first expanded state
    jobs             IN  the Phases of each kind of job
    """
    cdef int state, move, kind, phase, size = firsts[busy.shape[0]]
    cdef int[::1] new_starts = np.zeros(size + 1, np.intc), new_targets
    cdef double[::1] new_rates
    cdef const double[:, ::1] table
    cdef Expansion chain
    cdef Work work
    # Only counts of spreads that exist are read, and those fit.
    cdef int[:, ::1] ways = np.ones((max([job.order for job in jobs]), np.max(busy) + 2), np.intc)
    for phase in range(1, ways.shape[0]):
        ways[phase, 0] = 0
        for move in range(1, ways.shape[1]):
            ways[phase, move] = <int>min(<double>ways[phase, move - 1] + ways[phase - 1, move], <double>size)
    tables = [np.vstack([job.initial, job.exits, job.between]) for job in jobs]
    chain.kinds, chain.width, chain.ways = busy.shape[1], ways.shape[1], &ways[0, 0]
    chain.busy, chain.firsts, chain.targets = &busy[0, 0], &firsts[0], NULL
    begin(&work)
    try:
        chain.jobs = <Job*>take(&work, chain.kinds, sizeof(Job))
        for kind, table in enumerate(tables):
            chain.jobs[kind] = Job(
                order=table.shape[1], initial=&table[0, 0], exits=&table[1, 0], between=&table[2, 0],
                held=<int*>take_zeros(&work, table.shape[1], sizeof(int)),
            )
        while True:  # The first pass counts the moves, and the second writes them.
            chain.count = 0
            with nogil:
                for state in range(busy.shape[0]):
                    for kind in range(chain.kinds):
                        chain.jobs[kind].held[0] = busy[state, kind]
                    for chain.source in range(firsts[state], firsts[state + 1]):
                        for move in range(starts[state], starts[state + 1]):
                            if ends[move] < 0:
                                begin_jobs(&chain, targets[move], rates[move], 0)
                            else:
                                end_job(&chain, &chain.jobs[ends[move]], targets[move], rates[move])
                        for kind in range(chain.kinds):
                            change_phase(&chain, &chain.jobs[kind], state)
                            if blocked[state, kind] != 0:
                                end_job(&chain, &chain.jobs[kind], state, blocked[state, kind])
                        check_size(&work, size, chain.count)
                        new_starts[chain.source + 1] = <int>chain.count
                        tick(&work, 200)
                        kind = chain.kinds - 1
                        while kind >= 0 and not next_spread(&chain.jobs[kind]):
                            kind -= 1
            if chain.targets != NULL or chain.count == 0:
                break
            new_targets, new_rates = np.empty(chain.count, np.intc), np.empty(chain.count)
            chain.targets, chain.rates = &new_targets[0], &new_rates[0]
    finally:
        end(&work)
    if chain.count == 0:
        return np.empty(0), np.empty(0, np.intc), np.asarray(new_starts)
    return np.asarray(new_rates), np.asarray(new_targets), np.asarray(new_starts)
