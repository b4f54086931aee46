from collections.abc import Collection
from typing import Any, final

from ctmc._types import Floats, Integers
from maint._core.solver import Solver

@final
class Batch:
    def __init__(
        self,
        solver: Solver,
        values: tuple[dict[str, Any], dict[str, Floats]],
        prices: tuple[dict[str, Any], dict[str, Floats]],
        wanted: Collection[str],
        channels: int,
        table: Floats | None,
        lenient: bool,
        out: Floats,
        statuses: Integers,
    ) -> None: ...
    def run(self, start: int, stop: int) -> None: ...
