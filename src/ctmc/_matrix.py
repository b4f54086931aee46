"""One validator that turns every form of matrix into one: the off-diagonal rates, as a canonical CSR array."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import scipy

from ctmc._limits import limits
from ctmc._types import Floats, Integers, Mask, Rates

MOST_EXCESS = 1e-3  # A row sum up to this share of its row gets a warning, and a larger one an error.
_NOISE = 240  # terms; an entry of a computed matrix, such as a logarithm, is as rounded as a sum of so many
MOST_ROUNDING = 1e-10  # A negative number that is more than this share of the largest beside it is never rounding.


def off_diagonal_rates(matrix: Any, name: str = "matrix", signed: bool = False) -> Rates:
    """Check a matrix, and return a copy of its off-diagonal rates as positive doubles with sorted 32-bit indices.

    If `signed`, as for the derivative of a generator, the rates may be negative too.
    """
    if not scipy.sparse.issparse(matrix):
        matrix = real_array(matrix, name)
    elif matrix.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {matrix.dtype}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"{name} must be square and not empty, but its shape is {matrix.shape}")
    limits.check("states", matrix.shape[0])
    rates, diagonal = _from_dense(matrix) if isinstance(matrix, np.ndarray) else _from_sparse(matrix, name)
    lowest, highest = float(rates.data.min(initial=0)), float(rates.data.max(initial=0))
    if not ((highest - lowest) * len(diagonal) < 1e308 and (signed or lowest == 0) and np.isfinite(diagonal).all()):
        if not signed:
            _drop_rounding(rates, diagonal, matrix.dtype)
        _check_entries(rates, diagonal, name, signed)
    if diagonal.any():
        _check_row_sums(rates, diagonal, matrix.dtype, name, signed)
    return rates


def real_array(values: Any, name: str) -> Any:
    try:
        array = np.asarray(_unmasked(values))
        if array.dtype == object and array.ndim:  # Fractions, say, or integers beyond 64 bits.
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype if array.ndim else type(values).__name__}")
    return array


def _unmasked(values: Any) -> Any:
    """The values with 0 for each masked entry, also where masked arrays are listed."""
    if isinstance(values, list | tuple) and any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values))):
        return list(map(_unmasked, values))
    return values.filled(0) if isinstance(values, np.ma.MaskedArray) else values


def rounding(dtype: Any, terms: Any) -> Any:
    """The largest error that rounding explains in a sum of this many `terms`, relative to their size."""
    precision = float(np.finfo(dtype if dtype.kind == "f" and dtype.itemsize < 8 else np.float64).eps)
    return np.minimum(precision * (16 + terms), max(MOST_EXCESS, 2 * precision))


def sources(rates: Rates) -> Integers:
    """The row of each entry."""
    return np.repeat(np.arange(rates.shape[0], dtype=np.int32), np.diff(rates.indptr))


def exit_rates(rates: Rates) -> Floats:
    return rates @ np.ones(rates.shape[0])


def select(rates: Rates, entries: Mask) -> Rates:
    """The matrix with only these of its entries."""
    kept = np.flatnonzero(entries)
    starts = np.searchsorted(kept, rates.indptr).astype(np.int32)
    return scipy.sparse.csr_array((rates.data[kept], rates.indices[kept], starts), shape=rates.shape)


def merged(rates: Rates, kept: Integers, places: Integers, size: int) -> Rates:
    """A chain of `size` states, the first of which are `kept`. A move to state i now leads to places[i].

    The other states have no moves.
    """
    rows = rates[kept]
    starts = np.full(size + 1, rows.nnz, dtype=np.int32)
    starts[: len(kept) + 1] = rows.indptr
    smaller = scipy.sparse.csr_array((rows.data, places[rows.indices].astype(np.int32), starts), shape=(size, size))
    smaller.sum_duplicates()
    return smaller


def with_rows(rates: Rates, rows: Rates) -> Rates:
    """The chain with `rows` in place of its last rows, which must be empty."""
    starts = np.concatenate([rates.indptr[: -rows.shape[0]], rates.nnz + rows.indptr[1:]]).astype(np.int32)
    targets = np.concatenate([rates.indices, rows.indices]).astype(np.int32)
    return scipy.sparse.csr_array((np.concatenate([rates.data, rows.data]), targets, starts), shape=rates.shape)


def _from_dense(matrix: Any) -> tuple[Rates, Floats]:
    present = matrix != 0
    np.fill_diagonal(present, False)
    limits.check("transitions", int(np.count_nonzero(present)))
    rows, columns = np.nonzero(present)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1)).astype(np.int32)
    arrays = matrix[present].astype(np.float64), columns.astype(np.int32), starts
    return scipy.sparse.csr_array(arrays, shape=matrix.shape), matrix.diagonal().astype(np.float64)


def _from_sparse(matrix: Any, name: str) -> tuple[Rates, Floats]:
    if matrix.nnz > limits.transitions:
        limits.check("transitions", matrix.nnz - np.count_nonzero(matrix.diagonal()))
    if matrix.format in ("csr", "csc"):
        # SciPy takes these arrays on trust, and so do the kernels.
        starts, places = matrix.indptr, matrix.indices
        if places.min(initial=0) < 0 or places.max(initial=0) >= matrix.shape[0] or (starts[1:] < starts[:-1]).any():
            raise ValueError(f"{name} is a damaged sparse matrix: its indices do not fit its shape")
    if matrix.format != "csr":
        entries = matrix.tocoo()  # Repeated entries add up, which they must do as doubles.
        matrix = scipy.sparse.csr_array(
            (entries.data.astype(np.float64), (entries.row, entries.col)), shape=matrix.shape
        )
    arrays = matrix.data.astype(np.float64), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    rates = scipy.sparse.csr_array(arrays, shape=matrix.shape)
    rates.sum_duplicates()
    diagonal = rates.diagonal()
    if diagonal.any() or not rates.data.all():
        rates.data[sources(rates) == rates.indices] = 0
        rates.eliminate_zeros()
    return rates, diagonal


def _is_rounding(amounts: Floats, sizes: Floats, largest: float, dtype: Any) -> Mask:
    """Whether each amount is within the rounding of the whole matrix, and also slight beside the size of its row.

    A row that is nothing but rounding, as that of an absorbing state may be, passes too.
    """
    noise = float(rounding(dtype, _NOISE))
    return (amounts <= noise * largest) & ((amounts <= max(noise, 1e-6) * sizes) | (sizes <= noise * largest))


def _drop_rounding(rates: Rates, diagonal: Floats, dtype: Any) -> None:
    """Remove the negative rates that are only rounding, in place. Only a generator has rows that are nothing else."""
    sizes, rows = np.maximum(exit_rates(abs(rates)), np.abs(diagonal)), sources(rates)
    if not np.isfinite(sizes).all():
        return
    slight = (rates.data < 0) & _is_rounding(-rates.data, sizes[rows], sizes.max(), dtype)
    void = np.zeros(len(sizes), dtype=bool)
    void[rows[slight & (-rates.data > 1e-3 * sizes[rows])]] = True
    if diagonal.any() or not void.any():
        rates.data[slight | void[rows]], diagonal[void] = 0, 0
        rates.eliminate_zeros()


def _check_entries(rates: Rates, diagonal: Floats, name: str, signed: bool) -> None:
    for entry in np.flatnonzero(~np.isfinite(rates.data) | ((rates.data < 0) & (not signed)))[:1]:
        place = f"{name}[{sources(rates)[entry]}, {rates.indices[entry]}]"
        raise ValueError(
            f"{place} is {rates.data[entry]}, but it must be finite{'' if signed else ' and not negative'}"
        )
    for row in np.flatnonzero(~np.isfinite(diagonal))[:1]:
        raise ValueError(f"{name}[{row}, {row}] is {diagonal[row]}, but it must be finite")
    for row in np.flatnonzero(np.isinf(exit_rates(abs(rates))))[:1]:
        raise ValueError(f"the rates in row {row} of {name} add up to more than a double can hold")


def _check_row_sums(rates: Rates, diagonal: Floats, dtype: Any, name: str, signed: bool) -> None:
    sizes = abs(rates) if signed else rates
    sums, excess = _excess(rates, sizes, diagonal)
    excess[excess <= rounding(dtype, np.diff(rates.indptr))] = 0
    if excess.any():
        size = np.maximum(exit_rates(sizes), np.abs(diagonal))
        excess[_is_rounding(np.abs(sums), size, size.max(), dtype)] = 0
    row = int(excess.argmax())
    if excess[row] == 0:
        return
    fault = f"row {row} of {name} sums to {sums[row]:.6g}, not 0"
    if excess[row] <= MOST_EXCESS:
        warnings.warn(f"{fault}; the diagonal is rebuilt from the other entries", RuntimeWarning, stacklevel=4)
        return
    columns = _excess(rates.T, sizes.T, diagonal)
    decimals = _decimals(np.append(rates.data, diagonal))
    printed = 0.5001 * 10.0**-decimals * (np.diff(rates.indptr).max() + 1) if decimals > 1 else 0
    way_past = "put zeros on its diagonal, which is then rebuilt from the other entries"
    if columns[1].max() <= MOST_EXCESS:
        advice = "its columns sum to 0, so it looks transposed: entry [i, j] must be the rate from i to j"
    elif diagonal.min() >= 0 and np.abs(sums - 1).max() <= max(MOST_EXCESS, printed):
        advice = f"it looks like the transition matrix of a discrete-time chain; for the same long run, {way_past}"
    elif diagonal.min() >= 0 and np.abs(columns[0] - 1).max() <= max(MOST_EXCESS, printed):
        advice = f"it looks like a discrete-time chain by columns; for its long run, transpose it and {way_past}"
    elif np.abs(sums).max() <= printed:
        advice = f"rounding to {decimals} decimal places would explain that; if so, {way_past}"
    else:
        advice = "give a generator, whose rows sum to 0, or only the rates, with zeros on the diagonal"
    raise ValueError(f"{fault}; {advice}")


def _decimals(values: Floats) -> int:
    """The number of decimal places to which the values seem to have been printed, or 0 if there is none."""
    if np.abs(values).max() < 1e6:
        for places in range(9):
            if np.abs(values - values.round(places)).max() <= 1e-14 * np.abs(values).max() + 1e-15:
                return places
    return 0


def _excess(rates: Any, sizes: Any, diagonal: Floats) -> tuple[Floats, Floats]:
    """Each row's sum, and that as a share of the row's size."""
    sums = exit_rates(rates) + diagonal
    size = np.maximum(exit_rates(sizes), np.abs(diagonal))
    return sums, np.abs(sums) / np.where(size > 0, size, 1)
