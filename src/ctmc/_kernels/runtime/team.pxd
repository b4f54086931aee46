from cpython.pythread cimport PyThread_type_lock

from ctmc._kernels.runtime.work cimport Work

# Threads that work in step. Member 0 leads: between gather() and dismiss() it has the shared data to itself.
cdef struct Team:
    int size
    PyThread_type_lock* arrived
    PyThread_type_lock* dismissed

ctypedef int (*Duty)(Work* work, Team* team, int member, void* job) except -1 nogil

cdef int run_team(Work* work, int size, Duty duty, void* job) except -1 nogil
cdef int gather(Work* work, Team* team, int member) except -1 nogil
cdef void dismiss(Team* team) noexcept nogil
