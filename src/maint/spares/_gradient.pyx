"""Derivatives of a priced sum of the spares network's measures, by the adjoint of the method that solves it.

Here is that of _geometric.pyx. Rewards are folded through the fronts in the order in which they were censored, and
then uncensor.pxd takes the derivatives by their rates back through them. A stage of reduction stands for all its odd
levels at once: what they earn is linear in their number, so two sums over their masses are enough.
"""

from libc.math cimport NAN, fabs, isinf, ldexp
from libc.string cimport memcpy, memset

from ctmc._kernels.elimination.dense cimport Front, fold_reward, recover_mass
from ctmc._kernels.elimination.product cimport Matrix, moved
from ctmc._kernels.runtime.work cimport Work, take, take_zeros, tick
from ctmc._kernels.runtime.simd cimport padded, vec
from ctmc._kernels.elimination.uncensor cimport Uncensoring, uncensor, uncensor_scratch_size
from maint._core.adjoint cimport KINDS
from maint._core.solver cimport SOLVED, Case, Group, Layout, make_solver, positions
from maint.spares._cut_gradient cimport gradient_on_cut, gradient_without_failures
from maint.spares._geometric cimport Process, phases_at
from maint.spares._kernel cimport Solved, open_case, sum_states
from maint.spares._line_gradient cimport gradient_along_line
from maint.spares._network cimport SUMS, Measures, Moves, Network, moves
from maint.spares._reward cimport (
    FAILURE, REPAIR, REPLACEMENT, SPARE_FAILURE, Reward, at_unit_rates, backlog_price, earned, set_reward,
)

cdef double TOLERANCE = 1e-11  # for the cut: derivatives weigh its far end more than the measures do

# A vector over each front, in the order of Process.censored. A stage has two: a constant and a part that is linear in
# the number of the odd level. For the mass these are its sum, and its sum times that number.
cdef struct Vectors:
    double* at
    int phases, levels


cdef inline double* at_level(Vectors vectors, int index) noexcept nogil:
    return vectors.at + <Py_ssize_t>index * 2 * vectors.phases


cdef inline double* at_stage(Vectors vectors, int stage) noexcept nogil:
    return at_level(vectors, vectors.levels + 3 * stage)


cdef int vector_kernel(void* job, vec* kind) except -1 nogil:
    return uncensor(<Uncensoring*>job, kind)


include "dispatch.pxi"


cdef double recover_fronts(const Process* process, Vectors mass, double* tail, double* factors) except -1 nogil:
    """The masses, of which the largest level's is about 1. `tail` becomes their sum over the levels above the top.

    Returns the sum over those levels of their mass times their height above the first of them.
    """
    cdef int index, i, stage, n = process.phases
    cdef const Front* front
    cdef double* here
    cdef double* weighted
    cdef double* excess = tail + n
    cdef double total, scale = 1
    for index in range(mass.levels):
        front, here = &process.censored[index], at_level(mass, index)
        if index:
            memcpy(here + front.count, at_level(mass, index - 1), (front.size - front.count) * sizeof(double))
        else:
            here[front.count] = 1
        factors[index], total = ldexp(1, -recover_mass(front, here)), 0
        for i in range(front.size):
            total = max(total, here[i])
        if total > 1:
            factors[index] /= total
            for i in range(front.size):
                here[i] /= total
        tick(process.work, <double>front.size * front.size)
    for index in range(mass.levels - 1, 0, -1):
        scale *= factors[index]
        for i in range(process.censored[index - 1].size):
            at_level(mass, index - 1)[i] *= scale

    for stage in range(process.stages - 1, -1, -1):
        front, here = &process.censored[mass.levels + stage], at_stage(mass, stage)
        weighted = here + 3 * n
        for i in range(n):
            here[n + i], here[2 * n + i] = at_level(mass, mass.levels - 1)[i] + tail[i], tail[i]
            weighted[n + i], weighted[2 * n + i] = excess[i] + tail[i], excess[i]
        if recover_mass(front, here) or recover_mass(front, weighted):
            return NAN
        for i in range(n):
            excess[i] = 2 * (excess[i] + weighted[i]) + tail[i]
            tail[i] += here[i]
    total = 0
    for i in range(n):
        total += excess[i]
    return total


