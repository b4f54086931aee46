from typing import Any, final

import numpy as np
from numpy.typing import NDArray

@final
class Solver:
    def one(self, values: tuple[Any, ...], height: int) -> list[float]: ...
    def many(
        self, cases: NDArray[np.float64], size_columns: NDArray[np.intc], out: NDArray[np.float64], start: int
    ) -> None: ...
