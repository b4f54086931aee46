"""Solving, pricing and judging a batch of designs: the step that `optimize`, `sweep` and the plots share."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctmc import ConvergenceError
from ctmc._backend import choose
from ctmc._threads import count_workers
from ctmc._types import Floats, Integers, Mask
from maint._core.cases import How, row_length
from maint._core.model import Model
from maint._core.parameters import unknown
from maint._core.solution import Solution
from maint._core.status import OVERLOADED, SOLVED, WORDS
from maint._designs.goals import Bound, Prices, Pricing, Require, explanation, read_bounds
from maint._designs.grid import Grid, Settings, batch_of, describe, design_of

_CHUNK_EFFORT = {"compiled": 5e8, "python": 2e6}  # in the nanoseconds of `Model._effort`
_CHUNK_CELLS = 2**20  # measures of all its designs
_LONGEST_CHUNK = 2**16
# Closer to its capacity than this, a model's backlog is in the tens of thousands and rounding eats its digits.
_FULL_LOAD = 0.9999


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of some designs. `solution` covers those that were solved, and the arrays have NaN for the others."""

    settings: Settings
    solution: Solution
    statuses: Integers
    cost: Floats
    margins: Floats  # [design, bound]

    @property
    def shortfall(self) -> Floats:
        """The sum of the margins by which each design misses. Infinite if it is unsolved or priced at infinity."""
        with np.errstate(over="ignore"):
            total = np.minimum(np.maximum(-self.margins, 0).sum(axis=1), 1e300)
        return np.where(self.cost < np.inf, total, np.inf)

    def best(self) -> tuple[float, float, int]:
        """The shortfall, cost and row of the cheapest design among those that miss least; the first of equals."""
        shortfall = self.shortfall
        cost = np.where((shortfall == shortfall.min()) & (shortfall < np.inf), self.cost, np.inf)
        row = int(cost.argmin())
        return float(shortfall[row]), float(cost[row]), row


