"""Pictures of shortages, distributions, costs and curves over time. They need the `plot` extra."""

import io
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ctmc._output import atomic_write
from maint._core.chain_model import ChainModel
from maint._core.extras import need
from maint._core.model import Model
from maint._core.parameters import as_numbers, unknown
from maint._core.phases.solution import PhaseSolution
from maint._core.solution import Solution
from maint._designs.goals import Bound, Prices, Require
from maint._designs.grid import Axis, Vary, as_given, read_axes, values_of
from maint._designs.optimize import InfeasibleError, find_optimum
from maint._designs.study import Study
from maint.dedicated import Rule
from maint.plot import _drawing
from maint.plot._costs import draw_costs, mark_design
from maint.plot._distribution import draw_distribution
from maint.plot._drawing import Canvas, one_case
from maint.plot._levels import draw_levels
from maint.plot._profile import profile
from maint.plot._rule import draw_rivals
from maint.plot._shortage import chances_of_counts, draw_against_exponential, draw_shortage
from maint.plot._stock import stock
from maint.plot._wear import action_limit, forecast, inspections

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "action_limit",
    "cost",
    "distribution",
    "durations",
    "forecast",
    "inspections",
    "measure",
    "rule",
    "save",
    "shortage",
    "stock",
    "transient",
]


