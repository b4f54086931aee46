"""Units of measure as people write them beside a number, in a heading or in a row of their own.

What matters of a unit is how it depends on time. Its `power` is 1 for a time, -1 for anything per time, and -1/2 for
anything per square root of time.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from maint._core.time_units import SECONDS, time_unit_named
from maint._files.numbers import CURRENCY
from maint._files.text import narrow

# These count use or working time. They can be a file's one unit, but have no fixed length in hours.
_COUNTERS = {
    word: name
    for name, words in {
        "cycle": "cycle,cycles,cyc,flight cycle,flight cycles",
        "km": "km,kilometre,kilometres,kilometer,kilometers",
        "mile": "mile,miles,mi",
        "shift": "shift,shifts",
        "landing": "landing,landings",
        "working day": "working day,working days,workday,workdays,work day,work days,business day,business days",
    }.items()
    for word in words.split(",")
}
_QUALIFIERS = re.compile(r"^(?:calendar|operating|operational|running|run|flight|flying|engine|unit|machine|crew)[- ]")
_NAMED_RATES = {"fpmh": 10**6, "fit": 10**9, "fits": 10**9}  # failures in so many hours
_MULTIPLES = {
    word: 10**tens
    for tens, words in {
        2: "hundred hundreds",
        3: "thousand thousands k",
        6: "million millions mio mn mln",
        9: "billion billions bn",
    }.items()
    for word in words.split()
}
SCALING = re.compile(
    r"000|thousand|million|^(?:k|(?-i:M)|mn|mio|bn)$|10 ?\^|10[³⁶]", re.IGNORECASE
)  # in a remark on a column
MONEY = re.compile(rf"%|(?<![^\W\d])k?(?:{CURRENCY.pattern})(?![^\W\d])")  # or a share of something
_AMOUNT = re.compile(
    r"(?:(?:1 ?)?[x×*·] ?)?(?:10 ?(?:\^|\*\*)\(?(?P<tens>[-+]?\d\d?)\)?|1?e(?P<power>[-+]?\d\d?)"
    r"|(?P<grouped>[1-9]\d{0,2}(?:[ ,.']000){1,4})|(?P<whole>[1-9]\d{0,11}))? ?"
    rf"(?:(?P<word>{'|'.join(_MULTIPLES)})\b\.?)? ?"
)
_PER = re.compile(r"(.*)(?:/|(?<![^\W\d])(?:per|pro|par|por|je|every|each|an?(?= ))(?![^\W\d]))\s*(.+)")
_ROOT = re.compile(r"(?:√|sqrt|(?:square )?root)(?: of)? ?\(?([^()]+)\)?|(.+)\^\(?(?:0\.5|1/2)\)?")
_INVERSE = re.compile(r"(.*?)([^\W\d]+)\^?\(?-1\)?")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_BRACKETED = re.compile(r"(.*?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])[\s*:]*")
_MEASURES = re.compile(
    r"[nµμumcdk]?m|mils?|thou|in|inch(?:es)?|microns?|[mµμk]?g|mg/(?:l|kg)|ppm|%|db[a]?|°[cf]?|deg ?[cf]|m?bar|psi"
    r"|[kmh]?pa|[mk]v|ma|k?hz|rpm|k?w|nm|m?ohms?|(?:mm|m|in)/s(?:2|²| rms)?|ips|pcs?|ea|each|qty",
    re.IGNORECASE,
)
_LONGEST = 200  # characters


class Unit(NamedTuple):
    """A unit such as "failures per 1000 h": a `multiple` of `base` to the `power`, with `above` before the "per"."""

    base: str
    power: float
    multiple: Fraction = Fraction(1)
    above: str = ""


def base_named(text: str) -> str | None:
    """Our name for a unit of time, or for one that takes its place, such as a cycle."""
    text = " ".join(narrow(text).lower().split()).replace("(s)", "s")
    return _COUNTERS.get(text) or time_unit_named(_QUALIFIERS.sub("", text)) or ("hour" if text == "fh" else None)


@functools.lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit | None:
    """The unit that a text names, or None if it names none that has to do with time."""
    if len(text) > _LONGEST or text.lower().strip("#.") in ("n/a", "n/d"):  # Those mean that there is no value.
        return None
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda raised: "^" + raised[0].translate(_RAISED), text)
    text = re.sub(r"^M(?= ?/ ?[a-z]| per )", "million", text)  # A small m is a metre.
    text = " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").replace("_", " ").lower().split())
    text = re.sub(r"^(?:in )?(?:per ?cent|pct\.?|prozent)(?!\w)", "%", text)
    text = re.sub(r"^hh?:mm(?::ss)?$", "h", text)
    text = re.sub(r"\bp\. ?a\.?$", "per year", text.removeprefix("in "))
    text = re.sub(r"(?:^|(?<=\W))(hourly|daily|weekly|monthly|quarterly|yearly|annual)(?:ly)?$", r"per \1", text)
    text = re.sub(r"(?: ?/ ?| per )(?:unit|machine|crew|item|site|part|spare|failure|repair)$", "", text)
    if text in _NAMED_RATES:
        return Unit("hour", -1, Fraction(_NAMED_RATES[text]))
    if span := _span(text):
        return Unit(span[0], 1, span[1])
    per = _PER.fullmatch(text) or _INVERSE.fullmatch(text)
    if not per:
        return None
    root = _ROOT.fullmatch(per[2])
    span = _span(root[1] or root[2] if root else per[2].removeprefix("(").removesuffix(")"))
    scale, above = _amount(per[1].strip())
    if CURRENCY.fullmatch(above.upper()):  # Money stays in the thousands that it is given in.
        scale, above = Fraction(1), per[1].strip()
    elif re.search(r"(?<!s\^)\d|^[\^.,]", above) or time_unit_named(above) or (root and scale != 1):
        return None
    if not span:
        return None
    return Unit(span[0], -0.5 if root else -1, span[1] / scale, above.strip(" ·*"))


def _span(text: str) -> tuple[str, Fraction] | None:
    """The unit and the count of a length of time, such as "1000 h"."""
    count, rest = _amount(text)
    if rest in ("kh", "khr", "khrs"):
        return "hour", 1000 * count
    base = base_named(rest)
    return (base, count) if base else None


def _amount(text: str) -> tuple[Fraction, str]:
    """The round number with which a text begins, or else 1, and the rest."""
    match = _AMOUNT.match(text)
    assert match
    digits = re.sub(r"\D", "", match["grouped"] or match["whole"] or "1")
    amount = int(digits) * Fraction(10) ** int(match["tens"] or match["power"] or 0) * _MULTIPLES.get(match["word"], 1)
    return amount, text[match.end() :]


@functools.lru_cache(maxsize=1024)
def factor(unit: Unit, base: str) -> tuple[float, float]:
    """What to multiply and divide a number in `unit` by, for the like unit of `base`. Thus 72 h are exactly 3 days."""
    if unit.base != base and not (unit.base in SECONDS and base in SECONDS):
        raise ValueError(f"{plural(unit.base)} cannot be converted to {plural(base)}; give every figure in one of them")
    length = unit.multiple * Fraction(SECONDS.get(unit.base, 1), SECONDS.get(base, 1))
    above, below = (float(part) ** abs(unit.power) for part in length.as_integer_ratio())
    return (above, below) if unit.power > 0 else (below, above)


def plural(base: str) -> str:
    return base if base == "km" else f"{base}s"


def in_words(base: str | None, power: float) -> str:
    """The unit of a figure that has this power of time, such as "per hour". It is empty if there is none to name."""
    if not (base and power):
        return ""
    return {1: plural(base), -1: f"per {base}", -0.5: f"per square root of {base}"}.get(power, f"per {base} squared")


def is_measure(text: str) -> bool:
    """Whether the text is a common unit of something other than time, such as mm or EUR."""
    return bool(_MEASURES.fullmatch(text) or CURRENCY.fullmatch(text))


def holds_time_units(cells: Iterable[str]) -> bool:
    """Whether a column has only units such as "days" or "per year". Capitals such as HR may be names."""
    texts = set(cells) - {""}
    return bool(texts) and all(not re.match(r"\d(?!/)|[A-Z]{1,2}$", text) and read_unit(text) for text in texts)


def unbracketed(text: str) -> str:
    match = _BRACKETED.fullmatch(narrow(text[:_LONGEST]))
    return (match[2] or match[3] or "").strip() if match and not match[1] else text


def heading_splits(heading: str) -> Iterator[tuple[str, str]]:
    """The ways to part a heading into a name and a unit, with the longest name first.

    Anything in brackets may be the unit. Without brackets it must be one that we know, as in "MTBF in hours".
    """
    yield heading, ""
    name, remarks = narrow(heading), []
    while len(name) <= _LONGEST and (match := _BRACKETED.fullmatch(name)) and match[1]:
        name = match[1]
        remarks.append((match[2] or match[3] or "").strip())
        is_scaled = any(SCALING.search(remark) and not read_unit(remark) for remark in remarks)
        yield name, ", ".join(reversed(remarks)) if is_scaled else next(filter(read_unit, remarks), remarks[0])
    # A scale stays with the unit, so that "Annual demand (thousands)" cannot pass for so many a year.
    scale = "".join(f", {remark}" for remark in remarks if SCALING.search(remark) and not read_unit(remark))
    if often := re.fullmatch(r"(hourly|daily|weekly|monthly|quarterly|yearly|annual)[ _](.+)", name, re.IGNORECASE):
        yield often[2], next(filter(read_unit, remarks), "% " * ("%" in remarks) + often[1]) + scale
    cuts = re.finditer(r"[\s_,:;]+-? ?|(?<=[^\W\d])-|(?=/)|(?<=[a-z])(?=[A-Z])", name if len(name) <= _LONGEST else "")
    for cut in reversed(list(cuts)):
        rest = name[cut.end() :]
        unit = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", rest)
        # "Repair time 2 h" is not in units of two hours, and "MTBF A" is not in years.
        known = read_unit(unit) if unit.lower() != "a" else None
        if known and (known.multiple == 1 or known.power < 0) and _is_bare(known) and cut.start():
            yield name[: cut.start()], unit + scale
        elif CURRENCY.fullmatch(rest.removeprefix("in ")):
            yield name[: cut.start()], rest.removeprefix("in ")


def _is_bare(unit: Unit) -> bool:
    """Other words before the "per" may change the meaning, as in "failure rate of spares per hour"."""
    return unit.above in ("", "%") or bool(CURRENCY.fullmatch(unit.above.upper()) or _MEASURES.fullmatch(unit.above))


def heading_unit(heading: str) -> Unit | None:
    """The unit of time in a heading, or that the heading is."""
    return next(filter(None, (read_unit(unit or name) for name, unit in heading_splits(heading))), None)
