"""The best plan near that of marginal analysis: a knapsack problem, solved by dynamic programming with bounds.

The parts are settled one at a time, the dearest first. A state is a choice for those settled so far. It is dropped if
another saves as much with no more of the resource (Nemhauser and Ullmann), or if it cannot beat the best known plan
even when the other parts may be bought in fractions. That relaxation is marginal analysis again, and rounding it down
gives a plan. It is nearly exact once only cheap parts are left, so few states survive.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from ctmc._kernels.runtime.work cimport Work, take, tick
from maint.parts._growing cimport enlarged

cdef enum:
    MOST_STATES = 1 << 20  # at one time
    MOST_CHOICES = 1 << 23  # in all

# `rank` is the choice for the part in hand, and `earlier` leads through the trail to the others, or is -1.
cdef struct State:
    double resource, saving, bound
    int earlier, rank

cdef struct States:
    State* items
    Py_ssize_t size, room

cdef struct Choice:
    int earlier, part, rank

# The steps of the unsettled parts by falling rate, of which the base plan takes the first `taken`. A plan that takes
# the first j in their place uses resource[j] more, and saves saving[j] more.
cdef struct Relaxation:
    Steps steps
    Py_ssize_t taken
    double* resource
    double* saving

cdef struct Search:
    Work* work
    Knapsack* knapsack
    double work_left
    Relaxation rest
    States states, options, front, merged
    Choice* trail
    Py_ssize_t choices, trail_room
    State leader  # with the first `leader_steps` of the relaxation, it is the best plan, unless that number is -1
    Py_ssize_t leader_steps


cdef int add_step(Work* work, Steps* steps, Step step) except -1 nogil:
    if steps.size == steps.room:
        steps.room = 2 * steps.room + 64
        steps.items = <Step*>enlarged(work, steps.items, steps.size, steps.room, sizeof(Step))
    steps.items[steps.size] = step
    steps.size += 1
    return 0


cdef void sort_by_rate(Steps* steps) noexcept nogil:
    """Those of the base plan come first, and each part's stay in the order of their ranks."""
    if steps.size:
        qsort(steps.items, steps.size, sizeof(Step), compare)


cdef int compare(const void* left, const void* right) noexcept nogil:
    cdef const Step* one = <const Step*>left
    cdef const Step* other = <const Step*>right
    if (one.rank < 0) != (other.rank < 0):
        return -1 if one.rank < 0 else 1
    if one.rate != other.rate:
        return -1 if one.rate > other.rate else 1
    return one.rank - other.rank if one.rank != other.rank else one.part - other.part


cdef int search(
    Work* work, Knapsack* knapsack, const Steps* steps, double rtol, double max_work, int* ranks
) except -1 nogil:
    """Raise the knapsack's saving and lower its bound, until they are within `rtol` or the work is spent.

    `steps` has the parts in the order in which to settle them, and each part's steps by rising rank. For each of those
    parts, `ranks` gets the rank that a better plan takes it to, if one is found.
    """
    cdef Search own
    cdef Search* self = &own
    start(self, work, knapsack, steps, max_work)
    cdef Py_ssize_t first = 0, stop
    cdef int part
    cdef bint is_complete
    while first < steps.size and self.states.size:
        part, stop = steps.items[first].part, first
        while stop < steps.size and steps.items[stop].part == part:
            stop += 1
        list_options(self, steps.items + first, stop - first)
        first = stop
        if self.options.size == 1:
            continue
        relax(self, part)
        is_complete = combine(self)
        if self.leader_steps >= 0:
            write_plan(self, steps, part, ranks)
        if not (is_complete and settle(self, part)):
            return 0
        if knapsack.bound - knapsack.saving <= rtol * (knapsack.objective - knapsack.bound):
            return 0
    knapsack.bound = knapsack.saving
    return 0


