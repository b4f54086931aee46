"""The times in a log, brought to one clock: dates or numbers for its moments, and lengths in any unit."""

import math
import re
import warnings
from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from ctmc._types import Floats
from maint._core.time_units import SECONDS
from maint._files.dates import SERIAL, DateReader, from_serial, is_date, is_time_of_day, unpacked
from maint._files.figures import Clock, Slot
from maint._files.log_columns import CLOCKS, DATES, NOT_YET, kind_of, unit_of
from maint._files.log_headings import BEGAN, FAILED, FLAGS, REPAIRED
from maint._files.sheet import Sheet
from maint._files.times import look_like_dates, unit_column
from maint._files.units import Unit, plural

_OWN_METER = re.compile(r"operating|running|engine|flight|flying|meter|odometer|mileage|\bage\b", re.IGNORECASE)
_COMMON_CLOCKS = (*SECONDS, "working day", "shift")
_SERIALS = 32_874, 54_789  # what a spreadsheet calls the first days of 1990 and 2050
_ZERO_HOUR = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$")


class LogTimes:
    """The `moments` of a log by role, with NaN for what has not happened. Dates count from the `origin`."""

    def __init__(self, sheet: Sheet, headings: Mapping[str, list[str]], time_unit: str | None) -> None:
        self._sheet, self._headings = sheet, headings
        self._read = sheet.number_reader(
            sheet.columns[heading]
            for names in headings.values()
            for heading in names
            if kind_of(sheet, heading) != DATES
        )
        roles = [role for role in (FAILED, BEGAN, REPAIRED) if headings[role]]
        self.origin: datetime | None = None
        self.whole_days = False  # whether no failure has a time of day
        if any(kind_of(sheet, heading) == DATES for role in roles for heading in headings[role]):
            self._clock = Clock(time_unit or "day")
            self.moments = self._from_dates(roles)
        else:
            self._clock = Clock(time_unit)
            self.moments = {role: self._from_numbers(role) for role in roles}
            self._refuse_plain_numbers()
            self._warn_of_serials()

    @property
    def time_unit(self) -> str | None:
        return self._clock.unit

    def length(self, role: str, given_unit: str | None) -> Floats | None:
        """A column of lengths, or None if it has plain numbers whose unit is not known."""
        (heading,) = self._headings[role]
        unit = unit_of(self._sheet, heading)
        if given_unit and unit and unit != Unit(given_unit, 1):
            raise ValueError(f"--length-unit is {given_unit}, but {heading!r} is in {plural(unit.base)}")
        had_unit = self.time_unit
        lengths = self._numbers(heading, Unit(given_unit, 1) if given_unit else unit)
        if (lengths < 0).any():
            raise ValueError(f"{self._sheet.place(int((lengths < 0).argmax()), heading)}: a length cannot be negative")
        if had_unit and self._clock.plain.pop(("table", heading), None):
            return None
        self._refuse_plain_numbers()
        return lengths

    def option(self, flag: str, text: str | None) -> float | None:
        """A moment from the command line, which is written as the log's are and is in their unit or time zone."""
        if text is None:
            return None
        try:
            if self.origin is None:
                if is_date(text):
                    raise ValueError(f"{text!r} is a date, but the log's times are numbers")
                unit = unit_of(self._sheet, self._headings[FAILED][0])
                time = self._finite(Slot(flag, 1, self._clock, "options"), text.strip(), unit)
                if self._clock.stated and any(section == "table" for section, _ in self._clock.plain):
                    raise ValueError("the log's times are plain numbers, so this must be one too")
                return time
            text = (unpacked([text.strip()], surely_dates=False) or [text.strip()])[0]
            moment = DateReader([*self._dates, text], self._sheet.conventions.dates)(text)
            if moment.tzinfo and not self.origin.tzinfo:
                raise ValueError(f"{text!r} has a time zone, but the log's times have none")
            return self._elapsed(moment.replace(tzinfo=moment.tzinfo or self.origin.tzinfo))
        except ValueError as error:
            raise ValueError(f"{flag}: {error}") from None

    def _from_dates(self, roles: list[str]) -> dict[str, Floats]:
        """One reader takes all the columns, so that 25/04/2026 in one settles 03/04/2026 in another."""
        sheet, texts = self._sheet, {role: self._date_texts(role) for role in roles}
        self._dates = [text for cells in texts.values() for text in cells]
        read = DateReader(self._dates, sheet.conventions.dates)

        def read_or_none(text: str) -> datetime | None:
            return read(text) if text else None

        dates = {
            role: sheet.parse(self._headings[role][-1], read if role == FAILED else read_or_none, cells)
            for role, cells in texts.items()
        }
        for role in roles[1:]:
            if len(self._headings[role]) > 1 and self._headings[role][0] in self._headings[FAILED]:
                self._pass_midnight(role, dates[role], dates[FAILED])
        self.origin = min(filter(None, dates[FAILED]))
        timed = {role: any(date and date.time() != datetime.min.time() for date in dates[role]) for role in roles}
        self.whole_days = not timed[FAILED]
        if REPAIRED in roles and timed[FAILED] != timed[REPAIRED] and sum(map(bool, dates[REPAIRED])) > 2:
            bare = self._headings[REPAIRED if timed[FAILED] else FAILED][0]
            effect = "short" if timed[FAILED] else "long"
            message = f"{bare!r} has no times of day, so its dates count as midnight, and repairs come out too {effect}"
            warnings.warn(f"{sheet.name}: {message}", stacklevel=1)
        if self.whole_days and len({*dates[FAILED]}) > 3 and all(date and date.day == 1 for date in dates[FAILED]):
            warnings.warn(
                f"{sheet.name}: the dates seem to give only the month, which counts as its first day", stacklevel=1
            )
        return {role: np.array([self._elapsed(date) if date else math.nan for date in dates[role]]) for role in roles}

    def _date_texts(self, role: str) -> list[str]:
        """Each moment as the text of a date with any time of day. It is empty for what has not happened."""
        sheet = self._sheet
        heading, *clocks = sorted(self._headings[role], key=lambda name: kind_of(sheet, name) == CLOCKS)
        cells = ["" if NOT_YET.fullmatch(cell) else self._from_serial(cell) for cell in sheet.columns[heading]]
        cells = unpacked(cells, surely_dates=False) or cells
        for name in clocks:
            is_shared = role != FAILED and heading in self._headings[FAILED]
            for row, (date, clock) in enumerate(zip(cells, sheet.columns[name], strict=True)):
                if NOT_YET.fullmatch(clock) and (is_shared or not date):
                    cells[row] = ""
                elif not (is_time_of_day(clock) and date):
                    fault = f"{clock!r} is not a time of day such as 14:30" if clock else "the time of day is missing"
                    raise ValueError(
                        f"{sheet.place(row, name if date else heading)}: {fault if date else 'the date is missing'}"
                    )
                else:
                    cells[row] = f"{_ZERO_HOUR.sub('', date)} {clock}"
        return cells

    def _from_serial(self, cell: str) -> str:
        if not SERIAL.fullmatch(cell):
            return cell
        day = datetime.fromisoformat(from_serial(cell[:5]) or "")
        return (day + timedelta(seconds=round(float(f"0.{cell[6:]}") * SECONDS["day"]))).isoformat(" ")

    def _pass_midnight(self, role: str, dates: list[datetime | None], failed: list[datetime | None]) -> None:
        """A time of day that shares the failure's date, and comes before the failure, is of the next day."""
        rows = [row for row, (date, own) in enumerate(zip(dates, failed, strict=True)) if date and own and date < own]
        for row in rows:
            dates[row] = (dates[row] or datetime.min) + timedelta(days=1)
        self._sheet.warn(rows, "taken to be on the next day, since it is before the failure", self._headings[role][-1])

    def _elapsed(self, date: datetime) -> float:
        assert self.origin
        return (date - self.origin) / timedelta(seconds=SECONDS[self.time_unit or "day"])

    def _from_numbers(self, role: str) -> Floats:
        sheet, (heading, *others) = self._sheet, self._headings[role]
        unit, cells = unit_of(sheet, heading), [cell for cell in sheet.columns[heading] if cell]
        if others or (cells and all(is_time_of_day(cell) and int(cell.partition(":")[0]) < 24 for cell in cells)):
            raise ValueError(
                f"{sheet.name}: {heading!r} does not say which day; pass {FLAGS[role]} once for the column of dates "
                "and once for that of the times of day, or give the hours as numbers"
            )
        if _OWN_METER.search(f"{heading} {sheet.units.get(heading, '')}") or (unit and unit.base not in _COMMON_CLOCKS):
            raise ValueError(
                f"{sheet.name}: {heading!r} seems to be each unit's own meter, but a log needs one clock for the whole "
                f"fleet; pass {FLAGS[role]} with a column of dates, or rename this one if it is such a clock"
            )
        if cells and (look_like_dates(cells, heading, unit) or all(re.fullmatch(r"\d\d?/\d+", cell) for cell in cells)):
            raise ValueError(
                f"{sheet.place(0, heading)}: {cells[0]!r} may be a number or a date; write dates as 2026-03-31, "
                "or put the unit of numbers in the heading, as in 'Failed (h)'"
            )
        times = self._numbers(heading, unit)
        if role == FAILED and np.isnan(times).any():
            raise ValueError(f"{sheet.place(int(np.isnan(times).argmax()), heading)}: the time of failure is missing")
        return times

    def _numbers(self, heading: str, unit: Unit | None) -> Floats:
        sheet, slot = self._sheet, Slot(heading, 1, self._clock, "table")
        cells = sheet.columns[heading]
        if not unit and (beside := unit_column(sheet, heading)):
            pairs = zip(cells, sheet.columns[beside], strict=True)
            cells = [type(cell)(f"{cell} {own}") if own and cell[-1:].isdigit() else cell for cell, own in pairs]
        return np.array(
            sheet.parse(
                heading, lambda cell: math.nan if NOT_YET.fullmatch(cell) else self._finite(slot, cell, unit), cells
            )
        )

    def _finite(self, slot: Slot, text: str, unit: Unit | None) -> float:
        if math.isinf(value := slot.read(text, self._read, unit)):
            raise ValueError(f"{text!r} is not a finite number")
        return value

    def _warn_of_serials(self) -> None:
        (heading,), times = self._headings[FAILED], self.moments[FAILED]
        if not self.time_unit and len(times) and _SERIALS[0] <= times.min() and times.max() < _SERIALS[1]:
            warnings.warn(
                f"{self._sheet.name}: {heading!r} may hold dates that have lost their format, and the rates are then "
                f"per day; name it '{heading} date' if so, or give its unit, as in '{heading} (h)'",
                stacklevel=1,
            )

    def _refuse_plain_numbers(self) -> None:
        """Moments without a unit beside times that have one could be in any unit."""
        plain = [name for (section, _), name in self._clock.plain.items() if section == "table"]
        if plain and self._clock.unit:
            other = next(iter(self._clock.stated.values()), None)
            cause = f"{other!r} has a unit" if other else "--time-unit is for dates and for times that have a unit"
            raise ValueError(
                f"{self._sheet.name}: {cause}, but {plain[0]!r} holds plain numbers; put their unit in its heading, "
                f"as in '{plain[0]} (h)'"
            )