cdef void find_surplus(const Process* process, const Reward* reward, Vectors mass, double* tail, double excess,
                       double* surplus, double* total) noexcept nogil:
    """surplus[level, phase] for the levels up to the first above the top, and the `total` of the mass."""
    cdef int index, i, level, n = process.phases
    cdef const double* here
    cdef double value, mean = excess * backlog_price(reward)
    cdef Py_ssize_t entry
    total[0] = 0
    for index in range(mass.levels + 1):
        level, here = process.bottom + index, at_level(mass, index) if index < mass.levels else tail
        for i in range(phases_at(process, level)):
            value = earned(process.network, reward, process.cap - i + level - process.network.spares, level)
            surplus[<Py_ssize_t>index * n + i] = value
            mean += here[i] * value
            total[0] += here[i]
    mean /= total[0]
    for entry in range((mass.levels + <Py_ssize_t>1) * n):
        surplus[entry] -= mean


cdef int fold_fronts(const Process* process, double* surplus, double rise, Vectors folded) except -1 nogil:
    """Level k above the top earns `first` + (k - 1) `rises`, and that stays so from stage to stage."""
    cdef int index, i, stage, n = process.phases
    cdef double* top = surplus + <Py_ssize_t>(folded.levels - 1) * n
    cdef double* first = top + n
    cdef double* rises = first + n
    cdef double* constant
    cdef double* linear
    cdef const Front* front
    for i in range(n):
        rises[i] = rise
    for stage in range(process.stages):
        front, constant = &process.censored[folded.levels + stage], at_stage(folded, stage)
        linear = constant + 3 * n
        for i in range(n):
            constant[i], linear[i] = first[i], 2 * rises[i]
        fold_reward(front, constant)
        fold_reward(front, linear)
        for i in range(n):
            top[i] += constant[n + i]
            first[i] += rises[i] + constant[n + i] + linear[n + i] + constant[2 * n + i]
            rises[i] = 2 * rises[i] + linear[n + i] + linear[2 * n + i]

    for index in range(folded.levels - 1, -1, -1):
        front, constant = &process.censored[index], at_level(folded, index)
        memcpy(constant, top, phases_at(process, process.bottom + index) * sizeof(double))
        if index:
            memcpy(constant + front.count, surplus + <Py_ssize_t>(index - 1) * n,
                   (front.size - front.count) * sizeof(double))
        fold_reward(front, constant)
        for i in range(front.size):  # Past the likely states this is rounding over a tiny mass. It must stay finite.
            constant[i] = constant[i] if fabs(constant[i]) < 1e150 else 0
        top = constant + front.count
        tick(process.work, <double>front.size * front.size)
    return 0


cdef void count_moves(const Process* process, int level, int change, Matrix block, double* gradient) noexcept nogil:
    """The adjoint of add_moves(): from derivatives by the entries of a block to those by the rates."""
    cdef Network unit = at_unit_rates(process.network)
    cdef const double* diagonal
    cdef Moves counts
    cdef int index
    for index in range(phases_at(process, level)):
        counts = moves(&unit, process.cap - index + level - unit.spares, level)
        diagonal = block.at + index * (block.stride + 1)
        if change > 0:
            gradient[FAILURE] += counts.failure * diagonal[0]
        if change > 0 and index + 1 < phases_at(process, level + 1):
            gradient[SPARE_FAILURE] += counts.spare_failure * diagonal[1]
        if change == 0 and index + 1 < phases_at(process, level):
            gradient[REPLACEMENT] += counts.replacement * diagonal[1]
        if change < 0 and index > 0:
            gradient[REPAIR] += counts.repair * (diagonal - 1)[0]


cdef void add_block(Matrix target, Matrix source, int size) noexcept nogil:
    cdef int i, j
    for i in range(size):
        for j in range(size):
            target.at[i * target.stride + j] += source.at[i * source.stride + j]


cdef Matrix clear(double* memory, int size) noexcept nogil:
    return Matrix(<double*>memset(memory, 0, size * padded(size) * sizeof(double)), padded(size))


