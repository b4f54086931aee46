"""Figures with their units, brought to the one unit of time in which a model is solved."""

import functools
import math
import re
import warnings
from collections.abc import Container
from dataclasses import dataclass
from itertools import pairwise

from maint._core.time_units import SECONDS, time_unit_named
from maint._files.numbers import CURRENCY, PLAIN, NumberReader, splits
from maint._files.units import Unit, factor, in_words, plural, read_unit

_ON_A_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_PART = re.compile(r"(\d{1,9}) ?([^\W\d]+)\.?,? ?")
_DIMENSIONS = {1: "a length of time", -1: "per unit of time", -0.5: "per square root of time"}
_LENGTHS = {
    word: words.split()[0]
    for words in ("nm", "µm um μm micron microns", "mm", "cm", "in inch inches", "mil mils thou")
    for word in words.split()
}
# These scale a figure, but in a drift "ppm" is only what the signal is measured in.
_SMALL_PARTS = re.compile(r"‰|ppm|ppb|fits?|fpmh|[µμ]|(?:thousand|million)ths?")
_SMALL_CHANGE = re.compile(r"cents?|cts?|¢|pence|p")
_CODES = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "¥": "JPY", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF"}
_DOLLARS = re.compile(r"[A-Z]{0,2}\$|DOLLARS?|USD|CAD|AUD|NZD")
_MULTIPLE = r"(k|m|mio|mn|million|t|tsd|thousand|1[,. ]?000|'?000)s?\.?"
_MONEY = re.compile(rf"(?:{_MULTIPLE} ?)?({CURRENCY.pattern})(?: ?{_MULTIPLE})?", re.IGNORECASE)
_SCALES = {"k": 10**3, "thousand": 10**3, "million": 10**6, "mio": 10**6, "mn": 10**6, "billion": 10**9, "bn": 10**9}
# These may stand before the "per" of a rate, and say only what is counted.
_COUNTED = re.compile(
    r"(?:fail|failure|fault|breakdown|repair|replacement|order|job|event|occurrence|time|removal|ending|unit|machine"
    r"|crew|item|part|piece|spare|region|pump|truck|vehicle|engine|panne|réparation|fall[ao]|avería)s?|per|each|of|no"
    r"|number|count|cost|price|currency|rate|mean|average|avg|est|estimated|f|n|x|λ|μ|pcs|pro|par|por|je|ausf[aä]ll|ausfälle|fehler|anzahl"
    r"|reparaturen|störungen|reparaciones|guasti|riparazioni|storingen|reparaties"
)


