# Part of kernel.pyx: what a reading adds to the totals, and the density of a move.


cdef inline bint is_short_lived(const Walk* walk) noexcept nogil:
    """Whether the unit may so seldom live to an inspection that these must be counted, and not found by difference."""
    return walk.threshold < walk.step + 0.2


cdef inline void find_passage(double m, const vec* distance, const vec* short, vec* within, vec* beyond,
                              vec* overrun) noexcept nogil:
    """P(T ≤ 1), P(T > 1) and E[max(1 - T, 0)] for the time T over a `distance`, which is `short` plus the drift m.

    With b = distance + m, and M and ε the two results of `find_tail`,

        P(T ≤ 1) = φ(short) (M(short) + M(b)),    E[max(1 - T, 0)] = φ(short) (ε(short) - ε(b)) / m.

    Where a difference would cancel, it is taken from the derivatives M' = -ε and ε' = b ε - M.
    """
    cdef vec density = short[0], b = distance[0] + m, mills, excess, far_mills, far_excess, shortfall
    take_density(&density)
    find_tail(short, &mills, &excess)
    find_tail(&b, &far_mills, &far_excess)
    within[0] = density * (mills + far_mills)
    beyond[0] = 1 - within[0]
    overrun[0] = density * (excess - far_excess)
    shortfall = density * excess + short[0]
    set_where_less(beyond, short[0], FLIP, density * (mills - far_mills))
    set_where_less(within, short[0], FLIP, 1 - beyond[0])
    set_where_less(overrun, short[0], FLIP, overrun[0] - short[0])
    set_where_less(&shortfall, short[0], FLIP, density * excess)
    set_where_less(beyond, distance[0], 1e-5, distance[0] * (shortfall + density * far_excess))
    overrun[0] = overrun[0] * (1 / m)
    if m < 1e-5:
        overrun[0] = density * ((mills - short[0] * excess) + (far_mills - b * far_excess))


cdef inline void follow_reading(const Walk* walk, const vec* distance, const vec* short, vec* adds) noexcept nogil:
    """adds[TOTALS] for the interval after a reading at a `distance` from the threshold, which is `short` plus m."""
    find_passage(walk.step, distance, short, &adds[FAILURES], &adds[PASSED], &adds[UNNOTICED])
    if not is_short_lived(walk):
        broadcast(&adds[PASSED], 0)
    adds[WEARING] = adds[FAILURES] * (walk.threshold / walk.step)
    adds[UPTIME], adds[LATE], adds[WAITING] = adds[WEARING], adds[FAILURES], adds[FAILURES]


cdef inline void add_readings(double* totals, const Walk* walk, const double* places, const double* weights, int count,
                              vec* kind) noexcept nogil:
    """The intervals after readings at these places above the limit. `count` is a multiple of MAX_LANES."""
    cdef vec[TOTALS] adds, sums
    cdef vec distance, short
    cdef int i, total
    memset(sums, 0, sizeof(sums))
    for i in range(count // lanes(kind)):
        distance = walk.slack - (<const vec*>places)[i]
        short = distance - walk.step
        follow_reading(walk, &distance, &short, &adds[0])
        for total in range(TOTALS):
            sums[total] += adds[total] * (<const vec*>weights)[i]
    for total in range(TOTALS):
        totals[total] += lane_sum(&sums[total])


cdef inline void add_start(double* totals, const Walk* walk, vec* kind) noexcept nogil:
    cdef double[MAX_LANES] places, weights
    cdef int i
    for i in range(MAX_LANES):
        places[i], weights[i] = -walk.limit, i == 0
    add_readings(totals, walk, places, weights, MAX_LANES, kind)


cdef Lateness race_from(const Walk* walk, double distance) noexcept nogil:
    """The repair against the wear, when it is ordered at this distance from the threshold. The scale is applied."""
    cdef double slack = distance / (walk.step * walk.mean_lead)
    cdef Lateness at = race(&walk.lead, slack, walk.lead_noise, False)
    at.H = uptime(&walk.lead, slack, walk.lead_noise, &at)
    at.D, at.L = at.scale * at.D, at.scale * at.L
    return at


cdef inline void follow_order(const Stretch* stretch, const vec* place, const vec* density, vec* adds) noexcept nogil:
    """adds[TOTALS] for a repair that is ordered at a place, unless the density there is 0."""
    cdef const Walk* walk = stretch.walk
    cdef vec distance = stretch.to_threshold - place[0], short, late, in_time
    cdef double root = sqrt(walk.mean_lead)
    cdef Lateness at
    cdef Phase phase
    cdef int lane
    memset(adds, 0, TOTALS * sizeof(vec))
    if walk.mean_lead and walk.lead.phases != NULL:
        for phase in walk.lead.phases[:walk.lead.count]:
            late = distance * (decay(phase.rate, walk.lead_noise) / (walk.step * walk.mean_lead))
            in_time = late
            take_decay(&late)
            take_rise(&in_time)
            adds[LATE] += late * phase.weight
            adds[WAITING] += late * (phase.weight / phase.rate)
            adds[UPTIME] += in_time * (phase.weight / phase.rate)
    elif walk.mean_lead and walk.is_fixed:
        distance = distance * (1 / root)
        short = ((stretch.to_threshold - walk.step * walk.mean_lead) - place[0]) * (1 / root)
        find_passage(walk.step * root, &distance, &short, &adds[LATE], &in_time, &adds[WAITING])
        adds[UPTIME] = 1 - adds[WAITING]
    elif walk.mean_lead:
        for lane in range(lanes(place)):
            if (<const double*>density)[lane]:
                at = race_from(walk, (<double*>&distance)[lane])
                (<double*>&adds[LATE])[lane], (<double*>&adds[WAITING])[lane] = at.L, at.D
                (<double*>&adds[UPTIME])[lane] = at.H
    adds[WEARING] = (stretch.origin + place[0]) * (1 / walk.step)
    adds[UPTIME] = adds[WEARING] + adds[UPTIME] * walk.mean_lead


cdef inline void add_move(const Walk* walk, double weight, double source, double time, double barrier,
                          const double* places, int count, double* densities, vec* kind) noexcept nogil:
    """Add the weight times the density of a move from the source to each place that does not touch the barrier."""
    cdef vec miss, touch
    cdef double height = weight / sqrt(2 * M_PI * time), mean = source + time * walk.step, pace = 1 / time
    cdef double risk = 2 * (barrier - source) * pace
    cdef int i
    for i in range(count // lanes(kind)):
        miss = (<const vec*>places)[i] - mean
        miss = miss * miss * (pace / 2)
        take_decay(&miss)
        if (barrier - places[(i + 1) * lanes(kind) - 1]) * risk < 30:  # The last place of a vec is its highest.
            touch = (barrier - (<const vec*>places)[i]) * risk
            take_decay(&touch)
            miss = miss * (1 - touch)
        (<vec*>densities)[i] += height * miss
