# Banded GTH elimination on a grid of states, with only one line of the grid in memory at a time.
#
# The grid is swept level by level along its longer side. The front is the dense matrix of rates among one state for
# each slot across the shorter side. When the state in a slot is censored, the state above it takes the slot over.
# The front's diagonal is never read.
#
# With `across`, a vec holds one entry for several cases. Otherwise there is one case, and vecs run along the rows.

from ctmc._kernels.runtime.simd cimport broadcast, invert, lane_sum, lanes, vec


cdef struct Band:
    int slots
    int vectors  # in a row
    double* front
    double* pivot_row  # the chance of each way out of the censored state, then a vec with its mean stay
    double* unit  # `vectors` vecs of zeros, a 1, and as many zeros again


cdef inline void add_rate(Band* band, bint across, int source, int target, const vec* rate) noexcept nogil:
    cdef vec* row = <vec*>band.front + source * band.vectors
    if across:
        row[target] += rate[0]
    else:
        (<double*>row)[target] += (<const double*>rate)[0]


cdef inline void censor_across(Band* band, int slot, const vec* up, const vec* down, vec* shares) noexcept nogil:
    """`up` and `down` are the rates to and from the state above. The censored state's mass is `shares` . mass."""
    cdef int i, j, slots = band.slots
    cdef vec* exits = <vec*>band.pivot_row
    cdef vec* row = <vec*>band.front + slot * slots
    cdef vec* other
    cdef vec stay, rate, other_rate
    # The mean stay is 1 / Σ_j q[slot, j], and exits[j] = q[slot, j] stay.
    row[slot] = up[0]
    broadcast(&stay, 0)
    for j in range(slots):
        stay += row[j]
    invert(&stay)
    exits[slots] = stay
    for j in range(slots):
        exits[j] = row[j] * stay
        broadcast(&row[j], 0)
    row[slot] = down[0]
    # q[i, j] += q[i, slot] exits[j], and shares[i] = q[i, slot] stay.
    for i in range(0, slots, 2):  # Two rows share each load. An odd front has a spare row of zeros.
        row = <vec*>band.front + i * slots
        other = row + slots
        rate, other_rate = row[slot], other[slot]
        broadcast(&row[slot], 0)
        broadcast(&other[slot], 0)
        shares[i + 1] = other_rate * stay
        shares[i] = rate * stay
        for j in range(slots):
            row[j] += rate * exits[j]
            other[j] += other_rate * exits[j]


cdef inline void censor_along(Band* band, int vectors, int slot, const vec* up, const vec* down,
                              double* shares) noexcept nogil:
    """The same for one case. The slot's column is set by masks: a vector load stalls after a scalar store."""
    cdef int i, j, home = slot // lanes(up)
    cdef const vec* unit = <vec*>(band.unit + vectors * lanes(up) - slot)
    cdef vec* exits = <vec*>band.pivot_row
    cdef vec* row = <vec*>band.front + slot * vectors
    cdef vec total, others = 1 - unit[home]
    cdef double stay, rate
    row[home] = row[home] * others + up[0] * unit[home]
    broadcast(&total, 0)
    for j in range(vectors):
        total += row[j]
    stay = 1 / lane_sum(&total)
    broadcast(&exits[vectors], stay)
    for j in range(vectors):
        exits[j] = row[j] * stay
        row[j] = down[0] * unit[j]
    for i in range(band.slots):
        row = <vec*>band.front + i * vectors
        rate = (<double*>row)[slot]
        shares[i] = rate * stay
        row[home if vectors > 1 else 0] *= others
        for j in range(vectors):
            row[j] += rate * exits[j]


cdef inline void censor_slot(Band* band, bint across, int slot, const vec* up, const vec* down,
                             double* shares) noexcept nogil:
    if across:
        censor_across(band, slot, up, down, <vec*>shares)
    elif band.vectors == 1:  # Short rows get code of their own, without inner loops.
        censor_along(band, 1, slot, up, down, shares)
    elif band.vectors == 2:
        censor_along(band, 2, slot, up, down, shares)
    else:
        censor_along(band, band.vectors, slot, up, down, shares)


cdef inline void recover_slot(const Band* band, bint across, int slot, const double* shares, vec* mass,
                              vec* found) noexcept nogil:
    """Undo one censoring: the mass in `slot` becomes that of the state below, which is also put in `found`."""
    cdef int j
    cdef const vec* unit = <vec*>(band.unit + band.vectors * lanes(mass) - slot)
    cdef vec total
    broadcast(&total, 0)
    for j in range(band.vectors):  # p[state] = Σ_i p[i] shares[i]
        total += (<const vec*>shares)[j] * mass[j]
    if across:
        mass[slot] = total
    else:
        broadcast(&total, lane_sum(&total))
        j = slot // lanes(mass)
        mass[j] = mass[j] * (1 - unit[j]) + total * unit[j]
    found[0] = total
