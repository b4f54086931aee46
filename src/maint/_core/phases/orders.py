"""One case with given times: exactly if they are phase-type, and else by fits of more and more phases."""

import math
from typing import Any, NamedTuple

import numpy as np

from ctmc._limits import is_past_a_limit
from ctmc._types import Floats
from maint._core.chain_solution import Course
from maint._core.durations import Duration
from maint._core.phases.chain import Settled
from maint._core.phases.fit import fitted_phases
from maint._core.phases.times import exact_phases

LARGE = 1e-3  # A measure above this is worth more time than a rare event is.
_MOST_PHASES = 16
_FIT_ERROR = 1e-7  # what the quadrature of a transform may cost, which all orders share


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
        return Answer(np.array(solution._rows), np.full(len(solution._rows), getattr(solution, "error", 0) + 1e-12), None)
    expansion = case._expansion(case, times, backend, options)

    def answer(settled: Settled) -> Answer:
        found = expansion.measures(settled)
        row, doubted = np.column_stack([found[name] for name in case._measures]).astype(float)
        errors = _relative(_distance(row, doubted), row) + settled.error + 1e-14
        return Answer(row, errors, Course(settled.states, settled.chances[None]))

    exact = {name: phases for name, time in times.items() if (phases := exact_phases(time))}
    if len(exact) == len(times):
        return answer(expansion.settle(exact, math.inf))

    def fitted(order: int, seconds: float) -> Answer:
        jobs = {name: exact.get(name) or fitted_phases(time, order, expansion.is_open) for name, time in times.items()}
        return answer(expansion.settle(jobs, seconds))

    # An error can be told from three orders. The largest goes first, so that a refusal comes at once.
    answers = [fitted(order, 60) for order in (3, 2, 1)][::-1]
    heeded = np.concatenate(
        [[name in judged] * (case._channels if each.per_channel else 1) for name, each in case._measures.items()]
    )
    best = _with_errors(answers)
    while len(answers) < _MOST_PHASES and (seconds := _worth(best.row[heeded], best.errors[heeded])):
        try:
            answers.append(fitted(len(answers) + 1, seconds))
        except ValueError as error:
            if not is_past_a_limit(error):
                raise
            break
        best = _with_errors(answers)
    return best


def _worth(row: Floats, errors: Floats) -> float:
    """The seconds that one more phase is worth."""
    of_large = errors[row > LARGE].max(initial=0)
    return 10 if of_large > 1e-3 else 0.3 if of_large > 1e-4 else 0.05 if errors.max() > 1e-4 else 0


def _with_errors(answers: list[Answer]) -> Answer:
    """The last answer. One step from order to order can be small by chance, so its error rests on the last two."""
    first, second, last = answers[-3:]
    distance = np.maximum(2 * _distance(last.row, second.row), _distance(second.row, first.row))
    return last._replace(errors=last.errors + _relative(distance, last.row) + _FIT_ERROR)


def _distance(row: Floats, other: Floats) -> Floats:
    return np.abs(np.subtract(row, other, out=np.zeros(len(row)), where=row != other))


def _relative(distance: Floats, row: Floats) -> Floats:
    """The distance as a share of the least that the true value may be."""
    unknown = np.where(distance > 1e-280, math.inf, 0)
    return np.divide(distance, np.subtract(row, distance, out=row.copy(), where=row > distance), out=unknown, where=row > distance)
