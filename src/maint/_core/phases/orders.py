"""One case with given times: exactly if they are phase-type, and else by fits of more and more phases."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ctmc._limits import is_past_a_limit
from ctmc._types import Floats, Mask
from maint._core.chain_solution import Course
from maint._core.durations import Duration
from maint._core.phases.fit import fitted_phases
from maint._core.phases.times import Phases, exact_phases
from maint._core.status import UnstableError

LARGE = 1e-3  # A measure above this is worth more time than a rare event is.
_GOAL = 1e-4
_MOST_PHASES = 16
_PATIENCE = 30.0  # seconds, as the solvers reckon them from the size of a chain


class Answer(NamedTuple):
    """The measures as one row, and the relative error of each. The course is None if only the means matter."""

    row: Floats
    errors: Floats
    course: Course | None


def at_the_means(case: Any, times: dict[str, Duration]) -> Any:
    """The case with exponential times of the same means."""
    return case.replace(**{f"{name}_rate": time.rate for name, time in times.items()})


def solve_case(case: Any, times: dict[str, Duration], judged: list[str], backend: str | None, options: Any) -> Answer:
    """`case` is `at_the_means`. Only the `judged` measures call for more phases."""
    times = {name: time for name, time in times.items() if time.mean}
    if not times or case._is_insensitive():
        solution = case.solve(backend)
        row = np.array(solution._rows)
        return Answer(row, np.full(len(row), getattr(solution, "error", 0) + 1e-12), None)
    expansion = case._expansion(case, times, backend, options)

    def answer(jobs: dict[str, Phases], seconds: float) -> Answer:
        settled = expansion.settle(jobs, seconds)
        found = expansion.measures(settled)
        # A rare measure that a fit makes negative is far out either way. Its size shows that better than a 0 would.
        row, doubted = np.abs(np.column_stack([found[name] for name in case._measures]))
        errors = _relative(_distance(row, doubted), row) + settled.error + 1e-14
        return Answer(row, errors, Course(settled.states, settled.chances[None].clip(min=0)))

    exact = {name: phases for name, time in times.items() if (phases := exact_phases(time))}
    traffic = {name: case._traffic(name) for name in times if name not in exact}
    if not traffic:
        return answer(exact, math.inf)

    # Jobs side by side keep step with each other if their times hardly vary, and a fit is slow to show that.
    alone = sum(each.crews for each in traffic.values()) == 1

    def fitted(order: int, seconds: float) -> Answer:
        fits = {name: fitted_phases(times[name], order, each, not alone) for name, each in traffic.items()}
        return answer(exact | fits, seconds)

    widths = [case._channels if measure.per_channel else 1 for measure in case._measures.values()]
    heeded = np.repeat([name in judged for name in case._measures], widths)
    patience = _PATIENCE if alone else 10 if all(each.crews == 1 for each in traffic.values()) else 3
    best = _refine(fitted, heeded, patience)
    return best._replace(errors=best.errors + _GOAL)  # Below that, several orders in a row can share one error.


def _refine(fitted: Callable[[int, float], Answer], heeded: Mask, patience: float) -> Answer:
    """Add phases for as long as the errors of the heeded measures are worth the time that the next order takes."""

    def of_large(answer: Answer) -> float:
        return answer.errors[heeded & (answer.row > LARGE)].max(initial=0)

    third = fitted(3, _PATIENCE)  # An error cannot be told from fewer phases, so a refusal comes at once.
    answers, best = [fitted(2, _PATIENCE), third], None
    for order in range(4, _MOST_PHASES + 1):
        if best is None or of_large(best) > 10 * _GOAL:
            seconds = patience
        elif best.errors[heeded].max() > _GOAL:
            seconds = 0.2 if of_large(best) > _GOAL else 0.05
        else:
            break
        try:
            answers.append(fitted(order, seconds))
        except ValueError as error:
            if not is_past_a_limit(error):
                raise
            break
        latest = _judged(answers[-1], [(4, answers[-2]), (4, answers[-3]), (0.5, answers[-min(4, len(answers))])])
        if best is None or of_large(latest) < 3 * of_large(best) + _GOAL:  # Rounding can spoil a high order.
            best = latest
    if best is None:
        try:
            best = _judged(third, [(4, answers[0]), (0.3, fitted(1, _PATIENCE))])
        except UnstableError:
            best = third._replace(errors=third.errors + math.inf)
    return best


def _judged(answer: Answer, earlier: list[tuple[float, Answer]]) -> Answer:
    """The answer with its error, from its distance to lower orders. Any one of them can be close by chance.

    The factors come from trials against exact results: M/G/1 queues with and without spares, and M/D/c queues.
    """
    distance = np.max([factor * _distance(answer.row, other.row) for factor, other in earlier], axis=0)
    return answer._replace(errors=answer.errors + _relative(distance, answer.row))


def _distance(row: Floats, other: Floats) -> Floats:
    """Equal infinities are no distance apart."""
    return np.abs(np.subtract(row, other, out=np.zeros(len(row)), where=row != other))


def _relative(distance: Floats, row: Floats) -> Floats:
    """The distance as a share of the true value, which may be the smaller one; inf if that may be near 0."""
    with np.errstate(all="ignore"):
        least = row - 2 * distance
        return np.where(distance < 1e-280, 0, np.where(least > 0, distance / least, math.inf))
