"""Derivatives of a priced sum of the spares network's measures, in plain Python, on a cut of its chain."""

import math
from typing import Any

import numpy as np

from maint._core.adjoint_fallback import combine, find_slopes
from maint._core.enumerate import long_run, rate_matrix, tabulate
from maint.spares._fallback import Network, solve_cut
from maint.spares._model import _FULL, SparesNetwork, SparesSolution

_FIELDS = ("failure_rate", "replacement_rate", "repair_rate", "spare_failure_rate")  # as `Network` calls the rates


def solve_case(*values: Any) -> dict[str, float] | None:
    network, price = Network(*values[:8]), dict(zip(SparesSolution._measures, values[8:-1], strict=False))
    rates = {field: getattr(network, field) for field in _FIELDS if math.isfinite(getattr(network, field))}
    largest = max(rates.values())
    network = network._replace(**{field: rate / largest for field, rate in rates.items()})
    if (
        min(network.replacement_rate, network.repair_rate) < 1e-100
        or network.failure_rate >= _FULL * network.capacity()
    ):
        return None

    if network.failure_rate > 0:
        states, p, _ = solve_cut(network, 0, 1e-11)
    else:  # No unit is missing, and first derivatives reach no further than this.
        depth = min(network.active_units or 2, 2)
        cut = network.cut(depth, network.spares + depth, network.spares + depth)
        states, p = cut[1], long_run(cut)
    listed = list(map(tuple, states.tolist()))
    counts = []
    for field in rates:
        alone: dict[str, Any] = {other: float(other == field) for other in rates}
        counts.append(rate_matrix(tabulate(listed, network._replace(**alone).moves)))
    scaled = np.array(list(rates.values())) / largest

    amount = {name: 1.0 * value for name, value in network.amounts(*states.T.astype(int)).items()}
    in_place, waiting = amount.pop("availability"), amount["awaiting_spare"] + amount["awaiting_crew"]
    on_downtime, on_availability = price.pop("mean_downtime") / largest, price.pop("availability")
    direct = dict.fromkeys(_FIELDS, 0.0)
    direct["replacement_rate"] = -on_downtime / network.replacement_rate**2
    reward = np.zeros(len(p))
    if on_downtime and network.failure_rate > 0:  # The wait before a replacement, by Little's law.
        flow = network.failure_rate * (p @ in_place)
        wait = on_downtime * (p @ waiting) / flow
        reward += on_downtime / flow * (waiting - waiting[p.argmax()])
        on_availability -= wait / (p @ in_place)
        direct["failure_rate"] = -wait / network.failure_rate
    elif on_downtime:  # That is 0 / 0, so take the mean over failures of the waiting that each one adds.
        still_to_come = combine(counts, scaled).hitting_time(states[:, 0] == 0, waiting, backend="python")
        added = counts[0] @ still_to_come - in_place * still_to_come
        reward += on_downtime * (added - in_place * (p @ added))
        direct["repair_rate"] = -on_downtime * (p @ added) / network.repair_rate
    if network.active_units:
        price["missing"] -= on_availability / network.active_units
    else:  # Every failure is replaced, whatever the other rates.
        direct["failure_rate"] += price["in_replacement"] / network.replacement_rate
        direct["replacement_rate"] -= price.pop("in_replacement") * network.failure_rate / network.replacement_rate**2
    for name in price:
        reward += price[name] * (amount[name] - amount[name][p.argmax()])

    slopes = dict(zip(rates, find_slopes(counts, scaled, p, reward), strict=True))
    return {
        name: (slopes.get(field, 0) + direct[field]) / largest
        for name, field in zip(SparesNetwork._rates, _FIELDS, strict=True)
    }
