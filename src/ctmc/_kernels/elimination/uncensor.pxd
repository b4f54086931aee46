# The adjoint of censor(). From the derivatives of a long-run reward with respect to the rates among the kept states,
# it finds those with respect to all the rates. The symbols K, R, A, N and E are those of dense.pyx.
#
# Let h be the bias, the reward that a start earns beyond the long-run rate. The derivative with respect to the rate
# from i to j is X[i, j] = mass[i] (h[j] - h[i]). Both h[K] = earned[K] + E h[R] and mass[K] = mass[R] A[R, K] N are
# linear, so X may be a sum over many fronts that have the same rates.

from libc.string cimport memset

from ctmc._kernels.elimination.dense cimport MAX_PANEL, Front, panel_width
from ctmc._kernels.elimination.product cimport Matrix, moved, multiply
from ctmc._kernels.runtime.simd cimport lanes, padded, vec
from ctmc._kernels.runtime.work cimport Work, tick


cdef struct Uncensoring:
    Work* work
    const Front* front  # IN: as censor() left its first rows and columns; the stride is free
    Matrix derivatives  # IN and OUT: X, with whole vectors to a row; on entry it is 0 except among the kept states
    int terms  # how many outer products make up the sum of mass^T earned over the fronts
    const double* mass  # IN: [term, state]
    const double* earned  # IN: [term, state], as fold_reward() left it
    double* scratch


cdef inline double uncensor_scratch_size(int size) noexcept nogil:
    return MAX_PANEL * (2.0 * padded(size) + MAX_PANEL)


cdef inline void transpose(Matrix out, Matrix given, int rows, int columns) noexcept nogil:
    cdef int i, j
    for i in range(rows):
        for j in range(columns):
            out.at[j * out.stride + i] = given.at[i * given.stride + j]


cdef inline void uncensor_panel(const Uncensoring* job, int first, int width, vec* kind) noexcept nogil:
    cdef const Front* front = job.front
    cdef int i, j, term, count = min(width, front.count - first), rest = front.size - first - count
    cdef Py_ssize_t length = padded(front.size - first)
    cdef Matrix rates = moved(Matrix(front.rates, front.stride), first, first)
    cdef Matrix x = moved(job.derivatives, first, first)
    cdef Matrix transposed = Matrix(at=job.scratch, stride=width)  # E^T, and later A[R, K]^T
    cdef Matrix inflow = Matrix(at=transposed.at + width * length, stride=length)
    cdef Matrix small = Matrix(at=inflow.at + width * length, stride=width)  # earned[K], and later N^T
    cdef double diagonal

    # X[R, K] = X[R, R] E^T + mass[R]^T earned[K]
    # Zeros fill a short panel, so that the columns of R which share its vectors stay as they are.
    if count < width:
        memset(transposed.at, 0, rest * width * sizeof(double))
    transpose(transposed, moved(rates, 0, count), count, rest)
    multiply(moved(x, count, 0), moved(x, count, count), transposed, rest, count, rest, kind)
    for term in range(job.terms):
        for j in range(width):
            small.at[j] = job.earned[term * front.size + first + j] if j < count else 0
        multiply(moved(x, count, 0), Matrix(<double*>job.mass + term * front.size + first + count, 1), small,
                 rest, count, 1, kind)

    # X[K, :] = N^T A[R, K]^T X[R, :], in which h is still measured from the states that the mass came from
    transposed.stride = length
    transpose(transposed, moved(rates, count, 0), rest, count)
    transpose(small, rates, count, count)
    memset(inflow.at, 0, count * length * sizeof(double))
    multiply(inflow, transposed, moved(x, count, 0), count, count + rest, rest, kind)
    multiply(x, small, inflow, count, count + rest, count, kind)
    # X[i, :] -= X[i, i], which measures h from i itself
    for i in range(count):
        diagonal = x.at[i * x.stride + i]
        for j in range(length // lanes(kind)):
            (<vec*>(x.at + i * x.stride))[j] -= diagonal


cdef inline int uncensor(const Uncensoring* job, vec* kind) except -1 nogil:
    cdef int width = panel_width(job.front)
    cdef int first = (job.front.count + width - 1) // width * width
    while first > 0:
        first -= width
        if width == 8:
            uncensor_panel(job, first, 8, kind)
        else:
            uncensor_panel(job, first, width, kind)
        tick(job.work, 0.4 * width * job.front.size * job.front.size)
    return 0
