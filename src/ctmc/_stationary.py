"""The long-run distribution: p Q = 0 with p summing to 1.

The closed classes are found from the graph before any arithmetic is done. Each is solved by itself, and if there are
several, each is weighted by the chance of ending up in it.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from ctmc import _aggregation, _progress
from ctmc._backend import kernel
from ctmc._classes import class_numbers
from ctmc._errors import ConvergenceError
from ctmc._iteration import LongRun, fair_seconds, pass_seconds
from ctmc._limits import limits
from ctmc._matrix import exit_rates, merged, select, sources, with_rows
from ctmc._types import Floats, Integers, Rates

METHODS = ("auto", "gth", "gauss-seidel", "aggregation")
RTOL = 1e-6
SMALLEST = 1e-280  # Smaller probabilities are too near underflow to be given a relative error.

_SMALL = 400  # Elimination is tried first on a chain of up to this many states,
_NARROW = 48  # or with up to this many, on average, at each distance from a likely state.
_TINY_CLASS = 32  # Closed classes of up to this many states are solved side by side.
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
    relative_error : ndarray, shape (n,)
        How far each probability may be from the true one, as a share of that. It is a proven bound if
        "gauss-seidel" has reached `rtol` state by state, and otherwise an estimate. It is inf where nothing is known,
        and 1 where the probability has underflowed to 0.
    """

    probabilities: Floats
    method: str
    iterations: int
    residual: float
    error: float
    relative_error: Floats = field(default_factory=lambda: np.empty(0), repr=False)


@dataclass(frozen=True)
class Request:
    method: str
    tol: float
    guess: Floats | None
    backend: str | None
    delicate: bool = False  # Small probabilities matter, so elimination is worth more time.
    rtol: float | None = RTOL


def solve(rates: Rates, start: Floats | None, request: Request) -> StationaryResult:
    result = _whole(rates, request)
    if result is None:
        numbers = class_numbers(rates)
        if start is None:
            raise ValueError(f"the chain {_describe_classes(numbers)}; give start=, or see chain.classes()")
        result = _by_class(rates, numbers, start, request)
    return _accepted(result, request)


def unique(rates: Rates, name: str, backend: str | None) -> Floats:
    """The distribution of a chain that must have one closed class."""
    request = Request("auto", 1e-10, None, backend, delicate=True)
    result = _whole(rates, request)
    if result is None:
        raise ValueError(f"{name} {_describe_classes(class_numbers(rates))}")
    return _accepted(result, request).probabilities


def _describe_classes(numbers: Integers) -> str:
    return (
        f"has {numbers.max() + 1:,} closed classes (states {np.argmax(numbers == 0)} and {np.argmax(numbers == 1)} "
        "never reach each other), so its long run depends on where it starts"
    )


def check_rounding(result: StationaryResult, tol: float) -> None:
    """Own up if the rounding of an elimination may exceed `tol`. No method would do better."""
    if result.error <= tol:
        return
    cause = f"rounding alone may leave an error of {result.error:.1e}, above tol={tol:g}"
    if tol < np.finfo(np.float64).eps / 2:
        raise ConvergenceError(f"{cause}; it is rtol that asks for the digits of tiny probabilities", result)
    warnings.warn(cause, RuntimeWarning, stacklevel=3)


def _accepted(result: StationaryResult, request: Request) -> StationaryResult:
    if result.method != "gth" and not result.error <= request.tol:
        raise ConvergenceError(
            f"after {result.iterations:,} passes the error may still be {result.error:.1e}, above tol={request.tol:g}; "
            "method='gth' needs no convergence, if time and memory allow it",
            result,
        )
    if unsure := _count_unsure(result, request.rtol):
        remedy = "" if result.method == "gth" else ", and method='gth' needs no convergence"
        warnings.warn(
            f"the probabilities of {unsure:,} of the {len(result.probabilities):,} states may be off by more than "
            f"rtol={request.rtol:g} of themselves; the result's relative_error shows which{remedy}",
            RuntimeWarning,
            stacklevel=4,
        )
    return result


