"""Numbers as spreadsheets write them: with a decimal point or comma, and with thousands marked or not."""

import math
import re
from collections.abc import Iterable

POINT, COMMA = "point", "comma"

_LOOKALIKES = str.maketrans("−–－＋．，’\u00a0\u202f\u2009", "---+.,'   ")
_PLAIN = re.compile(r"[-+]?(?![1-9]\d{0,2}\.\d{3}$)\d+(\.\d+)?([eE][-+]?\d+)?")  # but not 1.250
_INFINITE = re.compile(r"[-+]?(inf|infinite|infinity|∞)", re.IGNORECASE)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*(?![eE])"
    return re.compile(
        rf"(?P<whole>[-+]?(?=[{decimal}]?\d)(?:{grouped}|\d*))(?:[{decimal}](?P<part>\d*))?(?P<power>[eE][-+]?\d+)?"
    )


_GRAMMARS = {POINT: _grammar(".", ","), COMMA: _grammar(",", ".")}


def interpretations(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark with which it is a number."""
    text = text.translate(_LOOKALIKES).strip()
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(_GRAMMARS, -math.inf if text[0] == "-" else math.inf)
    values = {}
    for decimal, grammar in _GRAMMARS.items():
        if match := grammar.fullmatch(text):
            whole = match["whole"].replace(match["mark"] or " ", "")
            values[decimal] = float(f"{whole}.{match['part'] or 0}{match['power'] or ''}")
    return values


class NumberReader:
    """Reads the numbers of one file, which are `cells`.

    Only a form such as 1,250 can be read in two ways. It is settled by `decimal`, or else by the file's other numbers.
    Where commas separate the cells, 1.250 needs no such proof.
    """

    def __init__(self, cells: Iterable[str], decimal: str | None, comma_separated: bool) -> None:
        self._cells, self._comma_separated = cells, comma_separated
        self._marks = {decimal} if decimal else None
        self._chosen = decimal

    def __call__(self, text: str) -> float:
        if _PLAIN.fullmatch(text):
            return float(text)
        values = interpretations(text)
        if not values:
            raise ValueError(f"{text!r} is not a number" if text else "the cell is empty")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        marks = self._marks_in_use()
        if self._comma_separated and "." in text and not self._chosen:
            marks = marks | {POINT}
        if len(marks) != 1:
            raise ValueError(
                f"{text!r} is ambiguous: pass --decimal point if it means {values[POINT]:g}, "
                f"or --decimal comma if it means {values[COMMA]:g}"
            )
        return values[next(iter(marks))]

    def _marks_in_use(self) -> set[str]:
        if self._marks is None:
            self._marks = set()
            for cell in self._cells:
                if (POINT not in self._marks and "." in cell) or "," in cell:
                    values = interpretations(cell)
                    self._marks.update(values if len(values) == 1 else ())
        return self._marks
