"""Scenario files: a model, its parameters, and what is asked of it."""

import contextlib
import math
import re
import tomllib
import warnings
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maint._core.model import Model
from maint._core.parameters import check, unknown
from maint._files import values
from maint._files.distributions import duration, made
from maint._files.text import key, read_text, shown
from maint._models import MODELS

_SECTIONS = ("parameters", "prices", "vary", "require", "simulate", "durations")
_RUN = ("horizon", "warmup", "seed")

_TYPOGRAPHY = str.maketrans("“”„‘’−\u00a0\u202f", '"""\'\'-  ')  # what word processors make of TOML's own signs
_SPACED_KEY = re.compile(r"^([ \t]*)([A-Za-z]\w*(?: +\w+)+)(?= *=)", re.MULTILINE)
_ADVICE = {
    r"^[^=]*[,;\t][^=]*$": "a table goes after --cases or `maint fit`, and `maint example` prints a scenario",
    r"^[^=]*:": "put = between a name and its value",
    r"=\s*$": "the value is missing",
    r"=\s*[-+\d.]+\s*,": "write numbers with a decimal point and no commas, and lists as [1, 2]",
    r"=\s*[\d.]+\s*/\s*[\d.]+\s*$": "put a fraction in quotation marks",
    r"[=,\[]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=\s*[A-Za-z]": "put text in quotation marks",
    r"=\s*[\d.]+\s*[^\d\s.]": "write the number alone",
}


@dataclass(frozen=True)
class Scenario:
    """What a scenario file says, in the forms that the library takes once its distributions are `made`."""

    name: str
    kind: type[Model[Any]]
    parameters: dict[str, Any]
    prices: dict[str, Any]
    vary: dict[str, Any]
    require: dict[str, tuple[float | None, float | None]]
    simulate: dict[str, Any]
    durations: dict[str, Any]

    def model(self, *, varied: bool = False, single: bool = False) -> Any:
        """The model. If it is to be `varied`, [vary] may stand in for [parameters]. `single` refuses a batch."""
        if single:
            self.refuse_lists()
        lacking = [name for name in self.vary if varied and name in self.kind._parameters.keys() - self.parameters]
        with _blaming(self.name):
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


def channel_of(kind: type[Model[Any]], name: str) -> tuple[str, int | None] | None:
    """The parameter that a name stands for, and the channel if it has a number, as demand_2 has."""
    if name in kind._parameters:
        return name, None
    match = re.fullmatch(r"(.+?)_?([0-9]{1,6})", name)
    if match and match[1] in kind._parameters and kind._parameters[match[1]].per_channel:
        return match[1], int(match[2])
    return None


def model_named(name: Any) -> type[Model[Any]]:
    kind = MODELS.get(key(str(name)).replace("_", "-"))
    if kind is None:
        raise ValueError(unknown("model", name, MODELS))
    return kind


def read_scenario(path: str, settings: Sequence[str] = ()) -> Scenario:
    """`settings` have the form NAME=VALUE, or SECTION.NAME=VALUE outside [parameters], and override the file."""
    # Only comments can have letters beyond ASCII.
    return parse_scenario(read_text(path, encoding_matters=False), shown(path), settings)


def parse_scenario(text: str, name: str, settings: Sequence[str] = ()) -> Scenario:
    try:
        document = _toml(_SPACED_KEY.sub(r'\1"\2"', text.translate(_TYPOGRAPHY)), name)
        with _blaming(name):
            kind, written = _outline(document)
            scenario = _interpret(name, kind, written)
        for setting in settings:
            with _blaming(f"--set {setting}"):
                _apply(setting, kind, written)
                scenario = _interpret(name, kind, written)
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply to be a scenario") from None
    return scenario


def _toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        located = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error), re.DOTALL)
        if not located:
            raise ValueError(f"{name}: {error}") from None
        lines = text.split("\n") if located[2] else text.rstrip().split("\n")
        number = int(located[2] or len(lines))
        line, cause = lines[number - 1].partition("#")[0].strip()[:200], located[1]
        if re.search("overwrite|twice|Duplicate", cause):
            cause = "this name has been given before"
        elif "Unclosed" not in cause:
            cause = next((advice for fault, advice in _ADVICE.items() if re.search(fault, line)), cause)
        raise ValueError(f"{name}, line {number}: cannot read `{line}`: {cause[0].lower()}{cause[1:]}") from None


