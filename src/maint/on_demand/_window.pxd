# GTH elimination in a window that slides along a band of states.
#
# The window is the dense matrix A of rates among the states that it holds. Each of those has one move up, to a state
# that is still to come, and one down from there. A panel K of the first states is censored, the rest R move to the
# front, and the states above K join at the back. With N the mean times in K, and E the chances of each way out of it,
#
#     N = (diag(exit rates) - A[K, K])^-1,   E = N [A[K, R], diag(up)],
#     the rows of R become [A[R, R], 0] + A[R, K] E,   and the new rows are diag(down) E.
#
# Each pivot is a sum of rates, so nothing is subtracted. The diagonal of A is never read. `across` is as in simd.pxd;
# for one case, vecs run along the rows.

from ctmc._kernels.runtime.simd cimport broadcast, invert, lane_sum, lanes, load, store, vec


cdef enum:
    WIDEST_PANEL = 4  # Two rows of so many factors fit into the registers.

cdef struct Window:
    Py_ssize_t size
    Py_ssize_t vectors, stride  # the length of a row in vecs, and the distance from row to row in entries
    double* rates  # For one case, zeros follow each row, for the width of a panel beyond its last vec.
    double* exits  # E, as [vec of the row, state of the panel]


cdef inline double* entry(const double* array, Py_ssize_t index, bint across, vec* kind) noexcept nogil:
    return <double*>array + (index * lanes(kind) if across else index)


cdef inline void add_rate(const Window* window, bint across, Py_ssize_t source, Py_ssize_t target,
                          const vec* rate) noexcept nogil:
    if across:
        (<vec*>window.rates)[source * window.stride + target] += rate[0]
    else:
        window.rates[source * window.stride + target] += (<const double*>rate)[0]


cdef inline void invert_panel(vec* times, vec* leaving, int count, int p) noexcept nogil:
    """One of the Gauss-Jordan steps that turn A[K, K] into N, given each state's rate of `leaving` K."""
    cdef vec* pivot = times + p * WIDEST_PANEL
    cdef vec rate, stay = leaving[p]
    cdef int i, j
    if p >= count:
        return
    for j in range(p + 1, count):
        stay += pivot[j]
    invert(&stay)
    leaving[p] *= stay
    for j in range(count):
        pivot[j] = stay if j == p else pivot[j] * stay
    for i in range(count):
        if i != p:
            rate = times[i * WIDEST_PANEL + p]
            leaving[i] += rate * leaving[p]
            for j in range(count):
                times[i * WIDEST_PANEL + j] = rate * stay if j == p else times[i * WIDEST_PANEL + j] + rate * pivot[j]


cdef inline void update_rows(Window window, bint across, int count, Py_ssize_t first, int rows, double* kept,
                             vec* kind) noexcept nogil:
    """Update so many rows of R, which share each load of E, and move them to the front."""
    cdef vec[2][WIDEST_PANEL] factors
    cdef vec[2] x
    cdef const vec* exits = <vec*>window.exits
    cdef double* row = entry(window.rates, first * window.stride, across, kind)
    cdef double* old = entry(row, count * window.stride, across, kind)
    cdef Py_ssize_t a, i, j
    for i in range(rows):
        for a in range(count):
            load(&factors[i][a], old, i * window.stride + a, across)
            store(&factors[i][a], kept, (first + i) * count + a, across)
    for j in range(window.vectors - (count if across else 0)):
        for i in range(rows):
            x[i] = (<vec*>entry(old, i * window.stride + count, across, kind))[j]
            for a in range(count):
                x[i] += factors[i][a] * exits[j * count + a]
        for i in range(rows):
            (<vec*>entry(row, i * window.stride, across, kind))[j] = x[i]
    for j in range(window.vectors - count, window.vectors if across else window.vectors - count):
        for i in range(rows):
            x[i] = factors[i][0] * exits[j * count]
            for a in range(1, count):
                x[i] += factors[i][a] * exits[j * count + a]
        for i in range(rows):
            (<vec*>entry(row, i * window.stride, across, kind))[j] = x[i]


