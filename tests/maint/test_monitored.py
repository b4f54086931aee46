import mpmath
import numpy as np
import pytest
from scipy import integrate, stats
from support import REFERENCE, assert_measures

import maint

UNIT = maint.MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=0.5, repair_cost=100, downtime_cost=2000)


@pytest.mark.parametrize("case", REFERENCE["MonitoredUnit"])
def test_reference_cases(case, backend):
    assert_measures(maint.MonitoredUnit(**case["parameters"]).solve(backend), case["measures"])


def test_a_given_limit_agrees_with_the_integral_over_the_passage_time(backend):
    passage = stats.invgauss(mu=(0.2 / 0.01) / (0.2 / 0.05) ** 2, scale=(0.2 / 0.05) ** 2)
    downtime = integrate.quad(lambda t: np.exp(-0.5 * t) * passage.cdf(t), 0, 200, epsabs=0, epsrel=1e-12)[0]
    expected = {
        "action_limit": 0.8,
        "cycle_time": 82,
        "downtime": downtime,
        "late_probability": downtime / 2,
        "availability": 1 - downtime / 82,
        "cost": (100 + 2000 * downtime) / 82,
    }
    assert_measures(UNIT.replace(action_limit=0.8).solve(backend), expected)


@pytest.mark.parametrize("repair_cost", [0, 1e-12, 1e-3, 1, 100, 1e4, 1e6])
@pytest.mark.parametrize(("drift", "volatility"), [(0.01, 0), (0.01, 0.05), (1e-9, 1e-8), (3, 0.5), (0.01, 4)])
def test_the_best_limit_agrees_with_mpmath(drift, volatility, repair_cost, backend):
    with mpmath.workdps(80):
        mu, rate = mpmath.mpf(drift), mpmath.mpf(0.5)
        theta = 2 * rate / (mpmath.sqrt(mu**2 + 2 * mpmath.mpf(volatility) ** 2 * rate) + mu)
        u = mpmath.lambertw(repair_cost * rate / 2000 * mpmath.exp(theta + theta * mu / rate - 1))
        limit = mpmath.chop(min(max((1 + u) / theta - mu / rate, 0), 1), 1e-60)
        late = mpmath.exp(-(1 - limit) * theta)
    solution = UNIT.replace(drift=drift, volatility=volatility, repair_cost=repair_cost).solve(backend)
    assert_measures(solution, {"action_limit": float(limit), "late_probability": float(late)})


def test_best_limits_side_by_side_keep_their_digits_over_many_orders_of_magnitude(compiled):
    """This runs the vector forms of the logarithm, the exponential and Wright's omega over their ranges."""
    random = np.random.default_rng(1)
    batch = UNIT.replace(
        drift=10 ** random.uniform(-6, 3, 2003),
        volatility=10 ** random.uniform(-5, 2, 2003) * (random.random(2003) < 0.9),
        repair_cost=10 ** (random.normal(2, 3, 2003) * random.choice([1, 10], 2003, p=[0.9, 0.1])),
    )
    assert_measures(batch.solve(compiled), batch.solve("python").to_dict(), 1e-11)


def test_no_limit_on_a_grid_is_cheaper_than_the_best(backend):
    costs = UNIT.replace(action_limit=np.linspace(0, 1, 201)).solve(backend).cost
    assert UNIT.solve(backend).cost <= costs.min() < 1.001 * UNIT.solve(backend).cost


def test_a_falling_signal_in_its_own_units_is_the_same_unit(backend):
    falling = UNIT.replace(start=12, threshold=8, drift=-0.04, volatility=0.2).solve(backend)
    expected = UNIT.solve(backend).to_dict()
    assert_measures(falling, {**expected, "action_limit": 12 - 4 * expected["action_limit"]})


def test_free_downtime_puts_the_limit_at_the_threshold(backend):
    assert UNIT.replace(downtime_cost=0).solve(backend).action_limit == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": 0}, "drift must lead from start toward threshold"),
        ({"drift": [0.1, -0.1]}, r"drift in case \[1\] must lead .* it is -0.1"),
        ({"threshold": 0}, "threshold must differ from start"),
        ({"action_limit": 1.5}, "action_limit must lie between"),
    ],
)
def test_impossible_signals_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        UNIT.replace(**changes)
