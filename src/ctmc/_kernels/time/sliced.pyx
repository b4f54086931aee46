"""The matrix of a uniformised chain, laid out for vector lanes.

States that are never reached from the seeds, at which the vector starts positive, have no place at all. The others go
side by side in slices. Where neighbours in the given order are fed by neighbours, as on a grid, they keep that order,
and a slice loads its sources as whole vectors. Otherwise they are placed breadth first, with rows of similar length
together, and their sources are loaded one by one. Either way, after k steps only a prefix of the vector is not zero.
"""

from libc.math cimport fmax
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.simd cimport fetch, lanes, vec, vec4
from ctmc._kernels.runtime.work cimport Csr, Work, give_back, new_csr, take, take_zeros, tick


cdef enum:
    LONG_ROW = 63  # Longer rows are too few to be worth sorting.
    MOST_RUNS = 24  # in one slice

cdef struct Runs:  # of one slice
    int count
    int[<int>MOST_RUNS] firsts  # the position at which each begins

cdef struct Job:
    const Sliced* step
    const double* old
    const double* forcing
    double* new
    int first, last


cdef int transpose(Work* work, const Csr* chain, const unsigned char* stopped, Csr* reverse) except -1 nogil:
    """Reverse each move between two states that are not `stopped`, and drop the other moves."""
    cdef int state, entry, target, slot, size = chain.size
    cdef int* ends = <int*>take_zeros(work, size + 1.0, sizeof(int))
    for state in range(size):
        if not stopped[state]:
            for entry in range(chain.starts[state], chain.starts[state + 1]):
                ends[chain.targets[entry] + 1] += not stopped[chain.targets[entry]]
    for state in range(size):
        ends[state + 1] += ends[state]
    new_csr(work, reverse, size, ends[size])
    reverse.size = size
    memcpy(reverse.starts, ends, (size + 1) * sizeof(int))
    for state in range(size):
        if stopped[state]:
            continue
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            target = chain.targets[entry]
            if not stopped[target]:
                slot = ends[target]
                ends[target] = slot + 1
                reverse.targets[slot] = state
                reverse.rates[slot] = chain.rates[entry]
        tick(work, 50)
    give_back(work, ends)
    return 0


cdef int search(Work* work, const Csr* flow, const double* seeds, int* inflows, Sliced* step) except -1 nogil:
    """List the states breadth first, and count the moves into each. So far `slices_within` counts states."""
    cdef int state, entry, target, level_end, head = 0, size = 0
    cdef unsigned char* seen = <unsigned char*>take(work, flow.size, 1)
    step.states = <int*>take(work, flow.size + 1.0, sizeof(int))
    step.slices_within = <int*>take(work, flow.size + 1.0, sizeof(int))
    for state in range(flow.size):
        seen[state] = seeds[state] > 0
        step.states[size] = state
        size += seen[state]
    step.depth = -1
    while head < size or step.depth < 0:
        level_end = size
        step.depth += 1
        step.slices_within[step.depth] = level_end
        while head < level_end:
            state = step.states[head]
            head += 1
            for entry in range(flow.starts[state], flow.starts[state + 1]):
                target = flow.targets[entry]
                inflows[target] += 1
                step.states[size] = target
                size += not seen[target]
                seen[target] = True
            tick(work, 50)
    step.size = size
    step.length = (size + SLICE - 1) // SLICE * SLICE
    give_back(work, seen)
    return 0


cdef void sort_window(int* states, int count, const int* inflows) noexcept nogil:
    """Sort the states by their number of inflows, with a counting sort."""
    cdef int[LONG_ROW + 2] starts
    cdef int[WINDOW] before
    cdef int i, length
    memset(starts, 0, sizeof(starts))
    for i in range(count):
        before[i] = states[i]
        starts[min(inflows[states[i]], LONG_ROW) + 1] += 1
    for length in range(LONG_ROW):
        starts[length + 1] += starts[length]
    for i in range(count):
        length = min(inflows[before[i]], LONG_ROW)
        states[starts[length]] = before[i]
        starts[length] += 1


