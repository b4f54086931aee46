"""What `maint rates` says to a reader."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ctmc._command import printable
from maint._cli.layout import listing, spell
from maint._files.log_headings import BEGAN, MEANINGS, UNIT, WORK
from maint._files.logs import LogFile
from maint._files.units import in_words, plural
from maint._rates import RatesFit
from maint._rates.log import Outages, spell_moment
from maint._rates.result import ESTIMATES

_DIGITS = 4
_VERDICTS = {True: "fits", False: "does not fit", None: "cannot tell"}
_ADVICE = {
    "repair_times": "With that spread, a truer 95% interval of mttr is about {}. To see what the spread does to a "
    "design, run `maint simulate` with the [durations] below.",
    "clustering": "The models assume failures at random, so the intervals and their figures for shortages may be off.",
    "trend": "The rate above is the mean of the window; for today's, fit its later part with --from.",
    "units_alike": "The rate above is the mean of the fleet; --by with the column of units shows each one's.",
}


def readable(
    file: LogFile,
    outages: Outages,
    is_given: tuple[bool, bool],
    fit: RatesFit,
    groups: Mapping[str, RatesFit],
    scenario: Sequence[str],
    width: int | None,
) -> Iterator[str]:
    """`is_given` says of each end of the window whether the user gave it."""
    yield printable(f"Rates of {_counted(fit.units, 'unit')}, from {file.sheet.name}")
    yield from listing(list(_facts(file, outages, is_given, fit)), width)
    yield ""
    rows = [
        (name, _figure(fit, getattr(fit, name), estimate.power), _interval(fit, name), estimate.meaning)
        for name, estimate in ESTIMATES.items()
    ]
    yield from listing([("", "estimate", "95% interval", ""), *rows], width)
    if not (file.headings[BEGAN] or file.headings[WORK]):
        note = (
            "A repair is the whole time down here. The models add the wait for a crew, so give --began if that is long."
        )
        yield from textwrap.wrap(note, width or 120, initial_indent="  ", subsequent_indent="  ")
    if groups:
        yield from ("", *_groups(file, fit, groups))
    yield from ("", "Do exponential times suit this log?")
    verdicts = []
    for name, check in fit.checks.items():
        chance = "" if check.fits is None else "p < 0.001" if check.p_value < 1e-3 else f"p = {check.p_value:.2g}"
        verdicts.append((_VERDICTS[check.fits], chance, check.words))
        verdicts += [("", "", _ADVICE[name].format(_interval_of_any_shape(fit)))] * (check.fits is False)
    yield from listing(verdicts, width)
    yield from ("", "# For a scenario, in place of its own lines for these:", *scenario)


def _facts(file: LogFile, outages: Outages, is_given: tuple[bool, bool], fit: RatesFit) -> Iterator[tuple[str, str]]:
    used = [(role, names) for role, names in file.headings.items() if names]
    for row, (role, names) in enumerate(used):
        yield "" if row else "columns", f"{' with '.join(map(repr, names))} says {MEANINGS[role]}"
    length = _figure(fit, outages.window.end - outages.window.start, 1, digits=6)
    yield "window", f"{spell_moment(fit.start)} to {spell_moment(fit.end)}, which is {length}"
    defaults = [("--from", "starts at the first failure"), ("--to", "ends at the last event")]
    if left := [default for default, given in zip(defaults, is_given, strict=True) if not given]:
        flags, effects = (" and ".join(words) for words in zip(*left, strict=True))
        yield "", f"it {effects}; if the log covers more, pass {flags}"

    failures = [f"{fit.failures:,}"]
    if file.headings[UNIT] and outages.owners is not None:
        failures[0] += f", on {_counted(len(np.unique(outages.owners[outages.is_new])), 'unit')}"
    outside = len(file.log.failed) - int(outages.faults[outages.is_new].sum())
    inside = int((outages.faults[outages.is_new] - 1).sum())
    failures += [f"{_counted(inside, 'more fault')} on a unit that was down already"] * bool(inside)
    failures += [f"{outside:,} outside the window"] * bool(outside)
    yield "failures", "; not counted: ".join(filter(None, [failures[0], ", and ".join(failures[1:])]))
    yield "repairs", f"{fit.repairs:,} ended" + f", and {fit.open_repairs:,} still open" * bool(fit.open_repairs)
    waiting = fit.time_down - fit.time_in_repair
    share = (
        f"{_figure(fit, fit.time_down, 1)}, or {100 * fit.time_down / (fit.time_down + fit.time_up):.3g}% of all time"
    )
    yield "time down", share + f"; {_figure(fit, waiting, 1)} of it before the work began" * (waiting > 0)


def _groups(file: LogFile, fit: RatesFit, groups: Mapping[str, RatesFit]) -> Iterator[str]:
    is_whole = all(group.units == fit.units for group in groups.values())
    unit = f", in {plural(fit.time_unit)}" if fit.time_unit else ""
    yield printable(f"By {file.by}{unit}" + ", where every unit can have a fault of each" * is_whole)
    means = [name for name, estimate in ESTIMATES.items() if estimate.power > 0]
    rows = [["", "units", "failures", "time down", *(word for name in means for word in (name, "95% interval")), ""]]
    for label, group in groups.items():
        figures = (text for name in means for text in (spell(getattr(group, name), _DIGITS), _interval(group, name)))
        misfits = ", ".join(name.replace("_", " ") for name, check in group.checks.items() if check.fits is False)
        counts = f"{group.units:,}", f"{group.failures:,}", spell(group.time_down, _DIGITS)
        rows.append([printable(label), *counts, *figures, misfits and f"does not fit: {misfits}"])
    yield from listing(rows, None)


def _figure(fit: RatesFit, value: float, power: int, digits: int = _DIGITS) -> str:
    text, unit = spell(value, digits), in_words(fit.time_unit, power)
    return text if text == "-" else f"{text} {unit.removesuffix('s') if text == '1' else unit}".rstrip()


def _interval(fit: RatesFit, name: str) -> str:
    return " to ".join(spell(end, 3) for end in fit.interval(name))


def _interval_of_any_shape(fit: RatesFit) -> str:
    """The logarithm of the mean of n repairs has a standard error of about their variation over the root of n."""
    factor = math.exp(1.96 * fit.repair_cv / math.sqrt(max(fit.repairs, 1)))
    return f"{spell(fit.mttr / factor, 3)} to {_figure(fit, fit.mttr * factor, 1, digits=3)}"


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
