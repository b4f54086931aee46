"""What Python asks of the compiled code for a parts list. `_fallback.py` has the same functions."""

from libc.stdint cimport int64_t

from ctmc._kernels.runtime.work cimport Work, begin, end
from maint.parts._marginal cimport Bracket, Parts, find_bracket, gain, look_at, stock_at
from maint.parts._optimum cimport Plan, find_best, measure
from maint.parts._pipeline cimport Law, backorders, chance, fill_rate, tail

import numpy as np


def evaluate(pipelines, const int64_t[::1] stock):
    """Each part's backorders and fill rate."""
    cdef Work work
    cdef Parts parts = view_pipelines(pipelines, &work)
    cdef Py_ssize_t part
    results = np.empty((2, parts.size))
    cdef double[:, ::1] out = results
    with nogil:
        begin(&work)
        try:
            for part in range(parts.size):
                look_at(&parts, part, stock[part], 1)
                measure(&parts, part, Plan(stock=<int64_t*>&stock[0], backorders=&out[0, 0], fill_rate=&out[1, 0]))
        finally:
            end(&work)
    return results[0], results[1]


def least_stock(pipelines, const double[::1] most_backorders, double least_fill_rate):
    """Each part's least stock whose backorders are under its own bound, and whose fill rate is at least that given."""
    cdef Work work
    cdef Parts parts = view_pipelines(pipelines, &work)
    cdef Py_ssize_t part
    cdef int64_t low, high, middle
    stock = np.empty(parts.size, np.int64)
    cdef int64_t[::1] out = stock
    with nogil:
        begin(&work)
        try:
            for part in range(parts.size):
                look_at(&parts, part, 0, min(most_backorders[part], 1 - least_fill_rate))
                low, high = 0, parts.law.last + 1
                while low < high:
                    middle = (low + high) // 2
                    if (
                        backorders(&parts.law, middle) < most_backorders[part]
                        and fill_rate(&parts.law, middle) >= least_fill_rate
                    ):
                        high = middle
                    else:
                        low = middle + 1
                out[part] = low
        finally:
            end(&work)
    return stock


def best(problem, double rtol, double max_work):
    """The best stocks that the search finds, their gap, and what `evaluate` would give for them."""
    cdef Work work
    cdef Parts parts = view_problem(problem, &work)
    cdef double gap
    stock, results = np.empty(parts.size, np.int64), np.empty((2, parts.size))
    cdef int64_t[::1] held = stock
    cdef double[:, ::1] out = results
    with nogil:
        begin(&work)
        try:
            gap = find_best(&parts, rtol, max_work, Plan(stock=&held[0], backorders=&out[0, 0], fill_rate=&out[1, 0]))
        finally:
            end(&work)
    return stock, gap, (results[0], results[1])


def past_limit(problem):
    """The stocks of an efficient plan at which marginal analysis has reached the limit, or has just passed it."""
    cdef Work work
    cdef Parts parts = view_problem(problem, &work)
    cdef Bracket bracket
    cdef Py_ssize_t part
    stock = np.empty(parts.size, np.int64)
    cdef int64_t[::1] out = stock
    with nogil:
        begin(&work)
        try:
            find_bracket(&parts, &bracket)
            for part in range(parts.size):
                look_at(&parts, part, parts.least[part], bracket.low * parts.price[part] if parts.price[part] else 1)
                out[part] = stock_at(&parts, part, parts.least[part], bracket.low)
        finally:
            end(&work)
    return stock


def units(problem, const int64_t[::1] stock):
    """For each unit from `least` up to `stock`, part by part: its gain in loss, in backorders and in fill rate."""
    cdef Work work
    cdef Parts parts = view_problem(problem, &work)
    cdef Py_ssize_t part, unit = 0
    cdef int64_t held
    results = np.empty((3, np.sum(np.subtract(stock, problem.least))))
    cdef double[:, ::1] out = results
    with nogil:
        begin(&work)
        try:
            for part in range(parts.size):
                look_at(&parts, part, stock[part], 1)
                for held in range(parts.least[part], stock[part]):
                    out[0, unit] = gain(&parts, part, held)
                    out[1, unit] = tail(&parts.law, held)
                    out[2, unit] = chance(&parts.law, held)
                    unit += 1
        finally:
            end(&work)
    return results[0], results[1], results[2]


cdef Parts view_pipelines(pipelines, Work* work) except *:
    """Point into the arrays, which the caller keeps alive. The fields of a problem are left empty."""
    cdef const double[::1] load = pipelines.load, variance_ratio = pipelines.variance_ratio, crews = pipelines.crews
    return Parts(
        size=load.shape[0], load=&load[0], variance_ratio=&variance_ratio[0], crews=&crews[0],
        price=NULL, per_system=NULL, least=NULL, systems=0, spent=0, limit=0, has_budget=False,
        law=Law(work=work, rows=NULL, room=0, first=0, last=0, scale=0),
    )


cdef Parts view_problem(problem, Work* work) except *:
    cdef Parts parts = view_pipelines(problem.pipelines, work)
    cdef const double[::1] price = problem.price, per_system = problem.per_system
    cdef const int64_t[::1] least = problem.least
    parts.price, parts.per_system, parts.least = &price[0], &per_system[0], &least[0]
    parts.systems, parts.spent = problem.systems, problem.spent
    parts.has_budget, parts.limit = problem.has_budget, problem.limit
    return parts
