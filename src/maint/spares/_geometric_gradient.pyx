"""Derivatives of a mean reward, by the adjoint of _geometric.pyx.

The derivative by the rate from state a to state b is X[a, b] = p[a] (h[b] - h[a]), where p is the mass and h the
surplus of reward that is still to come. Rewards are folded through the levels in the order in which they were censored,
and h is then recovered in the opposite order. A stage of reduction stands for infinitely many levels, so there it is
the sums of X over them that are recovered.
"""

from libc.math cimport fabs
from libc.string cimport memset

from ctmc._kernels.runtime.work cimport take, take_zeros, tick
from maint._core.adjoint cimport KINDS
from maint.spares._blocks cimport (
    Block, add, add_column_product, add_product, add_transposed, clear, copy, entry, new_block,
)
from maint.spares._geometric cimport Level, Process, level_at, mass_at, moment_below, recover_stage
from maint.spares._levels cimport Jump, State, list_jumps, state_at, tally_climb
from maint.spares._network cimport BY_SUPPLIED, IN_PLACE, SUMS, Network
from maint.spares._reward cimport Reward, at_unit_rates, earned


cdef enum:
    BELOW, ABOVE  # the neighbours of an odd level

# With the levels above the top numbered from 0, the tail has sums over k of a power of k times X for these moves.
cdef enum:
    DOWN  # from level k to level k - 1
    WITHIN  # level k
    UP  # from level k - 1 to level k
    WAYS

cdef struct Adjoint:
    Process* process
    Network unit  # its moves count how many times each rate acts
    double* value  # [level, phase]: the surplus, then what a visit earns, and at last h
    double* visits  # [stage, 2, phase]: a visit to odd level k earns the first of these plus k times the second
    double* vectors  # scratch, for two
    int powers  # of k. Only the failures in stock, where c is the level, grow with it.
    Block[2][<int>WAYS] tail, finer  # [power, way], at one stage and at the one before it
    Block[<int>WAYS] carried  # The 1 in 2 k + 1 brings these sums of power 0 into those of power 1.
    Block top  # X within the top level
    Block[2] exits, entries  # [neighbour]: the transposes of N down and N up; and of up N and down N
    Block[2] into, beside  # [neighbour]: X into the odd level, and within that neighbour
    Block scratch


cdef inline double* value_at(const Adjoint* adjoint, int level) noexcept nogil:
    return adjoint.value + <Py_ssize_t>level * adjoint.process.levels.phases


cdef inline double* zeros(const Adjoint* adjoint, int number) noexcept nogil:
    cdef int n = adjoint.process.levels.phases
    return <double*>memset(adjoint.vectors + number * n, 0, n * sizeof(double))


cdef double climb_price(const Process* process, const Reward* reward) noexcept nogil:
    """What one level more adds to the reward in the tail."""
    cdef double[<int>SUMS] amounts
    cdef double price = 0
    cdef int k
    memset(amounts, 0, sizeof(amounts))
    tally_climb(process.network, &process.levels, 1, amounts)
    for k in range(IN_PLACE):
        price += reward.prices[k] * amounts[k]
    return price


cdef double find_surplus(Adjoint* adjoint, const Reward* reward) except -1 nogil:
    """The reward less its mean, up to the level above the top, and then its rise by level. Returns the total mass."""
    cdef const Process* process = adjoint.process
    cdef int level, phase, n = process.levels.phases, top = process.levels.top
    cdef double mean = 0, total = 0
    cdef double* value
    cdef State state
    for level in range(top + (3 if process.levels.repeats else 1)):
        value = value_at(adjoint, level)
        for phase in range(n):
            if level == top + 2:
                value[phase] = climb_price(process, reward)
            else:
                state = state_at(process.network, &process.levels, level, phase)
                value[phase] = earned(process.network, reward, state.missing, state.broken)
                total += mass_at(process, level)[phase]
            mean += mass_at(process, level)[phase] * value[phase]
        tick(process.work, 20 * n)
    for level in range(top + 2):
        for phase in range(n):
            value_at(adjoint, level)[phase] -= mean / total
    return total


