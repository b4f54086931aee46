"""Which ranges to widen when no design is feasible.

Designs are tried ever further beyond the ranges, with each parameter either left as in the nearest miss, moved to an
end of its range, or moved past one. The advice rests on a design that was solved, wherever that can be afforded.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from maint._core.model import Model
from maint._designs.grid import Axis, Grid, batch_of, case_of, describe, design_of
from maint._designs.study import Study

Ends: TypeAlias = dict[str, Literal["low", "high"]]

_REACHES = (1, 2, 4, 8, 16, 32, 64)  # in eighths of an end's value; a count moves by at least that many
_MOST_EFFORT = 2e9  # for each reach, in the nanoseconds of `Model._effort`
_MOST_DESIGNS = 4096
_PROGRESS = 0.5  # of the nearest miss's shortfall; a design that misses by more shows no way forward


class Widening(NamedTuple):
    """The `ends` of the ranges to move, and the advice in `words`."""

    ends: Ends
    words: str


def edges(axes: Sequence[Axis], design: dict[str, Any], model: Model[Any]) -> Ends:
    """The parameters that are at an end of their range, unless the model allows nothing beyond it."""
    ends: Ends = {}
    for axis in axes:
        value, low, high = design[axis.name], axis.values.min().item(), axis.values.max().item()
        if axis.values.ndim > 1 or low == high or low < value < high or math.isinf(value):
            continue
        direction = -1 if value == low else 1
        beyond = value + direction if axis.parameter.kind is int else math.nextafter(value, direction * math.inf)
        if _allows(model, axis, beyond):
            ends[axis.name] = "low" if value == low else "high"
    return ends


def widening(study: Study, axes: Sequence[Axis], nearest: dict[str, Any]) -> Widening:
    """What to do about the ranges, given the design that misses least."""
    study = copy.copy(study)
    study.unsolved = set()  # What is left out here is no part of the search that was asked for.
    (least,) = study.judge({name: np.array([value]) for name, value in nearest.items()}).shortfall
    hopeful, tried = None, 0
    for shortfall, design in _best_at_each_reach(study, axes, nearest):
        ends, tried = _passed(axes, design), tried + 1
        if ends and shortfall == 0:
            return Widening(ends, f"{_widen(ends)}: {describe(design)} would do")
        if ends and shortfall < _PROGRESS * least:
            least = shortfall
            hopeful = Widening(ends, f"{_widen(ends)}: {describe(design)} comes nearer, but misses too")
    if hopeful:
        return hopeful
    if tried < len(_REACHES) and (ends := edges(axes, nearest, case_of(study.model, nearest))):
        return Widening(ends, f"that lies on the edge, so try to {_widen(ends)}")
    remedy = "ease the requirements, or vary another parameter" if least < math.inf else "vary another parameter"
    return Widening({}, f"wider ranges do not seem to help, so {remedy}" if tried else remedy)


def _best_at_each_reach(
    study: Study, axes: Sequence[Axis], nearest: dict[str, Any]
) -> Iterator[tuple[float, dict[str, Any]]]:
    """A design with its shortfall. Of those that miss least, it passes the fewest ends and is then the cheapest."""
    model = case_of(study.model, nearest)
    for reach in _REACHES:
        grid = Grid([_probed(model, axis, nearest[axis.name], reach) for axis in axes])
        if not axes or grid.size > _MOST_DESIGNS:
            return
        settings = grid.settings(np.arange(grid.size))
        try:
            if grid.size * batch_of(study.model, settings)._effort() > _MOST_EFFORT:
                return
            outcome = study.judge(settings)
        except Exception:  # A user's model or price function need not work outside the ranges that they gave.
            return
        designs = [design_of(settings, row) for row in range(grid.size)]
        passed = np.array([len(_passed(axes, design)) for design in designs])
        row = int(np.lexsort((outcome.cost, passed, outcome.shortfall))[0])
        yield float(outcome.shortfall[row]), designs[row]


def _probed(model: Model[Any], axis: Axis, own: Any, reach: int) -> Axis:
    """The axis with the nearest miss's `own` value, the two ends, and a value beyond each if the model allows it."""
    if axis.values.ndim > 1:
        return replace(axis, values=np.array([own]))
    low, high = axis.values.min().item(), axis.values.max().item()
    factor = 1 + reach / 8
    if axis.parameter.kind is int:
        beyond = [max(low - reach, axis.parameter.low), high + max(reach, high * reach // 16)]
    else:
        span = (high - low) * reach / 8
        ends = (low / factor, high * factor) if low > 0 else (low - span, high + span)
        beyond = [float(f"{end:.3g}") for end in ends]
    beyond = [value for value in beyond if math.isfinite(value) and _allows(model, axis, value)]
    return replace(axis, values=np.unique([own, low, high, *beyond]).astype(axis.values.dtype), continuous=False)


def _allows(model: Model[Any], axis: Axis, value: float) -> bool:
    try:
        case_of(model, {axis.name: value})
    except ValueError:
        return False
    return True


def _passed(axes: Sequence[Axis], design: dict[str, Any]) -> Ends:
    """The ends of the ranges beyond which a design lies."""
    return {
        axis.name: "high" if design[axis.name] > axis.values.max() else "low"
        for axis in axes
        if axis.values.ndim == 1 and not axis.values.min() <= design[axis.name] <= axis.values.max()
    }


def _widen(ends: Ends) -> str:
    ways = {"high": "upward", "low": "downward"}
    names = {way: [name for name, own in ends.items() if own == end] for end, way in ways.items()}
    moves = (f"{' and '.join(own)} {way}" for way, own in names.items() if own)
    return f"widen the range{'s' * (len(ends) > 1)} of {', and of '.join(moves)}"
