"""The choice of levels and phases for _geometric.pyx. Their caps are raised until they do no harm."""

from libc.math cimport INFINITY, ceil, isinf, log2
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.work cimport Work, release, take_zeros, tick
from maint.spares._blocks cimport PANEL
from maint.spares._geometric cimport Process, mass_at, solve_levels
from maint.spares._levels cimport Levels, State, state_at, tally_climb
from maint.spares._network cimport (
    BROKEN, BY_BROKEN, BY_MISSING, BY_SERVICEABLE, BY_SUPPLIED, IN_PLACE, IN_REPAIR, MISSING, SUMS, TOTAL, Network,
    tally,
)
from maint.spares._reach cimport Verdict, count_states, extend, highest, judge_edge, largest_change

cdef double MOST_LEVELS = 2e9, MOST_PHASES = 1e6  # Both fit an int, and are far past what the limits let through.


cdef inline int other_axis(int axis) noexcept nogil:
    return BY_BROKEN + BY_SUPPLIED - axis


cdef double lay_levels(const Network* network, const double* last, int axis, Levels* levels) noexcept nogil:
    """Take this axis for the level. Returns the rough time of a solve in nanoseconds, fitted to measurements."""
    cdef double alike = INFINITY, stages = 0  # the first of the levels that are all alike
    if isinf(network.active_units) and axis == BY_BROKEN:
        alike = max(network.spares, network.repair_crews)
    elif isinf(network.active_units) and network.spare_failure_rate == 0:
        alike = network.replacement_crews
    cdef double top = min(alike, last[axis]), n = <int>PANEL * ceil((last[other_axis(axis)] + 1) / <int>PANEL)
    if top > MOST_LEVELS or n > MOST_PHASES:
        return INFINITY
    levels[0] = Levels(axis=axis, phases=<int>n, top=<int>top, repeats=alike < last[axis])
    if levels.repeats:
        stages = log2(last[axis] - top + 1)
    if top * n * n > 6e6:  # They are not all stored.
        top *= 2
    return n * ((top + 1) * (60 + n * (1.5 + 0.06 * n)) + stages * n * (3 + 0.32 * n))


cdef bint pick_levels(const Network* network, const double* last, Levels* levels) noexcept nogil:
    """The cheaper way to lay out the levels. Returns whether that is also cheaper than a cut."""
    cdef Levels other
    cdef double time = lay_levels(network, last, BY_BROKEN, levels)
    cdef double other_time = lay_levels(network, last, BY_SUPPLIED, &other)
    if other_time < time:
        levels[0], time = other, other_time
    cdef double width = min(last[BY_MISSING], last[BY_BROKEN], last[BY_SERVICEABLE])
    return time < count_states(network, last) * (500 + width)


cdef void tally_level(const Process* process, int level, int first, const double* mass, double* sums) noexcept nogil:
    """The phases from `first` on."""
    cdef double[<int>SUMS] own  # Unlike `sums`, it can stay in registers.
    cdef Network network = process.network[0]
    cdef State state
    cdef int k
    memset(own, 0, sizeof(own))
    for k in range(first, process.levels.phases):
        state = state_at(&network, &process.levels, level, k)
        tally(&network, state.missing, state.broken, mass[k], own)
    for k in range(SUMS):
        sums[k] += own[k]


cdef double magnification(const Network* network, double cap, const double* sums, const double* edge) noexcept nogil:
    """A spare that passes the cap on c might have failed while it waited. So the cap takes load from the shop."""
    cdef double failing = network.spare_failure_rate * cap * cap / min(cap, network.replacement_crews)
    cdef double failures = network.total_failure_rate * sums[IN_PLACE] / sums[TOTAL], passing = 1
    if edge[TOTAL] > 0:
        passing = max(network.repair_rate * edge[IN_REPAIR] / edge[TOTAL] / failures, 1)
    return 1 + min(failing / network.replacement_rate, 1) * passing * sums[BROKEN] / sums[TOTAL]


cdef int judge_caps(const Process* process, double slack, double* sums, Verdict* verdicts) except -1 nogil:
    """The sums, and the verdicts on the cap of the phases and on that of the levels."""
    cdef double[2][<int>SUMS] edges
    cdef const double* mass
    cdef int level, phase, side, axis, n = process.levels.phases, top = process.levels.top
    cdef double* by_phase = <double*>take_zeros(process.work, n + top + 2.0, sizeof(double))
    cdef double* by_level = by_phase + n
    cdef double height = 0
    memset(sums, 0, SUMS * sizeof(double))
    memset(edges, 0, sizeof(edges))
    memset(verdicts, 0, 2 * sizeof(Verdict))
    for level in range(top + 1 + process.levels.repeats):
        mass = mass_at(process, level)
        tally_level(process, level, 0, mass, sums)
        tally_level(process, level, n - 1, mass, edges[0])
        for phase in range(n):
            by_phase[phase] += mass[phase]
            by_level[level] += mass[phase]
        tick(process.work, 10 * n)
    if process.levels.repeats:
        mass = mass_at(process, top + 2)
        for phase in range(n):
            height += mass[phase]
        tally_climb(process.network, &process.levels, height, sums)
        tally_climb(process.network, &process.levels, mass[n - 1], edges[0])
    else:
        tally_level(process, top, 0, mass_at(process, top), edges[1])
    for side in range(1 if process.levels.repeats else 2):
        axis, level = process.levels.axis if side else other_axis(process.levels.axis), top if side else n - 1
        if level < highest(process.network, axis):
            verdicts[side] = judge_edge(sums, edges[side], by_level if side else by_phase, level, slack)
            if axis == BY_SUPPLIED:
                verdicts[side].error *= magnification(process.network, level, sums, edges[side])
    return 0


cdef double solve_capped(Work* work, const Network* network, double* last, double slack, Process* process,
                         double* sums) except -1 nogil:
    """Solve with caps from `last` on. Returns the estimated error, or infinity to leave the case to a cut.

    A cap rises while its edge holds a share of some measure. Where an error could still be hidden from the edges, the
    caps rise until that changes no measure.
    """
    cdef size_t scratch = work.serial
    cdef double error, doubt, change, allowed = 0.8 * network.tol
    cdef double[<int>SUMS] before
    cdef Verdict[2] verdicts
    cdef Levels levels
    cdef int side, axis, earlier_axis = -1
    while pick_levels(network, last, &levels) and solve_levels(work, network, levels, process):
        judge_caps(process, slack, sums, verdicts)
        error = verdicts[0].error + verdicts[1].error
        change = largest_change(sums, before) if levels.axis == earlier_axis else INFINITY
        doubt = min(verdicts[0].hidden + verdicts[1].hidden, 4 * max(change - 1e-14 / slack, 0) + allowed / 20)
        if not sums[BROKEN] + sums[MISSING] < INFINITY:
            break
        if error + doubt <= allowed:
            return error + doubt + process.remainder
        last[other_axis(levels.axis)] = levels.phases - 1
        for side in range(2):
            axis = levels.axis if side else other_axis(levels.axis)
            last[axis] = extend(network, axis, last[axis], verdicts[side], error <= allowed, change)
        last[BY_SERVICEABLE] = max(last[BY_SERVICEABLE], last[BY_SUPPLIED])
        last[BY_MISSING] = min(max(last[BY_MISSING], last[BY_SUPPLIED], last[BY_BROKEN] - network.spares),
                               network.active_units)
        memcpy(before, sums, sizeof(before))
        earlier_axis = levels.axis
        release(work, scratch)
    release(work, scratch)
    return INFINITY
