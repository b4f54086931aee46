# The network's states in levels and phases.
#
# Here a state is (j, c), where c = min(i, s) counts the missing units that have a spare. Every pair is possible, and no
# move changes either by more than 1. The longer of the two is the level, and the other is the phase.
#
# Where one of them is at its cap, a unit passes straight through that queue. Unlike blocking the move, that takes no
# load from the other queue and none of its capacity, so being near capacity does not magnify the error.

from libc.string cimport memset

from maint._core.adjoint cimport KINDS
from maint.spares._network cimport (
    BY_BROKEN, FAILURE, REPAIR, REPLACEMENT, SPARE_FAILURE, SUMS, Moves, Network, moves, tally,
)


cdef struct Levels:
    int axis  # of the level: BY_BROKEN or BY_SUPPLIED
    int phases
    int top
    bint repeats  # The levels go on for ever, all like the top one. Otherwise that is the last.

cdef struct State:
    double missing, broken, supplied

cdef struct Jump:
    double rate
    int levels, phases  # the changes in each


cdef inline State state_at(const Network* network, const Levels* levels, double level, double phase) noexcept nogil:
    cdef double broken = level if levels.axis == BY_BROKEN else phase, supplied = level + phase - broken
    return State(missing=supplied + max(broken - network.spares, 0), broken=broken, supplied=supplied)


cdef inline void list_jumps(const Network* network, const Levels* levels, int level, int phase,
                            Jump* jumps) noexcept nogil:
    """jumps[kind], for each kind of move."""
    cdef State state = state_at(network, levels, level, phase)
    cdef Moves rates = moves(network, state.missing, state.broken)
    cdef bint by_broken = levels.axis == BY_BROKEN
    cdef int more_levels = levels.repeats or level < levels.top, more_phases = phase < levels.phases - 1
    cdef int shop_room = more_levels if by_broken else more_phases
    cdef int crew_room = more_phases if by_broken else more_levels
    cdef int kind
    # Written for j as the level. States past the last active unit are never entered.
    jumps[FAILURE] = Jump(max(rates.failure, 0), shop_room,
                          crew_room if state.broken < network.spares or not shop_room else 0)
    jumps[REPLACEMENT] = Jump(rates.replacement, 0, -1)
    jumps[REPAIR] = Jump(rates.repair, -1, crew_room if state.broken > network.spares else 0)
    jumps[SPARE_FAILURE] = Jump(rates.spare_failure, shop_room, -shop_room if state.broken >= network.spares else 0)
    if not by_broken:
        for kind in range(KINDS):
            jumps[kind] = Jump(jumps[kind].rate, jumps[kind].phases, jumps[kind].levels)


cdef inline void tally_climb(const Network* network, const Levels* levels, double mass, double* sums) noexcept nogil:
    """Add what so much mass gains by lying one level higher in the tail. That is the same in every phase."""
    cdef double[2][<int>SUMS] amounts
    cdef State state
    cdef int k
    memset(amounts, 0, sizeof(amounts))
    for k in range(2):
        state = state_at(network, levels, levels.top + 1.0 + k, 0)
        tally(network, state.missing, state.broken, 1, amounts[k])
    for k in range(SUMS):
        sums[k] += mass * (amounts[1][k] - amounts[0][k])
