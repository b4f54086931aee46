"""Scenario files: a model, its parameters, and what is asked of it."""

import math
import warnings
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maint._core.model import Model
from maint._core.parameters import check
from maint._files import values
from maint._files.distributions import duration, made
from maint._files.document import Document, blaming, parse_document
from maint._files.figures import Clock, Slot
from maint._files.names import Target, slot_of, target_of, unknown_amount, unknown_parameter
from maint._files.text import key, read_text, shown

_RUN = {"horizon": 1, "warmup": 1, "seed": 0}  # with their powers of time
_ALWAYS_USED = ("parameters", "prices", "require", "table", "options")
AGREEMENT = 0.01  # between a rate and its time, one of which is usually rounded


@dataclass(frozen=True)
class ScenarioFile:
    """What a scenario file says, in the forms that the library takes once its distributions are `made`.

    Figures are in the unit of the `clock`. `mean_times` has the name under which a rate was given as a time, by section
    and rate. `settings` are the parameters that --set gave.
    """

    name: str
    kind: type[Model[Any]]
    parameters: dict[str, Any]
    prices: dict[str, Any]
    vary: dict[str, Any]
    require: dict[str, tuple[float | None, float | None]]
    simulate: dict[str, Any]
    durations: dict[str, Any]
    clock: Clock
    mean_times: dict[str, dict[str, str]]
    settings: tuple[str, ...] = ()

    def settle(self, *sections: str, overridden: Iterable[str] = ()) -> None:
        """Judge the plain numbers, once all figures are read. `sections` are those in use beside the usual ones."""
        unused = {("parameters", own) for name in overridden for own in (name, self.kind._rivals.get(name, name))}
        self.clock.settle(self.name, (*_ALWAYS_USED, *sections), unused)

    def option(self, flag: str, text: str) -> float:
        """A length of time from the command line."""
        return values.number(Slot(flag, 1, self.clock, "options"), text)

    def model(self, *, varied: bool = False, single: bool = False) -> Any:
        """The model. If it is to be `varied`, [vary] may stand in for [parameters]. `single` refuses a batch."""
        if single:
            self.refuse_lists()
        lacking = [name for name in self.vary if varied and name in self.kind._parameters.keys() - self.parameters]
        with blaming(self.name):
            model = self.build({name: self.vary[name][0] for name in lacking})
        check_shares(model, lambda name, case: self.name)
        return model

    def refuse_lists(self, but: Container[str] = ()) -> None:
        for name, value in self.parameters.items():
            if name not in but and np.ndim(value) > self.kind._parameters[name].per_channel:
                raise ValueError(f"{self.name}: [parameters] {name} is a list of cases, but here it must be one value")

    def build(self, changes: dict[str, Any]) -> Any:
        """The model with some parameters changed."""
        dropped = {self.kind._rivals.get(name) for name, value in changes.items() if value is not None}
        parameters = {name: made(value) for name, value in self.parameters.items() if name not in dropped} | changes
        if missing := [name for name in required(self.kind) if name not in parameters]:
            raise ValueError(f"[parameters] lacks {', '.join(missing)}")
        model = self.kind(**parameters)
        for section, names in (("prices", self.prices), ("require", self.require)):
            for name in names:
                if name not in self.kind._measures and getattr(model, name, 0) is None:
                    raise ValueError(f"[{section}] has {name}, but that parameter is not given")
        return model


def required(kind: type[Model[Any]]) -> list[str]:
    return [name for name, parameter in kind._parameters.items() if parameter.required]


def check_shares(model: Any, place: Callable[[str, int], str]) -> None:
    """Any weights are valid, but a person's shares sum to 1 or 100 unless one is mistyped.

    `place(name, case)` says where a case's value of a parameter was written.
    """
    for name in model._shares:
        if getattr(model, name) is None:
            continue
        with np.errstate(over="ignore"):
            totals = np.ravel(getattr(model, name).sum(axis=-1))
        odd = np.flatnonzero(~np.isclose(totals, 1, rtol=2e-3) & ~np.isclose(totals, 100, rtol=2e-3))
        if len(odd):
            more = f" (so are those of {len(odd) - 1:,} more cases)" if len(odd) > 1 else ""
            fault = f"{name} sums to {totals[odd[0]]:g}, not to 1 or 100; its shares are scaled to fit{more}"
            warnings.warn(f"{place(name, odd[0])}: {fault}", stacklevel=1)


