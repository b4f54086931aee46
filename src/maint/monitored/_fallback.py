"""The monitored unit in plain Python, for an exponential lead time."""

from typing import Any

import numpy as np
from scipy.special import wrightomega


def solve_case(
    drift: float,
    volatility: float,
    lead_rate: float,
    repair_cost: float,
    downtime_cost: float,
    action_limit: float | None,
    start: float,
    threshold: float,
) -> dict[str, Any]:
    span: Any = np.float64(threshold - start)
    lead_wear = drift / span / lead_rate  # μ / λ
    lead_spread = volatility / abs(span) * np.sqrt(2 / lead_rate)
    root = np.hypot(lead_wear, lead_spread)
    theta = 2 / (root + lead_wear)
    head_start = lead_spread * (lead_spread / (root + lead_wear)) / 2  # 1 / θ - μ / λ, without the subtraction

    if action_limit is not None:
        limit, exponent = (action_limit - start) / span, theta * (threshold - action_limit) / span
    elif downtime_cost == 0:
        limit, exponent = 1.0, 0.0
    else:
        log_ratio = np.log(repair_cost) + np.log(lead_rate) - np.log(downtime_cost)
        u = wrightomega(log_ratio + theta * (1 - head_start)).real if repair_cost else 0.0
        limit = min(u / theta + head_start, 1.0)
        # At the optimum u + ln u is known, which gives (1 - p) θ even where p rounds to 1.
        exponent = max(np.log(u) - log_ratio if u > 1 else theta * (1 - limit), 0.0)

    late = np.exp(-exponent)
    cycle_time = (limit / lead_wear + 1) / lead_rate
    return {
        "action_limit": (threshold if limit == 1 else start + limit * span) if action_limit is None else action_limit,
        "cost": (repair_cost + downtime_cost * late / lead_rate) / cycle_time,
        "cycle_time": cycle_time,
        "downtime": late / lead_rate,
        "late_probability": late,
        "availability": (limit / lead_wear - np.expm1(-exponent)) / (limit / lead_wear + 1),
    }
