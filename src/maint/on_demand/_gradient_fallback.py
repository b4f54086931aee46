"""Derivatives of a priced sum of the on-demand fleet's measures, in plain Python."""

import numpy as np

from maint._core.adjoint_fallback import find_slopes
from maint._core.enumerate import long_run, rate_matrix
from maint.on_demand._fallback import amounts, enumerate_chain
from maint.on_demand._model import OnDemandFleet, OnDemandSolution


def solve_case(units: int, regions: int, crews: int, *rest: float) -> dict[str, float] | None:
    largest = max(rest[:4])
    rates, price = np.array(rest[:4]) / largest, dict(zip(OnDemandSolution._measures, rest[4:], strict=True))
    if rates[1:].min() < 1e-100:
        return None
    enumerated = enumerate_chain(units, regions, crews, *rates)
    amount = amounts(units, regions, crews, enumerated[1])
    p = long_run(enumerated)

    # Each of these measures is a / (a + b). In this form its differential is right however small a or b is.
    reward = np.zeros(len(p))
    for name, a, b in [
        ("pei1", amount["served"], amount["lost"]),
        ("pei2", amount["served"] + amount["quiet"], amount["lost"]),
        ("pei3", amount["operating"], amount["unserved"]),
    ]:
        total = p @ (a + b)
        reward += price.pop(name) * (a * (p @ b / total) - b * (p @ a / total)) / total

    # Orders are binomial whatever the units do. Going through them keeps the digits of a small `unserved`.
    on_orders = price.pop("orders") - price.pop("quiet_regions")
    if p @ amount["unserved"] < p @ amount["operating"]:
        on_orders += price["operating"]
        price["unserved"] -= price.pop("operating")
    for name in price:
        reward += price[name] * (amount[name] - amount[name][p.argmax()])

    counts = [rate_matrix(enumerate_chain(units, regions, crews, *alone)) for alone in np.eye(4)]
    slopes = find_slopes(counts, rates, p, reward)
    slopes[2:] += on_orders * regions / rates[2:].sum() ** 2 * np.array([rates[3], -rates[2]])
    return dict(zip(OnDemandFleet._rates, slopes / largest, strict=True))
