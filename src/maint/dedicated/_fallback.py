"""The dedicated fleet in plain Python. Weights are kept as logarithms, which cannot overflow."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from ctmc._limits import limits
from ctmc._types import Floats
from maint._core.status import OUT_OF_RANGE


class Station(NamedTuple):
    servers: int
    load: float

    def log_weights(self, n: Any) -> Floats:
        busy = np.minimum(n, self.servers)
        return xlogy(n, self.load) - gammaln(busy + 1) - (n - busy) * math.log(self.servers)


def _joined(others: Floats, stations: Sequence[Station]) -> Floats:
    """others[n] weighs all ways to place n units. Returns the same with more stations to place them in."""
    n = np.arange(len(others))
    for station in stations:
        if station.load == 0:
            continue
        weights, servers = station.log_weights(n), min(station.servers, len(n))
        total = np.full(len(n), -np.inf)
        if servers < len(n):  # Past the servers the weights are geometric, so that part is a running sum.
            slope = n[:-servers] * math.log(station.load / servers)
            total[servers:] = weights[servers] + slope + np.logaddexp.accumulate(others[:-servers] - slope)
        for held in range(servers):
            total[held:] = np.logaddexp(total[held:], weights[held] + others[: len(n) - held])
        others = total
    return others


def _all_but_each(others: Floats, stations: Sequence[Station]) -> list[Floats]:
    if len(stations) == 1:
        return [others]
    left, right = stations[: len(stations) // 2], stations[len(stations) // 2 :]
    return _all_but_each(_joined(others, right), left) + _all_but_each(_joined(others, left), right)


def network(fleet: Any) -> tuple[list[Station], Floats]:
    """The channels and then the shop, and each channel's share of repaired units."""
    demand, failure_rate, repair_rate, routing = fleet.demand, fleet.failure_rate, fleet.repair_rate, fleet.routing
    limits.check("states", fleet.units + 1)
    limits.check("memory", 64 * (fleet.units + 1) * (len(demand) + 1))
    if routing is None:
        weights = demand * failure_rate if failure_rate.any() else demand * 1.0
        shares, loads, shop = weights / weights.sum(), demand * 1.0, float(demand @ (failure_rate / repair_rate))
    else:
        shares = routing / routing.max()
        shares /= shares.sum()
        keeps_units = (failure_rate == 0) & (shares > 0)
        loads, shop = np.where(shares > 0, repair_rate / failure_rate * shares, 0), 1.0
        if keeps_units.any():
            loads, shop = shares * keeps_units, 0.0
    stations = [*map(Station, demand.tolist(), loads), Station(min(fleet.crews, 2**53), shop)]
    busiest = max(load / servers for servers, load in stations)  # A common factor keeps the logarithms small.
    return [Station(servers, load / busiest) for servers, load in stations], shares


def _log_marginals(units: int, stations: list[Station]) -> tuple[Floats, Floats]:
    """The stations' log weights, scaled as `log_weights` promises, and their log marginals."""
    n = np.arange(units + 1)
    weights = np.array([station.log_weights(n) for station in stations])
    joint = weights + np.array(_all_but_each(np.where(n == 0, 0, -np.inf), stations))[:, ::-1]
    totals = logsumexp(joint, axis=1, keepdims=True)
    weights[-1] -= totals[-1]
    return weights, joint - totals


def log_weights(fleet: Any) -> Floats:
    """[station, n]: logarithms that sum to a state's log probability. The shop is the last station."""
    with np.errstate(all="ignore"):
        return _log_marginals(fleet.units, network(fleet)[0])[0]


def marginals(fleet: Any) -> Floats:
    with np.errstate(all="ignore"):
        return np.exp(_log_marginals(fleet.units, network(fleet)[0])[1][:-1])


def solve_case(fleet: Any) -> dict[str, Any]:
    units, demand, failure_rate, repair_rate = fleet.units, fleet.demand, fleet.failure_rate, fleet.repair_rate
    stations, shares = network(fleet)
    if not all(math.isfinite(station.load) for station in stations):
        return {"status": OUT_OF_RANGE}
    log_p = _log_marginals(units, stations)[1]
    p, n = np.exp(log_p), np.arange(units + 1)
    servers = np.array([station.servers for station in stations])[:, None]
    busy = (p * np.minimum(n, servers)).sum(axis=1)
    waiting = (p * np.maximum(n - servers, 0)).sum(axis=1)
    idle = (p * np.maximum(servers - n, 0)).sum(axis=1)
    received = repair_rate * busy[-1] * shares
    standby_time = np.where(waiting[:-1] > 0, waiting[:-1] / received, 0)
    return {
        "availability": busy[:-1].sum() / (busy + idle)[:-1].sum(),
        "broken": busy[-1] + waiting[-1],
        "in_repair": busy[-1],
        "awaiting_repair": waiting[-1],
        "idle_crews": math.inf if math.isinf(fleet.crews) else idle[-1],
        "throughput": repair_rate * busy[-1],
        "log_normalizer": -log_p[-1, -1] if p[-1, -1] < 0.5 else -math.log1p(-p[-1, :-1].sum()),
        "serviceable": (busy + waiting)[:-1],
        "operating": busy[:-1],
        "standby": waiting[:-1],
        "unserved": idle[:-1],
        "channel_availability": np.minimum(busy[:-1] / demand, 1),
        "in_repair_for": busy[-1] * shares,
        "channel_throughput": received,
        "standby_time": standby_time,
        "serviceable_time": standby_time + 1 / failure_rate,
    }
