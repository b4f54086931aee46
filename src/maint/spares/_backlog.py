"""Guesses at how long the spares network's queues get within a time. A poor guess costs only another cut."""

import math
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers


def backlog(network: Any, capacity: float, time: float) -> Floats:
    """How far each of i, j and c may get by then, if it is a random walk: its drift, and 8.5 standard deviations."""
    rate, installs = network._total_rate, network.replacement_crews * network.replacement_rate
    repairs = network.repair_crews * network.repair_rate
    if rate == 0:
        return np.zeros(3)
    drifts = np.array([rate - capacity, rate - repairs, min(rate, repairs) - installs]) / rate
    if network.spare_failure_rate:  # Spares that wait for a crew fail, and join the queue at the shop.
        drifts[1:] = drifts[0] if capacity < max(rate, 0.999 * installs) else drifts[1], -math.inf
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        failures = np.minimum(rate * time, np.where(drifts < 0, 36 / drifts**2, math.inf))  # until it is furthest
        reach = np.where(failures > 0, drifts * failures + 12 * np.sqrt(failures), 0)
    if 100 * network.spare_failure_rate > repairs:  # Then s is at most Poisson, with so small a mean.
        stock = repairs / network.spare_failure_rate
        reach[2] = min(stock + 7 * math.sqrt(stock), reach[0])
    return np.ceil(reach)


def finite_backlog(network: Any, time: float, negligible: float) -> tuple[Floats, Integers]:
    """The same with `active_units`, if each queue is a birth-death chain that the source alone feeds.

    Both queues are seldom long at once. So this also gives, for each number of units that wait for a spare, how much
    less far c gets. The chance to get further by then should be `negligible`.
    """
    rate, units = float(network._total_rate), network.active_units
    failures = min(rate * float(time), 1e12)
    lengths = np.arange(min(1 + failures + 12 * math.sqrt(failures), units + network.spares, 1e5))

    def rarity(missing: Floats, crews: float, service_rate: float) -> Floats:
        """Minus the logarithm of the chance that a queue is longer than each length, roughly."""
        arrivals = np.maximum(rate * (1 - missing / units), 1e-280) / np.minimum(lengths + 1, crews)
        weights = np.cumsum(np.log(arrivals) - math.log(min(service_rate, 1e300)))
        return np.asarray(weights.max() - np.maximum.accumulate(weights[::-1])[::-1])

    shop = rarity(np.maximum(lengths - network.spares, 0), network.repair_crews, network.repair_rate)
    crews = rarity(lengths, network.replacement_crews, network.replacement_rate)
    rarest = math.log((1 + failures) / negligible)  # Each failure is another try.
    broken, supplied = np.searchsorted(shop, rarest) + 1, np.searchsorted(crews, rarest) + 1
    room = np.searchsorted(crews, rarest + 5 - shop[network.spares :]) + 1  # There are many ways to share a rarity.
    return np.array([supplied, broken, supplied], float), np.append(0, np.maximum(supplied - room, 0))
