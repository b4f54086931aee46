# Part of kernel.pyx: the density G of all readings of a walk that ignores the limit, and ends only at a barrier.
#
# With p_n the normal density of the reading n, G(w) = Σ_n p_n(w) (1 - exp(-2 z (z - w) / n)) for a barrier at z. Where
# that has many terms, it is the integral over n, which has a closed form, plus a ripple D(w) less its mirror image.
# The ripple D = Σ_n p_n - ∫ p_t dt dies out on both sides of the start, and so has a Fourier series over a period P.
# With x = w mod P, ξ = 2 π k / P and λ = ξ² / 2 - i m ξ, that is a constant plus
#
#     (2 / P) Re Σ_k exp(-i ξ w) / (exp(λ) - 1) + ((1 - exp(-2 m (P - x))) / (1 - exp(-2 m P)) - (P - x) / P) / m.

cdef enum:
    MOST_PLACES = 80
    MOST_WAVES = 80
    BEHIND = 13  # how far the ripple reaches below the start


cdef inline void find_ripple(double m, double ahead, const double* readings, int count, double* ripple,
                             vec* kind) noexcept nogil:
    """D at the readings, for a ripple that reaches so far `ahead` of the start. `count` is a multiple of MAX_LANES."""
    cdef double period = ahead + BEHIND, wave = 2 * M_PI / period, size, end = 0
    cdef int i, k, waves = <int>(8 / wave)
    cdef double[MOST_WAVES] real, imaginary
    cdef double[2 * MOST_PLACES] cosines, sines, sum_real, sum_imaginary
    # Angles count from the middle of the range. `step` is exp(-λ), and `shift` turns a wave to that origin.
    cdef double middle = ahead - period / 2, fall = exp(-wave * wave / 2), ratio = fall
    cdef double complex step = 1, shift = 2 / period, term
    cdef double complex turn = cos(m * wave) + 1j * sin(m * wave), back = cos(middle * wave) - 1j * sin(middle * wave)
    for k in range(waves):
        step, shift, ratio = step * turn * ratio, shift * back, ratio * fall * fall
        size = (1 - step.real) * (1 - step.real) + step.imag * step.imag
        term = shift * step * (1 - step.conjugate()) * (1 / size)
        real[k], imaginary[k] = term.real, term.imag
        end += term.real if k % 2 else -term.real
    cdef double whole = 1 / expm1(-2 * m * period)
    end += (expm1(-2 * m * BEHIND) * whole - BEHIND / period) / m  # The sum there is the constant, since D is 0.

    cdef vec x, a, b, rest, rise
    for i in range(count // lanes(kind)):
        x = (middle - (<const vec*>readings)[i]) * wave
        set_where_less(&x, M_PI * M_PI, x * x, M_PI)
        find_turn(&x, &(<vec*>cosines)[i], &(<vec*>sines)[i])
    memset(sum_real, 0, count * sizeof(double))
    memset(sum_imaginary, 0, count * sizeof(double))
    for k in range(waves - 1, -1, -1):  # Horner's rule
        for i in range(count // lanes(kind)):
            a = (<vec*>sum_real)[i] + real[k]
            b = (<vec*>sum_imaginary)[i] + imaginary[k]
            (<vec*>sum_real)[i] = a * (<vec*>cosines)[i] - b * (<vec*>sines)[i]
            (<vec*>sum_imaginary)[i] = a * (<vec*>sines)[i] + b * (<vec*>cosines)[i]
    for i in range(count // lanes(kind)):
        x = (<const vec*>readings)[i]
        rest = period - x
        set_where_less(&rest, x, 0.0, 0 - x)
        rise = rest * (2 * m)
        take_rise(&rise)
        a = (<vec*>sum_real)[i] - end - (rise * whole + rest * (1 / period)) * (1 / m)
        set_where_less(&a, ahead, x, 0.0)
        set_where_less(&a, x, <double>-BEHIND, 0.0)
        (<vec*>ripple)[i] = a


cdef inline void find_free_density(const Walk* walk, double barrier, const double* places, int count, double deepest,
                                   double* densities, vec* kind) noexcept nogil:
    """G at places between `deepest` and the barrier, all measured upward from the limit."""
    cdef double m = walk.step, top = walk.limit + barrier, lowest = walk.limit + deepest, time = 1
    cdef double ahead = 32 / (sqrt((hypot(m * m, 4 * M_PI) + m * m) / 2) - m)  # from the decay of D's slowest wave
    cdef double[2 * MOST_PLACES] readings, ripple
    cdef vec reading, rise, fall, image
    cdef int i
    # The series is right only by absolute error, which is too little where hardly any reading is ever taken.
    if lowest < ahead and (m > 2.5 or (m > 0.5 and is_short_lived(walk))):
        memset(densities, 0, count * sizeof(double))
        while time * m - top < 7.5 * sqrt(time) + m:
            if lowest - time * m < 7.5 * sqrt(time):
                add_move(walk, 1, -walk.limit, time, barrier, places, count, densities, kind)
            time += 1
        return

    # D exp(-m w) is even in m, so for a tiny m, at which the series would cancel, that of a small one will do.
    cdef double sizable = max(m, 1e-5), at_start = -expm1(-2 * m * top)
    memset(ripple, 0, 2 * count * sizeof(double))
    if lowest < ahead:
        for i in range(count):
            readings[i], readings[count + i] = walk.limit + places[i], top + (barrier - places[i])
        find_ripple(sizable, ahead, readings, 2 * count, ripple, kind)
        for i in range(2 * count if m < sizable else 0):
            ripple[i] *= 1 + (m - sizable) * readings[i]
    for i in range(count // lanes(kind)):
        # The integral is (1 - exp(-2 m (z - w))) / m above the start, and falls as exp(2 m w) below it.
        reading = walk.limit + (<const vec*>places)[i]
        rise = (barrier - (<const vec*>places)[i]) * (2 * m)
        fall = reading * (-2 * m)
        take_rise(&rise)
        take_decay(&fall)
        image = 1 - rise
        set_where_less(&rise, reading, 0.0, fall * at_start)
        (<vec*>densities)[i] = rise * (1 / m) + ((<vec*>ripple)[i] - image * (<vec*>(ripple + count))[i])
