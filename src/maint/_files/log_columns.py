"""Which columns of a log say when a unit failed, when the work began, when it was repaired, and which unit it was.

A column is judged by the words of its heading and by the kind of its cells. Where two readings are possible, the log is
refused with the option that settles it.
"""

import re
import warnings
from collections.abc import Mapping, Sequence

from maint._files.columns import MISSING, find_column, holds_measures
from maint._files.dates import SERIAL, is_date, is_time_of_day, unpacked
from maint._files.log_headings import (
    BEGAN,
    DOWN,
    FAILED,
    FAILURE_WORDS,
    FLAGS,
    GAP_WORDS,
    LENGTH_WORDS,
    MACHINE_WORDS,
    MEANINGS,
    MOMENT_WORDS,
    NO_TIME_WORDS,
    OTHER_TIME_WORDS,
    PLACE_WORDS,
    REPAIRED,
    RESTORED_WORDS,
    STEMS_OF_ORDERS,
    TIME_WORDS,
    UNIT,
    WORK,
    WORK_WORDS,
    bare_name,
    is_surely_a_length,
    length_role,
    moment_role,
    stem_of,
)
from maint._files.numbers import splits
from maint._files.sheet import Sheet
from maint._files.text import key
from maint._files.times import gives_time_units, unit_of_times
from maint._files.units import Unit, base_named

DATES, CLOCKS, NUMBERS, TEXT, EMPTY = "dates", "times of day", "numbers", "text", "empty"

# What stands in place of a time that has not come yet. Databases also write their first or last date there.
NOT_YET = re.compile(
    r"(?:still |noch )?(?:open|down|offen)|ongoing|pending|waiting|wip|in (?:progress|repair|arbeit)|tb[acd]|none|nat"
    r"|not (?:yet|repaired|fixed|started|closed)|en cours|abierta|[-–—]+|\\n|(?:9999-12-31|31.12.9999|12/31/9999"
    r"|0000-00-00|00.00.0000|0001-01-01|1899-12-3[01]|1900-01-0[01]|0?[01].0?[01].1900)(?:[ t][\d:.]+z?)?|"
    + "|".join(map(re.escape, sorted(MISSING))),
    re.IGNORECASE,
)


def find_log_columns(sheet: Sheet) -> list[str]:
    """The columns that show a table to be a log of faults: one of failures, and one of repairs or of time down."""
    guess = _Guess(sheet, [])
    failed, repaired = ([heading for _, heading in guess.ranked(role)] for role in (FAILED, REPAIRED))
    ends = repaired + [heading for role in (DOWN, WORK) for _, heading in guess.ranked(role)]
    speaks_of_faults = any(
        words.search(bare_name(name)) for name in failed + ends for words in (FAILURE_WORDS, WORK_WORDS, RESTORED_WORDS)
    )
    return failed + ends if failed and ends and speaks_of_faults else []


def choose_columns(sheet: Sheet, named: Mapping[str, Sequence[str]], ignored: Sequence[str]) -> dict[str, list[str]]:
    """The headings for each role: those that are `named`, or else those that the headings and the cells point to.

    A moment may have two: a date and a time of day.
    """
    chosen = {role: [find_column(sheet, name) for name in named.get(role, ())] for role in FLAGS}
    own = [headings[-1] for headings in chosen.values() if headings]
    if len(set(own)) < len(own):
        raise ValueError(f"{', '.join(FLAGS[role] for role in FLAGS if chosen[role])} must name different columns")
    for role, headings in chosen.items():
        if role != UNIT and len(headings) > (1 if role in (DOWN, WORK) else 2):
            raise ValueError(f"{FLAGS[role]} names too many columns; a moment has a date and a time, and a length one")
    guess = _Guess(sheet, [*ignored, *(heading for headings in chosen.values() for heading in headings)])
    has_end = bool(chosen[REPAIRED] or chosen[DOWN])
    for role in (FAILED, BEGAN) if has_end else (FAILED, REPAIRED, BEGAN):
        chosen[role] = chosen[role] or guess.take(role)
    for role in (FAILED, BEGAN, REPAIRED):
        chosen[role] = guess.with_time_of_day(role, chosen)
    for role in () if has_end else (DOWN, WORK):
        chosen[role] = chosen[role] or guess.take(role)
    chosen[UNIT] = chosen[UNIT] or guess.take_unit()

    if not any(chosen[role] for role in (REPAIRED, DOWN, WORK)):
        chosen[REPAIRED] = guess.still_empty()
    _refuse_lacking(sheet, chosen)
    return chosen