cdef int start(Search* self, Work* work, Knapsack* knapsack, const Steps* steps, double max_work) except -1 nogil:
    self.work, self.knapsack, self.work_left = work, knapsack, max_work
    self.states = self.options = self.front = self.merged = States(NULL, 0, 0)
    self.trail, self.choices, self.trail_room, self.leader_steps = NULL, 0, 0, -1
    self.rest.steps = Steps(<Step*>take(work, steps.size, sizeof(Step)), steps.size, steps.size)
    self.rest.resource = <double*>take(work, steps.size + 1, sizeof(double))
    self.rest.saving = <double*>take(work, steps.size + 1, sizeof(double))
    if steps.size:
        memcpy(self.rest.steps.items, steps.items, steps.size * sizeof(Step))
    sort_by_rate(&self.rest.steps)
    clear(work, &self.states, 1)
    append(&self.states, State(0, 0, knapsack.bound, -1, 0))
    return 0


cdef inline double most_penalty(const Knapsack* knapsack) noexcept nogil:
    """A plan with this penalty is no better than the best that is known."""
    return knapsack.multiplier * knapsack.slack - knapsack.saving - knapsack.saving_rounding


cdef int list_options(Search* self, const Step* steps, Py_ssize_t count) except -1 nogil:
    """The ranks that a part with these steps may have in a better plan, as states, by rising resource."""
    cdef double most = most_penalty(self.knapsack)
    cdef Py_ssize_t low = 0, j
    while low < count and steps[low].rank < 0 and steps[low].penalty >= most:
        low += 1
    cdef Py_ssize_t base = low
    while base < count and steps[base].rank < 0:
        base += 1
    clear(self.work, &self.options, count + 1)
    cdef State* options = self.options.items
    cdef State option = State(0, 0, 0, -1, 0)
    options[base - low] = option
    for j in range(base - 1, low - 1, -1):
        option = State(option.resource - steps[j].resource, option.saving - steps[j].saving, 0, -1, steps[j].rank)
        options[j - low] = option
    option, self.options.size = options[base - low], base - low + 1
    for j in range(base, count):
        if steps[j].penalty >= most:
            break
        option = State(option.resource + steps[j].resource, option.saving + steps[j].saving, 0, -1, steps[j].rank)
        append(&self.options, option)
    return 0


cdef int relax(Search* self, int part) except -1 nogil:
    """Take this part out of the relaxation, and with it all steps that no better plan can take."""
    cdef Relaxation* rest = &self.rest
    cdef Step* steps = rest.steps.items
    cdef double most = most_penalty(self.knapsack)
    cdef Py_ssize_t size = 0, taken = 0, j
    for j in range(rest.steps.size):
        if steps[j].part != part and steps[j].penalty < most:
            taken += steps[j].rank < 0
            steps[size] = steps[j]
            size += 1
    rest.steps.size, rest.taken = size, taken
    rest.resource[taken] = rest.saving[taken] = 0
    for j in range(taken, size):
        rest.resource[j + 1] = rest.resource[j] + steps[j].resource
        rest.saving[j + 1] = rest.saving[j] + steps[j].saving
    for j in range(taken - 1, -1, -1):
        rest.resource[j] = rest.resource[j + 1] - steps[j].resource
        rest.saving[j] = rest.saving[j + 1] - steps[j].saving
    self.work_left -= size
    return tick(self.work, 5 * size)


cdef int combine(Search* self) except -1 nogil:
    """Make the front from each state with each option, and say whether the work allowed that."""
    cdef States* few = &self.options if self.options.size < self.states.size else &self.states
    cdef States* many = &self.states if few == &self.options else &self.options
    cdef Py_ssize_t j
    self.front.size = 0
    for j in range(few.size):
        self.work_left -= self.front.size + many.size
        if self.work_left < 0 or self.front.size > MOST_STATES:
            return False
        merge(self, many, few.items[j])
    return True


