from ctmc._kernels.runtime.work cimport Work
from ctmc._kernels.runtime.simd cimport MAX_LANES


# Up to MAX_LANES cases that agree in every parameter that sets their size.
cdef struct Group:
    Work* work
    int count
    int height  # rows of measures
    const double* cases[MAX_LANES]  # the parameters in their declared order, then any options; NaN stands for None
    double* out[MAX_LANES]  # row r of case c is out[c][r * stride]
    Py_ssize_t stride

# Solves a Group. A case that is out of the range of a double gets NaN in any row.
ctypedef int (*GroupKernel)(void* group) except -1 nogil

cdef class Solver:
    cdef GroupKernel kernel

cdef Solver make_solver(GroupKernel kernel)
cdef int pack(tuple values, double* row) except -1


cdef inline void report(const Group* group, int case, int row, double value) noexcept nogil:
    group.out[case][row * group.stride] = value
