"""The on-demand fleet in plain Python."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ctmc._limits import limits
from ctmc._types import Floats
from maint._enumerate import Enumerated, long_run, tabulate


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
    m, n = np.indices(p.shape)
    operating = np.minimum(m, n)
    in_repair = np.minimum(units - n, crews)
    served = np.where(m > 0, operating / np.maximum(m, 1), 1)

    def mean(value: Any) -> float:
        return float((p * value).sum() / p.sum())

    return {
        "pei1": mean(served * (m > 0)) / mean(m > 0),
        "pei2": mean(served),
        "pei3": mean(operating) / mean(m),
        "serviceable": mean(n),
        "operating": mean(operating),
        "standby": mean(n - operating),
        "broken": mean(units - n),
        "in_repair": mean(in_repair),
        "awaiting_repair": mean(units - n - in_repair),
        "idle_crews": mean(crews - in_repair),
        "orders": mean(m),
        "unserved": mean(m - operating),
        "quiet_regions": mean(regions - m),
    }
