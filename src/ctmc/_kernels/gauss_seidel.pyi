import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

def sweeps(rates: csr_array, mass: NDArray[np.float64], count: int) -> None: ...
