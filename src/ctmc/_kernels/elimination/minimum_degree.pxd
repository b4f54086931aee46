# The approximate minimum degree order (Amestoy, Davis and Duff 1996), for graphs that have no good level cuts.
#
# Eliminating a state joins all its neighbours. They are kept as one list, a clique, so the graph never grows. States
# that have come to share all their neighbours are merged into one of greater weight.

from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.runtime.work cimport Csr, Work, give_back, release, take, take_zeros, tick


cdef enum:
    NONE = -1
    MEMBER_COST = 1000  # Updating one member of a new clique takes as long as so many multiply-adds.

# A state, and after its elimination the clique of its neighbours.
cdef struct Vertex:
    int* links  # a state's cliques and then its other neighbours; a clique's members, or NULL once it is absorbed
    int cliques, length
    int weight  # how many states it stands for; 0 once it is merged or eliminated
    int degree  # the weight of a state's neighbours at most, or of a clique's members
    int pivot  # the latest pivot that had it, or a member of it, as a neighbour
    int outside  # the weight of a clique's members that are not that pivot's neighbours
    int before, after  # in the list of its degree; among a pivot's neighbours, the hash and the next with that hash
    int host  # the vertex in whose block it goes
    int parent  # the clique that absorbed it
    int count  # states in a pivot's block

cdef struct Quotient:
    Vertex* at
    int* by_degree
    int* by_hash
    int* marks
    int* members  # of the clique being formed
    int size, found, lowest, remaining


cdef inline void enlist(Quotient* graph, int state) noexcept nogil:
    cdef Vertex* vertex = &graph.at[state]
    vertex.before = NONE
    vertex.after = graph.by_degree[vertex.degree]
    if vertex.after != NONE:
        graph.at[vertex.after].before = state
    graph.by_degree[vertex.degree] = state
    graph.lowest = min(graph.lowest, vertex.degree)


cdef inline void delist(Quotient* graph, const Vertex* vertex) noexcept nogil:
    if vertex.after != NONE:
        graph.at[vertex.after].before = vertex.before
    if vertex.before != NONE:
        graph.at[vertex.before].after = vertex.after
    else:
        graph.by_degree[vertex.degree] = vertex.after


cdef inline void recruit(Quotient* graph, int pivot, const int* states, int length) noexcept nogil:
    cdef int i
    cdef Vertex* vertex
    for i in range(length):
        vertex = &graph.at[states[i]]
        if vertex.weight and vertex.pivot != pivot:
            vertex.pivot = pivot
            delist(graph, vertex)
            graph.members[graph.found] = states[i]
            graph.found += 1


cdef inline void absorb(Work* work, Vertex* clique, int pivot) noexcept nogil:
    give_back(work, clique.links)
    clique.links = NULL
    clique.parent = pivot


cdef inline void form_clique(Work* work, Quotient* graph, int pivot) noexcept nogil:
    """List the pivot's neighbours, and find how far each clique of theirs reaches beyond them."""
    cdef Vertex* vertex = &graph.at[pivot]
    cdef Vertex* clique
    cdef int i, j
    graph.found = 0
    recruit(graph, pivot, vertex.links + vertex.cliques, vertex.length - vertex.cliques)
    for i in range(vertex.cliques):
        clique = &graph.at[vertex.links[i]]
        recruit(graph, pivot, clique.links, clique.length)
        absorb(work, clique, pivot)
    for i in range(graph.found):
        vertex = &graph.at[graph.members[i]]
        for j in range(vertex.cliques):
            clique = &graph.at[vertex.links[j]]
            clique.outside = (clique.outside if clique.pivot == pivot else clique.degree) - vertex.weight
            clique.pivot = pivot


