"""Gauss-Seidel sweeps over the optimality equation of the dispatcher's decision process. See `_policy.py`."""

from libc.math cimport fabs

from ctmc._kernels.runtime.work cimport Work, begin, end, tick


def sweep(double[::1] bias, process, double mean_cost, const int[:, ::1] up, const Py_ssize_t[::1] free, int most,
          double size):
    """Sweep over the `free` states, up and down in turn, at `most` so many times. Returns whether the bias has settled.

    bias     IN OUT  [state]
    process  IN      a `Process`
    up       IN      [option, state]: the states that a repair may lead to
    size     IN      of a bias below which only its absolute change counts
    """
    cdef const int[:, ::1] down = process.down
    cdef const double[:, ::1] failures = process.failures
    cdef const double[::1] costs = process.costs, repairs = process.repairs, stays = process.stays
    cdef Py_ssize_t i, k, state, count = free.shape[0]
    cdef double least, total
    cdef bint moved = True
    cdef int turn = 0
    cdef Work work
    begin(&work)
    try:
        with nogil:
            while moved and turn < most:
                moved = False
                for i in range(count):
                    # h(x) = (c(x) - g + repairs(x) min_k h(x + e_k) + Σ_k failures_k(x) h(x - e_k)) stay(x)
                    state = free[count - 1 - i if turn & 1 else i]
                    least, total = bias[up[0, state]], costs[state] - mean_cost
                    for k in range(1, up.shape[0]):
                        least = min(least, bias[up[k, state]])
                    for k in range(down.shape[0]):
                        total += failures[k, state] * bias[down[k, state]]
                    total = (total + repairs[state] * least) * stays[state]
                    moved |= fabs(total - bias[state]) > 1e-13 * (fabs(total) + size)
                    bias[state] = total
                    if i & 4095 == 0:
                        tick(&work, 20000.0 * down.shape[0])
                turn += 1
    finally:
        end(&work)
    return not moved