class Clock:
    """The unit of time of one question, which its scenario, its table and its options share.

    It is the `declared` one, or else the first that a figure states. Figures that state a unit are converted to it as
    they are read, and plain ones are noted. Whether those can be taken in that unit is judged at the end, by `settle`.
    """

    def __init__(self, declared: str | None = None, *, has_scenario: bool = True) -> None:
        self.has_scenario = has_scenario  # Without one, an option declares the unit.
        self.declared = self.unit = declared
        self.stated: dict[str, str] = {}  # for each unit, the first figure that has it
        self.plain: dict[tuple[str, str], str] = {}  # by section and entry, the name as it was written
        self._only_multiples = True  # Nobody means a plain number to be per million hours.
        self._others: dict[str, tuple[str, str]] = {}
        self._doubted: set[str] = set()
        self.currency: str | None = None  # as it was first written
        self.money_is_scaled = False  # in thousands or millions

    def doubt(self, name: str, message: str) -> None:
        """Warn once of a figure, though it may fill a column."""
        if name not in self._doubted:
            self._doubted.add(name)
            warnings.warn(message, stacklevel=1)

    def convert(self, value: float, unit: Unit, name: str) -> float:
        self.unit = self.unit or unit.base
        self.stated.setdefault(unit.base, name)
        self._only_multiples &= unit.multiple != 1
        above, below = factor(unit, self.unit)
        return value if above == below else value * above / below

    def note_other(self, text: str, name: str) -> bool:
        """Whether the text is a currency or a unit of length. Those are not converted, so two of a kind are refused."""
        if money := _MONEY.fullmatch(text):
            code = "$" if _DOLLARS.fullmatch(money[2].upper()) else _CODES.get(money[2].upper(), money[2].upper())
            multiple = (money[1] or money[3] or "").lower()
            kind, mark = "currency", code + ("M" if multiple.startswith("m") else "k" if multiple else "")
            self.currency, self.money_is_scaled = self.currency or text, bool(multiple)
        elif text.lower() in _LENGTHS:
            kind, mark = "unit of length", _LENGTHS[text.lower()]
        else:
            return False
        if kind not in self._others and money and multiple:
            warnings.warn(f"{name} is in {text}, so all other prices and the costs are taken to be too", stacklevel=1)
        earlier, place = self._others.setdefault(kind, (mark, f"{name} is in {text}"))
        if earlier != mark:
            raise ValueError(f"{name} is in {text}, but {place}; give them in one {kind}")
        return True

    def settle(self, place: str, sections: Container[str], overridden: Container[tuple[str, str]] = ()) -> None:
        """Refuse plain numbers whose unit is in doubt. Only those count that are in `sections` and not `overridden`."""
        plain = [name for entry, name in self.plain.items() if entry[0] in sections and entry not in overridden]
        if self.declared or not (self.unit and plain):
            return
        plain = list(dict.fromkeys(plain))
        listed = ", ".join(plain[:4]) + (", ..." if len(plain) > 4 else "")
        line = f'time_unit = "{self.unit}" at the top of the scenario'
        naming = f"name it with a line such as {line}, or with --set time_unit={self.unit}"
        confirming = f"confirm it with {line}, or name their own unit there"
        if not self.has_scenario:
            naming = confirming = "put their unit in their headings, or name it with --time-unit"
        if len(self.stated) > 1 or self._only_multiples:
            units = " and ".join(f"{name} in {plural(unit)}" for unit, name in self.stated.items())
            cause = (
                f"the units differ, with {units}"
                if len(self.stated) > 1
                else f"{self.stated[self.unit]} must be converted"
            )
            raise ValueError(f"{place}: {cause}, but the unit of the plain numbers ({listed}) is not known; {naming}")
        warnings.warn(
            f"{place}: the plain numbers ({listed}) are taken to be in {plural(self.unit)} or per {self.unit}, as "
            f"{self.stated[self.unit]} is; {confirming}",
            stacklevel=1,
        )


