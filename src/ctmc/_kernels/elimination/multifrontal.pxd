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
    int child, sibling  # -1 ends the list
    int* border
    double* update  # rates among the border, until the parent has added them to its own front
    double* columns  # size x count
    double* rows  # count x size, if asked for

cdef struct Factor:
    int size, blocks, widest
    const int* states  # place -> state
    double* exit_rate  # by place
    Jump* jumps
    Node* nodes
    double operations, entries  # the multiply-adds of factorise(), and the doubles that it keeps in `columns`

cdef int analyse(Work* work, const Csr* chain, const Order* order, Factor* factor) except -1 nogil
cdef int factorise(Work* work, Factor* factor, bint keep_rows) except -2 nogil
cdef int eliminate(Work* work, const Csr* chain, Order* order, Factor* factor, bint keep_rows) except -1 nogil
cdef int stationary_mass(Work* work, const Factor* factor, double* probabilities) except -1 nogil
cdef int reward_to_last(Work* work, const Factor* factor, double* values) except -1 nogil
