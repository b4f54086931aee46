"""Gauss-Seidel for states with coordinates that no move changes by more than 1.

Lumped by such a coordinate, the chain is a birth-death chain, whose levels are in balance when the flow up from each
equals the flow down from the next. Rescaling the levels to that balance between sweeps moves mass along a whole queue
at once, where sweeps alone would need thousands of passes.
"""

from libc.math cimport fabs, pow
from libc.string cimport memcpy, memset

from ctmc._kernels.iteration.gauss_seidel cimport Balance, balance_equations, sweep
from ctmc._kernels.runtime.work cimport Csr, Work, take, take_zeros, tick


cdef enum:
    WINDOW = 4  # cycles over which the rate of convergence is measured
    MAX_CYCLES = 3000
    MAX_SWEEPS = 16  # between two lumpings
    STREAMS = 4  # sums that run side by side, so that none waits for its last addition

cdef double MOMENTUM = 0.3

cdef struct Flows:
    double up, down

cdef struct Axis:
    const int* level  # [state]
    Flows* rates  # [state]
    Flows* flows  # [level]
    double* factors  # [level]
    int count


cdef int lay_axis(Work* work, const Csr* chain, const int* level, Axis* axis) except -1 nogil:
    cdef int state, entry, change
    axis.level, axis.count = level, 0
    axis.rates = <Flows*>take_zeros(work, chain.size, sizeof(Flows))
    for state in range(chain.size):
        axis.count = max(axis.count, level[state] + 1)
        for entry in range(chain.starts[state], chain.starts[state + 1]):
            change = level[chain.targets[entry]] - level[state]
            axis.rates[state].up += chain.rates[entry] * (change > 0)
            axis.rates[state].down += chain.rates[entry] * (change < 0)
    axis.flows = <Flows*>take(work, axis.count, sizeof(Flows))
    axis.factors = <double*>take(work, axis.count, sizeof(double))
    return 0


cdef inline void add_flows(Axis axis, int state, const double* mass) noexcept nogil:
    cdef double x = mass[state]
    cdef Flows rates = axis.rates[state], flow = axis.flows[axis.level[state]]
    axis.flows[axis.level[state]] = Flows(flow.up + x * rates.up, flow.down + x * rates.down)


cdef void sum_flows(Axis axis, int size, const double* mass) noexcept nogil:
    """Neighbours tend to share a level, so states that are far apart take turns."""
    cdef int state, stream, length = size // STREAMS
    memset(axis.flows, 0, axis.count * sizeof(Flows))
    for state in range(length):
        for stream in range(STREAMS):
            add_flows(axis, stream * length + state, mass)
    for state in range(STREAMS * length, size):
        add_flows(axis, state, mass)


cdef void rebalance(const Axis* axis, int size, double* mass) noexcept nogil:
    """Rescale the levels to balance, keeping the total flow between them."""
    cdef int state, k, earlier, live = 0
    cdef double first, second, total = 0, total_before = 0, factor = 1
    cdef const int* level = axis.level
    cdef Flows* flows = axis.flows
    cdef double* factors = axis.factors
    sum_flows(axis[0], size, mass)
    # factor[k] = factor[k - 1] up[k - 1] / down[k]
    for k in range(axis.count):
        if k and flows[k - 1].up > 1e-290 and flows[k].down > 1e-290:  # Flows that underflow say nothing.
            factor *= min(flows[k - 1].up / flows[k].down, 1e100)
        if factor > 1e100:
            for earlier in range(live, k):
                factors[earlier] /= factor
            while live < k and factors[live] == 0:
                live += 1
            total, factor = total / factor, 1
        factors[k] = factor
        total += factor * (flows[k].up + flows[k].down)
        total_before += flows[k].up + flows[k].down
    if total > 1e-290:
        for k in range(axis.count):
            factors[k] *= total_before / total
        for state in range(0, size - 1, 2):  # A pair at a time lets the compiler use vectors.
            first, second = mass[state] * factors[level[state]], mass[state + 1] * factors[level[state + 1]]
            mass[state], mass[state + 1] = first, second
        if size % 2:
            mass[size - 1] *= factors[level[size - 1]]


cdef inline double sum_of(const double* values, int size) noexcept nogil:
    cdef double[STREAMS] totals
    cdef double total = 0
    cdef int k, stream
    memset(totals, 0, sizeof(totals))
    for k in range(size // STREAMS):
        for stream in range(STREAMS):
            totals[stream] += values[k * STREAMS + stream]
    for k in range(size - size % STREAMS, size):
        total += values[k]
    for stream in range(STREAMS):
        total += totals[stream]
    return total


cdef double normalise(double* mass, double* before, int size, double momentum) noexcept nogil:
    """Scale `mass` to 1, copy it to `before` and carry it on past that. Returns the 1-norm of the change."""
    cdef int state
    cdef double now, step, scale = 1 / sum_of(mass, size), change = 0
    for state in range(size):
        now = mass[state] * scale
        step = now - before[state]
        change += fabs(step)
        before[state] = now
        mass[state] = now + momentum * max(step, -now)
    return change


cdef double iterate_with_lumping(Work* work, const Csr* chain, const int* coordinates, int axes, double tol,
                                 double* mass, Watcher watch, void* readings) except -1 nogil:
    """Improve `mass` until its estimated error, which is returned, is within `tol` or will fall no further.

    That is the larger of the 1-norm error and the readings' relative error: a tiny reading can be far out when the
    1-norm has long settled.
    """
    cdef Balance inflow
    cdef int size = chain.size, k, cycle, _pass, sweeps = 1, calm_since = 0
    cdef double[WINDOW] changes
    cdef double change, rate, error = 2, least = 2
    cdef bint backward = False, watching = False
    cdef Axis* axis = <Axis*>take(work, axes, sizeof(Axis))
    cdef double* before = <double*>take(work, size, sizeof(double))
    memcpy(before, mass, size * sizeof(double))
    balance_equations(work, chain, &inflow)
    for k in range(axes):
        lay_axis(work, chain, coordinates + <Py_ssize_t>k * size, &axis[k])

    for cycle in range(MAX_CYCLES):
        for k in range(axes):
            for _pass in range(sweeps):
                sweep(&inflow, mass, backward)
                backward = not backward
                tick(work, 20.0 * size)
            rebalance(&axis[k], size, mass)
        # Momentum saves a third of the cycles. It is for a steady approach: not the start, nor once lumping oscillates.
        change = normalise(mass, before, size, MOMENTUM if cycle > WINDOW and sweeps == 1 else 0)

        if watching:
            change = max(change, watch(readings, mass) - 2e-14)  # A long sum has that much rounding.
        elif change < 30 * tol:  # Watching costs half a cycle, so it starts late.
            watch(readings, mass)
            watching, changes[cycle % WINDOW] = True, change
            continue
        if change < 1e-15:  # Rounding is all that is left.
            return min(error, 10 * change)
        if cycle >= WINDOW:  # The changes to come are taken to shrink no faster than the recent ones.
            rate = max(pow(change / changes[cycle % WINDOW], 1.0 / WINDOW), change / changes[(cycle - 1) % WINDOW])
            error = min(2 * change / (1 - rate), 2) if rate < 1 else 2
            if error <= tol and watching:
                break
        changes[cycle % WINDOW] = change
        if change < 0.9 * least:
            least, calm_since = change, cycle
        elif cycle > calm_since + 10 and sweeps < MAX_SWEEPS:  # Lumping can oscillate; more sweeps damp it.
            sweeps, calm_since = 2 * sweeps, cycle
    return error if watching else max(error, change)