def _count_unsure(result: StationaryResult, rtol: float | None) -> int:
    if rtol is None:
        return 0
    errors, probabilities = result.relative_error, result.probabilities
    # A 0 with an unknown error is a state that iteration has not reached, and not one that has underflowed.
    return int(np.count_nonzero(np.where(probabilities == 0, errors > 1, (errors > rtol) & (probabilities > SMALLEST))))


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
    probabilities, relative_error = np.zeros(size), np.zeros(size)
    probabilities[recurrent], relative_error[recurrent] = result.probabilities, result.relative_error
    return replace(result, probabilities=probabilities, relative_error=relative_error)


def _class(rates: Rates, states: Integers, scratch: Integers, request: Request) -> StationaryResult:
    """The distribution within one closed class."""
    scratch[states] = np.arange(len(states))
    guess = None if request.guess is None else request.guess[states]
    result = _whole(merged(rates, states, scratch, len(states)), replace(request, guess=guess))
    assert result is not None
    return result


class _Routes:
    """The ways to solve an irreducible chain. `order` lists its states by distance to a likely one, up to `depth`."""

    def __init__(self, rates: Rates, order: Integers, depth: int, request: Request) -> None:
        self.rates, self.order, self.depth, self.request = rates, order, depth, request
        self._aggregated: StationaryResult | None = None

    def is_good(self, result: StationaryResult) -> bool:
        return result.error <= self.request.tol and not _count_unsure(result, self.request.rtol)

    def eliminate(self, seconds: float) -> StationaryResult | None:
        _progress.report("elimination")
        probabilities = kernel("elimination", self.request.backend).long_run(self.rates, self.order[0], seconds)
        if probabilities is None:
            return None
        error = _rounding(len(self.order), self.depth)
        is_sheer = _has_a_sheer_barrier(self.rates, probabilities, self.request.backend)
        is_known = (probabilities > 1e-10 * SMALLEST) & (not is_sheer)
        errors = _beside(probabilities, np.where(is_known, 4 * error, math.inf))
        return StationaryResult(probabilities, "gth", 0, _residual(self.rates, probabilities), error, errors)

    def aggregate(self) -> StationaryResult:
        if self._aggregated is None:
            limits.check("memory", _aggregation.memory(self.rates))
            goal = min(self.request.tol / 2, self.request.rtol or 1, 1e-8)  # The estimate needs a settled iteration.
            probabilities, errors, passes = _aggregation.solve(self.rates, self.order, goal, self.request.backend)
            error = min(float((probabilities * np.minimum(errors, 2)).sum()), 2.0)
            residual = _residual(self.rates, probabilities)
            errors = _beside(probabilities, errors)
            self._aggregated = StationaryResult(probabilities, "aggregation", passes, residual, error, errors)
        return self._aggregated

    def iterated(self, search: LongRun, allowed: int) -> StationaryResult:
        """The search's answer, with up to `allowed` more passes spent on the relative errors."""
        rtol, errors = self.request.rtol, None
        if rtol is not None and search.error <= self.request.tol:
            with np.errstate(over="ignore", invalid="ignore"):  # A solve that has diverged just fails the checks.
                errors = search.prove(rtol, allowed)
        probabilities = search.probabilities()
        if errors is None:  # No state is further out than all of them together.
            errors = np.full(len(probabilities), math.inf)
            np.divide(search.error, probabilities - search.error, out=errors, where=probabilities > 2 * search.error)
        else:
            errors = _beside(probabilities, errors)
        return StationaryResult(probabilities, "gauss-seidel", search.passes, search.residual, search.error, errors)

    def rescue(self, seconds: float, is_last: bool) -> StationaryResult | None:
        """Try the other routes where iteration has not done: first an elimination of so many seconds."""
        if result := self.eliminate(seconds):
            return result
        if _aggregation.memory(self.rates) <= limits.memory and self.is_good(self.aggregate()):
            return self.aggregate()
        return self.eliminate(_PATIENCE if is_last else _FEW_SECONDS)

    def better(self, result: StationaryResult) -> StationaryResult:
        """The result, or that of aggregation if it falls less short."""
        tol, rtol = self.request.tol, self.request.rtol
        return min(result, self._aggregated or result, key=lambda r: (max(r.error, tol), _count_unsure(r, rtol)))


