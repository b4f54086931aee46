"""Names for the array types."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Rates: TypeAlias = "csr_array"  # Not imported here: SciPy loads `scipy.sparse`, which is slow, on first use.
Mask: TypeAlias = NDArray[np.bool_]
