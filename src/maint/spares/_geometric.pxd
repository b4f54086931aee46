from ctmc._kernels.elimination.dense cimport Front
from ctmc._kernels.runtime.work cimport Work
from maint.spares._network cimport Network


cdef struct Process:
    Work* work
    const Network* network
    int cap, phases, bottom, top
    Front front
    double* scratch
    double* lowest  # the rates within the lowest level that is not yet censored, with all returns from above
    Front* censored  # [level - bottom], then a stage of reduction each; only their first columns are kept
    bint keep_rows  # and their first rows too
    int stages
    double remainder  # the chance of going up that was ignored

cdef double solve_geometric(Work* work, const Network* network, double cap, double slack, Process* process,
                            double* sums) except -1 nogil


cdef inline double top_level(const Network* network) noexcept nogil:
    """The levels above this one are all alike."""
    return max(network.spares, network.repair_crews - 1)


cdef inline int phases_at(const Process* process, int level) noexcept nogil:
    """Below `spares` failed units some phases are impossible: they would need a negative i."""
    return process.phases - <int>max(process.network.spares - level, 0)
