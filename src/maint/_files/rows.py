"""From text to rows of cells, and which of those rows is the header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

from maint._files.dates import is_date
from maint._files.numbers import interpretations

Row: TypeAlias = tuple[int, list[str]]  # the line on which it starts, and its cells
Expected: TypeAlias = Callable[[str], object]  # true of the headings that the caller has a use for
_Score: TypeAlias = tuple[bool, int, bool, int]

SEARCHED = 60  # rows, for the header
_SEARCHED_TEXT = 1 << 18  # characters
_SEPARATORS = ",;\t|"
_SCENARIO = re.compile(r"^\[parameters\] *$", re.MULTILINE)
_SEPARATOR_LINE = re.compile(r'\s*?"?sep=([^"\n])"?[,;\t ]*(?=\n)', re.IGNORECASE)
# Cells between runs of blanks, which may have single blanks within them, and cells between any blanks.
BLANKS = {
    "blanks": re.compile(r'"[^"]*"|\S+(?: \S+)*'),
    "blank": re.compile(r'"[^"]*"|\S+(?: \([^()]*\)| \[[^\[\]]*\])?'),
}


def split_text(text: str, name: str, expected: Expected, least: int) -> tuple[Iterator[Row], int, str]:
    """The rows of a table that has at least `least` columns, the header's position among them, and the separator."""
    if _SCENARIO.search(text, 0, _SEARCHED_TEXT):
        raise ValueError(f"{name} is a scenario, but a table is needed here")
    separators = _SEPARATORS
    if declared := _SEPARATOR_LINE.match(text):
        separators, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]

    def sample(separator: str) -> list[list[str]]:
        return [cells for _, cells in islice(_rows(text[:_SEARCHED_TEXT], separator, "", strict=False), SEARCHED)]

    found = {separator: find_header(sample(separator), expected, least) for separator in separators}
    separator = max(found, key=lambda separator: found[separator][0])  # The first wins a tie.
    score, position = found[separator]
    for blanks in () if declared else BLANKS:
        rows = sample(blanks)
        own, place = find_header(rows, expected, max(least, 2))
        if own[:2] > score[:2] and _parted_by_blanks(rows[place:]):
            separator, score, position = blanks, own, place
    return _rows(text, separator, name, strict=True), position, separator


def _parted_by_blanks(rows: list[list[str]]) -> bool:
    """Blanks also stand within cells, so the header must have no other separator, and most rows just its length."""
    header, *below = rows
    others = any(separator in cell for cell in header for separator in _SEPARATORS)
    return not others and 2 * sum(len(cells) == len(header) for cells in below) >= max(len(below), 1)


def _rows(text: str, separator: str, name: str, strict: bool) -> Iterator[Row]:
    """The rows that have something in them."""
    if separator in BLANKS:
        for line, words in enumerate(text.split("\n"), 1):
            if words.strip(" \t-=") and (cells := BLANKS[separator].findall(words)):
                yield line, [words.strip()] if cells[0] == "#" else [cell.strip('"') for cell in cells]
        return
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


def find_header(rows: Sequence[list[str]], expected: Expected, least: int, ragged: bool = False) -> tuple[_Score, int]:
    """How convincing the best header is, and its position. The first wins a tie.

    The score's second part counts the expected headings. `ragged` rows end at their last value, so that their lengths
    say nothing.
    """
    best, best_score = 0, (False, 0, False, 0)
    widths = Counter(map(len, rows[len(rows) // 2 :]))
    for position, cells in enumerate(rows):
        words = [cell for cell in cells if any(map(str.isalpha, cell)) and not is_value(cell)]
        if position + 1 < len(rows) and _has_dates_across(cells, rows[position + 1]):
            known, words = 2 + sum(bool(expected(word)) for word in words), cells
        else:
            known = sum(bool(expected(word)) for word in words)
        fits = ragged or len(trimmed(cells)) <= widths.most_common(1)[0][0] <= len(cells)
        score = (bool(words) and filled(cells) >= least, known, fits, len(words))
        if score > best_score:
            best, best_score = position, score
    return best_score, best


def dates_among(cells: Sequence[str]) -> list[int]:
    """The positions of the cells that are dates, as those across the top of a table may be."""
    return [
        at
        for at, cell in enumerate(cells)
        if is_date(cell) or re.fullmatch(r"20\d\d(0[1-9]|1[0-2]|[01]\d[0-3]\d)", cell)
    ]


def _has_dates_across(cells: list[str], below: list[str]) -> bool:
    dated = dates_among(cells)
    under = [below[at] for at in dated if at < len(below) and below[at]]
    return len(dated) > 1 and not dates_among(under) and any(cell[0].isdigit() or is_value(cell) for cell in under)


def is_value(cell: str) -> bool:
    return bool(interpretations(cell)) or is_date(cell)


def filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((position for position, cell in enumerate(cells, 1) if cell), default=0)]
