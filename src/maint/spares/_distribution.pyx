"""The long-run chance of each state of the spares network."""

from libc.string cimport memcpy

from ctmc._kernels.runtime.work cimport Work, begin, end
from maint._core.solver cimport Layout, positions
from maint.spares._cut cimport Cut
from maint.spares._geometric cimport Level, Process, level_at, mass_above
from maint.spares._kernel cimport Solved, sum_states
from maint.spares._network cimport BY_BROKEN, BY_MISSING, BY_SUPPLIED, SUMS, Network, capacity, prepare
from maint.spares._reach cimport guess_reaches

import numpy as np

from ctmc._limits import limits
from maint.spares import _cuts

cdef Layout PARAMETERS = Layout((<Network*>positions())[0])


cdef mass_of_cut(const Network* network, const Cut* cut):
    """[i, j]."""
    cdef Py_ssize_t state, size = cut.chain.size
    shape = cut.rows, <int>min(cut.last[BY_BROKEN] + 1.0, network.spares + cut.rows)
    limits.check("memory", 8.0 * shape[0] * shape[1])
    grid = np.zeros(shape)
    cdef double[:, ::1] out = grid
    for state in range(size):
        out[cut.coordinates[state], cut.coordinates[size + state]] = cut.mass[state]
    return grid


cdef mass_of_levels(Process* process, double reach):
    """[j, c], not yet scaled. Levels that repeat go up to `reach`, and on from there while their mass matters."""
    cdef Py_ssize_t level, top = process.levels.top, n = process.levels.phases
    cdef Py_ssize_t count = top + 1 + ((<Py_ssize_t>1 << process.stage_count) if process.levels.repeats else 0)
    limits.check("memory", 8.0 * count * n)
    array = np.zeros((count, n))
    cdef double[:, ::1] mass = array
    cdef const Level* repeating
    with nogil:
        memcpy(&mass[0, 0], process.mass, (top + 1) * n * sizeof(double))
        repeating = level_at(process, top)
        for level in range(top + 1, count):
            mass_above(process, repeating, repeating, &mass[level - 1, 0], &mass[level, 0])
    beyond = array.sum(axis=1)[::-1].cumsum()
    array = array[: max(<Py_ssize_t>reach + 1, np.count_nonzero(beyond > process.network.tol / 100 * beyond.max()))]
    return array if process.levels.axis == BY_BROKEN else array.T


def probabilities(model, **options):
    """[i, j] for a single case, as far as it matters."""
    cdef Network network
    cdef Work work
    cdef Solved solved
    cdef double[<int>SUMS] sums
    cdef double limit, missing
    PARAMETERS.fill(model._values | options, 0, <double*>&network)
    prepare(&network)
    begin(&work)
    try:
        with nogil:
            limit = capacity(&work, &network)
            guess_reaches(&work, &network, limit, solved.last)
        # A long queue at the shop is as many missing units, so the array can be far larger than the chain.
        missing = min(solved.last[BY_MISSING], solved.last[BY_SUPPLIED] + solved.last[BY_BROKEN])
        limits.check("memory", 8 * missing * min(solved.last[BY_BROKEN], network.spares + missing))
        solved.by_cut = solved.only_sums = False
        with nogil:
            sum_states(&work, &network, limit, &solved, sums)
        if solved.by_cut:
            return mass_of_cut(&network, &solved.cut)
        return _cuts.by_missing(model, mass_of_levels(&solved.process, solved.last[solved.process.levels.axis]))
    finally:
        end(&work)
