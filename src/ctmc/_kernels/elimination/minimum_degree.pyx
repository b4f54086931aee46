"""The approximate minimum degree order (Amestoy, Davis and Duff 1996), for graphs that have no small separators.

The next state to be eliminated, the pivot, is one with the fewest neighbours. Eliminating it joins all those
neighbours. They are kept as one list, a clique (the paper's element), so that this quotient graph never grows. States
that have come to share all their neighbours are indistinguishable, and are merged into one of greater weight.
Below, L is the pivot's new clique, and |S| is the total weight of a set S.
"""

from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.runtime.work cimport Csr, Work, give_back, release, take, take_zeros, tick


cdef enum:
    NONE = -1
    MEMBER_COST = 1000  # Updating one member of a new clique takes as long as this many multiply-adds.

# A vertex stands for a state until that is eliminated, and then for the clique of its neighbours.
cdef struct Vertex:
    int* links  # a state's cliques and then its other neighbours; a clique's members, or NULL once it is absorbed
    int cliques, length
    int weight  # how many states it stands for; 0 once it is merged or eliminated
    int degree  # the weight of a state's neighbours at most, or of a clique's members
    int pivot  # the latest pivot that had it, or a member of it, as a neighbour
    int outside  # the weight of a clique's members that are not that pivot's neighbours
    int before, after  # its neighbours in the list of its degree; while it is in L, `after` is the next of its hash
    int hash  # of its links, while it is in L
    int host  # the vertex in whose block it goes
    int parent  # the clique that absorbed it
    int count  # states in a pivot's block

cdef struct QuotientGraph:
    Vertex* at
    int* by_degree  # the first state of each degree
    int* by_hash  # the first member of L with each hash
    int* marks
    int* members  # of L
    int size, found  # the numbers of vertices, and of members of L
    int lowest, remaining  # a lower bound on the degrees, and the weight that is not yet eliminated


cdef inline void insert_by_degree(QuotientGraph* graph, int state) noexcept nogil:
    cdef Vertex* vertex = &graph.at[state]
    vertex.before = NONE
    vertex.after = graph.by_degree[vertex.degree]
    if vertex.after != NONE:
        graph.at[vertex.after].before = state
    graph.by_degree[vertex.degree] = state
    graph.lowest = min(graph.lowest, vertex.degree)


cdef inline void remove_by_degree(QuotientGraph* graph, const Vertex* vertex) noexcept nogil:
    if vertex.after != NONE:
        graph.at[vertex.after].before = vertex.before
    if vertex.before != NONE:
        graph.at[vertex.before].after = vertex.after
    else:
        graph.by_degree[vertex.degree] = vertex.after


cdef inline void add_members(QuotientGraph* graph, int pivot, const int* states, int length) noexcept nogil:
    cdef int i
    cdef Vertex* vertex
    for i in range(length):
        vertex = &graph.at[states[i]]
        if vertex.weight and vertex.pivot != pivot:
            vertex.pivot = pivot
            remove_by_degree(graph, vertex)
            graph.members[graph.found] = states[i]
            graph.found += 1


cdef inline void absorb(Work* work, Vertex* clique, int pivot) noexcept nogil:
    give_back(work, clique.links)
    clique.links = NULL
    clique.parent = pivot


cdef void form_clique(Work* work, QuotientGraph* graph, int pivot) noexcept nogil:
    """List the members of L, which are the pivot's neighbours and the members of its cliques."""
    cdef Vertex* vertex = &graph.at[pivot]
    cdef Vertex* clique
    cdef int i, j
    graph.found = 0
    add_members(graph, pivot, vertex.links + vertex.cliques, vertex.length - vertex.cliques)
    for i in range(vertex.cliques):
        clique = &graph.at[vertex.links[i]]
        add_members(graph, pivot, clique.links, clique.length)
        absorb(work, clique, pivot)
    # outside = |C - L|, for each clique C that has a member in L
    for i in range(graph.found):
        vertex = &graph.at[graph.members[i]]
        for j in range(vertex.cliques):
            clique = &graph.at[vertex.links[j]]
            clique.outside = (clique.outside if clique.pivot == pivot else clique.degree) - vertex.weight
            clique.pivot = pivot


cdef void relink(Work* work, QuotientGraph* graph, int pivot, int state) noexcept nogil:
    """Replace the links that the new clique covers. A state with no others is eliminated along with the pivot."""
    cdef Vertex* vertex = &graph.at[state]
    cdef Vertex* other
    cdef int* links = vertex.links
    cdef int i, cliques, kept = 0
    cdef size_t degree = 0, hash = 0
    # degree = |neighbours - L| + the sum of |C - L| over the state's cliques C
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
    vertex.hash = <unsigned>hash % <unsigned>graph.size
    vertex.after = graph.by_hash[vertex.hash]
    graph.by_hash[vertex.hash] = state


cdef inline bint same_links(QuotientGraph* graph, const Vertex* one, const Vertex* other) noexcept nogil:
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


cdef void merge_indistinguishable(QuotientGraph* graph, int hash) noexcept nogil:
    cdef int other, state = graph.by_hash[hash]
    graph.by_hash[hash] = NONE
    while state != NONE:
        other = graph.at[state].after if graph.at[state].weight else NONE
        while other != NONE:
            if graph.at[other].weight and same_links(graph, &graph.at[state], &graph.at[other]):
                graph.at[state].weight += graph.at[other].weight
                graph.at[other].weight = 0
                graph.at[other].host = state
            other = graph.at[other].after
        state = graph.at[state].after


