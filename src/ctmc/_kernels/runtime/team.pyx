"""Python threads that meet after every step of a kernel, without the GIL."""

from cpython.pythread cimport (
    NOWAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)

from ctmc._kernels.runtime.work cimport Work, begin, checkpoint, end, take_zeros

from ctmc import _threads


cdef extern from "pythread.h" nogil:
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int interruptible)

cdef enum:
    SPINS = 4000  # Going to sleep and waking costs about as long as this many tries, and longer than many steps.
    WAIT = 20000  # microseconds between looks at whether the others have given up


cdef class Assignment:
    cdef Team team
    cdef Duty duty
    cdef void* job

    def serve(self, int member):
        cdef Work work
        begin(&work)
        try:
            with nogil:
                self.duty(&work, &self.team, member, self.job)
        finally:
            end(&work)


cdef int run_team(Work* work, int size, Duty duty, void* job) except -1 nogil:
    """Run `duty` on `size` threads. A team of one is the calling thread."""
    cdef Team team = Team(size=size, arrived=NULL, dismissed=NULL)
    if size == 1:
        return duty(work, &team, 0, job)
    team.arrived = <PyThread_type_lock*>take_zeros(work, 2 * size, sizeof(PyThread_type_lock))
    team.dismissed = team.arrived + size  # The locks share a block, so that one loop makes them all.
    with gil:
        run_threads(team, duty, job)
    return 0


cdef run_threads(Team team, Duty duty, void* job):
    cdef Assignment assignment = Assignment()
    cdef int i
    assignment.team, assignment.duty, assignment.job = team, duty, job
    try:
        for i in range(2 * team.size):
            team.arrived[i] = PyThread_allocate_lock()
            if team.arrived[i] == NULL:
                raise MemoryError("could not allocate a lock")
            PyThread_acquire_lock(team.arrived[i], NOWAIT_LOCK)
        _threads.run_all(assignment.serve, range(team.size), team.size)
    finally:
        for i in range(2 * team.size):
            if team.arrived[i] != NULL:
                PyThread_free_lock(team.arrived[i])


cdef int wait_for(Work* work, PyThread_type_lock signal) except -1 nogil:
    cdef int _spin
    for _spin in range(SPINS):
        if PyThread_acquire_lock(signal, NOWAIT_LOCK):
            return 0
    while not PyThread_acquire_lock_timed(signal, WAIT, False):
        checkpoint(work)
    return 0


cdef int gather(Work* work, Team* team, int member) except -1 nogil:
    """Wait at a barrier. The leader returns once all have arrived, and the others once it has dismissed them."""
    cdef int other
    if member:
        PyThread_release_lock(team.arrived[member])
        return wait_for(work, team.dismissed[member])
    for other in range(1, team.size):
        wait_for(work, team.arrived[other])
    return 0


cdef void dismiss(Team* team) noexcept nogil:
    cdef int other
    for other in range(1, team.size):
        PyThread_release_lock(team.dismissed[other])
