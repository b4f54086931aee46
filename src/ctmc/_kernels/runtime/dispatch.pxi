# Included at the end of a module that defines
#
#     cdef int vector_kernel(void* job, vec* kind) except -1 nogil
#
# It adds `dispatch(job)`, which runs that kernel with the widest vectors that the machine has.
# `kind` is never read: its type picks the specialisation.

from ctmc._kernels.runtime.work cimport AVX2, AVX512, simd_level
from ctmc._kernels.runtime.simd cimport vec2, vec4, vec8


cdef extern from *:
    """
    CTMC_BASELINE static int ctmc_run_baseline(void*);
    CTMC_AVX2 static int ctmc_run_avx2(void*);
    CTMC_AVX512 static int ctmc_run_avx512(void*);
    """


cdef int run_baseline "ctmc_run_baseline"(void* job) except -1 nogil:
    return vector_kernel(job, <vec2*>NULL)


cdef int run_avx2 "ctmc_run_avx2"(void* job) except -1 nogil:
    return vector_kernel(job, <vec4*>NULL)


cdef int run_avx512 "ctmc_run_avx512"(void* job) except -1 nogil:
    return vector_kernel(job, <vec8*>NULL)


cdef int dispatch(void* job) except -1 nogil:
    cdef int level = simd_level()
    if level == AVX512:
        return run_avx512(job)
    if level == AVX2:
        return run_avx2(job)
    return run_baseline(job)
