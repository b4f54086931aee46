"""The solution of a model that is a Markov chain, in the long run or at given times."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ctmc._limits import limits
from ctmc._types import Floats, Integers
from maint._core.cases import How
from maint._core.parameters import read_only, unknown
from maint._core.solution import Solution, brief


class Course(NamedTuple):
    """One case over time: its states as [state, variable], and their chances as [time, state]."""

    states: Integers
    chances: Floats
    error: Floats | float = 0.0


def as_grid(course: Course) -> Floats:
    """The chances as [time, *variables]."""
    if course.states.min() < 0:
        raise ValueError("probabilities is indexed by the state variables, but one can be negative; use chain()")
    shape = (len(course.chances), *(course.states.max(axis=0) + 1).tolist())
    limits.check("memory", 8 * math.prod(shape))
    grid = np.zeros(shape)
    grid[(slice(None), *course.states.T)] = course.chances
    return grid


class ChainSolution(Solution):
    """What `transient` returns has the axes of its `times` first, and then those of the batch."""

    _times: Any = None
    _start: Any = None

    @property
    def times(self) -> Any:
        """The times that `transient` was asked for. A long-run solution has none."""
        if self._times is None:
            raise AttributeError("a long-run solution has no times; see the model's transient()")
        return self._times

    def _tabulate(self, of_case: Callable[[Any], Floats], of_course: Callable[[Course], Floats], axes: int) -> Floats:
        return self._in_the_long_run(of_case, axes) if self._times is None else self._over_time(of_course, axes)

    def _in_the_long_run(self, of_case: Callable[[Any], Floats], axes: int) -> Floats:
        """An array with so many axes for each case. A case that was not solved has NaN."""
        model = self._model._as_declared()
        unsolved = np.broadcast_to(self._statuses, model.shape) != 0
        skipped = iter(np.ravel(unsolved))
        stacked = model._stack(lambda case: np.zeros((1,) * axes) if next(skipped) else of_case(case), axes)
        if not unsolved.any():
            return stacked
        return read_only(np.where(np.reshape(unsolved, model.shape + (1,) * axes), np.nan, stacked))

    def _over_time(self, of_course: Callable[[Course], Floats], axes: int) -> Floats:
        """From an array [time, ...] with so many more axes for each case, one array [*times, *batch, ...]."""
        model, times, how = self._model._as_declared(), np.ravel(self._times), How(self._backend)
        stacked = model._stack(lambda case: of_course(case._follow(times, self._start, how)), axes + 1)
        stacked = np.moveaxis(stacked, len(model.shape), 0)
        return read_only(stacked.reshape((*np.shape(self._times), *stacked.shape[1:])))

    def _distribution(self) -> Course:
        """The long-run distribution of a single case, as a course with one time."""
        grid = self.probabilities  # type: ignore[attr-defined]
        return Course(np.indices(grid.shape).reshape(grid.ndim, -1).T, grid.reshape(1, -1))

    def _title(self) -> str:
        if self._times is None:
            return super()._title()
        shape = self._model.shape
        return f"{type(self._model).__name__} at times {brief(self._times)}" + (f", shape {shape}" if shape else "")


class DeclaredSolution(ChainSolution):
    """The measures of a `ChainModel`, as attributes with the names that its `measures` gives them."""

    @cached_property
    def probabilities(self) -> Floats:
        """The chance of each state, with an axis for each state variable after any times. Worked out on first use."""
        axes = len(self._model._variables())
        return self._tabulate(lambda case: as_grid(case._settle(self._backend))[0], as_grid, axes)

    def _distribution(self) -> Course:
        return self._model._settle(self._backend)

    def __getattr__(self, name: str) -> Any:
        if name in self._measures:
            return self._measures[name]._read(self)
        if hasattr(type(self), name):  # A property has refused, and says why.
            return object.__getattribute__(self, name)
        raise AttributeError(unknown("measure", name, self._measures))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._measures:
            self._measures[name].__set__(self, value)
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._measures})
