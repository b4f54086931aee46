"""Arrays as lines of text, a block at a time."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers, Mask
from ctmc.chain import Chain

BLOCK = 1 << 16  # lines


def printable(values: Any) -> Any:
    """An array whose items %s prints to every digit. Chains have few distinct rates, so each is converted once."""
    if values.dtype.kind != "f":
        return values
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([repr(value).removesuffix(".0") for value in distinct.tolist()], dtype=object)[places]


def interleaved(*columns: Any) -> tuple[Any, ...]:
    """The items of the columns, row after row."""
    items: list[Any] = [None] * (len(columns) * len(columns[0]))
    for place, column in enumerate(columns):
        items[place :: len(columns)] = printable(column).tolist()
    return tuple(items)


def rows(template: str, *columns: Any) -> Iterator[str]:
    """`template` filled in once for each row of the columns."""
    for first in range(0, len(columns[0]), BLOCK):
        block = [column[first : first + BLOCK] for column in columns]
        yield template * len(block[0]) % interleaved(*block)


def entries(matrix: Any) -> tuple[Integers, Integers, Floats]:
    """The rows, columns and values of a CSR array, in order."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr)), matrix.indices, matrix.data


def rates_with_loops(chain: Chain) -> Any:
    """The rates, with the self-loop that Storm wants on each absorbing state."""
    from scipy import sparse

    absorbing = np.diff(chain._rates.indptr) == 0
    return chain._rates + sparse.diags_array(1.0 * absorbing, format="csr") if absorbing.any() else chain._rates


def labels_with_start(chain: Chain) -> dict[str, Mask]:
    """PRISM and Storm need an initial state. It is state 0 unless the chain has one."""
    if "init" in chain.labels and chain.labels["init"].any():
        return dict(chain.labels)
    return {**chain.labels, "init": np.arange(len(chain)) == 0}


def label_lists(labels: Mapping[str, Mask], size: int) -> Any:
    """For each state, the names of its labels, each after a blank."""
    lists = np.full(size, "", dtype=object)
    for name, mask in labels.items():
        lists[mask] += f" {name}"
    return lists


def check_names(named: Mapping[str, Any], kind: str, allowed: str, rule: str) -> None:
    for name in named:
        if not (isinstance(name, str) and name.isprintable() and re.fullmatch(allowed, name)):
            raise ValueError(f"the {kind} {name!r} cannot be written in this format, where a {kind}'s name {rule}")
