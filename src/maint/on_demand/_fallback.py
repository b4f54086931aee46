"""The on-demand fleet in plain Python, on the chain of its declaration."""

from typing import Any

import numpy as np

from ctmc._types import Floats
from maint._core.adjoint_fallback import reward_derivatives
from maint._core.chain_solution import as_grid
from maint._core.moves import read_amounts
from maint._core.status import OUT_OF_RANGE
from maint._core.structure import structure_of


def _in_range(fleet: Any) -> bool:
    others = fleet.repair_rate, fleet.order_rate, fleet.order_end_rate
    return min(others) / max(fleet.failure_rate, *others) >= 1e-100


def probabilities(fleet: Any) -> Floats:
    return as_grid(fleet._settle("python"))[0]


def solve_case(fleet: Any) -> dict[str, Any]:
    return fleet._measure(fleet._settle("python")) if _in_range(fleet) else {"status": OUT_OF_RANGE}


def differentiate_case(fleet: Any, price: dict[str, float]) -> dict[str, Any]:
    if not _in_range(fleet):
        return {"status": OUT_OF_RANGE}
    family = structure_of(fleet, "python").family
    amount, rates = read_amounts(fleet, family.variables, family.states), fleet._rates_of(family)
    largest = rates.max()
    p = family.long_run(rates, "python", "gth")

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

    found = reward_derivatives(family, rates / largest, p, reward)
    rising, falling = fleet.order_rate / largest, fleet.order_end_rate / largest
    by_chance = on_orders * fleet.regions / (rising + falling) ** 2
    found["order_rate"] += by_chance * falling
    found["order_end_rate"] -= by_chance * rising
    return {name: derivative / largest for name, derivative in found.items()}
