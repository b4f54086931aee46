from ctmc._kernels.runtime.work cimport Work


cdef enum:
    PANEL = 4  # pivots that are taken together; the size of a block is a multiple of it

# A square matrix over the phases of a level. Each row has spare room after `size` entries, which holds zeros.
cdef struct Block:
    double* at
    Py_ssize_t stride  # the distance from row to row
    int size
    bint banded  # Then there are three rows, and entry [a, b] is in row b - a + 1 and column a.

cdef int new_block(Work* work, int size, bint banded, Block* block) except -1 nogil
cdef void clear(Block block) noexcept nogil
cdef void copy(Block target, Block source) noexcept nogil
cdef void add_transposed(Block target, Block source) noexcept nogil
cdef int add(Block target, Block source, double factor) except -1 nogil
cdef int add_product(Work* work, Block target, Block left, Block right) except -1 nogil
cdef int add_row_product(double* target, const double* row, Block block) except -1 nogil
cdef int add_column_product(double* target, Block block, const double* column) except -1 nogil
cdef int invert_rates(Work* work, Block rates, const double* leaving, double* scratch) except -1 nogil


cdef inline double* entry(Block block, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return block.at + ((column - row + 1) * block.stride + row if block.banded else row * block.stride + column)