def _refuse_lacking(sheet: Sheet, chosen: Mapping[str, list[str]]) -> None:
    timed = [name for name in sheet.columns if kind_of(sheet, name) != TEXT and name not in chosen[FAILED]]
    choices = f"one of {', '.join(map(repr, timed))}" if timed else "such a column"
    if gaps := [name for name in chosen[FAILED] or timed if GAP_WORDS.search(bare_name(name))]:
        raise ValueError(
            f"{sheet.name}: {gaps[0]!r} holds times between failures, but a log says {MEANINGS[FAILED]}, on one clock "
            "for the whole fleet; pass --failed with such a column"
        )
    if not chosen[FAILED]:
        texts = [name for name in sheet.columns if name not in timed and moment_role(bare_name(name)) and stem_of(name)]
        odd = [cell for name in texts for cell in sheet.columns[name][:1] if re.search(r"\d", cell)]
        form = f"; {odd[0]!r} is neither a number nor a date such as 2026-03-31 14:00" if odd else ""
        raise ValueError(
            f"{sheet.name}: cannot tell which column says {MEANINGS[FAILED]}; pass --failed with {choices}{form}"
        )
    if not any(chosen[role] for role in (REPAIRED, DOWN, WORK)):
        raise ValueError(
            f"{sheet.name}: a log has one row for each fault, with its end or its length, but no column clearly gives "
            f"either; pass --repaired or --downtime with {choices}"
        )


def unit_of(sheet: Sheet, heading: str) -> Unit | None:
    """The unit of a column's times, which may also lead its heading, as in "Hours down"."""
    first = key(heading).partition("_")[0]
    base = base_named(first) if len(first) > 2 and first not in ("tag", "second") else None
    return unit_of_times(sheet, heading) or (Unit(base, 1) if base else None)


def _is_timed(sheet: Sheet, heading: str) -> bool:
    """Whether the heading or the cells of a column of numbers speak of time."""
    name, cell = bare_name(heading), next(filter(None, sheet.columns[heading]), "")
    is_worded = "time" in name or any(words.search(name) for words in (TIME_WORDS, LENGTH_WORDS, OTHER_TIME_WORDS))
    return bool(is_worded or unit_of(sheet, heading) or re.search(r"\d:\d|\d ?[^\W\d]", cell))


def warn_of_unused(sheet: Sheet, chosen: Mapping[str, list[str]], settled: Sequence[str]) -> None:
    """A reader may think that a column of times or of counts has gone into the rates. `settled` ones are known to."""
    used = {*settled, *(heading for headings in chosen.values() for heading in headings)}
    names = []
    for heading in (heading for heading in sheet.columns if heading not in used):
        name, kind, cells = bare_name(heading), kind_of(sheet, heading), set(sheet.columns[heading]) - {""}
        if kind in (DATES, CLOCKS) or (
            kind == NUMBERS and _is_timed(sheet, heading) and not NO_TIME_WORDS.search(name)
        ):
            flags = ", ".join(FLAGS[role] for role in ((DOWN, WORK) if kind == NUMBERS else (FAILED, BEGAN, REPAIRED)))
            doubt = f"holds times but is not used; pass it to one of {flags} if it should be"
        elif kind == NUMBERS and cells != {"1"} and re.search(r"qty|quantity|count|failures|faults|units|anzahl", name):
            doubt = "is not used, so each row is one failure of one unit"
        else:
            names += [heading] * (kind != EMPTY and 1 < len(cells) < len(sheet.lines))
            continue
        warnings.warn(f"{sheet.name}: the column {heading!r} {doubt}; --ignore silences this", stacklevel=1)
    if names and not chosen[UNIT]:
        warnings.warn(
            f"{sheet.name}: no column is known to name the units, so faults that overlap on one are counted apart; "
            f"if {' or '.join(map(repr, names[:4]))} names them, pass --unit with it",
            stacklevel=1,
        )


def kind_of(sheet: Sheet, heading: str) -> str:
    """What most of a column's first cells hold."""
    cells = sheet.columns[heading]
    sample = [cell for cell in dict.fromkeys(cells[:200] + cells[-20:]) if not NOT_YET.fullmatch(cell)][:25]
    if not sample:
        return EMPTY
    is_dated = MOMENT_WORDS.search(bare_name(heading)) and re.search("dat|fecha", bare_name(heading))
    kinds = [
        DATES
        if is_date(cell) or (len(cell) > 7 and unpacked([cell], False)) or (is_dated and SERIAL.fullmatch(cell))
        else CLOCKS
        if is_time_of_day(cell)
        else NUMBERS
        if re.match(r"\d+:\d\d", cell) or any(_is_unit(rest) for _, money, rest in splits(cell) if not money)
        else TEXT
        for cell in sample
    ]
    return max((DATES, CLOCKS, NUMBERS, TEXT), key=kinds.count)


def _is_unit(rest: str) -> bool:
    """Whether what follows a number leaves it a time, as in 90, 1.5 h or 1 h 30 min."""
    return all(word == "m" or base_named(word) for word in re.findall(r"[^\W\d]+", rest))


