"""Where marginal analysis reaches its limit.

It buys units by falling rate, which is their gain over their price. Holding and sorting them all would take more time
and memory than the rest of the work. So one pass over the parts adds up the units in bins by their rates, and only
those in the bin where the limit is reached need ever be sorted. A few digits will do for that pass, and in a long list
a sample of the parts says beforehand between which rates it has to look.
"""

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from maint.parts._pipeline cimport Pipeline, tabulate, tail

cdef enum:
    BINS = 1024
    SAMPLE = 1000  # parts

cdef double FIRST_GAIN = 1e-3, LAST_GAIN = 1e-250  # the dearest part's least gain, in the first pass and in the last
cdef double EXACT = 1e-15, ROUGH = 1e-5  # accuracies of a law
cdef double MARGIN = 1e-3  # on the rates and the sums of a rough pass

# Bins of 2**shift consecutive doubles, from `floor` up. The last has no upper end, and may also hold any unit whose
# rate is above `ceiling`.
cdef struct Histogram:
    double floor, ceiling
    int shift
    double cost[BINS]
    double gain[BINS]
    double loss_left  # once all those units are bought


cdef int look_at(Parts* parts, Py_ssize_t part, int64_t stock, double least_gain) except -1 nogil:
    """Tabulate the part's law, up to this stock and through all units that gain so much."""
    return tabulate_part(parts, part, stock, least_gain, EXACT)


cdef inline int tabulate_part(
    Parts* parts, Py_ssize_t part, int64_t stock, double least_gain, double accuracy
) except -1 nogil:
    cdef Pipeline pipeline = Pipeline(parts.load[part], parts.variance_ratio[part], parts.crews[part])
    # Availability takes the backorders from N z, which loses digits if they can come near it.
    if parts.systems and (2 * pipeline.load > parts.systems or pipeline.crews < INFINITY):
        accuracy = EXACT
    return tabulate(&parts.law, pipeline, stock, least_gain * max(parts.systems, 1.0), accuracy)


cdef int64_t stock_at(const Parts* parts, Py_ssize_t part, int64_t stock, double rate) noexcept nogil:
    """The stock once all further units of at least this rate are bought."""
    stock = surely_bought(parts, part, stock, rate)
    while parts.price[part] and gain(parts, part, stock) >= rate * parts.price[part]:
        stock += 1
    return stock


cdef inline int64_t surely_bought(const Parts* parts, Py_ssize_t part, int64_t stock, double rate) noexcept nogil:
    """Most of the way to `stock_at`, with no logarithm: a unit gains at least its tail over the number of systems."""
    cdef double least_tail = rate * parts.price[part] * max(parts.systems, 1.0)
    while least_tail > 0 and tail(&parts.law, stock) >= least_tail:
        stock += 1
    return stock


cdef int find_bracket(Parts* parts, Bracket* bracket) except -1 nogil:
    """If no unit that doubles can weigh reaches the limit, the bracket begins at the last of them."""
    cdef Histogram histogram
    cdef double dearest = 0
    cdef bint is_reached
    cdef Py_ssize_t part
    for part in range(parts.size):
        dearest = max(dearest, parts.price[part])
    cdef double scale = (dearest or 1) * max(parts.systems, 1.0), last = LAST_GAIN / scale
    histogram.floor, histogram.shift = FIRST_GAIN / scale, 48  # 16 bins to an octave, and so 64 octaves
    histogram.ceiling = INFINITY
    if parts.size > 4 * SAMPLE:
        fill(parts, &histogram, parts.size // SAMPLE)
        if read_bracket(parts, &histogram, bracket):
            histogram.floor, histogram.ceiling = max(bracket.low / 8, histogram.floor), 8 * bracket.high
    while True:
        fill(parts, &histogram, 1)
        is_reached = read_bracket(parts, &histogram, bracket)
        if bracket.high > histogram.ceiling:  # The sample has misled.
            histogram.ceiling = INFINITY
        elif is_reached or histogram.floor == last:
            return 0
        else:
            histogram.floor = max(ldexp(histogram.floor, -(16 << (histogram.shift - 48))), last)
            histogram.shift += 1


cdef int fill(Parts* parts, Histogram* histogram, Py_ssize_t stride) except -1 nogil:
    """Each part that is looked at stands for `stride` of them."""
    cdef Py_ssize_t part = 0
    cdef int64_t stock, place, origin = bits(histogram.floor)
    cdef double price, gained, rate
    memset(histogram.cost, 0, sizeof(histogram.cost))
    memset(histogram.gain, 0, sizeof(histogram.gain))
    histogram.loss_left = 0
    while part < parts.size:
        stock, price = parts.least[part], parts.price[part]
        tabulate_part(parts, part, stock, histogram.floor * price if price else 1, ROUGH)
        stock = surely_bought(parts, part, stock, histogram.ceiling)
        histogram.cost[BINS - 1] += stride * price * (stock - parts.least[part])
        while price:
            gained = gain(parts, part, stock)
            rate = gained / price
            if not rate >= histogram.floor:
                break
            place = min((bits(rate) - origin) >> histogram.shift, BINS - 1)
            histogram.cost[place] += stride * price
            histogram.gain[place] += stride * gained
            stock += 1
        if not parts.has_budget:
            histogram.loss_left += stride * loss(parts, part, stock)
        part += stride
    return 0


cdef bint read_bracket(const Parts* parts, const Histogram* histogram, Bracket* bracket) noexcept nogil:
    """Say whether the limit is reached within the bins. Each sum runs from the end at which it is small."""
    cdef double total = parts.spent if parts.has_budget else histogram.loss_left
    cdef int place, safe = 0, past = 0  # numbers of bins from that end
    cdef bint is_reached = total < parts.limit * (1 - MARGIN)
    for place in range(BINS):
        total += histogram.cost[BINS - 1 - place] if parts.has_budget else histogram.gain[place]
        safe += total < parts.limit * (1 - MARGIN)
        past = place + 1
        if total > parts.limit * (1 + MARGIN):
            break
    if parts.has_budget:
        is_reached = total > parts.limit * (1 + MARGIN)
        safe, past = BINS - past, BINS - safe
    bracket.low, bracket.high = edge(histogram, safe) * (1 - MARGIN), edge(histogram, past) * (1 + MARGIN)
    return is_reached


cdef double edge(const Histogram* histogram, int64_t place) noexcept nogil:
    """The least rate of a bin. Wide bins run past the range of doubles."""
    cdef int64_t pattern = bits(histogram.floor)
    cdef double rate = INFINITY
    if place < BINS and place <= (bits(INFINITY) - pattern) >> histogram.shift:
        pattern += place << histogram.shift
        memcpy(&rate, &pattern, sizeof(double))
    return rate


cdef inline int64_t bits(double rate) noexcept nogil:
    """The bits of a positive double rise with it, nearly as its logarithm does."""
    cdef int64_t pattern = 0
    memcpy(&pattern, &rate, sizeof(double))
    return pattern
