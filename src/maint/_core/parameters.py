"""Parameters: how a model declares them, and how their values are checked and broadcast.

A checked value is a Python number for one case (a tuple of them if it is per channel), a read-only array for a batch,
or None where the parameter is optional.
"""

import difflib
import math
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ctmc._limits import limits

_LARGEST = sys.float_info.max
_SMALLEST = math.ulp(0.0)


class Parameter:
    """A read-only attribute of a model, and the values that it may take.

    `sets_size` marks the parameters that cases must share to be solved side by side.
    """

    name: str
    _position: int

    def __init__(
        self,
        meaning: str,
        allowed: str,
        low: float,
        high: float = _LARGEST,
        *,
        kind: Any = float,
        per_channel: bool = False,
        optional: bool = False,
        sets_size: bool = False,
    ) -> None:
        self.__doc__ = self.meaning = meaning
        self.allowed, self.low, self.high, self.kind = allowed, low, high, kind
        self.per_channel, self.optional, self.sets_size = per_channel, optional, sets_size
        self._plain = None if per_channel else kind

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self._position = [value for value in vars(owner).values() if isinstance(value, Parameter)].index(self)

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        value = model._values[self._position]
        return read_only(np.array(value)) if type(value) is tuple else value

    def __set__(self, model: Any, value: object) -> NoReturn:
        raise AttributeError(f"a model cannot be changed; make another with replace({self.name}=...)")

    def check(self, value: Any) -> Any:
        """The value in its checked form. Plain numbers take the first branches, which keep clear of NumPy."""
        if type(value) is self._plain and self.low <= value <= self.high:
            return value
        if value is None and self.optional:
            return None
        if self.per_channel:
            channels = value.tolist() if type(value) is np.ndarray and value.ndim == 1 else value
            if type(channels) in (list, tuple) and channels:
                kind, low, high = self.kind, self.low, self.high
                for item in channels:
                    if type(item) is not kind or not low <= item <= high:
                        break
                else:
                    return tuple(channels)
        elif self.kind is float and type(value) in (int, np.float64) and self.low <= value <= min(self.high, _LARGEST):
            return float(value)
        return self._check_array(value)

    def _check_array(self, value: Any) -> Any:
        numbers = as_numbers(self.name, value)
        good = (numbers >= self.low) & (numbers <= self.high)
        if self.kind is int:
            good &= numbers == np.floor(numbers)
        if not good.all():
            index = first(~good)
            raise ValueError(f"{self.name}{subscript(index)} must be {self.allowed}, not {numbers[index]:.15g}")
        if self.kind is int:
            numbers = numbers.astype(np.int64)
        if not self.per_channel:
            return read_only(numbers) if numbers.ndim else numbers.item()
        if numbers.shape[-1:] == (0,):
            raise ValueError(f"{self.name} is empty, but there must be at least one channel")
        return read_only(numbers) if numbers.ndim > 1 else tuple(np.atleast_1d(numbers).tolist())


def count(meaning: str, least: int = 1, **traits: bool) -> Parameter:
    return Parameter(meaning, f"a whole number from {least} to 2**53", least, 2**53, kind=int, **traits)


def positive(meaning: str, **traits: Any) -> Parameter:
    return Parameter(meaning, "positive and finite", _SMALLEST, **traits)


def positive_or_infinite(meaning: str, **traits: Any) -> Parameter:
    return Parameter(meaning, "positive (or infinite)", _SMALLEST, math.inf, **traits)


def non_negative(meaning: str, **traits: Any) -> Parameter:
    return Parameter(meaning, "finite and not negative", 0.0, **traits)


def finite(meaning: str, **traits: Any) -> Parameter:
    return Parameter(meaning, "finite", -_LARGEST, **traits)


def as_numbers(name: str, value: Any) -> Any:
    """A fresh array of doubles, or an error that names `name`."""
    if isinstance(value, range):
        limits.check("batch", (value.stop - value.start) // value.step)
    if np.ma.is_masked(value):
        raise ValueError(f"{name}{subscript(first(np.ma.getmaskarray(value)))} is masked, but must be a number")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a number or a regular array of numbers, but its rows differ") from error
    limits.check("batch", array.size)
    if array.dtype.kind not in "iuf":
        items = np.asarray(value, dtype=object)
        for index in np.ndindex(items.shape):
            item = items[index]
            if isinstance(item, bool) or not isinstance(item, Real | Decimal) or array.dtype.kind in "mM":
                raise TypeError(f"{name}{subscript(index)} must be a number, not {item!r}")
    try:
        return array.astype(np.float64)
    except OverflowError as error:
        raise ValueError(f"{name} is too large for a floating-point number") from error


def broadcast(parameters: Sequence[Parameter], values: Sequence[Any]) -> tuple[list[Any], tuple[int, ...], int]:
    """The values with every channel spelt out, the shape of the batch, and the number of channels."""
    shapes, widths = {}, {}
    for parameter, value in zip(parameters, values, strict=True):
        if type(value) is tuple:
            widths[parameter.name] = len(value)
        elif type(value) is np.ndarray and parameter.per_channel:
            shapes[parameter.name], widths[parameter.name] = value.shape[:-1], value.shape[-1]
        elif type(value) is np.ndarray:
            shapes[parameter.name] = value.shape
    channels = max(widths.values(), default=0)
    if set(widths.values()) - {1, channels}:
        listed = ", ".join(f"{name} has {width}" for name, width in widths.items())
        raise ValueError(f"the parameters disagree on the number of channels: {listed}")
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {own}" for name, own in shapes.items())
        raise ValueError(f"the parameters do not broadcast to one batch: {listed}") from None
    limits.check("batch", math.prod(shape))

    spelt_out = list(values)
    for position, (parameter, value) in enumerate(zip(parameters, values, strict=True)):
        if widths.get(parameter.name, channels) != channels:
            single = type(value) is tuple
            spelt_out[position] = value * channels if single else np.broadcast_to(value, (*value.shape[:-1], channels))
    return spelt_out, shape, channels


def read_only(array: Any) -> Any:
    array.flags.writeable = False
    return array


def first(mask: Any) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), np.shape(mask)))


def subscript(index: tuple[int, ...]) -> str:
    return f"[{', '.join(map(str, index))}]" if index else ""


def in_case(index: tuple[int, ...]) -> str:
    """The words that place an error in a batch; none for a single case."""
    return f" in case {subscript(index)}" if index else ""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {what} {name!r}; {advice}"
