"""Parameters: how a model declares them, and how their values are checked and broadcast.

A checked value is a Python number for one case (a tuple of them if it is per channel), a read-only array for a batch,
or None where the parameter is optional.
"""

import difflib
import math
import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from ctmc._limits import limits
from maint._core.front import ParameterBase

LARGEST = sys.float_info.max
_MOST = 2**53  # of a finite count
POSITIVE = math.ulp(0.0)  # as a least value


class _Required:
    def __repr__(self) -> str:
        return "REQUIRED"


_REQUIRED: Any = _Required()


class Parameter(ParameterBase):
    """A read-only attribute of a model. `allowed` says in words that its values lie from `low` to `high`.

    With a `default` it may be left out, and with a default of None it then has no value.
    """

    may_be_random = False  # whether a distribution may stand in place of a number
    _time_power: float = 0  # of time in its dimension: 1 for a time, -1 for anything per time

    def __init__(
        self,
        meaning: str,
        allowed: str,
        low: float,
        high: float = LARGEST,
        *,
        kind: Any = float,
        default: Any = _REQUIRED,
    ) -> None:
        if not isinstance(meaning, str):
            raise TypeError(f"a {type(self).__name__} is declared with its meaning in words, not with {meaning!r}")
        self.__doc__ = self.meaning = meaning
        self.allowed, self.low, self.high, self.kind = allowed, low, high, kind
        self.name, self.per_channel, self.required = "", False, default is _REQUIRED
        self.default = default
        if not self.required and default is not None:
            self.default = check("default", default, self)
            if np.ndim(self.default):
                raise ValueError(f"default must be a single number, not {default!r}")

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self.name or name

    def __getstate__(self) -> dict[str, Any]:
        """A class that is sent to a cluster is pickled whole. The compiled base keeps the name apart."""
        return vars(self) | {"name": self.name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for attribute, value in state.items():
            setattr(self, attribute, value)

    def __set__(self, model: Any, value: object) -> NoReturn:
        raise AttributeError(f"a model cannot be changed; make another with replace({self.name}=...)")

    def _shown(self, value: Any) -> Any:
        """A checked value as users see it."""
        if type(value) is tuple:
            return read_only(np.array(value))
        return value.shown(self) if isinstance(value, Wrapped) else value

    def _as_numeric(self, value: Any) -> Any:
        """A given value, with numbers in place of whatever else may stand for them."""
        return value

    def _allows(self, numbers: Any) -> Any:
        """For each of these doubles, whether the parameter may take it."""
        good = (numbers >= self.low) & (numbers <= self.high)
        if self.kind is int:
            good &= (numbers == np.floor(numbers)) & ((numbers <= _MOST) | (numbers == math.inf))
        return good

    def _check_array(self, name: str, value: Any) -> Any:
        """`check` comes here with all but plain numbers."""
        numbers = as_numbers(name, self._as_numeric(value))
        good = self._allows(numbers)
        if not good.all():
            index = first(~good)
            raise ValueError(f"{name}{subscript(index)} must be {self.allowed}, not {numbers[index]:.15g}")
        if self.kind is int and not (self.high == math.inf and np.isinf(numbers).any()):
            numbers = numbers.astype(np.int64)
        if not self.per_channel:
            return read_only(numbers) if numbers.ndim else numbers.item()
        if numbers.shape[-1:] == (0,):
            raise ValueError(f"{name} is empty, but there must be at least one channel")
        return read_only(numbers) if numbers.ndim > 1 else tuple(np.atleast_1d(numbers).tolist())


class Count(Parameter):
    """A parameter that is a whole number, such as the size of a fleet. The states of a chain may depend on it.

    Parameters
    ----------
    meaning : str
        What is counted. Plots and help show these words.
    least : int, optional
        The smallest value that a model accepts.
    default : int or None, optional
        The value where none is given. Without it the parameter is required, and with None it may stay unset.
    unlimited : bool, optional
        Whether `math.inf` is a value too, as it is for crews of which there is one for every job.

    Examples
    --------
    >>> crews = Count("repairs that can run at once", least=1, default=2)
    """

    def __init__(
        self, meaning: str, *, least: int = 0, default: float | None = _REQUIRED, unlimited: bool = False
    ) -> None:
        if not (isinstance(least, Integral) and 0 <= int(least) <= _MOST):
            raise ValueError(f"the least value of a Count must be a whole number that is not negative, not {least!r}")
        allowed = f"a whole number from {least} to 2**53{' or inf' if unlimited else ''}"
        super().__init__(meaning, allowed, least, math.inf if unlimited else _MOST, kind=int, default=default)


class Rate(Parameter):
    """A parameter that gives events per unit of time. Moves name it, and `gradient` differentiates by it.

    Parameters
    ----------
    meaning : str
        What happens at this rate, and to what. Plots and help show these words.
    least : float, optional
        The smallest value that a model accepts.
    default : float or None, optional
        The value where none is given. Without it the parameter is required, and with None it may stay unset.

    Examples
    --------
    >>> failure_rate = Rate("failures per running pump")
    """

    _time_power = -1

    def __init__(self, meaning: str, *, least: float = 0.0, default: float | None = _REQUIRED) -> None:
        if not (isinstance(least, Real) and 0 <= float(least) <= LARGEST):
            raise ValueError(f"the least value of a Rate must be finite and not negative, not {least!r}")
        usual = {0: "finite and not negative", POSITIVE: "positive and finite"}
        super().__init__(meaning, usual.get(least, f"finite and at least {least}"), float(least), default=default)


class Flag(Parameter):
    """A parameter that is true or false. It is kept as 1 or 0, which may also be given."""

    def __init__(self, meaning: str, *, default: bool) -> None:
        super().__init__(meaning, "true or false", 0, 1, kind=int, default=default)
        self.default = default

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        return self if model is None else self._shown(super().__get__(model, owner))

    def _shown(self, value: Any) -> Any:
        return read_only(value != 0) if type(value) is np.ndarray else bool(value)

    def _as_numeric(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return [self._as_numeric(item) for item in value]
        is_array = getattr(getattr(value, "dtype", None), "kind", "") == "b"
        return value.astype(int) if is_array else int(value) if type(value) is bool else value


class Wrapped:
    """A checked value that is not a number or an array of them, and that users see in another form."""

    def shown(self, parameter: Parameter) -> Any:
        raise NotImplementedError


def per_channel(parameter: Parameter) -> Parameter:
    """The parameter, with a value for each channel."""
    parameter.per_channel = True
    return parameter


def timed(power: float, parameter: Parameter) -> Parameter:
    """The parameter, with this power of time in its dimension. Files convert its unit by that."""
    parameter._time_power = power
    return parameter


def positive(meaning: str = "", default: Any = _REQUIRED) -> Parameter:
    return Parameter(meaning, "positive and finite", POSITIVE, default=default)


def non_negative(meaning: str = "", default: Any = _REQUIRED) -> Parameter:
    return Parameter(meaning, "finite and not negative", 0.0, default=default)


def finite(meaning: str = "", default: Any = _REQUIRED) -> Parameter:
    return Parameter(meaning, "finite", -LARGEST, default=default)


def check(name: str, value: Any, parameter: Parameter) -> Any:
    """The value in its checked form, or an error that names `name`. Plain numbers keep clear of NumPy."""
    if value is None and parameter.default is None:
        return None
    kind, low, high = parameter.kind, parameter.low, parameter.high
    if not parameter.per_channel:
        if type(value) in (kind, int) and low <= value <= min(high, _MOST if kind is int else LARGEST):
            return kind(value)
    elif type(value) in (list, tuple) and value and all(type(item) is kind and low <= item <= high for item in value):
        return tuple(value)
    return parameter._check_array(name, value)


def tail_of(level: float) -> float:
    """The chance that a confidence interval of this level leaves out on each side."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}")
    return (1 - level) / 2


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


def broadcast(
    parameters: Mapping[str, Parameter], values: Iterable[Any]
) -> tuple[tuple[Any, ...], tuple[int, ...], int]:
    """The checked values with every channel spelt out, the shape of the batch, and the number of channels."""
    named = dict(zip(parameters, values, strict=True))
    shapes, widths = {}, {}
    for name, value in named.items():
        if type(value) is tuple:
            widths[name] = len(value)
        elif type(value) is np.ndarray and parameters[name].per_channel:
            shapes[name], widths[name] = value.shape[:-1], value.shape[-1]
        elif type(value) is np.ndarray:
            shapes[name] = value.shape
    channels = max(widths.values(), default=0)
    if set(widths.values()) - {1, channels}:
        listed = ", ".join(f"{name} has {width}" for name, width in widths.items())
        raise ValueError(f"the parameters disagree on the number of channels: {listed}")
    try:
        shape = np.broadcast_shapes(*shapes.values()) if shapes else ()
    except ValueError:
        listed = ", ".join(f"{name} has shape {own}" for name, own in shapes.items())
        raise ValueError(f"the parameters do not broadcast to one batch: {listed}") from None
    limits.check("batch", math.prod(shape))

    for name, width in widths.items():
        if width != channels:
            value = named[name]
            single = type(value) is tuple
            named[name] = value * channels if single else np.broadcast_to(value, (*value.shape[:-1], channels))
    return tuple(named.values()), shape, channels


def pick(value: Any, declared: Any, shape: tuple[int, ...], index: Any) -> Any:
    """A parameter's checked value, or a measure's price, for the case or cases at `index` in a batch of this shape."""
    if type(value) is not np.ndarray:
        return value
    per_channel = declared.per_channel
    picked = np.broadcast_to(value, shape + value.shape[-1:] * per_channel)[index]
    if picked.ndim > per_channel:
        return read_only(picked)
    if per_channel:
        return tuple(picked.tolist())
    # Counts are doubles in an array where one is infinite.
    return int(picked) if getattr(declared, "kind", float) is int and picked < math.inf else picked.item()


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