class _Guess:
    """The columns that are still free, and what they may be. In a log with dates, no moment is a plain number."""

    def __init__(self, sheet: Sheet, taken: Sequence[str]) -> None:
        self._sheet, self._kinds = sheet, {heading: kind_of(sheet, heading) for heading in sheet.columns}
        self._free = [heading for heading in sheet.columns if heading not in taken]
        dated = [name for name, kind in self._kinds.items() if kind == DATES]
        self._has_dates = any(name in taken or not OTHER_TIME_WORDS.search(bare_name(name)) for name in dated)

    def ranked(self, role: str) -> list[tuple[int, str]]:
        """The free columns that may have a role, the likeliest first."""
        found = [(own[1], heading) for heading in self._free if (own := self._role(heading)) and own[0] == role]
        return sorted(found, key=lambda pair: pair[0])

    def _role(self, heading: str) -> tuple[str, int] | None:
        name, kind, cells = bare_name(heading), self._kinds[heading], self._sheet.columns[heading]
        moment, length = moment_role(name), length_role(name)
        if kind == DATES:
            return moment or ((FAILED, 3) if stem_of(heading) in STEMS_OF_ORDERS else None)
        if kind in (TEXT, EMPTY) or NO_TIME_WORDS.search(name):
            return None
        if length == (WORK, 0) and not _is_timed(self._sheet, heading):  # A column called Job only numbers them.
            length = None
        if self._has_dates:
            return moment if SERIAL.fullmatch(cells[0]) and not length else length
        is_bare = not stem_of(heading) or bool(base_named(name))
        return length or moment or ((FAILED, 3) if is_bare and kind == NUMBERS else None)

    def take(self, role: str) -> list[str]:
        """The likeliest column for a role, if any. Once the failures have theirs, a bare Start is that of the work."""
        found = self.ranked(role)
        if role == BEGAN:
            found = sorted(found + [(1, heading) for rank, heading in self.ranked(FAILED) if rank == 2])
        best = [heading for rank, heading in found if rank == found[0][0]]
        if len(best) > 1:
            raise ValueError(
                f"{self._sheet.name}: cannot tell which column says {MEANINGS[role]}; "
                f"pass {FLAGS[role]} with one of {', '.join(map(repr, best))}"
            )
        self._free = [heading for heading in self._free if heading not in best]
        return best

    def still_empty(self) -> list[str]:
        """The column for the ends, in a log whose repairs are all open."""
        empty = [
            name for name in self._free if self._kinds[name] == EMPTY and not NO_TIME_WORDS.search(bare_name(name))
        ]
        return [name for name in empty if (moment_role(bare_name(name)) or ("",))[0] == REPAIRED][:1]

    def with_time_of_day(self, role: str, chosen: Mapping[str, list[str]]) -> list[str]:
        """A moment's columns, with its time of day if that has a column of its own.

        A time of day that has no date of its own takes that of the failure.
        """
        own, failed = chosen[role], chosen[FAILED]
        if len(own) > 1 or not failed or self._kinds[failed[0]] != DATES:
            return own
        if own and self._kinds[own[0]] == CLOCKS:
            return [failed[0], *own]
        if own and any(re.search(r"(?<![\d:+-])(?!0?0:00)\d\d?:\d\d", cell) for cell in self._sheet.columns[own[0]]):
            return own
        clocks = [heading for heading in self._free if self._kinds[heading] == CLOCKS]
        for heading in clocks:
            if self._is_time_of(role, heading, own[0] if own else None):
                if length_role(bare_name(heading)) and len(clocks if role == FAILED else failed) == 1:
                    raise ValueError(
                        f"{self._sheet.name}: {heading!r} may be a time of day or a length of time; pass {FLAGS[role]} "
                        f"{own[0]!r} {FLAGS[role]} {heading!r} for the one, or --downtime {heading!r} for the other"
                    )
                self._free.remove(heading)
                return [*(own or failed[:1]), heading]
        return own

    def _is_time_of(self, role: str, clock: str, date: str | None) -> bool:
        """Whether a column of times of day is named for an event or like its `date`, or is a bare Time beside that."""
        name, headings = bare_name(clock), list(self._sheet.columns)
        if is_surely_a_length(name) or (length_role(name) and unit_of(self._sheet, clock)):
            return False
        if date and (
            stem_of(clock) == stem_of(date) or (not stem_of(clock) and headings[headings.index(clock) - 1] == date)
        ):
            return True
        event, rank = moment_role(name) or ("", 0)
        if (event, rank) == (FAILED, 2):  # A bare Start is the failure's only where its date is bare too.
            return role == BEGAN or (role == FAILED and not stem_of(date or ""))
        return event == role and not (length_role(name) and date is None)

    def take_unit(self) -> list[str]:
        """The column that names the units. Of several, such as a number and a name, any will do if they agree."""
        sheet, columns = self._sheet, self._sheet.columns
        found = [heading for heading in self._free if MACHINE_WORDS.fullmatch(key(heading)) and any(columns[heading])]
        found = [name for name in found if not (holds_measures(columns[name]) or gives_time_units(sheet, name))]
        if not found:
            return []
        places = [heading for heading in self._free if PLACE_WORDS.search(key(heading))]
        for other in found[1:] + places:
            pairs = {pair for pair in zip(columns[found[0]], columns[other], strict=True) if all(pair)}
            firsts, seconds = ({pair[side] for pair in pairs} for side in (0, 1))
            if len(pairs) > len(firsts) or (len(pairs) > len(seconds) and other in found):
                raise ValueError(
                    f"{sheet.name}: cannot tell whether {found[0]!r} alone says {MEANINGS[UNIT]}, since {other!r} "
                    "parts the rows in another way; pass --unit with the one that does, or with each if it takes both"
                )
        return found[:1]
