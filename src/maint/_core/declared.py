"""The long run and the gradient of a model that has nothing but its declaration."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ctmc._limits import limits
from ctmc._threads import run_all
from ctmc._types import Floats, Integers
from maint._core.cases import How
from maint._core.moves import read_amounts, read_state
from maint._core.parameters import read_only
from maint._core.solution import Measure, in_rows
from maint._core.status import OUT_OF_RANGE, SOLVED, status_of
from maint._core.structure import Structure, stand_in, structure_of

_LEAST_RATIO = 1e-200  # of a positive rate to the largest
TAKEN = ("cost", "total_cost", "overloaded", "feasible", "status", "time")  # the names of the tools' own columns


def any_case(model: Any) -> Any:
    """The first case of a batch. For an empty batch, one is made up."""
    if 0 not in model.shape:
        return model._case((0,) * len(model.shape)) if model.shape else model
    arrays = [name for name, value in model._values.items() if type(value) is np.ndarray]
    return model.replace(**{name: max(model._parameters[name].low, 1) for name in arrays})


def measures_of(model: Any) -> dict[str, Measure]:
    """The measures that the declaration names, which it is asked for at its start."""
    case = stand_in(any_case(model))
    start = read_state(case)
    return named(case, tuple(read_amounts(case, list(start), np.array([list(start.values())]))))


def named(model: Any, names: tuple[str, ...]) -> dict[str, Measure]:
    """The model's measures of these names."""
    kind: Any = type(model)
    return _named(kind, names)


@functools.lru_cache(maxsize=256)
def _named(kind: Any, names: tuple[str, ...]) -> dict[str, Measure]:
    for name in names:
        is_taken = name in kind._parameters or name in TAKEN[1:] or hasattr(kind._solution, name)
        if is_taken or not name.isidentifier() or name.startswith("_"):
            fault = "is taken" if is_taken else "must be a Python name that starts with a letter"
            raise ValueError(f"{kind.__name__}.measures() has a measure called {name!r}, but that name {fault}")
    return in_rows({name: Measure("") for name in names})


def long_run(model: Any, how: How) -> tuple[tuple[str, ...], Any, Any]:
    """The names of the amounts; their means as a list or as [name, *shape]; and the statuses."""
    if not model._shape and not how.lenient:  # In a loop of single cases, the grouping would be most of the work.
        structure = structure_of(model, how.backend)
        own, amounts = structure.amounts(model)
        rates = model._rates_of(structure.family)
        row = structure.family.means_in_lanes(rates[None], amounts, how.backend, 1)[0].tolist()
        listed = rates.tolist()
        if not math.isnan(row[0]) and min(listed) >= _LEAST_RATIO * max(listed):
            return own, row, SOLVED

    size = math.prod(model.shape)
    names: tuple[str, ...] = ()
    means, statuses = np.empty((0, 0)), np.zeros(size, np.uint8)
    columns = {
        name: np.broadcast_to(value, model.shape).reshape(-1)
        for name, value in model._values.items()
        if type(value) is np.ndarray
    }
    for cases, case, found in _alike(model, columns, np.arange(size), how):
        if isinstance(found, int):
            statuses[cases] = found
            continue
        own, amounts = found.amounts(case)
        if not names:
            limits.check("memory", 8 * len(own) * size)
            names, means = own, np.full((len(own), size), np.nan)
        if own != names:
            raise ValueError(f"{type(model).__name__}.measures() must give the same names in every case of a batch")
        rates = np.tile(case._rates_of(found.family), (len(cases), 1))
        for kind, name in enumerate(found.family.names):
            if name in columns:
                rates[:, kind] = columns[name][cases]
        means.T[cases], statuses[cases] = _means(found, rates, amounts, how)
    if not names:
        names = tuple(model._measures)
        means = np.full((len(names), size), np.nan)
    if not model.shape:
        return names, means[:, 0].tolist(), int(statuses[0])
    return names, read_only(means.reshape(len(names), *model.shape)), read_only(statuses.reshape(model.shape))