cdef int fold_tail(Adjoint* adjoint) except -1 nogil:
    """Level k above the top earns `first` + k `rise`, and that stays so from stage to stage."""
    cdef const Process* process = adjoint.process
    cdef int stage, phase, n = process.levels.phases
    cdef double* top = value_at(adjoint, process.levels.top)
    cdef double* first = top + n
    cdef double* rise = first + n
    cdef double* constant
    cdef double* linear
    cdef const Level* odd
    for stage in range(process.stage_count):
        odd, constant = process.stages + stage, adjoint.visits + 2 * stage * n
        linear = constant + n
        add_column_product(constant, odd.stay, first)
        for phase in range(n):
            first[phase] += rise[phase]
            rise[phase] *= 2
        add_column_product(linear, odd.stay, rise)
        # Even level k visits the odd levels k and k + 1.
        add_column_product(top, odd.up, constant)
        add_column_product(first, odd.down, constant)
        add_column_product(first, odd.up, constant)
        add_column_product(first, odd.up, linear)
        add_column_product(rise, odd.down, linear)
        add_column_product(rise, odd.up, linear)
    return 0


cdef int fold_levels(Adjoint* adjoint) except -1 nogil:
    """value = N (surplus + up value of the next level), which is what a visit earns until it ends a level lower."""
    cdef Process* process = adjoint.process
    cdef int level, phase, n = process.levels.phases
    cdef const Level* here
    cdef double* value
    cdef double* visit
    for level in range(process.levels.top, -1, -1):
        here, value, visit = level_at(process, level), value_at(adjoint, level), zeros(adjoint, 0)
        if level < process.levels.top:
            add_column_product(value, here.up, value + n)
        add_column_product(visit, here.stay, value)
        for phase in range(n):  # Past the likely states this is rounding over a tiny mass. It must stay finite.
            value[phase] = visit[phase] if fabs(visit[phase]) < 1e100 else 0
        tick(process.work, <double>n * n)
    return 0


cdef void count_jumps(const Adjoint* adjoint, int level, int change, const double* origin, const double* target,
                      double* gradient) noexcept nogil:
    """Add count p[a] (h[b] - h[a]) over the jumps from a level to the one `change` above it."""
    cdef const double* mass = mass_at(adjoint.process, level)
    cdef Jump[<int>KINDS] jumps
    cdef int phase, kind
    for phase in range(adjoint.process.levels.phases):
        list_jumps(&adjoint.unit, &adjoint.process.levels, level, phase, jumps)
        for kind in range(KINDS):
            if jumps[kind].levels == change and jumps[kind].rate > 0:
                gradient[kind] += jumps[kind].rate * mass[phase] * (target[phase + jumps[kind].phases] - origin[phase])


cdef int recover_levels(Adjoint* adjoint, double* gradient) except -1 nogil:
    """h = value + N down h of the level below. Each level's h is then counted from its likeliest phase."""
    cdef Process* process = adjoint.process
    cdef int level, phase, likeliest, n = process.levels.phases
    cdef const Level* here
    cdef double* value
    cdef double* exits
    cdef double origin
    for level in range(process.levels.top + 1):
        here, value = level_at(process, level), value_at(adjoint, level)
        if level:
            exits = zeros(adjoint, 0)
            add_column_product(exits, here.down, value - n)
            add_column_product(value, here.stay, exits)
            count_jumps(adjoint, level - 1, 1, value - n, value, gradient)
            count_jumps(adjoint, level, -1, value, value - n, gradient)
        count_jumps(adjoint, level, 0, value, value, gradient)
        likeliest = 0
        for phase in range(n):
            likeliest = phase if mass_at(process, level)[phase] > mass_at(process, level)[likeliest] else likeliest
        origin = value[likeliest]
        for phase in range(n):
            value[phase] -= origin
        tick(process.work, (100.0 + n) * n)
    return 0


cdef void add_outer(Block target, const double* column, const double* row) noexcept nogil:
    cdef int a, b
    for a in range(target.size):
        for b in range(target.size):
            target.at[a * target.stride + b] += column[a] * row[b]


