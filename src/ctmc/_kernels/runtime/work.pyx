"""What every kernel needs: scratch memory under the limit, Ctrl-C, the vector level, and CSR arrays.

A kernel that cannot go on calls fail(). That raises a Python exception, unless the kernel runs under attempt(), which
returns the reason as a number and never takes the GIL. Cython takes the GIL in every function that an error passes
through, so fail() jumps straight back. That is safe because a kernel owns nothing but what its Work holds.
"""

from libc.setjmp cimport jmp_buf, longjmp, setjmp
from libc.stdlib cimport free, malloc
from libc.string cimport memset

import os

from ctmc import _threads
from ctmc._errors import ConvergenceError
from ctmc._limits import SHARED, refusal


cdef extern from "machine.h" nogil:
    const bint CTMC_CHECKS
    int ctmc_best_level()
    unsigned ctmc_flush_denormals()
    void ctmc_restore_mode(unsigned mode)
    void ctmc_keep_freed_memory()
    void ctmc_prefer_huge_pages(void* block, size_t bytes)

cdef enum:
    ALIGNMENT = 64

cdef struct Limits:
    double states, transitions, memory

cdef const double[::1] shared_limits = SHARED
cdef const Limits* most = <const Limits*>&shared_limits[0]

LEVELS = ("baseline", "avx2", "avx512")
cdef int level


def set_simd(name):
    """Cap the vector level. The empty name lifts the cap."""
    global level
    if name and name not in LEVELS:
        raise ValueError(f"CTMC_SIMD must be one of {', '.join(LEVELS)}, not {name!r}")
    level = min(ctmc_best_level(), LEVELS.index(name) if name else AVX512)


def get_simd():
    return LEVELS[level]


set_simd(os.environ.get("CTMC_SIMD", ""))
ctmc_keep_freed_memory()


cdef int simd_level() noexcept nogil:
    return level


cdef void begin(Work* work) noexcept nogil:
    memset(work, 0, sizeof(Work) - ROOM)
    work.interruptible = True
    work.mode = ctmc_flush_denormals()


cdef void end(Work* work) noexcept nogil:
    release(work, 0)
    ctmc_restore_mode(work.mode)


cdef void* take(Work* work, double count, size_t item) except NULL nogil:
    """Aligned memory that lasts until it is released. `count` is a double so that no product of sizes wraps round."""
    cdef double wanted = work.bytes + count * item
    if not wanted <= most.memory:
        fail(work, TOO_MUCH_MEMORY, wanted)
    cdef size_t bytes = <size_t>count * item, length = bytes + sizeof(Block) + ALIGNMENT, room_before = work.room_used
    cdef char* memory = &work.room[0] + room_before
    cdef void* base = NULL
    if length <= ROOM - room_before and not CTMC_CHECKS:  # The sanitizer can only watch what comes from malloc().
        work.room_used += length
    else:
        base = malloc(length)
        if base == NULL:
            fail(work, ALLOCATION_REFUSED, bytes)
        memory = <char*>base
        ctmc_prefer_huge_pages(memory, length)
    memory += sizeof(Block)
    memory += -<size_t>memory % ALIGNMENT

    cdef Block* block = <Block*>memory - 1
    block[0] = Block(older=work.newest, newer=NULL, base=base, room_before=room_before, bytes=bytes, serial=work.serial)
    if work.newest != NULL:
        work.newest.newer = block
    work.newest = block
    work.bytes += bytes
    work.serial += 1
    return memory


cdef void* take_zeros(Work* work, double count, size_t item) except NULL nogil:
    cdef void* memory = take(work, count, item)
    return memset(memory, 0, <size_t>count * item)


cdef void give_back(Work* work, void* memory) noexcept nogil:
    cdef Block* block = <Block*>memory - 1
    if block.older != NULL:
        block.older.newer = block.newer
    if block.newer != NULL:
        block.newer.older, block.newer.room_before = block.older, block.room_before
    else:
        work.newest, work.room_used = block.older, block.room_before
    work.bytes -= block.bytes
    if block.base != NULL:
        free(block.base)


cdef void release(Work* work, size_t serial) noexcept nogil:
    while work.newest != NULL and work.newest.serial >= serial:
        give_back(work, work.newest + 1)


cdef int checkpoint(Work* work) except -1 nogil:
    work.effort = 0
    if not work.interruptible:
        return 0
    ctmc_restore_mode(work.mode)  # Signal handlers are the user's code, and get the user's arithmetic.
    with gil:
        _threads.checkpoint()
    ctmc_flush_denormals()
    return 0


cdef int fail(Work* work, Failure failure, double needed) except -1 nogil:
    """Give up. `needed` is the size that was too much."""
    if work.escape != NULL:
        work.failure = failure
        longjmp(work.escape[0], 1)
    with gil:
        if failure == BEYOND_DOUBLES:
            raise ConvergenceError("parts of the chain reach each other with chances below 1e-200, too small to weigh")
        if failure == ALLOCATION_REFUSED:
            raise MemoryError(f"could not allocate {needed:,.0f} bytes")
        name = {TOO_MANY_STATES: "states", TOO_MANY_TRANSITIONS: "transitions", TOO_MUCH_MEMORY: "memory"}[failure]
        raise refusal(name, needed)


cdef int attempt(Work* work, Task task, void* job) except -1 nogil:
    """Run the task and return its Failure. Only Ctrl-C still raises."""
    cdef jmp_buf here
    work.escape = &here
    if setjmp(here) == 0:
        work.failure = NO_FAILURE
        task(job)
    work.escape = NULL
    return work.failure


cdef int check_size(Work* work, double states, double transitions) except -1 nogil:
    """Once this has passed, both counts fit an int."""
    if not states <= most.states:
        fail(work, TOO_MANY_STATES, states)
    if not transitions <= most.transitions:
        fail(work, TOO_MANY_TRANSITIONS, transitions)
    return 0


cdef int new_csr(Work* work, Csr* chain, double states, double transitions) except -1 nogil:
    """An empty chain with room for so much, to fill with open_row() and add_move()."""
    check_size(work, states, transitions)
    chain.size = 0
    chain.rates = <double*>take(work, transitions, sizeof(double))
    chain.targets = <int*>take(work, transitions, sizeof(int))
    chain.starts = <int*>take(work, states + 1, sizeof(int))
    chain.starts[0] = 0
    return 0


cdef Csr view_csr(matrix) except *:
    """Point into a SciPy CSR array of doubles with 32-bit indices, which the caller keeps alive."""
    cdef const int[::1] starts = matrix.indptr
    cdef const int[::1] targets = matrix.indices
    cdef const double[::1] rates = matrix.data
    if rates.shape[0] == 0:
        return Csr(starts.shape[0] - 1, <int*>&starts[0], NULL, NULL)
    return Csr(starts.shape[0] - 1, <int*>&starts[0], <int*>&targets[0], <double*>&rates[0])
