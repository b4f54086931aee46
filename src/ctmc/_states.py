"""A compact list of states."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ctmc._types import Integers


class StateTable(Sequence[tuple[int, ...]]):
    """States that are tuples of integers, stored as one array. `np.asarray(table)` gives [state, coordinate]."""

    def __init__(self, array: Integers) -> None:
        self._array = array
        array.flags.writeable = False

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            return tuple(self._array[key].tolist())
        return self._array[key] if isinstance(key, tuple) else StateTable(self._array[key])

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return map(tuple, self._array.tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Integers:
        return self._array.astype(dtype or self._array.dtype, copy=bool(copy))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        shown = ", ".join(map(str, self[:4]))
        return f"[{shown}]" if len(self) <= 4 else f"[{shown}, ... {len(self):,} states]"
