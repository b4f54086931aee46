/* All that depends on the processor, the compiler or the operating system. */
#ifndef CTMC_MACHINE_H
#define CTMC_MACHINE_H

#include <math.h>
#include <stdlib.h>

/* Inlines a whole kernel into its entry point, where it is compiled for one instruction set. A checked build does
   without, which makes it quick to compile: it runs the same vectors in baseline instructions. */
#ifdef CTMC_CHECKED
#define CTMC_FLATTEN
#define CTMC_CHECKS 1
#else
#define CTMC_FLATTEN __attribute__((flatten))
#define CTMC_CHECKS 0
#endif

/* Vector types. A compiler without vector extensions gets one lane and the same results. */
#if defined(__GNUC__) && !defined(CTMC_PORTABLE)
#define CTMC_VECTOR(lanes) __attribute__((vector_size(8 * (lanes)), aligned(8), may_alias))
#define CTMC_BROADCAST(v, x) (*(v) = (double)(x) - (__typeof__(*(v))){0})
#define CTMC_BASELINE CTMC_FLATTEN
#else
#define CTMC_VECTOR(lanes)
#define CTMC_BROADCAST(v, x) (*(v) = (double)(x))
#define CTMC_BASELINE
#endif

typedef double ctmc_vec2 CTMC_VECTOR(2);
typedef double ctmc_vec4 CTMC_VECTOR(4);
typedef double ctmc_vec8 CTMC_VECTOR(8);

#define CTMC_INVERT(v) (*(v) = 1.0 / *(v))

/* What needs the bits of a vector: choosing between lanes, and taking a double apart or putting one together. */
#if defined(__GNUC__) && !defined(CTMC_PORTABLE)
#define CTMC_BITS_OF(v) typedef unsigned long long ctmc_bits __attribute__((vector_size(sizeof(*(v)))))
#define CTMC_SET_WHERE_LESS(v, a, b, x) do { \
    CTMC_BITS_OF(v); \
    __typeof__(*(v)) zero_ = {0}; \
    ctmc_bits less_ = (ctmc_bits)((a) - zero_ < (b) - zero_); \
    *(v) = (__typeof__(*(v)))((less_ & (ctmc_bits)((x) - zero_)) | (~less_ & (ctmc_bits)*(v))); \
} while (0)
#define CTMC_SPLIT(v, exponent) do { \
    CTMC_BITS_OF(v); \
    ctmc_bits bits_ = (ctmc_bits)*(v); \
    *(exponent) = (__typeof__(*(v)))(bits_ >> 52 | 0x4330000000000000u) - (0x1p52 + 1022); \
    *(v) = (__typeof__(*(v)))((bits_ & 0x000fffffffffffffu) | 0x3fe0000000000000u); \
} while (0)
#define CTMC_POWER_OF_TWO(v) do { \
    CTMC_BITS_OF(v); \
    *(v) = (__typeof__(*(v)))((ctmc_bits)(*(v) + (0x1p52 + 1023)) << 52); \
} while (0)
#else
#define CTMC_SET_WHERE_LESS(v, a, b, x) (*(v) = (a) < (b) ? (x) : *(v))
#define CTMC_SPLIT(v, exponent) do { int power_; *(v) = frexp(*(v), &power_); *(exponent) = power_; } while (0)
#define CTMC_POWER_OF_TWO(v) (*(v) = exp2(*(v)))
#endif

/* Plain loads, because the gather instructions are several times slower on many processors. */
#if defined(__GNUC__) && !defined(CTMC_PORTABLE)
#define CTMC_FETCH(v, x, i) (*(v) = __builtin_choose_expr(sizeof(*(v)) == 16, (ctmc_vec2){(x)[(i)[0]], (x)[(i)[1]]}, \
    __builtin_choose_expr(sizeof(*(v)) == 32, (ctmc_vec4){(x)[(i)[0]], (x)[(i)[1]], (x)[(i)[2]], (x)[(i)[3]]}, \
    (ctmc_vec8){(x)[(i)[0]], (x)[(i)[1]], (x)[(i)[2]], (x)[(i)[3]], \
                (x)[(i)[4]], (x)[(i)[5]], (x)[(i)[6]], (x)[(i)[7]]})))
#else
#define CTMC_FETCH(v, x, i) (*(v) = (x)[*(i)])
#endif

#if defined(__GNUC__) && !defined(CTMC_PORTABLE)
#define CTMC_PREFETCH(address) __builtin_prefetch(address)
#else
#define CTMC_PREFETCH(address) ((void)(address))
#endif

/* Instruction sets. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(CTMC_PORTABLE)
#define CTMC_AVX2 __attribute__((target("avx2,fma"))) CTMC_FLATTEN
#define CTMC_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,fma"))) CTMC_FLATTEN
static inline int ctmc_best_level(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
}
#else
#define CTMC_AVX2
#define CTMC_AVX512
static inline int ctmc_best_level(void) { return 0; }
#endif

/* On x86 a denormal result costs a hundred cycles, so kernels flush such results to zero while they run. */
#if (defined(__x86_64__) || defined(_M_X64)) && !defined(CTMC_PORTABLE)
#include <xmmintrin.h>
static inline unsigned ctmc_flush_denormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}
static inline void ctmc_restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned ctmc_flush_denormals(void) { return 0; }
static inline void ctmc_restore_mode(unsigned mode) { (void)mode; }
#endif

/* Touching a large block for the first time is several times cheaper on huge pages. */
#if defined(__linux__) && !defined(CTMC_PORTABLE)
#include <sys/mman.h>
static inline void ctmc_prefer_huge_pages(void *block, size_t bytes) {
    size_t skip = -(size_t)block % 4096;
    if (bytes >= (size_t)1 << 22) madvise((char *)block + skip, bytes - skip, MADV_HUGEPAGE);
}
#else
static inline void ctmc_prefer_huge_pages(void *block, size_t bytes) { (void)block, (void)bytes; }
#endif

/* glibc keeps freed memory up to twice the largest block that it has seen, and hands the rest back to the system.
   Having seen this one, it spares a loop of solves the page faults, which are a fifth of a middling solve. */
static inline void ctmc_keep_freed_memory(void) {
    void *volatile block = malloc((size_t)16 << 20);
    free(block);
}

#endif
