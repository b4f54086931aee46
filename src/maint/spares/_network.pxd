from ctmc._kernels.runtime.work cimport Work, check_size, tick

cdef extern from *:
    const double UNLIMITED "1e150"  # crews


# The parameters and the options. After prepare() the total_failure_rate is set, an infinite source has infinite
# active_units, and infinitely many crews are a number that no state comes near.
cdef struct Network:
    double spares, total_failure_rate, failure_rate, replacement_crews, replacement_rate, repair_crews, repair_rate
    double spare_failure_rate, active_units, iterate, tol

cdef struct Measures:
    double missing, broken, in_replacement, in_repair, awaiting_repair, in_stock, awaiting_spare, awaiting_crew
    double all_active, stockout, mean_downtime, availability, error

cdef struct Moves:
    double failure  # to (i + 1, j + 1)
    double spare_failure  # to (i, j + 1)
    double replacement  # to (i - 1, j)
    double repair  # to (i, j - 1)

cdef enum:  # Sums over the states, each weighted by its mass.
    MISSING, BROKEN, IN_REPLACEMENT, IN_REPAIR, AWAITING_REPAIR, IN_STOCK, AWAITING_SPARE, AWAITING_CREW
    ALL_ACTIVE, STOCKOUT, IN_PLACE, TOTAL, SUMS

cdef enum:  # The rates, and their kinds of move.
    FAILURE, REPLACEMENT, REPAIR, SPARE_FAILURE

cdef enum:  # The coordinates i, j, s and c = min(i, s). No move changes one by more than 1. A cut has the first three.
    BY_MISSING, BY_BROKEN, BY_SERVICEABLE, AXES, BY_SUPPLIED = AXES, COORDINATES

cdef double prepare(Network* network) noexcept nogil
cdef double capacity(Work* work, const Network* network) except -1 nogil


cdef inline int count_step(Work* work, double step) except -1 nogil:
    """For loops that end when their terms die out, however late that is."""
    if <long long>step % 65536 == 0:
        check_size(work, step, 0)
        tick(work, 1e6 if step else 0)
    return 0


cdef inline double in_place(const Network* network, double i) noexcept nogil:
    """The share of the active units that are not missing."""
    return (network.active_units - i) / network.active_units if network.active_units < 1e300 else 1


cdef inline double longest_burst(const Network* network, int axis) noexcept nogil:
    """How many failures in a row it takes to start the queue that is not along this axis."""
    cdef double crews = network.replacement_crews if axis == BY_BROKEN else network.repair_crews
    return 1 + max(crews if crews < UNLIMITED else 0, 0 if axis == BY_BROKEN else network.spares)


cdef inline Moves moves(const Network* network, double i, double j) noexcept nogil:
    cdef double serviceable = network.spares + i - j
    cdef double installing = min(i, network.replacement_crews, serviceable)
    return Moves(
        failure=network.total_failure_rate * in_place(network, i),
        spare_failure=network.spare_failure_rate * (serviceable - installing),
        replacement=network.replacement_rate * installing if installing else 0,
        repair=network.repair_rate * min(j, network.repair_crews),
    )


cdef inline void tally(const Network* network, double i, double j, double mass, double* sums) noexcept nogil:
    cdef double serviceable = network.spares + i - j, supplied = min(i, serviceable)
    cdef double installing = min(supplied, network.replacement_crews), in_repair = min(j, network.repair_crews)
    sums[MISSING] += mass * i
    sums[BROKEN] += mass * j
    sums[IN_REPLACEMENT] += mass * installing
    sums[IN_REPAIR] += mass * in_repair
    sums[AWAITING_REPAIR] += mass * (j - in_repair)
    sums[IN_STOCK] += mass * (serviceable - installing)
    sums[AWAITING_SPARE] += mass * (i - supplied)
    sums[AWAITING_CREW] += mass * (supplied - installing)
    sums[ALL_ACTIVE] += mass if i == 0 else 0
    sums[STOCKOUT] += mass if serviceable == installing else 0
    sums[IN_PLACE] += mass * in_place(network, i)
    sums[TOTAL] += mass
