"""Logs of work orders: a row for each fault, with when it began and when it ended or how long it lasted."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ctmc._types import Floats, Integers
from maint._files import log_columns, log_headings
from maint._files.columns import find_column
from maint._files.log_headings import BEGAN, DOWN, FAILED, FLAGS, MEANINGS, REPAIRED, UNIT, WORK
from maint._files.log_rows import folded, refuse_planned_work, selected, without_other_rows
from maint._files.log_times import LogTimes
from maint._files.sheet import Conventions, Sheet, read_sheet
from maint._files.text import key
from maint._rates.log import Log

_AGREEMENT = 0.05  # of their total, between two columns that give the same lengths
_DONE = re.compile(r"closed?|comp(?:leted?)?|done|finished|fixed|repaired|resolved|erledigt|abgeschlossen")


@dataclass(frozen=True)
class Choices:
    """What the user has said about a log. `columns` are headings by role, and are guessed where there are none."""

    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    by: str | None = None
    ignore: Sequence[str] = ()
    only: Sequence[str] = ()
    skip: Sequence[str] = ()
    time_unit: str | None = None
    length_unit: str | None = None


@dataclass(frozen=True)
class LogFile:
    """A log, and where it came from. `groups` has the rows for each value in the column `by`."""

    log: Log
    times: LogTimes
    sheet: Sheet
    headings: dict[str, list[str]]  # by role
    by: str | None
    groups: dict[str, Integers]


def read_log(path: str, conventions: Conventions, choices: Choices) -> LogFile:
    keys = {key(heading) for headings in choices.columns.values() for heading in headings}
    sheet = read_sheet(path, conventions, lambda heading: key(heading) in keys or log_headings.is_expected(heading), 2)
    by = None if choices.by is None else find_column(sheet, choices.by)
    ignored = [find_column(sheet, name) for name in choices.ignore]
    sheet, filters = selected(sheet, choices.only, choices.skip)
    headings = log_columns.choose_columns(sheet, choices.columns, ignored)
    sheet = without_other_rows(sheet, headings)
    refuse_planned_work(sheet, [*ignored, *filters, *headings[UNIT]], by)

    times = LogTimes(sheet, headings, choices.time_unit)
    ends = _Ends(sheet, headings, times, choices)
    owners = _numbered(sheet, headings[UNIT])
    log = Log(times.moments[FAILED], ends.repaired, ends.began, owners, times.time_unit, times.origin, sheet.place)
    try:
        log.check_order()
    except ValueError as error:
        sources = (f"{FLAGS[role]} {name!r}" for role, names in headings.items() if role != UNIT for name in names)
        raise ValueError(f"{error}; mend the row, or choose other columns than {' '.join(sources)}") from None
    _refuse_closed_without_end(sheet, log, ignored)
    if times.whole_days and owners is not None and not headings[REPAIRED]:
        seen = Counter(pairs := list(zip(owners.tolist(), log.failed.tolist(), strict=True)))
        sheet.warn(
            [row for row, pair in enumerate(pairs) if seen[pair] > 1],
            "faults of one unit on one day all start at midnight, so only the longest counts; add their times of day",
        )
    log_columns.warn_of_unused(sheet, headings, [*ignored, *filters, *ends.confirming, *filter(None, [by])])
    return LogFile(log, times, sheet, headings, by, _groups(sheet.copied(by)) if by else {})


class _Ends:
    """When each repair ended and when its work began, from such moments and lengths as a log has.

    A length that says nothing new leaves `headings`, and is among those `confirming` if it agrees with the moments.
    """

    def __init__(self, sheet: Sheet, headings: dict[str, list[str]], times: LogTimes, choices: Choices) -> None:
        self._sheet, self._headings, self._times, self._choices = sheet, headings, times, choices
        self._failed, self.began = times.moments[FAILED], times.moments.get(BEGAN)
        self.confirming: list[str] = []
        if choices.length_unit and not (headings[DOWN] or headings[WORK]):
            raise ValueError("--length-unit has no use without a column for --downtime or --repair-time")
        if headings[REPAIRED]:
            self.repaired = times.moments[REPAIRED]
            if headings[DOWN]:
                self._confirm(DOWN)
        elif headings[DOWN]:
            self.repaired = self._after(DOWN)
        else:
            self.repaired = self._after(WORK)
            return
        if headings[WORK] and self.began is None:
            self._work_back()
        elif headings[WORK]:
            self._confirm(WORK)

    def _lengths(self, role: str) -> Floats:
        lengths = self._times.length(role, self._choices.length_unit)
        if lengths is None:
            (heading,) = self._headings[role]
            raise ValueError(
                f"{self._sheet.name}: the unit of {heading!r} is not known; pass --length-unit, or put it in the "
                f"heading, as in '{heading} (h)'"
            )
        return lengths

    def _after(self, role: str) -> Floats:
        """The ends of the repairs, where only their lengths are given."""
        (heading,), name, is_guess = self._headings[role], self._sheet.name, not self._choices.columns.get(role)
        if is_guess and role == DOWN and self.began is not None and not log_headings.speaks_of_time_down(heading):
            raise ValueError(
                f"{name}: {heading!r} may count from the failure or from the start of the work; "
                "pass it to --downtime for the one, or to --repair-time for the other"
            )
        lengths = self._lengths(role)
        if is_guess and self._times.origin is None and log_headings.may_be_a_moment(heading):
            later, given = np.count_nonzero(lengths >= self._failed), np.count_nonzero(~np.isnan(lengths))
            if 2 * later > given:
                raise ValueError(
                    f"{name}: {heading!r} may say when each repair ended or how long it took; "
                    f"pass it to --repaired for the one, or to {FLAGS[role]} for the other"
                )
        if role == DOWN or self.began is None:
            return self._failed + lengths
        return np.where(np.isnan(self.began), self._failed, self.began) + lengths

    def _agrees(self, lengths: Floats) -> bool:
        """Whether the lengths are those from the failure, or from the start of the work, to the end."""
        starts = [self._failed] if self.began is None else [self._failed, self.began]
        misses = (np.nansum(np.abs(self.repaired - start - lengths)) for start in starts)
        return bool(min(misses) <= _AGREEMENT * np.nansum(lengths))

    def _confirm(self, role: str) -> None:
        """Hold a column of lengths against the moments. One whose unit is not known is only not used."""
        lengths, (heading,) = self._times.length(role, self._choices.length_unit), self._headings[role]
        self._headings[role] = []
        if lengths is not None and self._agrees(lengths):
            self.confirming.append(heading)
        elif lengths is not None and (role == DOWN or self._choices.columns.get(role)):
            other = REPAIRED if role == DOWN else BEGAN
            given = " ".join(f"{FLAGS[other]} {name!r}" for name in self._headings[other])
            row = int(np.nanargmax(np.abs(self.repaired - self._failed - lengths)))
            raise ValueError(
                f"{self._sheet.name}: {heading!r} does not agree with the times of the other columns, as on "
                f"{self._sheet.line(row)}; pass either {given} or {FLAGS[role]} {heading!r}, and --ignore the other"
            )

    def _work_back(self) -> None:
        """The work is taken to have filled the last part of the time down."""
        lengths, (heading,) = self._lengths(WORK), self._headings[WORK]
        if self._agrees(lengths):
            self._headings[WORK] = []
            self.confirming.append(heading)
            return
        excess = np.nan_to_num(lengths - (self.repaired - self._failed))
        if excess[excess > 0].sum() > _AGREEMENT * np.nansum(lengths):
            raise ValueError(
                f"{self._sheet.place(int(excess.argmax()), heading)}: the work is longer than the time down; pass "
                f"--downtime {heading!r} if it is {MEANINGS[DOWN]}, or --ignore {heading!r} if it sums up several "
                "people's hours"
            )
        self.began = np.maximum(self.repaired - lengths, self._failed)


def _refuse_closed_without_end(sheet: Sheet, log: Log, ignored: Sequence[str]) -> None:
    """An empty end means an open repair, which would count as time down up to the end of the window."""
    for heading in (name for name in sheet.columns if re.search("status|state", key(name)) and name not in ignored):
        for row in np.flatnonzero(np.isnan(log.repaired)).tolist():
            if _DONE.fullmatch(folded(status := sheet.columns[heading][row])):
                raise ValueError(
                    f"{sheet.place(row)}: the job is {status!r}, but has no end; fill that in, or pass "
                    f"--ignore {heading!r} to count the unit as still down"
                )


def _numbered(sheet: Sheet, headings: Sequence[str]) -> Integers | None:
    """A number for the unit of each row, whose name may have a part in each of several columns."""

    def name(cell: str) -> str:
        if log_columns.NOT_YET.fullmatch(cell):
            raise ValueError("every row must name its unit; --ignore this column to do without the names")
        return folded(cell)

    if not headings:
        return None
    numbers: dict[tuple[str, ...], int] = {}
    names = zip(*(sheet.parse(heading, name) for heading in headings), strict=True)
    owners = np.array([numbers.setdefault(parts, len(numbers)) for parts in names])
    spellings: dict[str, tuple[str, ...]] = {}
    for parts in numbers:
        bare = "/".join(
            re.sub(r"(?<=\d)[\W_]+(?=\d)|([\W_]|(?<!\d)0+(?=\d))", lambda m: "" if m[1] else ".", part)
            for part in parts
        )
        if (other := spellings.setdefault(bare, parts)) != parts:
            one, two = (sheet.columns[headings[-1]][int(np.argmax(owners == numbers[own]))] for own in (other, parts))
            message = f"{one!r} and {two!r} are taken to be two units; spell them alike if they are one"
            warnings.warn(f"{sheet.name}: {message}", stacklevel=1)
            break
    return owners


def _groups(cells: Sequence[str]) -> dict[str, Integers]:
    """The rows of each value, under its first spelling."""
    spellings: dict[str, str] = {}
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(spellings.setdefault(folded(cell), cell or "(empty)"), []).append(row)
    return {label: np.array(own) for label, own in rows.items()}
