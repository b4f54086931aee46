"""The cheapest design that meets the requirements."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from maint._core.cases import How
from maint._core.model import Model
from maint._core.status import WORDS
from maint._core.table import Table
from maint._designs.continuous import Search
from maint._designs.goals import Prices, Require
from maint._designs.grid import Axis, Grid, Vary, case_of, describe, design_of, read_axes
from maint._designs.listed import rank
from maint._designs.progress import progress_bar
from maint._designs.study import Study
from maint._designs.widening import Ends, edges, widening


class InfeasibleError(ValueError):
    """No design meets the requirements. `nearest` is the model that misses least, or None if none can be used.

    `widen` has "low" or "high" for each parameter whose range should be widened at that end.
    """

    def __init__(self, message: str, nearest: Any = None) -> None:
        super().__init__(message)
        self.nearest = nearest
        self.widen: Ends = {}
        self._design: dict[str, Any] = {}  # the varied parameters of `nearest`

    def _at(self, design: dict[str, Any]) -> Self:
        self._design = design
        return self


class EdgeWarning(UserWarning):
    """The best design lies on the edge of what was searched, so a wider range may hold a cheaper one."""


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """What `optimize` found.

    Attributes
    ----------
    design : dict
        The values of the varied parameters.
    model, solution, cost
        The model with those values, its solution and its cost.
    edges : dict
        "low" or "high" for each parameter that is at an end of its range and could go further.
    designs, solved : int
        The number of designs that were solved or ruled out, and of those that were solved.
    runners_up : Table
        The varied parameters and the cost of the next five designs that meet the requirements, the cheapest first. It
        is empty if a continuous range is varied.
    """

    model: Any
    solution: Any
    cost: float
    design: dict[str, Any]
    edges: Ends
    designs: int
    solved: int = 0
    runners_up: Table = field(default_factory=Table)

    def __repr__(self) -> str:
        edges = "".join(f"; {name} is at the {end} end of its range" for name, end in self.edges.items())
        return f"Best of {_designs(self.designs)}: {describe(self.design)} at a cost of {self.cost:.6g}{edges}"


def optimize(
    model: Model[Any],
    vary: Vary,
    prices: Prices = None,
    require: Require = None,
    *,
    progress: bool | None = None,
    backend: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Optimum:
    """The cheapest design that meets the requirements.

    Every combination of listed values is solved or ruled out by a bound, so over those the answer is exact, and of
    equals the first wins. Continuous ranges are scanned and then refined. Overloaded designs are infeasible.

    Parameters
    ----------
    model : Model
        A single case, which gives the parameters that are not varied.
    vary : dict
        For each parameter its values: a list, a range or an array, or a tuple `(low, high)` for all that lies between,
        ends included.
    prices : dict or callable, optional
        Prices on measures and parameters, or a function of model and solution.
    require : dict, optional
        For each name `(min, max)`, with None for no bound.
    progress : bool, optional
        As for `sweep`.
    backend, workers, **options
        These go to the model's `solve`. With `errors="raise"`, a design that has no answer ends the search.

    Returns
    -------
    Optimum
        The design with its model, solution and cost.

    Raises
    ------
    InfeasibleError
        If no design meets the requirements. It names the nearest miss, and says which range to widen.

    Warns
    -----
    EdgeWarning
        If the best design lies on the edge of a range.
    RuntimeWarning
        If designs were left out because they have no answer, such as those past a limit.

    Examples
    --------
    >>> import maint
    >>> fleet = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1,
    ...                             order_rate=1, order_end_rate=1)
    >>> maint.optimize(fleet, vary={"units": range(1, 21), "crews": range(1, 11)},
    ...                prices={"units": 20, "crews": 40}, require={"pei3": (0.99, None)})
    Best of 200 designs: units=11, crews=5 at a cost of 420
    """
    axes = read_axes(model, vary)
    study = Study(model, prices, require, backend, workers, {"errors": "nan", **options})
    if not study.pricing:
        raise ValueError("there is no cost to minimise: give prices, such as one on a varied parameter")
    try:
        best = find_optimum(study, axes, progress)
    except InfeasibleError as error:
        if study.unsolved and "errors" not in options:  # A design that was left out may be the one that would do.
            study.unsolved.clear()
            find_optimum(Study(model, prices, require, backend, workers, options), axes, progress)  # This says why not.
        if error.nearest is not None:
            error.widen, advice = widening(study, axes, error._design)
            error.args = (f"{error}; {advice}",)
        raise
    finally:
        if study.unsolved:
            reasons = " or ".join(WORDS[status] for status in sorted(study.unsolved))
            warnings.warn(f"some designs were left out, because they are {reasons}", RuntimeWarning, stacklevel=2)
    if best.edges:
        places = " and ".join(
            f"{describe({name: best.design[name]})} is the {end}est value tried" for name, end in best.edges.items()
        )
        message = f"the best design lies on the edge of the range: {places}, so a wider range may hold a cheaper one"
        warnings.warn(message, EdgeWarning, stacklevel=2)
    return best


def find_optimum(study: Study, axes: Sequence[Axis], progress: bool | None) -> Optimum:
    if any(axis.continuous for axis in axes):
        search = Search(study, axes)
        designs, ranked = search.run(progress), {}
        tried = solved = search.solved
    else:
        grid = Grid(axes)
        with progress_bar(grid.size, progress) as advance:
            ranking = rank(study, grid, advance)
        settings, tried, solved = grid.settings(ranking.numbers), grid.size, ranking.solved
        designs = [design_of(settings, row) for row in range(len(ranking.numbers))]
        ranked = {name: column[ranking.shortfalls == 0] for name, column in settings.items()}
        ranked[study.pricing.name] = ranking.costs[ranking.shortfalls == 0]

    # A design that lies right on a requirement may miss it by rounding when it is solved alone.
    nearest = None
    for place, design in enumerate(designs):
        model = case_of(study.model, design)
        if study.overloaded(model):
            break
        solution = model.solve(**study.options)
        cost = study.pricing.of(solution)
        misses = study.misses(solution, cost)
        if cost < math.inf and not misses:
            runners_up = Table({name: column[place + 1 :] for name, column in ranked.items()})
            return Optimum(model, solution, cost, design, edges(axes, design, model), tried, solved, runners_up)
        if cost < math.inf and nearest is None:
            nearest = InfeasibleError(
                f"none of the {tried:,} designs meets the requirements; "
                f"the nearest miss is {describe(design)}, where {' and '.join(misses)}",
                model,
            )._at(design)
    raise nearest or _nothing_usable(study, Grid([axis.spaced(3) for axis in axes]), tried)


def _designs(count: int) -> str:
    return "1 design" if count == 1 else f"{count:,} designs"


def _nothing_usable(study: Study, grid: Grid, tried: int) -> InfeasibleError:
    """The error for designs that are all overloaded or priced at infinity."""
    if study.model._load:
        loads = (study.lightest(chunk.settings()) for chunk in grid.chunks(2**16))
        _, design = min(loads, key=lambda pair: pair[0])
        model, load = case_of(study.model, design), study.model._load
        if study.overloaded(model):
            return InfeasibleError(
                f"all of the {tried:,} designs are overloaded; the nearest miss is {describe(design)}, where "
                f"{load} is {getattr(model, load):.6g} and the capacity is {model._capacity(How()):.6g}",
                model,
            )._at(design)
    return InfeasibleError(f"none of the {tried:,} designs has a finite cost")
