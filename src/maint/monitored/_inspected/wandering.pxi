# Part of kernel.pyx: u and h where the readings can fall. Places are measured upward from the limit.
#
# Let G be the density of all readings of a walk that ignores the limit, and ends only when it touches a barrier above
# it. Then u = G - c, where c counts the readings that have fallen back after one past the limit:
#
#     c(w) = ∫ G(v) k(v, w) dv from the limit to the barrier + ∫ c(v) k(v, w) dv below the limit.
#
# Nyström's method solves that on one window below the limit, whatever the distance from the start. Deeper down, c is a
# multiple of exp(2 m w), but for terms that fall faster than exp(2.5 w).

cdef enum:
    WINDOW = 10
    HALF_PERIOD = 15
    WAVES = 41

# u as point masses: the nodes of the window, those of a second one below it if that matters, and last the start.
cdef struct Masses:
    int count
    double[2 * NODES + 1] places, weights


cdef void add_ripple(double m, const double* amplitudes, const double* distances, double sign,
                     double* sums) noexcept nogil:
    """Add the sign times r(distance), where r(|w|) exp(m w) = Σ_n p_n(w) - ∫ p_t(w) dt for the free walk's density p.

    r vanishes beyond b = HALF_PERIOD, so it has a Fourier series. With a = b - |w| and ξ = π k / b,

        r = Σ_k (-1)^k (cos(ξ a) - 1) / (b (exp((m² + ξ²) / 2) - 1)) - 2 sinh²(m a / 2) / (m sinh(m b)).

    `amplitudes` has the factors of the cosines, and first their sum. Clenshaw's recurrence adds them up.
    """
    cdef double[NODES] twice, later, last
    cdef double now, height = 2 / (m * sinh(m * HALF_PERIOD))
    cdef int i, k
    for i in range(NODES):
        twice[i], later[i], last[i] = -2 * cos(M_PI / HALF_PERIOD * distances[i]), 0, 0
    for k in range(WAVES, 0, -1):
        for i in range(NODES):
            now = amplitudes[k] + twice[i] * last[i] - later[i]
            later[i], last[i] = last[i], now
    for i in range(NODES):
        if distances[i] < HALF_PERIOD:
            now = sinh(m * (HALF_PERIOD - distances[i]) / 2) ** 2
            sums[i] += sign * (twice[i] / 2 * last[i] - later[i] - amplitudes[0] - height * now)


cdef int free_density(const Walk* walk, double barrier, const double* amplitudes, const double* places,
                      double* densities) except -1 nogil:
    """G at NODES places. It is a sum over the inspections n, or where they are many an integral plus a ripple."""
    cdef double m = walk.step, top = walk.limit + barrier, reading
    cdef double lowest = walk.limit + min(places[0], places[NODES - 1])
    cdef double highest = walk.limit + max(places[0], places[NODES - 1])
    cdef double damping = sqrt((hypot(m * m, 4 * M_PI) + m * m) / 2) - m  # The ripple falls as exp(-damping w).
    cdef double[NODES] direct, mirrored
    cdef Move move
    cdef int i
    memset(densities, 0, NODES * sizeof(double))
    if amplitudes == NULL and damping * lowest < 30:
        move = Move(places=places, densities=densities, weight=1, time=1, mean=0, barrier=barrier, distance=top)
        while move.time * m - max(highest, 0) < 8 * sqrt(move.time) + m:
            move.mean = move.time * m - walk.limit
            if lowest - move.time * m < 8 * sqrt(move.time) + m:
                dispatch(&move)
            move.time += 1
        return 0
    if lowest < HALF_PERIOD and amplitudes != NULL:
        for i in range(NODES):
            direct[i], mirrored[i] = fabs(walk.limit + places[i]), top + barrier - places[i]
        add_ripple(m, amplitudes, direct, 1, densities)
        add_ripple(m, amplitudes, mirrored, -1, densities)
    for i in range(NODES):
        reading = walk.limit + places[i]
        if densities[i]:
            densities[i] *= exp(m * reading)
        if reading > 0:
            densities[i] -= expm1(-2 * m * (barrier - places[i])) / m
        else:
            densities[i] -= expm1(-2 * m * top) * exp(2 * m * reading) / m
    return 0


