"""Numbers and tables for people to read."""

import math
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ctmc._command import printable
from maint._core.table_files import Columns, flatten

_GAP = "  "


def spell(value: Any, digits: int = 6) -> str:
    """A value to six digits, with more where those would round a chance up to 1 or put an exponent on a million."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return ", ".join(spell(item, digits) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(str(value))
    if math.isnan(value):
        return "-"
    if 1e-12 < 1 - value < 1e-5:
        digits = 3 - math.ceil(math.log10(1 - value))
    return f"{value:.0f}" if 10**digits - 1 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def listing(rows: Sequence[Sequence[str]], width: int | None) -> Iterator[str]:
    """Indented rows whose last cell is a description, which wraps on a narrow screen."""
    widths = [max(map(_breadth, column)) for column in zip(*rows, strict=True)][:-1]
    for *cells, words in rows:
        start = _GAP + "".join(cell + _padding(cell, size) + _GAP for cell, size in zip(cells, widths, strict=True))
        room = width - len(start) if width else 0
        lines = textwrap.wrap(words, room) if room >= 24 else [words]
        yield (start + f"\n{' ' * len(start)}".join(lines)).rstrip()


def grid(columns: Columns, keys: int, width: int | None) -> Iterator[str]:
    """A row for each case. What is too wide for the screen goes on below, beside the first `keys` columns again."""
    names = list(columns)
    fixed = [_aligned(*item) for item in flatten({name: columns[name] for name in names[:keys]}).items()]
    blocks = [list(fixed)]
    for item in flatten({name: columns[name] for name in names[keys:]}).items():
        column = _aligned(*item)
        needed = _breadth(_GAP.join(cells[0] for cells in [*blocks[-1], column]))
        if width and needed > width and len(blocks[-1]) > len(fixed):
            blocks.append(list(fixed))
        blocks[-1].append(column)
    for number, block in enumerate(blocks):
        if number:
            yield ""
        yield from (_GAP.join(cells).rstrip() for cells in zip(*block, strict=True))


def paragraph(text: str, width: int | None) -> list[str]:
    """Text that wraps on a screen, and stays on one line in a file."""
    return textwrap.wrap(text, width) if width else [text]


def legend(meanings: Mapping[str, str], width: int | None) -> Iterator[str]:
    yield ""
    yield from listing(list(meanings.items()), width)


def _aligned(heading: str, column: Any) -> list[str]:
    """The heading and the cells, all of one breadth: text to the left and numbers to the right."""
    values = column.tolist()
    if column.dtype.kind == "f":  # Most numbers need none of `spell`'s care, and a sweep has millions.
        cells = list(map("{:.6g}".format, values))
        for row in np.flatnonzero(~(np.abs(column) < 9e5) | (np.abs(column - 1) < 1e-4)).tolist():
            cells[row] = spell(values[row])
    else:
        cells = list(map(str if column.dtype.kind in "iu" else spell, values))
    cells.insert(0, printable(heading))
    if values and type(values[0]) in (int, float):
        size = max(map(len, cells))
        return [cell.rjust(size) for cell in cells]
    size = max(map(_breadth, cells))
    return [cell + _padding(cell, size) for cell in cells]


def _padding(text: str, size: int) -> str:
    return " " * (size - _breadth(text))


def _breadth(text: str) -> int:
    """The columns of a terminal that the text takes."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
