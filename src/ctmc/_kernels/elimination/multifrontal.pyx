"""Sparse GTH elimination, by the multifrontal method.

Each block of the order is censored in a small dense chain, its front, made of the block and its border. What that
adds to the rates among the border is passed on to the next block that needs it. The last state is never censored.
The work is done on the jump chain, P[i, j] = rate[i, j] / exit_rate[i], so that neither the time unit nor widely
differing exit rates can cause underflow.
"""

from libc.limits cimport INT_MIN
from libc.math cimport frexp, ldexp
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.dense cimport Front, censor, fold_reward, recover_mass, recover_value, scratch_size
from ctmc._kernels.elimination.dissection cimport Order, postpone
from ctmc._kernels.runtime.simd cimport padded, prefetch
from ctmc._kernels.runtime.work cimport BEYOND_DOUBLES, Csr, Work, fail, give_back, release, take, take_zeros, tick


cdef enum:
    ATTEMPTS = 8
    NO_MASS = INT_MIN // 2  # the exponent of 0

cdef struct Run:  # of consecutive columns
    int first, length


cdef int sort_jumps(Work* work, const Csr* chain, const int* place, const int* block_at,
                    Factor* factor) except -1 nogil:
    """Hand each jump to the block of whichever of its two ends goes first."""
    cdef int state, entry, block, total = 0
    cdef double exit_rate
    cdef Node* node
    for state in range(chain.size):
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            factor.nodes[block_at[min(place[state], place[chain.targets[entry]])]].jumps += 1
    for block in range(factor.blocks):
        node = &factor.nodes[block]
        node.first_jump = total
        total += node.jumps
        node.jumps = 0
    for state in range(chain.size):
        exit_rate = 0
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            exit_rate += chain.rates[entry]
        factor.exit_rate[place[state]] = exit_rate if exit_rate > 0 else 1
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            node = &factor.nodes[block_at[min(place[state], place[chain.targets[entry]])]]
            factor.jumps[node.first_jump + node.jumps] = Jump(
                source=place[state], target=place[chain.targets[entry]], chance=chain.rates[entry] / exit_rate
            )
            node.jumps += 1
        tick(work, 50)
    return 0


cdef inline int add_to_border(int state, int after, int* seen, int* border, int found) noexcept nogil:
    """Add a state from `after` on to the border, once. Returns the border's new length."""
    if state < after or seen[state] == after:
        return found
    seen[state] = after
    border[found] = state
    return found + 1


cdef int analyse(Work* work, const Csr* chain, const Order* order, Factor* factor) except -1 nogil:
    """Find each block's border, and with that what the elimination will cost."""
    cdef int size = chain.size
    factor.size, factor.blocks, factor.states = size, order.blocks, order.states
    factor.widest, factor.operations, factor.entries = 0, 0, 0
    factor.exit_rate = <double*>take(work, size, sizeof(double))
    factor.jumps = <Jump*>take(work, chain.starts[size], sizeof(Jump))
    factor.nodes = <Node*>take_zeros(work, order.blocks, sizeof(Node))
    cdef int* place = <int*>take(work, size, sizeof(int))  # of each state in the order
    cdef int* block_at = <int*>take(work, size, sizeof(int))  # the block at each place
    cdef int* seen = <int*>take_zeros(work, size, sizeof(int))
    cdef int* border = <int*>take(work, size, sizeof(int))
    cdef int i, block, child, found, after, nearest
    cdef Node* node
    cdef Jump* jump

    for block in range(order.blocks):
        factor.nodes[block].child = -1
        for i in range(order.starts[block], order.starts[block + 1]):
            place[order.states[i]] = i
            block_at[i] = block
    sort_jumps(work, chain, place, block_at, factor)

    for block in range(order.blocks):
        node = &factor.nodes[block]
        after = order.starts[block + 1]
        found = 0
        # border = the later states that the block's jumps touch, and those in its children's borders
        for i in range(node.jumps):
            jump = &factor.jumps[node.first_jump + i]
            found = add_to_border(max(jump.source, jump.target), after, seen, border, found)
        child = node.child
        while child >= 0:
            for i in range(factor.nodes[child].size - factor.nodes[child].count):
                found = add_to_border(factor.nodes[child].border[i], after, seen, border, found)
            child = factor.nodes[child].sibling
        node.first = order.starts[block]
        node.count = after - node.first
        node.size = node.count + found
        node.border = <int*>memcpy(take(work, found, sizeof(int)), border, found * sizeof(int))
        if found:  # The parent is the block that holds the first state of the border.
            nearest = size
            for i in range(found):
                nearest = min(nearest, border[i])
            node.sibling = factor.nodes[block_at[nearest]].child
            factor.nodes[block_at[nearest]].child = block
        factor.widest = max(factor.widest, node.size)
        factor.entries += <double>node.size * node.count
        factor.operations += node.count * (<double>found * node.size + <double>node.count * node.count / 3)
        tick(work, 10.0 * node.size)
    give_back(work, border)
    give_back(work, seen)
    give_back(work, block_at)
    give_back(work, place)
    return 0


