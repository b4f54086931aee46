import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

def stationary(rates: csr_array, coordinates: NDArray[np.int32]) -> NDArray[np.float64]: ...