cdef inline void censor_panel(Window window, bint across, int count, const double* up, const double* down,
                              double* kept, vec* kind) noexcept nogil:
    """`kept` gets size + 1 rows of `count` entries: A[R, K], then N, then `down`."""
    cdef vec[WIDEST_PANEL * WIDEST_PANEL] times
    cdef vec[WIDEST_PANEL] leaving, column
    cdef vec x
    cdef vec* exits = <vec*>window.exits
    cdef const double* panel = entry(window.rates, count, across, kind)  # A[K, R]
    cdef Py_ssize_t a, b, i, j, rest = window.size - count, vectors = rest if across else window.vectors

    for a in range(count):
        for b in range(count):
            load(&times[a * WIDEST_PANEL + b], window.rates, a * window.stride + b, across)
        if across:
            leaving[a] = (<const vec*>up)[a]
        else:
            broadcast(&leaving[a], 0)
            window.rates[a * window.stride + window.size + a] = up[a]
    for j in range(vectors):
        for a in range(count):
            leaving[a] += (<vec*>entry(panel, a * window.stride, across, kind))[j]
    for a in range(0 if across else count):
        broadcast(&leaving[a], lane_sum(&leaving[a]))
    invert_panel(times, leaving, count, 0)  # Written out, so that the compiler unrolls each step.
    invert_panel(times, leaving, count, 1)
    invert_panel(times, leaving, count, 2)
    invert_panel(times, leaving, count, 3)
    for a in range(count):
        for b in range(count):
            store(&times[a * WIDEST_PANEL + b], kept, (rest + a) * count + b, across)
            if across:
                exits[(rest + b) * count + a] = times[a * WIDEST_PANEL + b] * (<const vec*>up)[b]

    for j in range(vectors):  # E = N A[K, R]
        for a in range(count):
            column[a] = (<vec*>entry(panel, a * window.stride, across, kind))[j]
        for a in range(count):
            x = times[a * WIDEST_PANEL] * column[0]
            for b in range(1, count):
                x += times[a * WIDEST_PANEL + b] * column[b]
            exits[j * count + a] = x
    for a in range(0 if across else count):
        window.rates[a * window.stride + window.size + a] = 0

    i = 0
    while i + 2 <= rest:
        update_rows(window, across, count, i, 2, kept, kind)
        i += 2
    if i < rest:
        update_rows(window, across, count, i, 1, kept, kind)
    for a in range(count):
        load(&column[a], down, a, across)
        store(&column[a], kept, window.size * count + a, across)
    for j in range(window.vectors):
        for a in range(count):
            (<vec*>entry(window.rates, (rest + a) * window.stride, across, kind))[j] = column[a] * exits[j * count + a]


cdef inline void recover_panel(Py_ssize_t size, bint across, int count, const double* kept, double* mass,
                               vec* kind) noexcept nogil:
    """Undo censor_panel(). The mass of K goes before that of the window: (mass[R] A[R, K] + mass[above] down) N."""
    cdef vec[WIDEST_PANEL] inflow
    cdef vec x, rate
    cdef Py_ssize_t a, b, i, rest = size - count
    for a in range(count):
        load(&x, mass, rest + a, across)
        load(&rate, kept, size * count + a, across)
        inflow[a] = x * rate
    for i in range(rest - 1, -1, -1):
        load(&x, mass, i, across)
        for a in range(count):
            load(&rate, kept, i * count + a, across)
            inflow[a] += x * rate
    for b in range(count):
        load(&rate, kept, rest * count + b, across)
        x = inflow[0] * rate
        for a in range(1, count):
            load(&rate, kept, (rest + a) * count + b, across)
            x += inflow[a] * rate
        store(&x, mass, b - count, across)


