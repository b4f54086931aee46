"""How the fallbacks turn a list of states and their moves into a chain."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from ctmc._fallback.elimination import stationary
from ctmc._types import Floats, Integers

Enumerated = tuple[tuple[Floats, Integers, Integers], Integers]


def tabulate(states: list[tuple[int, ...]], moves: Callable[..., Iterable[tuple[Any, float]]]) -> Enumerated:
    """CSR arrays and the table of states. `moves(*state)` yields (target, rate); other targets are left out."""
    number = {state: index for index, state in enumerate(states)}
    rates, targets, starts = [], [], [0]
    for state in states:
        for target, rate in moves(*state):
            if rate > 0 and target in number:
                rates.append(rate)
                targets.append(number[target])
        starts.append(len(rates))
    arrays = np.array(rates, dtype=float), np.array(targets, dtype=np.int32), np.array(starts, dtype=np.int32)
    return arrays, np.array(states, dtype=np.int32)


def rate_matrix(chain: Enumerated) -> sparse.csr_array:
    arrays, states = chain
    rates = sparse.csr_array(arrays, shape=(len(states), len(states)))
    rates.sum_duplicates()  # Two moves may share a target, and SciPy's strong components never end if they do.
    return rates


def long_run(chain: Enumerated) -> Floats:
    return stationary(rate_matrix(chain))
