"""Arithmetic on the blocks of a quasi-birth-death process: products, and an inverse that subtracts nothing."""

from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.product cimport Matrix, moved, multiply
from ctmc._kernels.runtime.simd cimport broadcast, lane_sum, lanes, padded, vec, vec4
from ctmc._kernels.runtime.work cimport Work, take_zeros, tick

cdef double LONGEST_TIME = 1e200  # If an entry of an inverse is larger, rates that have underflowed might matter.

cdef enum:
    MARGIN = 8  # zeros before a block, since a product with a band reads one entry too early
    DEPTH = 256  # rows of a strip of the right factor that stay in the level 1 cache

cdef enum Operation:
    SUM, PRODUCT, ROW_PRODUCT, COLUMN_PRODUCT, INVERSE

cdef struct Job:
    Operation operation
    Work* work
    Block target, left, right
    double factor
    const double* given  # a vector
    double* found  # a vector, or scratch


cdef int new_block(Work* work, int size, bint banded, Block* block) except -1 nogil:
    """A block of zeros."""
    cdef Py_ssize_t stride = padded(size + 1) | 8  # An odd number of cache lines spreads a column over the cache.
    cdef double* memory = <double*>take_zeros(work, MARGIN + (3.0 if banded else size) * stride, sizeof(double))
    block[0] = Block(at=memory + <int>MARGIN, stride=stride, size=size, banded=banded)
    return 0


cdef inline size_t bytes_of(Block block) noexcept nogil:
    return (3 if block.banded else block.size) * block.stride * sizeof(double)


cdef void clear(Block block) noexcept nogil:
    memset(block.at, 0, bytes_of(block))


cdef void copy(Block target, Block source) noexcept nogil:
    """Both are banded, or neither is."""
    memcpy(target.at, source.at, bytes_of(source))


cdef void add_transposed(Block target, Block source) noexcept nogil:
    """Neither is banded."""
    cdef int a, b
    for a in range(source.size):
        for b in range(source.size):
            target.at[a * target.stride + b] += source.at[b * source.stride + a]


