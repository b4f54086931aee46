"""The steps of multilevel aggregation on one level. ctmc/_fallback/multilevel.py says what each one does.

A level is a jump chain P, held transposed: row j of `inflow` lists the states i that lead to j, with P[i, j].
"""

from libc.math cimport fabs
from libc.string cimport memset

from ctmc._kernels.runtime.work cimport Csr, Work, begin, end, take, take_zeros, tick, view_csr

import numpy as np
import scipy


cdef double STRONG = 0.25  # of the strongest flow into a group from another
cdef double WEAK = 0.1  # of the strongest flow into any of its states
cdef double TINY = 1e-305  # No flow or chance underflows to 0, so every level is irreducible.

# The states of each group: those of group g are states[starts[g]:starts[g + 1]].
cdef struct Members:
    int* starts
    int* states

# The flows between the states of a level.
cdef struct Traffic:
    Csr inflow
    const double* flow
    double* strongest  # [state]: the strongest flow into it from another state, or 0 before that is known


cdef inline double inflow_to(const Csr* inflow, const double* flow, int state) noexcept nogil:
    cdef double total = 0
    cdef int entry
    # The inflow to j is the sum of flow[i] P[i, j].
    for entry in range(inflow.starts[state], inflow.starts[state + 1]):
        total += flow[inflow.targets[entry]] * inflow.rates[entry]
    return total


def smooth(inflow, double[::1] flow, double floor, double judged):
    cdef Csr chain = view_csr(inflow)
    cdef double before, larger, change = 0
    cdef int state
    cdef Work work
    begin(&work)
    with nogil:
        for state in range(chain.size):
            before = flow[state]
            flow[state] = max(inflow_to(&chain, &flow[0], state), floor)
            larger = max(before, flow[state])
            if larger > judged:
                change = max(change, fabs(flow[state] - before) / larger)
        for state in range(chain.size - 2, -1, -1):
            flow[state] = max(inflow_to(&chain, &flow[0], state), floor)
    end(&work)
    return change


cdef int list_members(Work* work, const int* groups, int size, int count, Members* members) except -1 nogil:
    cdef int state, group
    members.starts = <int*>take_zeros(work, count + 2, sizeof(int))
    members.states = <int*>take(work, size, sizeof(int))
    for state in range(size):
        members.starts[groups[state] + 2] += 1
    for group in range(count):
        members.starts[group + 2] += members.starts[group + 1]
    for state in range(size):
        members.states[members.starts[groups[state] + 1]] = state
        members.starts[groups[state] + 1] += 1
    return 0


cdef inline int add_inflows(const Traffic* traffic, const int* groups, int state, double* received, int* neighbours,
                            int found) noexcept nogil:
    """Add the state's inflow from each group to `received`. Returns the new length of `neighbours`."""
    cdef int entry, other
    # received[g] += flow[i] P[i, state], over the states i of group g
    for entry in range(traffic.inflow.starts[state], traffic.inflow.starts[state + 1]):
        other = traffic.inflow.targets[entry]
        neighbours[found] = groups[other]
        found += received[groups[other]] == 0
        received[groups[other]] += max(TINY, traffic.flow[other] * traffic.inflow.rates[entry])
    return found


cdef int pair(Work* work, Traffic* traffic, int* groups, int count) except -1 nogil:
    """Merge the `count` groups in pairs, and return how many are left."""
    cdef double* received = <double*>take_zeros(work, count, sizeof(double))
    cdef int* neighbours = <int*>take(work, count + 1, sizeof(int))
    cdef int* merged = <int*>take(work, count, sizeof(int))  # each group's new number, or -1 while it is free
    cdef int group, other, k, state, found, partner, closest, left = 0
    cdef double inner, from_partner, from_closest
    cdef Members members
    list_members(work, groups, traffic.inflow.size, count, &members)
    memset(merged, -1, count * sizeof(int))
    for group in range(count):
        if merged[group] >= 0 and count < traffic.inflow.size:  # The first round must see every state's inflows.
            continue
        found, inner = 0, 0
        for k in range(members.starts[group], members.starts[group + 1]):
            found = add_inflows(traffic, groups, members.states[k], received, neighbours, found)
            inner = max(inner, traffic.strongest[members.states[k]])
        received[group] = from_partner = from_closest = 0
        partner = closest = group
        for k in range(found):
            other = neighbours[k]
            if received[other] > from_closest:
                closest, from_closest = other, received[other]
            if received[other] > from_partner and merged[other] < 0:
                partner, from_partner = other, received[other]
            received[other] = 0
        if count == traffic.inflow.size:
            traffic.strongest[group] = from_closest
        tick(work, 10.0 * found)
        if merged[group] >= 0:
            continue
        if from_partner >= max(STRONG * from_closest, WEAK * inner):
            merged[group] = merged[partner] = left
            left += 1
        elif from_closest >= WEAK * inner:
            merged[group] = merged[closest]
        else:
            merged[group] = left
            left += 1
    for state in range(traffic.inflow.size):
        groups[state] = merged[groups[state]]
    return left


