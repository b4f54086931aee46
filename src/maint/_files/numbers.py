"""Numbers as spreadsheets write them: with a decimal point or comma, with thousands marked or not, or as fractions."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator

from maint._files.text import narrow

POINT, COMMA = "point", "comma"

_LOOKALIKES = str.maketrans("−–－＋．，’\u00a0\u202f\u2009", "---+.,'   ")
PLAIN = re.compile(r"[-+]?(?![1-9]\d{0,2}\.\d{3}$)\d+(\.\d+)?([eE][-+]?\d+)?")  # but not 1.250
_INFINITE = re.compile(r"[-+]?(inf|infinite|infinity|∞)", re.IGNORECASE)
CURRENCY = re.compile(
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥₹₩₽₺₴₪]|EUR|USD|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|INR"
    r"|BRL|MXN|ZAR|[Ee]uros?|[Dd]ollars?|[Kk]r\.?|zł|Kč|Ft|Fr\."
)
_SIGN_FIRST = re.compile(rf"([-−+]?) ?({CURRENCY.pattern})\s*(.+)", re.DOTALL)
_DIGITS = r"(?:\d|[.,]\d)(?:[\d.,]|[\s'’](?=\d{3}))*(?:[eE][-+]?\d+)?"
_VULGAR = "[¼-¾⅐-⅞]"
_LEADING = [  # a whole number with a fraction, a fraction, and any other number
    re.compile(rf"[-−+]?(?:\d+ \d+/\d+|\d* ?{_VULGAR})"),
    re.compile(rf"[-−+]?{_DIGITS}\s*[/⁄]\s*{_DIGITS}"),
    re.compile(rf"[-−+]?(?:{_DIGITS}|(?i:inf(?:inite|inity)?\b)|∞)"),
]
_MIXED = re.compile(rf"([-−+]?)(?:(\d+) (\d+)/(\d+)|(\d*) ?({_VULGAR}))")


class Exact(str):
    """The text of a number that a workbook holds as a number. Its point is a decimal point, whatever the file's is."""

    __slots__ = ()


def splits(text: str) -> Iterator[tuple[str, str, str]]:
    """The ways to part a text such as "$1,200 per day" into a number, a currency and a unit.

    There may be two: "1/200 h" is a 200th of an hour, or one per 200 hours.
    """
    kind, currency, text = type(text), "", narrow(text)
    if first := _SIGN_FIRST.fullmatch(text):
        text, currency = first[1] + first[3], first[2]
    for form in _LEADING:
        if match := form.match(text):
            rest = text[match.end() :].strip()
            last = None if currency else re.match(rf"-?\s*({CURRENCY.pattern})(?!\w)\s*", rest)
            rest = rest[last.end() :] if last else "" if rest in ("-", "–") and match[0][-1] in ".," else rest
            yield kind(match[0]), last[1] if last else currency, rest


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

    def __call__(self, text: str, currency: str = "") -> float:
        """`currency` is the sign that stood beside the number."""
        if PLAIN.fullmatch(text) or (type(text) is Exact and POINT in interpretations(text)):
            return float(text)
        values = interpretations(text)
        if not values:
            return self._fraction(text)
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        marks = self._marks_in_use()
        if self._comma_separated and "." in text and not (self._chosen or currency):
            marks = marks | {POINT}
        if not marks and currency in ("$", "£") and "," in text:
            marks = {POINT}
        if len(marks) != 1:
            raise ValueError(
                f"{text!r} is ambiguous: pass --decimal point if it means {values[POINT]:g}, "
                f"or --decimal comma if it means {values[COMMA]:g}"
            )
        return values[next(iter(marks))]

    def _fraction(self, text: str) -> float:
        if mixed := _MIXED.fullmatch(text):
            part = unicodedata.numeric(mixed[6]) if mixed[6] else float(mixed[3]) / (float(mixed[4]) or math.nan)
            if part < 1:
                return (float(mixed[2] or mixed[5] or 0) + part) * (1 if mixed[1] in "+" else -1)
        parts = [part.strip() for part in re.split("[/⁄]", text)]
        if len(parts) == 2 and all(map(interpretations, parts)):
            above, below = map(self, parts)
            if below and not math.isnan(above / below):
                return above / below
        raise ValueError(f"{text!r} is not a number" if text else "the cell is empty")

    def _marks_in_use(self) -> set[str]:
        if self._marks is None:
            self._marks = set()
            for cell in self._cells:
                if ((POINT not in self._marks and "." in cell) or "," in cell) and type(cell) is not Exact:
                    values = interpretations(cell) or interpretations(next(splits(cell), ("",))[0])
                    self._marks.update(values if len(values) == 1 else ())
        return self._marks