cdef inline void relink(Work* work, Quotient* graph, int pivot, int state) noexcept nogil:
    """Replace the links that the new clique covers. A state with no others is eliminated along with the pivot."""
    cdef Vertex* vertex = &graph.at[state]
    cdef Vertex* other
    cdef int* links = vertex.links
    cdef int i, cliques, kept = 0
    cdef size_t degree = 0, hash = 0
    for i in range(vertex.cliques):
        other = &graph.at[links[i]]
        if other.links != NULL and other.outside == 0:
            absorb(work, other, pivot)
        if other.links != NULL:
            degree += other.outside
            hash += links[i]
            links[kept] = links[i]
            kept += 1
    cliques = kept
    for i in range(vertex.cliques, vertex.length):
        other = &graph.at[links[i]]
        if other.weight and other.pivot != pivot:
            degree += other.weight
            hash += links[i]
            links[kept] = links[i]
            kept += 1
    if kept == 0:
        graph.at[pivot].count += vertex.weight
        vertex.weight = 0
        vertex.host = pivot
        return
    links[kept] = links[cliques]  # There is room: the link that led to the pivot is gone.
    links[cliques] = pivot
    vertex.cliques = cliques + 1
    vertex.length = kept + 1
    vertex.degree = min(<size_t>vertex.degree, degree)
    vertex.before = <unsigned>hash % <unsigned>graph.size
    vertex.after = graph.by_hash[vertex.before]
    graph.by_hash[vertex.before] = state


cdef inline bint same_links(Quotient* graph, const Vertex* one, const Vertex* other) noexcept nogil:
    cdef int i, shared = 0
    if one.length != other.length or one.cliques != other.cliques:
        return False
    for i in range(one.length):
        graph.marks[one.links[i]] = 1
    for i in range(one.length):
        shared += graph.marks[other.links[i]]
    for i in range(one.length):
        graph.marks[one.links[i]] = 0
    return shared == one.length


cdef inline void merge_twins(Quotient* graph, int hash) noexcept nogil:
    cdef int twin, state = graph.by_hash[hash]
    graph.by_hash[hash] = NONE
    while state != NONE:
        twin = graph.at[state].after if graph.at[state].weight else NONE
        while twin != NONE:
            if graph.at[twin].weight and same_links(graph, &graph.at[state], &graph.at[twin]):
                graph.at[state].weight += graph.at[twin].weight
                graph.at[twin].weight = 0
                graph.at[twin].host = state
            twin = graph.at[twin].after
        state = graph.at[state].after


cdef inline int eliminate(Work* work, Quotient* graph, int pivot) except -1 nogil:
    cdef Vertex* clique = &graph.at[pivot]
    cdef Vertex* vertex
    cdef int i
    delist(graph, clique)
    clique.count = clique.weight
    clique.weight = 0
    form_clique(work, graph, pivot)
    for i in range(graph.found):
        relink(work, graph, pivot, graph.members[i])
    graph.remaining -= clique.count
    clique.degree = clique.length = 0
    for i in range(graph.found):
        if graph.at[graph.members[i]].weight:
            merge_twins(graph, graph.at[graph.members[i]].before)
    for i in range(graph.found):
        if graph.at[graph.members[i]].weight:
            clique.degree += graph.at[graph.members[i]].weight
            graph.members[clique.length] = graph.members[i]
            clique.length += 1
    clique.links = <int*>memcpy(take(work, clique.length, sizeof(int)), graph.members, clique.length * sizeof(int))
    for i in range(clique.length):
        vertex = &graph.at[clique.links[i]]
        vertex.degree = min(<Py_ssize_t>vertex.degree + clique.degree, graph.remaining) - vertex.weight
        enlist(graph, clique.links[i])
    return tick(work, 200.0 * (1 + graph.found))


cdef inline double operations(double count, double border) noexcept nogil:
    return count * (border * (border + count) + count * count / 3)


cdef inline double front_cost(double count, double border) noexcept nogil:
    """In multiply-adds: a front's overhead, its assembly, the entries that it keeps, and its elimination."""
    return 4000 + 12 * (count + border) ** 2 + 40 * count * (count + border) + operations(count, border)


cdef inline int block_of(Vertex* at, int state) noexcept nogil:
    while at[state].host != state:
        at[state].host = at[at[state].host].host
        state = at[state].host
    return state


