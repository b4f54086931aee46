"""What `vary` means: the designs that it spans, in a fixed order and in chunks.

Each entry of `vary` is an axis. Designs are numbered as nested loops would meet them, with the last axis innermost.
Settings are the values of the axes for some designs: name -> [design], or [design, channel].
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from maint._core.model import Model
from maint._core.parameters import Parameter, as_numbers, first, unknown
from maint._designs.notes import mean_time

Vary: TypeAlias = Mapping[str, Any]
Settings: TypeAlias = dict[str, Any]


class VaryWithTimes(dict[str, Any]):
    """A `vary` that knows which of its rates were given as mean times, and under what names."""

    def __init__(self, vary: Vary, mean_times: Mapping[str, str]) -> None:
        super().__init__(vary)
        self.mean_times = mean_times


@dataclass(frozen=True, eq=False)
class Axis:
    """A varied parameter. If it is `continuous`, its two values are the ends of its range.

    A rate that was given as a mean time has the name of that in `time`, and messages and pictures speak of the time.
    """

    name: str
    parameter: Parameter
    values: Any
    continuous: bool = False
    time: str = ""

    def spaced(self, count: int) -> "Axis":
        """An axis with `count` values in place of a continuous range."""
        if not self.continuous:
            return self
        return replace(self, values=self.at(np.linspace(0, 1, count)), continuous=False)

    @property
    def logarithmic(self) -> bool:
        """Whether the range is so wide that even steps would skip its lower end."""
        return bool(self.continuous and 0 < self.values[0] <= self.values[1] / 100)

    def at(self, fraction: Any) -> Any:
        """The values at fractions of the way through a continuous range. Its ends come out exactly."""
        low, high = self.values
        if self.logarithmic:
            return np.clip(low ** (1 - fraction) * high**fraction, low, high)
        return np.clip(low * (1 - fraction) + high * fraction, low, high)


def read_axes(model: Model[Any], vary: Vary) -> list[Axis]:
    """The axes of `vary`, checked against the model."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be one of maint's models, not {type(model).__name__}")
    if not isinstance(vary, Mapping):
        raise TypeError(f"vary must map parameters to their values, as in {{'crews': range(1, 5)}}, not {vary!r}")
    axes = [_read_axis(model, name, values) for name, values in vary.items()]
    if isinstance(vary, VaryWithTimes):
        axes = [replace(axis, time=vary.mean_times.get(axis.name, "")) for axis in axes]
    names = [axis.name for axis in axes]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"vary has {twice[0]} twice, in different spellings")
    for name, value in model._values.items():
        if type(value) is np.ndarray:
            raise ValueError(f"the model must be a single case, but {name} is an array; put its values in vary")
    return axes


def _read_axis(model: Model[Any], name: str, given: Any) -> Axis:
    parameter, channel = _locate(model, name)
    name = name if channel is None else f"{parameter.name}_{channel + 1}"
    is_range = type(given) is tuple and len(given) == 2 and all(np.isscalar(end) or end is None for end in given)
    if isinstance(given, set | frozenset):
        given = sorted(given)
    elif parameter.per_channel and channel is None and isinstance(given, list | tuple):
        given = _spell_out(given, model._channels)
    values = as_numbers(name, parameter._as_numeric(given))

    if values.ndim == 0:
        raise TypeError(f"vary needs several values for {name}, such as a list, not {given!r}")
    if not len(values):
        raise ValueError(f"vary has no values for {name}")
    if values.ndim > 1 and not (parameter.per_channel and channel is None and values.shape[1:] == (model._channels,)):
        each = f" or {model._channels} of them" if parameter.per_channel and channel is None else ""
        raise ValueError(f"each value of {name} must be one number{each}, but they have shape {values.shape[1:]}")
    good = parameter._allows(values)
    if not good.all():
        raise ValueError(f"{name} must be {parameter.allowed}, but vary has {values[first(~good)]:.15g}")

    if is_range:
        low, high = values
        if not low <= high < math.inf:
            raise ValueError(f"the range of {name} must rise from one finite number to another, not {given}")
        if parameter.kind is int:
            values = as_numbers(name, range(int(low), int(high) + 1))
        elif low < high:
            return Axis(name, parameter, values, continuous=True)
        else:
            values = values[:1]
    is_whole = parameter.kind is int and np.isfinite(values).all()
    return Axis(name, parameter, values.astype(np.int64) if is_whole else values)


def _spell_out(values: Sequence[Any], channels: int) -> Sequence[Any]:
    """Where some values list their channels, those that are one number for all channels do so too."""
    listed = [isinstance(value, list | tuple | np.ndarray) for value in values]
    if not any(listed):
        return values
    return [value if is_list else [value] * channels for value, is_list in zip(values, listed, strict=True)]


def _locate(model: Model[Any], name: str) -> tuple[Parameter, int | None]:
    """The parameter that a name stands for, and for a name such as `demand_2`, the index of the channel."""
    whole, channel = split_channel(model._parameters, str(name)) or (None, None)
    if whole is None:
        raise ValueError(unknown("parameter", name, model._parameters))
    if channel is None:
        return model._parameters[whole], None
    if not 1 <= channel <= model._channels:
        raise ValueError(f"there is no {name}: the channels are numbered from 1 to {model._channels}")
    if getattr(model, whole) is None:
        raise ValueError(f"to vary {name}, give the model a {whole} for the other channels")
    return model._parameters[whole], channel - 1