cdef int merge(Search* self, const States* many, State shift) except -1 nogil:
    """Add to the front the sum of `shift` and each of `many`. All lists rise in both resource and saving."""
    cdef States* merged = &self.merged
    cdef const State* front = self.front.items
    cdef State state
    cdef Py_ssize_t old = 0, place = self.rest.taken, j
    cdef double rounding = self.knapsack.resource_rounding
    clear(self.work, merged, self.front.size + many.size)
    for j in range(many.size):
        state = many.items[j]
        state.resource += shift.resource
        state.saving += shift.saving
        while old < self.front.size and front[old].resource <= state.resource:
            keep_if_better(merged, front[old], rounding)
            old += 1
        if merged.size and state.saving <= merged.items[merged.size - 1].saving:
            continue
        # One of the two is an option, which has no trail, and the other a state, which has no rank yet.
        state.earlier, state.rank = max(state.earlier, shift.earlier), state.rank + shift.rank
        if is_promising(self, &state, &place):
            keep_if_better(merged, state, rounding)
    for j in range(old, self.front.size):
        keep_if_better(merged, front[j], rounding)
    self.front, self.merged = self.merged, self.front
    return tick(self.work, 10 * (self.front.size + many.size))


cdef inline void keep_if_better(States* states, State state, double rounding) noexcept nogil:
    if states.size:
        if state.saving <= states.items[states.size - 1].saving:
            return
        states.size -= state.resource <= states.items[states.size - 1].resource + rounding
    append(states, state)


cdef inline bint is_promising(Search* self, State* state, Py_ssize_t* place) noexcept nogil:
    """Give the state its bound, and note the plan that rounds that down. `place` is the last state's count of steps."""
    cdef const Relaxation* rest = &self.rest
    cdef double room = self.knapsack.slack - state.resource
    if room < rest.resource[0]:
        return False
    cdef Py_ssize_t j = place[0], size = rest.steps.size, half
    if rest.resource[j] > room or (j < size and rest.resource[j + 1] <= room):
        j, size = 0, size + 1
        while size > 1:
            half = size // 2
            j += half if rest.resource[j + half] <= room else 0
            size -= half
        place[0] = j
    state.bound = state.saving + rest.saving[j]
    if state.bound > self.knapsack.saving + self.knapsack.saving_rounding:
        self.knapsack.saving, self.leader, self.leader_steps = state.bound, state[0], j
    if j < rest.steps.size:
        state.bound += (room - rest.resource[j]) * rest.steps.items[j].rate
    return state.bound > self.knapsack.saving + self.knapsack.saving_rounding


cdef void write_plan(Search* self, const Steps* steps, int part, int* ranks) noexcept nogil:
    cdef const Step* rest = self.rest.steps.items
    cdef Py_ssize_t j
    for j in range(steps.size):
        ranks[steps.items[j].part] = 0
    for j in range(self.rest.taken, self.leader_steps):
        ranks[rest[j].part] += 1
    for j in range(self.leader_steps, self.rest.taken):
        ranks[rest[j].part] -= 1
    ranks[part], j = self.leader.rank, self.leader.earlier
    while j >= 0:
        ranks[self.trail[j].part] = self.trail[j].rank
        j = self.trail[j].earlier
    self.leader_steps = -1


cdef int settle(Search* self, int part) except -1 nogil:
    """Make the front the new states, and lower the bound to theirs. Say whether there is room to go on."""
    cdef Knapsack* knapsack = self.knapsack
    cdef double bound = -INFINITY
    cdef State state
    cdef Py_ssize_t j
    if self.choices + self.front.size > self.trail_room:
        self.trail_room = 2 * (self.choices + self.front.size)
        self.trail = <Choice*>enlarged(self.work, self.trail, self.choices, self.trail_room, sizeof(Choice))
    clear(self.work, &self.states, self.front.size)
    for j in range(self.front.size):
        state = self.front.items[j]
        if state.bound > knapsack.saving + knapsack.saving_rounding:
            bound = max(bound, state.bound)
            if state.rank:
                self.trail[self.choices] = Choice(state.earlier, part, state.rank)
                state.earlier, state.rank = self.choices, 0
                self.choices += 1
            append(&self.states, state)
    knapsack.bound = max(min(bound, knapsack.bound), knapsack.saving)
    return self.choices < MOST_CHOICES


cdef int clear(Work* work, States* states, Py_ssize_t room) except -1 nogil:
    if room > states.room:
        states.room = 2 * room
        states.items = <State*>enlarged(work, states.items, 0, states.room, sizeof(State))
    states.size = 0
    return 0


cdef inline void append(States* states, State state) noexcept nogil:
    states.items[states.size] = state
    states.size += 1
