"""The columns of a parts list: the values that each may hold, and what they must satisfy together."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ctmc._types import Floats, Mask
from maint._core.parameters import Count, Parameter, as_numbers, check, first, non_negative, read_only, subscript
from maint.parts._problem import Pipelines

# A part's table has a row for each likely count, so these bound the time that one part takes.
MOST_IN_PIPELINE, MOST_VARIANCE_RATIO, MOST_BUSY = 250_000, 100_000, 0.99999
_CHEAPEST, _DEAREST = 1e-18, 1e18  # so that no gain over a price leaves the range of doubles

COLUMNS = {
    "demand_rate": non_negative(),
    "lead_time": non_negative(),
    "price": Parameter("", f"from 0 to {_DEAREST:g}", 0.0, _DEAREST),
    "variance_ratio": Parameter("", f"from 1 to {MOST_VARIANCE_RATIO:,}", 1.0, MOST_VARIANCE_RATIO),
    "repair_crews": Count("", least=1, unlimited=True),
    "owned": Count(""),
    "per_system": Count("", least=1),
}


class PartError(ValueError):
    """A fault in the part at `index`, which the reader of a sheet turns into a line of the file."""

    def __init__(self, message: str, index: int = 0, cause: str = "") -> None:
        super().__init__(message)
        self.index, self.cause = index, cause


def checked(given: Mapping[str, Any], names: Any) -> dict[str, Any]:
    """A read-only array for each column and for the `names`, all of one length."""
    refuse_unlike_indexes({**given, "names": names})
    columns = {name: column(name, value, COLUMNS[name]) for name, value in given.items()}
    if names is not None:
        if isinstance(names, str | bytes | set | frozenset) or not isinstance(names, Iterable):
            raise TypeError(f"names must list a name for each part in order, not {names!r:.60}")
        columns["names"] = np.fromiter(names.tolist() if isinstance(names, np.ndarray) else names, object)
    lengths = {name: len(values) for name, values in columns.items() if np.ndim(values)}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise ValueError(f"the columns disagree on the number of parts: {listed}")
    size = max(lengths.values(), default=1)
    if not size:
        raise ValueError("the list is empty, but there must be at least one part")
    return {name: read_only(values if np.ndim(values) else np.full(size, values)) for name, values in columns.items()}


def column(name: str, value: Any, parameter: Parameter) -> Any:
    """One checked number, or an array with one for each part."""
    values = check(name, value, parameter)
    if np.ndim(values) > 1:
        raise ValueError(f"{name} must be one number, or one for each part, but its shape is {values.shape}")
    return values


def refuse_unlike_indexes(given: Mapping[str, Any]) -> None:
    """Columns go by position, so those from pandas must list the parts alike."""
    indexes = [(name, value.index) for name, value in given.items() if hasattr(value, "iloc")]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise ValueError(f"{indexes[0][0]} and {name} have different indexes; put their parts in the same order")


def pipelines_of(columns: Mapping[str, Any]) -> Pipelines:
    with np.errstate(over="ignore"):
        load = columns["demand_rate"] * columns["lead_time"]
    ratio, crews, price = columns["variance_ratio"], columns["repair_crews"].astype(float), columns["price"]

    def refuse(faulty: Mask, cause: str) -> None:
        if faulty.any():
            (at,) = first(faulty)
            cause = cause.format(load=load[at], crews=crews[at], ratio=ratio[at], price=price[at])
            raise PartError(f"part {columns['names'][at] if 'names' in columns else at!r}: {cause}", at, cause)

    in_pipeline = "the demand in one lead time is {load:.7g}"
    refuse(load > MOST_IN_PIPELINE, f"{in_pipeline}, and the limit is {MOST_IN_PIPELINE:,}; count it in larger packs")
    refuse(load >= crews, f"its shop is overloaded, since {in_pipeline} and repair_crews is only {{crews:g}}")
    refuse(
        load > MOST_BUSY * crews, f"its shop is all but overloaded, with crews busy over {MOST_BUSY:.3%} of the time"
    )
    refuse(
        (ratio > 1) & (crews < math.inf),
        "a shop with repair_crews needs Poisson demand, but the variance_ratio is {ratio:.4g}; leave one of them out",
    )
    refuse((price > 0) & (price < _CHEAPEST), f"a price must be 0 or at least {_CHEAPEST:g}, not {{price:g}}")
    return Pipelines(load, ratio, crews)


def mean_and_variance_ratio(history: Any) -> tuple[Floats, Floats]:
    """Each part's mean demand in a period, and its sample variance over that, or 1 if that is less."""
    demands = as_numbers("history", history)
    if demands.ndim != 2:
        raise ValueError(f"history must have a row for each part and a column for each period, not {demands.shape}")
    if (faulty := (demands < 0) | np.isinf(demands)).any():
        index = first(faulty)
        raise ValueError(f"history{subscript(index)} must be finite and not negative, not {demands[index]:g}")
    periods = (~np.isnan(demands)).sum(axis=1)
    if (periods < 2).any():
        (at,) = first(periods < 2)
        cause = f"a variance needs the demand of at least 2 periods, not {periods[at]}"
        raise PartError(f"history[{at}]: {cause}", at, cause)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.nansum(demands, axis=1) / periods
        variance = np.nansum((demands - mean[:, None]) ** 2, axis=1) / (periods - 1)
        ratio = np.fmax(variance / mean, 1)
    if (ratio > MOST_VARIANCE_RATIO).any():
        (at,) = first(ratio > MOST_VARIANCE_RATIO)
        cause = (
            f"the variance of demand is {ratio[at]:.7g} times its mean, and the limit is {MOST_VARIANCE_RATIO:,}; "
            "count it in larger packs"
        )
        raise PartError(f"history[{at}]: {cause}", at, cause)
    return mean, ratio
