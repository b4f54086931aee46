"""The choice of levels and phases for _geometric.pyx. Their caps are raised until they do no harm."""

from libc.math cimport INFINITY, ceil, isinf, log2
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.work cimport Work, give_back, release, take, take_zeros, tick
from maint.spares._blocks cimport PANEL
from maint.spares._cut cimport check_room, time_of_cut
from maint.spares._geometric cimport Process, mass_at, solve_levels
from maint.spares._levels cimport Levels, State, state_at, tally_climb
from maint.spares._line cimport distance_from_tandem, tally_long_shop
from maint.spares._network cimport (
    AWAITING_CREW, AWAITING_REPAIR, AWAITING_SPARE, BROKEN, BY_BROKEN, BY_MISSING, BY_SERVICEABLE, BY_SUPPLIED,
    COORDINATES, IN_PLACE, IN_REPAIR, MISSING, SUMS, TOTAL, Network, tally,
)
from maint.spares._reach cimport Verdict, extend, highest, judge_edge, largest_change, rarest_mean

cdef double MOST_LEVELS = 2e9, MOST_PHASES = 1e6  # Both fit an int, and are far past what the limits let through.

cdef struct Plan:
    Levels levels
    double stages  # of reduction
    double time  # in nanoseconds, roughly, fitted to measurements


cdef inline int other_axis(int axis) noexcept nogil:
    return BY_BROKEN + BY_SUPPLIED - axis


cdef Plan lay_levels(const Network* network, const double* caps, int axis) noexcept nogil:
    """Take this axis for the level."""
    cdef double alike = INFINITY  # the first of the levels that are all alike
    if isinf(network.active_units) and axis == BY_BROKEN:
        alike = max(network.spares, network.repair_crews)
    elif isinf(network.active_units) and network.spare_failure_rate == 0:
        alike = network.replacement_crews
    cdef double top = min(alike, caps[axis]), n = <int>PANEL * ceil((caps[other_axis(axis)] + 1) / <int>PANEL)
    cdef double stages = log2(caps[axis] - top + 1), passes = 2 if top * n * n > 6e6 else 1  # as in level_at()
    cdef double time = n * (passes * (top + 1) * (60 + n * (1.2 + 0.045 * n)) + stages * n * (2.5 + 0.25 * n))
    return Plan(Levels(axis=axis, phases=<int>min(n, MOST_PHASES), top=<int>min(top, MOST_LEVELS),
                       repeats=alike < caps[axis]),
                stages=stages, time=time if top <= MOST_LEVELS and n <= MOST_PHASES else INFINITY)


cdef Plan pick_levels(const Network* network, const double* caps) noexcept nogil:
    cdef Plan by_broken = lay_levels(network, caps, BY_BROKEN), by_supplied = lay_levels(network, caps, BY_SUPPLIED)
    return by_supplied if by_supplied.time < by_broken.time else by_broken


cdef int check_blocks(Work* work, Plan plan) except -1 nogil:
    """Refuse at once what would pass the limit on memory only after many stages."""
    give_back(work, take(work, 3 * (plan.stages + 2) * plan.levels.phases * plan.levels.phases, sizeof(double)))
    return 0


cdef inline double shop_queue_begins(const Network* network) noexcept nogil:
    return max(network.spares + network.replacement_crews, network.repair_crews)


cdef bint is_tandem_beyond(const Network* network, double cap) noexcept nogil:
    """Whether the network is two queues in tandem from this cap on j onward."""
    return isinf(network.active_units) and network.spare_failure_rate == 0 and cap > shop_queue_begins(network)


cdef int lower_cap_on_shop(Work* work, const Network* network, double* caps) except -1 nogil:
    """Where the shop's tail is added by formula, about half of the phases tend to do. If not, little time is lost."""
    cdef double begins = shop_queue_begins(network), queue = caps[BY_BROKEN] - begins
    cdef Plan plan
    if is_tandem_beyond(network, caps[BY_BROKEN]) and 32 < queue < 1.25 * caps[BY_SUPPLIED]:
        plan = pick_levels(network, caps)  # A refusal must not wait for the try.
        if plan.time < time_of_cut(network, caps):
            check_blocks(work, plan)
        else:
            check_room(work, network, caps)
        caps[BY_BROKEN] = begins + ceil(0.48 * queue)
    return 0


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


