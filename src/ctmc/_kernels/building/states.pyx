"""Finding the states of a chain a frontier at a time, and filling its CSR arrays.

A state is a row of whole numbers. States are numbered as they are found, and a hash table leads from a state to its
number. `finish` numbers them afresh in lexicographic order, so that the result does not depend on the search.
"""

from libc.stdint cimport INT32_MAX, int64_t, uint64_t
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.work cimport Work, check_size, give_back, release, take, take_zeros

import numpy as np


cdef enum:
    EMPTY = -1
    TILE = 16
    DIGIT = 16  # the bits that one pass of the sort looks at

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio

cdef struct Slot:
    int number
    unsigned check  # part of the hash, which spares most comparisons with other states

cdef struct Table:
    Py_ssize_t axes, found, room
    int* states  # [state, axis]
    Slot* slots  # two for each state that there is room for
    int shift  # takes a hash to its first slot

# One kind of move from each state of one frontier.
cdef struct Block:
    Block* next
    int kind, first, size  # The frontier is the states from `first` on.
    int* targets  # EMPTY where there is no move
    double* counts


cdef inline int number_of(Table* table, Py_ssize_t axes, const int* state, bint may_be_new) noexcept nogil:
    """The state's number, or EMPTY. A new state must already stand after the last one that was found."""
    cdef uint64_t hashed = 0, within = 0
    cdef Py_ssize_t axis
    cdef const int* other
    # A tile of 4 x 4 neighbours gets adjacent slots, which spares most cache misses.
    for axis in range(axes):
        hashed = (hashed ^ (hashed >> 32) ^ (<unsigned>state[axis] >> (2 if axis >= axes - 2 else 0))) * GOLDEN
        within = (4 * within + (state[axis] & 3)) % TILE
    cdef unsigned check = <unsigned>(hashed + within)
    cdef Py_ssize_t place = ((hashed >> table.shift) + within) & (2 * table.room - 1)
    while table.slots[place].number != EMPTY:
        if table.slots[place].check == check:
            other = table.states + table.slots[place].number * axes
            for axis in range(axes):
                if other[axis] != state[axis]:
                    break
            else:
                return table.slots[place].number
        place = (place + TILE + 1) & (2 * table.room - 1)
    if may_be_new:
        table.slots[place] = Slot(number=<int>table.found, check=check)
        table.found += 1
    return table.slots[place].number


cdef int make_room(Work* work, Table* table, Py_ssize_t more) except -1 nogil:
    cdef Table larger = table[0]
    cdef Py_ssize_t state
    if table.found + more < table.room:
        return 0
    while larger.room <= table.found + more:
        larger.room, larger.shift = 2 * larger.room, larger.shift - 1
    larger.states, larger.found = <int*>take(work, larger.room, table.axes * sizeof(int)), 0
    larger.slots = <Slot*>memset(take(work, 2 * larger.room, sizeof(Slot)), EMPTY, 2 * larger.room * sizeof(Slot))
    if table.states != NULL:
        memcpy(larger.states, table.states, table.found * table.axes * sizeof(int))
        give_back(work, table.states)
        give_back(work, table.slots)
    for state in range(table.found):
        number_of(&larger, larger.axes, larger.states + state * larger.axes, True)
    table[0] = larger
    return 0


cdef inline Py_ssize_t fill_block(Table* shared, Py_ssize_t axes, Block* block, const int64_t[:, :] changes,
                                  bint closed) noexcept nogil:
    """Find the targets. Returns the number of moves, or -1 less the place of a state that `follow` must report."""
    cdef Table table = shared[0]  # A copy can stay in registers.
    cdef Py_ssize_t place, axis, moves = 0, step = changes.shape[1] > 1
    cdef int64_t value
    cdef int* reached
    cdef int target
    for place in range(block.size):
        target = EMPTY
        if block.counts[place] != 0:
            if not 0 < block.counts[place] < 1e300:
                return -1 - place
            reached = table.states + table.found * axes
            for axis in range(axes):
                value = changes[axis, place * step] + table.states[(block.first + place) * axes + axis]
                if not -INT32_MAX <= value <= INT32_MAX:
                    return -1 - place
                reached[axis] = <int>value
            target = number_of(&table, axes, reached, not closed)
        block.targets[place] = target = EMPTY if target == block.first + place else target
        moves += target != EMPTY
    shared.found = table.found
    return moves


cdef int* lexicographic_order(Work* work, const Table* table) except NULL nogil:
    """The states' numbers, by a radix sort that starts from the last digit of the last axis."""
    cdef int* order = <int*>take(work, table.found, sizeof(int))
    cdef int* spare = <int*>take(work, table.found, sizeof(int))
    cdef int* places
    cdef Py_ssize_t i, axis, digit, digits, mask = (1 << DIGIT) - 1
    cdef const int* values
    cdef int64_t low, high
    cdef int shift
    for i in range(table.found):
        order[i] = <int>i
    for axis in range(table.axes - 1, -1, -1):
        values, shift = table.states + axis, 0
        low = high = values[0]
        for i in range(table.found):
            low, high = min(low, values[i * table.axes]), max(high, values[i * table.axes])
        while (high - low) >> shift:
            digits = min((high - low) >> shift, mask) + 1
            places = <int*>take_zeros(work, digits + 1, sizeof(int))
            for i in range(table.found):
                places[((values[i * table.axes] - low) >> shift & mask) + 1] += 1
            for digit in range(digits):
                places[digit + 1] += places[digit]
            for i in range(table.found):
                digit = (values[order[i] * table.axes] - low) >> shift & mask
                spare[places[digit]] = order[i]
                places[digit] += 1
            order, spare, shift = spare, order, shift + DIGIT
            give_back(work, places)
    return order


