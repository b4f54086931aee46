# The fleet as a closed network. A station with c servers and load x gives n units the weight
#
#     f(n) = x^n / n!  up to c,  and  f(c) (x / c)^(n - c)  beyond.
#
# A state weighs the product over the stations, so all loads may be multiplied by one factor.

from libc.math cimport isnan


cdef struct Fleet:
    double units, crews, repair_rate

cdef struct Channel:
    double demand, failure_rate, routing

cdef struct Measures:
    double availability, broken, in_repair, awaiting_repair, idle_crews, throughput, log_normalizer

cdef struct ChannelMeasures:
    double serviceable, operating, standby, unserved, channel_availability, in_repair_for, channel_throughput
    double standby_time, serviceable_time

cdef struct Station:
    int servers  # at most units + 1: more would never be busy
    double load
    double share  # of the repaired units

cdef bint place_stations(const Fleet* fleet, int channels, Station* stations) noexcept nogil
cdef void fill_weights(const Station* station, int last, double* weights, Py_ssize_t step) noexcept nogil
cdef double log_weight(const Station* station, int held) noexcept nogil


cdef inline const Channel* channels_of(const Fleet* fleet) noexcept nogil:
    return <const Channel*>(fleet + 1)


cdef inline bint is_routed(const Fleet* fleet) noexcept nogil:
    return not isnan(channels_of(fleet).routing)
