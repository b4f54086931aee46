from maint.spares._geometric cimport Process
from maint.spares._reward cimport Reward


cdef int gradient_of_process(Process* process, const Reward* reward, double* gradient) except -1 nogil
