"""The long-run distribution: p Q = 0 with p summing to 1.

The closed classes are found from the graph before any arithmetic is done. Each is solved by itself, and if there are
several, each is weighted by the chance of ending up in it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctmc import _aggregation
from ctmc._backend import kernel
from ctmc._classes import class_numbers
from ctmc._errors import ConvergenceError
from ctmc._iteration import LongRun, fair_seconds, pass_seconds
from ctmc._matrix import exit_rates, merged, sources, with_rows
from ctmc._types import Floats, Integers, Rates

METHODS = ("auto", "gth", "gauss-seidel")

_SMALL = 400  # Elimination is tried first on a chain of up to this many states,
_NARROW = 48  # or with up to this many, on average, at each distance from a likely state.
_FIRST_PASSES = 200
_FEW_SECONDS = 5.0
_PATIENCE = 60.0  # seconds


@dataclass(frozen=True, eq=False)
class StationaryResult:
    """The result of `Chain.stationary`: a long-run distribution, and how it was found.

    Attributes
    ----------
    probabilities : ndarray, shape (n,)
        The probability of each state. It is exactly 0 for a transient state.
    method : {"gth", "gauss-seidel", "aggregation"}
        The method that gave the answer.
    iterations : int
        The number of passes over the transitions, which is 0 for elimination.
    residual : float
        The share of all probability flow that is out of balance.
    error : float
        An estimate of the distance to the true distribution, in the 1-norm. A value of 2 means that nothing is known.
    """

    probabilities: Floats
    method: str
    iterations: int
    residual: float
    error: float


@dataclass(frozen=True)
class Request:
    method: str
    tol: float
    guess: Floats | None
    backend: str | None
    delicate: bool = False  # Small probabilities matter, so elimination is worth more time.


def solve(rates: Rates, start: Floats | None, request: Request) -> StationaryResult:
    result = _whole(rates, request)
    if result is None:
        numbers = class_numbers(rates)
        if start is None:
            raise ValueError(f"the chain {_describe_classes(numbers)}; give start=, or see chain.classes()")
        result = _by_class(rates, numbers, start, request)
    return _accepted(result, request.tol)


def unique(rates: Rates, name: str, backend: str | None) -> Floats:
    """The distribution of a chain that must have one closed class."""
    request = Request("auto", 1e-10, None, backend, delicate=True)
    result = _whole(rates, request)
    if result is None:
        raise ValueError(f"{name} {_describe_classes(class_numbers(rates))}")
    return _accepted(result, request.tol).probabilities


def _describe_classes(numbers: Integers) -> str:
    return (
        f"has {numbers.max() + 1:,} closed classes (states {np.argmax(numbers == 0)} and {np.argmax(numbers == 1)} "
        "never reach each other), so its long run depends on where it starts"
    )


def _accepted(result: StationaryResult, tol: float) -> StationaryResult:
    if result.method != "gth" and not result.error <= tol:
        raise ConvergenceError(
            f"after {result.iterations:,} passes the error may still be {result.error:.1e}, above tol={tol:g}; "
            "method='gth' needs no convergence, if time and memory allow it",
            result,
        )
    return result


def _whole(rates: Rates, request: Request) -> StationaryResult | None:
    """The best answer within reach, or None if there are several closed classes."""
    graph, size = kernel("graph", request.backend), rates.shape[0]
    order, depth = graph.reach(rates, graph.likely_state(rates), True)
    if len(order) < size:  # Not every state leads to the likely one, so there may be several closed classes.
        numbers = class_numbers(rates)
        if numbers.max() > 0:
            return None
        recurrent = np.flatnonzero(numbers == 0)
    else:
        recurrent, _ = graph.reach(rates, order[0], False)
    if len(recurrent) == size:
        return _irreducible(rates, order, depth, request)
    result = _class(rates, recurrent, np.empty(size, dtype=np.int32), request)
    probabilities = np.zeros(size)
    probabilities[recurrent] = result.probabilities
    return replace(result, probabilities=probabilities)


def _class(rates: Rates, states: Integers, scratch: Integers, request: Request) -> StationaryResult:
    """The distribution within one closed class."""
    scratch[states] = np.arange(len(states))
    guess = None if request.guess is None else request.guess[states]
    result = _whole(merged(rates, states, scratch, len(states)), replace(request, guess=guess))
    assert result is not None
    return result


def _irreducible(rates: Rates, order: Integers, depth: int, request: Request) -> StationaryResult:
    """Solve an irreducible chain. `order` lists its states by distance to a likely one, and `depth` is the largest."""
    size, auto, one_pass = len(order), request.method == "auto", pass_seconds(rates)

    def eliminate(seconds: float) -> StationaryResult | None:
        probabilities = kernel("elimination", request.backend).long_run(rates, order[0], seconds)
        if probabilities is None:
            return None
        error = 1e-15 * size**0.5 + 1e-16 * depth  # Along a line of equal rates, every step rounds the same way.
        return StationaryResult(probabilities, "gth", 0, _residual(rates, probabilities), error)

    def aggregate() -> StationaryResult | None:
        solved = _aggregation.solve(rates, request.tol, request.backend)
        if solved is None or not solved.error <= request.tol:
            return None
        residual = _residual(rates, solved.probabilities)
        return StationaryResult(solved.probabilities, "aggregation", solved.passes, residual, solved.error)

    if (request.method == "gth" or size == 1) and (result := eliminate(math.inf)):
        return result
    if (
        auto
        and (request.delicate or size <= max(_SMALL, _NARROW * depth))
        and (result := eliminate(fair_seconds(rates)))
    ):
        return result

    search = LongRun(rates, order, request.guess, request.backend)
    allowed, aggregated = _FIRST_PASSES, False
    while True:  # Iteration and elimination take turns, each with more time than before.
        search.advance(request.tol, allowed)
        last = search.stuck or search.passes > min(max(_PATIENCE / one_pass, 3000), 100_000)
        if auto and search.error > request.tol:
            in_trouble = last or search.crawling
            result = eliminate(max(3 * search.passes * one_pass, _FEW_SECONDS if in_trouble else 0.01))
            if in_trouble and not result and not aggregated:
                result, aggregated = aggregate(), True
            if last and not result:
                result = eliminate(_PATIENCE)
            if result:
                return result
        if last or search.error <= request.tol:
            probabilities = search.probabilities()
            return StationaryResult(probabilities, "gauss-seidel", search.passes, search.residual, search.error)
        allowed *= 3


def _by_class(rates: Rates, numbers: Integers, start: Floats, request: Request) -> StationaryResult:
    request = replace(request, tol=request.tol / 2)
    absorption = _absorption(rates, numbers, start, request)
    parts, error = [absorption], absorption.error
    probabilities = np.append(absorption.probabilities, 0)[numbers]  # A class of one state needs no more.
    counts = np.bincount(numbers + 1)
    ends, grouped = np.cumsum(counts), np.argsort(numbers, kind="stable")
    scratch = np.empty(len(numbers), dtype=np.int32)
    for number in np.flatnonzero((counts[1:] > 1) & (absorption.probabilities > 0)):
        states = grouped[ends[number] : ends[number + 1]]
        part = _class(rates, states, scratch, request)
        probabilities[states] *= part.probabilities
        error += float(absorption.probabilities[number]) * part.error
        parts.append(part)
    method = next((part.method for part in parts if part.method != "gth"), "gth")
    iterations = sum(part.iterations for part in parts)
    return StationaryResult(probabilities, method, iterations, _residual(rates, probabilities), min(error, 2.0))


def _absorption(rates: Rates, numbers: Integers, start: Floats, request: Request) -> StationaryResult:
    """The chance of ending in each class.

    Let each class be one state, from which the chain starts afresh at a fixed rate. The long run of that chain is in
    proportion to those chances, so one solve without subtraction gives them all.
    """
    transient = np.flatnonzero(numbers < 0)
    first, count = len(transient), int(numbers.max()) + 1
    if not start[transient].any():
        return StationaryResult(np.bincount(numbers + 1, start)[1:].astype(np.float64), "gth", 0, 0.0, 0.0)
    restart = first + count
    places = np.where(numbers < 0, np.cumsum(numbers < 0) - 1, first + numbers)
    moves = merged(rates, transient, places, restart + 1)
    entry = np.bincount(places, start)
    entered = np.flatnonzero(entry)
    restarts = (
        exit_rates(moves)[:first].min() * np.append(np.ones(count), entry[entered]),
        np.append(np.full(count, restart), entered),
        np.append(np.arange(count + 1), count + len(entered)),
    )
    cycle = with_rows(moves, scipy.sparse.csr_array(restarts, shape=(count + 1, restart + 1)))

    def solve_to(tol: float) -> tuple[StationaryResult, float]:
        result = _whole(cycle, replace(request, tol=tol, guess=None, delicate=True))
        assert result is not None
        return result, float(result.probabilities[first:restart].sum())

    result, share = solve_to(request.tol / 20)
    if result.method != "gth" and 2 * result.error > share * request.tol:
        result, share = solve_to(share * request.tol / 4)
    if not share > 1e-290:
        raise ConvergenceError("the chain takes too long to reach a closed class for the chances to be weighed")
    error = result.error if result.method == "gth" else 2 * result.error / share
    return replace(result, probabilities=result.probabilities[first:restart] / share, error=error)


def _residual(rates: Rates, probabilities: Floats) -> float:
    """The sum over the states of |inflow - outflow|, divided by the total flow."""
    origins, size = sources(rates), len(probabilities)
    flows = probabilities[origins] * rates.data
    imbalance = np.bincount(rates.indices, flows, size) - np.bincount(origins, flows, size)
    return float(np.abs(imbalance).sum() / flows.sum()) if flows.any() else 0.0