cdef int eliminate(Work* work, QuotientGraph* graph, int pivot) except -1 nogil:
    cdef Vertex* clique = &graph.at[pivot]
    cdef Vertex* vertex
    cdef int i
    remove_by_degree(graph, clique)
    clique.count = clique.weight
    clique.weight = 0
    form_clique(work, graph, pivot)
    for i in range(graph.found):
        relink(work, graph, pivot, graph.members[i])
    graph.remaining -= clique.count
    clique.degree = clique.length = 0
    for i in range(graph.found):
        if graph.at[graph.members[i]].weight:
            merge_indistinguishable(graph, graph.at[graph.members[i]].hash)
    for i in range(graph.found):
        if graph.at[graph.members[i]].weight:
            clique.degree += graph.at[graph.members[i]].weight
            graph.members[clique.length] = graph.members[i]
            clique.length += 1
    clique.links = <int*>memcpy(take(work, clique.length, sizeof(int)), graph.members, clique.length * sizeof(int))
    # degree = min(degree outside L + |L|, remaining weight) - own weight
    for i in range(clique.length):
        vertex = &graph.at[clique.links[i]]
        vertex.degree = min(<Py_ssize_t>vertex.degree + clique.degree, graph.remaining) - vertex.weight
        insert_by_degree(graph, clique.links[i])
    return tick(work, 200.0 * (1 + graph.found))


cdef inline double operations(double count, double border) noexcept nogil:
    """The multiply-adds that it takes to eliminate `count` states from a dense front that keeps `border` others."""
    return count * (border * (border + count) + count * count / 3)


cdef inline double front_cost(double count, double border) noexcept nogil:
    """The cost of a front in multiply-adds: its overhead, its assembly, the entries kept, and its elimination."""
    return 4000 + 12 * (count + border) ** 2 + 40 * count * (count + border) + operations(count, border)


cdef inline int block_of(Vertex* at, int state) noexcept nogil:
    while at[state].host != state:
        at[state].host = at[at[state].host].host
        state = at[state].host
    return state


cdef int amalgamate(Work* work, QuotientGraph* graph, const int* pivots, int count, Order* order) except -1 nogil:
    """Join each block to its parent where one front is cheaper than two, and keep each subtree together."""
    cdef int* subtree = <int*>take_zeros(work, graph.size, sizeof(int))  # the states below a block; later, their end
    cdef int* cursor = <int*>take(work, graph.size, sizeof(int))
    cdef char* opens_block = <char*>take_zeros(work, graph.size, 1)
    cdef Vertex* vertex
    cdef Vertex* parent
    cdef int* end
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
            subtree[vertex.parent] += subtree[pivots[i]] + vertex.count
    for i in range(count - 1, -1, -1):
        pivot = pivots[i]
        vertex = &graph.at[pivot]
        end = &free if vertex.parent == NONE else &subtree[vertex.parent]
        length = subtree[pivot] + vertex.count
        subtree[pivot] = cursor[pivot] = end[0] - vertex.count
        end[0] -= length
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


cdef int minimum_degree(Work* work, Csr* links, double budget, Order* order) except -1 nogil:
    """Order a symmetric graph, whose links are overwritten. Returns 1, or gives up and returns 0.

    It gives up once the order's multiply-adds pass the budget, or its own effort passes a tenth of the budget.
    """
    cdef int state, pivot, count = 0, size = links.size
    order.states = <int*>take(work, size, sizeof(int))
    order.starts = <int*>take(work, size + 2.0, sizeof(int))
    cdef size_t scratch = work.serial
    cdef int* pivots = <int*>take(work, size, sizeof(int))
    cdef QuotientGraph graph
    graph.size = graph.remaining = size
    graph.found = graph.lowest = 0
    graph.at = <Vertex*>take(work, size, sizeof(Vertex))
    graph.by_degree = <int*>memset(take(work, size, sizeof(int)), NONE, size * sizeof(int))
    graph.by_hash = <int*>memset(take(work, size, sizeof(int)), NONE, size * sizeof(int))
    graph.marks = <int*>take_zeros(work, size, sizeof(int))
    graph.members = <int*>take(work, size, sizeof(int))
    for state in range(size):
        count = links.starts[state + 1] - links.starts[state]
        graph.at[state] = Vertex(
            links=links.targets + links.starts[state], cliques=0, length=count, weight=1, degree=count, pivot=NONE,
            outside=0, before=NONE, after=NONE, hash=0, host=state, parent=NONE, count=0,
        )
        insert_by_degree(&graph, state)

    cdef double updates_left = budget / 10 / MEMBER_COST + 4.0 * size
    count = 0
    while graph.remaining:
        while graph.by_degree[graph.lowest] == NONE:
            graph.lowest += 1
        pivot = pivots[count] = graph.by_degree[graph.lowest]
        count += 1
        eliminate(work, &graph, pivot)
        budget -= operations(graph.at[pivot].count, graph.at[pivot].degree)
        updates_left -= graph.found
        if updates_left < 0 or operations(graph.at[pivot].degree, 0) > budget:  # L has yet to be eliminated.
            release(work, scratch)
            return 0
    amalgamate(work, &graph, pivots, count, order)
    release(work, scratch)
    return 1