def split_channel(parameters: Mapping[str, Parameter], name: str) -> tuple[str, int | None] | None:
    """The parameter that a name stands for, and its channel from 1 if it has a number, as demand_2 and demand2 have."""
    if name in parameters:
        return name, None
    match = re.fullmatch(r"(.+?)_?([0-9]{1,6})", name)
    if match and match[1] in parameters and parameters[match[1]].per_channel:
        return match[1], int(match[2])
    return None


def batch_of(model: Model[Any], settings: Settings) -> Model[Any]:
    """The model as a batch of these designs."""
    if not settings:  # With nothing varied there is one design.
        if not model.to_dict():
            raise ValueError(f"a {type(model).__name__} has no parameters, and so no designs; call its solve()")
        name, value = next(iter(model.to_dict().items()))
        return model.replace(**{name: np.asarray(value)[None]})
    changes: dict[str, Any] = {}
    # A whole parameter is set before any single channel of it.
    for name in sorted(settings, key=lambda name: name not in model._parameters):
        parameter, channel = _locate(model, name)
        values = settings[name]
        if channel is not None:
            others = changes.get(parameter.name, getattr(model, parameter.name))
            changes[parameter.name] = np.array(np.broadcast_to(others, (len(values), model._channels)))
            changes[parameter.name][:, channel] = values
        else:
            changes[name] = values[:, None] if parameter.per_channel and values.ndim == 1 else values
    return model.replace(**changes)


def case_of(model: Model[Any], design: Mapping[str, Any]) -> Model[Any]:
    """The model with one design's values."""
    return batch_of(model, {name: np.array([value]) for name, value in design.items()})._case((0,))


def values_of(model: Model[Any], axes: Sequence[Axis]) -> dict[str, Any]:
    """A single case's design. Channels that are all alike are one number, if the axis gives them so."""
    design = {}
    for axis in axes:
        _, channel = _locate(model, axis.name)
        values = np.ravel(getattr(model, axis.parameter.name)).tolist()
        is_one = axis.values.ndim == 1 and len(set(values)) == 1
        design[axis.name] = values[0] if is_one else values if channel is None else values[channel]
    return design


def design_of(settings: Settings, row: int) -> dict[str, Any]:
    return {name: values[row].tolist() for name, values in settings.items()}


def as_given(axes: Sequence[Axis], design: Mapping[str, Any]) -> dict[str, Any]:
    """A design with a mean time in place of each rate that was given as one."""
    times = {axis.name: axis.time for axis in axes if axis.time}
    return {
        times.get(name, name): mean_time(value).tolist() if name in times else value for name, value in design.items()
    }


def describe(design: Mapping[str, Any], digits: int = 6) -> str:
    """A design in words, for a message."""

    def shown(value: Any) -> str:
        if type(value) is list:
            return f"[{', '.join(map(shown, value))}]"
        return f"{value:.{digits}g}" if type(value) is float else str(value)

    return ", ".join(f"{name}={shown(value)}" for name, value in design.items()) or "the model as it is"


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive designs, in a form that is small to send. For each axis it has a cycle of values and their runs."""

    start: int
    size: int
    cycles: dict[str, tuple[Any, int, int]]  # the values, the length of a run, and how much of the first is past

    def settings(self) -> Settings:
        settings = {}
        for name, (values, run, past) in self.cycles.items():
            count = (past + self.size - 1) // run + 1
            cycled = np.tile(values.T, -(-count // len(values))).T[:count]
            if run > 1:
                runs = np.full(count, run)
                runs[0] -= past
                runs[-1] -= count * run - past - self.size
                cycled = np.repeat(cycled, runs, axis=0)
            settings[name] = cycled
        return settings


class Grid:
    """Every combination of the values of some axes. It is never held in memory."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        for axis in axes:
            if axis.continuous:
                low, high = axis.values
                raise ValueError(
                    f"{axis.name} has a range with no count, but a sweep needs values: "
                    f"give a list, or a count as in numpy.linspace({low:g}, {high:g}, 50)"
                )
        self.axes = axes
        self.shape = tuple(len(axis.values) for axis in axes)
        self.size = math.prod(self.shape)
        if self.size > 2**53:
            raise ValueError(f"vary spans about 1e{math.log10(self.size):.0f} designs, and the limit is 2**53")
        self._runs = [math.prod(self.shape[position + 1 :]) for position in range(len(axes))]

    def settings(self, numbers: Any) -> Settings:
        """The settings of the designs with these numbers."""
        return {
            axis.name: axis.values[numbers // run % len(axis.values)]
            for axis, run in zip(self.axes, self._runs, strict=True)
        }

    def sample(self) -> Settings:
        """A few designs from all over the grid, among them the first and the last."""
        return self.settings(np.linspace(0, self.size - 1, min(self.size, 61)).astype(np.int64))

    def chunks(self, length: int, start: int = 0) -> Iterator[Chunk]:
        """The designs from number `start` on, `length` at a time."""
        for begin in range(start, self.size, length):
            size = min(length, self.size - begin)
            cycles = {}
            for axis, run in zip(self.axes, self._runs, strict=True):
                turn, past = divmod(begin, run)
                count = min((past + size - 1) // run + 1, len(axis.values))
                cycles[axis.name] = axis.values[(turn + np.arange(count)) % len(axis.values)], run, past
            yield Chunk(begin, size, cycles)