def open_scenario(path: str, settings: Sequence[str] = ()) -> ScenarioFile:
    """`settings` have the form NAME=VALUE, or SECTION.NAME=VALUE outside [parameters], and override the file."""
    # Beyond ASCII there are only comments and a few signs, such as €.
    return parse_scenario(read_text(path, encoding_matters=False), shown(path), settings)


def parse_scenario(text: str, name: str, settings: Sequence[str] = ()) -> ScenarioFile:
    try:
        document = parse_document(text, name)
        own_unit, given = document.time_unit, []
        of_unit = [setting for setting in settings if key(setting.partition("=")[0]) == "time_unit"]
        for setting in of_unit:  # It decides how all else is read.
            with blaming(f"--set {setting}"):
                document.apply(setting)
        clock = Clock(document.time_unit)
        with blaming(name):
            scenario = _interpret(name, document, clock)
        if own_unit and own_unit != document.time_unit and clock.plain:
            message = f"{name}: its plain numbers were written for the time_unit {own_unit!r}, and are not converted"
            warnings.warn(f"{message}; give them their units to keep their meaning", stacklevel=1)
        for setting in (setting for setting in settings if setting not in of_unit):
            with blaming(f"--set {setting}"):
                given.append(document.apply(setting))
                scenario = _interpret(name, document, clock)
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply to be a scenario") from None
    return replace(scenario, settings=tuple(filter(None, given)))


def _interpret(name: str, document: Document, clock: Clock) -> ScenarioFile:
    """The clock keeps the units that an earlier form of the document stated: its plain numbers may go with those."""
    kind, written = document.kind, document.sections
    amounts = kind._measures | kind._parameters
    total = "total_cost" if "cost" in amounts else "cost"
    powers = {name: amount._time_power for name, amount in amounts.items()}
    clock.plain.clear()

    def among(what: str, known: Iterable[str]) -> Callable[[str], None]:
        def refuse_others(name: str) -> None:
            if name not in known:
                raise ValueError(unknown_amount(what, name, known))

        return refuse_others

    def price(name: str, value: Any) -> Any:
        """It is per unit of time and per unit of its amount. Any other list would be broadcast over cases or times."""
        slot = Slot(f"the price of {name}", -1 - powers[name], clock, "prices", money=True)
        by_channel = isinstance(value, list) and amounts[name].per_channel
        prices = [values.number(slot, item) for item in (value if by_channel else [value])]
        if not all(map(math.isfinite, prices)):
            raise ValueError(f"the price of {name} must be finite, not {value}")
        return prices if by_channel else prices[0]

    def bounds(name: str, value: Any) -> Any:
        return values.bounds(Slot(name, powers.get(name, -1), clock, "require", money=True), value)

    rules: dict[str, tuple[Any, str, Callable[[str, Any], Any]]] = {
        "prices": (among("measure or parameter", amounts), "measure or parameter", price),
        "require": (among("measure", [*amounts, total]), "measure", bounds),
        "simulate": (
            _RUN,
            "setting",
            lambda name, value: values.number(Slot(name, _RUN[name], clock, "simulate"), value),
        ),
        "durations": (None, "duration", lambda name, value: duration(Slot(name, 1, clock, "durations"), value)),
    }
    sections: dict[str, Any] = {}
    mean_times: dict[str, dict[str, str]] = {}
    with blaming("[parameters]"):
        given, mean_times["parameters"] = _by_target(name, document, "parameters", clock)
        sections["parameters"] = _with_channels(kind, given)
    with blaming("[vary]"):
        given, mean_times["vary"] = _by_target(name, document, "vary", clock)
        sections["vary"] = {target.full_name: value for target, value in given.items()}
    for section, (known, what, convert) in rules.items():
        with blaming(f"[{section}]"):
            entries = values.named(written[section], known, what)
            sections[section] = {entry: convert(entry, value) for entry, value in entries.items()}
    return ScenarioFile(name, kind, **sections, clock=clock, mean_times=mean_times)