class Study:
    """A model with its prices and requirements, and how to solve it. It travels to the workers with each chunk."""

    def __init__(
        self,
        model: Model[Any],
        prices: Prices,
        require: Require,
        backend: str | None = None,
        workers: int | None = None,
        options: Mapping[str, Any] | None = None,
        measures: Sequence[str] | None = None,
    ) -> None:
        count_workers(workers)
        self.model, self.pricing, self.bounds = model, Pricing(model, prices), read_bounds(require)
        self.options = {"backend": backend, "workers": workers, **(options or {})}
        if self.options.get("errors") == "nan" and not _takes_errors(model):
            del self.options["errors"]
        self.measures = None if measures is None else [measures] if isinstance(measures, str) else list(measures)
        self.unsolved: set[int] = set()  # the statuses, other than overloaded, that designs have had here
        for name, price in self.pricing.prices.items():
            self._check_shape(f"the price of {name}", name, price)
        for bound in self.bounds:
            self._check_shape(f"a bound on {bound.name}", bound.name, bound.limit)

    def _check_shape(self, what: str, name: str, value: Any) -> None:
        """Any other array would be broadcast over the designs of a chunk."""
        declared = self.model._measures.get(name) or self.model._parameters.get(name)
        shape = np.asarray(value, dtype=object).shape
        if declared and shape and not (declared.per_channel and shape in ((1,), (self.model._channels,))):
            each = f", or one for each of the {self.model._channels} channels" if declared.per_channel else ""
            raise ValueError(f"{what} must be one number{each}, not {np.asarray(value, dtype=object).tolist()}")
        if not declared and shape and name == self.pricing.name:
            raise ValueError(f"{what} must be one number")

    def chunk_length(self, grid: Grid) -> int:
        """How many designs make a fraction of a second's work. It does not depend on who does the work."""
        sample = grid.sample()
        try:
            effort = batch_of(self.model, sample)._effort()
        except ValueError:
            self.judge(sample)  # This names the design.
            raise
        height = row_length(self.model._measures, self.model._channels)
        by_time = _CHUNK_EFFORT[choose(self.options["backend"])] / effort
        return int(max(min(by_time, _CHUNK_CELLS // height, _LONGEST_CHUNK), 1))

    def judge(self, settings: Settings) -> Outcome:
        try:
            solution, statuses = self._solve(settings)
        except (ValueError, ConvergenceError) as error:
            raise self._blame(settings, error) from None
        (size,), solved = solution.model.shape, statuses == SOLVED
        if not solved.all():
            self.unsolved |= {*statuses.tolist()} - {SOLVED, OVERLOADED}
        cost = self.pricing.of(solution) if self.pricing else np.zeros(size)
        if not (cost > -np.inf).all():
            row = int(np.argmin(cost > -np.inf))
            design = design_of(settings, int(np.flatnonzero(solved)[row]))
            raise ValueError(f"the cost of {describe(design)} is {cost[row]}; a cost of inf rules a design out")
        margins = [np.empty((0, size))]
        for bound in self.bounds:
            value, per_channel = self._bounded(bound, solution, cost)
            shape = (size, self.model._channels) if per_channel else (size,)
            margins.append(np.atleast_2d(np.broadcast_to(bound.margin(value), shape).T))
        return Outcome(settings, solution, statuses, _with_gaps(cost, solved), _with_gaps(np.vstack(margins).T, solved))

    def columns(self, outcome: Outcome) -> dict[str, Any]:
        """The rows of a sweep."""
        columns = dict(outcome.settings)
        known = outcome.solution.to_dict()
        for name in known if self.measures is None else self.measures:
            if name == "status":
                columns[name] = np.array(WORDS)[outcome.statuses]
            elif name in known:
                columns.setdefault(name, _with_gaps(known[name], outcome.statuses == SOLVED))
            else:
                raise ValueError(unknown("measure", name, known))
        if self.pricing:
            columns[self.pricing.name] = outcome.cost
        if self.model._load:
            columns["overloaded"] = outcome.statuses == OVERLOADED
        if self.bounds:
            columns["feasible"] = outcome.shortfall == 0
        return columns

    def blank_columns(self, grid: Grid) -> dict[str, Any]:
        """The columns with no rows, or for a grid with no axes its one row. Bad names and options show here."""
        return self.columns(self.judge(grid.settings(np.arange(0))))

    def misses(self, solution: Solution, cost: float) -> list[str]:
        """In words, the requirements that a single design does not meet."""
        misses = []
        for bound in self.bounds:
            if miss := bound.miss(self._bounded(bound, solution, cost)[0]):
                meaning = explanation(self.model, bound.name)
                misses.append(f"{miss} ({bound.name} is the {meaning})" if meaning else miss)
        return misses

    def overloaded(self, model: Model[Any]) -> Mask:
        """Which cases have no long run."""
        return self._load(model) >= _FULL_LOAD

    def lightest(self, settings: Settings) -> tuple[float, dict[str, Any]]:
        """The least load among these designs, and the design that has it."""
        load = self._load(batch_of(self.model, settings))
        return float(load.min()), design_of(settings, int(load.argmin()))

    def _load(self, model: Model[Any]) -> Floats:
        """The model's load as a share of its capacity; 0 for one that cannot have more than it can bear."""
        if not model._load or getattr(model, model._load) is None:
            return np.zeros(model.shape)
        how = How(self.options["backend"], self.options["workers"], self.options.get("errors") == "nan")
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return getattr(model, model._load) / np.asarray(model._capacity(how))

    def _bounded(self, bound: Bound, solution: Solution, cost: Any) -> tuple[Any, bool]:
        if bound.name == self.pricing.name and not self.pricing:
            raise ValueError(f"a requirement on {bound.name} needs prices")
        return (cost, False) if bound.name == self.pricing.name else solution._priceable(bound.name)

    def _solve(self, settings: Settings) -> tuple[Solution, Integers]:
        """The solution of the designs that have one, and the statuses of all."""
        batch = batch_of(self.model, settings)
        overloaded = self.overloaded(batch)
        solution = (batch._case(~overloaded) if overloaded.any() else batch).solve(**self.options)
        statuses = np.full(batch.shape, OVERLOADED, np.uint8)
        statuses[~overloaded] = solution._statuses
        return solution._pick(solution._statuses == SOLVED) if np.any(solution._statuses) else solution, statuses

    def _blame(self, settings: Settings, error: Exception) -> Exception:
        """The error of the first design that fails, under the design's name and not its place in a chunk."""
        if not settings or self._failure({name: values[:0] for name, values in settings.items()}):
            return error
        while (half := len(next(iter(settings.values()))) // 2) > 0:
            front = {name: values[:half] for name, values in settings.items()}
            settings = front if self._failure(front) else {name: values[half:] for name, values in settings.items()}
        own = self._failure(settings)
        if own is None:
            return error
        reason = str(own).replace(" in case [0]", "").replace("[0] ", " ")
        own.args = (f"with {describe(design_of(settings, 0), 15)}: {reason}",)
        return own

    def _failure(self, settings: Settings) -> Exception | None:
        try:
            self._solve(settings)
        except (ValueError, ConvergenceError) as error:
            return error
        return None


def _takes_errors(model: Model[Any]) -> bool:
    """A subclass may have a `solve` of its own without that argument."""
    parameters = inspect.signature(model.solve).parameters
    return "errors" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _with_gaps(values: Floats, solved: Mask) -> Floats:
    """Values for all designs, from those for the designs that were solved."""
    if len(values) == len(solved):
        return values
    filled = np.full((len(solved), *values.shape[1:]), np.nan)
    filled[solved] = values
    return filled
