"""The dedicated fleet over time. Only the long run has a product form, so this works on the whole chain."""

from typing import TYPE_CHECKING

import numpy as np

from ctmc._types import Floats
from maint._core.over_time import Course

if TYPE_CHECKING:
    from maint.dedicated._model import DedicatedFleet


def deal(fleet: "DedicatedFleet") -> tuple[int, ...]:
    """All units, shared in proportion to demand among the channels that the routing does not shut out."""
    claims = (fleet.demand if fleet.routing is None else fleet.demand * (fleet.routing > 0)).tolist()
    held, remainders = zip(*(divmod(fleet.units * claim, sum(claims)) for claim in claims), strict=True)
    rounded_up = sorted(range(len(claims)), key=lambda k: -remainders[k])[: fleet.units - sum(held)]
    return tuple(count + (k in rounded_up) for k, count in enumerate(held))


def marginals(course: Course) -> Floats:
    """[time, k, n]"""
    size = int(course.states.max()) + 1
    chances = [[np.bincount(held, p, size) for held in course.states.T] for p in course.chances]
    return np.reshape(chances, (len(course.chances), course.states.shape[1], size))


def measures(fleet: "DedicatedFleet", course: Course) -> dict[str, Floats]:
    held, p = course.states.astype(np.int64), course.chances
    working = np.minimum(held, fleet.demand)
    broken = fleet.units - held.sum(axis=1)
    busy = np.minimum(broken, fleet.crews)
    operating, standby, unserved = p @ working, p @ (held - working), p @ (fleet.demand - working)
    in_repair = p @ busy
    in_repair_for = np.outer(in_repair, fleet.shares)
    standby_time = np.where(standby > 0, standby / (fleet.repair_rate * in_repair_for), 0)
    return {
        "availability": operating.sum(axis=1) / (operating + unserved).sum(axis=1),
        "broken": p @ broken,
        "in_repair": in_repair,
        "awaiting_repair": p @ (broken - busy),
        "idle_crews": p @ (fleet.crews - busy),
        "throughput": fleet.repair_rate * in_repair,
        "log_normalizer": np.log1p(p[:, 1:].sum(axis=1) / p[:, 0]),  # The first state has every unit broken.
        "serviceable": operating + standby,
        "operating": operating,
        "standby": standby,
        "unserved": unserved,
        "channel_availability": operating / (operating + unserved),
        "in_repair_for": in_repair_for,
        "channel_throughput": fleet.repair_rate * in_repair_for,
        "standby_time": standby_time,
        "serviceable_time": standby_time + 1 / fleet.failure_rate,
    }
