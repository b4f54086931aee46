"""The on-demand fleet in plain Python."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ctmc._limits import limits
from ctmc._types import Floats, Integers
from maint._core.enumerate import Enumerated, long_run, tabulate


def enumerate_chain(
    units: int,
    regions: int,
    crews: int,
    failure_rate: float,
    repair_rate: float,
    order_rate: float,
    order_end_rate: float,
) -> Enumerated:
    def moves(m: int, n: int) -> Iterator[tuple[tuple[int, int], float]]:
        yield (m - 1, n), m * order_end_rate
        yield (m, n - 1), min(m, n) * failure_rate
        yield (m, n + 1), min(crews, units - n) * repair_rate
        yield (m + 1, n), (regions - m) * order_rate

    limits.check("states", (regions + 1) * (units + 1))
    return tabulate(list(product(range(regions + 1), range(units + 1))), moves)


def probabilities(units: int, regions: int, crews: int, *rates: float) -> Floats:
    relative = [rate / max(rates) for rate in rates]
    return long_run(enumerate_chain(units, regions, crews, *relative)).reshape(regions + 1, units + 1)


def solve_case(units: int, regions: int, crews: int, *rates: float) -> dict[str, Any] | None:
    if min(rates[1:]) / max(rates) < 1e-100:
        return None
    p = probabilities(units, regions, crews, *rates)
    return measures(units, regions, crews, np.indices(p.shape).reshape(2, -1).T, p.ravel())


def amounts(units: int, regions: int, crews: int, states: Integers) -> dict[str, Any]:
    """What each state adds to each measure that is a mean, and the shares of its orders that are served and lost."""
    m, n = states.T.astype(np.int64)
    operating = np.minimum(m, n)
    in_repair = np.minimum(units - n, crews)
    return {
        "serviceable": n,
        "operating": operating,
        "standby": n - operating,
        "broken": units - n,
        "in_repair": in_repair,
        "awaiting_repair": units - n - in_repair,
        "idle_crews": crews - in_repair,
        "orders": m,
        "unserved": m - operating,
        "quiet_regions": regions - m,
        "quiet": m == 0,
        "served": operating / np.maximum(m, 1),
        "lost": (m - operating) / np.maximum(m, 1),
    }


def measures(units: int, regions: int, crews: int, states: Integers, p: Floats) -> dict[str, Any]:
    """The measures under the distribution p[..., state]."""
    mean = {name: p @ amount / p.sum(axis=-1) for name, amount in amounts(units, regions, crews, states).items()}
    quiet, served, lost = mean.pop("quiet"), mean.pop("served"), mean.pop("lost")
    return {
        "pei1": served / (served + lost),
        "pei2": (quiet + served) / (quiet + served + lost),
        "pei3": mean["operating"] / (mean["operating"] + mean["unserved"]),
        **mean,
    }
