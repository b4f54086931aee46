"""Derivatives of a priced sum of the spares network's measures, in plain Python, on a cut of its chain."""

import math
from typing import Any

import numpy as np

from maint._core.adjoint_fallback import reward_derivatives
from maint._core.status import OUT_OF_RANGE, OVERLOADED
from maint.spares._cuts import FULL, amounts, cut_chain
from maint.spares._fallback import capacity, in_range, solve_cut


def differentiate_case(given: Any, price: dict[str, float], **_options: Any) -> dict[str, Any]:
    if not in_range(given):
        return {"status": OUT_OF_RANGE}
    if given.failure_rate is not None:
        found = differentiate_case(given.replace(total_failure_rate=given._total_rate), price)
        return found | {"failure_rate": found.get("total_failure_rate", math.nan) * given.active_units}
    largest = max(filter(math.isfinite, given._move_rates().values()))
    network = given.replace(**{name: rate / largest for name, rate in given._move_rates().items()})
    if network.total_failure_rate >= FULL * capacity(network):
        return {"status": OVERLOADED}

    if network.total_failure_rate > 0:
        family, p, _ = solve_cut(network, False, 1e-11)
    else:  # No unit is missing, and first derivatives reach no further than this.
        depth = min(network.active_units or 2, 2)
        family = cut_chain(network, depth, network.spares + depth, network.spares + depth, "python")
        p = family.long_run(network._rates_of(family), None, "python")
    rates, amount = network._rates_of(family), amounts(network, family)
    in_place, waiting = amount.pop("availability"), amount["awaiting_spare"] + amount["awaiting_crew"]
    on_downtime, on_availability = price.pop("mean_downtime") / largest, price.pop("availability")
    direct = dict.fromkeys(network._rates, 0.0)
    direct["replacement_rate"] = -on_downtime / network.replacement_rate**2
    reward = np.zeros(len(p))
    if on_downtime and network.total_failure_rate > 0:  # The wait before a replacement, by Little's law.
        flow = network.total_failure_rate * (p @ in_place)
        wait = on_downtime * (p @ waiting) / flow
        reward += on_downtime / flow * (waiting - waiting[p.argmax()])
        on_availability -= wait / (p @ in_place)
        direct["total_failure_rate"] = -wait / network.total_failure_rate
    elif on_downtime:  # That is 0 / 0, so take the mean over failures of the waiting that each one adds.
        still_to_come = family.chain(rates).hitting_time(family.states[:, 0] == 0, waiting, backend="python")
        added = family.derivative("total_failure_rate") @ still_to_come - in_place * still_to_come
        reward += on_downtime * (added - in_place * (p @ added))
        direct["repair_rate"] = -on_downtime * (p @ added) / network.repair_rate
    if network.active_units:
        price["missing"] -= on_availability / network.active_units
    else:  # Every failure is replaced, whatever the other rates.
        per_failure = price.pop("in_replacement") / network.replacement_rate
        direct["total_failure_rate"] += per_failure
        direct["replacement_rate"] -= per_failure * network.total_failure_rate / network.replacement_rate
    for name in filter(price.get, amount):
        reward += price[name] * (amount[name] - amount[name][p.argmax()])

    found = reward_derivatives(family, rates, p, reward)
    return {name: (found.get(name, 0) + direct[name]) / largest for name in direct}