cdef int lay_gathers(Work* work, const Csr* flow, const int* inflows, Sliced* step) except -1 nogil:
    """Lay out the moves with a source for each."""
    cdef int position, state, entry, part, longest, slices = step.length // SLICE
    cdef Py_ssize_t slot
    for part in range((<Py_ssize_t>step.size + WINDOW - 1) // WINDOW):
        sort_window(step.states + part * WINDOW, min(WINDOW, step.size - part * WINDOW), inflows)
    for part in range(step.depth + 1):
        slot = (<Py_ssize_t>step.slices_within[part] + WINDOW - 1) // WINDOW
        step.slices_within[part] = min(slot * (WINDOW // SLICE), slices)

    cdef Py_ssize_t* next_slot = <Py_ssize_t*>take(work, flow.size, sizeof(Py_ssize_t))
    for part in range(slices):
        longest = 0
        for position in range(part * SLICE, min((part + 1) * SLICE, step.size)):
            state = step.states[position]
            next_slot[state] = step.starts[part] + position % SLICE
            longest = max(longest, inflows[state])
        step.starts[part + 1] = step.starts[part] + <Py_ssize_t>longest * SLICE

    step.chances = <double*>take_zeros(work, step.starts[slices], sizeof(double))
    step.sources = <unsigned*>take_zeros(work, step.starts[slices], sizeof(unsigned))
    for position in range(step.size):
        state = step.states[position]
        for entry in range(flow.starts[state], flow.starts[state + 1]):
            slot = next_slot[flow.targets[entry]]
            next_slot[flow.targets[entry]] = slot + SLICE
            step.chances[slot] = flow.rates[entry] / step.rate
            step.sources[slot] = position
        tick(work, 50)
    give_back(work, next_slot)
    return 0


cdef inline int find_run(Runs* runs, int source, int target) noexcept nogil:
    """Which of its slice's runs brings `source` to `target`, if need be a new one. MOST_RUNS if there is no room."""
    cdef int run, first = source - target % SLICE
    runs += target // SLICE
    for run in range(runs.count):
        if runs.firsts[run] == first:
            return run
    if runs.count == MOST_RUNS:
        return MOST_RUNS
    runs.firsts[runs.count] = first
    runs.count += 1
    return runs.count - 1


cdef int list_runs(Work* work, const Csr* flow, const int* place, int size, Runs* runs) except -1 nogil:
    """Returns whether the runs are so full that they beat loading the sources one by one."""
    cdef int state, entry, part
    cdef double moves = 0, count = 0
    for state in range(flow.size):
        if place[state] >= 0:
            for entry in range(flow.starts[state], flow.starts[state + 1]):
                if find_run(runs, place[state], place[flow.targets[entry]]) == MOST_RUNS:
                    return False
                moves += 1
            tick(work, 50)
    for part in range((<Py_ssize_t>size + SLICE - 1) // SLICE):
        count += runs[part].count
    return count * SLICE <= 1.8 * moves


cdef int lay_runs(Work* work, const Csr* flow, Sliced* step) except -1 nogil:
    """Lay out the moves in runs, with the states in their given order, unless that would not pay."""
    cdef int position = 0, state, entry, part, target, furthest = 0, slices = step.length // SLICE
    cdef int* place = <int*>take_zeros(work, flow.size, sizeof(int))  # -1 for a state that is never reached
    cdef Runs* runs = <Runs*>take_zeros(work, slices, sizeof(Runs))
    for entry in range(step.size):
        place[step.states[entry]] = 1
    for state in range(flow.size):
        position += place[state]
        place[state] = position - 1 if place[state] else -1

    if list_runs(work, flow, place, step.size, runs):
        position = 0
        for part in range(step.depth + 1):
            while position < step.slices_within[part]:
                furthest = max(furthest, place[step.states[position]] // SLICE + 1)
                position += 1
            step.slices_within[part] = furthest
        for part in range(slices):
            step.starts[part + 1] = step.starts[part] + runs[part].count * SLICE
        step.chances = <double*>take_zeros(work, step.starts[slices], sizeof(double))
        step.runs = <int*>take(work, step.starts[slices] // SLICE, sizeof(int))
        for part in range(slices):
            memcpy(step.runs + step.starts[part] // SLICE, runs[part].firsts, runs[part].count * sizeof(int))
        for state in range(flow.size):
            if place[state] >= 0:
                step.states[place[state]] = state
                for entry in range(flow.starts[state], flow.starts[state + 1]):
                    target = place[flow.targets[entry]]
                    position = find_run(runs, place[state], target) * SLICE + target % SLICE
                    step.chances[step.starts[target // SLICE] + position] += flow.rates[entry] / step.rate
                tick(work, 50)
    give_back(work, runs)
    give_back(work, place)
    return 0


cdef int arrange(Work* work, const Csr* flow, const double* exit_rate, const double* seeds, double least_rate,
                 Sliced* step) except -1 nogil:
    """Lay out x -> x (I + (flow - diag(exit_rate)) / rate), for vectors that start where `seeds` is positive."""
    cdef int* inflows = <int*>take_zeros(work, flow.size, sizeof(int))
    cdef int position
    search(work, flow, seeds, inflows, step)
    step.rate, step.runs = least_rate, NULL
    for position in range(step.size):
        step.rate = fmax(step.rate, exit_rate[step.states[position]])
    # P[i, j] = flow[i, j] / rate, and P[i, i] = 1 - exit_rate[i] / rate
    step.starts = <Py_ssize_t*>take_zeros(work, step.length // SLICE + 1, sizeof(Py_ssize_t))
    lay_runs(work, flow, step)
    if step.runs == NULL:
        lay_gathers(work, flow, inflows, step)
    step.diagonal = <double*>take_zeros(work, step.length, sizeof(double))
    for position in range(step.size):
        step.diagonal[position] = (step.rate - exit_rate[step.states[position]]) / step.rate
    give_back(work, inflows)
    return 0


cdef inline void advance_slices(Job job, bint in_runs, vec* kind) noexcept nogil:
    cdef Sliced step = job.step[0]
    cdef Py_ssize_t part, entry, forced = step.slices_within[0] if job.forcing != NULL else 0
    cdef int j, vectors = SLICE // lanes(kind)
    cdef vec[SLICE] total
    cdef vec inflow
    entry = step.starts[job.first]
    # new[j] = old[j] P[j, j] + forcing[j] + the sum of old[i] P[i, j] over the other states i
    for part in range(job.first, job.last):
        for j in range(vectors):
            total[j] = (<vec*>(step.diagonal + part * SLICE))[j] * (<vec*>(job.old + part * SLICE))[j]
        if part < forced:
            for j in range(vectors):
                total[j] += (<vec*>(job.forcing + part * SLICE))[j]
        while entry < step.starts[part + 1]:
            for j in range(vectors):
                if in_runs:
                    inflow = (<vec*>(job.old + step.runs[<size_t>entry // SLICE]))[j]
                else:
                    fetch(&inflow, job.old, step.sources + entry + j * lanes(kind))
                total[j] += (<vec*>(step.chances + entry))[j] * inflow
            entry += SLICE
        for j in range(vectors):
            (<vec*>(job.new + part * SLICE))[j] = total[j]


cdef int vector_kernel(void* job, vec* kind) except -1 nogil:
    if (<Job*>job).step.runs != NULL:
        advance_slices((<Job*>job)[0], True, kind)
    elif lanes(kind) > 4:  # Filling eight lanes one by one costs more than the wider multiplication saves.
        advance_slices((<Job*>job)[0], False, <vec4*>NULL)
    else:
        advance_slices((<Job*>job)[0], False, kind)
    return 0


cdef int advance(const Sliced* step, const double* old, const double* forcing, double* new, int first,
                 int last) except -1 nogil:
    """Set new = old P + forcing, on the slices from `first` up to `last`.

    `forcing` is NULL, or covers the first slices_within[0] slices.
    """
    cdef Job job = Job(step=step, old=old, forcing=forcing, new=new, first=first, last=last)
    return dispatch(&job)


include "dispatch.pxi"
