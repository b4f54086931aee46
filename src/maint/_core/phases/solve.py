"""`solve(durations=...)`: the loop over the cases, and what becomes of those that have no answer."""

import math
import warnings
from typing import Any

import numpy as np

from ctmc._limits import is_past_a_limit, limits, past_a_limit
from maint._core.cases import How, for_each_case, row_length
from maint._core.durations import Duration
from maint._core.parameters import in_case, read_only
from maint._core.phases.orders import LARGE, at_the_means, solve_case
from maint._core.phases.times import is_phase_type
from maint._core.status import OVERLOADED, UnstableError, status_of

ROUGH = 1e-2  # the relative error above which a user is told of it


def solve_with(model: Any, times: dict[str, Duration], how: How, options: dict[str, Any]) -> Any:
    """The model's solution if its jobs take these times."""
    kind, shape, length = model._phase_solution, model.shape, row_length(model._measures, model._channels)
    limits.check("memory", 16 * length * math.prod(shape))
    rows, errors = np.full((2, length, *shape), np.nan)
    statuses = np.zeros(shape, np.uint8)
    omitted = () if all(map(is_phase_type, times.values())) else kind._exact_only
    judged = [name for name, measure in model._measures.items() if measure.applies(model) and name not in omitted]

    def solve_one(index: tuple[int, ...], case: Any, how: How) -> None:
        try:
            answer = solve_case(at_the_means(case, times), times, judged, how.backend, options)
            if np.isnan(answer.row).any():
                raise OverflowError
            rows[:, *index], errors[:, *index] = answer.row, answer.errors
        except UnstableError as error:
            if not how.lenient and options["unstable"] == "raise":
                raise UnstableError(f"with these durations{in_case(index)}, {error}", error.capacity) from None
            statuses[index] = OVERLOADED
        except Exception as error:
            if how.lenient:
                statuses[index] = status_of(error)
            elif isinstance(error, OverflowError):
                raise case._out_of_range(index) from None
            elif is_past_a_limit(error):
                raise past_a_limit(
                    ValueError(
                        f"with these durations{in_case(index)}, {error}. Use maint.simulate, which has no states"
                    )
                ) from None
            else:
                raise

    for_each_case(model, solve_one, how)
    for measure in map(model._measures.get, omitted):
        rows[measure.overall_before + measure.per_channel_before * model._channels] = np.nan
    solution = _packed(kind, model, rows, statuses, how)
    solution._errors = _packed(model._solution, model, errors, statuses, how)
    solution._durations, solution._judged, solution._options = times, judged, options
    _warn_if_rough(solution)
    return solution


def _packed(kind: Any, model: Any, rows: Any, statuses: Any, how: How) -> Any:
    if model.shape:
        return kind(model, read_only(rows), how.backend, read_only(statuses))
    return kind(model, rows.tolist(), how.backend, int(statuses))


def error_in_words(error: float) -> str:
    return f"{error:.0%}" if error < 1 else "more than its size"


def _warn_if_rough(solution: Any) -> None:
    if not np.greater(solution._errors._rows, ROUGH).any():
        return
    errors = {name: np.where(value > LARGE, solution.error_of(name), 0) for name, value in solution.to_dict().items()}
    name = max(errors, key=lambda name: errors[name].max())
    if (error := errors[name].max()) > ROUGH:
        # The words for a batch never change, so that the chunks of a sweep give one warning.
        subject, amount = name, error_in_words(error)
        if solution.model.shape:
            subject, amount = "a measure of some cases", f"more than {ROUGH:.0%}"
        warnings.warn(
            f"with these durations {subject} may be off by {amount}, and a closer fit is out of reach; "
            "heed the relative errors, or check with maint.simulate",
            RuntimeWarning,
            stacklevel=5,
        )
