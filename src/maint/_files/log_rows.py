"""Which rows of a log are faults: not its totals, not planned work, and not those that the user leaves out."""

import re
from collections import Counter
from collections.abc import Container, Mapping, Sequence

from maint._core.parameters import unknown
from maint._files.columns import find_column
from maint._files.dates import is_date
from maint._files.log_headings import DOWN, FAILED, UNIT, WORK
from maint._files.sheet import Sheet
from maint._files.text import key
from maint._files.totals import KEEP, is_total_label

_PLANNED = (
    r"(?:pre)?(?:planned|scheduled|preventa?t?ive|predictive|routine|periodic)|p?pm|pdm|geplant|pr[ée]venti[fv][eoa]?"
)
_NO_FAULT = re.compile(
    rf"(?:{_PLANNED})(?:[ -]\w+){{0,2}}|(?:annual |safety )?(?:inspection|calibration|overhaul)|wartung|inspektion"
    r"|cancell?ed|void(?:ed)?|rejected|duplicate|storniert|false alarm"
)
_SAYS_PLANNED = re.compile(rf"(?:is_)?(?:{_PLANNED}|cancell?ed)")
_SAYS_FAULT = re.compile(r"(?:is_)?(?:breakdown|failure|unplanned|unscheduled|corrective)(?:_indicator)?")
_HOW_FOUND = re.compile(r"detect|found|discover|shift|(?:^|_)by$")
_YES, _NO = {"yes", "y", "true", "x", "1", "ja"}, {"no", "n", "false", "0", "nein"}


def folded(cell: str) -> str:
    """Cells that differ only in capitals and blanks name one thing."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", " ".join(cell.casefold().split()))


def selected(sheet: Sheet, only: Sequence[str], skip: Sequence[str]) -> tuple[Sheet, list[str]]:
    """The rows that --only and --skip leave, and the headings that they name. Each is COLUMN=VALUE,VALUE."""
    values: dict[tuple[str, str], set[str]] = {}
    for flag, text in [*(("--only", text) for text in only), *(("--skip", text) for text in skip)]:
        name, equals, listed = text.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes COLUMN=VALUE, as in Type=Preventive, not {text!r}")
        heading = find_column(sheet, name)
        known = {folded(cell): cell for cell in dict.fromkeys(sheet.columns[heading])}
        for value in [listed] if folded(listed) in known else listed.split(","):
            if folded(value) not in known:
                raise ValueError(f"{flag} {heading}: {unknown('value', value, list(known.values())[:30])}")
            values.setdefault((flag, heading), set()).add(folded(value))
    dropped = {
        row
        for (flag, heading), named in values.items()
        for row, cell in enumerate(sheet.columns[heading])
        if (folded(cell) in named) == (flag == "--skip")
    }
    if len(dropped) == len(sheet.lines):
        raise ValueError(f"{sheet.name}: --only and --skip leave no rows")
    return sheet.without(dropped), [heading for _, heading in values]


def without_other_rows(sheet: Sheet, headings: Mapping[str, list[str]]) -> Sheet:
    """The sheet without its totals, and without rows that have no times, as one for a unit that never failed."""
    failed, first = sheet.columns[headings[FAILED][0]], next(iter(sheet.columns.values()))
    labels = [first, failed, *(sheet.columns[heading] for heading in headings[UNIT])]
    moments = [name for role, names in headings.items() if role not in (UNIT, DOWN, WORK) for name in names]
    words = {cell for cells in labels for cell in set(cells) if is_total_label(cell)}
    totals, seen, last = [], Counter(first), len(failed) - 1
    for row in () if sheet.conventions.totals == KEEP else range(len(failed)):
        if words and any(cells[row] in words for cells in labels):
            sums_moments = row == last and seen[first[row]] == 1 and not is_date(failed[row])
            totals += [row] * (not failed[row] or failed[row] in words or sums_moments)
        elif row == last and not any(cells[row] for cells in [*labels, *(sheet.columns[name] for name in moments)]):
            totals.append(row)
    sheet.warn(totals, f"skipped as a row of totals; --totals {KEEP} keeps every row")
    sheet = sheet.without(totals)
    for heading in headings[UNIT]:  # A gap in a log that is sorted by time is a missing name, and no part of a block.
        if max(Counter(filter(None, sheet.columns[heading])).values(), default=0) == 1:
            sheet = sheet.filled_down(heading) if sheet.columns[heading].count("") > 1 else sheet
    times = [sheet.columns[name] for role, names in headings.items() if role != UNIT for name in names]
    bare = [row for row, cells in enumerate(zip(*times, strict=True)) if not any(cells)]
    sheet.warn(bare, "skipped, because it has no times")
    return sheet.without(bare)


def refuse_planned_work(sheet: Sheet, settled: Container[str], by: str | None) -> None:
    """Planned and cancelled jobs are no failures, but only the user knows whether they are meant to count."""
    for heading, cells in sheet.columns.items():
        name, values = key(heading), {folded(cell): cell for cell in dict.fromkeys(cells)}
        if heading in settled or _HOW_FOUND.search(name) or "am" in values:
            continue
        marks = _YES if _SAYS_PLANNED.fullmatch(name) else _NO if _SAYS_FAULT.fullmatch(name) else set()
        odd = {value: cell for value, cell in values.items() if value in marks or _NO_FAULT.fullmatch(value)}
        rows = [row for row, cell in enumerate(cells) if folded(cell) in odd] if odd else []
        setting = f"{heading}={','.join(odd.values())}"
        if rows and heading == by:
            sheet.warn(rows, f"counted in the rates of the whole fleet; --skip {setting!r} leaves it out", heading)
        elif rows:
            more = f" (as may {len(rows) - 1:,} more)" if len(rows) > 1 else ""
            raise ValueError(
                f"{sheet.place(rows[0], heading)}: a job marked {cells[rows[0]]!r} may be no failure{more}; pass "
                f"--skip {setting!r} to leave such rows out, or --ignore {heading!r} to count them"
            )
