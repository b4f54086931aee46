from ctmc._kernels.runtime.work cimport Work
from maint.spares._blocks cimport Block
from maint.spares._levels cimport Levels
from maint.spares._network cimport Network


cdef enum:
    MAX_STAGES = 64

# A level, or at a stage of reduction each of the odd levels.
cdef struct Level:
    Block up, down  # the rates to the next level and to the previous one
    Block stay  # N: the mean times in its phases until it is left, not counting the censored levels

cdef struct Process:
    Work* work
    const Network* network
    Levels levels
    Level* stored  # Ask level_at() for these.
    int run, held_run  # Levels come in runs. The first level of each is stored, and the others of just one run.
    Level[<int>MAX_STAGES] stages
    int stage_count
    Block returns  # the rates from the top level back to itself, by way of those above it
    Block sinks  # scratch
    double* scratch
    double* ones  # and after them two vectors of scratch
    double remainder  # what ending the reduction may have cost
    double* mass  # [level, phase], and then that of all levels above the top together, and its first moment
    int likely  # a phase of the lowest level that has much of its mass

cdef int solve_levels(Work* work, const Network* network, Levels levels, Process* process) except -1 nogil
cdef const Level* level_at(Process* process, int level) except NULL nogil
cdef int mass_above(Process* process, const Level* below, const Level* level, const double* mass,
                    double* above) except -1 nogil
cdef void moment_below(const Process* process, const double* moments, int power, double* below) noexcept nogil
cdef int recover_stage(Process* process, int stage, int count, double* moments) except -1 nogil


cdef inline double* mass_at(const Process* process, int level) noexcept nogil:
    return process.mass + <Py_ssize_t>level * process.levels.phases
