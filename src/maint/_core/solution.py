"""What `solve()` returns, for every model."""

from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np

from maint._core.front import MeasureBase, SolutionBase, shortcut
from maint._core.parameters import Wrapped, as_numbers, first, read_only, subscript, unknown
from maint._core.status import WORDS


class Measure(MeasureBase):
    """A read-only attribute of a solution: a float for one case, an array for a batch or per channel.

    A measure that `needs` an optional parameter exists only while that is set, `because` of the given reason. One that
    is not `listed` says how the solving went, and is neither in `to_dict()` nor to be priced. `time_power` is 1
    for a time, and -1 for anything per time.
    """

    name: str

    def __init__(
        self,
        meaning: str,
        *,
        per_channel: bool = False,
        needs: str | None = None,
        because: str = "",
        listed: bool = True,
        time_power: float = 0,
    ) -> None:
        self.__doc__ = self.meaning = meaning
        self.per_channel, self.needs, self.because, self.listed = per_channel, needs, because, listed
        self._time_power = time_power

    def _read(self, solution: Any) -> Any:
        model = solution._model
        if self.needs and getattr(model, self.needs) is None:
            raise AttributeError(f"{self.name} needs {self.needs}: {self.because}")
        place = self.overall_before + self.per_channel_before * model._channels
        if not self.per_channel:
            return solution._rows[place]
        rows = solution._rows[place : place + model._channels]
        return np.array(rows) if type(rows) is list else np.moveaxis(rows, 0, -1)

    @property
    def explanation(self) -> str:
        """The meaning, if the name is a numbered symbol and so says nothing. Otherwise it is empty."""
        return self.meaning if self.name[-1].isdigit() else ""

    def applies(self, model: Any) -> bool:
        """Whether this is among the model's measures, to be listed and priced."""
        return self.listed and (self.needs is None or getattr(model, self.needs) is not None)

    def __set__(self, solution: Any, value: object) -> NoReturn:
        raise AttributeError(f"{self.name} is a result and cannot be changed")


def in_rows(measures: dict[str, Measure]) -> dict[str, Measure]:
    """Tell each measure its name and its place in a solution's rows, where one per channel has a row for each."""
    per_channel = 0
    for position, (name, measure) in enumerate(measures.items()):
        measure.name, measure.overall_before, measure.per_channel_before = name, position - per_channel, per_channel
        per_channel += measure.per_channel
    return measures


class Solution(SolutionBase):
    """The measures of a solved model, as attributes. For a batch each is an array with the batch's shape.

    Examples
    --------
    >>> import maint
    >>> unit = maint.MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)
    >>> solution = unit.solve()
    >>> solution.status, round(solution.cost, 4)
    ('solved', 1.3702)
    """

    __slots__ = ("__dict__",)
    _measures: Mapping[str, Measure] = {}

    def __init_subclass__(cls) -> None:
        declared = {name: value for name, value in vars(cls).items() if isinstance(value, Measure)}
        if declared:
            cls._measures = in_rows(declared)

    def __reduce__(self) -> tuple[Any, ...]:
        attributes = {name: value for name, value in vars(self).items() if name != "_measures"}
        return _restored, (type(self), self._model, self._rows, self._backend, self._statuses, attributes)

    @property
    def model(self) -> Any:
        """The model that was solved."""
        return self._model

    @property
    def status(self) -> Any:
        """What became of each case: "solved", "overloaded", "past a limit", "out of range" or "not converged".

        It is a string for one case, and an array of them for a batch. A case that is not solved has NaN for its
        measures, and appears only if you ask for that, as with `solve(errors="nan")`.
        """
        shape = np.shape(self._rows[0])
        return read_only(np.array(WORDS)[np.broadcast_to(self._statuses, shape)]) if shape else WORDS[self._statuses]

    def _pick(self, index: Any) -> Self:
        """The solution of the case, or of the cases, at `index` in the batch."""
        model = self._model._case(index)
        rows = self._rows[(slice(None), *index) if type(index) is tuple else (slice(None), index)]
        statuses = np.broadcast_to(self._statuses, self._model.shape)[index]
        picked = type(self)(model, read_only(rows) if model.shape else rows.tolist(), self._backend, statuses)
        vars(picked).update({name: kept for name, kept in vars(self).items() if not isinstance(kept, np.ndarray)})
        return picked

    def _names(self) -> list[str]:
        """The measures that this solution has."""
        return [name for name, measure in self._measures.items() if measure.applies(self._model)]

    def to_dict(self) -> dict[str, Any]:
        """Each measure's name and value.

        Returns
        -------
        dict
            The measures in their declared order. `status` is not among them.
        """
        return {name: getattr(self, name) for name in self._names()}

    @shortcut
    def priced(self, **prices: Any) -> Any:
        """The sum of price × value over the named measures and parameters.

        Parameters
        ----------
        **prices : float or array_like
            What is per channel takes one price for all channels, or one for each along the last axis.

        Returns
        -------
        float or ndarray
            The sum for each case.

        Examples
        --------
        >>> import maint
        >>> fleet = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1,
        ...                             order_rate=1, order_end_rate=1)
        >>> round(fleet.solve().priced(unserved=500, crews=40), 2)
        227.28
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
        value = self._model._values.get(name)
        if value is None:
            raise ValueError(unknown("measure or parameter", name, [*self._names(), *self._model.to_dict()]))
        if isinstance(value, Wrapped):
            raise ValueError(f"{name} is a distribution, which cannot be priced")
        return getattr(self._model, name), self._model._parameters[name].per_channel

    def _title(self) -> str:
        shape = np.shape(self._rows[0])
        return f"{type(self._model).__name__} solution" + (f", shape {shape}" if shape else "")

    def __repr__(self) -> str:
        width = max(map(len, self._names()))
        lines = [
            f"  {name:<{width}}  {brief(value):<8}  {self._measures[name].explanation}".rstrip()
            for name, value in self.to_dict().items()
        ]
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


def _restored(kind: type[Solution], *parts: Any) -> Solution:
    """A solution from a pickle or a copy, whose arrays would otherwise be writeable."""
    *fields, attributes = parts
    for part in (*fields, *attributes.values()):
        if isinstance(part, np.ndarray):
            read_only(part)
    solution = kind(*fields)
    vars(solution).update(attributes)
    if not kind._measures:  # Its model names them.
        solution._measures = solution._model._measures
    return solution


def brief(value: Any) -> str:
    """A number or an array on one line, to six digits."""
    if np.ndim(value) == 0:
        return f"{value:.6g}"
    text = np.array2string(value, threshold=8, edgeitems=2, separator=", ", formatter={"all": "{:.6g}".format})
    return " ".join(text.split())
