"""Derivatives of a priced sum, for any model: from the user's prices to a price on each measure, and back to a dict."""

import functools
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from maint._core.parameters import Parameter, finite, unknown

if TYPE_CHECKING:
    from maint._core.model import Model

_LARGEST = sys.float_info.max


def differentiate(model: "Model[Any]", of: Any, backend: str | None, workers: int | None) -> dict[str, Any]:
    solution = model._solution
    if isinstance(of, str):
        if of in solution._measures and solution._measures[of].per_channel:
            return _by_channel(model, of, backend, workers)
        of = {of: 1.0}
    elif type(of) is not dict and not isinstance(of, Mapping):
        raise TypeError(f"gradient() takes the name of a measure or a dict of prices, not {of!r:.60}")

    prices: list[Any] = [0.0] * solution._fleet_rows + [(0.0,) * model._channels] * solution._channel_rows
    direct = {}
    for name, price in of.items():
        measure = solution._measures.get(name)
        if measure is None or not measure.applies(model):
            direct[name] = _check_price(model, name, price, _priced_parameter(model, name).per_channel)
        elif type(price) in (float, int) and -_LARGEST <= price <= _LARGEST:
            prices[measure.row] = (price,) * model._channels if measure.per_channel else price
        else:
            prices[measure.row] = _check_price(model, name, price, measure.per_channel)

    slopes = model._gradient(tuple(prices), backend, workers)
    for parameter in model._optional_rates:
        if model._values[parameter._position] is None:
            slopes.pop(parameter.name, None)
    if direct:
        _add_prices_on_parameters(model, slopes, direct)
    return slopes


def _by_channel(model: "Model[Any]", name: str, backend: str | None, workers: int | None) -> dict[str, Any]:
    """The derivatives of each channel's value. Its axis comes after the batch's, and before that of the rate."""
    each = [differentiate(model, {name: price}, backend, workers) for price in np.eye(model._channels)]
    return {rate: np.stack([slopes[rate] for slopes in each], axis=len(model.shape)) for rate in each[0]}


def _priced_parameter(model: "Model[Any]", name: str) -> Parameter:
    parameter = model._parameters.get(name)
    if parameter is None or model._values[parameter._position] is None:
        measures = [measure.name for measure in model._solution._measures.values() if measure.applies(model)]
        raise ValueError(unknown("measure or parameter", name, [*measures, *model.to_dict()]))
    return parameter


@functools.cache
def _price(name: str, per_channel: bool) -> Parameter:
    price = finite("cost of one unit", per_channel=per_channel)
    price.name = f"the price of {name}"
    return price


def _check_price(model: "Model[Any]", name: str, given: Any, per_channel: bool) -> Any:
    price = _price(name, per_channel).check(given)
    if per_channel:
        width = len(price) if type(price) is tuple else price.shape[-1]
        if width not in (1, model._channels):
            raise ValueError(f"the price of {name} is for {width} channels, but there are {model._channels}")
        if type(price) is tuple and width == 1:
            return price * model._channels
    return price


def _add_prices_on_parameters(model: "Model[Any]", slopes: dict[str, Any], prices: dict[str, Any]) -> None:
    shape = None
    for name, price in prices.items():
        if type(price) is np.ndarray:  # It may add axes to the batch.
            own = price.shape[:-1] if model._parameters[name].per_channel else price.shape
            shape = np.shape(slopes[next(iter(slopes))]) if shape is None else shape
            try:
                shape = np.broadcast_shapes(shape, own)
            except ValueError:
                raise ValueError(f"the price of {name} has shape {own}, but the batch has shape {shape}") from None
    for name, slope in slopes.items():
        if shape is not None:
            slope = slope + np.zeros((*shape, 1) if model._parameters[name].per_channel else shape)
        slopes[name] = slope + prices[name] if name in prices else slope


def with_prices(model: "Model[Any]", prices: tuple[Any, ...]) -> "Model[Any]":
    """The model with the prices as further parameters, so that they broadcast and reach a solver like the others."""
    kind: Any = type(model)
    return _priced_class(kind)._of(model._values + prices)


@functools.cache
def _priced_class(model: Any) -> "type[Model[Any]]":
    prices = [_price(name, measure.per_channel) for name, measure in model._solution._measures.items()]
    parameters = model._parameters | {price.name: price for price in prices}
    return type(model.__name__, (model,), {"__slots__": (), "_parameters": parameters})
