"""Solving a batch: its cases are cut into tasks of a few milliseconds, which threads hand to the kernel."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ctmc._limits import limits
from ctmc._threads import run_all
from ctmc._types import Floats
from maint._core.parameters import read_only

if TYPE_CHECKING:
    from maint._core.model import Model

_TASK_EFFORT = 4e6  # nanoseconds
_LONGEST_TASK = 16384  # cases
_LANES = 8


def solve_batch(
    model: "Model[Any]", solver: Any, options: tuple[float, ...], height: int, workers: int | None, effort: float
) -> Any:
    """The measures as [row, *model.shape]. Nothing else is kept."""
    size = math.prod(model.shape)
    limits.check("memory", 8 * height * size)
    out = np.empty((height, size))
    if not hasattr(solver, "many"):
        for case, index in enumerate(np.ndindex(model.shape)):
            out[:, case] = solver.one(model._case(index)._values + options, height)
    elif size:
        template, varying, size_columns = _lay_out(model, options)
        # The cut does not depend on `workers`, so neither does any rounding.
        length = int(min(max(_TASK_EFFORT / (effort or model._effort()), 1), _LONGEST_TASK))
        length = length if length == 1 else -(-length // _LANES) * _LANES

        def solve_task(start: int) -> None:
            stop = min(start + length, size)
            cases = np.empty((stop - start, len(template)))
            cases[:] = template
            for columns, values in varying:
                cases[:, columns] = values[start:stop]
            solver.many(cases, size_columns, out, start)

        run_all(solve_task, range(0, size, length), workers)
    return read_only(out.reshape(height, *model.shape))


def _lay_out(model: "Model[Any]", options: tuple[float, ...]) -> tuple[Floats, list[tuple[slice, Any]], Any]:
    """A case as the kernels read it: a row of doubles, in which NaN stands for None.

    Returns the row's constant part, the columns that vary with their values by case, and those among them that set
    the size of a case.
    """
    template: list[float] = []
    size_columns: list[int] = []
    varying = []
    for parameter, value in zip(model._parameters.values(), model._values, strict=True):
        if type(value) is np.ndarray:
            width = model._channels if parameter.per_channel else 1
            values = np.broadcast_to(value if parameter.per_channel else value[..., None], (*model.shape, width))
            varying.append((slice(len(template), len(template) + width), values.reshape(-1, width)))
            if parameter.sets_size:
                size_columns += range(len(template), len(template) + width)
            template += [0.0] * width
        else:
            template += value if type(value) is tuple else [math.nan if value is None else value]
    return np.array([*template, *options], dtype=float), varying, np.array(size_columns, dtype=np.intc)