def _rounding(size: int, depth: int) -> float:
    """An estimate of the error of elimination. Along a line of equal rates, every step rounds the same way."""
    return 1e-15 * size**0.5 + 1e-16 * depth


def _has_a_sheer_barrier(rates: Rates, probabilities: Floats, backend: str | None) -> bool:
    """Whether wells are parted by a barrier past underflow, so steep that elimination may have misjudged it."""
    is_line = rates.nnz <= 2 * len(probabilities)
    if is_line or probabilities.min() > 1e-300 or rates.data.min() > 1e-15 * rates.data.max():
        return False
    kept = np.flatnonzero(probabilities > 1e-300)
    parts = scipy.sparse.csgraph.connected_components(rates[kept][:, kept], connection="strong")[1]
    if np.ptp(parts[probabilities[kept] > SMALLEST]):
        return True
    if rates.data.min() >= 1e-30 * rates.data.max():
        return False
    # A well that has got too little mass shows as states from which only the rarest jumps lead back to the others.
    home = np.zeros(len(probabilities), dtype=bool)
    home[kept] = parts == parts[probabilities[kept].argmax()]
    usual = select(rates, rates.data > 1e-15 * exit_rates(rates)[sources(rates)])
    return not kernel("graph", backend).leading_to(usual, home, home).all()


def _beside(probabilities: Floats, errors: Floats) -> Floats:
    """The errors of recurrent states, with exactly 1 wherever the probability is given as 0."""
    errors[probabilities == 0] = 1
    return errors


def _irreducible(rates: Rates, order: Integers, depth: int, request: Request) -> StationaryResult:
    routes = _Routes(rates, order, depth, request)
    size, auto, one_pass = len(order), request.method == "auto", pass_seconds(rates)
    if (request.method == "gth" or size == 1) and (result := routes.eliminate(math.inf)):
        return result
    if request.method == "aggregation":
        return routes.aggregate()
    suits_elimination = request.delicate or size <= max(_SMALL, _NARROW * depth)
    if auto and suits_elimination and (result := routes.eliminate(fair_seconds(rates))):
        return result

    search = LongRun(rates, order, request.guess, request.backend)
    allowed = _FIRST_PASSES
    goal = request.tol * (1 if request.rtol is None else 0.7)  # The work on relative errors moves the answer a little.
    while True:  # Iteration takes turns with the other routes, each time with more passes than before.
        search.advance(goal, allowed)
        is_last = search.stuck or search.passes > min(max(_PATIENCE / one_pass, 3000), 100_000)
        answer = None
        if is_last or search.error <= request.tol:
            answer = routes.iterated(search, 2 * search.passes + 20 if auto else 10 * allowed)
            if not auto or routes.is_good(answer):
                return answer
        if auto and (result := routes.rescue(max(2 * search.passes * one_pass, 0.01), answer is not None)):
            return result
        if answer:
            return routes.better(routes.iterated(search, 10 * allowed))
        allowed *= 3


