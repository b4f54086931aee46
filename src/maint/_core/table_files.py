"""Tables as CSV, JSON, Parquet and workbooks, with every digit.

A table maps names to columns of equal length. A column that is per channel is [row, channel]. A long table is written
in two steps: `encode` turns a run of rows into a piece, on any worker, and `join` makes a file of the pieces.
"""

import contextlib
import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from ctmc._output import atomic_write
from maint._core.extras import need
from maint._core.parameters import unknown
from maint._core.workbook_files import check_size, write_workbook

Columns: TypeAlias = Mapping[str, Any]
Output: TypeAlias = str | os.PathLike[str] | BinaryIO

FORMATS = ("csv", "json", "parquet", "xlsx")
_ROWS_AT_ONCE = 2048  # As Python strings, cells take ten times their room in an array.
_ROW_GROUP_BYTES = 16 << 20
_FORMULA = re.compile(r"[\t\r]|\s*[-=+@]")
_NUMBER = re.compile(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def format_of(output: Output, format: str | None = None) -> str:
    """The format that is asked for, or else the one that the file's suffix names."""
    if format is None:
        if not isinstance(output, str | os.PathLike):
            raise ValueError(f"an open file needs a format; choose from {', '.join(FORMATS)}")
        format = os.path.splitext(output)[1][1:].lower()
        if format not in FORMATS:
            raise ValueError(
                f"cannot tell the format of {os.fspath(output)!r}: end its name in .csv, .json, .parquet or .xlsx, "
                "or give the format"
            )
    if format not in FORMATS:
        raise ValueError(unknown("format", format, FORMATS))
    if format in ("parquet", "xlsx"):
        need("pyarrow" if format == "parquet" else "openpyxl")
    return format


def write_table(columns: Columns, output: Output, format: str | None = None) -> None:
    """Write a whole table to a path or a binary file."""
    format = format_of(output, format)
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    length = _length(arrays)
    if format == "xlsx":
        check_size(length)
    step = max(length, 1) if format == "parquet" else _ROWS_AT_ONCE
    pieces = (encode(_rows(arrays, start, step), format, first=not start) for start in range(0, max(length, 1), step))
    join(pieces, output, format)


def encode(columns: Columns, format: str, *, first: bool) -> bytes:
    """A run of rows as a piece of a file. The `first` piece also opens the table."""
    if format == "parquet":
        return _arrow_piece(flatten(columns))
    if format == "xlsx":
        return _sheet_piece(flatten(columns), first)
    if format == "csv":
        columns = flatten(columns)
    lines = _csv_lines if format == "csv" else _json_lines
    blocks = [lines(_rows(columns, start, _ROWS_AT_ONCE)) for start in range(0, _length(columns), _ROWS_AT_ONCE)]
    if first and format == "csv":
        blocks.insert(0, (",".join(map(_csv_text, columns)) + "\n").encode())
    elif first:
        blocks[:1] = [b"[" + b"".join(blocks[:1]).removeprefix(b",")]
    return b"".join(blocks)


def join(pieces: Iterable[bytes], output: Output, format: str) -> None:
    """Write the pieces in turn, holding few at a time."""
    with _opened(output) as file:
        if format == "parquet":
            _join_parquet(iter(pieces), file)
            return
        if format == "xlsx":
            write_workbook(itertools.chain.from_iterable(map(json.loads, pieces)), file)
            return
        for piece in pieces:
            file.write(piece)
        if format == "json":
            file.write(b"\n]\n")


def flatten(columns: Columns) -> dict[str, Any]:
    """The table with a column for each channel: `unserved_1`, `unserved_2` and so on."""
    flat = {}
    for name, column in columns.items():
        array = np.asarray(column)
        parts = {f"{name}_{channel}": part for channel, part in enumerate(array.T, 1)} if array.ndim == 2 else None
        for label, part in (parts or {name: array}).items():
            if label in flat:
                raise ValueError(f"two columns would be called {label!r}")
            flat[label] = part
    return flat


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON of nested mappings, lists and arrays. NaN becomes null, and infinity the text "inf"."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False, ensure_ascii=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else repr(value)
    return value


def _opened(output: Output) -> contextlib.AbstractContextManager[BinaryIO]:
    return atomic_write(output) if isinstance(output, str | os.PathLike) else contextlib.nullcontext(output)


def _length(columns: Columns) -> int:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise ValueError(f"the columns differ in length: {', '.join(map(str, sorted(lengths)))}")
    return max(lengths, default=0)


def _rows(columns: Columns, start: int, count: int) -> dict[str, Any]:
    return {name: column[start : start + count] for name, column in columns.items()}


def _csv_lines(columns: Columns) -> bytes:
    cells = [_cells(column, _csv_cell) for column in columns.values()]
    return ("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode()


def _json_lines(columns: Columns) -> bytes:
    """Each row starts with the comma that parts it from the one before."""
    fields, cells = [], []
    for name, column in columns.items():
        slots = f"[{', '.join(['%s'] * column.shape[1])}]" if column.ndim == 2 else "%s"
        fields.append(f"{_json_cell(name).replace('%', '%%')}: {slots}")
        cells += [_cells(part, _json_cell) for part in np.atleast_2d(column.T)]
    template = f",\n{{{', '.join(fields)}}}"
    return "".join(map(template.__mod__, zip(*cells, strict=True))).encode()


def _cells(column: Any, spell: Any) -> list[str]:
    """A column as text. `spell` is for all but finite numbers, whose repr is the shortest text that reads back."""
    if column.dtype.kind not in "iufb":
        return list(map(spell, column.tolist()))
    # Finding the digits is most of the work, and a sweep's columns repeat themselves. Bits tell 0.0 from -0.0.
    bits, places = np.unique(column.view(f"u{column.itemsize}"), return_inverse=True)
    values = bits.view(column.dtype)
    texts = np.array(list(map(repr, values.tolist())), dtype=object)
    odd = ~np.isfinite(values) | (column.dtype.kind == "b")
    texts[odd] = list(map(spell, values[odd].tolist()))
    return texts[places].tolist()


def _json_cell(value: Any) -> str:
    return to_json(value, indent=None)


def _csv_cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | int | np.number):
        return "" if value != value else str(value)
    return "" if value is None else _csv_text(str(value))


def _csv_text(text: str) -> str:
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text  # A spreadsheet would run it.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _sheet_piece(columns: Columns, first: bool) -> bytes:
    """The rows as lists in Python's JSON, which has NaN: a workbook is one archive, so it cannot be glued."""
    check_size(0, len(columns))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return json.dumps([*([list(columns)] if first else []), *rows], default=_json_default).encode()


def _json_default(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)


def _arrow_piece(columns: Columns) -> bytes:
    """The rows in Arrow's stream format: a Parquet file has one index for all of them, so it cannot be glued."""
    arrow = need("pyarrow")
    table = arrow.table({name: _arrow_array(arrow, column) for name, column in columns.items()})
    sink = arrow.BufferOutputStream()
    with arrow.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return sink.getvalue().to_pybytes()


def _arrow_array(arrow: Any, column: Any) -> Any:
    """NaN becomes null. Numbers go around `arrow.array`, which spends a second on importing pandas."""
    if column.dtype.kind not in "iufb":
        return arrow.array(column, from_pandas=True)
    present = column == column
    validity = None if present.all() else arrow.py_buffer(np.packbits(present, bitorder="little"))
    data = np.packbits(column, bitorder="little") if column.dtype == bool else np.ascontiguousarray(column)
    return arrow.Array.from_buffers(
        arrow.from_numpy_dtype(column.dtype), len(column), [validity, arrow.py_buffer(data)]
    )


def _join_parquet(pieces: Iterator[bytes], file: BinaryIO) -> None:
    arrow, parquet = need("pyarrow"), need("pyarrow.parquet")
    tables = (arrow.ipc.open_stream(piece).read_all() for piece in pieces)
    opening = next(tables)
    # Measures seldom repeat, and their digits do not compress.
    repetitive = [field.name for field in opening.schema if not arrow.types.is_floating(field.type)]
    with parquet.ParquetWriter(file, opening.schema, use_dictionary=repetitive) as writer:
        group: list[Any] = []
        size = 0
        for table in itertools.chain([opening], tables):
            if size >= _ROW_GROUP_BYTES:
                writer.write_table(arrow.concat_tables(group))
                group, size = [], 0
            group.append(table)
            size += table.nbytes
        writer.write_table(arrow.concat_tables(group))
