"""The `lead_time` parameter, which holds numbers like any other, or else one random time for the whole batch."""

from functools import lru_cache
from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.durations import Distribution, Duration, duration, is_random
from maint._core.parameters import Parameter, Wrapped
from maint.monitored._survival import JUMP, tabulate


class RandomLead(Wrapped):
    """A lead time with what the solvers need of it, in units of its `mean`.

    `rows` is the table of `_survival.py`, or for a mixture of exponentials has a rate and a weight in each row.
    """

    rows: Floats

    def __init__(self, time: Duration) -> None:
        self.time = time
        if isinstance(time, Distribution):
            self.mean, self.rows = tabulate(time)
        else:
            self.mean = time.mean
            phases = zip(time.given.rates, time.given.weights, strict=True)
            self.rows = np.array(sorted((rate * self.mean, weight) for rate, weight in phases if weight))

    @property
    def has_jumps(self) -> bool:
        """Whether some single length has a chance of its own."""
        return isinstance(self.time, Distribution) and bool(self.rows[1:, JUMP].max() > 1e-6)

    def shown(self, parameter: Parameter) -> Any:
        return self.time.given

    def __float__(self) -> float:
        """What stands for it among a kernel's parameters."""
        return self.mean

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RandomLead) and self.time == other.time

    def __hash__(self) -> int:
        return hash(self.time)

    def __repr__(self) -> str:
        return repr(self.time)


def _check_random(given: Any) -> RandomLead | float:
    time = duration("lead_time", given)
    return RandomLead(time) if time.mean else 0.0


_check_frozen = lru_cache(maxsize=8)(_check_random)  # A loop that builds many units makes one table.


class LeadTime(Parameter):
    may_be_random = True

    def __init__(self, meaning: str) -> None:
        super().__init__(meaning, "finite and not negative", 0.0, default=None)

    def _check_array(self, name: str, value: Any) -> Any:
        if not is_random(value):
            return super()._check_array(name, value)
        return _check_frozen(value) if hasattr(value, "dist") else _check_random(value)
