from ctmc._kernels.runtime.work cimport Work


cdef enum:
    MAX_PANEL = 32

# A dense matrix of rates whose first `count` states are to be censored.
cdef struct Front:
    double* rates  # `size` rows; the diagonal is ignored, and the columns past `size` hold zeros
    Py_ssize_t stride  # the distance from row to row, which censor() needs to be whole vectors
    int size
    int count

cdef int censor(Work* work, Front* front, double* scratch) except -2 nogil
cdef int recover_mass(const Front* front, double* mass) noexcept nogil
cdef void fold_reward(const Front* front, double* reward) noexcept nogil
cdef void recover_value(const Front* front, double* value) noexcept nogil


cdef inline double scratch_size(int size) noexcept nogil:
    """How many doubles censor() needs as scratch."""
    return MAX_PANEL * (size + 8.0)


cdef inline int panel_width(const Front* front) noexcept nogil:
    return 8 if front.size < 96 else 16 if front.size < 384 else MAX_PANEL
