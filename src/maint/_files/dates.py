"""Dates as spreadsheets and loggers write them."""

import re
from collections.abc import Iterable
from datetime import datetime

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = (
    r"(?:(?:t|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?P<second>:\d\d(?:[.,]\d+)?)?\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_EITHER_ORDER = re.compile(r"(?P<day>\d\d?)(?:/|-(?=\d\d?-\d{4}))(?P<month>\d\d?)[-/]" + _YEAR + _CLOCK)
_FORMS = [
    re.compile(r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)" + _CLOCK),
    re.compile(r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?" + _YEAR + _CLOCK),  # Nobody puts the month first with points.
    re.compile(r"(?P<day>\d\d?)\.?[-/ ](?P<month>[a-z]{3,9})\.?,?[-/ ]" + _YEAR + _CLOCK),
    re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? " + _YEAR + _CLOCK),
    _EITHER_ORDER,
]


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text.lower()) for form in _FORMS)), None)


def is_date(text: str) -> bool:
    """Whether the text has the form of a date, be it a possible one or not."""
    return _match(text) is not None


class DateReader:
    """Reads the dates of one column, which are `cells`.

    03/04/2026 is settled by `order`, or else by another date in the column, such as 25/04/2026.
    """

    def __init__(self, cells: Iterable[str], order: str | None) -> None:
        self._orders = {order} if order else set()
        self._zoned: bool | None = None
        for cell in () if order else cells:
            match = _EITHER_ORDER.fullmatch(cell.lower())
            if match and (int(match["day"]) > 12) != (int(match["month"]) > 12):
                self._orders.add(DAY_FIRST if int(match["day"]) > 12 else MONTH_FIRST)

    def __call__(self, text: str) -> datetime:
        match = _match(text)
        if not match:
            raise ValueError(f"{text!r} is not a date such as 2026-03-31" if text else "the cell is empty")
        day, month = int(match["day"]), _month(match["month"])
        if match.re is _EITHER_ORDER and day != month:
            if len(self._orders) > 1:
                raise ValueError(f"{text!r} is among dates with the day first and dates with the month first")
            if not self._orders and max(day, month) <= 12:
                raise ValueError(f"{text!r} is ambiguous: pass --dates {DAY_FIRST} or --dates {MONTH_FIRST}")
            if MONTH_FIRST in self._orders:
                day, month = month, day
        try:
            moment = datetime.fromisoformat(f"{_year(match['year']):04}-{month:02}-{day:02}T{_time(match)}")
        except ValueError:
            raise ValueError(f"{text!r} is not a possible date") from None
        if self._zoned not in (None, bool(match["zone"])):
            raise ValueError(f"{text!r} is among times with a time zone and times without; give all or none one")
        self._zoned = bool(match["zone"])
        return moment


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)  # as POSIX does


def _month(text: str) -> int:
    """0 for a word that is no month."""
    if text.isdecimal():
        return int(text)
    return next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(text)), 0)


def _time(match: re.Match[str]) -> str:
    """The time of day in ISO 8601."""
    hour, zone = int(match["hour"] or 0), match["zone"] or ""
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    return f"{hour:02}:{match['minute'] or '00'}{match['second'] or ':00'}{'Z' if zone.isalpha() else zone}"
