from collections.abc import Iterator
from typing import final

import numpy as np
from numpy.typing import NDArray

from ctmc._types import Floats

@final
class Events:
    def run(self, sizes: NDArray[np.int64], streams: list[Iterator[Floats]], ends: Floats, totals: Floats) -> int: ...
