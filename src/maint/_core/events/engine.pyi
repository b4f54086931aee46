from collections.abc import Iterator
from typing import Any, final

from ctmc._types import Floats

@final
class Events:
    def run(
        self, sizes: dict[str, Any], channels: int, streams: list[Iterator[Floats]], ends: Floats, totals: Floats
    ) -> int: ...
