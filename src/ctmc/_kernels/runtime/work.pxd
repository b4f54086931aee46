from libc.setjmp cimport jmp_buf


cdef enum:
    BASELINE, AVX2, AVX512

cdef enum:
    ROOM = 16384  # bytes

# Why a kernel had to give up.
cdef enum Failure:
    NO_FAILURE, TOO_MANY_STATES, TOO_MANY_TRANSITIONS, TOO_MUCH_MEMORY, ALLOCATION_REFUSED, BEYOND_DOUBLES

ctypedef int (*Task)(void* job) except -1 nogil

cdef struct Block:
    Block* older
    Block* newer
    void* base  # from malloc(), or NULL in the Work's own room
    size_t room_before  # how much of that room is in use without this block and the newer ones
    size_t bytes
    size_t serial

# What one call into the kernels owns. Bracket it with begin() and, in a finally clause, end().
cdef struct Work:
    Block* newest
    size_t bytes  # held now
    size_t serial  # of the next block; release(work, serial) later frees all that was taken from here on
    double effort  # since the last checkpoint
    unsigned mode  # the caller's floating-point mode
    bint interruptible  # whether checkpoints take the GIL to look for Ctrl-C; begin() sets it
    jmp_buf* escape  # where fail() goes during attempt(); NULL otherwise
    Failure failure  # what it brings there
    size_t room_used
    char room[ROOM]  # The first small blocks lie here, which spares a small solve the calls of malloc().

# The off-diagonal rates of a chain, a row for each source state.
cdef struct Csr:
    int size
    int* starts
    int* targets
    double* rates

cdef int simd_level() noexcept nogil

cdef void begin(Work* work) noexcept nogil
cdef void end(Work* work) noexcept nogil

cdef void* take(Work* work, double count, size_t item) except NULL nogil
cdef void* take_zeros(Work* work, double count, size_t item) except NULL nogil
cdef void give_back(Work* work, void* memory) noexcept nogil
cdef void release(Work* work, size_t serial) noexcept nogil

cdef int checkpoint(Work* work) except -1 nogil
cdef int fail(Work* work, Failure failure, double needed) except -1 nogil
cdef int attempt(Work* work, Task task, void* job) except -1 nogil
cdef int check_size(Work* work, double states, double transitions) except -1 nogil

cdef int new_csr(Work* work, Csr* chain, double states, double transitions) except -1 nogil
cdef Csr view_csr(matrix) except *


cdef inline int tick(Work* work, double effort) except -1 nogil:
    """Count work, very roughly in nanoseconds, and look out for Ctrl-C some twenty times a second."""
    work.effort += effort
    if work.effort > 5e7:
        checkpoint(work)
    return 0


cdef inline void open_row(Csr* chain) noexcept nogil:
    """Begin the moves out of the next state."""
    chain.size += 1
    chain.starts[chain.size] = chain.starts[chain.size - 1]


cdef inline void add_move(Csr* chain, int target, double rate) noexcept nogil:
    """Add a move to the open row, unless its rate is 0."""
    cdef int entry = chain.starts[chain.size]
    if rate > 0:
        chain.targets[entry] = target
        chain.rates[entry] = rate
        chain.starts[chain.size] = entry + 1
