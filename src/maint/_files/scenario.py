"""Scenario files: a model, its parameters, and what is asked of it."""

import inspect
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import maint
from maint._files.text import key, read_text, shown
from maint._model import Model
from maint._parameters import unknown

MODELS: dict[str, type[Model[Any]]] = {
    kind._name: kind for kind in (maint.OnDemandFleet, maint.DedicatedFleet, maint.SparesNetwork, maint.MonitoredUnit)
}
_SECTIONS = ("parameters", "prices", "vary", "require")


@dataclass(frozen=True)
class Scenario:
    """What a scenario file says."""

    kind: type[Model[Any]]
    parameters: dict[str, Any]
    prices: dict[str, Any]

    def model(self) -> Model[Any]:
        needed = [name for name, p in inspect.signature(self.kind).parameters.items() if p.default is p.empty]
        if missing := [name for name in needed if name not in self.parameters]:
            raise ValueError(f"[parameters] lacks {', '.join(missing)}")
        return self.kind(**self.parameters)


def read_scenario(path: str) -> Scenario:
    text = read_text(path)
    try:
        document = _named(tomllib.loads(text), ["model", *_SECTIONS], "key")
        name = key(str(document.get("model"))).replace("_", "-")
        if name not in MODELS:
            raise ValueError(unknown("model", document.get("model"), MODELS))
        kind = MODELS[name]
        parameters = _named(document.get("parameters", {}), kind._parameters, "parameter")
        priceable = [*kind._solution._measures, *kind._parameters]
        return Scenario(kind, parameters, _named(document.get("prices", {}), priceable, "measure or parameter"))
    except ValueError as error:
        raise ValueError(f"{shown(path)}: {error}") from None


def _named(table: Any, known: Iterable[str], what: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f"expected a section with a {what} on each line, not {table!r}")
    for name in table:
        if key(name) not in known:
            raise ValueError(unknown(what, name, known))
    return {key(name): value for name, value in table.items()}
