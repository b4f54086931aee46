"""Searches of a chain's graph. Each entry point takes `rates` (IN), a CSR array [state, state] without a diagonal."""

from libc.stdint cimport uint64_t
from libc.string cimport memset

from ctmc._kernels.runtime.simd cimport prefetch
from ctmc._kernels.runtime.work cimport Csr, Work, begin, check_size, end, release, take, take_zeros, tick, view_csr

import numpy as np


cdef int reverse(Work* work, const Csr* graph, Csr* reversed) except -1 nogil:
    """Turn every edge round, by a counting sort on the targets."""
    cdef int state, entry, size = graph.size
    cdef int* starts = <int*>take_zeros(work, size + 2.0, sizeof(int))
    cdef int* sources = <int*>take(work, graph.starts[size], sizeof(int))
    cdef int* slot
    for entry in range(graph.starts[size]):
        starts[graph.targets[entry] + 2] += 1
    for state in range(size):
        starts[state + 2] += starts[state + 1]
    for state in range(size):
        for entry in range(graph.starts[state], graph.starts[state + 1]):
            slot = &starts[graph.targets[entry] + 1]
            sources[slot[0]] = state
            slot[0] += 1
        tick(work, 50)
    reversed[0] = Csr(size=size, starts=starts, targets=sources, rates=NULL)
    return 0


cdef inline void add_neighbours(const Csr* graph, int state, const char* left_out, int* seen, Csr* both) noexcept nogil:
    cdef int entry, other, filled = both.starts[state + 1]
    for entry in range(graph.starts[state], graph.starts[state + 1]):
        other = graph.targets[entry]
        if seen[other] != state and not left_out[other]:
            seen[other] = state
            both.targets[filled] = other
            filled += 1
    both.starts[state + 1] = filled


cdef int neighbours(Work* work, const Csr* graph, const char* left_out, Csr* both) except -1 nogil:
    """The graph with each edge once in both directions, and no edges at the states that are left out."""
    cdef int state, size = graph.size
    cdef double edges = 2.0 * graph.starts[size]
    check_size(work, size, edges)
    both.size, both.rates = size, NULL
    both.starts = <int*>take(work, size + 1.0, sizeof(int))
    both.targets = <int*>take(work, edges, sizeof(int))
    cdef size_t scratch = work.serial
    cdef int* seen = <int*>memset(take(work, size, sizeof(int)), -1, size * sizeof(int))
    cdef Csr reversed
    reverse(work, graph, &reversed)
    both.starts[0] = 0
    for state in range(size):
        both.starts[state + 1] = both.starts[state]
        if not left_out[state]:
            add_neighbours(graph, state, left_out, seen, both)
            add_neighbours(&reversed, state, left_out, seen, both)
        tick(work, 50)
    release(work, scratch)
    return 0


cdef int breadth_first(Work* work, const Csr* graph, int root, int first, int* queue, int* level) except -1 nogil:
    """Queue what the root reaches through states of negative level, and return how many states that is.

    Each of them gets its distance plus `first` as its level.
    """
    queue[0] = root
    level[root] = first
    return search(work, graph, 1, queue, level)


cdef int search(Work* work, const Csr* graph, int found, int* queue, int* level) except -1 nogil:
    """Carry on a breadth-first search from the `found` states in the queue, and return the queue's final length."""
    cdef int entry, state, target, done = 0
    while done < found:
        if done + 16 < found:
            prefetch(graph.starts + queue[done + 16])
            prefetch(graph.targets + graph.starts[queue[done + 8]])
        state = queue[done]
        done += 1
        for entry in range(graph.starts[state], graph.starts[state + 1]):
            target = graph.targets[entry]
            if level[target] < 0:
                level[target] = level[state] + 1
                queue[found] = target
                found += 1
        tick(work, 50)
    return found


def reach(rates, int root, bint backward):
    """The states that the root reaches (if `backward`, that reach it), nearest first, and the distance of the last."""
    cdef Csr graph = view_csr(rates), chain = graph
    order = np.empty(chain.size, np.int32)
    cdef int[::1] queue = order
    cdef int* level
    cdef int found
    cdef Work work
    begin(&work)
    try:
        with nogil:
            if backward:
                reverse(&work, &chain, &graph)
            level = <int*>memset(take(&work, chain.size, sizeof(int)), -1, chain.size * sizeof(int))
            found = breadth_first(&work, &graph, root, 0, &queue[0], level)
        return order[:found], level[queue[found - 1]]
    finally:
        end(&work)


def leading_to(rates, const unsigned char[::1] goals, const unsigned char[::1] stopped):
    """A new mask [state] of the goals and of the states that have a path to one.

    goals    IN  [state]
    stopped  IN  [state]: the states that a path may not move out of
    """
    cdef Csr reversed, chain = view_csr(rates)
    mask = np.zeros(chain.size, bool)
    cdef unsigned char[::1] leads = mask
    cdef int* queue
    cdef int* level
    cdef int state, found = 0
    cdef Work work
    begin(&work)
    try:
        with nogil:
            reverse(&work, &chain, &reversed)
            queue = <int*>take(&work, chain.size, sizeof(int))
            level = <int*>take(&work, chain.size, sizeof(int))
            for state in range(chain.size):
                level[state] = 0 if goals[state] or stopped[state] else -1
                queue[found] = state
                found += goals[state] != 0
            for state in range(search(&work, &reversed, found, queue, level)):
                leads[queue[state]] = True
    finally:
        end(&work)
    return mask


cdef inline int next_state(const Csr* chain, int state, double uniform) noexcept nogil:
    """Draw the target of a jump, with probability rate / exit rate, from a `uniform` number between 0 and 1."""
    cdef int entry, last = chain.starts[state + 1] - 1
    cdef double left = 0
    for entry in range(chain.starts[state], last + 1):
        left += chain.rates[entry]
    left *= uniform
    for entry in range(chain.starts[state], last + 1):
        left -= chain.rates[entry]
        if left < 0 or entry == last:
            return chain.targets[entry]
    return state


def likely_state(rates):
    """The state met most often late in a short walk from state 0. The walk is the same at every call."""
    cdef Csr chain = view_csr(rates)
    cdef uint64_t bits = 0
    cdef int state = 0, best = 0
    cdef double moves, effort = 0, allowed = 200 + chain.starts[chain.size] / 16.0
    cdef int* visits
    cdef Work work
    begin(&work)
    try:
        with nogil:
            visits = <int*>take_zeros(&work, chain.size, sizeof(int))
            while effort < allowed:
                moves = 1 + chain.starts[state + 1] - chain.starts[state]
                bits = bits * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's congruential generator.
                state = next_state(&chain, state, (bits >> 11) / 9007199254740992.0)
                visits[state] += 2 * effort > allowed
                if visits[state] >= visits[best]:
                    best = state
                effort += moves
                tick(&work, 20 * moves)
    finally:
        end(&work)
    return best
