# Solving one of maint's models from Cython. Put maint.get_include() on the include paths of Cython and of the compiler.

cdef extern from "maint.h":
    enum maint_status:
        MAINT_SOLVED, MAINT_OVERLOADED, MAINT_PAST_A_LIMIT, MAINT_OUT_OF_RANGE, MAINT_NOT_CONVERGED, MAINT_BAD_INPUT

    ctypedef int (*maint_entry)(const double* parameters, int channels, double* measures) noexcept nogil

    maint_entry maint_import(const char* model) except NULL
