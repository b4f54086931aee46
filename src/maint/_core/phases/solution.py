"""What `solve(durations=...)` adds to a model's solution."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import numpy as np

from ctmc._types import Floats
from maint._core.chain_solution import ChainSolution, Course
from maint._core.durations import Duration
from maint._core.parameters import read_only, unknown
from maint._core.phases.orders import at_the_means, solve_case


class PhaseSolution(ChainSolution):
    """The measures for given durations, with the error of each."""

    _exact_only: ClassVar[tuple[str, ...]] = ()  # measures of the whole system that a fitted time goes without
    _errors: Any  # a solution that holds each measure's relative error in its place
    _durations: dict[str, Duration]
    _judged: list[str]
    _options: Any

    @property
    def error(self) -> Any:
        """The estimated relative error of the least certain measure, however small that measure is."""
        return self._error_among(self._judged)

    def _error_among(self, names: Iterable[str]) -> Any:
        errors = [np.zeros(self._model.shape)]
        errors += [np.max(self.error_of(name), axis=(-1,) * self._measures[name].per_channel) for name in names]
        return read_only(np.max(errors, axis=0)) if self._model.shape else float(np.max(errors))

    def error_of(self, name: str) -> Any:
        """The estimated error of one measure, as a share of its true value.

        Parameters
        ----------
        name : str
            The measure.

        Returns
        -------
        float or ndarray
            The error, in the shape of the measure. It is inf where not even the order of magnitude is certain.
        """
        if name not in self._judged:
            raise ValueError(unknown("measure", name, self._judged))
        return getattr(self._errors, name)

    def _names(self) -> list[str]:
        return list(self._judged)

    def _pick(self, index: Any) -> Self:
        picked = super()._pick(index)
        picked._errors = self._errors._pick(index)
        return picked

    def _tabulate(self, of_case: Callable[[Any], Floats], of_course: Callable[[Course], Floats], axes: int) -> Floats:
        def with_durations(given: Any) -> Floats:
            case = at_the_means(given, self._durations)
            course = solve_case(case, self._durations, self._judged, self._backend, self._options).course
            return of_case(case) if course is None else np.asarray(of_course(course)[0])

        return self._in_the_long_run(with_durations, axes)

    def _title(self) -> str:
        errors = np.ravel(self.error)
        worst = errors[~np.isnan(errors)].max(initial=0)
        return f"{super()._title()}, with the given {' and '.join(self._durations)} times (relative error {worst:.0e})"
