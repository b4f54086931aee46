from typing import final

from ctmc._types import Floats, Integers

@final
class Elimination:
    operations: float
    def __init__(self, starts: Integers, targets: Integers, kinds: Integers, counts: Floats, last: int) -> None: ...
    def means(self, rates: Floats, amounts: Floats, out: Floats) -> None: ...
