"""Tables as people save them, as text or in a workbook: the header, the units and the rows of data."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise
from typing import TypeVar

from maint._core.parameters import unknown
from maint._files.numbers import CURRENCY, NumberReader, interpretations
from maint._files.rows import (
    BLANKS,
    SEARCHED,
    Expected,
    Row,
    dates_among,
    filled,
    find_header,
    is_value,
    split_text,
    trimmed,
)
from maint._files.text import ZIPPED, decode, read_bytes, shown
from maint._files.units import is_measure, read_unit, unbracketed
from maint._files.workbook import UNSAVED, Workbook

_Value = TypeVar("_Value")

_RECALCULATE = "open the workbook, recalculate it and save it"
_BRACKETS = re.compile(r"|-|%|\((1/)?\D*\)|\[(1/)?\D*\]")
_FIGURE = re.compile(rf"[-−+.,(<>~ ]*(?:{CURRENCY.pattern})?[- ]*[\d∞¼-¾]|#[A-Z]|(?i:inf(?:inite|inity)?$)")
_NOTE = re.compile(
    r"[*†¹²³]|\(?\d\) |[^:]*[^\d:]:(?: |$)|(?:notes?|n\.?b|sources?|remarks?|legend|hinweis|quelle|remarque|nota)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Conventions:
    """What the user has said about a file. None leaves it to the file."""

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    totals: str | None = None


@dataclass(frozen=True)
class Sheet:
    """Columns of trimmed text under their headings, with the line of the file on which each row starts.

    A workbook has no `separator`, and its lines are its rows. `units` is what a row of units says of each column, and
    `remarks` are the titles and notes around the table.
    """

    name: str
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str
    conventions: Conventions
    units: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def line(self, row: int) -> str:
        return _line(self.separator, self.lines[row])

    def place(self, row: int, heading: str | None = None) -> str:
        return f"{self.name}, {self.line(row)}" + (f", column {heading!r}" if heading else "")

    def warn(self, rows: Sequence[int], what: str, heading: str | None = None) -> None:
        """One warning for all the rows of which the same is to be said."""
        if len(rows):
            others = ", ".join(str(self.lines[row]) for row in rows[1:6]) + (", ..." if len(rows) > 6 else "")
            more = f" (and {len(rows) - 1:,} more: {others})" if others else ""
            warnings.warn(f"{self.place(rows[0], heading)}{more}: {what}", stacklevel=1)

    def number_reader(self, columns: Iterable[Iterable[str]]) -> NumberReader:
        """A reader for all the columns that hold numbers."""
        return NumberReader(chain.from_iterable(columns), self.conventions.decimal, self.separator == ",")

    def parse(self, heading: str, read: Callable[[str], _Value], cells: Sequence[str] | None = None) -> list[_Value]:
        """`read` of each cell of a column, or of `cells` in its place. An error gains its line and column."""
        cells = self.columns[heading] if cells is None else cells
        distinct = dict.fromkeys(cells) if self.separator else cells  # A workbook's text may look like its number.
        values = []
        for cell in distinct:
            try:
                if cell == UNSAVED:
                    raise ValueError(f"the formula has no saved value; {_RECALCULATE}")
                values.append(read(cell))
            except ValueError as error:
                raise ValueError(f"{self.place(cells.index(cell), heading)}: {error}") from None
        return list(map(dict(zip(distinct, values, strict=True)).__getitem__, cells)) if self.separator else values

    def copied(self, heading: str) -> list[str]:
        """A column that only labels the results, so that a formula with no saved value need not stop the work."""
        cells = self.columns[heading]
        if UNSAVED not in cells:
            return cells
        unsaved = [row for row, cell in enumerate(cells) if cell == UNSAVED]
        self.warn(unsaved, f"the formula has no saved value, so the label is left empty; {_RECALCULATE}", heading)
        return ["" if cell == UNSAVED else cell for cell in cells]

    def without(self, rows: Iterable[int]) -> "Sheet":
        dropped = set(rows)
        if not dropped:
            return self
        kept = [row for row in range(len(self.lines)) if row not in dropped]
        if not kept:
            raise ValueError(f"{self.name} has no rows of data below its header")
        columns = {heading: [cells[row] for row in kept] for heading, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept])

    def filled_down(self, heading: str) -> "Sheet":
        """The sheet with a name in every row of a column, if that gives each name only at the top of its block."""
        names = by_block(self.columns[heading])
        if names is None:
            return self
        row = self.columns[heading].index("")
        message = f"{self.place(row, heading)}: this and any other empty cell of the column take the name above them"
        warnings.warn(message, stacklevel=1)
        return replace(self, columns=self.columns | {heading: names})


def by_block(cells: list[str]) -> list[str] | None:
    """The cells with each gap filled from above. None if there is none, or if names are not given once for a block."""
    if not cells[0] or all(cells) or any(one == other != "" for one, other in pairwise(cells)):
        return None
    name = ""
    return [name := cell or name for cell in cells]


def read_sheet(path: str, conventions: Conventions, expected: Expected, least: int = 1) -> Sheet:
    """`expected` is true of the headings that the caller has a use for, and it needs `least` columns."""
    data, name = read_bytes(path), shown(path)
    if data.startswith(ZIPPED):
        return _from_workbook(Workbook(data, name), name, conventions, expected, least)
    text = decode(data, name, conventions.encoding)
    del data
    if conventions.sheet is not None:
        raise ValueError(f"--sheet is for workbooks, but {name} is text")
    rows, position, separator = split_text(text, name, expected, least)
    return _table(rows, position, Sheet(name, {}, [], separator, conventions), expected)


def _from_workbook(book: Workbook, name: str, conventions: Conventions, expected: Expected, least: int) -> Sheet:
    title = _choose_sheet(book, name, conventions.sheet, expected, least)
    grid, name = book.grid(title), f"{name}, sheet {title!r}" if len(book.titles) > 1 else name
    if not grid.rows:
        raise ValueError(f"{name} is empty")
    margin = min(next(at for at, cell in enumerate(cells) if cell) for cells in grid.rows.values())
    rows = [(line, cells[margin:]) for line, cells in grid.rows.items()]
    _, position = find_header([cells for _, cells in rows[:SEARCHED]], expected, least, ragged=True)
    if UNSAVED in rows[position][1]:
        raise ValueError(f"{name}, row {rows[position][0]}: a heading is a formula with no saved value; {_RECALCULATE}")
    width = len(rows[position][1])
    if beside := [line for line, cells in rows[position:] if len(cells) > width]:
        warnings.warn(f"{name}, row {beside[0]}: cells to the right of the last heading are skipped", stacklevel=1)
    within = (row for row in ((line, cells[:width]) for line, cells in rows[position:]) if any(row[1]))
    sheet = _table(chain(rows[:position], within), position, Sheet(name, {}, [], "", conventions), expected)
    sheet.warn([row for row, line in enumerate(sheet.lines) if line in grid.hidden], "hidden, but read like the rest")
    return sheet


def _choose_sheet(book: Workbook, name: str, asked: str | None, expected: Expected, least: int) -> str:
    """The sheet that is asked for, by its title or its number, or else the only one that has the columns we need."""
    if asked is not None:
        alike = [title for title in book.titles if title.strip().casefold() == asked.strip().casefold()]
        numbered = [title for number, title in enumerate(book.titles, 1) if str(number) == asked]
        if not alike + numbered:
            raise ValueError(f"{name}: {unknown('sheet', asked, book.titles)}")
        return (alike + numbered)[0]
    if len(book.visible) == 1:
        return book.visible[0]
    tops = {title: list(book.grid(title, SEARCHED).rows.values()) for title in book.visible}
    used = [title for title, rows in tops.items() if rows]
    fitting = [title for title in used if find_header(tops[title], expected, least, ragged=True)[0][:2] >= (True, 1)]
    if not used:
        raise ValueError(f"{name} is empty")
    if len(fitting or used) > 1:
        choices = ", ".join(map(repr, fitting or used))
        raise ValueError(f"{name} has several sheets that may hold the table; pass --sheet with one of {choices}")
    if len(used) > 1:
        warnings.warn(f"{name}: only the sheet {fitting[0]!r} is read; --sheet chooses another", stacklevel=1)
    return (fitting or used)[0]


def _table(rows: Iterator[Row], position: int, blank: Sheet, expected: Expected) -> Sheet:
    """The `blank` sheet filled from the rows, of which the one at `position` is the header."""
    name, above = blank.name, list(islice(rows, position))
    header_line, header = next(rows, (1, []))
    header = trimmed(header)
    dated = len(dates_among(header)) > 1
    if not (any(map(expected, header)) or dated) and (not header or any(map(is_value, header))):
        raise ValueError(f"{name} has no header: a row above the data must name the columns")
    for line, cells in above:
        if filled(cells) >= len(header) and any(map(interpretations, cells)):
            message = f"{name}, {_line(blank.separator, line)}: skipped, because it is above the header"
            warnings.warn(message, stacklevel=1)

    headings = [" ".join(cell.split()) or f"column_{number}" for number, cell in enumerate(header, 1)]
    for heading, times in Counter(headings).items():
        if times > 1:
            raise ValueError(f"{name}, {_line(blank.separator, header_line)}: {times} columns are called {heading!r}")
    used = [at for at, cell in enumerate(header) if expected(cell)] or list(range(len(header)))
    body = _Body(blank, header, used + dates_among(header))
    if above and _may_hold_units(above[-1][1]):
        body.take_units(above[-1][1], above=True)
    body.read(rows)
    width = len(header)
    return replace(
        blank,
        columns={heading: body.flat[column::width] for column, heading in enumerate(headings)},
        lines=body.lines,
        units={heading: unit for heading, unit in zip(headings, body.units, strict=False) if unit},
        remarks=[" ".join(filter(None, cells)) for _, cells in above] + body.notes,
    )


class _Body:
    """The rows below a header, less those that only decorate the table. `used` are the columns that hold figures."""

    def __init__(self, blank: Sheet, header: list[str], used: list[int]) -> None:
        self._blank, self._header, self._used = blank, header, used
        self.lines: list[int] = []
        self.flat: list[str] = []  # One list: a list for each of a million rows would keep the garbage collector busy.
        self.units: list[str] = []
        self.notes: list[str] = []

    def read(self, rows: Iterable[Row]) -> None:
        header, width, lines, flat = self._header, len(self._header), self.lines, self.flat
        by_blanks, units_row = self._blank.separator in BLANKS, None
        misfits: dict[int, list[str]] = {}
        for line, cells in rows:
            first = cells[0]
            if first.startswith("#") and (len(cells) == 1 < width or (first[1:2] == " " and filled(cells) == 1)):
                self.notes.append(first)
                continue  # A comment, which #REF! is not.
            if len(cells) != width:
                if any(cells[width:]) or by_blanks:
                    misfits[line] = cells  # an error, unless it turns out to be a note
                cells = (cells + [""] * width)[:width]
            if cells in (header, units_row):  # as when files have been joined
                misfits.pop(line, None)
            elif not (lines or units_row or line in misfits) and self.take_units(cells):
                units_row = cells
            elif (":" in first or first.startswith("*")) and _NOTE.match(first) and not self._has_figures(cells):
                self._skip_note(line, misfits.pop(line, cells))
            else:
                lines.append(line)
                flat += cells
        self._skip_notes_below(misfits)
        for line, cells in misfits.items():
            advice = {",": "; put quotation marks around a cell with a comma in it"}.get(self._blank.separator, "")
            advice = "; with blanks between the cells, none may be empty or have a blank in it" if by_blanks else advice
            raise ValueError(f"{self._place(line)}: {len(trimmed(cells))} cells under {width} headings{advice}")
        if not lines:
            raise ValueError(f"{self._blank.name} has no rows below its header")

    def take_units(self, cells: list[str], above: bool = False) -> bool:
        """Note the units of the columns, if this is a row of them. A merged heading reaches down into it."""
        cells = ["" if cell == heading else cell for cell, heading in zip(cells, self._header, strict=False)]
        if any(map(is_value, cells)):
            return False
        texts = list(map(unbracketed, cells))
        # "400 h" is a figure, and a lone "A" may be a name.
        units = [at for at, text in enumerate(texts) if text != "A" and _is_unit(text)]
        figures = any(at not in units and _FIGURE.match(text) for at, text in enumerate(texts))
        if figures or not ({*units} & {*self._used} or (not above and all(map(_BRACKETS.fullmatch, cells)))):
            return False
        in_brackets = [at for at, cell in enumerate(cells) if cell != texts[at]]
        self.units = [text if at in units + in_brackets or (at and not above) else "" for at, text in enumerate(texts)]
        self.units = ["" if text in ("-", "–") else text for text in self.units]
        return True

    def _skip_notes_below(self, misfits: dict[int, list[str]]) -> None:
        """Rows at the end that have no figures are notes from the first that reads like one or stands apart."""
        width, lines, flat = len(self._header), self.lines, self.flat
        end = len(lines)
        while end > 1 and not self._has_figures(misfits.get(lines[end - 1]) or flat[(end - 1) * width : end * width]):
            end -= 1
        compact = bool(lines) and lines[end - 1] - lines[0] < 2 * (end - 1) + (end == 1)
        for start in range(end, len(lines)):
            cells = misfits.get(lines[start]) or flat[start * width : (start + 1) * width]
            text, apart = next(filter(None, cells)), compact and lines[start] > lines[start - 1] + 1
            is_sentence = len(" ".join(cells).split()) > 3 and (filled(cells) == 1 or lines[start] in misfits)
            if apart or is_sentence or _NOTE.match(text):
                for row, line in enumerate(lines[start:], start):
                    self._skip_note(line, misfits.pop(line, flat[row * width : (row + 1) * width]))
                del lines[start:], flat[start * width :]
                return

    def _has_figures(self, cells: list[str]) -> bool:
        if _NOTE.match(cells[0]) and (filled(cells) == 1 or self._blank.separator in BLANKS):
            return False
        return any(_FIGURE.match(cells[at]) or is_value(cells[at]) for at in self._used if at < len(cells))

    def _skip_note(self, line: int, cells: list[str]) -> None:
        self.notes.append(note := " ".join(filter(None, cells)))
        if len(self.notes) <= 20:
            warnings.warn(f"{self._place(line)}: skipped as a note: {note[:60]!r}", stacklevel=1)

    def _place(self, line: int) -> str:
        return f"{self._blank.name}, {_line(self._blank.separator, line)}"


def _may_hold_units(cells: list[str]) -> bool:
    """Of a row above the header. A title may begin "Unit: days", but "Unit,,days" speaks of single columns."""
    is_labelled = len(trimmed(cells)) > 2 and cells[0].lower().rstrip(":") in ("unit", "units", "uom", "einheit")
    return len(cells) > 1 and (is_labelled or not cells[0])


def _is_unit(text: str) -> bool:
    if re.match(r"1 ?/ ?[^\W\d]|1e-|10\^|10⁻", text) or not _FIGURE.match(text):
        return bool(read_unit(text) or is_measure(text))
    return False


def _line(separator: str, number: int) -> str:
    return f"{'line' if separator else 'row'} {number}"
