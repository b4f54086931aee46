"""A table with the columns from, to and rate, as a spreadsheet saves it. States are names, even if in digits."""

import csv
import itertools
import math
import re
import unicodedata
import warnings
from array import array
from collections import Counter
from collections.abc import Iterator

import numpy as np
import scipy

from ctmc._labelled import heading_words, looks_like_a_matrix, move_columns
from ctmc._matrix import MOST_ROUNDING
from ctmc._types import Integers
from ctmc.formats._errors import FormatError, quoted
from ctmc.formats._parts import Moves, Parts
from ctmc.formats._source import Source

SUFFIXES = (".csv", ".tsv")
_SEPARATORS = ",;\t| "
_TOP = 30  # The header is looked for in this many lines, which leaves room for a title.
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?|[0-9]+/[0-9]+)")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")  # It may be a thousand times what it seems.
_UNIT = re.compile(r"(rate |time )?units?|per")
_TIME = re.compile(r"(?i)(?<![a-z])(s|h|d|y|fit|(sec|second|min|minute|hr|hour|day|week|month|yr|year)s?)$")


def has_header(opening: str) -> bool:
    return _header(opening.split("\n")[:_TOP]) is not None


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _header(lines: list[str]) -> tuple[int, str, list[int], int] | None:
    """The number of lines up to the first move, the separator, the three columns, and the number of all columns."""
    for (place, line), separator in itertools.product(enumerate(lines), _SEPARATORS):
        if not line.lstrip().startswith(("#", "%", "//")) and (
            columns := move_columns(cells := _cells(line, separator))
        ):
            return place + 1, separator, columns, len(cells)
    return None


def _layout(source: Source, lines: list[str]) -> tuple[int, str, list[int], int]:
    if found := _header(lines):
        return found
    place = next((place for place, line in enumerate(lines) if line.strip()), 0)
    for separator in reversed(_SEPARATORS[:-1]):
        if lines and len(cells := _cells(lines[place], separator)) == 3 and _NUMBER.fullmatch(cells[2].strip()):
            return place, separator, [0, 1, 2], 3
    cause = (
        f"expected a header with the columns from, to and rate: {quoted(lines[place])}"
        if lines
        else "the file is empty"
    )
    raise FormatError(source.path, place + 1, cause)


def read(source: Source) -> Parts:
    lines = source.lines()
    top = list(itertools.islice(lines, _TOP))
    skipped, separator, columns, width = _layout(source, [line.rstrip("\n") for line in top])
    places: dict[str, int] = {}
    ends, rates, numbers = array("i"), array("d"), _Numbers(source.path, separator)
    headings = _cells(top[skipped - 1].rstrip("\n"), separator) if skipped else []
    units = {column: "" for column, heading in enumerate(headings) if _UNIT.fullmatch(heading_words(heading))}
    lowest = 0.0, 0, ""
    for line, cells in _rows(source, itertools.chain(top[skipped:], lines), separator, skipped):
        if len(cells) <= max(columns) or any(cells[width:]) or not all(cells[column] for column in columns):
            cause = f"expected a state, another state and a rate, in {width} columns"
            raise FormatError(source.path, line, f"{cause}: {quoted(separator.join(cells))}")
        *states, rate = (cells[column] for column in columns)
        ends.extend(places.setdefault(source.check_name(state, line), len(places)) for state in states)
        rates.append(numbers.value(rate, line))
        if rates[-1] < 0 and states[0] != states[1]:
            lowest = min(lowest, (rates[-1], line, rate))
        for column, unit in units.items():
            if column < len(cells) and _TIME.search(cells[column]):
                units[column] = unit or cells[column]
                if cells[column].casefold() != units[column].casefold():
                    cause = f"the units {quoted(unit)} and {quoted(cells[column])} differ; give every rate in one unit"
                    raise FormatError(source.path, line, cause)
        source.check_limit("transitions", len(rates), line)
        source.check_limit("memory", 64 * len(rates) + 200 * len(places), line)
    if not places:
        raise source.error("the table has no moves")
    numbers.check_marks()
    if lowest[0] < -MOST_ROUNDING * np.abs(rates).max():  # The matrix's own check decides on a slighter one.
        raise FormatError(source.path, lowest[1], f"a rate is negative: {quoted(lowest[2])}")
    sources, targets = np.reshape(ends, (-1, 2)).T
    if len(rates) == 3 and not move_columns(headings):
        names = np.array(list(places))
        if looks_like_a_matrix(list(zip(names[sources], names[targets], rates, strict=True))):
            raise source.error("this looks like a matrix; if it lists moves, give it the header from,to,rate")
    kept = np.where(sources == targets, np.minimum(rates, 0), rates)  # A generator's diagonal is checked later.
    matrix = scipy.sparse.csr_array((kept, (sources, targets)), shape=(len(places),) * 2)
    _check_spelling(source.path, list(places), np.setxor1d(sources, targets))
    return Parts(len(places), Moves(source), matrix, list(places))


def _check_spelling(path: str, names: list[str], loose_ends: Integers) -> None:
    """Warn if a state that is only left or only entered has nearly the name of another."""
    if not len(loose_ends):
        return
    plain = [re.sub(r"\.0*$", "", unicodedata.normalize("NFKC", name).casefold()) for name in names]
    counts = Counter(plain)
    for state in loose_ends:
        if counts[plain[state]] > 1:
            alike = [quoted(name) for name, key in zip(names, plain, strict=True) if key == plain[state]]
            cause = f"{alike[0]} and {alike[1]} are spelt differently, so they are two states"
            warnings.warn(f"{path}: {cause}", stacklevel=4)
            return


def _rows(source: Source, lines: Iterator[str], separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row that is neither empty nor a comment."""
    reader = csv.reader((line.lstrip(" ") for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (cells[0].startswith("#") and not any(map(_NUMBER.fullmatch, cells))):
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise FormatError(source.path, skipped + reader.line_num, f"this is not a row of a table ({error})") from None


class _Numbers:
    """Reads rates with a decimal point or a decimal comma, and refuses a file in which either could group digits."""

    def __init__(self, path: str, separator: str) -> None:
        self._path, self._separator = path, separator
        self._examples: dict[tuple[str, bool], tuple[str, int]] = {}  # by the mark, and whether it is surely decimal

    def value(self, text: str, line: int) -> float:
        try:
            above, _, below = text.replace(",", ".").partition("/")
            value = float(above) / float(below or 1) if _NUMBER.fullmatch(text) else math.nan
        except ZeroDivisionError:
            value = math.nan
        if not math.isfinite(value):
            raise FormatError(self._path, line, f"a rate must be a finite number, without a unit: {quoted(text)}")
        for mark in ".,":
            if mark in text:
                self._examples.setdefault((mark, not _GROUPED.fullmatch(text)), (text, line))
        return value

    def check_marks(self) -> None:
        usual = "," if self._separator == ";" else "."
        for (mark, _), (text, line) in self._examples.items():
            is_mixed = any(other != mark for other, _ in self._examples)
            if is_mixed or (mark != usual and (mark, True) not in self._examples):
                cause = f"the {mark!r} in {quoted(text)} may be a decimal mark or group digits"
                raise FormatError(self._path, line, f"{cause}; write every rate with {usual!r} and without grouping")