cdef inline int lay_out(Work* work, Quotient* graph, const int* pivots, int count, Order* order) except -1 nogil:
    """Join each block to its parent where one front is cheaper than two, and keep each subtree together."""
    cdef int* span = <int*>take_zeros(work, graph.size, sizeof(int))  # of a subtree; later, where its room ends
    cdef int* cursor = <int*>take(work, graph.size, sizeof(int))
    cdef char* opens_block = <char*>take_zeros(work, graph.size, 1)
    cdef Vertex* vertex
    cdef Vertex* parent
    cdef int* room
    cdef int i, pivot, length, free = graph.size
    for i in range(count):
        vertex = &graph.at[pivots[i]]
        if vertex.parent != NONE:
            parent = &graph.at[vertex.parent]
            if (front_cost(vertex.count + parent.count, parent.degree)
                    < front_cost(vertex.count, vertex.degree) + front_cost(parent.count, parent.degree)):
                parent.count += vertex.count
                vertex.count = 0
                vertex.host = vertex.parent
            span[vertex.parent] += span[pivots[i]] + vertex.count
    for i in range(count - 1, -1, -1):
        pivot = pivots[i]
        vertex = &graph.at[pivot]
        room = &free if vertex.parent == NONE else &span[vertex.parent]
        length = span[pivot] + vertex.count
        span[pivot] = cursor[pivot] = room[0] - vertex.count
        room[0] -= length
        if vertex.count:
            opens_block[cursor[pivot]] = True
    order.blocks = 0
    for i in range(graph.size):
        pivot = block_of(graph.at, i)
        order.states[cursor[pivot]] = i
        cursor[pivot] += 1
        order.starts[order.blocks] = i
        order.blocks += opens_block[i]
    order.starts[order.blocks] = graph.size
    return 0


cdef inline int minimum_degree(Work* work, Csr* links, double budget, Order* order) except -1 nogil:
    """Order a symmetric graph, and use it up. Returns 1, or gives up and returns 0.

    It gives up once the order's multiply-adds pass the budget, or its own effort passes a tenth of theirs.
    """
    cdef int state, pivot, count = 0, size = links.size
    order.states = <int*>take(work, size, sizeof(int))
    order.starts = <int*>take(work, size + 2.0, sizeof(int))
    cdef size_t scratch = work.serial
    cdef int* pivots = <int*>take(work, size, sizeof(int))
    cdef Quotient graph = Quotient(NULL, NULL, NULL, NULL, NULL, size, 0, 0, size)
    graph.at = <Vertex*>take(work, size, sizeof(Vertex))
    graph.by_degree = <int*>memset(take(work, size, sizeof(int)), NONE, size * sizeof(int))
    graph.by_hash = <int*>memset(take(work, size, sizeof(int)), NONE, size * sizeof(int))
    graph.marks = <int*>take_zeros(work, size, sizeof(int))
    graph.members = <int*>take(work, size, sizeof(int))
    for state in range(size):
        count = links.starts[state + 1] - links.starts[state]
        graph.at[state] = Vertex(
            links.targets + links.starts[state], 0, count, 1, count, NONE, 0, NONE, NONE, state, NONE, 0
        )
        enlist(&graph, state)

    cdef double patience = budget / 10 / MEMBER_COST + 4.0 * size
    count = 0
    while graph.remaining:
        while graph.by_degree[graph.lowest] == NONE:
            graph.lowest += 1
        pivot = pivots[count] = graph.by_degree[graph.lowest]
        count += 1
        eliminate(work, &graph, pivot)
        budget -= operations(graph.at[pivot].count, graph.at[pivot].degree)
        patience -= graph.found
        if patience < 0 or operations(graph.at[pivot].degree, 0) > budget:  # The new clique has yet to be eliminated.
            release(work, scratch)
            return 0
    lay_out(work, &graph, pivots, count, order)
    release(work, scratch)
    return 1