@dataclass(frozen=True)
class Slot:
    """A place for a figure, whose dimension has this `power` of time.

    `section` and `entry` tell the clock where a plain number stood. `inverse` is the name under which one over this
    figure may be given. A currency is allowed only where there may be `money`.
    """

    name: str
    power: float = 0
    clock: Clock | None = None
    section: str = ""
    entry: str = ""
    inverse: str = ""
    money: bool = False

    @property
    def is_cost(self) -> bool:
        """Other figures that may be `money` are in the unit of a signal, which can be anything."""
        return self.money and (self.section == "prices" or "cost" in (self.entry or self.name))

    def doubt(self, words: str) -> None:
        """Warn that some words beside the figure are not understood."""
        if self.clock:
            meaning = "an amount of money as it stands" if self.money else self.entry or self.name
            meaning += ", which is for one unit or crew" if not (self.money or meaning.startswith("total_")) else ""
            self.clock.doubt(
                self.name,
                f"{self.name}: the text {words!r} is not understood, so the figure is taken to give {meaning}; "
                "convert the figure if it means something else, and leave that text out",
            )

    def plain(self, value: float) -> float:
        """A number that came without a unit. Zero and infinity are the same in every unit."""
        if self.power and self.clock and 0 < abs(value) < math.inf:
            self.clock.plain[self.section, self.entry or self.name] = self.name
        return value

    def read(self, text: str, read: NumberReader, unit: Unit | None = None) -> float:
        """The figure in a text. `unit` is that of its column, which one of its own overrides."""
        if PLAIN.fullmatch(text):  # Most cells are, and a table may have millions.
            return self._converted(float(text), unit)
        if self.power == 1 and (clock := _ON_A_CLOCK.fullmatch(text)):
            if not clock[3] and unit and unit.base in ("minute", "second"):
                raise ValueError(f"{text!r} may be hours and minutes, or minutes and seconds; write it as h:mm:ss")
            hours = int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
            return self._converted(hours, Unit("hour", 1))
        if self.power == 1 and (whole := _in_parts(text)):
            return self._converted(*whole)
        fault = None
        for number, currency, rest in splits(text):
            if currency:
                rest = re.sub(r"^(?i:mm?)\b", "million", rest)
            elif self.money and not (self.power or self.is_cost) and self.clock and rest.lower() in _LENGTHS:
                self.clock.note_other(rest, self.name)
                rest = ""
            scale = _SCALES.get(rest.lower().removesuffix("."), 1) if currency else 1
            rest = "" if scale > 1 else re.sub(r"^in (?=\d)", "per ", rest) if self.power == -1 else rest
            own = read_unit(rest) if rest not in ("", "%") else None
            if own and own.power != self.power:
                fault = fault or self.misfit(own, rest)
            elif (own or rest in ("", "%")) and (self.money or not currency):
                value = read(number, currency) * scale
                if self.clock and currency:
                    self.clock.note_other(currency, self.name)
                in_per_cent = (own.above if own else rest).startswith("%")
                return self._converted(value / 100 if in_per_cent else value, own or unit)
            elif self.power and rest[:1].isalpha() and not currency:
                fault = (
                    fault or f"{text!r} is not a number with a known unit, such as '2 {in_words('day', self.power)}'"
                )
        raise ValueError(fault or (f"{text!r} is not a number" if text else "the cell is empty"))

    def misfit(self, unit: Unit, written: str) -> str:
        """What to write in place of a unit that does not fit."""
        if not self.power:
            return (
                f"{self.name} does not depend on the unit of time, so it cannot be in {written!r}; leave the unit out"
            )
        other = f", or give the figure as {self.inverse}" if self.inverse and unit.power == -self.power else ""
        right = in_words(unit.base, self.power)
        cause = f"{self.name} cannot be in {written!r}, since it is {_DIMENSIONS.get(self.power, right)}"
        return f"{cause}; write {right!r} if that is meant{other}"

    def _converted(self, value: float, unit: Unit | None) -> float:
        if not (unit and self.clock):
            return self.plain(value)
        if (_SMALL_CHANGE if self.money else _SMALL_PARTS).fullmatch(unit.above):
            example = "0.5 EUR/h" if self.money else "4 per 1000 h"
            raise ValueError(f"{self.name} cannot be in {unit.above!r}; write it in a form such as {example!r}")
        if self.is_cost and unit.above in ("m", "mm"):
            raise ValueError(f"{self.name} cannot be in {unit.above!r}; write millions in full, or as in '$2M/year'")
        if unit.above:
            is_other = self.clock.note_other(unit.above, self.name)
            is_free = is_other if self.is_cost else self.money or self.entry.startswith("total_")
            if not (is_free or _only_counts(unit.above)):
                self.doubt(unit.above)
        return self.clock.convert(value, unit, self.name)


@functools.lru_cache(maxsize=1024)
def _only_counts(words: str) -> bool:
    return all(map(_COUNTED.fullmatch, re.findall(r"\w+", words)))


def _in_parts(text: str) -> tuple[float, Unit] | None:
    """A time such as "2 h 30 min" or "1h30", in its first unit."""
    text = re.sub(r"(?<=[\d ]h) ?([0-5]\d(?= ?m?$)|\d(?= ?m$)) ?m?$", r" \1 min", text.lower())
    parts = [] if _PART.sub("", text) else _PART.findall(text)
    bases = [time_unit_named(word) or "" for _, word in parts]
    if len(bases) < 2 or not all(bases) or any(SECONDS[one] <= SECONDS[other] for one, other in pairwise(bases)):
        return None
    seconds = sum(int(count) * SECONDS[base] for (count, _), base in zip(parts, bases, strict=True))
    return seconds / SECONDS[bases[0]], Unit(bases[0], 1)
