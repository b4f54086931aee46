from ctmc._kernels.runtime.work cimport Work


# One unit of one part, which uses some `resource` and brings a `saving`, at `rate` for each unit of resource. Ranks
# 1, 2, ... are a part's next steps from the base plan, and ranks -1, -2, ... are the last that the base plan took.
# `penalty` is how far below the Lagrangian bound a plan must be if it takes the part to this rank.
cdef struct Step:
    double resource, saving, rate, penalty
    int part, rank

cdef struct Steps:
    Step* items
    Py_ssize_t size, room

# Savings count from the base plan, whose `objective` they lower and which leaves `slack` of the resource unused.
cdef struct Knapsack:
    double objective, slack
    double multiplier  # the rate of the first step that did not fit
    double saving  # of the best plan that is known
    double bound  # on the saving of any plan
    double resource_rounding, saving_rounding  # differences below these are ignored

cdef int add_step(Work* work, Steps* steps, Step step) except -1 nogil
cdef void sort_by_rate(Steps* steps) noexcept nogil
cdef int search(
    Work* work, Knapsack* knapsack, const Steps* steps, double rtol, double max_work, int* ranks
) except -1 nogil
