from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.runtime.work cimport Csr, Work


cdef struct Fleet:
    double units, regions, crews, failure_rate, repair_rate, order_rate, order_end_rate

cdef struct Measures:
    double pei1, pei2, pei3, serviceable, operating, standby, broken, in_repair, awaiting_repair, idle_crews
    double orders, unserved, quiet_regions

cdef Fleet rescaled(const Fleet* given) noexcept nogil
cdef int dissect_chain(Work* work, const Fleet* fleet, Csr* chain, Order* order) except -1 nogil
cdef double* dissected_mass(Work* work, const Fleet* given) except NULL nogil