def _by_class(rates: Rates, numbers: Integers, start: Floats, request: Request) -> StationaryResult:
    request = replace(request, tol=request.tol / 2, rtol=request.rtol and request.rtol / 4)
    absorption = _absorption(rates, numbers, start, request)
    chances, parts, error = absorption.probabilities, [absorption], absorption.error
    probabilities = np.append(chances, 0)[numbers]  # A class of one state needs no more.
    errors = np.append(absorption.relative_error, 0)[numbers]
    counts = np.bincount(numbers + 1)
    ends, grouped = np.cumsum(counts), np.argsort(numbers, kind="stable")
    waiting = (counts[1:] > 1) & (chances > 0)

    for size in np.unique(counts[1:][waiting]) if request.method in ("auto", "gth") else ():
        if size <= _TINY_CLASS:
            alike = np.flatnonzero(waiting & (counts[1:] == size))
            members = grouped[ends[alike, None] + np.arange(size)]
            shares = _side_by_side(rates, members, request.backend)
            solved = ~np.isnan(shares[:, 0])
            probabilities[members[solved]] *= shares[solved]
            errors[members[solved]] += 4 * _rounding(size, size)
            error += float(chances[alike[solved]].sum()) * _rounding(size, size)
            waiting[alike[solved]] = False

    scratch = np.empty(len(numbers), dtype=np.int32)
    for number in np.flatnonzero(waiting):
        states = grouped[ends[number] : ends[number + 1]]
        part = _class(rates, states, scratch, request)
        probabilities[states] *= part.probabilities
        errors[states] += part.relative_error * (1 + min(absorption.relative_error[number], 1e100))
        error += float(chances[number]) * part.error
        parts.append(part)
    reached = np.append(chances > 0, False)[numbers]
    errors[reached & (probabilities > 0) & (probabilities < 1e-10 * SMALLEST)] = math.inf
    errors[reached & (probabilities == 0) & (errors < math.inf)] = 1
    method = next((name for name in ("aggregation", "gauss-seidel") if name in {part.method for part in parts}), "gth")
    iterations, residual = sum(part.iterations for part in parts), _residual(rates, probabilities)
    return StationaryResult(probabilities, method, iterations, residual, min(error, 2.0), errors)


def _side_by_side(rates: Rates, members: Integers, backend: str | None) -> Floats:
    """The distribution within each of the closed classes members[class, state]; NaN for one that needs more care."""
    count, size = members.shape
    shares, places = np.empty((count, size)), np.empty(rates.shape[0], dtype=np.int32)
    places[members] = np.arange(size)
    step = 2**20 // size**2
    for first in range(0, count, step):
        rows = rates[members[first : first + step].ravel()]
        stack = np.zeros((rows.shape[0], size))
        stack[sources(rows), places[rows.indices]] = rows.data
        part = shares[first : first + step]
        kernel("stack", backend).stationary(stack.reshape(-1, size, size), part, np.zeros(len(part)))
    return shares


def _absorption(rates: Rates, numbers: Integers, start: Floats, request: Request) -> StationaryResult:
    """The chance of ending in each class.

    Let each class be one state, from which the chain starts afresh at a fixed rate. The long run of that chain is in
    proportion to those chances, so one solve without subtraction gives them all.
    """
    transient = np.flatnonzero(numbers < 0)
    first, count = len(transient), int(numbers.max()) + 1
    if not start[transient].any():
        chances = np.bincount(numbers + 1, start)[1:].astype(np.float64)
        return StationaryResult(chances, "gth", 0, 0.0, 0.0, np.where(chances > 0, _rounding(len(numbers), 0), 0))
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
    chances, errors = result.probabilities[first:restart] / share, result.relative_error[first:restart]
    of_sum = min(float(chances @ np.minimum(errors, 1e100)), error)
    errors = np.where(chances > 0, (errors + of_sum) / max(1 - of_sum, 1e-100), errors)
    return replace(result, probabilities=chances, error=error, relative_error=errors)


def _residual(rates: Rates, probabilities: Floats) -> float:
    """The sum over the states of |inflow - outflow|, divided by the total flow."""
    origins, size = sources(rates), len(probabilities)
    flows = probabilities[origins] * rates.data
    imbalance = np.bincount(rates.indices, flows, size) - np.bincount(origins, flows, size)
    return float(np.abs(imbalance).sum() / flows.sum()) if flows.any() else 0.0
