"""Rows that only sum up other rows.

A label alone does not settle it, since a site may be called Total, and many totals have no label. So a row is judged by
its label and by whether its numbers are the sums, or the means, of those of a block of rows above it or below it.
"""

import functools
import math
import re
from collections.abc import Sequence

import numpy as np

from ctmc._types import Floats, Mask
from maint._files.numbers import NumberReader, splits
from maint._files.rows import is_value
from maint._files.sheet import Sheet

KEEP, SKIP = "keep", "skip"
_MOST_SEARCHED = 2000  # rows, for totals under any label

# Words that no site is called, and words that one may be.
_SURE = (
    r"(?:sub|grand|sous|gran|eind|del|hoved)[- ]?tota(?:ls?|ux|le|al)|tota(?:l|le|al) g[eé]n[eé]ra+le?|total geral"
    r"|(?:zwischen|gesamt|teil|end)(?:summe|ergebnis)|(?:del|total|slut+)sum(?:ma)?|mezisoučet|részösszeg|välisumma|подытог"
)
_WORDS = (
    r"tota(?:l|ls|le|li|les|ux|al|lt|is)|tot|sum|summe|summa|suma|somme|somma|soma|som|gesamt|insgesamt|ergebnis|overall"
    r"|razem|ogółem|łącznie|celkem|součet|spolu|összesen|yhteensä|i alt|kokku|kopā|iš viso|ukupno|skupaj|toplam"
    r"|итого?|всего|всього|разом|общо|σύνολο|σ|∑|average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|média"
    r"|media|gemiddelde?|średnia|průměr|среднее|all sites|gesamt(?:anzahl|zahl|bestand|wert)|totalen|ensemble|cumul"
    r"|ialt|i allt|sammenlagt|sammanlagt|samlet|tilsammen|samtals|alls|kaikki|kaikkiaan|complessivo"
)
_LABEL = re.compile(rf"^\W*(?:{_SURE}|{_WORDS})(?!\w)|(?<!\w)(?:{_SURE}|{_WORDS})\W*$", re.IGNORECASE)
_SURE_LABEL = re.compile(rf"(?<!\w)(?:{_SURE})(?!\w)|^(?:totals|sum|summe|gesamt|average|mean)\W*$", re.IGNORECASE)


def is_total_label(text: str) -> bool:
    is_figure = text[:1].isdigit() and text[-1].isdigit()  # Most cells are, and the search is slow.
    return not is_figure and len(text) < 200 and _LABEL.search(text) is not None


