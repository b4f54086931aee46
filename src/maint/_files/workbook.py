"""The sheets of an .xlsx workbook as rows of text, as they would be saved in CSV but with every digit.

openpyxl's usual reader makes an object for each cell of a merged range, however large, and its read-only one sees
neither merged cells nor whether a formula has a saved value. So we call the parser that both of them use.
"""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

from ctmc._limits import is_past_a_limit, limits
from maint._core.extras import need
from maint._files.numbers import CURRENCY, Exact
from maint._files.units import holds_time_units, read_unit, unbracketed

UNSAVED = "#UNSAVED!"  # in place of a formula whose value the workbook does not hold

_MEMORY_PER_BYTE = 80  # of unpacked XML, at worst
_MOST_ELEMENTS = 4_000_000  # of XML, which is about two for a cell; they take up to a minute to read
_MOST_CELLS = 20_000_000  # counting the empty ones to the left of others
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_OTHER_KINDS = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "a binary workbook"}


@dataclass(frozen=True)
class Grid:
    """The rows of a sheet that have something in them, by their numbers, and the numbers of those that are hidden."""

    rows: dict[int, list[str]]
    hidden: set[int]


class Workbook:
    """A workbook in memory. `titles` names its sheets of cells, and `visible` those that are not hidden."""

    def __init__(self, data: bytes, name: str) -> None:
        self._name = name
        with self._reading():
            archive = zipfile.ZipFile(io.BytesIO(data))
            parts = {part.filename: part.file_size for part in archive.infolist()}
        if "[Content_Types].xml" not in parts or any(part in parts for part in _OTHER_KINDS):
            kind = next((kind for part, kind in _OTHER_KINDS.items() if part in parts), "an archive")
            raise ValueError(f"{name} is {kind}, which cannot be read; save the sheet as .xlsx or CSV")
        try:  # `zipfile` unpacks no more than the sizes that are listed.
            limits.check("file_size", sum(parts.values()))
            limits.check(
                "memory", _MEMORY_PER_BYTE * sum(size for part, size in parts.items() if "/media/" not in part)
            )
        except ValueError as error:
            raise ValueError(f"{name} is too large a workbook, so save the sheet as CSV: {error}") from None
        openpyxl = need("openpyxl")
        with self._reading():
            texts = (archive.read(part) for part in parts if part.endswith(".xml"))
            if sum(text.count(b"</") + text.count(b"/>") for text in texts) > _MOST_ELEMENTS:
                raise _TooLarge(
                    f"{name} is too large a workbook, with over two million cells or so; save the sheet as CSV"
                )
            self._book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            # A program that cannot work out formulas saves 0 for each, and asks that they be worked out on opening.
            settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in parts else b""
            self._not_worked_out = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
        self.titles: list[str] = [sheet.title for sheet in self._book.worksheets]
        self.visible: list[str] = [sheet.title for sheet in self._book.worksheets if sheet.sheet_state == "visible"]

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Damage shows as almost any kind of error. openpyxl's warnings are about parts that we have no use for."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except _TooLarge:
            raise
        except Exception as error:
            if is_past_a_limit(error):
                raise
            raise ValueError(
                f"{self._name} is damaged, or is not an .xlsx workbook; open it in a spreadsheet program and save it "
                "again, or save the sheet as CSV"
            ) from None

    def grid(self, title: str, most_rows: int | None = None) -> Grid:
        """A sheet, or its first rows."""
        rows: dict[int, list[str]] = {}
        sheet, shown_as, size = self._book[title], {}, 0
        with self._reading(), sheet._get_source() as source:
            parser = self._parser(source, sheet)
            for number, cells in parser.parse():
                texts = {}
                for cell in cells:
                    if cell["value"] is not None:
                        if (style := cell["style_id"]) not in shown_as:
                            number_format = _number_format(sheet, cell)
                            shown_as[style] = _suffix(number_format), _least_digits(number_format)
                        if text := _text(cell["value"], *shown_as[style]):
                            texts[cell["column"]] = text
                if texts:
                    size = self._counted(size + max(texts))
                    rows[number] = [texts.get(column, "") for column in range(1, max(texts) + 1)]
                if len(rows) == most_rows:
                    break
            for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
                size = self._spread(rows, merged.bounds, size)
            hidden = {
                int(row) for row, traits in parser.row_dimensions.items() if traits.get("hidden") in ("1", "true")
            }
        return Grid(rows, hidden)

    def _parser(self, source: Any, sheet: Any) -> Any:
        book = self._book
        parser = need("openpyxl.worksheet._reader").WorkSheetParser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        parse_cell = parser.parse_cell

        def marking_unsaved(element: Any) -> Any:
            cell = parse_cell(element)
            if element.find(f"{_MAIN}f") is not None:
                saved = element.findtext(f"{_MAIN}v")
                is_empty_text = element.get("t") == "str" and saved is not None
                if (cell["value"] is None and not is_empty_text) or (self._not_worked_out and saved == "0"):
                    cell["value"] = UNSAVED
            return cell

        parser.parse_cell = marking_unsaved
        return parser

    def _spread(self, rows: dict[int, list[str]], bounds: tuple[int, ...], size: int) -> int:
        """Give each cell of a merged range its value. Text goes across only if it is a unit, and not a title."""
        left, top, right, bottom = bounds
        text = rows[top][left - 1] if len(rows.get(top, ())) >= left else ""
        if not text:
            return size
        right = right if type(text) is Exact or holds_time_units([unbracketed(text)]) else left
        size = self._counted(size + min(bottom - top + 1, len(rows)) * right)
        for number in range(top, bottom + 1) if bottom - top < len(rows) else [n for n in rows if top <= n <= bottom]:
            if cells := rows.get(number):
                cells += [""] * (right - len(cells))
                cells[left - 1 : right] = [text] * (right - left + 1)
        return size

    def _counted(self, size: int) -> int:
        if size > _MOST_CELLS:
            raise _TooLarge(f"{self._name} has a sheet that spans over {_MOST_CELLS:,} cells; save its table as CSV")
        return size


class _TooLarge(ValueError):
    """It passes through `_reading`, which takes other errors for damage."""


def _number_format(sheet: Any, cell: dict[str, Any]) -> str:
    return need("openpyxl.cell.read_only").ReadOnlyCell(sheet, **cell).number_format


def _suffix(number_format: str) -> str:
    """What a format shows beside a number and changes its meaning: a per cent sign, a unit of time or a currency."""
    positive = re.sub(r"[_*].", "", number_format.partition(";")[0])
    literals = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|([$€£¥])')
    if "%" in literals.sub("", positive):
        return "%"
    words = "".join(map("".join, literals.findall(positive))).strip()
    if re.search(r"[0#],(?![,0#?]*[0#?])", literals.sub("", positive)):  # It shows 4000 as 4 k, but we have the 4000.
        words = re.sub(r"^(?:[kKM]|Mio\.?) ?", "", words)
    return f" {words}" if words == "%" or read_unit(words) or CURRENCY.fullmatch(words) else ""


def _least_digits(number_format: str) -> int:
    """A format such as 000000 is how a spreadsheet keeps the leading zeros of a part number."""
    return 0 if number_format.strip("0") else len(number_format)


def _text(value: Any, suffix: str, least_digits: int) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if suffix == "%":
            return Exact(f"{Decimal(repr(value)).scaleb(2):f}%")
        return Exact(repr(value).removesuffix(".0").zfill(least_digits) + suffix)
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        sign = "-" if value < timedelta() else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return re.sub(r"_x(00[01][0-9A-F]|005F)_", lambda code: chr(int(code[1], 16)), str(value)).strip()