cdef int set_transposed_product(Adjoint* adjoint, Block target, Block left, Block right) except -1 nogil:
    clear(adjoint.scratch)
    add_product(adjoint.process.work, adjoint.scratch, left, right)
    clear(target)
    add_transposed(target, adjoint.scratch)
    return 0


cdef int find_into_odd(Adjoint* adjoint, int stage, int power, const double* moments) except -1 nogil:
    """X[a, k] = p[a] visit[k] + the sum of X[a, b] exits[k, b] over the states b of both neighbours."""
    cdef const Process* process = adjoint.process
    cdef int side, term, n = process.levels.phases
    cdef const Block* tail = adjoint.tail[power]
    cdef const double* visit
    # Odd level k lies between the even levels k - 1 and k, where the top counts as -1.
    copy(adjoint.beside[<int>ABOVE], tail[WITHIN])
    copy(adjoint.beside[<int>BELOW], tail[WITHIN])
    add(adjoint.beside[<int>BELOW], adjoint.tail[0][<int>WITHIN] if power else adjoint.top, 1)
    for side in range(2):
        clear(adjoint.into[side])
        add_product(process.work, adjoint.into[side], adjoint.beside[side], adjoint.exits[side])
        add_product(process.work, adjoint.into[side], tail[DOWN if side == ABOVE else UP], adjoint.exits[1 - side])
    for term in range(2):
        visit = adjoint.visits + (2 * stage + term) * n
        moment_below(process, moments, power + term, adjoint.vectors)
        add_outer(adjoint.into[<int>BELOW], adjoint.vectors, visit)
        add_outer(adjoint.into[<int>ABOVE], moments + (power + term) * n, visit)
    return 0


cdef int find_from_odd(Adjoint* adjoint, Block below, Block above, bint within) except -1 nogil:
    """scratch[k, b] = the sum of entries[a, k] (X[a, b] - X[a, k]) over the states a of both neighbours.

    `below` and `above` are their X[a, b]. The states b `within` the odd level go first, as they give the second term.
    """
    cdef double* second = adjoint.vectors + below.size
    cdef int k, b
    clear(adjoint.scratch)
    add_product(adjoint.process.work, adjoint.scratch, adjoint.entries[<int>BELOW], below)
    add_product(adjoint.process.work, adjoint.scratch, adjoint.entries[<int>ABOVE], above)
    for k in range(below.size):
        if within:
            second[k] = entry(adjoint.scratch, k, k)[0]
        for b in range(below.size):
            adjoint.scratch.at[k * below.stride + b] -= second[k]
    return 0


cdef int interleave(Adjoint* adjoint, int power, int way, Block even, Block odd) except -1 nogil:
    """Add sums over k to the finer tail, in which their numbers are 2 k and 2 k + 1."""
    clear(adjoint.finer[power][way])
    if power:
        add(adjoint.finer[power][way], adjoint.carried[way], 1)
    else:
        copy(adjoint.carried[way], odd)
    add(adjoint.finer[power][way], even, 1 + power)
    return add(adjoint.finer[power][way], odd, 1 + power)


cdef int uncensor_stage(Adjoint* adjoint, int stage, const double* moments) except -1 nogil:
    """From the tail of the next stage, whose mass has these `moments`, to that of this one."""
    cdef const Level* odd = adjoint.process.stages + stage
    cdef const Block* tail
    cdef int power, way
    set_transposed_product(adjoint, adjoint.exits[<int>BELOW], odd.stay, odd.down)
    set_transposed_product(adjoint, adjoint.entries[<int>BELOW], odd.up, odd.stay)
    if stage < adjoint.process.stage_count - 1:  # The last odd level has none above it.
        set_transposed_product(adjoint, adjoint.exits[<int>ABOVE], odd.stay, odd.up)
        set_transposed_product(adjoint, adjoint.entries[<int>ABOVE], odd.down, odd.stay)
    for power in range(adjoint.powers):
        tail = adjoint.tail[power]
        find_into_odd(adjoint, stage, power, moments)
        find_from_odd(adjoint, adjoint.into[<int>BELOW], adjoint.into[<int>ABOVE], True)
        interleave(adjoint, power, WITHIN, adjoint.scratch, tail[WITHIN])
        find_from_odd(adjoint, tail[UP], adjoint.beside[<int>ABOVE], False)
        interleave(adjoint, power, UP, adjoint.into[<int>BELOW], adjoint.scratch)
        find_from_odd(adjoint, adjoint.beside[<int>BELOW], tail[DOWN], False)
        interleave(adjoint, power, DOWN, adjoint.scratch, adjoint.into[<int>ABOVE])
    for power in range(adjoint.powers):
        for way in range(WAYS):
            adjoint.tail[power][way], adjoint.finer[power][way] = adjoint.finer[power][way], adjoint.tail[power][way]
    return 0