def distribution(
    model: Model[Any] | Solution,
    *,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> "Figure":
    """Draw the long-run chance of each state, or for a dedicated fleet that of each channel's.

    Parameters
    ----------
    model : Model or Solution
        A single case that is a Markov chain.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    labels : dict, optional
        Your own words for the names of parameters and measures, or for "time".
    time_unit : str, optional
        The unit of the model's times and rates, such as "hour", for the axes to name.

    Returns
    -------
    matplotlib.figure.Figure
    """
    solution = _long_run(model)
    canvas = Canvas(solution.model, ax, labels, time_unit)
    draw_distribution(canvas, solution)
    return canvas.figure


def shortage(
    model: Model[Any] | Solution,
    name: str | None = None,
    *,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> "Figure":
    """Draw the long-run chance of each number of units being short.

    Parameters
    ----------
    model : Model or Solution
        A single case that is a Markov chain.
    name : str, optional
        The measure that counts what is short, which must be a whole number in each state. A model of your own needs it.
    ax, labels, time_unit
        As for `distribution`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    solution = _long_run(model)
    name = name or solution.model._picture.short
    chances = chances_of_counts(solution, name)
    canvas = Canvas(solution.model, ax, labels, time_unit)
    draw_shortage(canvas, name, chances)
    return canvas.figure


def durations(
    solution: Solution,
    name: str | None = None,
    *,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> "Figure":
    """Draw the chance of each number of units being short, with given times and with exponential ones of their means.

    Parameters
    ----------
    solution : Solution
        What `solve(durations=...)` returned for a single case. Of a dedicated fleet, the shortest channel is drawn.
    name, ax, labels, time_unit
        As for `shortage`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(solution, PhaseSolution):
        raise TypeError(f"solution must be what solve(durations=...) returns, not a {type(solution).__name__}")
    canvas = Canvas(_long_run(solution).model, ax, labels, time_unit)
    draw_against_exponential(canvas, solution, name or solution.model._picture.short)
    return canvas.figure


def cost(
    model: Model[Any],
    vary: Vary,
    prices: Prices = None,
    require: Require = None,
    *,
    today: bool = False,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    **options: Any,
) -> "Figure":
    """Draw the cost over one or two varied parameters, with the best design marked.

    If more are varied, the first two are drawn, and each point shows the best choice of the others.

    Parameters
    ----------
    model, vary, prices, require, **options
        As for `maint.optimize`.
    today : bool, optional
        Whether to mark the model's own design as today's.
    ax, labels, time_unit
        As for `distribution`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    axes = read_axes(model, vary)
    study = Study(model, prices, require, options=options)
    if not study.pricing:
        raise ValueError("there is no cost to draw: give prices, or draw a measure with maint.plot.measure")
    need("matplotlib")
    drawn = profile(study, axes)
    try:
        best = find_optimum(study, axes, progress=None)
    except InfeasibleError:
        best = None

    # A curve has room for the first measure that is required, on an axis of its own.
    required = [bound.name for bound in study.bounds if bound.name in model._measures.keys() - {study.pricing.name}]
    has_room = required and sum(len(axis.values) > 1 for axis in axes) <= 1
    beside = profile(study, axes, required[0]) if has_room else None
    own = _todays(Study(model, prices, None, options=options | {"errors": "nan"}), axes) if today else None

    canvas = Canvas(model, ax, labels, time_unit, axes)
    draw_costs(canvas, study, drawn, (required[0], beside) if beside else None)
    if best is not None:
        mark_design(canvas, drawn, "Best", as_given(axes, best.design), best.cost)
    if own is not None and (best is None or own[0] != best.design):
        mark_design(canvas, drawn, "Today", as_given(axes, own[0]), own[1])
    names = [axis.name for axis in drawn.axes]
    title = f"{canvas.word(study.pricing.name)} by {' and '.join(map(canvas.word, names))}"
    upright = canvas.label([*names, study.pricing.name][1])
    canvas.finish(title + ": no design is feasible" * (best is None), canvas.label(names[0]), upright)
    return canvas.figure


def _todays(study: Study, axes: Sequence[Axis]) -> tuple[dict[str, Any], float]:
    """The model's own design, and its cost, which is NaN if it has no answer."""
    design = values_of(study.model, axes)
    if lacking := [name for name, value in design.items() if value is None]:
        raise ValueError(f"today's design cannot be marked, because the model has no {lacking[0]}")
    return design, float(study.judge({name: np.array([value]) for name, value in design.items()}).cost[0])


def measure(
    model: Model[Any],
    vary: Vary,
    name: str | None = None,
    *,
    require: Require = None,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    **options: Any,
) -> "Figure":
    """Draw a measure over one varied parameter, with a curve for each value of a second.

    Parameters
    ----------
    model, vary, **options
        As for `maint.optimize`.
    name : str, optional
        By default the model's main measure. One that is per channel has a curve for each channel, unless it is named
        with its channel, as in "unserved_2".
    require : dict, optional
        As for `maint.optimize`. What is required of the measure is drawn as a level.
    ax, labels, time_unit
        As for `distribution`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    axes = read_axes(model, vary)
    name = name or model._picture.headline or next(iter(model._measures))
    need("matplotlib")
    bounds = _bounds(model, require)
    drawn = profile(Study(model, None, None, options=options), axes, name)

    canvas = Canvas(model, ax, labels, time_unit, axes)
    across, *others = drawn.axes
    curves = drawn.values.reshape(len(across.values), -1).T
    if others:
        (second,) = others
        names = [f"{canvas.word(second.name)} {text}" for text in drawn.texts(second)]
        canvas.along(drawn, curves, names, canvas.label(second.name), drawn.positions(second))
    else:
        channels = np.arange(1, len(curves) + 1)
        canvas.along(drawn, curves, [f"Channel {k}" if len(curves) > 1 else "" for k in channels], "Channel", channels)
    draw_levels(canvas, bounds, [name], curves)
    title = f"{canvas.word(name)} by {' and '.join(canvas.word(axis.name) for axis in drawn.axes)}"
    canvas.finish(title, canvas.label(across.name), canvas.label(name))
    return canvas.figure


def transient(
    model: Model[Any],
    times: ArrayLike,
    measures: str | Sequence[str] | None = None,
    start: Any = None,
    *,
    require: Require = None,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> "Figure":
    """Draw measures over time.

    Parameters
    ----------
    model : Model
        A single case that is a Markov chain.
    times : float or array_like
        The times to draw, or one time at which the picture ends.
    measures : str or list of str, optional
        By default a few that suit the model.
    start : optional
        As for the model's `transient`.
    require : dict, optional
        As for `maint.optimize`. What is required of the measures that are drawn is shown as levels.
    ax, labels, time_unit
        As for `distribution`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    source: Any = one_case(model)
    if not hasattr(source, "transient"):
        raise TypeError(f"a {type(model).__name__} has no curves over time; try {_own_picture(model)}")
    moments = as_numbers("times", times)
    if moments.ndim == 0 and 0 < moments < np.inf:
        moments = moments * np.linspace(0, 1, 201) ** 2  # Most happens early.
    if moments.ndim != 1 or not moments.size:
        raise ValueError(f"times must be a list of times, or one positive time at which to end, not {times!r}")
    need("matplotlib")
    moments, bounds = np.sort(moments), _bounds(model, require)
    known = source.transient(moments, start=start).to_dict()
    usual = model._picture.over_time or list(known)[: _drawing.MOST_NAMED]
    chosen = [measures] if isinstance(measures, str) else list(measures or usual)
    for name in chosen:
        if name not in known:
            raise ValueError(unknown("measure", name, known))

    canvas = Canvas(model, ax, labels, time_unit)
    if measures is None and model._channels > _drawing.MOST_NAMED - 1:
        chosen = chosen[:1]
    curves, names = [], []
    for name in chosen:
        curves += list(np.atleast_2d(known[name].T))
        if known[name].ndim == 1:
            names.append(canvas.with_unit(name) if len(chosen) > 1 else "")
        else:
            names += [canvas.with_unit(f"{name}_{k}") for k in range(1, model._channels + 1)]
    channels = np.arange(1, len(curves) + 1) if len(chosen) == 1 else None
    canvas.curves(moments, np.array(curves), names, "Channel", channels, dots=len(moments) <= _drawing.MOST_DOTS)
    draw_levels(canvas, bounds, chosen)
    if len(chosen) == 1 or (measures is None and model._channels):
        upright = canvas.label(chosen[0])
    else:
        upright = "Expected value" if measures else model._picture.over_time_label
    title = "Over time, from " + (model._picture.fresh_start if start is None else "the given start")
    canvas.finish(title, canvas.label("time"), upright)
    return canvas.figure


def rule(
    rule: Rule, *, ax: "Axes | None" = None, labels: Mapping[str, str] | None = None, time_unit: str | None = None
) -> "Figure":
    """Draw what each channel costs under a dispatcher's rule, beside the simple rule and random routing.

    Parameters
    ----------
    rule : Rule
        What `DedicatedFleet.best_rule` returned.
    ax, labels, time_unit
        As for `distribution`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(rule, Rule):
        raise TypeError(f"rule must be what best_rule() returns, not a {type(rule).__name__}")
    need("matplotlib")
    rivals, canvas = rule._rivals, Canvas(rule.model, ax, labels, time_unit)
    draw_rivals(canvas, rivals)
    return canvas.figure


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a figure to a file, which is either whole or absent.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        What to write.
    path : path
        Its suffix names the format, such as .png, .svg or .pdf.
    """
    picture = io.BytesIO()
    figure.savefig(picture, format=_check_output(path), dpi=150)
    with atomic_write(path) as file:
        file.write(picture.getvalue())


def _check_output(path: str | os.PathLike[str]) -> str:
    """The picture's format."""
    known = need("matplotlib.backend_bases").FigureCanvasBase.get_supported_filetypes()
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in known:
        raise ValueError(f"cannot tell the picture format of {os.fspath(path)!r}: end its name in .png, .svg or .pdf")
    return suffix


def _long_run(given: Any) -> Any:
    """The long-run solution of a single case that is a Markov chain, from that or from its model."""
    solved = given if isinstance(given, Solution) else None
    model = one_case(solved.model if solved else given)
    if not isinstance(model, ChainModel):
        raise TypeError(f"a {type(model).__name__} has no distribution over states; try {_own_picture(model)}")
    need("matplotlib")
    solution = solved or model.solve()
    if np.ndim(solution.status):
        raise ValueError("a distribution is drawn for the long run, but this solution is for given times")
    if solution.status != "solved":
        raise ValueError(f"the model is {solution.status}, so it has no long-run distribution")
    return solution


def _bounds(model: Model[Any], require: Require) -> list[Bound]:
    """A misspelt name would otherwise only leave its level out."""
    bounds = Study(model, None, require).bounds
    if model._measures:
        known = [*model._measures, *model._parameters, "cost", "total_cost"]
        if strangers := [bound.name for bound in bounds if bound.name not in known]:
            raise ValueError(unknown("measure", strangers[0], known))
    return bounds


def _own_picture(model: Model[Any]) -> str:
    return f"maint.plot.{model._picture.of_one_case}"
