from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.runtime.work cimport Csr, Work


# A jump between two states, which are numbered by their place in the order of elimination.
cdef struct Jump:
    int source, target
    double chance

# One block of the order, with the later states that it touches once the earlier blocks are gone: its border.
cdef struct Node:
    int first, count, size  # its own states are first .. first + count - 1; size counts the border too
    int first_jump, jumps
    int child, sibling  # its first child in the assembly tree, and its parent's next child; -1 for none
    int* border
    double* update  # rates among the border, until the parent has added them to its own front
    double* columns  # [size, count]: the first columns of the front, as censor() left them
    double* rows  # [count, size]: its first rows, with `keep_rows` only

cdef struct Factor:
    int size, blocks, widest  # the numbers of states, of blocks, and of states in the largest front
    const int* states  # the state at each place in the order
    double* exit_rate  # by place
    Jump* jumps
    Node* nodes
    double operations, entries  # the multiply-adds of factorise(), and the doubles that it keeps in `columns`

cdef int analyse(Work* work, const Csr* chain, const Order* order, Factor* factor) except -1 nogil
cdef int factorise(Work* work, Factor* factor, bint keep_rows) except -2 nogil
cdef int eliminate(Work* work, const Csr* chain, Order* order, Factor* factor, bint keep_rows) except -1 nogil
cdef int stationary_mass(Work* work, const Factor* factor, double* probabilities) except -1 nogil
cdef int reward_to_last(Work* work, const Factor* factor, double* values) except -1 nogil
