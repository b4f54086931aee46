"""Limits that turn an absurd request into an error before it exhausts the machine."""

import math
import os
from array import array

_INT32 = 2**31 - 16
_UNITS = {
    "states": "states",
    "transitions": "transitions",
    "memory": "bytes of memory",
    "batch": "cases in one batch",
    "file_size": "bytes of unpacked file",
}

# What the kernels read, without the GIL: the limits on states, transitions and memory, in that order.
SHARED = array("d", [0, 0, 0])
_SHARED_NAMES = ("states", "transitions", "memory")


class Limits:
    """The largest problems that will be attempted. Assign to an attribute of `ctmc.limits` to change one.

    The environment variables CTMC_MAX_STATES, CTMC_MAX_TRANSITIONS, CTMC_MAX_MEMORY, CTMC_MAX_BATCH and
    CTMC_MAX_FILE_SIZE set the starting values. Memory and file size are in bytes.
    """

    __slots__ = tuple(_UNITS)
    states: int
    transitions: int
    memory: int
    batch: int
    file_size: int

    def __init__(self) -> None:
        defaults = {"states": 5e7, "transitions": 5e8, "memory": 8e9, "batch": 1e8, "file_size": 4e9}
        for name, default in defaults.items():
            setattr(self, name, os.environ.get(f"CTMC_MAX_{name.upper()}") or default)

    def __setattr__(self, name: str, value: float | str) -> None:
        # States and transitions are indexed with 32 bits.
        highest = _INT32 if name in ("states", "transitions") else 2**62
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not 1 <= number <= highest:
            raise ValueError(f"the limit on {name} must be a number from 1 to {highest:,}, not {value!r}")
        super().__setattr__(name, int(number))
        if name in _SHARED_NAMES and self is globals().get("limits", self):  # A copy must not move the real limits.
            SHARED[_SHARED_NAMES.index(name)] = int(number)

    def __repr__(self) -> str:
        return f"Limits({', '.join(f'{name}={getattr(self, name):_}' for name in _UNITS)})"

    def check(self, name: str, needed: float) -> None:
        """Raise a ValueError if `needed` is past the limit called `name`."""
        if not needed <= getattr(self, name):
            raise refusal(name, needed)


def refusal(name: str, needed: float) -> ValueError:
    """The error for a request that is past the limit called `name`."""
    amount = f"{needed:,.0f}" if needed < 1e15 else f"{needed:.3g}" if needed < 1e300 else "over 1e300"
    message = (
        f"this needs {amount} {_UNITS[name]}, and the limit on {name} is {getattr(limits, name):,}; "
        f"to raise it, set ctmc.limits.{name} or the environment variable CTMC_MAX_{name.upper()}"
    )
    return past_a_limit(ValueError(message))


def past_a_limit(error: ValueError) -> ValueError:
    """The error, marked for `is_past_a_limit`. Users see the plain ValueError that the manual promises."""
    vars(error)["_past_a_limit"] = True
    return error


def is_past_a_limit(error: BaseException) -> bool:
    """Whether the request was refused for its size alone."""
    return isinstance(error, MemoryError) or hasattr(error, "_past_a_limit")


limits = Limits()
