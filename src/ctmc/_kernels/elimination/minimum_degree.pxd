from ctmc._kernels.elimination.dissection cimport Order
from ctmc._kernels.runtime.work cimport Csr, Work


cdef int minimum_degree(Work* work, Csr* links, double budget, Order* order) except -1 nogil
