from maint._core.solver cimport Group
from maint.dedicated._convolve cimport Layout, Weights
from maint.dedicated._stations cimport Fleet, Station


cdef enum:
    FLEET_ROWS = 7
    CHANNEL_ROWS = 9

# Up to a vec of cases on their way through the recursion. Arrays of doubles have the layout's width per entry.
cdef struct Network:
    Layout at
    int count, units, channels
    Fleet[8] fleets
    bint[8] in_range
    Station* stations  # [lane, station]
    Weights* weights  # [channel]
    double* shop  # the shop's weights
    double* whole  # the product of all channels
    double* unserved  # [channel], times the sum over all states
    double* standby

cdef int solve_lanes(Group* group, int first, Network* net) except -1 nogil
