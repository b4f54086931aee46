"""The spares network over time, on a cut of its chain that grows until hardly any path leaves it."""

import math
from typing import Any

import numpy as np

from ctmc import Chain
from ctmc._limits import limits
from ctmc._types import Floats, Integers
from maint._core.cases import How
from maint._core.chain_model import mean_hitting_time
from maint._core.chain_solution import Course
from maint._core.start import Start
from maint.spares._backlog import backlog, finite_backlog
from maint.spares._cuts import amounts, coordinates, cut_chain, largest_change, queues_begin

_TOLERANCE = 1e-11
_NEGLIGIBLE = 1e-280


def follow(network: Any, times: Floats, start: Start, how: How) -> Course:
    """The edges of the cut keep whatever reaches them, so their mass tells the error."""
    ends = (network.active_units or math.inf) + np.array([0, network.spares, 0])
    last = _first_cut(network, start)
    gaps, latest = last[0] - max(last[1] - network.spares, 0) + 16, times.max(initial=0)
    narrowing, least_c = np.zeros(1, int), int(_coordinates(network, start.states)[:, 2].max()) + 2
    if network.active_units:  # This guess is the sharper one. It is for measures down to 1e-7.
        reach, narrowing = finite_backlog(network, latest, 1e-7 * _TOLERANCE)
        last = np.maximum(last - 8, reach)
    else:
        last += np.maximum(backlog(network, network._capacity(how), latest) - 16, 0)
    before = None
    while True:
        last[0] = max(last[0], last[1] - network.spares + gaps)  # A long queue at the shop is as many gaps.
        last = np.minimum(last, ends)
        limits.check("states", last.max())
        last_i, last_j, last_c = map(int, last)
        stairs = np.full(last_i + 2, last_c)  # the last c for each i
        if before is None and last_c < ends[2]:
            stairs = np.maximum(stairs - narrowing.take(np.arange(last_i + 2) - last_c, mode="clip"), least_c)
        family = cut_chain(network, last_i, last_j, network.spares + last_i, how.backend, stairs[:-1])
        rates, states = family.matrix(network._rates_of(family)), family.states
        bounds = np.column_stack(np.broadcast_arrays(last_i, last_j, stairs[states[:, 0] + 1]))
        edges = (_coordinates(network, states) >= bounds) & (last < ends)
        rates.data[np.repeat(edges.any(axis=1), np.diff(rates.indptr))] = 0
        chances = Chain(rates).transient(times, start.among(states), backend=how.backend, workers=how.workers)

        # Each measure is judged by itself, however small it is.
        weights = np.column_stack([np.ones(len(states)), *amounts(network, family).values()])
        means = np.maximum(chances @ weights, _NEGLIGIBLE)
        errors = np.array([2 * (chances[:, edge] @ weights[edge] / means).max(axis=1) for edge in edges.T])
        worst = errors.max(axis=1, initial=0)
        # A path that ends at an edge might have gone on to a rare event of which that edge holds no share.
        rarest = np.where(means > _NEGLIGIBLE, means / weights.max(axis=0, initial=1), 1).min(axis=1)
        hidden = (chances @ edges).T / rarest
        doubt = hidden.sum(axis=0)
        if before is not None:
            doubt = np.minimum(doubt, 4 * np.maximum(largest_change(means, before) - 1e-12, 0) + _TOLERANCE / 4)
        if worst.sum() <= _TOLERANCE and doubt.max(initial=0) <= _TOLERANCE:
            return Course(states, chances, errors.sum(axis=0) + doubt)
        growing = [worst > 1e-2, worst > _TOLERANCE / 3, hidden.max(axis=1) > _TOLERANCE / 12]
        last, before = np.ceil(last * np.select(growing, [2, 1.4, 1.2], 1)), means


def time_to_shortage(network: Any, start: Start, backend: str | None) -> float:
    """Until the first shortage j is at most `spares`, so only i needs a cut. It grows until it is not reached first."""
    depth = int(_first_cut(network, start)[0])
    while True:
        depth = min(depth, network.active_units or depth)
        most_broken = max(network.spares + 1, int(start.states[:, 1].max()))
        family = cut_chain(network, depth, most_broken, network.spares + depth, backend)
        chain, states = family.chain(network._rates_of(family)), family.states
        chances, short = start.among(states), network._is_short(states)
        if math.isinf(network.replacement_rate) or depth == network.active_units:
            return mean_hitting_time(chain, chances, short, backend)
        if network.active_units is None and network.spare_failure_rate == 0:
            # Then j alone is a chain, whatever the replacement crews do.
            broken = start.states[:, 1]
            instant = Start(np.column_stack([np.maximum(broken - network.spares, 0), broken]), start.chances)
            return time_to_shortage(network.replace(replacement_rate=math.inf), instant, backend)
        mean = mean_hitting_time(chain, chances, short, backend)
        if mean_hitting_time(chain, chances, short | (states[:, 0] == depth), backend) >= mean * (1 - _TOLERANCE):
            return mean
        depth *= 2


def list_states(network: Any, count: int, backend: str | None) -> Integers:
    """The states of the shallowest `chain(depth)` that has `count` of them, if there is one."""
    limits.check("states", count)
    line = network.spares + 1
    depth = count - line if math.isinf(network.replacement_rate) else math.isqrt(line**2 + 2 * max(count, 0)) - line + 1
    states = np.asarray(network.chain(max(depth, 1), backend=backend).states)
    return states[states[:, 0] <= max(states[np.clip(count, 1, len(states)) - 1, 0], 1)]


def _coordinates(network: Any, states: Integers) -> Integers:
    """[state, axis] for the axes i, j and c. A cut on c is narrow even where the spares are many."""
    values = coordinates(network, states)
    values[:, 2] = np.minimum(values[:, 0], values[:, 2])
    return values


def _first_cut(network: Any, start: Start) -> Floats:
    """Past the start, and past the places where queues begin."""
    crews = queues_begin(network)
    queues = crews[0], max(network.spares, crews[1]), crews[0]
    return np.maximum(_coordinates(network, start.states).max(axis=0), queues) + 16.0
