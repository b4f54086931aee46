"""The names under which people give a model's parameters, and advice on names that are not quite those."""

import difflib
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from maint._core.model import Model
from maint._core.parameters import unknown
from maint._designs.grid import split_channel
from maint._files.figures import Clock, Slot

_MEAN_TIMES = {
    r"m_?t_?b_?f|m_?t_?t_?f|(?:mean_|average_)?(?:operating_)?time_(?:between|to|before)_failures?": "failure_time",
    r"m_?t_?t_?r|(?:mean_|average_|avg_)?time_to_repair": "repair_time",
}
_SHORT = {"failure_time": "mtbf", "repair_time": "mttr"}
_OF_TIME = re.compile(
    r"(?:^|_)(?:times?|durations?|intervals?|periods?|life|hours|hrs|days|weeks|months|years|mt[a-z]+)(?:_|$)"
)
_OF_RATE = re.compile(r"(?:^|_)(?:rates?|frequency|per)(?:_|$)")


class Target(NamedTuple):
    """A parameter, and one channel of it or None for all. If it is `inverse`, the figure is one over the parameter."""

    name: str
    channel: int | None = None
    inverse: bool = False

    @property
    def full_name(self) -> str:
        return self.name if self.channel is None else f"{self.name}_{self.channel}"


def mean_times(kind: type[Model[Any]]) -> dict[str, str]:
    """For each NAME_rate that may be given as NAME_time, the latter."""
    times = {name: name.removesuffix("rate") + "time" for name in kind._parameters if name.endswith("_rate")}
    return {rate: time for rate, time in times.items() if time not in kind._parameters}


def target_of(kind: type[Model[Any]], name: str) -> Target | None:
    """What a name in our spelling sets, such as demand_2, repair_time or mtbf."""
    if found := split_channel(kind._parameters, name):
        return Target(*found)
    for spelt, time in _MEAN_TIMES.items():
        name = re.sub(rf"^(?:{spelt})(?:_(?:{spelt}))?(?=_?\d*$)", time, name)
    name = re.sub(r"^(?:mean|average|avg)_", "", name)
    rates = {time: rate for rate, time in mean_times(kind).items()}
    found = split_channel({time: kind._parameters[rate] for time, rate in rates.items()}, name)
    return Target(rates[found[0]], found[1], inverse=True) if found else None


def slot_of(kind: type[Model[Any]], target: Target, name: str, clock: Clock, section: str) -> Slot:
    """The place for a target's figures, which were given under `name`."""
    parameter, time = kind._parameters[target.name], mean_times(kind).get(target.name, "")
    power = -parameter._time_power if target.inverse else parameter._time_power
    money = parameter.kind is float and power <= 0 and not target.name.endswith("_rate")
    return Slot(
        name, power, clock, section, target.name, target.name if target.inverse else _SHORT.get(time, time), money
    )


def nearest(kind: type[Model[Any]], name: str, power: float | None = None, cutoff: float = 0.72) -> str | None:
    """The parameter that a name may be meant for, in words. `power` is that of the unit that came with it.

    Taking the advice must not turn a time into a rate, or a rate into a time.
    """
    times = mean_times(kind)
    powers = {own: parameter._time_power for own, parameter in kind._parameters.items()}
    powers |= {alias: 1 for time in times.values() for alias in (time, _SHORT.get(time, time))}
    power = _power_of(name) or power
    names = [own for own in powers if not power or power * powers[own] >= 0]
    within = [own for own in names if f"_{own}_" in f"_{name}_" or (name and f"_{name}_" in f"_{own}_")]
    stems = [own for own in names if power and powers[own] and own.startswith(f"{name.rpartition('_')[0]}_")]
    found = next(iter(difflib.get_close_matches(name, names, n=1, cutoff=cutoff) + within + stems), None)
    if found and not power and powers[found] and found not in _SHORT.values():
        stem = found.rpartition("_")[0]
        if f"{stem}_rate" in powers and f"{stem}_time" in powers:
            return f"{stem}_rate for a rate, or {stem}_time for a time"
    rival = kind._rivals.get(found or "")
    if found and rival and powers[rival] == powers[found]:
        return " or ".join(f"{own} ({kind._parameters[own].meaning})" for own in (found, rival))
    return found


def _power_of(name: str) -> float:
    """1 if the name speaks of a time, -1 if it speaks of a rate, and else 0."""
    ending = difflib.get_close_matches(name.rpartition("_")[2], ["rate", "time"], n=1, cutoff=0.7)
    if _OF_RATE.search(name) or ending == ["rate"]:
        return -1
    return 1 if _OF_TIME.search(name) or ending else 0


def unknown_parameter(kind: type[Model[Any]], name: str) -> str:
    near = nearest(kind, name, cutoff=0.6)
    advice = (
        f"did you mean {near if ' ' in near else repr(near)}?" if near else f"choose from {', '.join(kind._parameters)}"
    )
    return f"unknown parameter {name!r}; {advice}"


def unknown_amount(what: str, name: str, known: Iterable[str]) -> str:
    """As `unknown`, but it offers no rate for what speaks of a time."""
    return unknown(what, name, [own for own in known if not (own.endswith("_rate") and _power_of(name) > 0)])
