"""The long-run distributions of many small chains at once."""

from typing import Any

import numpy as np

from ctmc import _stationary
from ctmc._backend import choose, kernel
from ctmc._labelled import is_frame, matrix_and_states
from ctmc._limits import limits
from ctmc._matrix import MOST_EXCESS, off_diagonal_rates, real_array, rounding
from ctmc._threads import count_workers, run_all
from ctmc._types import Floats

_LARGEST = 128  # A chain with more states than this is quicker to solve by itself than in one lane of a vector.
_TASK = 1 << 20  # A thread takes this many matrix entries at a time.


def stationary(stack: Any, *, backend: str | None = None, workers: int | None = None) -> Floats:
    """Find the long-run distribution of each chain in a stack of small dense matrices.

    Parameters
    ----------
    stack : array_like, shape (..., n, n)
        Generators, or only their off-diagonal rates, as for `Chain`.
    backend, workers : optional
        As for `Chain.transient`.

    Returns
    -------
    ndarray, shape (..., n)
        The probabilities of each chain.

    Raises
    ------
    ValueError
        If a matrix is not valid or has several closed classes. The message names the matrix.

    Examples
    --------
    >>> stationary([[[0, 1], [3, 0]], [[-1, 1], [1, -1]]])
    array([[0.75, 0.25],
           [0.5 , 0.5 ]])
    """
    backend, workers = choose(backend), count_workers(workers)
    if is_frame(stack):
        stack, _ = matrix_and_states(stack, None, "stack")
    elif isinstance(stack, list | tuple) and stack and is_frame(stack[0]):
        stack = [matrix_and_states(frame, None, f"stack[{case}]")[0] for case, frame in enumerate(stack)]
    given = real_array(stack, "stack")
    if given.ndim < 2 or given.shape[-1] != given.shape[-2] or given.shape[-1] == 0:
        raise ValueError(f"stack must have the shape [..., n, n] with n of at least 1, not {given.shape}")
    size = given.shape[-1]
    count = given.size // size**2
    limits.check("batch", count)
    copied = not (given.flags.c_contiguous and given.dtype == np.float64)
    limits.check("memory", 8.0 * count * (size + 1 + copied * size**2))
    cases = given.reshape(count, size, size)
    probabilities, excess = np.empty((count, size)), np.zeros(count)

    def solve(part: slice) -> None:
        doubles = np.require(cases[part], np.float64, ["C", "A"])
        kernel("stack", backend).stationary(doubles, probabilities[part], excess[part])

    def name(case: int) -> str:
        return f"stack{list(map(int, np.unravel_index(case, given.shape[:-2]))) or ''}"

    if size <= _LARGEST:
        step = _TASK // size**2
        run_all(solve, [slice(first, first + step) for first in range(0, count, step)], workers)
    else:
        probabilities[:, 0] = np.nan
    unsolved = np.isnan(probabilities[:, 0]) | np.isinf(excess)  # A negative entry may be only rounding.
    excess[unsolved] = 0
    if count and not excess.max() <= rounding(given.dtype, 0):
        worst = int(excess.argmax())
        off_diagonal_rates(cases[worst], name(worst))  # This raises the error, or warns once for the stack.
        unsolved |= excess > MOST_EXCESS  # The worst case may have passed by a row that is only rounding.
    for case in np.flatnonzero(unsolved).tolist():
        probabilities[case] = _stationary.unique(off_diagonal_rates(cases[case], name(case)), name(case), backend)
    return probabilities.reshape(given.shape[:-1])
