"""A good order of elimination for a chain of which only the graph is known.

Nested dissection by the distances from a few landmark states is quick to find, and suits lattices. If that order
would be costly to eliminate, minimum degree is tried too, since it suits trees and graphs with short cuts.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from ctmc._kernels.building.graph cimport breadth_first, neighbours, reverse
from ctmc._kernels.elimination.dissection cimport Order, dissect
from ctmc._kernels.elimination.minimum_degree cimport minimum_degree
from ctmc._kernels.elimination.multifrontal cimport Factor, analyse
from ctmc._kernels.runtime.work cimport Csr, Work, give_back, release, take, take_zeros


cdef enum:
    ONE_BLOCK = 40  # A chain of at most this many states is eliminated as one dense block.
    LANDMARKS = 3
    COSTLY = 20000  # Above this many multiply-adds per transition, a try of minimum degree costs little in comparison.


cdef char* find_hubs(Work* work, const Csr* chain, int last) except NULL nogil:
    """Mark the states that go last: `last` itself, and those with so many links that they would spoil every cut."""
    cdef char* hub = <char*>take(work, chain.size, 1)
    cdef int* arrivals = <int*>take_zeros(work, chain.size, sizeof(int))
    cdef int state, entry
    cdef double most_links = 4 * sqrt(chain.size)
    for entry in range(chain.starts[chain.size]):
        arrivals[chain.targets[entry]] += 1
    for state in range(chain.size):
        hub[state] = max(arrivals[state], chain.starts[state + 1] - chain.starts[state]) > most_links
    hub[last] = True
    give_back(work, arrivals)
    return hub


cdef int* landmark_distances(Work* work, const Csr* graph) except NULL nogil:
    """The distance of each state from each landmark, as [landmark, state].

    Each landmark is as far as possible from the earlier ones. Each connected component has its own landmarks, and its
    distances start above those of the component before, so that a cut can separate the two.
    """
    cdef Py_ssize_t size = graph.size
    cdef int* distances = <int*>take(work, LANDMARKS * <double>size, sizeof(int))
    cdef int* queue = <int*>take(work, size, sizeof(int))
    cdef int* nearest = <int*>take(work, size, sizeof(int))  # the distance to the nearest landmark so far
    cdef int* level
    cdef int seed, axis, i, state, found, landmark, first, highest = -2
    memset(distances, -1, LANDMARKS * size * sizeof(int))
    memset(nearest, -1, size * sizeof(int))
    for seed in range(size):
        if nearest[seed] >= 0:
            continue
        first = highest + 1 + (highest < 0 or graph.starts[seed + 1] > graph.starts[seed])
        found = breadth_first(work, graph, seed, first, queue, nearest)
        landmark = queue[found - 1]
        for axis in range(LANDMARKS):
            level = distances + axis * size
            breadth_first(work, graph, landmark, first, queue, level)
            highest = max(highest, level[queue[found - 1]])
            for i in range(found):
                state = queue[i]
                nearest[state] = min(nearest[state], level[state]) if axis else level[state]
                if nearest[state] > nearest[landmark]:
                    landmark = state
    give_back(work, nearest)
    give_back(work, queue)
    return distances


cdef void finish_with_hubs(Order* order, const char* hub, int last) noexcept nogil:
    """Take the hubs out of their blocks, and make them the last block."""
    cdef int block, place, state, end, start = 0, kept = 0, blocks = 0, size = order.starts[order.blocks]
    for block in range(order.blocks):
        end = order.starts[block + 1]
        for place in range(start, end):
            order.states[kept] = order.states[place]
            kept += not hub[order.states[place]]
        start = end
        if kept > order.starts[blocks]:
            blocks += 1
            order.starts[blocks] = kept
    for state in range(size):
        order.states[kept] = state
        kept += hub[state] != 0 and state != last
    order.states[size - 1] = last
    order.blocks = blocks + 1
    order.starts[order.blocks] = size


cdef int one_block(Work* work, int size, int last, Order* order) except -1 nogil:
    cdef int state
    order.states = <int*>take(work, size, sizeof(int))
    order.starts = <int*>take_zeros(work, size + 2.0, sizeof(int))
    order.blocks = 1
    for state in range(size):
        order.states[state] = state
    order.states[last] = size - 1
    order.states[size - 1] = last
    order.starts[1] = size
    return 0


cdef int farthest_first(Work* work, const Csr* chain, int last, Order* order) except -1 nogil:
    """Order the states by falling distance to `last`, which they must all reach, with a block for each distance.

    This causes more fill than plan(), but each state keeps a direct move to a later one, so no pivot can underflow.
    """
    cdef int i, size = chain.size
    order.states = <int*>take(work, size, sizeof(int))
    order.starts = <int*>take(work, size + 2.0, sizeof(int))
    order.blocks = 0
    cdef size_t scratch = work.serial
    cdef int* queue = <int*>take(work, size, sizeof(int))
    cdef int* level = <int*>memset(take(work, size, sizeof(int)), -1, size * sizeof(int))
    cdef Csr reversed
    reverse(work, chain, &reversed)
    breadth_first(work, &reversed, last, 0, queue, level)
    for i in range(size):
        order.states[i] = queue[size - 1 - i]
        order.starts[order.blocks] = i
        order.blocks += i == 0 or level[order.states[i]] != level[order.states[i - 1]]
    order.starts[order.blocks] = size
    release(work, scratch)
    return 0


cdef int plan(Work* work, const Csr* chain, int last, double budget, Order* order, Factor* factor) except -1 nogil:
    """Find an order that ends with `last`, and analyse it into `factor`.

    The search for a better order stops at `budget` multiply-adds. The order found may cost more: see factor.operations.
    """
    if chain.size <= ONE_BLOCK:
        one_block(work, chain.size, last, order)
        return analyse(work, chain, order, factor)

    cdef char* hub = find_hubs(work, chain, last)
    cdef Csr graph
    neighbours(work, chain, hub, &graph)
    cdef int* distances = landmark_distances(work, &graph)
    dissect(work, distances, chain.size, LANDMARKS, order)
    give_back(work, distances)
    finish_with_hubs(order, hub, last)
    analyse(work, chain, order, factor)

    cdef size_t second_try = work.serial
    cdef Order other
    cdef Factor other_factor
    if factor.operations > min(budget, COSTLY * <double>chain.starts[chain.size]):
        if minimum_degree(work, &graph, min(budget, factor.operations), &other):
            finish_with_hubs(&other, hub, last)
            analyse(work, chain, &other, &other_factor)
            if other_factor.operations < factor.operations:
                order[0] = other
                factor[0] = other_factor
                second_try = work.serial
    release(work, second_try)
    give_back(work, graph.targets)
    return 0
