from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.elimination.multifrontal cimport Factor
from ctmc._kernels.runtime.work cimport Csr, Work


cdef enum:
    KINDS = 4
    REFINEMENTS = 8

cdef struct Move:
    int target  # the state itself where there is no such move
    double count  # the move happens at this multiple of its kind's rate, which may be 0
    double gain

cdef struct Adjoint:
    int size
    double[KINDS] rates
    Move* moves  # [state, kind]
    double* mass
    Factor factor

cdef int factor_chain(Work* work, const Csr* chain, Order* order, Adjoint* adjoint) except -1 nogil
cdef int find_gradient(Work* work, Adjoint* adjoint, const double* surplus, double* gradient) except -1 nogil
