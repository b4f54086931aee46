# Part of kernel.pyx: the integrals, on panels that are halved until each total is right by relative error.

cdef enum:
    MOST_PANELS = 4096
    MOST_CUTS = 32

cdef struct Panel:
    const Stretch* stretch
    double low, high
    double[TOTALS] sums, errors

cdef struct Panels:
    Work* work
    Panel* each
    int count


# The vector work: one panel, or else the start and any masses.
cdef struct Job:
    Panel* panel
    const Walk* walk
    Masses* masses  # OUT, or NULL
    double* totals


cdef inline void apply_rule(Panel* panel, vec* kind) noexcept nogil:
    cdef const Stretch* stretch = panel.stretch
    cdef double[NODES] places, densities
    cdef vec[TOTALS] adds, sums, odd, even
    cdef vec place, distance, short, density, value
    cdef double width = panel.high - panel.low
    cdef int i, total
    for i in range(NODES):
        places[i], densities[i] = min(panel.low + width * nodes[i], panel.high), 0
    if stretch.masses != NULL:
        find_wandering_orders(stretch.walk, stretch.masses, places, densities, kind)
    else:
        find_steady_density(stretch, places, densities, kind)
    for total in range(TOTALS):
        broadcast(&sums[total], 0)
        odd[total] = even[total] = sums[total]
    for i in range(NODES // lanes(kind)):
        place, density = (<vec*>places)[i], (<vec*>densities)[i]
        if stretch.orders:
            follow_order(stretch, &place, &density, &adds[0])
        else:
            distance = stretch.to_threshold - place
            short = (stretch.to_threshold - stretch.walk.step) - place
            follow_reading(stretch.walk, &distance, &short, &adds[0])
        for total in range(TOTALS):
            value = adds[total] * density
            sums[total] += value * (<const vec*>weights)[i]
            even[total] += value * (<const vec*>even_error)[i]
            odd[total] += value * (<const vec*>odd_error)[i]
    for total in range(TOTALS):
        panel.sums[total] = width * lane_sum(&sums[total])
        panel.errors[total] = width * (fabs(lane_sum(&even[total])) + fabs(lane_sum(&odd[total])))


cdef int vector_kernel(void* data, vec* kind) except -1 nogil:
    cdef Job* job = <Job*>data
    if job.panel != NULL:
        apply_rule(job.panel, kind)
        return 0
    add_start(job.totals, job.walk, kind)
    if job.masses != NULL:
        find_masses(job.walk, job.masses, kind)
        add_readings(job.totals, job.walk, job.masses.places, job.masses.weights, job.masses.count, kind)
    return 0


include "dispatch.pxi"


cdef int integrate_panel(Work* work, Panel* panel) except -1 nogil:
    cdef Job job = Job(panel=panel, walk=NULL, masses=NULL, totals=NULL)
    dispatch(&job)
    return tick(work, 2e3 if panel.stretch.walk.lead.phases != NULL else 1e4 * panel.stretch.walk.lead.count)


cdef int add_panels(Panels* panels, const Stretch* stretch, double low, double high, double* cuts,
                    int count) except -1 nogil:
    """Cover a stretch from `low` to `high`, with edges at the cuts. `cuts` has room for MOST_CUTS.

    Just below the threshold h vanishes, and could hide the few orders for which a quick repair is late. So the panels
    shrink toward it, down to the wear of the shortest lead times.
    """
    cdef const Walk* walk = stretch.walk
    cdef const Lead* lead = &walk.lead
    cdef double quick = lead.pieces[0].right if lead.phases == NULL else 1 / lead.phases[lead.count - 1].rate
    cdef double edge, time = walk.mean_lead * quick, wear = max(walk.step * time + sqrt(time), 1e-7 / (1 + walk.step))
    cdef Panel* panel
    cdef int i
    while stretch.orders and walk.mean_lead and count < MOST_CUTS and stretch.to_threshold - 30 * wear > low:
        wear *= 30
        cuts[count] = stretch.to_threshold - wear
        count += 1
    while low < high:
        edge = high
        for i in range(count):
            edge = cuts[i] if low < cuts[i] < edge else edge
        panel = &panels.each[panels.count]
        panel.stretch, panel.low, panel.high = stretch, low, edge
        integrate_panel(panels.work, panel)
        panels.count, low = panels.count + 1, edge
    return 0


cdef double smooth_width(const Walk* walk) noexcept nogil:
    """A width on which h and the lateness are surely smooth, where the readings can fall; 0 if none is known.

    The estimate of the error is far too large there. The rule has 12 digits on exp(-c x) over [-1, 1] up to c = 70,
    and on a normal density over ten deviations.
    """
    cdef double steepest = max(walk.step, walk.slack) + 4, wear = walk.step * walk.mean_lead
    if walk.mean_lead == 0:
        return 70 / steepest
    if walk.lead.phases != NULL:
        return 70 / (steepest + decay(walk.lead.phases[walk.lead.count - 1].rate, walk.lead_noise) / (2 * wear))
    return min(70 / steepest, 10 / sqrt(1 + 1 / walk.mean_lead)) if walk.is_fixed else 0


cdef inline bint is_rough(const Panel* panel, const double* sums) noexcept nogil:
    cdef const Walk* walk = panel.stretch.walk
    cdef double tolerance = 1e-10
    cdef int i
    if panel.stretch.masses != NULL and panel.high - panel.low <= smooth_width(walk):
        return False
    if walk.mean_lead and walk.lead.phases == NULL and not walk.is_fixed:
        tolerance += min(1e-14 / walk.lead_noise, 1e-6)  # With so little noise, the rounding of a distance shows.
    for i in range(TOTALS):
        if panel.errors[i] > tolerance * sums[i] + 1e-280:
            return panel.low < (panel.low + panel.high) / 2 < panel.high
    return False


cdef int add_integrals(double* totals, Panels* panels) except -1 nogil:
    """Halve the rough panels until there are none, and add all to the totals."""
    cdef double[TOTALS] whole
    cdef Panel* panel
    cdef int i, number, count = -1
    while count < panels.count:
        count = panels.count
        memcpy(whole, totals, sizeof(whole))
        for number in range(count):
            for i in range(TOTALS):
                whole[i] += panels.each[number].sums[i]
        for number in range(count):
            panel = &panels.each[number]
            if not is_rough(panel, whole):
                continue
            if panels.count == MOST_PANELS:
                totals[WEARING] = NAN
                return 0
            panels.each[panels.count] = panel[0]
            panel.high = panels.each[panels.count].low = (panel.low + panel.high) / 2
            integrate_panel(panels.work, panel)
            integrate_panel(panels.work, &panels.each[panels.count])
            panels.count += 1
    memcpy(totals, whole, sizeof(whole))
    return 0