def _alike(
    model: Any, columns: dict[str, Any], cases: Integers, how: How, settled: Sequence[str] = ()
) -> Iterator[tuple[Integers, Any, Structure | int]]:
    """Cases that share their structure and amounts: their numbers, the first of them, and that structure or a status.

    They already agree in the `settled` parameters.
    """
    keys = [name for name in columns if name in model._shaping or name in settled]
    for group in _groups(cases, [columns[name] for name in keys]):
        case = model._case(np.unravel_index(group[0], model.shape)) if model.shape else model
        found: Structure | int
        try:
            found = structure_of(case, how.backend)
            found.amounts(case)
            read = found.shaped_by | found.weighed_by
        except Exception as error:
            if not how.lenient:
                raise
            found, read = status_of(error), model._shaping
        more = [name for name in columns if name in read and name not in keys]
        if more:
            yield from _alike(model, columns, group, how, keys + more)
        else:
            yield group, case, found


def _groups(cases: Integers, columns: list[Any]) -> list[Integers]:
    """The cases, split by their values in these columns."""
    if not columns or not len(cases):
        return [cases] if len(cases) else []
    ordered = cases[np.lexsort([column[cases] for column in columns])]
    changes = np.logical_or.reduce([column[ordered[1:]] != column[ordered[:-1]] for column in columns])
    return np.split(ordered, np.flatnonzero(changes) + 1)


def _means(structure: Structure, rates: Floats, amounts: Floats, how: How) -> tuple[Floats, Any]:
    """The means as [case, name] and the statuses, for rates[case, name]."""
    family, statuses = structure.family, np.zeros(len(rates), np.uint8)
    means = family.means_in_lanes(rates, amounts, how.backend, how.workers)
    if rates.min(initial=np.inf) < _LEAST_RATIO * rates.max(initial=0):
        statuses[_out_of_range(rates)] = OUT_OF_RANGE
        means[statuses > 0] = np.nan

    def solve_alone(case: int) -> None:
        try:
            means[case] = family.long_run(rates[case], amounts, how.backend) @ amounts
        except Exception as error:
            if not how.lenient:
                raise
            statuses[case] = status_of(error)

    if math.isnan(means[:, 0].min()):
        left = np.flatnonzero(np.isnan(means[:, 0]) & (statuses == 0)).tolist()
        run_all(solve_alone, left, how.workers if len(family.states) > 1000 else 1)
    return means, statuses


def _out_of_range(rates: Floats) -> Any:
    return ((rates > 0) & (rates < _LEAST_RATIO * rates.max(axis=-1, keepdims=True, initial=0))).any(axis=-1)


def differentiate_case(case: Any, prices: dict[str, float], backend: str | None) -> dict[str, Any]:
    structure = structure_of(case, backend)
    family, (names, amounts) = structure.family, structure.amounts(case)
    if structure.shaped_by:
        raise ValueError(
            f"there is no gradient, because {type(case).__name__} reads {min(structure.shaped_by)} inside start() or "
            "moves(), so that the moves themselves depend on it"
        )
    rates = case._rates_of(family)
    if _out_of_range(rates):
        return {"status": OUT_OF_RANGE}
    weights, largest = np.array([prices[name] for name in names]), rates.max(initial=0) or 1
    changes = {name: family.derivative(name) for name in family.names}
    chain = family.chain(rates / largest)
    if len(chain.classes().closed) > 1:
        return {"status": OUT_OF_RANGE}
    found = chain.sensitivity(amounts @ weights, changes, backend=backend)
    derivatives = {name: found.get(name, 0.0) / largest for name in case._rates}

    # A measure may hold a rate, as a throughput does. If it is linear in it, two more points give its derivative.
    for name in sorted(structure.weighed_by):
        value = case._values[name]
        if value is None:
            continue
        step, priced = max(value, largest), weights != 0
        here, near, far = (structure.amounts(case.replace(**{name: value + k * step}))[1][:, priced] for k in range(3))
        if (np.abs(far - 2 * near + here) > 1e-13 * (np.abs(here) + np.abs(far))).any():
            raise ValueError(f"there is no gradient, because {type(case).__name__}.measures() is not linear in {name}")
        derivatives[name] += family.long_run(rates, amounts, backend) @ (far - here) @ weights[priced] / (2 * step)
    return derivatives
