"""A quick estimate of how long a walk from each state takes to forget its start. ctmc/_iteration.py says what for.

A sweep of symmetric Gauss-Seidel follows a walk through a run of forward jumps and then a run of backward ones.
Call a few sweeps a round. If from every state a round ends with at least 1 / m of the usual visits to the busiest
state, the walk forgets its start in about m rounds (Doeblin's condition). States that are too far out for that need
not hold things up, provided that every one of them drifts towards the first state (Foster's criterion). A well, or
a block behind a weak link, does neither, and so gets a huge or an infinite time.

Single precision is enough here. Its noise can pass for a drift of 1e-7, which still counts as a very long time.
"""

from libc.math cimport INFINITY

from ctmc._kernels.iteration.jumps cimport AHEAD, Jump, Jumps, pass_effort
from ctmc._kernels.runtime.simd cimport prefetch
from ctmc._kernels.runtime.work cimport Work, release, take_zeros, tick


cdef enum:
    FAR = 100  # A state is far if it leads to so many times fewer visits than usual.
    PEAK = 10  # Visits that peak higher than so many times the usual might flatter a state with a short cut there.

# What a walk from a state can expect of a round.
cdef struct Outlook:
    float visits  # in the last two sweeps
    float time  # in usual stays
    float descent  # in levels
    float unused  # Four floats make a vector.

# A walk from level L needs about `rounds + rounds_per_level * L` rounds.
cdef struct Mixing:
    double rounds, rounds_per_level
    double usual_time, longest_time  # of one round


cdef inline Outlook plus(Outlook a, float factor, Outlook b) noexcept nogil:
    return Outlook(visits=a.visits + factor * b.visits, time=a.time + factor * b.time,
                   descent=a.descent + factor * b.descent, unused=a.unused + factor * b.unused)


cdef inline void pull(const Jump* first, const Jump* jump, Outlook* outlook) noexcept nogil:
    while jump > first:
        jump -= 1
        prefetch(jump - <int>AHEAD)
        outlook[jump.source] = plus(outlook[jump.source], <float>jump.chance, outlook[jump.target])


cdef inline void sweep(const Jumps* jumps, const Outlook* gain, Outlook* outlook, Outlook* part) noexcept nogil:
    """`outlook - part` is, before and after, the part of the outlook that is due to backward jumps."""
    cdef int state
    for state in range(jumps.size):
        part[state] = plus(outlook[state], -1, part[state])
        outlook[state] = plus(part[state], 1, gain[state])
    pull(jumps.first, jumps.turn, outlook)
    for state in range(jumps.size):
        part[state] = outlook[state] = plus(outlook[state], -1, part[state])
    pull(jumps.turn, jumps.end, outlook)


cdef inline Mixing judge(int size, const Candidate* candidate, const Outlook* outlook) noexcept nogil:
    cdef Mixing mixing = Mixing(rounds=0, rounds_per_level=0, usual_time=0, longest_time=0)
    cdef double usual = 0, level = 0, fewest = INFINITY, most = 0, slowest = INFINITY, rounds = 1, visits, doubt
    cdef int state
    for state in range(size):
        visits = outlook[state].visits
        usual += candidate.flow[state] * visits
        fewest, most = min(fewest, visits), max(most, visits)
        level += candidate.flow[state] * candidate.level[state]
        mixing.usual_time += candidate.flow[state] * outlook[state].time
        mixing.longest_time = max(mixing.longest_time, outlook[state].time)
    doubt = max(1.0, most / usual / PEAK)
    mixing.rounds = doubt * usual / fewest if fewest > 0 else INFINITY
    if fewest >= usual / FAR:
        return mixing

    for state in range(size):
        if outlook[state].visits < usual / FAR:
            slowest = min(slowest, outlook[state].descent)
    if not slowest > 0:
        return mixing
    for state in range(size):  # What a near state lacks in descent, it must make up in visits.
        visits = outlook[state].visits
        if visits >= usual / FAR:
            rounds = max(rounds, doubt * (1 - outlook[state].descent / slowest) * usual / visits)
    if rounds + 2 * level / slowest < mixing.rounds:
        mixing.rounds = rounds + level / slowest
        mixing.rounds_per_level = 1 / slowest
    return mixing


cdef inline double error(int size, const Candidate* candidate, const Outlook* outlook) noexcept nogil:
    cdef Mixing mixing = judge(size, candidate, outlook)
    cdef double rounds, time, total = 0
    cdef int state
    for state in range(size):
        rounds = mixing.rounds + mixing.rounds_per_level * candidate.level[state]
        time = rounds * (outlook[state].time + mixing.usual_time) + mixing.longest_time
        total += candidate.imbalance[state] * time
    return 2 * total if total > 0 else INFINITY


cdef double weigh(Work* work, const Jumps* jumps, const Candidate* candidate, double wanted,
                  int* sweeps) except -1 nogil:
    """Estimate the candidate's error, by longer rounds until it is below `wanted` or has stopped falling.

    `sweeps` gives how many are allowed, and gets how many were used.
    """
    cdef size_t scratch = work.serial
    cdef Outlook* outlook = <Outlook*>take_zeros(work, 3.0 * jumps.size, sizeof(Outlook))
    cdef Outlook* part = outlook + jumps.size
    cdef Outlook* gain = part + jumps.size
    cdef const Jump* jump = jumps.first
    cdef int state, done = 0, due = 2
    cdef double latest, best = INFINITY
    for state in range(jumps.size):
        gain[state].time = candidate.stay[state] / candidate.usual_stay
    while jump < jumps.end:
        prefetch(jump + <int>AHEAD)
        gain[jump.source].descent += jump.chance * (candidate.level[jump.source] - candidate.level[jump.target])
        jump += 1

    while True:
        while done < due:
            gain[candidate.busiest].visits = done < 2
            sweep(jumps, gain, outlook, part)
            tick(work, pass_effort(jumps))
            done += 1
        latest = error(jumps.size, candidate, outlook)
        if latest <= wanted or done >= sweeps[0] or (done > 8 and best < latest < INFINITY):
            break
        best = min(best, latest)
        due = min(done + 2 + done // 4, sweeps[0])
    release(work, scratch)
    sweeps[0] = done
    return min(best, latest)