cdef Verdict judge_cap_on_crews(const Network* network, const double* sums, double* edge, const double* marginal,
                                int cap, double slack) noexcept nogil:
    """Where spares fail in stock, the cap on c does more harm than its edge shows.

    A spare that passes the cap might have failed while it waited, and come back from the shop. So the cap drains its
    edge faster than failures fill it. It also takes load from the shop, whose queue magnifies that, for as long as the
    backlog lasts. The two constants are fitted to errors that were measured.
    """
    cdef double failing = network.spare_failure_rate * cap * cap / min(<double>cap, network.replacement_crews)
    cdef double chance = min(failing / network.replacement_rate, 1), passing = 1
    cdef double failures = network.total_failure_rate * sums[IN_PLACE] / sums[TOTAL]
    if edge[TOTAL] > 0:
        passing = max(network.repair_rate * edge[IN_REPAIR] / edge[TOTAL] / failures, 1)
    cdef double draining = 1 + chance * (passing - 1), relief = 10 * chance * passing * sums[BROKEN] / sums[TOTAL]
    cdef int k
    for k in range(SUMS):
        edge[k] *= draining + (relief if k == BROKEN or k == AWAITING_REPAIR or k == AWAITING_SPARE else 0)
    cdef Verdict verdict = judge_edge(sums, edge, marginal, cap, slack)
    verdict.hidden *= max(chance * cap * (1 - verdict.decay) / slack / 8, 1)
    return verdict


cdef int continue_shop(Work* work, const Network* network, double* sums, double* edge) except -1 nogil:
    """Add the states beyond the cap on j, and scale the sums over the edge to the harm that is left.

    Far from the corner where spares are in stock, the distribution tends to the product form of two queues in tandem.
    No state beyond the edge is further from that form than the edge is. The shop's own measures are then exact.
    """
    cdef double distance = min(5 * distance_from_tandem(work, network, edge), 1)
    cdef int k
    tally_long_shop(network, edge, sums)
    edge[MISSING] -= edge[AWAITING_SPARE]
    edge[BROKEN] = edge[AWAITING_REPAIR] = edge[AWAITING_SPARE] = 0
    for k in range(SUMS):
        edge[k] *= distance
    return 0


cdef int judge_caps(const Process* process, double slack, bint only_sums, double* sums,
                    Verdict* verdicts) except -1 nogil:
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
    cdef bint continued = only_sums and process.levels.axis == BY_SUPPLIED and is_tandem_beyond(process.network, n - 1)
    if continued:
        continue_shop(process.work, process.network, sums, edges[0])
    for side in range(1 if process.levels.repeats else 2):
        axis, level = process.levels.axis if side else other_axis(process.levels.axis), top if side else n - 1
        mass = by_level if side else by_phase
        if level < highest(process.network, axis):
            verdicts[side] = (judge_edge(sums, edges[side], mass, level, slack) if axis == BY_BROKEN
                              else judge_cap_on_crews(process.network, sums, edges[side], mass, level, slack))
    if continued:  # The only rare event that a long queue at the shop leads to is one for the crews.
        verdicts[0].hidden *= rarest_mean(sums) * sums[TOTAL] / sums[AWAITING_CREW] if sums[AWAITING_CREW] else 0
    return 0


cdef double solve_capped(Work* work, const Network* network, double* last, double slack, bint only_sums,
                         Process* process, double* sums) except -1 nogil:
    """Solve with caps from `last` on. Returns the estimated error, or infinity to leave the case to a cut.

    A cap rises while its edge holds a share of some measure. Where an error could still be hidden from the edges, the
    caps rise until that changes no measure. With `only_sums`, the process itself need not be as exact as they are.
    """
    cdef size_t scratch = work.serial
    cdef double error, doubt, change, allowed = 0.8 * network.tol
    cdef double[<int>COORDINATES] caps, reach  # A cut would need the reach.
    cdef double[<int>SUMS] before
    cdef Verdict[2] verdicts
    cdef Plan plan
    cdef Levels levels
    cdef int side, axis, earlier_axis = -1
    memcpy(caps, last, sizeof(caps))
    memcpy(reach, last, sizeof(reach))
    if only_sums:
        lower_cap_on_shop(work, network, caps)
    while True:
        plan = pick_levels(network, caps)
        levels = plan.levels
        if not plan.time < time_of_cut(network, reach):
            break
        check_blocks(work, plan)
        if not solve_levels(work, network, levels, process):
            break
        judge_caps(process, slack, only_sums, sums, verdicts)
        error = verdicts[0].error + verdicts[1].error
        change = largest_change(sums, before) if levels.axis == earlier_axis else INFINITY
        doubt = min(verdicts[0].hidden + verdicts[1].hidden, 4 * max(change - 1e-14 / slack, 0) + allowed / 20)
        if not sums[BROKEN] + sums[MISSING] < INFINITY:
            break
        if error + doubt <= allowed:
            memcpy(last, reach, sizeof(reach))
            return error + doubt + process.remainder
        caps[other_axis(levels.axis)] = levels.phases - 1
        for side in range(2):
            axis = levels.axis if side else other_axis(levels.axis)
            caps[axis] = extend(network, axis, caps[axis], verdicts[side], error <= allowed, change, 20)
            reach[axis] = max(reach[axis], caps[axis])
        reach[BY_SERVICEABLE] = max(reach[BY_SERVICEABLE], reach[BY_SUPPLIED])
        reach[BY_MISSING] = min(max(reach[BY_MISSING], reach[BY_SUPPLIED], reach[BY_BROKEN] - network.spares),
                                network.active_units)
        memcpy(before, sums, sizeof(before))
        earlier_axis = levels.axis
        release(work, scratch)
    release(work, scratch)
    return INFINITY
