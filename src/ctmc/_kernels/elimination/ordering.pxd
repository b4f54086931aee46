from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.elimination.multifrontal cimport Factor
from ctmc._kernels.runtime.work cimport Csr, Work


cdef int plan(Work* work, const Csr* chain, int last, double budget, Order* order, Factor* factor) except -1 nogil
cdef int farthest_first(Work* work, const Csr* chain, int last, Order* order) except -1 nogil
