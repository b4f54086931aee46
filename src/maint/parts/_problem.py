"""What the kernel and its fallback are given. Each array has an entry for each part, and is contiguous."""

from typing import NamedTuple

from ctmc._types import Floats, Integers


class Pipelines(NamedTuple):
    """The laws of the numbers in repair or on order. `load` is demand rate times lead time, and `crews` may be inf."""

    load: Floats
    variance_ratio: Floats
    crews: Floats


class Problem(NamedTuple):
    """A choice of stocks, each at `least` or above, of which those at `least` have already cost `spent`.

    The loss of a plan is -ln availability, or its backorders if `systems` is 0. If there is a budget, `limit` is that
    and the loss is minimised. Otherwise `limit` bounds the loss, and the cost is minimised. A free part stays at
    `least`.
    """

    pipelines: Pipelines
    price: Floats
    per_system: Floats
    systems: float
    least: Integers
    spent: float
    has_budget: bool
    limit: float
