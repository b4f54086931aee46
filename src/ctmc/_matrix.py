"""One validator that turns every form of matrix into one: the off-diagonal rates, as a canonical CSR array."""

from typing import Any

import numpy as np
from scipy import sparse

from ctmc._limits import limits


def off_diagonal_rates(matrix: Any) -> sparse.csr_array:
    """Positive doubles with sorted 32-bit indices, in memory that the caller does not share."""
    if not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    if matrix.dtype.kind not in "iuf":
        raise TypeError(f"matrix must hold real numbers, not {matrix.dtype}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"matrix must be square and not empty, but its shape is {matrix.shape}")
    limits.check("states", matrix.shape[0])
    entries = sparse.coo_array(matrix, dtype=np.float64)
    limits.check("transitions", entries.nnz)
    moves = (entries.row != entries.col) & (entries.data != 0)
    bad = np.flatnonzero(~np.isfinite(entries.data) | (moves & (entries.data < 0)))
    if bad.size:
        row, column, value = entries.row[bad[0]], entries.col[bad[0]], entries.data[bad[0]]
        raise ValueError(f"matrix[{row}, {column}] is {value}, but a rate must be finite and not negative")
    places = entries.row[moves].astype(np.int32), entries.col[moves].astype(np.int32)
    return sparse.csr_array((entries.data[moves], places), shape=matrix.shape)
