"""MonitoredUnit, built, solved and read, against a numerical search over the paper's cost formula."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import maint

DRIFT, VOLATILITY, REPAIR_COST, DOWNTIME_COST = 0.01, 0.05, 100.0, 2000.0


def build(drift=DRIFT, **lead):
    return maint.MonitoredUnit(
        drift=drift, volatility=VOLATILITY, repair_cost=REPAIR_COST, downtime_cost=DOWNTIME_COST, **lead
    )


def search(downtime, mean_lead, method):
    def cost(limit):
        return (REPAIR_COST + DOWNTIME_COST * downtime(1 - limit)) / (limit / DRIFT + mean_lead)

    if method == "bounded":
        return optimize.minimize_scalar(cost, bounds=(0, 1), method="bounded").x
    return optimize.minimize_scalar(cost, bracket=(0.5, 0.7), method="brent").x


def search_exponential(rate, method):
    theta = (math.sqrt(DRIFT**2 + 2 * VOLATILITY**2 * rate) - DRIFT) / VOLATILITY**2
    return search(lambda distance: math.exp(-distance * theta) / rate, 1 / rate, method)


def gamma_downtime(distance):
    """∫ P(R > t) P(T <= t) dt in plain floats, which is far quicker than calling frozen distributions."""

    def integrand(time):
        spread = VOLATILITY * math.sqrt(2 * time)
        mirror = math.exp(2 * DRIFT * distance / VOLATILITY**2) * math.erfc((distance + DRIFT * time) / spread)
        return special.gammaincc(3, 1.5 * time) * (math.erfc((distance - DRIFT * time) / spread) + mirror) / 2

    return integrate.quad(integrand, 0, math.inf)[0]


@pytest.mark.parametrize("who", ["ours", "ours, per case in a batch", "bounded", "brent"])
def test_exponential_lead_time(race, who):
    title, exact = "monitored", build(lead_rate=0.5).solve().action_limit
    if who == "ours":
        race(title, who, lambda: build(lead_rate=0.5).solve().action_limit)
    elif who.startswith("ours"):
        rates = np.linspace(0.25, 1, 100_000)
        race(title, who, lambda: build(lead_rate=rates).solve(workers=1).action_limit, target=300, cases=len(rates))
    else:
        race(title, f"minimize_scalar, {who}", lambda: search_exponential(0.5, who), error=lambda p: abs(p / exact - 1))


@pytest.mark.parametrize("who", ["ours", "ours, with a new distribution", "quad and minimize_scalar"])
def test_gamma_lead_time(race, who):
    title, lead = "monitored, gamma lead time", stats.gamma(3, scale=2 / 3)
    exact = build(lead_time=lead).solve().action_limit
    if who == "ours":
        race(title, who, lambda: build(lead_time=lead).solve().action_limit)
    elif who.startswith("ours"):
        race(title, who, lambda: build(lead_time=stats.gamma(3, scale=2 / 3)).solve().action_limit)
    else:
        race(title, who, lambda: search(gamma_downtime, 2, "bounded"), error=lambda p: abs(p / exact - 1))