cdef int uncensor_fronts(const Process* process, Vectors mass, Vectors folded, double* gradient) except -1 nogil:
    cdef int index, level, here, stage, n = process.phases
    cdef Py_ssize_t area = n * padded(n)
    cdef double* memory = <double*>take_zeros(process.work, 4.0 * area, sizeof(double))
    cdef Matrix x, lowest = Matrix(memory, padded(n)), within = Matrix(memory + area, padded(n))
    cdef Matrix up = Matrix(memory + 2 * area, padded(n)), down = Matrix(memory + 3 * area, padded(n))
    cdef const Front* front
    cdef Uncensoring job
    job.work, job.scratch = process.work, <double*>take(process.work, uncensor_scratch_size(3 * n), sizeof(double))

    job.terms = 1
    for index in range(mass.levels):
        front, level = &process.censored[index], process.bottom + index
        x, here = clear(process.front.rates, front.size), phases_at(process, level)
        add_block(moved(x, here, here), lowest, front.size - here)
        job.front, job.derivatives = front, x
        job.mass, job.earned = at_level(mass, index), at_level(folded, index)
        dispatch(&job)
        if index:
            count_moves(process, level, -1, moved(x, 0, here), gradient)
            count_moves(process, level - 1, 1, moved(x, here, 0), gradient)
            count_moves(process, level - 1, 0, moved(x, here, here), gradient)
        lowest = clear(lowest.at, here)
        add_block(lowest, x, here)

    job.terms = 2
    for stage in range(process.stages - 1, -1, -1):
        x = clear(process.front.rates, 3 * n)
        add_block(moved(x, n, n), lowest, n)
        add_block(moved(x, n, n), within, n)
        add_block(moved(x, 2 * n, 2 * n), within, n)
        add_block(moved(x, n, 2 * n), up, n)
        add_block(moved(x, 2 * n, n), down, n)
        job.front, job.derivatives = &process.censored[mass.levels + stage], x
        job.mass, job.earned = at_stage(mass, stage), at_stage(folded, stage)
        dispatch(&job)
        add_block(within, x, n)
        add_block(clear(up.at, n), moved(x, 0, 2 * n), n)
        add_block(up, moved(x, n, 0), n)
        add_block(clear(down.at, n), moved(x, 0, n), n)
        add_block(down, moved(x, 2 * n, 0), n)
    count_moves(process, process.top, 0, lowest, gradient)
    count_moves(process, process.top + 1, 0, within, gradient)
    count_moves(process, process.top + 1, 1, up, gradient)
    count_moves(process, process.top + 1, -1, down, gradient)
    return 0


cdef int gradient_of_process(const Process* process, const Reward* reward, double* gradient) except -1 nogil:
    cdef int kind, n = process.phases, levels = process.top - process.bottom + 1
    cdef double length = 2.0 * n * (levels + 3 * process.stages), total
    cdef Vectors mass = Vectors(at=<double*>take_zeros(process.work, length, sizeof(double)), phases=n, levels=levels)
    cdef Vectors folded = mass
    folded.at = <double*>take_zeros(process.work, length, sizeof(double))
    cdef double* tail = <double*>take_zeros(process.work, 2.0 * n + levels, sizeof(double))
    cdef double* surplus = <double*>take_zeros(process.work, (levels + 2.0) * n, sizeof(double))
    cdef double excess = recover_fronts(process, mass, tail, tail + 2 * n)
    find_surplus(process, reward, mass, tail, excess, surplus, &total)
    fold_fronts(process, surplus, backlog_price(reward), folded)
    memset(gradient, 0, KINDS * sizeof(double))
    uncensor_fronts(process, mass, folded, gradient)
    for kind in range(KINDS):
        gradient[kind] = gradient[kind] / total if excess == excess else NAN
    return 0


cdef int solve_case(void* data) except -1 nogil:
    cdef Work* work = (<Group*>data).work
    cdef Case* case = (<Group*>data).cases
    cdef Measures prices = (<const Measures*>case.prices)[0]
    cdef Network* by = <Network*>case.out
    cdef double[<int>SUMS] sums
    cdef double[<int>KINDS] gradient
    cdef double time_unit, limit
    cdef Network network
    cdef Reward reward
    cdef Solved solved
    cdef int kind
    if open_case(work, case, &network, &time_unit, &limit) != SOLVED:
        return 0
    network.tol = TOLERANCE
    prices.mean_downtime *= time_unit

    if network.total_failure_rate == 0:
        gradient_without_failures(work, &network, &prices, &reward, gradient)
    elif isinf(network.replacement_rate):
        gradient_along_line(work, &network, &prices, &reward, gradient)
    else:
        solved.process.keep_rows = True
        # Spares that fail very fast cost the gains digits, and only a cut can win those back by refinement.
        solved.by_cut = network.spare_failure_rate > 1e6 * min(network.replacement_rate, network.repair_rate)
        sum_states(work, &network, limit, &solved, sums)
        set_reward(&network, &prices, sums, &reward)
        if solved.by_cut:
            gradient_on_cut(work, &network, &solved.cut, &reward, gradient)
        else:
            gradient_of_process(&solved.process, &reward, gradient)
    for kind in range(KINDS):
        gradient[kind] = (gradient[kind] * reward.scale + reward.direct[kind]) * time_unit
    by.total_failure_rate, by.replacement_rate = gradient[FAILURE], gradient[REPLACEMENT]
    by.failure_rate = 0 if isinf(network.active_units) else gradient[FAILURE] * network.active_units
    by.repair_rate, by.spare_failure_rate = gradient[REPAIR], gradient[SPARE_FAILURE]
    return 0


solver = make_solver(solve_case, Layout((<Network*>positions())[0]), Layout((<Measures*>positions())[0]), gradient=True)
