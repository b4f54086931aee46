"""Pictures of wear: the cost of each action limit and interval, and a fleet's readings with their forecast."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from maint._core.extras import need
from maint._core.time_units import SECONDS
from maint.monitored import InspectedUnit, MonitoredUnit
from maint.monitored import _forecast as fleet
from maint.monitored._wear import WearFit
from maint.plot._drawing import MOST_NAMED, Canvas, number, one_case

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def action_limit(
    unit: MonitoredUnit | InspectedUnit,
    *,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> "Figure":
    """Draw the cost of a wearing unit against its action limit, with the best limit marked, and its own.

    Parameters
    ----------
    unit : MonitoredUnit or InspectedUnit
        A single case. An inspected unit keeps its interval, or else the one that its `solve` finds.
    ax, labels, time_unit
        As for `distribution`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(one_case(unit), MonitoredUnit | InspectedUnit):
        raise TypeError(f"only a MonitoredUnit or an InspectedUnit has an action limit, not a {type(unit).__name__}")
    need("matplotlib")
    if isinstance(unit, InspectedUnit):
        unit = unit.replace(inspection_interval=unit.solve().inspection_interval)
    best = unit.replace(action_limit=None).solve()
    own = None if unit.action_limit is None else unit.solve()
    marked = [best] if own is None else [best, own]
    limits = np.union1d(np.linspace(unit.start, unit.threshold, 401), [solution.action_limit for solution in marked])
    costs = unit.replace(action_limit=limits).solve().cost

    canvas = Canvas(unit, ax, labels, time_unit)
    canvas.curves(limits, costs[None], [""])
    for solution in marked:
        words = f"{canvas.word('action_limit')} {solution.action_limit:.4g}; cost {number(solution.cost)}"
        if solution is best:
            canvas.star(solution.action_limit, solution.cost, label=f"Best: {words}")
        else:
            canvas.ax.plot(solution.action_limit, solution.cost, "ko", label=f"Given: {words}")
    canvas.ax.set_xlim(unit.start, unit.threshold)
    # The cost soars at both ends, which would flatten the valley.
    top = min(max(4 * best.cost, 1.3 * marked[-1].cost, np.median(costs)), 1.05 * costs.max())
    canvas.ax.set_ylim(0, top or None)
    title = f"Cost by {canvas.word('action_limit')}"
    canvas.finish(title, canvas.label("action_limit"), canvas.label("cost"))
    return canvas.figure


