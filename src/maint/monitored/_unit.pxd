cdef struct Unit:
    double drift, volatility, lead_rate, lead_time, repair_cost, downtime_cost, action_limit, start, threshold

cdef struct Measures:
    double action_limit, cost, cycle_time, downtime, late_probability, availability
