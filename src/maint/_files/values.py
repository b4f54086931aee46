"""The values in a scenario file: numbers, ranges and bounds."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from ctmc._limits import limits
from maint._core.parameters import unknown
from maint._files.numbers import POINT, interpretations
from maint._files.text import key


def named(table: Any, known: Iterable[str] | Callable[[str], None] | None, what: str) -> dict[str, Any]:
    """A table with its keys in our spelling. `known` lists them, refuses the others, or is None for any."""
    if not isinstance(table, dict):
        raise ValueError(f"expected lines of the form {what.split()[0]} = value, not {table!r}")
    respelt: dict[str, Any] = {}
    for name, value in table.items():
        if callable(known):
            known(key(name))
        elif known is not None and key(name) not in known:
            raise ValueError(unknown(what, key(name) or name, known))
        if key(name) in respelt:
            raise ValueError(f"{key(name)} is given twice")
        respelt[key(name)] = value
    return respelt


def number(name: str, value: Any) -> int | float:
    """A number, or a text that holds one or a fraction such as "1/24"."""
    if type(value) is float or (type(value) is int and abs(value) <= 2**63):
        return value
    if isinstance(value, str) and "," in value:
        raise ValueError(f"{name} is {value!r}; write numbers with a decimal point and no commas, and lists as [1, 2]")
    if type(value) in (str, int):
        parts = [interpretations(part).get(POINT) for part in str(value).split("/")]
        match parts:
            case [float(whole)]:
                return whole
            case [float(above), float(below)] if below:
                return above / below
    raise ValueError(f"{name} must be a number, not {value!r}")


def numbers(name: str, value: Any) -> Any:
    """A number, or a list of them to any depth."""
    return [numbers(name, item) for item in value] if isinstance(value, list) else number(name, value)


def candidates(name: str, value: Any) -> Any:
    """An entry of [vary], as `optimize` and `sweep` take it."""
    if not isinstance(value, dict):
        if value == []:
            raise ValueError(f"{name} has no values")
        return numbers(name, value if isinstance(value, list) else [value])
    given = _fields(name, value, ("from", "to", "count", "step"))
    if "from" not in given or "to" not in given or len(given) > 3:
        raise ValueError(f"{name} needs `from` and `to`, and may have either `count` or `step`")
    low, high = given["from"], given["to"]
    if not (math.isfinite(high - low) and low <= high):
        raise ValueError(f"{name} must run upward between finite ends, not from {low} to {high}")
    if "count" in given:
        count = given["count"]
        if not (count >= 2 - (low == high) and count % 1 == 0):
            raise ValueError(f"the count of {name} must be a whole number from 2 up, not {count}")
        limits.check("batch", count)
        return np.linspace(low, high, int(count))
    if "step" in given:
        return _stepped(name, low, high, given["step"])
    return (low, high)


def _stepped(name: str, low: float, high: float, step: float) -> Any:
    """Steps are counted in decimal, so that 0.1 to 0.3 by 0.1 reaches its end, and the end is 0.3."""
    if not 0 < step < math.inf:
        raise ValueError(f"the step of {name} must be positive, not {step}")
    limits.check("batch", (high - low) / step)
    start, stop, stride = (Decimal(repr(value)) for value in (low, high, step))
    values = low + step * np.arange(int((stop - start) / stride) + 1, dtype=float)
    places = -min(int(start.as_tuple().exponent), int(stride.as_tuple().exponent))
    return values.round(places) if 0 < places <= 22 and max(abs(low), abs(high)) < 1e15 else values


def bounds(name: str, value: Any) -> tuple[float | None, float | None]:
    """An entry of [require]."""
    if not isinstance(value, dict) or not value:
        example = value if type(value) in (int, float) else 0.99
        raise ValueError(f"{name} needs a min or a max, as in {name} = {{ min = {example} }}")
    given = _fields(name, value, ("min", "max"))
    if not given.get("min", -math.inf) <= given.get("max", math.inf):
        raise ValueError(f"nothing can lie between the min and the max of {name}")
    return given.get("min"), given.get("max")


def _fields(name: str, table: dict[str, Any], known: Iterable[str]) -> dict[str, float]:
    try:
        return {field: number(field, value) for field, value in named(table, known, "key").items()}
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
