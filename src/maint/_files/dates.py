"""Dates as spreadsheets and loggers write them."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

DAY_FIRST, MONTH_FIRST, MONTH_YEAR = "day-first", "month-first", "month-year"
SERIAL = re.compile(r"[2-6]\d{4}(?:[.,]\d+)?")  # a date that has lost its format in a spreadsheet
SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days

_MONTHS = [  # in English, German, French, Spanish, Italian, Dutch and Portuguese
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
]
_CLOCK = (
    r"(?:(?:t|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?P<second>:\d\d(?:[.,]\d+)?)?\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|(?:mon|diens|donners|frei|sams|sonn)tag"
    r"|mittwoch)\.?,? "
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_EITHER_ORDER = re.compile(r"(?P<day>\d\d?)(?:/|-(?=\d\d?-\d{4}))(?P<month>\d\d?)[-/]" + _YEAR + _CLOCK)
_NAME = r"(?P<month>[^\W\d_]{3,10})"
_SHORT_MONTH = re.compile(_NAME + r"\.?[-/ ](?P<year>\d\d)")  # Jan-26 may also be the 26th of January.
_MONTH_FORMS = [
    re.compile(r"(?P<year>\d{4})[-/m](?P<month>0[1-9]|1[0-2])"),
    re.compile(r"(?P<month>0[1-9]|1[0-2])[-/](?P<year>(?:19|20)\d\d)"),
    re.compile(r"(?P<year>\d{4})[-/ ]" + _NAME),
    re.compile(_NAME + r"\.?,?[-/ ]'?(?P<year>\d{4}|(?<=')\d\d)"),
    _SHORT_MONTH,
]
_FORMS = [
    re.compile(r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)" + _CLOCK),
    re.compile(r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?" + _YEAR + _CLOCK),  # Nobody puts the month first with points.
    re.compile(r"(?P<day>\d\d?)\.?[-/ ]" + _NAME + r"\.?,?[-/ ]" + _YEAR + _CLOCK),
    re.compile(_NAME + r"\.? (?P<day>\d\d?),? " + _YEAR + _CLOCK),
    re.compile(r"(?P<day>\d\d)(?P<month>[a-z]{3})(?P<year>\d{4})" + _CLOCK),
    _EITHER_ORDER,
]
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0|[Tt_ ]?(\d\d):?(\d\d)(?::?(\d\d))?([Zz]?))?")
_PACKED_MONTH = re.compile(r"((?:19|20)\d\d)\.?(0[1-9]|1[0-2])|(0[1-9]|1[0-2]|[1-9](?=/))[./]((?:19|20)\d\d)")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[-+]\d\d:?\d\d)?", re.IGNORECASE)


def _match(text: str) -> re.Match[str] | None:
    text = _WEEKDAY.sub("", text.lower())
    if match := next(filter(None, (form.fullmatch(text) for form in _FORMS)), None):
        return match
    match = next(filter(None, (form.fullmatch(text) for form in _MONTH_FORMS)), None)
    return match if match and month_number(match["month"]) else None


def is_date(text: str) -> bool:
    """Whether the text has the form of a date, be it a possible one or not. A month stands for its first day."""
    return _match(text) is not None


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text) is not None


def from_serial(text: str) -> str | None:
    """The date that a spreadsheet shows as a number such as 46037 once the cell has lost its format."""
    return f"{SERIAL_ZERO + timedelta(int(text)):%Y-%m-%d}" if re.fullmatch(r"[2-6]\d{4}", text) else None


def from_week(text: str, surely_weeks: bool) -> str:
    """The Monday of a week such as 2026-W03, or such as 2026-03 if that is `surely_weeks`. Other text is kept."""
    match = re.fullmatch(r"(\d{4})(?:[-/ ]?[CK]?(W) ?|[-/])(\d\d?)", text, re.IGNORECASE)
    if match and (match[2] or surely_weeks):
        with contextlib.suppress(ValueError):
            return f"{datetime.fromisocalendar(int(match[1]), int(match[3]), 1):%Y-%m-%d}"
    return text


def unpacked(cells: Sequence[str], surely_dates: bool) -> list[str] | None:
    """A column of dates such as 20260115 with their hyphens put in, or None if it holds anything else.

    Only a column that `surely_dates` may hold months such as 202601, or a date that is not possible.
    """
    dates = []
    for cell in cells:
        if surely_dates and re.fullmatch(r"\d\d([,. '\u00a0\u202f])\d{3}\1\d{3}", cell):  # formatted as a number
            cell = re.sub(r"\D", "", cell)
        if match := _PACKED.fullmatch(cell):
            year, month, day, hour, minute, second, zone = match.groups()
            if not (surely_dates or (1 <= int(month) <= 12 and 1 <= int(day) <= 31)):
                return None
            cell = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone}" if hour else "")
        elif surely_dates and (match := _PACKED_MONTH.fullmatch(cell)):
            cell = f"{match[1] or match[4]}-{match[2] or match[3]:0>2}"
        elif cell and not is_date(cell):
            return None
        dates.append(cell)
    return dates


class DateReader:
    """Reads the dates of one column, which are `cells`.

    03/04/2026 is settled by `order`, or else by another date in the column, such as 25/04/2026. Jan-26 is a month if
    `order` says so, or if the column's dates then lie at most half a year apart, as they seldom would by chance.
    """

    def __init__(self, cells: Iterable[str], order: str | None) -> None:
        self._orders = {order} if order in (DAY_FIRST, MONTH_FIRST) else set()
        self._zoned: bool | None = None
        settled, months = bool(self._orders), set()
        for cell in dict.fromkeys(cells):
            match = None if settled else _EITHER_ORDER.fullmatch(_WEEKDAY.sub("", cell.lower()))
            if match and (int(match["day"]) > 12) != (int(match["month"]) > 12):
                self._orders.add(DAY_FIRST if int(match["day"]) > 12 else MONTH_FIRST)
            if match := _SHORT_MONTH.fullmatch(cell.lower()):
                months.add(12 * int(match["year"]) + month_number(match["month"]) - 1)
        like_years = len(months) > 1 and all(later - month <= 6 for month, later in pairwise(sorted(months)))
        self._has_years = order == MONTH_YEAR or like_years or max(months, default=0) // 12 > 31

    def __call__(self, text: str) -> datetime:
        match = _match(text)
        if not match:
            raise ValueError(f"{text!r} is not a date such as 2026-03-31" if text else "the cell is empty")
        if match.re is _SHORT_MONTH and not self._has_years:
            raise ValueError(
                f"{text!r} is ambiguous: pass --dates {MONTH_YEAR} if {match['year']} is the year, or else add the year"
            )
        if match.re in _MONTH_FORMS:
            return self._like_the_rest(text, datetime(max(_year(match["year"]), 1), month_number(match["month"]), 1))
        day, month = int(match["day"]), month_number(match["month"])
        if match.re is _EITHER_ORDER and day != month:
            if len(self._orders) > 1:
                raise ValueError(f"{text!r} is among dates with the day first and dates with the month first")
            if not self._orders and max(day, month) <= 12:
                raise ValueError(f"{text!r} is ambiguous: pass --dates {DAY_FIRST} or --dates {MONTH_FIRST}")
            if MONTH_FIRST in self._orders:
                day, month = month, day
        clock = _time(match)
        is_end = re.match(r"24:00:00(?![.,]0*[1-9])", clock) is not None  # the midnight that ends the day
        try:
            moment = datetime.fromisoformat(
                f"{_year(match['year']):04}-{month:02}-{day:02}T{'00' + clock[2:] if is_end else clock}"
            )
            moment += timedelta(days=is_end)
        except (ValueError, OverflowError):
            raise ValueError(f"{text!r} is not a possible date") from None
        return self._like_the_rest(text, moment)

    def _like_the_rest(self, text: str, moment: datetime) -> datetime:
        if self._zoned not in (None, bool(moment.tzinfo)):
            raise ValueError(f"{text!r} is among times with a time zone and times without; give all or none one")
        self._zoned = bool(moment.tzinfo)
        return moment


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)  # as POSIX does


def month_number(text: str) -> int:
    """0 for a word that is no month."""
    if text.isdecimal():
        return int(text)
    numbers = [number for number, names in enumerate(_MONTHS, 1) if f" {text}" in f" {names}"]
    return numbers[0] if len(numbers) == 1 else 0


def _time(match: re.Match[str]) -> str:
    """The time of day in ISO 8601."""
    hour, zone = int(match["hour"] or 0), match["zone"] or ""
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    return f"{hour:02}:{match['minute'] or '00'}{match['second'] or ':00'}{'Z' if zone.isalpha() else zone}"