cdef int new_blocks(const Process* process, int count, Block* blocks) except -1 nogil:
    cdef int k
    for k in range(count):
        new_block(process.work, process.levels.phases, False, blocks + k)
    return 0


cdef int recover_tail(Adjoint* adjoint) except -1 nogil:
    cdef Process* process = adjoint.process
    cdef int a, b, stage, n = process.levels.phases
    cdef const double* mass = mass_at(process, process.levels.top)
    cdef const double* value = value_at(adjoint, process.levels.top)
    cdef double* moments = <double*>take_zeros(process.work, 3.0 * n, sizeof(double))
    new_blocks(process, adjoint.powers * WAYS, adjoint.tail[0])
    new_blocks(process, adjoint.powers * WAYS, adjoint.finer[0])
    new_blocks(process, WAYS, adjoint.carried)
    new_blocks(process, 2, adjoint.exits)
    new_blocks(process, 2, adjoint.entries)
    new_blocks(process, 2, adjoint.into)
    new_blocks(process, 2, adjoint.beside)
    new_blocks(process, 1, &adjoint.top)
    adjoint.scratch = process.sinks
    for a in range(n):
        for b in range(n):
            entry(adjoint.top, a, b)[0] = mass[a] * (value[b] - value[a])
    for stage in range(process.stage_count - 1, -1, -1):
        uncensor_stage(adjoint, stage, moments)
        recover_stage(process, stage, adjoint.powers + 1, moments)
    return 0


cdef void count_tail(const Adjoint* adjoint, double* gradient) noexcept nogil:
    """The counts of the jumps are linear in the level, and the same at the top for those that go up."""
    cdef const Process* process = adjoint.process
    cdef Jump[<int>KINDS] first, second
    cdef int phase, kind, power, target
    cdef double count
    for phase in range(process.levels.phases):
        list_jumps(&adjoint.unit, &process.levels, process.levels.top + 1, phase, first)
        list_jumps(&adjoint.unit, &process.levels, process.levels.top + 2, phase, second)
        for kind in range(KINDS):
            for power in range(adjoint.powers):
                count = second[kind].rate - first[kind].rate if power else first[kind].rate
                if count > 0:
                    target = phase + first[kind].phases
                    gradient[kind] += count * entry(adjoint.tail[power][WITHIN + first[kind].levels], phase, target)[0]


cdef int gradient_of_process(Process* process, const Reward* reward, double* gradient) except -1 nogil:
    """gradient[kind], for a process that has been solved."""
    cdef Adjoint adjoint
    cdef int kind, n = process.levels.phases
    adjoint.process, adjoint.unit = process, at_unit_rates(process.network)
    adjoint.powers = 2 if process.levels.axis == BY_SUPPLIED else 1
    adjoint.value = <double*>take_zeros(process.work, (process.levels.top + 3.0) * n, sizeof(double))
    adjoint.visits = <double*>take_zeros(process.work, 2.0 * process.stage_count * n, sizeof(double))
    adjoint.vectors = <double*>take(process.work, 2.0 * n, sizeof(double))
    memset(gradient, 0, KINDS * sizeof(double))
    cdef double total = find_surplus(&adjoint, reward)
    fold_tail(&adjoint)
    fold_levels(&adjoint)
    recover_levels(&adjoint, gradient)
    if process.levels.repeats:
        recover_tail(&adjoint)
        count_tail(&adjoint, gradient)
    for kind in range(KINDS):
        gradient[kind] /= total
    return 0