cdef int link_groups(Work* work, const Csr* inflow, const int* groups, Csr* coarse, int* slots) except -1 nogil:
    """List the groups that lead to each group. Each entry's slot is its place there, or -1 if it stays in a group."""
    cdef int* latest = <int*>take(work, coarse.size, sizeof(int))  # the slot of the last link from each group
    cdef int group, source, k, state, entry, links = 0
    cdef Members members
    list_members(work, groups, inflow.size, coarse.size, &members)
    memset(latest, -1, coarse.size * sizeof(int))
    for group in range(coarse.size):
        coarse.starts[group] = links
        for k in range(members.starts[group], members.starts[group + 1]):
            state = members.states[k]
            for entry in range(inflow.starts[state], inflow.starts[state + 1]):
                source = groups[inflow.targets[entry]]
                if source != group and latest[source] < coarse.starts[group]:
                    latest[source], coarse.targets[links] = links, source
                    links += 1
                slots[entry] = -1 if source == group else latest[source]
            tick(work, 50)
    coarse.starts[coarse.size] = links
    return links


cdef class Grouping:
    cdef readonly object groups
    cdef readonly int count
    cdef int[::1] slots
    cdef double[::1] sums  # The first takes the flows within groups, and the others are the coarse level's entries.
    cdef object coarse

    def __init__(self, inflow, const double[::1] flow):
        cdef Traffic traffic = Traffic(view_csr(inflow), &flow[0], NULL)
        cdef int links, size = traffic.inflow.size
        self.groups = np.arange(size, dtype=np.int32)
        self.slots = np.empty(inflow.nnz, np.int32)
        starts, sources = np.empty(size + 1, np.int32), np.empty(inflow.nnz, np.int32)
        cdef int[::1] groups = self.groups, starts_out = starts, sources_out = sources
        cdef Csr coarse = Csr(size=0, starts=&starts_out[0], targets=&sources_out[0], rates=NULL)
        cdef Work work
        begin(&work)
        try:
            with nogil:
                traffic.strongest = <double*>take_zeros(&work, size, sizeof(double))
                coarse.size = pair(&work, &traffic, &groups[0], size)
                coarse.size = pair(&work, &traffic, &groups[0], coarse.size)
                links = link_groups(&work, &traffic.inflow, &groups[0], &coarse, &self.slots[0])
        finally:
            end(&work)
        self.count = coarse.size
        self.sums = sums = np.zeros(links + 1)
        arrays = sums[1:], sources[:links].copy(), starts[:self.count + 1].copy()
        self.coarse = scipy.sparse.csr_array(arrays, shape=(self.count, self.count))
        self.coarse.data = sums[1:]  # SciPy is free to have copied it.

    def restrict(self, inflow, const double[::1] flow):
        leaving = np.zeros(self.count)
        cdef double[::1] out = leaving
        cdef Csr fine = view_csr(inflow), coarse = view_csr(self.coarse)
        cdef double* sums = &self.sums[0] + 1
        cdef const int* slots = &self.slots[0]
        cdef int entry, links = coarse.starts[coarse.size]
        cdef Work work
        begin(&work)
        with nogil:
            memset(sums - 1, 0, (links + 1) * sizeof(double))
            # F[I, J] = the sum of flow[i] P[i, j] over the states i of group I and j of group J
            for entry in range(fine.starts[fine.size]):
                sums[slots[entry]] += flow[fine.targets[entry]] * fine.rates[entry]
            # leaving[I] = the sum of F[I, J] over the other groups J, and P[I, J] = F[I, J] / leaving[I]
            for entry in range(links):
                sums[entry] = max(sums[entry], TINY)
                out[coarse.targets[entry]] += sums[entry]
            for entry in range(links):
                sums[entry] = max(sums[entry] / out[coarse.targets[entry]], TINY)
        end(&work)
        return self.coarse, leaving
