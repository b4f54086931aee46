"""Derivatives of a priced sum of the dedicated fleet's measures, in plain Python.

In a product form, the derivative of a mean reward by the logarithm of a station's load is the covariance of the reward
with the units at that station. All weights are logarithms, so gains and losses are summed apart.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ctmc._types import Floats
from maint._core.status import OUT_OF_RANGE
from maint.dedicated import _fallback


class _Earner(NamedTuple):
    """A station, and its reward less the mean for each number of units. Past the servers that rises by `slope`."""

    station: _fallback.Station
    surplus: Floats
    slope: float


def _running_sums(logs: Floats, ratio: float) -> Floats:
    tilt = np.arange(logs.shape[-1]) * math.log(ratio)
    return tilt + np.logaddexp.accumulate(logs - tilt, axis=-1)


def _credit(product: Floats, weights: Floats, amount: float) -> None:
    """Add weights × amount to the product's gains, or to its losses."""
    if amount:
        row = product[1 if amount > 0 else 2]
        np.logaddexp(row, weights + math.log(abs(amount)), out=row)


def _joined(others: Floats, earners: Sequence[_Earner]) -> Floats:
    """others[:, n] weighs all ways to place n units: plainly, times their gains, and times their losses."""
    size = others.shape[1]
    for station, surplus, slope in earners:
        weights, servers = station.log_weights(np.arange(size)), min(station.servers, size)
        total = np.full_like(others, -np.inf)
        for held in range(min(servers + 1, size) if station.load else 1):
            term = others[:, : size - held] + weights[held]
            if held == servers:  # From here on the weights are geometric.
                term = _running_sums(term, station.load / servers)
                if slope:
                    waiting = _running_sums(term[0, :-1], station.load / servers)
                    _credit(term[:, 1:], waiting + math.log(station.load / servers), slope)
            _credit(term, term[0], surplus[held])
            total[:, held:] = np.logaddexp(total[:, held:], term) if held else term
        others = total
    return others


def _all_but_each(others: Floats, earners: Sequence[_Earner]) -> list[Floats]:
    if len(earners) == 1:
        return [others]
    left, right = earners[: len(earners) // 2], earners[len(earners) // 2 :]
    return _all_but_each(_joined(others, right), left) + _all_but_each(_joined(others, left), right)


def _by_load(units: int, earners: Sequence[_Earner]) -> tuple[Floats, Floats, float]:
    """For each station, the derivative by its load and its mean units over its load.

    Also the sum of the weights with two units fewer, over that with one fewer.
    """
    n, empty = np.arange(units + 1), np.full((3, units + 1), -np.inf)
    empty[0, 0] = 0
    derivatives, means = [], []
    for (station, surplus, _), others in zip(earners, _all_but_each(empty, earners), strict=True):
        weights, others = station.log_weights(n), others[:, ::-1]
        totals = [np.logaddexp.reduce(weights[: units + 1 - fewer] + others[0, fewer:]) for fewer in range(3)]
        change = weights[:-1] + np.log(n[1:] / np.minimum(n[1:], station.servers)) - totals[0]
        plain, gains, losses = np.exp(change + others[:, 1:])
        derivatives.append(plain @ surplus[1:] + gains.sum() - losses.sum())
        means.append(plain.sum())
    return np.array(derivatives), np.array(means), math.exp(totals[2] - totals[1])


def differentiate_case(fleet: Any, prices: dict[str, Any]) -> dict[str, Any]:
    fleet = fleet.replace(crews=min(fleet.crews, 2**53))
    units, demand, routing = fleet.units, fleet.demand, fleet.routing
    failure_rate, repair_rate = fleet.failure_rate, fleet.repair_rate
    price, mean = {name: np.array(price) for name, price in prices.items()}, _fallback.solve_case(fleet)
    if "status" in mean or any((np.isinf(mean[name]) & (price[name] != 0)).any() for name in price):
        return {"status": OUT_OF_RANGE}
    stations, shares = _fallback.network(fleet)
    loads = np.array([station.load for station in stations])
    stays = np.where(failure_rate > 0, 1 / failure_rate, 0)

    # Write each measure in the busy and waiting units of the stations. A channel's throughput is that of its failures.
    on_flow = price["channel_throughput"] + price["in_repair_for"] / repair_rate
    on_time = price["standby_time"] + price["serviceable_time"]
    waits = np.where(on_time != 0, on_time * mean["standby_time"], 0)
    per_unit = np.where(mean["operating"] > 1e-100, 1 / mean["operating"], 0)
    on_busy = np.append(
        price["serviceable"] + price["operating"] - price["unserved"] + price["channel_availability"] / demand
        + price["availability"] / demand.sum(dtype=float) + on_flow * failure_rate - waits * per_unit,
        price["broken"] + price["in_repair"] - price["idle_crews"] + price["throughput"] * repair_rate,
    )  # fmt: skip
    on_waiting = np.append(
        price["serviceable"] + price["standby"] + on_time * stays * per_unit, price["broken"] + price["awaiting_repair"]
    )
    by_failure = on_flow * mean["operating"] - (waits + price["serviceable_time"] * stays) * stays
    by_repair = price["throughput"] * mean["in_repair"] - price["in_repair_for"] @ mean["in_repair_for"] / repair_rate

    busy, idle = np.append(mean["operating"], mean["in_repair"]), np.append(mean["unserved"], mean["idle_crews"])
    waiting = np.append(mean["standby"], mean["awaiting_repair"])
    earners = []
    for k, station in enumerate(stations):
        working = np.minimum(np.arange(units + 1), station.servers)
        more_busy = working - busy[k] if busy[k] < idle[k] else idle[k] - (station.servers - working)
        surplus = on_busy[k] * more_busy + on_waiting[k] * (np.arange(units + 1) - working - waiting[k])
        earners.append(_Earner(station, surplus, on_waiting[k]))
    by_load, held_per_load, pace = _by_load(units, earners)
    by_load[:-1] += on_time * stays * pace * ((per_unit == 0) & (demand == 1))  # The wait of a lone second unit.
    if price["log_normalizer"]:
        by_load += price["log_normalizer"] * np.append(held_per_load[:-1], -mean["serviceable"].sum() / loads[-1])
    fullest = np.argmax(busy + waiting)  # A common factor on the loads changes nothing.
    by_load[fullest] = -np.delete(loads * by_load, fullest).sum() / loads[fullest]

    by_channel, by_shop, shop = by_load[:-1], by_load[-1], loads[-1]
    keeping = (failure_rate == 0) & (shares > 0)
    per_share = loads.sum() / shares[keeping].sum() if keeping.any() else 0
    if routing is None:
        by_failure += by_shop * loads[:-1] / repair_rate
    else:
        by_failure -= by_channel * loads[:-1] * stays
        # A channel whose units never fail keeps them all. As it lets go, every other load grows from 0.
        by_failure += keeping * per_share * (by_channel @ (shares * stays) + by_shop / repair_rate)
    by_share = by_channel * np.where(failure_rate > 0, shop * repair_rate * stays, per_share) + shop * by_shop
    return {
        "repair_rate": by_repair - shop * by_shop / repair_rate,
        "failure_rate": by_failure,
        "routing": by_share / (1 if routing is None else sum(routing)),
    }
