# The square root, the logarithm and the exponential of each lane of a vec, in place, to within two roundings.

from libc.math cimport sqrt

from ctmc._kernels.runtime.simd cimport lanes, power_of_two, set_where_less, split, vec


cdef extern from *:
    # ln 2 in two parts. The first has so few bits that its product with any exponent is exact.
    const double LN2_HIGH "0x1.62e42fef8p-1"
    const double LN2_LOW "0x1.1cf79abc9e3b4p-36"


cdef inline void take_sqrt(vec* v) noexcept nogil:
    cdef int lane
    for lane in range(lanes(v)):
        (<double*>v)[lane] = sqrt((<double*>v)[lane])


cdef inline void take_log(vec* v) noexcept nogil:
    """For positive normal numbers."""
    cdef vec exponent, s, s2, s4, s8, series, m = v[0]
    split(&m, &exponent)
    set_where_less(&exponent, m, 0.7071067811865476, exponent - 1)
    set_where_less(&m, m, 0.7071067811865476, m + m)
    # ln m = 2 (s + s^3 / 3 + s^5 / 5 + ...), where s = (m - 1) / (m + 1) is within ±0.172
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    series = ((2.0 / 3 + s2 * (2.0 / 5)) + s4 * (2.0 / 7 + s2 * (2.0 / 9))) + s8 * (
        (2.0 / 11 + s2 * (2.0 / 13)) + s4 * (2.0 / 15 + s2 * (2.0 / 17)) + s8 * (2.0 / 19 + s2 * (2.0 / 21))
    )
    v[0] = exponent * LN2_HIGH + ((exponent * LN2_LOW + (s + s)) + (s * s2) * series)


cdef inline void take_log1p(vec* v) noexcept nogil:
    """ln(1 + v), for v that is not negative. What rounding took from the sum is put back to first order."""
    cdef vec total = 1 + v[0], lost = (v[0] - (total - 1)) / total
    take_log(&total)
    v[0] = total + lost


cdef inline void take_exp(vec* v) noexcept nogil:
    """For numbers within ±700."""
    cdef vec r, r2, r4, series, exponent
    exponent = v[0] * 1.4426950408889634 + 6755399441055744.0  # Adding 1.5 x 2^52 rounds to a whole number.
    exponent -= 6755399441055744.0
    # exp(v) = 2^exponent (1 + r + r^2 / 2! + ...), where r is within ±0.347
    r = (v[0] - exponent * LN2_HIGH) - exponent * LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    series = ((1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120))) + r4 * (
        ((1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880)))
        + r4 * ((1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800.0)))
    )
    power_of_two(&exponent)
    v[0] = (1 + (r + r2 * series)) * exponent
