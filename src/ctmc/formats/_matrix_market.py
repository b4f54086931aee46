"""Matrix Market (.mtx). It holds only a matrix, so the caller says what the matrix is.

SciPy's reader is not used, because it takes "1,5" for 1 and allocates whatever the header claims.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ctmc._types import Floats, Mask
from ctmc.chain import Chain
from ctmc.formats import _printing
from ctmc.formats._lines import NUMBER, Lines
from ctmc.formats._parts import Moves, Parts, check_size
from ctmc.formats._source import Source

_FIELDS = "real|double|integer|unsigned-integer|pattern"
_BANNER = rf"%+matrixmarket\s+matrix\s+(coordinate|array)\s+({_FIELDS})\s+(general|symmetric|hermitian)"


def read(source: Source, holds: str) -> Parts:
    from scipy import sparse

    what = "'%%MatrixMarket matrix coordinate|array real|integer|pattern general|symmetric'"
    banner = re.fullmatch(_BANNER, source.take(what).lower())
    if not banner or banner.group(1, 2) == ("array", "pattern"):
        raise source.unexpected(what)
    is_array, is_symmetric = banner[1] == "array", banner[3] != "general"
    pattern, what = ("N N", "rows and columns") if is_array else ("N N N", "rows, columns and entries")
    size, width, *declared = source.take_counts(pattern, f"the numbers of {what}", "%")
    if size != width:
        raise source.unexpected("a square matrix")
    check_size(source, size)
    if is_array:
        moves = _read_array(source, size, is_symmetric)
    else:
        moves = _read_coordinates(source, size, declared[0], banner[2] == "pattern")

    rows, columns, values = moves.arrays()
    matrix: Any = sparse.csr_array((values, (rows, columns)), shape=(size, size))
    if is_symmetric:
        mirrored = sparse.csr_array((values * (rows != columns), (columns, rows)), shape=(size, size))
        if matrix.astype(bool).multiply(mirrored.astype(bool)).count_nonzero():
            raise source.error("the matrix is called symmetric, but it has entries on both sides of the diagonal")
        matrix += mirrored
    if holds == "rates":
        matrix -= sparse.diags_array(matrix.diagonal())
    return Parts(size, moves, matrix.T if holds == "transposed" else matrix)


def _without_fortran(text: str) -> str:
    """Fortran writes 1.5D+00 for 1.5E+00."""
    return re.sub(r"(?<=[0-9.])[dD](?=[+-]?[0-9])", "e", text) if "d" in text or "D" in text else text


def _check_signs(lines: Lines, values: Floats, is_diagonal: Mask) -> None:
    """Refuse a negative rate at its line. One that may be only rounding is left for the chain to judge."""
    lines.require((values >= -1e-13 * np.abs(values).max(initial=0)) | is_diagonal, "a rate is negative")


def _read_coordinates(source: Source, size: int, declared: int, is_pattern: bool) -> Moves:
    moves = Moves(source, declared)
    for lines in source.body("%", _without_fortran):
        lines.expect(*(("0 0", "'row column'") if is_pattern else (f"0 0 {NUMBER}", "'row column value'")))
        rows, columns = lines.states(0, size, 1), lines.states(1, size, 1)
        values = np.ones(len(lines)) if is_pattern else lines.finite(2)
        _check_signs(lines, values, rows == columns)
        moves.add(lines, rows, columns, values)
    return moves


def _read_array(source: Source, size: int, is_symmetric: bool) -> Moves:
    """Read a dense matrix, which is stored by columns. If it is symmetric, each column starts at the diagonal."""
    declared = size * (size + 1) // 2 if is_symmetric else size * size
    source.check_limit("file_size", 2.0 * declared)
    tops = np.arange(size) * is_symmetric
    ends = np.cumsum(size - tops)
    moves, count = Moves(source), 0
    for lines in source.body("%", _without_fortran):
        lines.expect(NUMBER, "one number")
        values, first = lines.finite(0), count
        count = lines.count_towards(count, declared)
        places = first + np.flatnonzero(values)
        columns = np.searchsorted(ends, places, side="right")
        rows = size - (ends[columns] - places)
        lines, values = lines[values != 0], values[values != 0]
        _check_signs(lines, values, rows == columns)
        moves.add(lines, rows, columns, values)
    source.check_count(count, declared, "entries")
    return moves


def write(chain: Chain) -> dict[str, Iterator[str]]:
    return {"": _text(chain)}


def _text(chain: Chain) -> Iterator[str]:
    rows, columns, values = _printing.entries(chain.generator)
    yield "%%MatrixMarket matrix coordinate real general\n"
    yield "% The generator of a Markov chain, with a row for each source state.\n"
    yield f"{len(chain)} {len(chain)} {len(values)}\n"
    yield from _printing.rows("%d %d %s\n", rows + 1, columns + 1, values)
