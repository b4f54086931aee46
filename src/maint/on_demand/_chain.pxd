from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.runtime.work cimport Csr, Work


# A case, as maint/_core/solver.pyx lays it out.
cdef struct Fleet:
    double units, regions, crews, failure_rate, repair_rate, order_rate, order_end_rate

cdef bint rescale(Fleet* fleet) noexcept nogil
cdef int dissect_chain(Work* work, const Fleet* fleet, Csr* chain, Order* order) except -1 nogil
cdef double* dissected_mass(Work* work, const Fleet* fleet) except NULL nogil
cdef int fill_chain(Work* work, const Fleet* fleet, Csr* chain) except -1 nogil
