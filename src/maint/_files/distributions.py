"""Times in a scenario file: a number, or a table such as { distribution = "gamma", mean = 2, sd = 1 }."""

import contextlib
import importlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from maint._core.durations import ExponentialMixture, PhaseType
from maint._core.parameters import unknown
from maint._files.figures import Slot
from maint._files.text import key
from maint._files.values import named, number, numbers

# The families that are no distributions of SciPy's, with their keys, each of which holds a list.
_OWN: dict[str, tuple[Any, tuple[str, str]]] = {
    "exponential_mixture": (ExponentialMixture, ("rates", "weights")),
    "phase_type": (PhaseType, ("initial", "rates")),
}
_POWERS = {"shape": 0, "sigma": 0, "weights": 0, "initial": 0, "rates": -1}  # of time; the other keys are times
_Recipe = Callable[..., tuple[str, dict[str, float]]]

# Each way to describe a family, by the keys that it takes, gives SciPy's name and arguments.
_FAMILIES: dict[str, dict[tuple[str, ...], _Recipe]] = {
    "exponential": {("mean",): lambda mean: ("expon", {"scale": mean})},
    "gamma": {
        ("mean", "sd"): lambda mean, sd: ("gamma", {"a": (mean / sd) ** 2, "scale": sd**2 / mean}),
        ("mean", "shape"): lambda mean, shape: ("gamma", {"a": shape, "scale": mean / shape}),
    },
    "lognormal": {
        ("mean", "sd"): lambda mean, sd: (
            "lognorm",
            {"s": math.sqrt(math.log1p((sd / mean) ** 2)), "scale": mean / math.hypot(1, sd / mean)},
        ),
        ("median", "sigma"): lambda median, sigma: ("lognorm", {"s": sigma, "scale": median}),
    },
    "weibull": {
        ("mean", "shape"): lambda mean, shape: ("weibull_min", {"c": shape, "scale": mean / math.gamma(1 + 1 / shape)}),
        ("scale", "shape"): lambda scale, shape: ("weibull_min", {"c": shape, "scale": scale}),
    },
    "uniform": {("min", "max"): lambda low, high: ("uniform", {"loc": low, "scale": high - low})},
    "triangular": {
        ("min", "mode", "max"): lambda low, mode, high: (
            "triang",
            {"c": (mode - low) / (high - low), "loc": low, "scale": high - low},
        )
    },
}


class Distribution:
    """A checked table. SciPy's distributions are slow to import, so the object is made only when it is needed."""

    def __init__(self, slot: Slot, table: dict[str, Any]) -> None:
        given = named(table, None, "key")
        if "distribution" not in given:
            raise ValueError('expected a number, or a table such as { distribution = "gamma", mean = 2, sd = 1 }')
        family = key(str(given.pop("distribution")))
        for field, value in given.items():
            own = replace(slot, name=f"{slot.name}.{field}", power=_POWERS.get(field, 1), entry=slot.entry or slot.name)
            given[field] = (numbers if family in _OWN else number)(own, value)
        self.table = {"distribution": family.replace("_", "-"), **given}
        self.make: Callable[[], Any]
        if family in _OWN:
            kind, fields = _OWN[family]
            if set(given) != set(fields):
                raise ValueError(f"the distribution {self.table['distribution']!r} takes {' and '.join(fields)}")
            time = kind(**given)
            self.make = lambda: time
        else:
            name, arguments = _in_scipy_terms(family, given)
            self.make = lambda: getattr(importlib.import_module("scipy.stats"), name)(**arguments)

    def __str__(self) -> str:
        family, *fields = self.table.items()
        return f"{family[1]}({', '.join(f'{field}={value}' for field, value in fields)})"


def duration(slot: Slot, value: Any) -> Any:
    """A fixed time, a `Distribution`, or a list of either."""
    if isinstance(value, list):
        return [duration(slot, item) for item in value]
    if not isinstance(value, dict):
        return number(slot, value)
    try:
        return Distribution(slot, value)
    except (ValueError, TypeError) as error:
        raise ValueError(str(error) if str(error).startswith(slot.name) else f"{slot.name}: {error}") from None


def made(value: Any) -> Any:
    """A value as the library takes it."""
    if isinstance(value, list):
        return list(map(made, value))
    return value.make() if isinstance(value, Distribution) else value


def _in_scipy_terms(family: str, given: dict[str, float]) -> tuple[str, dict[str, float]]:
    if family not in _FAMILIES:
        raise ValueError(unknown("distribution", family, [*_FAMILIES, "exponential-mixture", "phase-type"]))
    fields = next((fields for fields in _FAMILIES[family] if set(fields) == set(given)), None)
    if fields is None:
        ways = ", or ".join(" and ".join(fields) for fields in _FAMILIES[family])
        raise ValueError(f"the distribution {family!r} takes {ways}")
    for field, value in given.items():
        may_be_zero = field in ("min", "mode")
        if not (0 < value < math.inf or (may_be_zero and value == 0)):
            raise ValueError(f"{field} must be finite and {'not negative' if may_be_zero else 'positive'}, not {value}")
    if "min" in given and not (given["min"] <= given.get("mode", given["min"]) <= given["max"] > given["min"]):
        raise ValueError(f"{', '.join(fields)} must rise in that order")
    with contextlib.suppress(ArithmeticError):
        name, arguments = _FAMILIES[family][fields](*(given[field] for field in fields))
        if all(0 < value < math.inf or (value == 0 and "min" in given) for value in arguments.values()):
            return name, arguments
    raise ValueError(f"{' and '.join(fields)} are too extreme for double precision")
