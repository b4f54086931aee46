"""Tables as spreadsheets save them: finding the separator, the header and the rows of data."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

from maint._files.dates import is_date
from maint._files.numbers import NumberReader, interpretations
from maint._files.text import key, read_text, shown

_Value = TypeVar("_Value")
_Row = tuple[int, list[str]]  # the line on which it starts, and its cells

_SEPARATORS = ",;\t|"
_SEARCHED = 60  # rows, for the header
_SEARCHED_TEXT = 1 << 18  # characters
_SCENARIO = re.compile(r"^\[parameters\] *$", re.MULTILINE)
_SEPARATOR_LINE = re.compile(r'\s*?"?sep=([^"\n])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_UNIT_OF_MEASURE = re.compile(r"|-|%|\((1/)?\D*\)|\[(1/)?\D*\]")
_TOTALS = {"total", "totals", "grand_total", "sum", "average", "mean"}


@dataclass(frozen=True)
class Conventions:
    """What the user has said about a file. None leaves it to the file."""

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None


@dataclass(frozen=True)
class Sheet:
    """Columns of trimmed text under their headings, with the line of the file on which each row starts."""

    name: str
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str
    conventions: Conventions

    def place(self, row: int, heading: str | None = None) -> str:
        return f"{self.name}, line {self.lines[row]}" + (f", column {heading!r}" if heading else "")

    def number_reader(self, columns: Iterable[Iterable[str]]) -> NumberReader:
        """A reader for all the columns that hold numbers."""
        return NumberReader(chain.from_iterable(columns), self.conventions.decimal, self.separator == ",")

    def parse(self, heading: str, read: Callable[[str], _Value], cells: Sequence[str] | None = None) -> list[_Value]:
        """`read` of each cell of a column, or of `cells` in its place. An error gains its line and column."""
        cells = self.columns[heading] if cells is None else cells
        values = {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = read(cell)
            except ValueError as error:
                raise ValueError(f"{self.place(cells.index(cell), heading)}: {error}") from None
        return list(map(values.__getitem__, cells))


def read_sheet(path: str, conventions: Conventions, expected: Callable[[str], object], least: int = 1) -> Sheet:
    """`expected` is true of the headings that the caller has a use for, and it needs `least` columns."""
    return parse_sheet(read_text(path, conventions.encoding), shown(path), conventions, expected, least)


def parse_sheet(text: str, name: str, conventions: Conventions, expected: Callable[[str], object], least: int) -> Sheet:
    if _SCENARIO.search(text, 0, _SEARCHED_TEXT):
        raise ValueError(f"{name} is a scenario, but a table is needed here")
    separators = _SEPARATORS
    if declared := _SEPARATOR_LINE.match(text):
        separators, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    separator, position = _find_header(text, separators, expected, least)

    rows = _rows(text, separator, name, strict=True)
    above = list(islice(rows, position))
    header_line, header = next(rows, (1, []))
    header = _trimmed(header)
    if not any(map(expected, header)) and (not header or any(map(_is_value, header))):
        raise ValueError(f"{name} has no header: a row above the data must name the columns")
    for line, cells in above:
        if _filled(cells) >= len(header) and any(map(interpretations, cells)):
            warnings.warn(f"{name}, line {line}: skipped, because it is above the header", stacklevel=1)

    headings = [" ".join(cell.split()) or f"column_{number}" for number, cell in enumerate(header, 1)]
    for heading, times in Counter(headings).items():
        if times > 1:
            raise ValueError(f"{name}, line {header_line}: {times} columns are called {heading!r}")
    lines, columns = _data(rows, header, name, separator)
    return Sheet(name, dict(zip(headings, columns, strict=True)), lines, separator, conventions)


def _rows(text: str, separator: str, name: str, strict: bool) -> Iterator[_Row]:
    """The rows that have something in them."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ", strict=strict)
    line = 1
    try:
        for row in reader:
            cells = list(map(str.strip, row))
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            cause = "a cell is too long, or " if "limit" in str(error) else ""
            raise ValueError(f"{name}, line {line}: {cause}a quotation mark is not closed at its cell's end") from None


def _find_header(text: str, separators: str, expected: Callable[[str], object], least: int) -> tuple[str, int]:
    """The separator, and the position among the rows, that give the most convincing header. The first wins a tie."""
    best, best_score = (separators[0], 0), (False, 0, False, 0)
    for separator in separators:
        rows = [cells for _, cells in islice(_rows(text[:_SEARCHED_TEXT], separator, "", strict=False), _SEARCHED)]
        widths = Counter(map(len, rows[len(rows) // 2 :]))
        for position, cells in enumerate(rows):
            words = [cell for cell in cells if any(map(str.isalpha, cell)) and not _is_value(cell)]
            known = sum(bool(expected(word)) for word in words)
            fits = len(_trimmed(cells)) <= widths.most_common(1)[0][0] <= len(cells)
            score = (bool(words) and _filled(cells) >= least, known, fits, len(words))
            if score > best_score:
                best, best_score = (separator, position), score
    return best


def _data(rows: Iterable[_Row], header: list[str], name: str, separator: str) -> tuple[list[int], list[list[str]]]:
    """The lines and the columns of the rows below the header, less those that only decorate the table."""
    width = len(header)
    lines: list[int] = []
    flat: list[str] = []  # One list: a list for each of a million rows would keep the garbage collector busy.
    for line, cells in rows:
        if cells[0].startswith("#") and (len(cells) == 1 < width or (cells[0][1:2] == " " and _filled(cells) == 1)):
            continue  # A comment, which #REF! is not.
        if len(cells) != width:
            if any(cells[width:]):
                advice = "; put quotation marks around a cell with a comma in it" if separator == "," else ""
                raise ValueError(f"{name}, line {line}: {len(_trimmed(cells))} cells under {width} headings{advice}")
            cells = (cells + [""] * width)[:width]
        if cells == header:  # as when files have been joined
            continue
        if not lines and all(map(_UNIT_OF_MEASURE.fullmatch, cells)):
            warnings.warn(f"{name}, line {line}: skipped as a row of units of measure", stacklevel=1)
            continue
        lines.append(line)
        flat += cells
    if len(lines) > 1 and key(next(filter(None, flat[-width:]))) in _TOTALS:
        warnings.warn(f"{name}, line {lines.pop()}: skipped as a row of totals", stacklevel=1)
        del flat[-width:]
    if not lines:
        raise ValueError(f"{name} has no rows below its header")
    return lines, [flat[column::width] for column in range(width)]


def _is_value(cell: str) -> bool:
    return bool(interpretations(cell)) or is_date(cell)


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((position for position, cell in enumerate(cells, 1) if cell), default=0)]
