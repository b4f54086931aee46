"""Nested dissection of states that have coordinates.

If no move changes a coordinate by more than 1, the states that share a value of it separate those below from those
above. Eliminating both sides first and the separator last keeps the fill small. With coordinates that break this
rule the order is still valid, but slower to eliminate.
"""

from libc.limits cimport INT_MAX, INT_MIN
from libc.string cimport memcpy, memmove

from ctmc._kernels.runtime.work cimport Work, release, take, take_zeros, tick


cdef enum:
    LEAF = 16  # A piece of at most this many states is cheaper to treat as dense than to split.

cdef struct Cut:
    int axis, value  # The separator is the states that have this value on this axis.
    int below, within  # the numbers of states below the separator and in it
    double cost

cdef struct Piece:
    int first, size


cdef void try_axis(const int* column, const int* states, int size, int axis, int* tally, Cut* best) noexcept nogil:
    """Improve on `best` with the value of this coordinate that separates the most pairs for its size.

    `tally` holds zeros, before and after.
    """
    cdef int i, value, within, low = INT_MAX, high = INT_MIN, below = 0
    cdef double pairs
    for i in range(size):
        value = column[states[i]]
        low = min(low, value)
        high = max(high, value)
        tally[value] += 1
    # cost = states in the separator / (states below it * states above it)
    for value in range(low, high + 1):
        within, tally[value] = tally[value], 0
        pairs = <double>below * (size - below - within)
        if within < best.cost * pairs:
            best[0] = Cut(axis=axis, value=value, below=below, within=within, cost=within / pairs)
        below += within


cdef void split(const int* column, int* states, int size, Cut cut, int* spare) noexcept nogil:
    """Rearrange the states as those below the cut, those above, and the separator."""
    cdef int i, state, value, below = 0, above = 0, within = 0
    cdef int* separator = spare + size - cut.below - cut.within + 1
    for i in range(size):  # Each state is written to all three lists, and stays in one. That needs no branch.
        state = states[below] = spare[above] = separator[within] = states[i]
        value = column[state]
        below += value < cut.value
        above += value > cut.value
        within += value == cut.value
    memcpy(states + below, spare, above * sizeof(int))
    memcpy(states + below + above, separator, within * sizeof(int))


cdef int dissect(Work* work, const int* coordinates, int size, int axes, Order* order) except -1 nogil:
    """Order `size` states, given coordinates[axis, state], none of them negative."""
    order.states = <int*>take(work, size, sizeof(int))
    order.starts = <int*>take(work, size + 2.0, sizeof(int))
    cdef size_t scratch = work.serial
    cdef Py_ssize_t i
    cdef int axis, highest = 0, waiting = 1
    for i in range(<Py_ssize_t>size * axes):
        highest = max(highest, coordinates[i])
    cdef int* tally = <int*>take_zeros(work, highest + 1.0, sizeof(int))
    cdef int* spare = <int*>take(work, size + 2.0, sizeof(int))
    cdef char* opens_block = <char*>take_zeros(work, size + 1.0, 1)
    cdef Piece[40] stack  # The smaller side is split first, so the stack is no deeper than log2(size).
    cdef Piece piece, below, above
    cdef Cut cut

    for i in range(size):
        order.states[i] = i
    stack[0] = Piece(first=0, size=size)
    while waiting:
        waiting -= 1
        piece = stack[waiting]
        opens_block[piece.first] = True
        if piece.size <= LEAF:
            continue
        cut = Cut(axis=-1, value=0, below=0, within=0, cost=1e300)
        for axis in range(axes):
            try_axis(coordinates + <Py_ssize_t>axis * size, order.states + piece.first, piece.size, axis, tally, &cut)
        if cut.axis < 0:
            continue
        split(coordinates + <Py_ssize_t>cut.axis * size, order.states + piece.first, piece.size, cut, spare)
        below = Piece(first=piece.first, size=cut.below)
        above = Piece(first=piece.first + cut.below, size=piece.size - cut.below - cut.within)
        opens_block[above.first + above.size] = True
        stack[waiting] = below if below.size > above.size else above
        stack[waiting + 1] = above if below.size > above.size else below
        waiting += 2
        tick(work, 4.0 * axes * piece.size)

    order.blocks = 0
    for i in range(size):
        if opens_block[i]:
            order.starts[order.blocks] = i
            order.blocks += 1
    order.starts[order.blocks] = size
    release(work, scratch)
    return 0


cdef void postpone(Order* order, int state) noexcept nogil:
    """Move a state to the very end, as a block of its own."""
    cdef int block, start, place = 0, kept = 0, size = order.starts[order.blocks]
    while order.states[place] != state:
        place += 1
    memmove(order.states + place, order.states + place + 1, (size - 1 - place) * sizeof(int))
    order.states[size - 1] = state
    for block in range(1, order.blocks + 1):
        start = order.starts[block] - (order.starts[block] > place)
        if start > order.starts[kept]:
            kept += 1
            order.starts[kept] = start
    order.blocks = kept + 1
    order.starts[order.blocks] = size