cdef class Search:
    """The states and moves found so far. A `closed` search drops the moves to states that it was not given."""

    cdef Work work
    cdef Table table
    cdef Py_ssize_t first, last  # The frontier is the states from `first` to before `last`.
    cdef Block* newest
    cdef Py_ssize_t moves
    cdef bint closed

    def __init__(self, const int64_t[:, :] states, bint closed):
        self.table.axes, self.table.room, self.table.shift, self.closed = states.shape[0], 1, 63, closed
        self.add(states)

    def __dealloc__(self):
        release(&self.work, 0)

    def add(self, const int64_t[:, :] states):
        """Count states[axis, state] (IN) among those found. They must fit 32 bits."""
        cdef Table* table = &self.table
        cdef Py_ssize_t state, axis
        make_room(&self.work, table, states.shape[1])
        for state in range(states.shape[1]):
            for axis in range(table.axes):
                table.states[table.found * table.axes + axis] = <int>states[axis, state]
            number_of(table, table.axes, table.states + table.found * table.axes, True)
        check_size(&self.work, table.found, 0)

    def advance(self):
        """Make the states whose moves are still to be followed the frontier, and return them as [axis, state]."""
        self.first, self.last = self.last, self.table.found
        frontier = np.empty((self.table.axes, self.last - self.first), np.int64)
        cdef int64_t[:, ::1] out = frontier
        cdef Py_ssize_t state, axis
        for axis in range(self.table.axes):
            for state in range(self.first, self.last):
                out[axis, state - self.first] = self.table.states[state * self.table.axes + axis]
        return frontier

    def follow(self, int kind, const double[::1] counts, const int64_t[:, :] changes):
        """Record one move from each state of the frontier: counts[state] and changes[axis, state] (both IN).

        Either may have one entry for all states. Returns the place in the frontier of the first state whose count is
        negative or not finite, or whose target does not fit 32 bits; and None if there is no such state.
        """
        cdef Py_ssize_t place, moves, size = self.last - self.first, step = counts.shape[0] > 1
        cdef Block* block = <Block*>take(&self.work, sizeof(Block) + size * (sizeof(double) + sizeof(int)), 1)
        block.next, block.kind, block.first, block.size = self.newest, kind, <int>self.first, <int>size
        block.counts = <double*>(block + 1)
        block.targets = <int*>(block.counts + size)
        for place in range(size):
            block.counts[place] = counts[place * step]
        make_room(&self.work, &self.table, 0 if self.closed else size)
        if self.table.axes == 2:  # The commonest case gets code of its own, without inner loops.
            moves = fill_block(&self.table, 2, block, changes, self.closed)
        else:
            moves = fill_block(&self.table, self.table.axes, block, changes, self.closed)
        if moves < 0:
            return -1 - moves
        if moves:
            self.newest, self.moves = block, self.moves + moves
        else:
            give_back(&self.work, block)
        check_size(&self.work, self.table.found, self.moves)

    def finish(self):
        """The states as [state, axis], the number of the first one given, and (starts, targets, kinds, counts)."""
        cdef Py_ssize_t state, place, row, entry, slot, found = self.table.found, axes = self.table.axes
        table = np.empty((found, axes), np.int32)
        arrays = np.zeros(found + 1, np.int32), *(np.empty(self.moves, kind) for kind in "iid")
        cdef int[:, ::1] states = table
        cdef int[::1] starts = arrays[0], targets = arrays[1], kinds = arrays[2]
        cdef double[::1] counts = arrays[3]
        cdef const int* order = lexicographic_order(&self.work, &self.table)
        cdef int* number = <int*>self.table.slots  # The hash table has no further use.
        cdef int* degree = number + found
        cdef const Block* block = self.newest
        cdef const Block* frontier
        cdef int target
        with nogil:
            memset(degree, 0, found * sizeof(int))
            while block != NULL:
                for place in range(block.size):
                    degree[block.first + place] += block.targets[place] != EMPTY
                block = block.next
            for state in range(found):
                number[order[state]], starts[state + 1] = <int>state, starts[state] + degree[order[state]]
                for place in range(axes):
                    states[state, place] = self.table.states[order[state] * axes + place]

            frontier = self.newest
            while frontier != NULL:
                for place in range(frontier.size):  # Each row is filled at once, and sorted by insertion.
                    row = entry = starts[number[frontier.first + place]]
                    block = frontier
                    while block != NULL and block.first == frontier.first:
                        if block.targets[place] != EMPTY:
                            target, slot = number[block.targets[place]], entry
                            while slot > row and targets[slot - 1] > target:
                                targets[slot], kinds[slot] = targets[slot - 1], kinds[slot - 1]
                                counts[slot] = counts[slot - 1]
                                slot -= 1
                            targets[slot], kinds[slot], counts[slot] = target, block.kind, block.counts[place]
                            entry += 1
                        block = block.next
                frontier = block
        return table, number[0], arrays
