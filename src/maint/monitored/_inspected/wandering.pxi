# Part of kernel.pyx: u and h where the readings can fall. Places are measured upward from the limit.
#
# u = G - c, with the G of free.pxi, where c counts the readings that have fallen back after one past the limit:
#
#     c(w) = ∫ G(v) k(v, w) dv from the limit to the barrier + ∫ c(v) k(v, w) dv below the limit.
#
# Nyström's method solves that on one window below the limit, whatever the distance from the start. Deeper down, c is a
# multiple of exp(2 m w), but for terms that fall faster than exp(2.5 w).

cdef enum:
    WINDOW = 10
    ABOVE = 16  # nodes between the limit and the barrier

cdef double[ABOVE] gauss_nodes = GAUSS[0], gauss_weights = GAUSS[1]
cdef const double[:, ::1] direct = DIRECT, mirrored = MIRRORED

# u as point masses: at the nodes of the window, and of a second one below it if that matters.
cdef struct Masses:
    int count
    double[2 * NODES] places, weights


cdef inline void find_fallen(double m, double barrier, const double* places, const double* source, double* fallen,
                             vec* kind) noexcept nogil:
    """c at the window's nodes. Times exp(-m w) and the nodes' weights, it solves a symmetric system, since

        k(v, w) = exp(m (w - v) - m² / 2) (φ(w - v) - φ(2 barrier - v - w)).

    What lies below the window is a multiple of c at the deepest node, the first. Its moves in are a second source.
    """
    cdef double[NODES * NODES] moves  # Only the part up to the diagonal counts.
    cdef double[NODES] tilts, images, ours, deeper, sources, inflows, pivots
    cdef double share, damping = exp(-m * m / 2)
    cdef const double* pivot
    cdef vec place, tilt, image, height, mills, excess
    cdef int i, j, k
    for j in range(NODES // lanes(kind)):
        place = (<const vec*>places)[j]
        tilt = place * m
        image = (barrier - 2 * place) * barrier
        height = place + WINDOW
        take_decay(&tilt)
        take_decay(&image)
        place = height + m
        find_tail(&place, &mills, &excess)
        take_density(&height)
        (<vec*>tilts)[j], (<vec*>images)[j] = tilt, image
        (<vec*>ours)[j] = tilt * (<const vec*>source)[j]
        (<vec*>deeper)[j] = height * mills * (damping / (WINDOW * weights[0]))
    for i in range(NODES):
        for j in range(i // lanes(kind) + 1):
            image = (<const vec*>&mirrored[i, 0])[j] * (<vec*>images)[j] * images[i]
            (<vec*>&moves[i * NODES])[j] = ((<const vec*>&direct[i, 0])[j] - image) * damping

    for k in range(NODES - 1, -1, -1):  # Gaussian elimination, from the last node to the first
        pivot = &moves[k * NODES]
        pivots[k] = 1 / (1 / (WINDOW * weights[k]) - pivot[k] - (deeper[0] if k == 0 else 0))
        sources[k], inflows[k] = ours[k], deeper[k]
        for j in range((k + lanes(kind) - 1) // lanes(kind)):
            place = (<const vec*>pivot)[j] * pivots[k]
            (<vec*>ours)[j] += place * sources[k]
            (<vec*>deeper)[j] += place * inflows[k]
            for i in range(j * lanes(kind), k):
                (<vec*>&moves[i * NODES])[j] += place * pivot[i]
    cdef double first = sources[0] * pivots[0]
    for k in range(NODES):
        sources[k] += inflows[k] * first if k else 0
    for k in range(NODES):
        share = sources[k] * pivots[k]
        for i in range(k + 1, NODES):
            sources[i] += share * moves[i * NODES + k]
        fallen[k] = share / (WINDOW * weights[k] * tilts[k])


cdef inline void find_masses(const Walk* walk, Masses* u, vec* kind) noexcept nogil:
    # A barrier at the threshold would do. One that is nearer keeps G small, and is too far to touch on the way back.
    cdef double m = walk.step, barrier = min(walk.slack, 4)
    cdef double[ABOVE + 2 * NODES] places, free
    cdef double[2 * NODES] fallen
    cdef double[NODES] source
    cdef vec decline
    cdef int i
    u.count = 2 * NODES if m > 2.5 or is_short_lived(walk) else NODES
    for i in range(ABOVE):
        places[i] = barrier * gauss_nodes[i]
    for i in range(u.count):
        u.places[i] = places[ABOVE + i] = WINDOW * (nodes[i % NODES] - 1 - i // NODES)
    find_free_density(walk, barrier, places, ABOVE + u.count, u.places[u.count - NODES], free, kind)

    memset(source, 0, sizeof(source))
    for i in range(ABOVE):
        if places[i] + m < 7.5:
            add_move(walk, barrier * gauss_weights[i] * free[i], places[i], 1, barrier, u.places, NODES, source, kind)
    find_fallen(m, barrier, u.places, source, fallen, kind)
    for i in range(NODES // lanes(kind), u.count // lanes(kind)):
        decline = ((<vec*>u.places)[i] + WINDOW) * (-2 * m)
        take_decay(&decline)
        (<vec*>fallen)[i] = decline * fallen[0]
    for i in range(u.count):
        u.weights[i] = WINDOW * weights[i % NODES] * max(free[ABOVE + i] - fallen[i], 0)
    if is_short_lived(walk):  # The start is then far above the deepest node, which can stand for all below it.
        u.weights[NODES] *= 1 + 1 / (2 * m * WINDOW * weights[0])


cdef inline void find_wandering_orders(const Walk* walk, const Masses* u, const double* places, double* densities,
                                       vec* kind) noexcept nogil:
    cdef int i
    add_move(walk, 1, -walk.limit, 1, walk.slack, places, NODES, densities, kind)
    for i in range(u.count):
        if u.places[i] + walk.step > -7.5:
            add_move(walk, u.weights[i], u.places[i], 1, walk.slack, places, NODES, densities, kind)
