# Part of kernel.pyx: what a reading adds to the totals, and the density of a move.


cdef inline bint is_short_lived(const Walk* walk) noexcept nogil:
    """Whether the unit may so seldom live to an inspection that these must be counted, and not found by difference."""
    return walk.threshold < walk.step + 0.2


cdef inline void follow_reading(const Walk* walk, const vec* distance, const vec* short, vec* adds) noexcept nogil:
    """adds[TOTALS] for the interval after a reading at a `distance` from the threshold, which is `short` plus m.

    With T the time to the threshold, b = distance + m, and M and ε the two results of `find_tail`,

        P(T ≤ 1) = φ(short) (M(short) + M(b)),    E[max(1 - T, 0)] = φ(short) (ε(short) - ε(b)) / m.

    Where a difference would cancel, it is taken from the derivatives M' = -ε and ε' = b ε - M.
    """
    cdef vec density = short[0], b = distance[0] + walk.step, mills, excess, far_mills, far_excess, shortfall
    take_density(&density)
    find_tail(short, &mills, &excess)
    find_tail(&b, &far_mills, &far_excess)
    adds[FAILURES] = density * (mills + far_mills)
    adds[PASSED] = 1 - adds[FAILURES]
    adds[UNNOTICED] = density * (excess - far_excess)
    shortfall = density * excess + short[0]
    set_where_less(&adds[FAILURES], short[0], FLIP, 1 - density * (mills - far_mills))
    set_where_less(&adds[PASSED], short[0], FLIP, density * (mills - far_mills))
    set_where_less(&adds[UNNOTICED], short[0], FLIP, adds[UNNOTICED] - short[0])
    set_where_less(&shortfall, short[0], FLIP, density * excess)
    set_where_less(&adds[PASSED], distance[0], 1e-5, distance[0] * (shortfall + density * far_excess))
    adds[UNNOTICED] = adds[UNNOTICED] * (1 / walk.step)
    if walk.step < 1e-5:
        adds[UNNOTICED] = density * ((mills - short[0] * excess) + (far_mills - b * far_excess))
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


cdef inline void follow_order(const Walk* walk, const vec* reading, const vec* distance, const vec* density,
                              vec* adds) noexcept nogil:
    """adds[TOTALS] for an order at a `reading` that is a `distance` from the threshold, unless its density is 0."""
    cdef vec late, in_time
    cdef Lateness at
    cdef Phase phase
    cdef int lane
    memset(adds, 0, TOTALS * sizeof(vec))
    if walk.mean_lead and walk.lead.phases != NULL:
        for phase in walk.lead.phases[:walk.lead.count]:
            late = distance[0] * (decay(phase.rate, walk.lead_noise) / (walk.step * walk.mean_lead))
            in_time = late
            take_decay(&late)
            take_rise(&in_time)
            adds[LATE] += late * phase.weight
            adds[WAITING] += late * (phase.weight / phase.rate)
            adds[UPTIME] += in_time * (phase.weight / phase.rate)
    elif walk.mean_lead:
        for lane in range(lanes(reading)):
            if (<const double*>density)[lane]:
                at = race_from(walk, (<const double*>distance)[lane])
                (<double*>&adds[LATE])[lane], (<double*>&adds[WAITING])[lane] = at.L, at.D
                (<double*>&adds[UPTIME])[lane] = at.H
    adds[WEARING] = reading[0] * (1 / walk.step)
    adds[UPTIME] = adds[WEARING] + adds[UPTIME] * walk.mean_lead


cdef inline void add_move(const Walk* walk, double weight, double source, double time, double barrier,
                          const double* places, int count, double* densities, vec* kind) noexcept nogil:
    """Add the weight times the density of a move from the source to each place that does not touch the barrier."""
    cdef vec miss, touch
    cdef double height = weight / sqrt(2 * M_PI * time), mean = source + time * walk.step, pace = 1 / time
    cdef int i
    for i in range(count // lanes(kind)):
        miss = (<const vec*>places)[i] - mean
        miss = miss * miss * (pace / 2)
        touch = (barrier - (<const vec*>places)[i]) * (2 * (barrier - source) * pace)
        take_decay(&miss)
        take_decay(&touch)
        (<vec*>densities)[i] += height * miss * (1 - touch)
