"""The values in a scenario file: numbers, ranges and bounds."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from ctmc._limits import limits
from maint._core.parameters import unknown
from maint._files.figures import Slot
from maint._files.numbers import POINT, NumberReader, splits
from maint._files.text import key

_SLACK = 1 + Decimal("1e-14")  # Converting a unit may leave the last step short of its end by a rounding error.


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


def number(slot: Slot, value: Any) -> int | float:
    """A number, or a text that holds one, perhaps as a fraction or with a unit: "1/24", "95%" or "3 days"."""
    name = slot.name
    if type(value) is float or (type(value) is int and abs(value) <= 2**63):
        return slot.plain(value)
    first = next(splits(value.strip()), None) if isinstance(value, str) else None
    is_money = first and first[1] in ("$", "£") and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", first[0])
    if isinstance(value, str) and "," in (first[0] if first else value) and not is_money:
        raise ValueError(f"{name} is {value!r}; write numbers with a decimal point and no commas, and lists as [1, 2]")
    if type(value) in (str, int):
        try:
            return slot.read(str(value).strip(), NumberReader((), POINT, comma_separated=False))
        except ValueError as error:
            if not str(error).endswith(("is not a number", "is empty")):
                raise ValueError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None
    raise ValueError(f"{name} must be a number, not {value!r}")


def numbers(slot: Slot, value: Any) -> Any:
    """A number, or a list of them to any depth."""
    return [numbers(slot, item) for item in value] if isinstance(value, list) else number(slot, value)


def reciprocal(name: str, value: Any) -> Any:
    """The rates of some mean times. The ends of a range, which is a tuple, change places."""
    if isinstance(value, list | tuple):
        rates = [reciprocal(name, item) for item in value]
        return rates if isinstance(value, list) else tuple(reversed(rates))
    if not np.all(np.greater_equal(value, 0)):
        raise ValueError(f"{name} must be a time that is not negative, not {np.min(value):g}")
    with np.errstate(divide="ignore", over="ignore"):
        rates = np.divide(1.0, np.abs(value))
    return rates if np.ndim(rates) else float(rates)


def candidates(slot: Slot, value: Any) -> Any:
    """An entry of [vary], as `optimize` and `sweep` take it."""
    name = slot.name
    if not isinstance(value, dict):
        if value == []:
            raise ValueError(f"{name} has no values")
        return numbers(slot, value if isinstance(value, list) else [value])
    given = _fields(slot, value, ("from", "to", "count", "step"))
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
    values = low + step * np.arange(int((stop - start) / stride * _SLACK) + 1, dtype=float)
    places = -min(int(start.as_tuple().exponent), int(stride.as_tuple().exponent))
    return values.round(places) if 0 < places <= 22 and max(abs(low), abs(high)) < 1e15 else values


def bounds(slot: Slot, value: Any) -> tuple[float | None, float | None]:
    """An entry of [require]."""
    name = slot.name
    if not isinstance(value, dict) or not value:
        example = value if type(value) in (int, float) else 0.99
        raise ValueError(f"{name} needs a min or a max, as in {name} = {{ min = {example} }}")
    given = _fields(slot, value, ("min", "max"))
    if not given.get("min", -math.inf) <= given.get("max", math.inf):
        raise ValueError(f"nothing can lie between the min and the max of {name}")
    return given.get("min"), given.get("max")


def _fields(slot: Slot, table: dict[str, Any], known: Iterable[str]) -> dict[str, float]:
    try:
        given = named(table, known, "key")
    except ValueError as error:
        raise ValueError(f"{slot.name}: {error}") from None
    return {
        field: number(Slot(f"the count of {slot.name}") if field == "count" else slot, value)
        for field, value in given.items()
    }