def _outline(document: dict[str, Any]) -> tuple[type[Model[Any]], dict[str, dict[str, Any]]]:
    """The model's class, and each section with its keys in our spelling."""

    def refuse_strangers(name: str) -> None:
        if any(name in kind._parameters for kind in MODELS.values()):
            raise ValueError(f"{name} belongs below a line that says [parameters]")
        if name not in ("model", *_SECTIONS):
            raise ValueError(unknown("section", name, ["model", *_SECTIONS]))

    top = values.named(document, refuse_strangers, "section")
    if "model" not in top:
        raise ValueError(f'the first line must be model = "NAME", with one of {", ".join(MODELS)}')
    sections = {}
    for section in _SECTIONS:
        with _blaming(f"[{section}]"):
            sections[section] = values.named(top.get(section, {}), None, "name")
    return model_named(top["model"]), sections


def _apply(setting: str, kind: type[Model[Any]], written: dict[str, dict[str, Any]]) -> None:
    target, equals, text = setting.partition("=")
    section, name, *field = map(key, (target if "." in target else f"parameters.{target}").split(".", 2))
    if not equals:
        raise ValueError("expected NAME=VALUE, as in crews=3 or prices.unserved=800")
    if section not in _SECTIONS:
        raise ValueError(unknown("section", section, _SECTIONS))
    table: Any = written[section]
    entry: str | int = name
    whole, channel = channel_of(kind, name) or (name, None)
    if section == "parameters" and channel is not None and text.strip():
        if not (isinstance(table.get(whole), list) and 1 <= channel <= len(table[whole])):
            raise ValueError(f"the scenario does not list a channel {channel} for {whole}")
        table, entry = table[whole], channel - 1
    elif field:  # as in require.pei3.min
        table[name] = values.named(table[name], None, "key") if type(table.get(name)) is dict else {}
        table, entry = table[name], field[0]
    if not text.strip():
        if table.pop(entry, None) is None:
            raise ValueError(f"the scenario has no {target} to remove")
        return
    try:
        table[entry] = tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        table[entry] = text
    if section == "parameters":
        written["vary"].pop(name, None)
        written[section].pop(kind._rivals.get(name, ""), None)


def _interpret(name: str, kind: Any, written: dict[str, dict[str, Any]]) -> Scenario:
    def parameter(name: str, value: Any) -> Any:
        if kind._parameters[name].may_be_random and isinstance(value, dict):
            return duration(name, value)
        if isinstance(value, dict) and "from" in map(key, value):
            raise ValueError(f"{name} is a range, and ranges belong under [vary]")
        value = values.numbers(name, value)
        if np.size(check(name, value, kind._parameters[name])) == 0:
            raise ValueError(f"{name} is an empty list")
        return value

    def price(name: str, value: Any) -> Any:
        """Any other list would be broadcast over cases or times."""
        by_channel = isinstance(value, list) and amounts[name].per_channel
        prices = [values.number(f"the price of {name}", item) for item in (value if by_channel else [value])]
        if not all(map(math.isfinite, prices)):
            raise ValueError(f"the price of {name} must be finite, not {value}")
        return prices if by_channel else prices[0]

    def variable(name: str) -> None:
        if not channel_of(kind, name):
            raise ValueError(unknown("parameter", name, kind._parameters))

    amounts = kind._measures | kind._parameters
    rules: dict[str, tuple[Any, str, Callable[[str, Any], Any]]] = {
        "parameters": (kind._parameters, "parameter", parameter),
        "prices": (amounts, "measure or parameter", price),
        "vary": (variable, "parameter", values.candidates),
        "require": ([*amounts, "total_cost" if "cost" in amounts else "cost"], "measure", values.bounds),
        "simulate": (_RUN, "setting", values.number),
        "durations": (None, "duration", duration),
    }
    sections = {}
    for section, (known, what, convert) in rules.items():
        with _blaming(f"[{section}]"):
            entries = values.named(written[section], known, what)
            sections[section] = {entry: convert(entry, value) for entry, value in entries.items()}
    return Scenario(name, kind, **sections)


@contextlib.contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}{'' if place.startswith('[') else ':'} {error}") from None
