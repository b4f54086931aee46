# Part of kernel.pyx: the integrals of the totals, on panels that are halved until each total is right by relative error.

cdef enum:
    MOST_PANELS = 4096
    MOST_CUTS = 32

cdef struct Stretch

# Writes the density u or h at NODES places.
ctypedef int (*Density)(const Stretch* stretch, const double* places, double* densities) except -1 nogil

# A range of readings. Its places are measured from an origin of its own, so that they keep their digits.
cdef struct Stretch:
    const Walk* walk
    Density density
    const void* readings  # what the density needs beside these fields
    bint orders  # whether it is h
    double count  # of the inspection whose mean reading is the origin, if it is one
    double origin, to_limit, to_threshold

cdef struct Panel:
    const Stretch* stretch
    double low, high
    double[TOTALS] sums, errors

cdef struct Panels:
    Work* work
    Panel* each
    int count


cdef int integrate_panel(Work* work, Panel* panel) except -1 nogil:
    cdef const Stretch* stretch = panel.stretch
    cdef const Walk* walk = stretch.walk
    cdef double[NODES] places, densities
    cdef double[TOTALS] values, odd, even
    cdef double distance, width = panel.high - panel.low
    cdef int node, i
    for node in range(NODES):
        places[node], densities[node] = min(panel.low + width * lobatto[0, node], panel.high), 0
    stretch.density(stretch, places, densities)
    for i in range(TOTALS):
        panel.sums[i] = odd[i] = even[i] = 0
    for node in range(NODES):
        memset(values, 0, sizeof(Totals))
        distance = max(stretch.to_threshold - places[node], 0)
        if stretch.orders:
            add_order(<Totals*>values, walk, width * densities[node], stretch.origin + places[node], distance)
        elif densities[node]:
            add_failure(
                <Totals*>values, walk, width * densities[node], distance,
                (stretch.to_threshold - walk.step) - places[node],
            )
        for i in range(TOTALS):
            panel.sums[i] += lobatto[1, node] * values[i]
            even[i] += lobatto[2, node] * values[i]
            odd[i] += lobatto[3, node] * values[i]
    for i in range(TOTALS):
        panel.errors[i] = fabs(even[i]) + fabs(odd[i])
    return tick(work, 5e3 + 1e4 * walk.lead.count)


cdef int add_panels(Panels* panels, const Stretch* stretch, double low, double high, double* cuts,
                    int count) except -1 nogil:
    """Cover a stretch from `low` to `high`, with edges at the cuts. `cuts` has room for MOST_CUTS.

    Just below the threshold h vanishes, and could hide the few orders for which a quick repair is late. So the panels
    shrink toward it, down to the wear of the shortest lead times.
    """
    cdef const Walk* walk = stretch.walk
    cdef const Lead* lead = &walk.lead
    cdef double quick = lead.pieces[0].right if lead.phases == NULL else 1 / lead.phases[lead.count - 1].rate
    cdef double edge, wear = max(walk.step * walk.mean_lead * quick + sqrt(walk.mean_lead * quick), 1e-7 / (1 + walk.step))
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


cdef inline int open_panels(Panels* panels, Work* work) except -1 nogil:
    panels.work, panels.count, panels.each = work, 0, <Panel*>take(work, MOST_PANELS, sizeof(Panel))
    return 0


cdef inline bint is_rough(const Panel* panel, const double* sums) noexcept nogil:
    cdef int i
    for i in range(TOTALS):
        if panel.errors[i] > 1e-10 * sums[i] + 1e-280:
            return panel.low < (panel.low + panel.high) / 2 < panel.high
    return False


cdef int add_integrals(Totals* totals, Panels* panels) except -1 nogil:
    """Halve the rough panels until there are none, and add all to the totals."""
    cdef Totals whole
    cdef Panel* panel
    cdef int i, number, count = -1
    while count < panels.count:
        whole, count = totals[0], panels.count
        for number in range(count):
            for i in range(TOTALS):
                (<double*>&whole)[i] += panels.each[number].sums[i]
        for number in range(count):
            panel = &panels.each[number]
            if not is_rough(panel, <double*>&whole):
                continue
            if panels.count == MOST_PANELS:
                totals.wearing = NAN
                return 0
            panels.each[panels.count] = panel[0]
            panel.high = panels.each[panels.count].low = (panel.low + panel.high) / 2
            integrate_panel(panels.work, panel)
            integrate_panel(panels.work, &panels.each[panels.count])
            panels.count += 1
    totals[0] = whole
    return 0