def inspections(
    unit: InspectedUnit,
    *,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> "Figure":
    """Draw the cost of an inspected unit against the time between inspections, with the best marked, and its own.

    One curve has the best action limit for each interval. If the unit has a limit, a second curve keeps that.

    Parameters
    ----------
    unit : InspectedUnit
        A single case.
    ax, labels, time_unit
        As for `distribution`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(unit, InspectedUnit):
        raise TypeError(f"only an InspectedUnit has inspections, not a {type(unit).__name__}")
    unit._require_one_case("a plot")
    need("matplotlib")
    free = unit.replace(action_limit=None, inspection_interval=None)
    own = unit.solve()
    best = own if unit == free else free.solve(errors="nan")
    marked = {"Best": best} if best.status == "solved" else {}
    marked |= {} if own is best else {"Given": own}
    ends = [solution.inspection_interval for solution in marked.values()]
    intervals = np.union1d(np.geomspace(min(ends) / 8, 3 * max(ends), 240), ends)

    canvas = Canvas(unit, ax, labels, time_unit)
    word = canvas.word("action_limit")
    curves = {f"best {word} for each interval": free}
    curves |= {} if unit.action_limit is None else {f"{word} {unit.action_limit:.4g}": unit}
    costs = np.array([each.replace(inspection_interval=intervals).solve().cost for each in curves.values()])
    canvas.curves(intervals, costs, list(curves))
    for name, solution in marked.items():
        place = solution.inspection_interval, solution.cost
        words = f"{name}: every {number(place[0])}, {word} {solution.action_limit:.4g}; cost {number(place[1])}"
        if solution is best:
            canvas.star(*place, label=words)
        else:
            canvas.ax.plot(*place, "ko", label=canvas.entry(words))
    canvas.ax.set_xscale("log")
    canvas.plain_logarithms(canvas.ax.xaxis)
    # The cost soars where inspections are rare, which would flatten the valley.
    canvas.ax.set_ylim(0, min(max(3 * costs.min(), 1.3 * own.cost), 1.05 * costs.max()) or None)
    title = f"Cost by {canvas.word('inspection_interval')}"
    canvas.finish(title, canvas.label("inspection_interval"), canvas.label("cost"))
    return canvas.figure


def forecast(
    fit: WearFit,
    model: Any,
    *,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> "Figure":
    """Draw each unit's readings, and the range of times in which it will reach its action limit.

    The ten units that may get there first have a colour, and their ranges a row and a name each.

    Parameters
    ----------
    fit : WearFit
        What `maint.fit_wear` found.
    model : MonitoredUnit or InspectedUnit
        As for the fit's `forecast`.
    ax, time_unit
        As for `distribution`.
    labels : dict, optional
        Your own words for "time", "reading" or "threshold".

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(fit, WearFit):
        raise TypeError(f"fit must be what maint.fit_wear returns, not a {type(fit).__name__}")
    history, words = fit._readings(), dict(labels or {})
    table = fleet.forecast(history, model)
    upright = words.pop("reading", "Reading").replace("$", r"\$")
    canvas = Canvas(model, ax, words, time_unit or history.time_unit)
    # A range without end, or one that would squeeze the others, runs off the picture.
    first, last = history.times.min(), history.times.max()
    ends = table["latest"][np.isfinite(table["latest"])]
    edge = first + 1.03 * (min(ends.max(initial=last), first + 3 * (np.median([last, *ends]) - first)) - first)
    edge = max(edge, last + 0.03 * (last - first))
    zero, scale = 0.0, 1.0
    if history.origin:  # Matplotlib counts dates in days.
        dates = need("matplotlib.dates")
        zero, scale = dates.date2num(history.origin), SECONDS[history.time_unit] / SECONDS["day"]
        canvas.ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        canvas.ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))

    def across(times: Any) -> Any:
        return zero + scale * np.minimum(times, first + 100 * (edge - first))

    # The limits lie close together, so each named unit's range has a row of its own, beyond all that is drawn.
    levels = np.concatenate([history.readings, table["action_limit"], [model.threshold]])
    rung = np.sign(model.drift) * np.ptp(levels) / 28
    starts, outermost = np.append(0, history.last() + 1), levels.max() if rung > 0 else levels.min()
    is_due = fleet.is_due(table)
    for rank, row in enumerate(fleet.by_urgency(table)):
        is_named, own = rank < MOST_NAMED, slice(starts[row], starts[row + 1])
        style = {"color": f"C{rank}", "zorder": 3} if is_named else {"color": "0.8", "zorder": 2}
        canvas.ax.plot(across(history.times[own]), history.readings[own], ".-", linewidth=1, **style)
        now, *points = across([table[column][row] for column in ("time", "earliest", "likely", "latest")])
        reading, limit = table["reading"][row], table["action_limit"][row]
        canvas.ax.plot([now, points[1]], [reading, reading if is_due[row] else limit], ":", linewidth=1, **style)
        if not is_named:
            canvas.ax.plot(points, [limit] * 3, "-", **style)
            continue
        height = outermost + rung * (1 + rank)
        canvas.ax.plot(points[1], reading if is_due[row] else limit, "o", markersize=4, **style)
        canvas.ax.plot(points, [height] * 3, "X" if is_due[row] else "-|", linewidth=2, **style)
        name = str(table["unit"][row])[:24] if len(starts) > 2 else ""
        place = {"xytext": (-6, 0), "textcoords": "offset points", "ha": "right", "va": "center", "parse_math": False}
        canvas.ax.annotate(name, (min(points[0], across(edge)), height), fontsize=8, **place, **style)
    canvas.ax.axhline(model.threshold, color="crimson", linestyle="--", label=canvas.entry(canvas.word("threshold")))
    canvas.ax.plot([], [], "ko", markersize=4, label="Action limit")
    canvas.ax.plot([], [], "k-|", linewidth=2, label="When: 5%, 50%, 95%")
    if is_due.any():
        canvas.ax.plot([], [], "kX", label="Now")
    canvas.ax.set_xlim(across(first), across(edge))
    canvas.ax.spines[["top", "right"]].set_visible(False)
    canvas.enlarge(7.5, 5.5)
    time = "Date" if history.origin and "time" not in words else canvas.label("time")
    canvas.finish("When each unit reaches its action limit", time, upright)
    return canvas.figure