cdef void solve_window(double* moves, double* returns) noexcept nogil:
    """Solve c = source + c K by state reduction. `moves` has the NODES rows of K and then the source, and is used up."""
    cdef double* pivot
    cdef double* row
    cdef double share
    cdef int i, j, k
    for k in range(NODES - 1, -1, -1):
        pivot = moves + k * NODES
        pivot[k] = 1 / (1 - pivot[k])
        for i in range(k + 1):
            row = moves + (i if i < k else NODES) * NODES
            share = row[k] = row[k] * pivot[k]
            for j in range(k):
                row[j] += share * pivot[j]
    for k in range(NODES):
        returns[k] = moves[NODES * NODES + k]
        for i in range(k):
            returns[k] += returns[i] * moves[i * NODES + k]


cdef int find_masses(const Walk* walk, Masses* u) except -1 nogil:
    # A barrier at the threshold would do. One that is nearer keeps G small, and is too far to touch on the way back.
    cdef double m = walk.step, barrier = min(walk.slack, 4)
    cdef double[(NODES + 1) * NODES] moves
    cdef double[NODES] above, free, returns, decline
    cdef double[WAVES + 1] waves
    cdef double* last_row = &moves[(NODES - 1) * NODES]
    cdef const double* amplitudes = waves if m < 0.7 else NULL
    cdef int i, window
    waves[0] = 0
    for i in range(1, WAVES + 1 if amplitudes != NULL and walk.limit < HALF_PERIOD + 2 * WINDOW else 0):
        waves[i] = (-1 if i % 2 else 1) / (HALF_PERIOD * expm1((m * m + (M_PI / HALF_PERIOD * i) ** 2) / 2))
        waves[0] += waves[i]
    for i in range(NODES):
        above[i], u.places[i] = barrier * lobatto[0, i], -WINDOW * lobatto[0, i]
        u.places[NODES + i], decline[i] = u.places[i] - WINDOW, exp(2 * m * u.places[i])

    free_density(walk, barrier, amplitudes, above, free)
    memset(moves, 0, sizeof(moves))
    for i in range(NODES):
        add_step(walk, WINDOW * lobatto[1, i], u.places[i], barrier, u.places, &moves[i * NODES])
        add_step(walk, barrier * lobatto[1, i] * free[i], above[i], barrier, u.places, &moves[NODES * NODES])
        if u.places[i] + m > -8:  # What lies below the window is a multiple of c at its last node.
            add_step(walk, WINDOW * lobatto[1, i] * decline[i], u.places[NODES + i], barrier, u.places, last_row)
    solve_window(moves, returns)

    u.count = 0
    for window in range(2 if m > 2 or is_short_lived(walk) else 1):
        free_density(walk, barrier, amplitudes, &u.places[u.count], free)
        for i in range(NODES):
            free[i] -= returns[NODES - 1] * decline[i] if window else returns[i]
            u.weights[u.count + i] = WINDOW * lobatto[1, i] * max(free[i], 0)
        u.count += NODES
    if is_short_lived(walk):  # The start is then far above the last node, which stands for all that is deeper.
        u.weights[u.count - 1] += max(free[NODES - 1], 0) / (2 * m)
    u.places[u.count], u.weights[u.count] = -walk.limit, 1
    u.count += 1
    return 0


cdef int wandering_orders(const Stretch* stretch, const double* places, double* densities) except -1 nogil:
    cdef const Masses* u = <const Masses*>stretch.readings
    cdef int i
    for i in range(u.count):
        add_step(stretch.walk, u.weights[i], u.places[i], stretch.walk.slack, places, densities)
    return 0


cdef int add_wandering_cycle(Work* work, Totals* totals, const Walk* walk) except -1 nogil:
    cdef Masses u
    cdef Panels panels
    cdef double[MOST_CUTS] cuts
    cdef double distance
    cdef int i
    find_masses(walk, &u)
    for i in range(u.count):
        distance = walk.slack - u.places[i]
        add_failure(totals, walk, u.weights[i], distance, distance - walk.step)
    cdef Stretch orders = Stretch(
        walk=walk, density=wandering_orders, readings=&u, orders=True, count=0, origin=walk.limit, to_limit=0,
        to_threshold=walk.slack,
    )
    cuts[0] = walk.step + 8
    open_panels(&panels, work)
    add_panels(&panels, &orders, 0, min(walk.slack, walk.step + FAR), cuts, 1)
    return add_integrals(totals, &panels)