def without_totals(sheet: Sheet, figures: Sequence[str]) -> Sheet:
    """The sheet without its totals and subtotals, with a warning that names them. `figures` are headings."""
    if sheet.conventions.totals == KEEP:
        return sheet
    columns, size = sheet.columns, len(sheet.lines)
    first = next(iter(columns))
    named = [name for name in columns if name not in figures and (name == first or _is_text(columns[name]))]
    leading = [name for name in named if list(columns).index(name) < list(columns).index(figures[0])] or named
    labels: dict[int, str] = {}
    for name in {*leading, first}:
        if words := {cell for cell in set(columns[name]) if is_total_label(cell)}:
            labels |= {row: cell for row, cell in enumerate(columns[name]) if cell in words}
    has_name = np.zeros(size, dtype=bool)
    if leading:  # Of Region and Site, a subtotal lacks only the site.
        finest = max(leading, key=lambda name: len(set(columns[name]) - {""}))
        has_name |= np.array(list(map(bool, columns[finest])))
    # Without a label, a total ends a block: it is the last row, or the next has a name.
    ends = np.flatnonzero(~has_name & np.append(has_name[1:], True)).tolist()
    lone = np.flatnonzero(~has_name & np.append(False, has_name[:-1])).tolist()
    others = range(size if size <= _MOST_SEARCHED else 0)  # A total may have a label that we do not know.
    if not (labels or ends or others):
        return sheet

    sums, skip = _Sums(sheet, figures), sheet.conventions.totals == SKIP
    names_before = np.maximum.accumulate(np.where(has_name, np.arange(size), 0))
    totals: list[int] = []
    doubtful: list[int] = []
    later, unnamed = sorted(labels), {*ends, *lone}
    parts = list(columns.values())[1 : list(columns).index(figures[0])]
    heads = sums.heads(has_name) if others else []
    for row in sorted({*labels, *unnamed, *others}):
        start = totals[-1] + 1 if totals else 0
        if row in labels:
            following = int(np.searchsorted(later, row, "right"))
            stop = later[following] if following < len(later) else size
            sure = skip or _SURE_LABEL.search(labels[row]) or (first in figures and labels[row] == columns[first][row])
            is_total = bool(sure) or sums.explain(row, start, stop, [*totals, *later[following:]], row == size - 1)
            is_doubtful = True
        elif row in heads:
            is_total, is_doubtful = skip or not has_name[row], True
        elif has_name[row]:
            # One sum may be chance, but less likely so in the last row, or where a part of the name is left out.
            lacks_part = row > 1 and any(not cells[row] and cells[row - 1] and cells[row - 2] for cells in parts)
            starts = {0, start, *(before + 1 for before in doubtful[-1:] if lacks_part)}
            matches = max(sums.matches(row, begin, totals) for begin in starts)
            is_doubtful = matches > (0 if lacks_part or row == size - 1 > 2 else 1) and not sums.runs_evenly(row)
            is_total = is_doubtful and skip
        elif row not in unnamed:
            continue
        else:
            starts = {0, start, *([int(names_before[row])] if row else [])}
            matches = max(sums.matches(row, begin, totals) for begin in starts)
            if totals and row == start + 1 and has_name[start] and sums.repeats(row):  # the subtotal of one site
                matches = 1
            unlike_the_rest = bool(row) and bool(has_name[start:row].all())
            is_doubtful = matches > 0 and not (sums.runs_evenly(row) and not unlike_the_rest)
            is_total = matches > 0 and (skip or unlike_the_rest or (is_doubtful and matches > 1))
            if not is_total and unlike_the_rest and row - start > 1:  # It may be a mean, or a sum that has gone stale.
                is_doubtful = sums.explain(row, start, row + 1, totals, row == size - 1)
                is_total = is_doubtful and skip
        if is_total:
            totals.append(row)
        elif is_doubtful:
            doubtful.append(row)
    sheet.warn(totals, f"skipped as a row of totals; --totals {KEEP} keeps every row")
    sheet.warn(doubtful, f"read like the other rows, though it may be a total; --totals {SKIP} skips it")
    below = range(totals[-1] + 1 if totals else size, size)
    notes = [] if any(columns[name][row] for name in figures for row in below) else list(below)
    sheet.warn(notes, "skipped as a note below the totals")
    return sheet.without(totals + notes)


def ends_in_sums(sheet: Sheet, figures: Sequence[str]) -> bool:
    """Whether the last row is the sum of three or more others in each of these columns, and not by running evenly."""
    sums, last = _Sums(sheet, figures), len(sheet.lines) - 1
    return last > 2 and sums.matches(last, 0, []) == len(figures) and not sums.runs_evenly(last)


def _is_text(cells: list[str]) -> bool:
    sample = [cell for cell in cells[:50] if cell]
    return 2 * sum(map(is_value, sample)) < len(sample)