cdef inline int censored(const Factor* factor, const Node* node) noexcept nogil:
    """How many of a block's states are censored: all of them, except for the chain's last state."""
    return min(node.count, factor.size - 1 - node.first)


cdef inline void add_update(const Node* child, Front* front, const int* slot, Run* runs) noexcept nogil:
    """Add a child's update to the front. Most of its columns go there in long runs."""
    cdef int i, j, k, count = 0, found = child.size - child.count
    cdef const double* update = child.update
    cdef double* row
    for j in range(found):
        if j == 0 or slot[child.border[j]] != slot[child.border[j - 1]] + 1:
            runs[count] = Run(first=slot[child.border[j]], length=0)
            count += 1
        runs[count - 1].length += 1
    for i in range(found):
        row = front.rates + slot[child.border[i]] * front.stride
        for k in range(count):
            for j in range(runs[k].length):
                row[runs[k].first + j] += update[j]
            update += runs[k].length


cdef void assemble(Work* work, Factor* factor, Node* node, Front* front, int* slot, Run* runs) noexcept nogil:
    """Set the front to the block's own jumps plus its children's updates. `slot` maps places to the front's rows."""
    cdef int i, child = node.child
    cdef Jump* jump
    memset(front.rates, 0, front.size * front.stride * sizeof(double))
    for i in range(node.count):
        slot[node.first + i] = i
    for i in range(node.count, node.size):
        slot[node.border[i - node.count]] = i
    for i in range(node.jumps):
        jump = &factor.jumps[node.first_jump + i]
        front.rates[slot[jump.source] * front.stride + slot[jump.target]] += jump.chance
    while child >= 0:
        add_update(&factor.nodes[child], front, slot, runs)
        give_back(work, factor.nodes[child].update)
        child = factor.nodes[child].sibling


cdef inline double* copy_block(double* out, const double* corner, Py_ssize_t stride, int rows,
                               int columns) noexcept nogil:
    """Copy a submatrix to consecutive memory, and return the end of the copy."""
    cdef int i
    for i in range(rows):
        memcpy(out, corner + i * stride, columns * sizeof(double))
        out += columns
    return out


cdef int factorise(Work* work, Factor* factor, bint keep_rows) except -2 nogil:
    """Censor all states but the last. Returns -1, or a state from which the later ones are out of reach."""
    cdef double* kept = <double*>take(work, factor.entries * (1 + keep_rows), sizeof(double))
    cdef size_t temporary = work.serial
    cdef double* rates = <double*>take(work, <double>factor.widest * padded(factor.widest), sizeof(double))
    cdef double* scratch = <double*>take(work, scratch_size(factor.widest), sizeof(double))
    cdef int* slot = <int*>take(work, factor.size, sizeof(int))
    cdef Run* runs = <Run*>take(work, factor.widest, sizeof(Run))
    cdef int block, found, stuck = -1
    cdef Node* node
    cdef Front front
    for block in range(factor.blocks):
        node = &factor.nodes[block]
        front = Front(rates=rates, stride=padded(node.size), size=node.size, count=censored(factor, node))
        assemble(work, factor, node, &front, slot, runs)
        stuck = censor(work, &front, scratch)
        if stuck >= 0:
            stuck = factor.states[node.first + stuck]
            break
        node.columns = kept
        kept = copy_block(kept, rates, front.stride, front.size, front.count)
        if keep_rows:
            node.rows = kept
            kept = copy_block(kept, rates, front.stride, front.count, front.size)
        found = node.size - node.count
        node.update = <double*>take(work, <double>found * found, sizeof(double))
        copy_block(node.update, rates + node.count * (front.stride + 1), front.stride, found, found)
        tick(work, 500 + 2.0 * node.size * node.size)
    release(work, temporary)
    return stuck


cdef int eliminate(Work* work, const Csr* chain, Order* order, Factor* factor, bint keep_rows) except -1 nogil:
    """Analyse and factorise a chain that has one closed class.

    The last state should be a likely one. If it is so unlikely that the way there underflows, the state that is
    stuck takes its place and the elimination starts again.
    """
    cdef size_t before = work.serial
    cdef int _attempt, stuck
    for _attempt in range(ATTEMPTS):
        analyse(work, chain, order, factor)
        stuck = factorise(work, factor, keep_rows)
        if stuck < 0:
            return 0
        release(work, before)
        postpone(order, stuck)
    return fail(work, BEYOND_DOUBLES, 0)


cdef inline double shifted(double x, int exponent) noexcept nogil:
    return x if exponent == 0 else ldexp(x, exponent)


