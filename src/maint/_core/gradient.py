"""Derivatives of a priced sum, for any model: from the user's prices to a price on each measure, and back to a dict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from maint._core.cases import How, solve_cases
from maint._core.parameters import broadcast, check, finite, per_channel, pick, unknown

_PRICE = {False: finite(), True: per_channel(finite())}


def differentiate(model: Any, of: Any, how: How) -> dict[str, Any]:
    measures = model._measures
    if isinstance(of, str):
        if of in measures and measures[of].per_channel:
            return _by_channel(model, of, how)
        if of in measures and measures[of].applies(model):
            return model._gradient({of: 1.0}, how)
        of = {of: 1.0}
    elif type(of) is not dict and not isinstance(of, Mapping):
        raise TypeError(f"gradient() takes the name of a measure or a dict of prices, not {of!r:.60}")

    on_measures, on_parameters = {}, {}
    for name, price in of.items():
        if name in measures and measures[name].applies(model):
            on_measures[name] = _check_price(model, name, price, measures[name].per_channel)
        elif model._values.get(name) is not None:
            on_parameters[name] = _check_price(model, name, price, model._parameters[name].per_channel)
        else:
            listed = [name for name, measure in measures.items() if measure.applies(model)]
            raise ValueError(unknown("measure or parameter", name, [*listed, *model.to_dict()]))

    derivatives = model._gradient(on_measures, how)
    if on_parameters:
        _add_prices_on_parameters(model, derivatives, on_parameters)
    return derivatives


def by_rates(model: Any, solver: Any, prices: dict[str, Any], how: How, options: dict[str, Any]) -> dict[str, Any]:
    """The solver's derivatives by each of the model's rates, given checked prices on measures."""
    shape, channels = model._shape, model._channels
    if np.ndarray in map(type, prices.values()):  # They may add axes to the batch.
        declared = {f"the price of {name}": _PRICE[model._measures[name].per_channel] for name in prices}
        spelt_out, shape, _ = broadcast(model._parameters | declared, [*model._given, *prices.values()])
        prices = dict(zip(prices, spelt_out[len(model._given) :], strict=True))
    rows, statuses = solve_cases(model, solver, model._rates, how, options, prices, shape)
    if (shape or statuses) and (index := model._first_failure(statuses, how)) is not None:
        own = {name: pick(price, model._measures[name], shape, index) for name, price in prices.items()}
        raise model._case(index, shape)._no_gradient(int(np.asarray(statuses)[index]), own, index, how)

    derivatives, place = {}, 0
    for name, rate in model._rates.items():
        if rate.per_channel:
            block = rows[place : place + channels]
            derivatives[name] = np.array(block) if type(rows) is list else np.moveaxis(block, 0, -1)
        elif rate.default is not None or getattr(model, name) is not None:
            derivatives[name] = rows[place]
        place += channels if rate.per_channel else 1
    return derivatives


def _by_channel(model: Any, name: str, how: How) -> dict[str, Any]:
    """The derivatives of each channel's value. Its axis comes after the batch's, and before that of the rate."""
    each = [differentiate(model, {name: price}, how) for price in np.eye(model._channels).tolist()]
    return {rate: np.stack([found[rate] for found in each], axis=len(model.shape)) for rate in each[0]}


def _check_price(model: Any, name: str, given: Any, per_channel: bool) -> Any:
    if type(given) is float and abs(given) < np.inf:
        return (given,) * model._channels if per_channel else given
    price = check(f"the price of {name}", given, _PRICE[per_channel])
    if per_channel:
        width = len(price) if type(price) is tuple else price.shape[-1]
        if width not in (1, model._channels):
            raise ValueError(f"the price of {name} is for {width} channels, but there are {model._channels}")
        if type(price) is tuple and width == 1:
            return price * model._channels
    return price


def _add_prices_on_parameters(model: Any, derivatives: dict[str, Any], prices: dict[str, Any]) -> None:
    shape = None
    for name, price in prices.items():
        if type(price) is np.ndarray:  # It may add axes to the batch.
            own = price.shape[:-1] if model._parameters[name].per_channel else price.shape
            shape = np.shape(next(iter(derivatives.values()))) if shape is None else shape
            try:
                shape = np.broadcast_shapes(shape, own)
            except ValueError:
                raise ValueError(f"the price of {name} has shape {own}, but the batch has shape {shape}") from None
    for name, derivative in derivatives.items():
        if shape is not None:
            derivative = derivative + np.zeros((*shape, 1) if model._parameters[name].per_channel else shape)
        derivatives[name] = derivative + prices[name] if name in prices else derivative
