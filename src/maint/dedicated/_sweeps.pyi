from typing import Any

from ctmc._types import Floats, Integers

def sweep(
    bias: Floats, process: Any, mean_cost: float, up: Integers, free: Integers, most: int, size: float
) -> bool: ...
