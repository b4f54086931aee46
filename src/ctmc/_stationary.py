"""The long-run distribution: p Q = 0 with p summing to 1.

The graph comes first. A chain with one closed class is solved whole. One with several is solved class by class, and
each is weighted by the chance of ending up in it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctmc._backend import kernel
from ctmc._classes import class_numbers
from ctmc._errors import ConvergenceError
from ctmc._matrix import exit_rates, merged
from ctmc._types import Floats, Integers, Rates

METHODS = ("auto", "gth", "gauss-seidel")


@dataclass(frozen=True, eq=False)
class StationaryResult:
    """A long-run distribution, and how it was found.

    `method` is "gth" or "gauss-seidel", and `iterations` counts passes over the transitions. `residual` is the share
    of all flow that is out of balance. `error` estimates the 1-norm distance to the true distribution.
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


def solve(rates: Rates, start: Floats | None, request: Request) -> StationaryResult:
    result = _whole(rates, request)
    if result is None:
        numbers = class_numbers(rates)
        if start is None:
            raise ValueError(f"the chain {_several(numbers)}; give start=, or see chain.classes()")
        result = _by_class(rates, numbers, start, request)
    return _accepted(result, request.tol)


def unique(rates: Rates, name: str, backend: str | None) -> Floats:
    """The distribution of a chain that must have one closed class."""
    request = Request("auto", 1e-10, None, backend)
    result = _whole(rates, request)
    if result is None:
        raise ValueError(f"{name} {_several(class_numbers(rates))}")
    return _accepted(result, request.tol).probabilities


def _several(numbers: Integers) -> str:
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
    graph = kernel("graph", request.backend)
    order, depth = graph.reach(rates, graph.likely_state(rates), True)
    if len(order) < rates.shape[0]:  # A state that all others reach is in the only closed class. This one was not.
        numbers = class_numbers(rates)
        if numbers.max() > 0:
            return None
        order, depth = graph.reach(rates, numbers.argmax(), True)
    return _one_class(rates, order, depth, request)


def _one_class(rates: Rates, order: Integers, depth: int, request: Request) -> StationaryResult:
    probabilities = kernel("elimination", request.backend).long_run(rates, order[0], np.inf)
    return StationaryResult(probabilities, "gth", 0, _residual(rates, probabilities), 1e-15 * len(order) ** 0.5)


def _by_class(rates: Rates, numbers: Integers, start: Floats, request: Request) -> StationaryResult:
    request = replace(request, tol=request.tol / 2)
    ending = _ending(rates, numbers, start, replace(request, guess=None))
    parts, error = [ending], ending.error
    probabilities = np.append(ending.probabilities, 0)[numbers]  # Final, for a class of one state.
    counts = np.bincount(numbers + 1)
    ends, grouped = np.cumsum(counts), np.argsort(numbers, kind="stable")
    places = np.empty(len(numbers), dtype=np.int32)
    for number in np.flatnonzero((counts[1:] > 1) & (ending.probabilities > 0)):
        states = grouped[ends[number] : ends[number + 1]]
        places[states] = np.arange(len(states))
        guess = None if request.guess is None else request.guess[states]
        part = _whole(merged(rates, states, places, len(states)), replace(request, guess=guess))
        assert part is not None
        probabilities[states] *= part.probabilities
        error += float(ending.probabilities[number]) * part.error
        parts.append(part)
    method = "gth" if all(part.method == "gth" for part in parts) else "gauss-seidel"
    iterations = sum(part.iterations for part in parts)
    return StationaryResult(probabilities, method, iterations, _residual(rates, probabilities), min(error, 2.0))


def _ending(rates: Rates, numbers: Integers, start: Floats, request: Request) -> StationaryResult:
    """The chance of ending in each class.

    Let each class be one state, from which the chain starts afresh at a fixed rate. The long run of that chain is in
    proportion to those chances, so one solve without subtraction gives them all.
    """
    transient = np.flatnonzero(numbers < 0)
    first, count = len(transient), int(numbers.max()) + 1
    if not start[transient].any():
        return StationaryResult(np.bincount(numbers + 1, start)[1:].astype(np.float64), "gth", 0, 0.0, 0.0)
    afresh = first + count
    places = np.where(numbers < 0, np.cumsum(numbers < 0) - 1, first + numbers)
    moves = merged(rates, transient, places, afresh + 1)
    entry = np.bincount(places, start)
    entered = np.flatnonzero(entry)
    rate = exit_rates(moves)[:first].min()
    restarts = (
        np.concatenate([moves.data, np.full(count, rate), rate * entry[entered]]),
        np.concatenate([moves.indices, np.full(count, afresh), entered]).astype(np.int32),
        np.concatenate(
            [moves.indptr[:first], moves.nnz + np.append(np.arange(count + 1), count + len(entered))]
        ).astype(np.int32),
    )
    cycle = scipy.sparse.csr_array(restarts, shape=moves.shape)
    order, depth = kernel("graph", request.backend).reach(cycle, afresh, True)

    result = _one_class(cycle, order, depth, replace(request, tol=request.tol / 20))
    share = float(result.probabilities[first:afresh].sum())
    if result.method != "gth" and 2 * result.error > share * request.tol:
        result = _one_class(cycle, order, depth, replace(request, tol=share * request.tol / 4))
        share = float(result.probabilities[first:afresh].sum())
    if not share > 1e-290:
        raise ConvergenceError("the chain takes too long to reach a closed class for the chances to be weighed")
    error = result.error if result.method == "gth" else 2 * result.error / share
    return replace(result, probabilities=result.probabilities[first:afresh] / share, error=error)


def _residual(rates: Rates, probabilities: Floats) -> float:
    outflow = probabilities * exit_rates(rates)
    total = outflow.sum()
    return float(np.abs(rates.T @ probabilities - outflow).sum() / total) if total else 0.0
