from collections.abc import Collection
from typing import Any, final

from ctmc._types import Floats

@final
class Solver:
    address: int
    capsule: object
    def one(
        self,
        values: dict[str, Any],
        options: dict[str, Any],
        prices: dict[str, Any],
        wanted: Collection[str],
        channels: int,
        table: Floats | None,
        lenient: bool,
    ) -> tuple[list[float], int]: ...
    def bind(self, parameters: dict[str, Any], measures: Collection[str], options: dict[str, Any]) -> None: ...
