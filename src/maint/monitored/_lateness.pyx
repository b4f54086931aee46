"""The race between the repair and the wear.

Time is in units of the mean lead time, and the signal is scaled to a drift of 1 and a volatility of ν, the `noise`.
The repair takes a time R. The signal needs a time T to cross the `slack` x between the limit and the threshold.

    D = E[max(R - T, 0)]     L = P(R > T)     H = E[min(R, T)] = 1 - D

T is inverse Gaussian: a = (T - x) / (ν √T) has the density φ(a) 2x / (T + x), with φ the normal density. Integrals
over a stay smooth however small ν is. The textbook's factor exp(2x / ν²) Φ(-b), with b = (T + x) / (ν √T), overflows;
here it is φ(a) (1 - ε) / b, where ε = 1 - b Φ(-b) / φ(b) lies between 0 and 1.
"""

from libc.math cimport M_PI, M_SQRT1_2, NAN, erfc, exp, expm1, fabs, sqrt

from maint.monitored._survival import FIXED, GAUSS


# T at one value of a.
cdef struct Passage:
    double a, root, t
    double share  # T / (T + x)
    double b, eps
    double shortfall  # 1 - ε b²


cdef const double[:, ::1] gauss = GAUSS
cdef const double[:, ::1] fixed = FIXED


cdef Lead other_lead(const Group* group) noexcept nogil:
    """A lead time that is not exponential. A random one has its table, whose rows are phases or pieces."""
    if group.table == NULL:
        return Lead(count=fixed.shape[0], pieces=<const Piece*>&fixed[0, 0], phases=NULL, gauss=&gauss[0, 0])
    if group.columns == 2:
        return Lead(count=group.rows, pieces=NULL, phases=<const Phase*>group.table, gauss=NULL)
    return Lead(count=group.rows, pieces=<const Piece*>group.table, phases=NULL, gauss=&gauss[0, 0])


cdef inline Lateness no_lateness(double scale) noexcept nogil:
    return Lateness(scale=scale, H=0, D=0, L=0, D_x=0, D_n=0, L_x=0, L_n=0, D_xx=0, D_xn=0)


cdef inline Lateness race_phases(const Lead* lead, double x, double noise) noexcept nogil:
    cdef double slowest = decay(lead.phases[0].rate, noise), theta, theta_n, late, down
    cdef Lateness sums = no_lateness(exp(-x * slowest))
    cdef Phase phase
    for phase in lead.phases[:lead.count]:
        theta = decay(phase.rate, noise)
        theta_n = -noise * theta * theta / (1 + noise * theta * noise)
        late = phase.weight * exp(-x * (theta - slowest))
        down = late / phase.rate
        sums.H -= phase.weight / phase.rate * expm1(-x * theta)
        sums.D += down
        sums.L += late
        sums.D_x -= down * theta
        sums.L_x -= late * theta
        sums.D_n -= down * x * theta_n
        sums.L_n -= late * x * theta_n
        sums.D_xx += down * theta * theta
        sums.D_xn += down * (x * theta - 1) * theta_n
    return sums


cdef inline double root_of_time(double a, double x, double noise) noexcept nogil:
    cdef double push = fabs(a) * noise, both = push + sqrt(push * push + 4 * x)
    return both / 2 if a > 0 else 2 * x / both


cdef inline double score(double t, double x, double noise) noexcept nogil:
    """The a of a time."""
    return (t - x) / sqrt(t) / noise


cdef inline Passage passage(double a, double x, double noise) noexcept nogil:
    cdef Passage at
    cdef double inverse_square
    cdef int k
    at.a, at.root = a, root_of_time(a, x, noise)
    at.t = at.root * at.root if noise else x
    at.share = at.t / (at.t + x)
    at.b = at.root / (at.share * noise)
    if at.b < 12:
        at.eps = 1 - at.b * sqrt(M_PI / 2) * erfc(at.b * M_SQRT1_2) * exp(at.b * at.b / 2)
        at.shortfall = 1 - at.eps * at.b * at.b
    else:  # ε = 1/b² - 1·3/b⁴ + 1·3·5/b⁶ - ...
        inverse_square, at.shortfall = 1 / (at.b * at.b), 0
        for k in range(29, 1, -2):
            at.shortfall = k * inverse_square * (1 - at.shortfall)
        at.eps = (1 - at.shortfall) * inverse_square
    return at


cdef inline void add_point(
    Lateness* sums, const Piece* piece, const Passage* at, double x, double noise, double weight, bint derivatives
) noexcept nogil:
    """`weight` is φ(a) da."""
    cdef double since = max(at.t - piece.left, 0), until = max(piece.right - at.t, 0), width = piece.right - piece.left
    cdef double u = min(2 * since / width - 1, 1), survival = 0, slope = 0, before = 0, after = 0
    cdef int k
    for k in range(TERMS - 1, -1, -1):
        slope = slope * u + survival
        survival = survival * u + piece.survival[k]
        before = before * u + piece.mean_before[k]
        after = after * u + piece.mean_after[k]
    survival = max(survival, 0)
    cdef double rest = x / (at.t + x), chance = 2 * rest * weight
    sums.H += chance * (piece.head + since * before)
    sums.D += chance * (piece.tail + until * max(after, 0))
    sums.L += chance * survival
    sums.D_x -= weight * survival * by_slack(at, rest)
    if derivatives:
        sums.D_n += weight * survival * by_noise(at, rest)
        add_lead_mass(sums, at, rest, -2 * slope / width * weight)


