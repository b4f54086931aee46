"""The loop over a model's cases, for a kernel or for a function in Python. Each case comes back with a status."""

import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ctmc._backend import choose
from ctmc._limits import limits
from ctmc._threads import count_workers, run_all
from ctmc._types import Floats
from maint._core.parameters import pick, read_only
from maint._core.status import NOT_CONVERGED, OUT_OF_RANGE, SOLVED, status_of

_TASK_EFFORT = 4e6  # nanoseconds
_LONGEST_TASK = 16384  # cases
_LANES = 8


class How(NamedTuple):
    """How to solve. If `lenient`, a case that has no answer gets NaN and a status in place of an error."""

    backend: str | None = None
    workers: int | None = None
    lenient: bool = False


_AS_USUAL = How()


def read_how(backend: str | None, workers: int | None, errors: str = "raise") -> How:
    """The arguments of these names, checked."""
    if backend is None and workers is None and errors == "raise":
        return _AS_USUAL
    if not isinstance(errors, str) or errors not in ("raise", "nan"):
        raise ValueError(f"errors must be 'raise' or 'nan', not {errors!r}")
    choose(backend)
    if workers is not None:
        count_workers(workers)
    return How(backend, workers, errors == "nan")


class Routine:
    """One computation in its two forms, each named as "module:attribute" and imported on first use."""

    def __init__(self, *, compiled: str, python: str) -> None:
        self._places = {"compiled": compiled, "python": python}
        self._loaded: dict[str | None, Any] = {}

    def load(self, backend: str | None) -> Any:
        if backend not in self._loaded:
            module, _, attribute = self._places[choose(backend)].partition(":")
            self._loaded[backend] = getattr(importlib.import_module(module), attribute)
        return self._loaded[backend]


def row_length(declared: Mapping[str, Any], channels: int) -> int:
    """The places that these measures or parameters take in a row."""
    return sum(channels if each.per_channel else 1 for each in declared.values())


def solve_cases(
    model: Any,
    solver: Any,
    wanted: Mapping[str, Any],
    how: How,
    options: dict[str, Any],
    prices: dict[str, Any] | None = None,
    shape: tuple[int, ...] | None = None,
    effort: float = 0,
) -> tuple[Any, Any]:
    """The `wanted` values and the statuses: a list and a number for one case, else [place, *shape] and [*shape].

    `solver` is a kernel's, or a function of a case, a price for each measure if there are `prices`, and the `options`.
    Such a function returns a dict of the wanted values, which has a "status" unless that is SOLVED. `shape` is given
    where the prices add axes to the batch, and `effort` where the work is far lighter than the model's own.
    """
    shape = model._shape if shape is None else shape
    channels = model._channels
    if not shape and not callable(solver):
        return solver.one(model._values, options, prices or {}, wanted, channels, model._table(), how.lenient)

    size, length = math.prod(shape), row_length(wanted, channels)
    limits.check("memory", 8 * length * size)
    rows, statuses = np.empty((length, size)), np.zeros(size, np.uint8)
    if callable(solver):
        rows[:] = np.nan
        measures = {} if prices is None else model._measures
        free = {name: (0.0,) * channels if measure.per_channel else 0.0 for name, measure in measures.items()}
        for number, index in enumerate(np.ndindex(shape)):
            arguments = [model._as_declared()._case(index, shape)]
            if prices is not None:
                own = {name: pick(price, measures[name], shape, index) for name, price in prices.items()}
                arguments.append(free | own)
            statuses[number] = _call(solver, arguments, options, wanted, how, rows[:, number])
    elif size:
        from maint._core.batch import Batch

        values = _shared_and_varying(model._values | options, model._parameters, shape)
        priced = _shared_and_varying(prices or {}, model._measures, shape)
        batch = Batch(solver, values, priced, wanted, channels, model._table(), how.lenient, rows, statuses)
        # The cut into tasks does not depend on `workers`, so neither does any rounding.
        step = int(min(max(_TASK_EFFORT / (effort or model._effort()), 1), _LONGEST_TASK))
        step = step if step == 1 else -(-step // _LANES) * _LANES
        run_all(lambda start: batch.run(start, min(start + step, size)), range(0, size, step), how.workers)
    if not shape:
        return rows[:, 0].tolist(), int(statuses[0])
    return read_only(rows.reshape(length, *shape)), read_only(statuses.reshape(shape))


def _call(
    function: Any, arguments: list[Any], options: dict[str, Any], wanted: Mapping[str, Any], how: How, row: Floats
) -> int:
    """Solve one case into `row`, which holds NaN, by the same rules as `deliver` in solver.pyx."""
    try:
        with np.errstate(all="ignore"):
            found = function(*arguments, **options)
    except Exception as error:
        if not how.lenient:
            raise
        return status_of(error)
    status: int = found.get("status", SOLVED)
    if status == SOLVED or (status == NOT_CONVERGED and not how.lenient):
        values = np.hstack([[], *(found[name] for name in wanted)])
        if np.isnan(values).any():
            return OUT_OF_RANGE
        row[:] = values
    return status


def _shared_and_varying(
    values: dict[str, Any], declared: Mapping[str, Any], shape: tuple[int, ...]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The values that all cases share, and the others as doubles [case, channel]."""
    shared, varying = {}, {}
    for name, value in values.items():
        if type(value) is np.ndarray:
            columns = np.asarray(value if declared[name].per_channel else value[..., None], dtype=float)
            if columns.shape[:-1] != shape:
                columns = np.broadcast_to(columns, (*shape, columns.shape[-1]))
            varying[name] = columns.reshape(-1, columns.shape[-1])
        else:
            shared[name] = value
    return shared, varying


def for_each_case(model: Any, run: Callable[[tuple[int, ...], Any, How], None], how: How) -> None:
    """Call `run(index, case, how)`. The threads go to the cases if there are several, and else to the one."""

    model = model._as_declared()

    def run_case(number: int) -> None:
        index = tuple(map(int, np.unravel_index(number, model.shape)))
        run(index, model._case(index), how._replace(workers=1))

    if model.shape:
        run_all(run_case, range(math.prod(model.shape)), how.workers)
    else:
        run((), model, how)
