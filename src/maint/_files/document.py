"""A scenario as it is written: its TOML, its sections, and the changes that --set makes to them."""

import contextlib
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from maint._core.model import Model
from maint._core.parameters import unknown
from maint._core.time_units import SECONDS
from maint._files import values
from maint._files.names import target_of
from maint._files.text import key
from maint._files.units import base_named
from maint._models import MODELS

_SECTIONS = ("parameters", "prices", "vary", "require", "simulate", "durations")
_TIME_UNIT = "time_unit"

_TYPOGRAPHY = str.maketrans("“”„‘’−\u00a0\u202f", '"""\'\'-  ')  # what word processors make of TOML's own signs
_SPACED_KEY = re.compile(r"^([ \t]*)([A-Za-z]\w*(?: +\w+)+)(?= *=)", re.MULTILINE)
_ADVICE = {
    r"^[^=]*[,;\t][^=]*$": "a table goes after --cases or `maint fit`, and `maint example` prints a scenario",
    r"^[^=]*:": "put = between a name and its value",
    r"=\s*$": "the value is missing",
    r"=\s*[-+\d.]+\s*,": "write numbers with a decimal point and no commas, and lists as [1, 2]",
    r"=\s*[\d.]+\s*/\s*[\d.]+\s*$": "put a fraction in quotation marks",
    r"[=,\[]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=\s*[A-Za-z$€£]": "put text in quotation marks",
    r"=\s*[\d.]+\s*[^\d\s.]": 'put a number with its unit in quotation marks, as in "400 h"',
}


@dataclass
class Document:
    """The model's class, the unit of time if one is named, and each section with its keys in our spelling."""

    kind: type[Model[Any]]
    time_unit: str | None
    sections: dict[str, dict[str, Any]]

    def apply(self, setting: str) -> str | None:
        """Make a change of the form NAME=VALUE or SECTION.NAME=VALUE. Return the parameter that it sets, if any."""
        path, equals, text = setting.partition("=")
        section, name, *field = map(key, (path if "." in path else f"parameters.{path}").split(".", 2))
        if not equals:
            raise ValueError("expected NAME=VALUE, as in crews=3 or prices.unserved=800")
        if key(path) == _TIME_UNIT:
            self.time_unit = _time_unit(text.strip(" \"'")) if text.strip() else None
            return None
        if section not in _SECTIONS:
            raise ValueError(unknown("section", section, _SECTIONS))
        table, entry = self.sections[section], name
        target = target_of(self.kind, name) if section in ("parameters", "vary") else None
        others = [other for other in self._spellings(section, name) if other != name]
        if others and name not in table:  # The order of [vary] is that of a sweep's rows, so an entry keeps its place.
            table = {name if entry == others[0] else entry: value for entry, value in table.items()}
            self.sections[section] = table
        for other in others:
            table.pop(other, None)
        if field:  # as in require.pei3.min
            if others and target and target_of(self.kind, others[0]) != target:
                raise ValueError(f"the scenario gives this as {others[0]}; use that name, or set the whole entry")
            table[name] = values.named(table[name], None, "key") if type(table.get(name)) is dict else {}
            table, entry = table[name], field[0]
        if not text.strip():
            if table.pop(entry, None) is None:
                raise ValueError(f"the scenario has no {path} to remove")
            return None
        try:
            table[entry] = tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            table[entry] = _as_list(text)
        if not (target and section == "parameters"):
            return None
        for other in self._spellings("vary", name):
            del self.sections["vary"][other]
        for other in self._spellings(section, self.kind._rivals.get(target.name, "")):
            del self.sections[section][other]
        return target.name

    def _spellings(self, section: str, name: str) -> list[str]:
        """The entries of a section that set what `name` sets. In [parameters], a whole one sets its channels too."""
        target = target_of(self.kind, name) if section in ("parameters", "vary") else None
        others = {other: target_of(self.kind, other) for other in self.sections[section]} if target else {}
        return [
            other
            for other, own in others.items()
            if target and own and own.name == target.name
            if own.channel == target.channel or (target.channel is None and section == "parameters")
        ]


def parse_document(text: str, name: str) -> Document:
    def refuse_strangers(name: str) -> None:
        if any(target_of(kind, name) for kind in MODELS.values()):
            raise ValueError(f"{name} belongs below a line that says [parameters]")
        if name not in ("model", _TIME_UNIT, *_SECTIONS):
            raise ValueError(unknown("section", name, ["model", _TIME_UNIT, *_SECTIONS]))

    toml = _toml(_SPACED_KEY.sub(r'\1"\2"', text.translate(_TYPOGRAPHY)), name)
    with blaming(name):
        top = values.named(toml, refuse_strangers, "section")
        if "model" not in top:
            raise ValueError(f'the first line must be model = "NAME", with one of {", ".join(MODELS)}')
        sections = {}
        for section in _SECTIONS:
            with blaming(f"[{section}]"):
                sections[section] = values.named(top.get(section, {}), None, "name")
                if _TIME_UNIT in sections[section]:
                    raise ValueError(f"{_TIME_UNIT} belongs at the top, above the first line in square brackets")
        return Document(model_named(top["model"]), _time_unit(top[_TIME_UNIT]) if _TIME_UNIT in top else None, sections)


def is_scenario(text: str) -> bool:
    """Whether a text has the line that names a model, or the one that opens its parameters."""
    return re.search(r"""(?im)^[ \t]*(?:["']?model["']?\s*=|\[ *parameters *\])""", text) is not None


def model_named(name: Any) -> type[Model[Any]]:
    kind = MODELS.get(key(str(name)).replace("_", "-"))
    if kind is None:
        raise ValueError(unknown("model", name, MODELS))
    return kind


def _time_unit(written: Any) -> str:
    unit = base_named(str(written))
    if unit is None:
        raise ValueError(unknown(_TIME_UNIT, written, SECONDS))
    return unit


def _as_list(text: str) -> Any:
    """A shell takes away quotation marks, so [2 h, 3 h] is a list of two texts. Any other text stays one."""
    inner = re.fullmatch(r"\s*\[([^\[\]{}]*)\]\s*", text)
    return [item.strip(" \"'") for item in inner[1].split(",")] if inner else text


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


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}{'' if place.startswith('[') else ':'} {error}") from None