cdef inline void add_multiple(Block target, Block source, double factor, vec4* kind) noexcept nogil:
    cdef Py_ssize_t a, b
    if source.banded:
        for a in range(source.size):
            for b in range(max(a - 1, 0), min(a + 2, source.size)):
                entry(target, a, b)[0] += factor * entry(source, a, b)[0]
    else:
        for a in range(source.size * source.stride // lanes(kind)):
            (<vec4*>target.at)[a] += factor * (<vec4*>source.at)[a]


cdef inline void row_times_band(double* target, const double* row, Block band, vec4* kind) noexcept nogil:
    cdef const double* middle = band.at + band.stride
    cdef int b
    for b in range(band.size // lanes(kind)):
        (<vec4*>target)[b] += ((<vec4*>(row + 1))[b] * (<vec4*>(band.at + 1))[b] + (<vec4*>row)[b] * (<vec4*>middle)[b]
                               + (<vec4*>(row - 1))[b] * (<vec4*>(middle + band.stride - 1))[b])


cdef inline void band_times(Block target, Block band, Block dense, vec4* kind) noexcept nogil:
    cdef vec4* out
    cdef const vec4* previous
    cdef const vec4* following
    cdef double before, same, after
    cdef int a, b
    for a in range(band.size):
        before, same, after = entry(band, a, a - 1)[0], entry(band, a, a)[0], entry(band, a, a + 1)[0]
        previous = <vec4*>(dense.at + max(a - 1, 0) * dense.stride)
        following = <vec4*>(dense.at + min(a + 1, band.size - 1) * dense.stride)
        out = <vec4*>(target.at + a * target.stride)
        for b in range(band.size // lanes(kind)):
            out[b] += before * previous[b] + same * (<vec4*>(dense.at + a * dense.stride))[b] + after * following[b]


cdef inline int multiply_blocks(Work* work, Block target, Block left, Block right, vec* kind) except -1 nogil:
    cdef int row, width, depth, first = 0, n = target.size
    cdef Matrix c = Matrix(target.at, target.stride), a = Matrix(left.at, left.stride)
    cdef Matrix b = Matrix(right.at, right.stride)
    if left.banded:
        band_times(target, left, right, <vec4*>NULL)
    elif right.banded:
        for row in range(n):
            row_times_band(target.at + row * target.stride, left.at + row * left.stride, right, <vec4*>NULL)
    else:
        while first < n:
            width = n - first if n - first <= 4 * lanes(kind) else 3 * lanes(kind)
            row = 0
            while row < n:
                depth = min(n - row, <int>DEPTH)
                multiply(moved(c, 0, first), moved(a, 0, row), moved(b, row, first), n, width, depth, kind)
                row += depth
            tick(work, 0.1 * width * n * n)
            first += width
    return 0


cdef inline void row_times(double* target, const double* row, Block block, vec4* kind) noexcept nogil:
    cdef vec4 total
    cdef int panel, a, b, k
    if block.banded:
        for a in range(block.size):
            for b in range(max(a - 1, 0), min(a + 2, block.size)):
                target[b] += row[a] * entry(block, a, b)[0]
        return
    for panel in range(block.size // PANEL):
        a = panel * PANEL
        for b in range(block.size // lanes(kind)):
            broadcast(&total, 0)
            for k in range(PANEL):
                total += row[a + k] * (<vec4*>(block.at + (a + k) * block.stride))[b]
            (<vec4*>target)[b] += total


cdef inline void times_column(double* target, Block block, const double* column, vec4* kind) noexcept nogil:
    cdef vec4[PANEL] totals
    cdef int panel, a, b, k
    if block.banded:
        for a in range(block.size):
            for b in range(max(a - 1, 0), min(a + 2, block.size)):
                target[a] += entry(block, a, b)[0] * column[b]
        return
    for panel in range(block.size // PANEL):
        a = panel * PANEL
        for k in range(PANEL):
            broadcast(&totals[k], 0)
        for b in range(block.size // lanes(kind)):
            for k in range(PANEL):
                totals[k] += (<vec4*>(block.at + (a + k) * block.stride))[b] * (<vec4*>column)[b]
        for k in range(PANEL):
            target[a + k] += lane_sum(&totals[k])


cdef inline void invert_panel(Block block, int first, double* inverse, vec4* kind) noexcept nogil:
    """inverse[PANEL, PANEL] becomes the mean times in the panel's phases, until a later phase or the exit."""
    cdef double[PANEL] leaving
    cdef double rate
    cdef const double* row
    cdef vec4 total
    cdef int a, b, p
    for a in range(PANEL):
        row = block.at + (first + a) * block.stride + first
        broadcast(&total, 0)
        for b in range(PANEL // lanes(kind), (block.size - first + PANEL) // lanes(kind)):
            total += (<vec4*>row)[b]
        leaving[a] = lane_sum(&total)
        for b in range(PANEL):
            inverse[a * PANEL + b] = row[b]
    for p in range(PANEL):
        # pivot = leaving[p] + the sum of A[p, b] over b > p
        rate = leaving[p]
        for b in range(p + 1, PANEL):
            rate += inverse[p * PANEL + b]
        rate = 1 / rate
        # A[p, :] /= pivot, with 1 / pivot in column p
        leaving[p] *= rate
        for b in range(PANEL):
            inverse[p * PANEL + b] = rate if b == p else rate * inverse[p * PANEL + b]
        # A[a, :] += A[a, p] A[p, :], where column p starts from 0
        for a in range(PANEL):
            if a != p:
                rate = inverse[a * PANEL + p]
                leaving[a] += rate * leaving[p]
                for b in range(PANEL):
                    inverse[a * PANEL + b] = (rate * inverse[p * PANEL + b] if b == p
                                              else inverse[a * PANEL + b] + rate * inverse[p * PANEL + b])


cdef inline void finish_panel(Block block, int first, const double* inverse, vec* kind) noexcept nogil:
    """A[K, :] = inverse A[K, :], where A[K, K] starts from the identity."""
    cdef double* rows = block.at + first * block.stride
    cdef vec[PANEL] old
    cdef vec total
    cdef int a, b, k
    for b in range(block.size // lanes(kind) + 1):
        for a in range(PANEL):
            old[a] = (<vec*>(rows + a * block.stride))[b]
        for a in range(PANEL):
            total = inverse[a * PANEL] * old[0]
            for k in range(1, PANEL):
                total += inverse[a * PANEL + k] * old[k]
            (<vec*>(rows + a * block.stride))[b] = total
    for a in range(PANEL):
        for b in range(PANEL // lanes(<vec4*>NULL)):
            (<vec4*>(rows + a * block.stride + first))[b] = (<vec4*>(inverse + a * PANEL))[b]


cdef inline void take_columns(Block block, int first, double* columns, vec4* kind) noexcept nogil:
    """columns = A[:, K], and A[:, K] = 0."""
    cdef vec4* row
    cdef int a, b
    for a in range(block.size):
        row = <vec4*>(block.at + a * block.stride + first)
        for b in range(PANEL // lanes(kind)):
            (<vec4*>(columns + a * PANEL))[b] = row[b]
            broadcast(row + b, 0)


cdef inline void update_rows(Block block, int first, double* columns, int start, int end, vec* kind) noexcept nogil:
    """A[a, :] += columns[a] A[K, :], for the rows from `start` up to `end`."""
    cdef Matrix whole = Matrix(block.at, block.stride)
    multiply(moved(whole, start, 0), Matrix(columns + start * PANEL, PANEL), moved(whole, first, 0),
             (end - start) // PANEL * PANEL, block.size + 1, PANEL, kind)


cdef inline int invert_block(Work* work, Block block, const double* leaving, double* columns,
                             vec* kind) except -1 nogil:
    """Gauss-Jordan steps in place, a panel K at a time. The rates of leaving ride along as one more column."""
    cdef double[PANEL * PANEL] inverse
    cdef int a, panel, first, following, n = block.size
    for a in range(n):
        block.at[a * block.stride + n] = leaving[a]
    invert_panel(block, 0, inverse, <vec4*>NULL)
    for panel in range(n // PANEL):
        first, following = panel * PANEL, (panel + 1) * PANEL
        take_columns(block, first, columns, <vec4*>NULL)
        finish_panel(block, first, inverse, kind)
        if following < n:  # The later rows go first, so that the earlier ones fill the wait for the next divisions.
            update_rows(block, first, columns, following, n, kind)
            invert_panel(block, following, inverse, <vec4*>NULL)
        update_rows(block, first, columns, 0, first, kind)
        tick(work, 0.2 * n * n)
    for a in range(n):
        block.at[a * block.stride + n] = 0
    for a in range(n):  # No entry of a column is above that on the diagonal.
        if not block.at[a * block.stride + a] < LONGEST_TIME:
            return False
    return True


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    """What is bound by memory gains nothing from vectors wider than a panel."""
    cdef Job* job = <Job*>data
    if job.operation == INVERSE:
        return invert_block(job.work, job.target, job.given, job.found, kind)
    if job.operation == PRODUCT:
        multiply_blocks(job.work, job.target, job.left, job.right, kind)
    elif job.operation == SUM:
        add_multiple(job.target, job.right, job.factor, <vec4*>NULL)
    elif job.operation == ROW_PRODUCT:
        row_times(job.found, job.given, job.right, <vec4*>NULL)
    else:
        times_column(job.found, job.left, job.given, <vec4*>NULL)
    return 0


include "dispatch.pxi"


cdef int add(Block target, Block source, double factor) except -1 nogil:
    """target += factor source. The target is not banded."""
    cdef Job job
    job.operation, job.target, job.right, job.factor = SUM, target, source, factor
    return dispatch(&job)


cdef int add_product(Work* work, Block target, Block left, Block right) except -1 nogil:
    """target += left right. Only one of the two factors may be banded."""
    cdef Job job
    job.operation, job.work, job.target, job.left, job.right = PRODUCT, work, target, left, right
    return dispatch(&job)


cdef int add_row_product(double* target, const double* row, Block block) except -1 nogil:
    """target += row block."""
    cdef Job job
    job.operation, job.found, job.given, job.right = ROW_PRODUCT, target, row, block
    return dispatch(&job)


cdef int add_column_product(double* target, Block block, const double* column) except -1 nogil:
    """target += block column."""
    cdef Job job
    job.operation, job.found, job.left, job.given = COLUMN_PRODUCT, target, block, column
    return dispatch(&job)


cdef int invert_rates(Work* work, Block rates, const double* leaving, double* scratch) except -1 nogil:
    """Turn the rates among the phases into N: N[a, b] is the mean time in b, from a, until the level is left.

    The diagonal is ignored. Each pivot is the sum of the rates that remain in its row (Grassmann, Taksar and Heyman
    1985), so small entries keep all their digits. Returns whether N is within the range of a double. The
    scratch holds PANEL doubles for each phase.
    """
    cdef Job job
    job.operation, job.work, job.target, job.given, job.found = INVERSE, work, rates, leaving, scratch
    return dispatch(&job)
