"""A table as an .xlsx workbook with one sheet. Numbers keep every digit, and text stays text."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

from maint._core.extras import need

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**20 - 1, 2**14, 2**15 - 1  # The header takes a row.
# XML has no place for control codes, so the format spells them _x0007_, and guards text that looks like that.
_ESCAPED = re.compile(r"[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_size(rows: int, columns: int = 0) -> None:
    if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
        size = f"{rows:,} rows" if rows > _MOST_ROWS else f"{columns:,} columns"
        raise ValueError(
            f"a sheet holds {_MOST_ROWS:,} rows of {_MOST_COLUMNS:,} columns, but this table has {size}; "
            "write CSV or Parquet instead"
        )


def write_workbook(rows: Iterable[Sequence[Any]], file: BinaryIO) -> None:
    """The first row is the header. NaN and None leave a cell empty, and infinity becomes the text "inf"."""
    book, new_cell = need("openpyxl").Workbook(write_only=True), need("openpyxl.cell").WriteOnlyCell
    sheet = book.create_sheet("Results")

    def cell(value: Any) -> Any:
        if value is None or value != value or value == "":
            return None
        if isinstance(value, bool):
            return value
        is_number = isinstance(value, int | float) and math.isfinite(value)
        text = _ESCAPED.sub(lambda code: f"_x{ord(code[0]):04X}_", str(value))
        if len(text) > _LONGEST_TEXT:
            raise ValueError(f"a cell holds {_LONGEST_TEXT:,} characters, but {text[:20]!r}... has more; write CSV")
        # Left to itself, openpyxl rounds a number to 16 digits, and takes text for a formula or an error.
        made = new_cell(sheet, text)
        made.data_type = "n" if is_number else "s"
        if not is_number and text[0] in "=+-@":
            made.quotePrefix = True  # It then stays text when it is edited, too.
        return made

    try:
        for number, row in enumerate(rows):
            if not number:
                sheet.freeze_panes = "A2"
                for column, heading in enumerate(row, 1):
                    letter = need("openpyxl.utils").get_column_letter(column)
                    sheet.column_dimensions[letter].width = min(max(len(str(heading)) + 2, 13), 40)
            sheet.append(list(map(cell, row)))
    except BaseException:
        sheet.close()  # or else its open stream complains when it is collected
        raise
    book.save(file)
