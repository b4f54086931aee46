# Part of kernel.pyx: the normal law, in each lane of a vec.

cdef enum:
    TERMS = 24  # of the polynomial in tables.py

cdef double[TERMS] excess_terms = EXCESS


cdef inline void take_decay(vec* v) noexcept nogil:
    """exp(-v), for v above -700."""
    cdef vec given = v[0]
    v[0] = 0 - given
    take_exp(v)
    set_where_less(v, 700.0, given, 0.0)


cdef inline void take_rise(vec* v) noexcept nogil:
    """1 - exp(-v), by relative error."""
    cdef vec x = v[0]
    take_decay(v)
    v[0] = 1 - v[0]
    set_where_less(v, x, 0.04, x * (1 - x * (1.0 / 2 - x * (1.0 / 6 - x * (1.0 / 24 - x * (
        1.0 / 120 - x * (1.0 / 720 - x * (1.0 / 5040 - x * (1.0 / 40320)))
    ))))))


cdef inline void take_density(vec* v) noexcept nogil:
    """φ(v)"""
    v[0] = v[0] * v[0] * 0.5
    take_decay(v)
    v[0] = v[0] * (1 / sqrt(2 * M_PI))


cdef inline void find_tail(const vec* b, vec* mills, vec* excess) noexcept nogil:
    """P(X > b) and E[max(X - b, 0)] for a standard normal X, each over φ(b) so that neither underflows.

    They are those of -b where b is below FLIP.
    """
    cdef vec size = b[0], scale, t, square, even, odd
    cdef int k
    set_where_less(&size, b[0], FLIP, 0 - b[0])
    scale = 1 / (size + 4)
    t = (size - 4) * scale
    square = t * t
    broadcast(&even, 0)
    broadcast(&odd, 0)
    for k in range(TERMS - 2, -1, -2):
        even = even * square + excess_terms[k]
        odd = odd * square + excess_terms[k + 1]
    scale = scale * (even + odd * t)  # E[X - b | X > b]
    mills[0] = 1 / (size + scale)
    excess[0] = mills[0] * scale


cdef inline void find_turn(const vec* angle, vec* cosine, vec* sine) noexcept nogil:
    """For angles within ±π, by doubling an eighth of each three times."""
    cdef vec x = angle[0] * 0.125, square = x * x, c, s
    cdef int k
    broadcast(&c, 1)
    broadcast(&s, 1)
    for k in range(12, 0, -2):
        c = 1 - c * square * (1.0 / (k * (k - 1)))
        s = 1 - s * square * (1.0 / (k * (k + 1)))
    s = s * x
    for k in range(3):
        square = s * s
        s = 2 * c * s
        c = c * c - square
    cosine[0], sine[0] = c, s
