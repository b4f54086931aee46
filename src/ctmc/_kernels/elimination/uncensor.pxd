# The adjoint of dense.pyx's censor(): derivatives by the rates among the kept states become those by all the rates.
#
# With h the reward that a start earns beyond the long-run rate, the derivative of that rate by the rate from i to j is
# X[i, j] = mass[i] (h[j] - h[i]). For a panel K and the later states R, h[K] = earned[K] + exits h[R] and
# mass[K] = mass[R] A[R, K] N. Both are linear, so X may be a sum over many fronts that have the same rates.

from libc.string cimport memset

from ctmc._kernels.elimination.dense cimport MAX_PANEL, Front, panel_width
from ctmc._kernels.elimination.product cimport Matrix, moved, multiply
from ctmc._kernels.runtime.work cimport Work, tick
from ctmc._kernels.runtime.simd cimport lanes, padded, vec


cdef struct Uncensoring:
    Work* work
    const Front* front  # with its first rows and columns; any stride
    Matrix slopes  # X, whole vectors to a row; on entry all 0 but among the kept states
    int terms  # the sum of mass x earned over the fronts is a sum of so many outer products
    const double* mass  # [term, state]
    const double* earned  # [term, state], as fold_reward() left it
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
    cdef Py_ssize_t span = padded(front.size - first)
    cdef Matrix rates = moved(Matrix(front.rates, front.stride), first, first), x = moved(job.slopes, first, first)
    cdef Matrix turned = Matrix(job.scratch, width), inflow = Matrix(job.scratch + width * span, span)
    cdef Matrix stay = Matrix(job.scratch + 2 * width * span, width)
    cdef double own

    # X[R, K]. Zeros fill a short panel, so that the columns of R which share its vectors stay as they are.
    if count < width:
        memset(turned.at, 0, rest * width * sizeof(double))
    transpose(turned, moved(rates, 0, count), count, rest)
    multiply(moved(x, count, 0), moved(x, count, count), turned, rest, count, rest, kind)
    for term in range(job.terms):
        for j in range(width):
            stay.at[j] = job.earned[term * front.size + first + j] if j < count else 0
        multiply(moved(x, count, 0), Matrix(<double*>job.mass + term * front.size + first + count, 1), stay,
                 rest, count, 1, kind)

    # X[K, :], at first with h measured from the states that the mass came from.
    turned.stride = span
    transpose(turned, moved(rates, count, 0), rest, count)
    transpose(stay, rates, count, count)
    memset(inflow.at, 0, count * span * sizeof(double))
    multiply(inflow, turned, moved(x, count, 0), count, count + rest, rest, kind)
    multiply(x, stay, inflow, count, count + rest, count, kind)
    for i in range(count):
        own = x.at[i * x.stride + i]
        for j in range(span // lanes(kind)):
            (<vec*>(x.at + i * x.stride))[j] -= own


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