cdef inline void censor_states(Window window, bint across, Py_ssize_t states, const double* up, const double* down,
                               double* kept, vec* kind) noexcept nogil:
    """Censor so many of the first states. `kept` gets size + 1 entries for each."""
    while states >= WIDEST_PANEL:
        censor_panel(window, across, WIDEST_PANEL, up, down, kept, kind)
        up, down = entry(up, WIDEST_PANEL, across, kind), entry(down, WIDEST_PANEL, across, kind)
        kept = entry(kept, WIDEST_PANEL * (window.size + 1), across, kind)
        states -= WIDEST_PANEL
    if states == 3:  # Each width gets code of its own.
        censor_panel(window, across, 3, up, down, kept, kind)
    elif states == 2:
        censor_panel(window, across, 2, up, down, kept, kind)
    elif states == 1:
        censor_panel(window, across, 1, up, down, kept, kind)


cdef inline void recover_states(Py_ssize_t size, bint across, Py_ssize_t states, const double* kept, double* mass,
                                vec* kind) noexcept nogil:
    """Undo censor_states(). The mass of those states goes before that of the window."""
    cdef Py_ssize_t count = states % WIDEST_PANEL
    states -= count
    if count == 3:
        recover_panel(size, across, 3, entry(kept, states * (size + 1), across, kind), mass, kind)
    elif count == 2:
        recover_panel(size, across, 2, entry(kept, states * (size + 1), across, kind), mass, kind)
    elif count == 1:
        recover_panel(size, across, 1, entry(kept, states * (size + 1), across, kind), mass, kind)
    while states:
        mass = entry(mass, -count, across, kind)
        states, count = states - WIDEST_PANEL, WIDEST_PANEL
        recover_panel(size, across, WIDEST_PANEL, entry(kept, states * (size + 1), across, kind), mass, kind)


cdef inline bint is_large(const vec* mass, bint across) noexcept nogil:
    """Mass is kept below 1e60, since it may grow 1e215 times before it is next looked at."""
    return not (lane_sum(mass) if across else (<const double*>mass)[0]) <= 1e60


cdef inline void shrink(const vec* mass, double* array, int count, bint across) noexcept nogil:
    """Divide by the mass, in the lanes in which that is large. The others are left alone, whatever their company."""
    cdef vec x, factor = mass[0]
    cdef int i
    for i in range(lanes(mass)):
        if not (<double*>&factor)[i] > 1e60:
            (<double*>&factor)[i] = 1
    invert(&factor)
    for i in range(count):
        load(&x, array, i, across)
        x *= factor
        store(&x, array, i, across)


cdef inline void solve_window(Window window, bint across, double* mass, vec* kind) noexcept nogil:
    """The stationary mass of a window with no moves out, up to a factor. Each state needs a move to a later one."""
    cdef vec stay, x, share
    cdef vec* pivot
    cdef vec* row
    cdef Py_ssize_t p, i, j, size = window.size, step = 1 if across else lanes(kind)
    for p in range(size - 1):
        pivot = <vec*>entry(window.rates, p * window.stride, across, kind)
        load(&stay, <double*>pivot, p + 1, across)
        for j in range(p + 2, size):
            load(&x, <double*>pivot, j, across)
            stay += x
        invert(&stay)
        # A[i, j] += share A[p, j], where share = A[i, p] stay. The shares then take the place of row p.
        for i in range(p + 1, size):
            row = <vec*>entry(window.rates, i * window.stride, across, kind)
            load(&share, <double*>row, p, across)
            share *= stay
            for j in range((p + 1) // step, window.vectors):
                row[j] += share * pivot[j]
            store(&share, mass, i, across)
        for i in range(p + 1, size):
            load(&share, mass, i, across)
            store(&share, <double*>pivot, i, across)
    broadcast(&x, 1)
    store(&x, mass, size - 1, across)
    for p in range(size - 2, -1, -1):  # mass[p] = Σ mass[i] share[i]
        broadcast(&stay, 0)
        for i in range(size - 1, p, -1):
            load(&x, mass, i, across)
            load(&share, window.rates, p * window.stride + i, across)
            stay += x * share
        store(&stay, mass, p, across)
        if is_large(&stay, across):
            shrink(&stay, mass, size, across)
