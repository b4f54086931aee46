"""MonitoredUnit, built, solved and read, against the closed form and a search over the paper's cost formula."""

import math

import numpy as np
import pytest
from by_hand import wright_limit, wright_limits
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


def test_a_call(interleaved):
    def ours():
        unit = maint.MonitoredUnit(
            drift=DRIFT, volatility=VOLATILITY, lead_rate=0.5, repair_cost=REPAIR_COST, downtime_cost=DOWNTIME_COST
        )
        return unit.solve().action_limit

    runs = {
        "ours": ours,
        "wrightomega": lambda: wright_limit(DRIFT, VOLATILITY, 0.5, REPAIR_COST, DOWNTIME_COST)[0],
        "minimize_scalar, bounded": lambda: search_exponential(0.5, "bounded"),
        "minimize_scalar, brent": lambda: search_exponential(0.5, "brent"),
    }
    answers = interleaved("monitored", runs, targets={"ours": 1.5}, error=lambda limit: abs(limit / ours() - 1))
    assert answers["wrightomega"] == pytest.approx(answers["ours"], rel=1e-12)


def test_a_batch(interleaved):
    rates = np.linspace(0.25, 1, 100_000)
    runs = {
        "ours": lambda: build(lead_rate=rates).solve(workers=1).action_limit,
        "wrightomega": lambda: wright_limits(DRIFT, VOLATILITY, rates, REPAIR_COST, DOWNTIME_COST)[0],
    }
    answers = interleaved("monitored, in a batch", runs, targets={"ours": 1.5}, cases=len(rates))
    np.testing.assert_allclose(*answers.values(), rtol=1e-12)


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
