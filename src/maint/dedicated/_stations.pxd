# The fleet as a closed network. A station with c servers and load x gives n units the weight
#
#     f(n) = x^n / n!  up to c,  and  f(c) (x / c)^(n - c)  beyond.
#
# A state weighs the product over the stations, so all loads may be multiplied by one factor.

cdef struct Fleet:
    int units, channels
    double crews, repair_rate
    const double* demand
    const double* failure_rate
    const double* routing  # NULL for the default

cdef struct Station:
    int servers  # at most units + 1: more would never be busy
    double load
    double share  # of the repaired units

cdef Fleet read_fleet(const double* case, int channels) noexcept nogil
cdef bint place_stations(const Fleet* fleet, Station* stations) noexcept nogil
cdef void fill_weights(const Station* station, int last, double* weights, Py_ssize_t step) noexcept nogil
cdef double log_weight(const Station* station, int held) noexcept nogil
