"""What `solve()` returns, for every model."""

from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np

from maint._core.parameters import as_numbers, first, read_only, subscript, unknown

if TYPE_CHECKING:
    from maint._core.model import Model


class Measure:
    """A read-only attribute of a solution: a float for one case, an array for a batch or per channel.

    Kernels write measures as rows, in the order in which the solution class declares them. Those per channel come
    last and take a row for each channel.
    """

    name: str
    row: int

    def __init__(self, meaning: str, *, per_channel: bool = False) -> None:
        self.__doc__ = self.meaning = meaning
        self.per_channel = per_channel

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.row = [value for value in vars(owner).values() if isinstance(value, Measure)].index(self)

    def __get__(self, solution: Any, owner: type | None = None) -> Any:
        if solution is None:
            return self
        if not self.per_channel:
            return solution._rows[self.row]
        channels = solution._model._channels
        start = solution._fleet_rows + (self.row - solution._fleet_rows) * channels
        rows = solution._rows[start : start + channels]
        return np.array(rows) if type(rows) is list else np.moveaxis(rows, 0, -1)

    def applies(self, model: Any) -> bool:
        """Whether this is among the model's measures, to be listed and priced."""
        return True

    def __set__(self, solution: Any, value: object) -> NoReturn:
        raise AttributeError(f"{self.name} is a result and cannot be changed")


class Solution:
    """The measures of a solved model, as attributes. For a batch each is an array with the batch's shape."""

    __slots__ = ("__dict__", "_backend", "_model", "_rows")
    _measures: ClassVar[dict[str, Measure]]
    _fleet_rows: ClassVar[int]
    _channel_rows: ClassVar[int]

    def __init_subclass__(cls) -> None:
        declared = {name: value for name, value in vars(cls).items() if isinstance(value, Measure)}
        if declared:
            cls._measures = declared
            cls._channel_rows = sum(measure.per_channel for measure in declared.values())
            cls._fleet_rows = len(declared) - cls._channel_rows

    def __init__(self, model: "Model[Any]", rows: Any, backend: str | None) -> None:
        self._model = model
        self._rows = rows
        self._backend = backend

    def __setstate__(self, state: tuple[dict[str, Any] | None, dict[str, Any]]) -> None:
        for name, value in {**(state[0] or {}), **state[1]}.items():
            setattr(self, name, read_only(value) if isinstance(value, np.ndarray) else value)

    @property
    def model(self) -> Any:
        """The model that was solved."""
        return self._model

    def _names(self) -> list[str]:
        """The measures that this solution has."""
        return [name for name, measure in self._measures.items() if measure.applies(self._model)]

    def to_dict(self) -> dict[str, Any]:
        """Each measure's name and value."""
        return {name: getattr(self, name) for name in self._names()}

    def priced(self, **prices: Any) -> Any:
        """The sum of price × value over the named measures and parameters.

        What is per channel takes one price for all channels, or one for each along the last axis.
        """
        total: Any = np.zeros(np.shape(self._rows[0]))
        for name, price in prices.items():
            amount, per_channel = self._priceable(name)
            numbers = as_numbers(f"the price of {name}", price)
            if not np.isfinite(numbers).all():
                index = first(~np.isfinite(numbers))
                raise ValueError(f"the price of {name}{subscript(index)} must be finite, not {numbers[index]}")
            try:
                # What is free costs nothing even when there is no end of it.
                cost = numbers * np.where((numbers == 0) & np.isinf(amount), 0, amount)
                total = total + (cost.sum(axis=-1) if per_channel else cost)
            except ValueError:
                raise ValueError(
                    f"the price of {name} has shape {numbers.shape}, which does not fit its shape {np.shape(amount)}"
                ) from None
        return total if np.ndim(total) else float(total)

    def _priceable(self, name: str) -> tuple[Any, bool]:
        """The value of a measure or parameter, and whether it is per channel."""
        if name in self._names():
            return getattr(self, name), self._measures[name].per_channel
        parameters = self._model.to_dict()
        if name not in parameters:
            raise ValueError(unknown("measure or parameter", name, [*self._names(), *parameters]))
        return getattr(self._model, name), self._model._parameters[name].per_channel

    def _title(self) -> str:
        shape = np.shape(self._rows[0])
        return f"{type(self._model).__name__} solution" + (f", shape {shape}" if shape else "")

    def __repr__(self) -> str:
        width = max(map(len, self._names()))
        lines = [f"  {name:<{width}}  {brief(value)}" for name, value in self.to_dict().items()]
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        """The table that a notebook shows."""
        from html import escape

        left = ' style="text-align: left"'
        rows = "".join(
            f"<tr><th{left}>{name}</th><td>{brief(value)}</td>"
            f"<td{left}>{escape(self._measures[name].meaning)}</td></tr>"
            for name, value in self.to_dict().items()
        )
        return f"<table><caption>{escape(self._title())}</caption><tbody>{rows}</tbody></table>"


def brief(value: Any) -> str:
    """A number or an array on one line, to six digits."""
    if np.ndim(value) == 0:
        return f"{value:.6g}"
    text = np.array2string(value, threshold=8, edgeitems=2, separator=", ", formatter={"all": "{:.6g}".format})
    return " ".join(text.split())