class _Sums:
    """The numbers of a sheet as [row, column], with NaN for a cell that has none."""

    def __init__(self, sheet: Sheet, figures: Sequence[str]) -> None:
        read = functools.cache(functools.partial(_number, sheet.number_reader(sheet.columns[name] for name in figures)))
        self._values = np.array([list(map(read, sheet.columns[name])) for name in figures]).T
        self._running = np.vstack([np.zeros(len(figures)), np.nancumsum(self._values, axis=0)])
        self._skipped, self._counted = np.zeros(len(figures)), 0

    def matches(self, row: int, start: int, totals: list[int]) -> int:
        """In how many columns a row is the sum of the rows from `start` up to it, less the `totals`.

        A single column counts only if the row's other numbers lie within the range of those rows, as means do.
        """
        self._skipped += np.nansum(self._values[totals[self._counted :]], axis=0)
        self._counted = len(totals)
        if start and totals and start <= totals[-1]:
            return 0
        total = self._running[row] - self._running[start] - (0 if start else self._skipped)
        count, own = row - start - (0 if start else len(totals)), self._values[row]
        summed = _near(own, total) & (own != 0)
        if count < 2 or not summed.any():
            return 0
        return int(summed.sum()) if _adds_up(own, summed, self._values[start:row]) else 0

    def heads(self, has_name: Mask) -> list[int]:
        """The rows that stand above a block of named rows and sum it up, if the whole table is laid out so.

        One that has a name of its own must do that in two columns.
        """
        heads: list[int] = []
        row = 0
        while row < len(has_name) - 1:  # The last row may be a grand total.
            own, totals = self._values[row], self._running[row + 2 :] - self._running[row + 1]
            counts = (_near(own, totals) & (own != 0)).sum(axis=1)
            counts[:1] *= bool(heads)  # Only a later block may have a single row.
            if counts.max(initial=0) <= int(has_name[row]):
                return []
            end = row + 2 + int(counts.argmax())
            if not has_name[row + 1 : end].all():
                return []
            heads.append(row)
            row = end
        return heads

    def repeats(self, row: int) -> bool:
        """Whether a row has numbers, and only those of the row above it."""
        given = ~np.isnan(self._values[row])
        return bool(given.any() and (self._values[row] == self._values[row - 1])[given].all())

    def runs_evenly(self, row: int) -> bool:
        """Whether the rows up to this one rise in equal steps. Designs such as 4, 8 and 12 add up by chance."""
        steps = np.nan_to_num(np.diff(self._values[max(row - 2, 0) : row + 1], axis=0))
        return len(steps) == 2 and bool(_near(steps[0], steps[1]).all())

    def explain(self, row: int, start: int, stop: int, others: list[int], is_last: bool) -> bool:
        """Whether a row that is labelled as a total is one, of the block before it, of that after it, or of all rows.

        `others` are the rows that are totals or may be.
        """
        own = self._values[row]
        if np.isnan(own).all():
            return True
        blocks = [self._values[start:row], self._values[row + 1 : stop]]
        if row in (0, start) or is_last:
            blocks.append(np.delete(self._values, [row, *others], axis=0))
        for block in blocks:
            total, count = np.nansum(block, axis=0), np.maximum((~np.isnan(block)).sum(axis=0), 1)
            summed, averaged = _near(own, total) & (own != 0), _near(own, total / count)
            if len(block) > 1 and _adds_up(own, summed & (count > 1), block):
                return True
            if len(block) and (summed | averaged | np.isnan(own)).all() and (len(block) > 1 or block is blocks[0]):
                return True
        # A total that was typed in goes stale when a row is changed, and then lies near the sum.
        block = blocks[-1] if is_last else blocks[0][:0]
        return len(block) > 1 and bool(((own >= 0.8 * np.nansum(block, axis=0)) & (own > np.fmax.reduce(block))).any())


def _near(one: Floats, other: Floats) -> Mask:
    """Equal but for the rounding of what a spreadsheet shows. Whole numbers are not rounded."""
    return np.abs(one - other) <= np.where((one % 1 == 0) & (other % 1 == 0), 0, 2e-3) * np.abs(other)


def _adds_up(own: Floats, summed: Mask, block: Floats) -> bool:
    """One sum may be chance, unless each other number is missing or may be some mean of its column."""
    outside = (own < np.fmin.reduce(block)) | (own > np.fmax.reduce(block))
    return bool(summed.sum() > 1 or (summed.any() and (summed | ~outside).all()))


def _number(read: NumberReader, cell: str) -> float:
    for number, currency, _ in splits(cell):
        try:
            value = read(number, currency)
        except ValueError:
            continue
        return value if abs(value) < 1e300 else math.nan
    return math.nan
