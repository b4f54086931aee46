"""Scaling and squaring: P(t) is P(t / 2^s) squared s times, with the rows scaled back to a sum of 1 each time."""

import math

import numpy as np
from scipy import sparse

from ctmc._types import Floats

_TERMS = 24


def forward(rates: sparse.csr_array, start: Floats, times: Floats, integrate: bool, threads: int) -> Floats:
    """The distribution at each of the ascending `times`, or its integral up to each: [time, state]."""
    answers = []
    for time in times:
        transition, average = _exponential(rates, time, start)
        answers.append(time * average if integrate else start @ transition)
    return np.array(answers)


def backward(rates: sparse.csr_array, values: Floats, times: Floats, threads: int) -> Floats:
    """The mean of `values` at each of the ascending `times`, from each state: [time, state]."""
    return np.array([_exponential(rates, time, values)[0] @ values for time in times])


def _exponential(rates: sparse.csr_array, time: float, start: Floats) -> tuple[Floats, Floats]:
    """P(time), and the average of start P(u) over u up to that time."""
    exit_rates = rates.sum(axis=1)
    rate = exit_rates.max()
    jumps = (rates + sparse.diags_array(rate - exit_rates)) / rate
    squarings = max(0, math.ceil(math.log2(rate) + math.log2(time)) + 2)
    mean = rate * math.ldexp(time, -squarings)
    poisson = [math.exp(-mean) * mean**k / math.factorial(k) for k in range(_TERMS)]

    power = np.eye(len(start))
    transition, average = np.zeros_like(power), np.zeros_like(start)
    # With N Poisson, P(h) is the sum of Pr(N = k) jumps^k. The average weighs start jumps^k by Pr(N > k) / mean.
    for k in range(_TERMS):
        transition += poisson[k] * power
        average += sum(poisson[k + 1 :]) / mean * (start @ power)
        power = jumps @ power
    # average(2 h) = (average(h) + average(h) P(h)) / 2, and P(2 h) = P(h) P(h)
    for _ in range(squarings):
        average = (average + average @ transition) / 2
        transition = transition @ transition
        transition /= transition.sum(axis=1, keepdims=True)
    return transition, average
