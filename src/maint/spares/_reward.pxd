from maint._core.adjoint cimport KINDS
from maint.spares._network cimport IN_PLACE, Measures, Network


cdef struct Reward:
    double[<int>IN_PLACE] prices  # the largest is 1
    double[<int>IN_PLACE] origins  # whole numbers near the means: an amount that is nearly constant keeps its digits
    double scale
    double[<int>KINDS] direct  # the derivatives that do not come through the distribution

cdef void set_reward(const Network* network, const Measures* prices, const double* sums, Reward* reward) noexcept nogil
cdef double earned(const Network* network, const Reward* reward, double i, double j) noexcept nogil
cdef double backlog_price(const Reward* reward) noexcept nogil
cdef Network at_unit_rates(const Network* network) noexcept nogil
