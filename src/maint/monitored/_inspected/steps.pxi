# Part of kernel.pyx: what one step of the walk adds to the totals, and the density of a move.


cdef inline double normal(double b) noexcept nogil:
    return exp(-b * b / 2) / sqrt(2 * M_PI)


cdef inline double normal_tail(double b) noexcept nogil:
    return erfc(b * M_SQRT1_2) / 2


# Of a standard normal X beyond b, each over φ(b), so that neither underflows.
cdef struct Tail:
    double chance  # P(X > b) / φ(b), which is Mills's ratio
    double excess  # E[max(X - b, 0)] / φ(b)


cdef Tail tail_beyond(double b) noexcept nogil:
    cdef double chance, inverse_square, excess = 0
    cdef int k
    if b < 12:
        chance = normal_tail(b) / normal(b)
        return Tail(chance=chance, excess=1 - b * chance)
    inverse_square = 1 / (b * b)
    for k in range(31, 0, -2):  # 1/b² - 1·3/b⁴ + 1·3·5/b⁶ - ...
        excess = k * inverse_square * (1 - excess)
    return Tail(chance=(1 - excess) / b, excess=excess)


cdef inline double fall_of_excess(double b) noexcept nogil:
    cdef Tail tail = tail_beyond(b)
    return tail.chance - b * tail.excess


cdef void add_failure(Totals* totals, const Walk* walk, double weight, double distance, double short) noexcept nogil:
    """The interval after a reading that is a `distance` from the threshold, which the mean step leaves it `short` of.

    With T the time to the threshold, b = distance + m, and the `chance` M and the `excess` ε of a Tail,

        P(T ≤ 1) = φ(short) (M(short) + M(b)),    E[max(1 - T, 0)] = φ(short) (ε(short) - ε(b)) / m.
    """
    cdef double m = walk.step, density = normal(short), beyond = normal_tail(short), unnoticed, reach = m * sqrt(0.6)
    cdef Tail mirror = tail_beyond(distance + m)
    cdef double failures = weight * (beyond + density * mirror.chance)
    if m < 0.05:  # The difference would cancel, so Gauss's rule integrates its derivative.
        unnoticed = density / 9 * (
            8 * fall_of_excess(distance) + 5 * (fall_of_excess(distance - reach) + fall_of_excess(distance + reach))
        )
    elif short < 12:
        unnoticed = (density * (1 - mirror.excess) - short * beyond) / m
    else:
        unnoticed = density * (tail_beyond(short).excess - mirror.excess) / m
    totals.wearing += failures * walk.threshold / m
    totals.uptime += failures * walk.threshold / m
    totals.failures += failures
    totals.late += failures
    totals.waiting += failures
    totals.unnoticed += weight * unnoticed
    if is_short_lived(walk):
        totals.passed += weight * survival(m, distance, short)


cdef inline bint is_short_lived(const Walk* walk) noexcept nogil:
    """Whether the unit may so seldom live to an inspection that these must be counted, and not found by difference."""
    return walk.threshold < walk.step + 0.2


cdef double survival(double m, double distance, double short) noexcept nogil:
    """P(T > 1) = φ(short) (M(-short) - M(distance + m)). Close to the threshold that is 2 φ(short) distance ε(m)."""
    if distance < 1e-5:
        return 2 * normal(short) * distance * tail_beyond(m).excess
    return normal_tail(-short) - normal(short) * tail_beyond(distance + m).chance


cdef void add_order(Totals* totals, const Walk* walk, double weight, double reading, double distance) noexcept nogil:
    """A repair that is ordered at a `reading`, which is a `distance` from the threshold."""
    cdef Lateness at
    cdef double slack
    totals.wearing += weight * reading / walk.step
    totals.uptime += weight * reading / walk.step
    if walk.mean_lead and weight:
        slack = distance / (walk.step * walk.mean_lead)
        at = race(&walk.lead, slack, walk.lead_noise, False)
        totals.late += weight * at.scale * at.L
        totals.waiting += weight * at.scale * at.D
        totals.uptime += weight * uptime(&walk.lead, slack, walk.lead_noise, &at) * walk.mean_lead


# A move over some time from one place to each of NODES others, which are measured upward from the limit.
cdef struct Move:
    const double* places  # IN [NODES]
    double* densities  # IN and OUT [NODES]: gains the `weight` times the density of arriving without a touch
    double weight, time
    double mean  # where the move ends on average
    double barrier, distance  # the place that must not be touched, and how far below it the move begins


cdef int vector_kernel(void* job, vec* kind) except -1 nogil:
    cdef const Move* move = <const Move*>job
    cdef vec place, density, risk, clear
    cdef double height = move.weight / sqrt(2 * M_PI * move.time), pace = 1 / move.time
    cdef int i
    for i in range(NODES // lanes(kind)):
        place = (<const vec*>move.places)[i]
        density = (place - move.mean) * (move.mean - place) * (pace / 2)
        risk = (move.barrier - place) * (2 * move.distance * pace)
        clear = 0 - risk
        set_where_less(&density, density, -700.0, -700.0)
        set_where_less(&clear, clear, -700.0, -700.0)
        take_exp(&density)
        take_exp(&clear)
        clear = 1 - clear
        set_where_less(&clear, risk, 1e-3, risk * (1 - risk * (0.5 - risk * (1.0 / 6 - risk * (1.0 / 24)))))
        (<vec*>move.densities)[i] += height * density * clear
    return 0


include "dispatch.pxi"


cdef inline int add_step(const Walk* walk, double weight, double source, double barrier, const double* places,
                         double* densities) except -1 nogil:
    """Add the weight times k(source, place) for each place."""
    cdef Move move = Move(
        places=places, densities=densities, weight=weight, time=1, mean=source + walk.step, barrier=barrier,
        distance=barrier - source,
    )
    return dispatch(&move)