cdef inline double by_slack(const Passage* at, double rest) noexcept nogil:
    """-∂/∂x P(T ≤ t) dt = φ(a) da times this. `rest` is x / (t + x)."""
    return 4 * at.share * (rest + at.share * at.eps)


cdef inline double by_noise(const Passage* at, double rest) noexcept nogil:
    """Likewise ∂/∂ν P(T ≤ t) dt."""
    return 4 * at.share * rest * at.root * (2 * at.share * (1 - at.shortfall) / at.b - at.a)


cdef inline void add_lead_mass(Lateness* sums, const Passage* at, double rest, double weight) noexcept nogil:
    """The derivatives that are means over R itself. `weight` is φ(a) da times R's density."""
    cdef double near = 1 - at.shortfall, bend = 1 - at.eps - 2 * at.share * near
    sums.L_x -= weight * by_slack(at, rest)
    sums.L_n += weight * by_noise(at, rest)
    sums.D_xx += weight * 8 * at.share * at.share * (1 - at.eps - at.share * near)
    sums.D_xn += weight * 2 * at.share * at.root * (
        at.a + (at.a * at.a * bend + near) / at.b
        - (2 * at.share * at.b * (at.shortfall - 2 * at.eps) if at.b < 1e100 else 0)
    )


cdef inline double normal(double a) noexcept nogil:
    return exp(-a * a / 2) / sqrt(2 * M_PI)


cdef inline const Piece* piece_at(const Lead* lead, double t) noexcept nogil:
    cdef int middle, low = 0, high = lead.count
    while high - low > 1:
        middle = (low + high) // 2
        if lead.pieces[middle].left <= t:
            low = middle
        else:
            high = middle
    return &lead.pieces[low]


cdef inline const Piece* first_negligible(const Lead* lead, double x, double noise) noexcept nogil:
    """The piece from which on R's tail adds nothing to D, L or D_x, or else the end of the table."""
    cdef double chance, t, a = 0, least_D = 0, least_L = 0
    cdef const Piece* piece
    while a > -38 and normal(a) > min(least_D, least_L):  # The times below any one t give lower bounds.
        t = root_of_time(a, x, noise) ** 2
        piece, chance = piece_at(lead, t), normal(a) / (2 - a) * t / (t + x)
        least_D, least_L = max(least_D, chance * piece.tail), max(least_L, chance * piece.survival[0])
        a -= 1
    piece = lead.pieces + lead.count
    while piece > lead.pieces + 1 and (
        (piece - 2).tail <= 1e-15 * least_D and (piece - 1).survival[0] <= 1e-16 * least_L
    ):
        piece -= 1
    return piece


cdef inline Lateness race_pieces(
    const Lead* lead, double x, double noise, const Piece* end, bint derivatives
) noexcept nogil:
    """Gauss's rule on steps down from a = 8.6 or from the piece `end`, until what is left cannot matter.

    A step stays within one piece, and is short enough for φ and for T(a) to be smooth over it.
    """
    cdef Lateness sums = no_lateness(1)
    cdef double low, edge, a, high = 8.6
    cdef Passage at = passage(high, x, noise)
    cdef const Piece* piece = piece_at(lead, at.t)
    cdef int node
    if noise == 0:
        at.a = 0
        add_point(&sums, piece, &at, x, noise, 1, derivatives)
        return sums
    if piece >= end:
        piece, high = end, min(score(end.left, x, noise), high)
    while high > -38 and (high > -7 or normal(high) > 1e-14 * min(sums.D, sums.L, -sums.D_x)):
        edge = score(piece.left, x, noise)
        low = max(high - 10 / max(fabs(high), 4), score(root_of_time(high, x, noise) ** 2 / 6, x, noise))
        if not low < high:
            sums.D = NAN
            break
        low = max(low, edge)
        if low < high:
            for node in range(NODES):
                a = low + (high - low) * lead.gauss[node]
                at = passage(a, x, noise)
                add_point(&sums, piece, &at, x, noise, normal(a) * (high - low) * lead.gauss[NODES + node], derivatives)
            high = low
        if high <= edge and piece > lead.pieces:
            if derivatives and piece.jump and fabs(edge) < 38:
                at = passage(edge, x, noise)
                add_lead_mass(&sums, &at, x / (at.t + x), piece.jump * normal(edge) / (2 * noise * at.share * at.root))
            piece -= 1
    return sums


cdef Lateness race(const Lead* lead, double x, double noise, bint derivatives) noexcept nogil:
    """H is right only to a small absolute error here; `uptime` gives it where it is tiny."""
    if lead.phases != NULL:
        return race_phases(lead, x, noise)
    cdef double some = x if x != 0 else 1e-60 / max(noise, 1)
    cdef Lateness sums = race_pieces(lead, some, noise, first_negligible(lead, some, noise), derivatives)
    if x == 0:
        sums.D, sums.L, sums.D_n, sums.L_n = 1, 1 - lead.pieces[0].jump, 0, 0
    sums.H = 1 - sums.D
    return sums


cdef double uptime(const Lead* lead, double x, double noise, const Lateness* at) noexcept nogil:
    if lead.phases != NULL or x == 0 or at.H > 0.1:
        return at.H
    return race_pieces(lead, x, noise, lead.pieces + lead.count, False).H