def _by_target(file: str, document: Document, section: str, clock: Clock) -> tuple[dict[Target, Any], dict[str, str]]:
    """The entries of [parameters] or [vary], with mean times as rates; and the names of those that were times."""
    kind, read = document.kind, _parameter if section == "parameters" else _candidates
    found: dict[Target, Any] = {}
    names: dict[Target, str] = {}
    for name, value in document.sections[section].items():
        target = target_of(kind, name)
        if target is None:
            raise ValueError(unknown_parameter(kind, name))
        if target in found:
            raise ValueError(f"{names[target]} and {name} both set {target.full_name}; keep one of them")
        slot = slot_of(kind, target, name, clock, section)
        found[target], names[target] = read(kind, target, slot, value), name

    given, mean_times = {}, {}
    for target, value in found.items():
        rate = target._replace(inverse=False)
        if target.inverse and rate in found:
            if not _agree(value, found[rate]):
                message = f"{file}: [{section}] {names[target]} disagrees with {names[rate]}, and is not used"
                warnings.warn(message, stacklevel=1)
            continue
        given[rate] = value
        if target.inverse:
            mean_times[rate.full_name] = names[target]
    return given, mean_times


def _agree(one: Any, other: Any) -> bool:
    try:
        return np.allclose(one, other, rtol=AGREEMENT, atol=0)
    except ValueError:
        return False


def _candidates(kind: type[Model[Any]], target: Target, slot: Slot, value: Any) -> Any:
    spanned = values.candidates(slot, kind._parameters[target.name]._as_numeric(value))
    return values.reciprocal(slot.name, spanned) if target.inverse else spanned


def _parameter(kind: type[Model[Any]], target: Target, slot: Slot, value: Any) -> Any:
    parameter, name = kind._parameters[target.name], slot.name
    if parameter.may_be_random and isinstance(value, dict):
        return duration(slot, value)
    if isinstance(value, dict) and "from" in map(key, value):
        raise ValueError(f"{name} is a range, and ranges belong under [vary]")
    if isinstance(value, dict) and "distribution" in map(key, value):
        raise ValueError(f"{name} is a distribution; give its mean here, and put the distribution under [durations]")
    value = values.numbers(slot, parameter._as_numeric(value))
    if target.inverse:
        value, name = values.reciprocal(name, value), f"one over {name}"
    if target.channel is not None and isinstance(value, list):
        raise ValueError(f"{slot.name} is one channel, and must be one number")
    if np.size(check(name, value, parameter)) == 0:
        raise ValueError(f"{slot.name} is an empty list")
    return value


def _with_channels(kind: type[Model[Any]], given: dict[Target, Any]) -> dict[str, Any]:
    """The parameters, with each entry for one channel put into the list of all."""
    parameters = {target.name: value for target, value in given.items() if target.channel is None}
    lists = [value for name, value in parameters.items() if kind._parameters[name].per_channel and np.ndim(value)]
    numbered = [target for target in given if target.channel is not None]
    count = max((np.shape(value)[-1] for value in lists), default=len({target.channel for target in numbered}))
    for name in dict.fromkeys(target.name for target in numbered):
        own = np.array(parameters.get(name), dtype=object, ndmin=1)
        own = own.repeat(count, axis=-1) if own.shape[-1] == 1 else own
        for target in (target for target in numbered if target.name == name):
            if not 1 <= (target.channel or 0) <= own.shape[-1] or (not lists and name in parameters):
                raise ValueError(f"the scenario does not list a channel {target.channel} for {name}")
            own[..., (target.channel or 0) - 1] = given[target]
        if None in own:
            raise ValueError(f"the scenario does not list the other channels of {name}")
        parameters[name] = own.tolist()
    return parameters
