from libc.string cimport memcpy

from ctmc._kernels.runtime.work cimport Work, give_back, take


cdef inline void* enlarged(Work* work, void* old, size_t used, size_t room, size_t item) except NULL nogil:
    """A block with `room` items, to which the first `used` of the old one have moved. That may be NULL."""
    cdef void* block = take(work, room, item)
    if old != NULL:
        memcpy(block, old, used * item)
        give_back(work, old)
    return block
