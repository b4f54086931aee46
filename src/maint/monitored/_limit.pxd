from maint.monitored._lateness cimport Lead


# Each is kept, because either may be too small to be found from the other.
cdef struct Split:
    double wearing, slack

cdef struct Search:
    const Lead* lead
    double life, noise, log_ratio

cdef Split best_exponential(const Search* search) noexcept nogil
cdef double best_slack(const Search* search) noexcept nogil
