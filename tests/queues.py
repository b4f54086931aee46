"""Exact answers for queues with general repair times, by methods that have no phases."""

import math

import numpy as np
from scipy import stats

import ctmc


def atoms(time):
    """Lengths and their chances: those observed, or a quadrature of a continuous distribution over normal scores."""
    if not hasattr(time, "isf"):
        return np.atleast_1d(time), np.full(np.size(time), 1 / np.size(time))
    z = np.arange(-9, 11, 0.02)
    weights = stats.norm.pdf(z)
    return np.where(z < 0, time.ppf(stats.norm.cdf(z)), time.isf(stats.norm.sf(z))), weights / weights.sum()


def takacs(machines, rate, time):
    """The availability of machines with one crew and no spares (Takács 1957)."""
    lengths, chances = atoms(time)
    mean, steps = chances @ lengths, rate * np.arange(1, machines)
    products = np.cumprod([1, *(1 / (np.exp(-np.outer(steps, lengths)) @ chances) - 1)])
    busy = machines * rate * mean * sum(math.comb(machines - 1, r) * product for r, product in enumerate(products))
    return busy / (1 + busy) / (machines * rate * mean)


def _stationary(jumps):
    return ctmc.Chain(jumps - np.diag(jumps.diagonal())).stationary(method="gth", rtol=None).probabilities


def one_crew(machines, spares, rate, time):
    """The chance of each number of broken units, from the chain of what each repair leaves behind."""
    (lengths, chances), most = atoms(time), machines + spares
    failures = rate * np.minimum(machines, most - np.arange(most + 1))
    fastest, ticks = failures[0], np.arange(40 * machines + 3 * spares + 60)[:, None]
    exactly, more = (law(ticks, fastest * lengths) @ chances for law in (stats.poisson.pmf, stats.poisson.sf))
    # By uniformisation: where the failures during one repair lead, and how long they leave it in each state.
    step, power = np.diag(1 - failures / fastest) + np.diag(failures[:-1] / fastest, 1), np.eye(most + 1)
    ends, stays = np.zeros((2, most + 1, most + 1))
    for chance, tail in zip(exactly, more, strict=True):
        ends, stays, power = ends + chance * power, stays + tail / fastest * power, power @ step
    ends[:, -1] += more[-1]
    stays[:, -1] += (rest := chances @ lengths - more.sum() / fastest) * (rest > 1e-12)
    begins = np.maximum(np.arange(most), 1)
    left = _stationary(ends[begins, 1:])
    times = left @ stays[begins]
    times[0] = left[0] / fastest
    return times / times.sum()


def fixed_repairs(rate, crews):
    """The M/D/c queue with repairs of length 1. One unit of time ends every repair in progress (Crommelin 1932)."""
    broken = np.arange(200)
    return _stationary(stats.poisson.pmf(broken - np.maximum(broken - crews, 0)[:, None], rate))
