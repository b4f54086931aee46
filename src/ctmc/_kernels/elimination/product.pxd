# The product of dense matrices, on tiles that stay in registers.
#
# It is not left to BLAS, whose own threads would ignore `workers` and the flushing of denormals.

from ctmc._kernels.runtime.simd cimport lanes, vec


cdef struct Matrix:
    double* at
    Py_ssize_t stride  # the distance from row to row


cdef inline Matrix moved(Matrix m, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    """The submatrix whose first entry is m[row, column]."""
    return Matrix(m.at + row * m.stride + column, m.stride)


cdef inline void multiply_tile(Matrix c, Matrix a, Matrix b, int rows, int vectors, int depth,
                               vec* kind) noexcept nogil:
    """c += a b on a tile that stays in registers: `rows` and `vectors` are constants where this is inlined."""
    cdef vec[4][3] tile
    cdef int i, j, k
    for i in range(rows):
        for j in range(vectors):
            tile[i][j] = (<vec*>(c.at + i * c.stride))[j]
    for k in range(depth):
        for i in range(rows):
            for j in range(vectors):
                tile[i][j] += a.at[i * a.stride + k] * (<vec*>(b.at + k * b.stride))[j]
    for i in range(rows):
        for j in range(vectors):
            (<vec*>(c.at + i * c.stride))[j] = tile[i][j]


cdef inline void multiply_rows(Matrix c, Matrix a, Matrix b, int rows, int columns, int depth,
                               vec* kind) noexcept nogil:
    cdef int j = 0, step = lanes(kind)
    # Tiles are three vectors wide, except that the last four vectors go as two tiles of two.
    while columns - j > 2 * step and not 3 * step < columns - j <= 4 * step:
        multiply_tile(moved(c, 0, j), a, moved(b, 0, j), rows, 3, depth, kind)
        j += 3 * step
    while columns - j > step:
        multiply_tile(moved(c, 0, j), a, moved(b, 0, j), rows, 2, depth, kind)
        j += 2 * step
    if j < columns:
        multiply_tile(moved(c, 0, j), a, moved(b, 0, j), rows, 1, depth, kind)


cdef inline void multiply(Matrix c, Matrix a, Matrix b, int rows, int columns, int depth, vec* kind) noexcept nogil:
    """c += a b, with the columns rounded up to whole vectors."""
    cdef int i = 0
    while i + 4 <= rows:
        multiply_rows(moved(c, i, 0), moved(a, i, 0), b, 4, columns, depth, kind)
        i += 4
    while i < rows:
        multiply_rows(moved(c, i, 0), moved(a, i, 0), b, 1, columns, depth, kind)
        i += 1