cdef inline void prefetch_columns(const Node* node) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(0, min(<Py_ssize_t>node.size * node.count, 2048), 8):
        prefetch(node.columns + i)


cdef int stationary_mass(Work* work, const Factor* factor, double* probabilities) except -1 nogil:
    """Find the stationary distribution by back substitution, from the last block to the first.

    The visits to a state are held as mass * 2**exponent, since they can span more than the range of a double.
    """
    cdef size_t temporary = work.serial
    cdef double* mass = <double*>take(work, factor.size, sizeof(double))
    cdef double* local = <double*>take(work, factor.widest, sizeof(double))
    cdef int* exponent = <int*>take(work, factor.size, sizeof(int))
    cdef int i, block, top, power, mass_power
    cdef double total = 0
    cdef const Node* node
    cdef Front front

    for block in range(factor.blocks - 1, -1, -1):
        node = &factor.nodes[block]
        front = Front(rates=node.columns, stride=censored(factor, node), size=node.size, count=censored(factor, node))
        if block >= 2:  # The processor does not foresee a walk backward through blocks that are each read forward.
            prefetch_columns(node - 2)
        top = NO_MASS
        if front.count < node.count:  # Visits are counted per visit to the last state.
            local[front.count] = 1
            top = 0
        # local = visits / 2**top, where top is the largest exponent on the border
        for i in range(node.size - node.count):
            top = max(top, exponent[node.border[i]])
        for i in range(node.size - node.count):
            local[node.count + i] = shifted(mass[node.border[i]], exponent[node.border[i]] - top)
        top += recover_mass(&front, local)
        for i in range(node.count):
            power = 0
            # Keeping one exponent over a wide range lets most states skip the shifts.
            mass[node.first + i] = local[i] if 1e-9 < local[i] < 1e30 else frexp(local[i], &power)
            exponent[node.first + i] = max(top + power, NO_MASS) if local[i] > 0 else NO_MASS
        tick(work, 100 + 2.0 * node.size * node.count)

    top = NO_MASS
    # time[i] = visits[i] / exit_rate[i]
    for i in range(factor.size):
        if mass[i] > 0:
            mass[i] = frexp(mass[i] / frexp(factor.exit_rate[i], &power), &mass_power)
            exponent[i] += mass_power - power
            top = max(top, exponent[i])
    # probability[i] = time[i] / the sum of all times
    for i in range(factor.size):
        mass[i] = shifted(mass[i], exponent[i] - top)
        total += mass[i]
    for i in range(factor.size):
        probabilities[factor.states[i]] = mass[i] / total
    release(work, temporary)
    return 0


cdef inline void gather(const Node* node, const double* by_place, double* local) noexcept nogil:
    cdef int i
    memcpy(local, by_place + node.first, node.count * sizeof(double))
    for i in range(node.size - node.count):
        local[node.count + i] = by_place[node.border[i]]


cdef int reward_to_last(Work* work, const Factor* factor, double* values) except -1 nogil:
    """Turn a reward rate for each state into the mean reward earned from there until the last state is reached.

    Needs a factor that kept its rows. Nothing is subtracted unless some rewards are negative.
    """
    cdef double* by_place = <double*>take(work, factor.size, sizeof(double))
    cdef double* local = <double*>take(work, factor.widest, sizeof(double))
    cdef int i, block
    cdef const Node* node
    cdef Front front
    # The values solve v = r + P v with v[last] = 0, where r[i] = reward[i] / exit_rate[i] is what one visit earns.
    for i in range(factor.size):
        by_place[i] = values[factor.states[i]] / factor.exit_rate[i]
    # Forward substitution, with K and N as in dense.pyx: r[K] = N r[K], then r[border] += P[border, K] r[K]
    for block in range(factor.blocks):
        node = &factor.nodes[block]
        front = Front(rates=node.columns, stride=censored(factor, node), size=node.size, count=censored(factor, node))
        gather(node, by_place, local)
        fold_reward(&front, local)
        memcpy(by_place + node.first, local, node.count * sizeof(double))
        for i in range(node.size - node.count):
            by_place[node.border[i]] = local[node.count + i]
        tick(work, 100 + 2.0 * node.size * node.count)
    # Back substitution: v[K] = r[K] + N P[K, border] v[border]
    by_place[factor.size - 1] = 0
    for block in range(factor.blocks - 1, -1, -1):
        node = &factor.nodes[block]
        front = Front(rates=node.rows, stride=node.size, size=node.size, count=censored(factor, node))
        gather(node, by_place, local)
        recover_value(&front, local)
        memcpy(by_place + node.first, local, node.count * sizeof(double))
        tick(work, 100 + 2.0 * node.size * node.count)
    for i in range(factor.size):
        values[factor.states[i]] = by_place[i]
    give_back(work, local)
    give_back(work, by_place)
    return 0
