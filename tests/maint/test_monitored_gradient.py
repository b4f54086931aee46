import mpmath
import numpy as np
import pytest
from scipy import stats
from support import assert_digits, needs_kernels

import maint

UNIT = maint.MonitoredUnit(
    drift=-0.04, volatility=0.2, lead_rate=0.5, repair_cost=100, downtime_cost=2000, start=12, threshold=8
)
MEASURES = list(UNIT.solve().to_dict())
RATES = ["drift", "volatility", "lead_rate", "repair_cost", "downtime_cost"]
LEADS = {
    "fixed": 2.0,
    "mixture": maint.ExponentialMixture([1, 0.2], [0.8, 0.2]),
    "lognormal": stats.lognorm(0.8, scale=1.5),
    "uniform": stats.uniform(1, 2),
    "discrete": stats.poisson(2),
}


@pytest.fixture(params=["python", pytest.param("compiled", marks=needs_kernels)])
def backend(request):
    """This kernel is the same at every vector level."""
    return request.param


def closed_form(name, drift, volatility, lead_rate, repair_cost, downtime_cost, start, threshold, action_limit=None):
    span = threshold - start
    mu, sigma = drift / span, volatility / span
    theta = 2 * lead_rate / (mpmath.sqrt(mu**2 + 2 * sigma**2 * lead_rate) + mu)
    u = mpmath.lambertw(repair_cost * lead_rate / downtime_cost * mpmath.exp(theta + theta * mu / lead_rate - 1))
    limit = min((1 + u) / theta - mu / lead_rate, 1) if action_limit is None else (action_limit - start) / span
    late, cycle = mpmath.exp(-(1 - limit) * theta), limit / mu + 1 / lead_rate
    down = late / lead_rate
    values = [start + limit * span, (repair_cost + downtime_cost * down) / cycle, cycle, down, late, 1 - down / cycle]
    return values[MEASURES.index(name)]


def assert_slopes(unit, found, expected, rtol):
    """Each is right to `rtol` of itself, or to rounding in the largest effect of a relative change."""
    sizes = {rate: abs(getattr(unit, rate)) or 1 for rate in expected}
    sizes["repair_cost"] = unit.repair_cost or unit.downtime_cost * unit.solve().downtime
    largest = max(abs(slope) * sizes[rate] for rate, slope in expected.items())
    assert list(found) == list(expected)
    for rate, slope in expected.items():
        assert found[rate] == pytest.approx(slope, rel=rtol, abs=1e-13 * largest / sizes[rate]), rate


@pytest.mark.parametrize(
    "changes",
    [{}, {"action_limit": 9}, {"action_limit": 8}, {"volatility": 0}, {"repair_cost": 0}, {"repair_cost": 1e6}],
    ids=str,
)
@pytest.mark.parametrize("form", [None, stats.expon(scale=2)], ids=["rate", "table"])
def test_the_gradient_is_the_derivative_of_the_closed_form(changes, form, backend):
    unit = UNIT.replace(**changes)
    rates = [rate for rate in [*RATES, *changes.keys() & {"action_limit"}] if not (form and rate == "lead_rate")]
    with mpmath.workdps(40):
        at = {name: mpmath.mpf(value) for name, value in unit.to_dict().items()}
        for name in MEASURES[::2] if form and backend == "python" else MEASURES:  # The fallback is slow on a table.
            expected = {
                rate: float(mpmath.diff(lambda x, n=name, r=rate: closed_form(n, **{**at, r: x}), at[rate]))
                for rate in rates
            }
            found = (unit.replace(lead_time=form) if form else unit).gradient(name, backend=backend)
            assert_slopes(unit, found, {rate: x * (abs(x) > 1e-35) for rate, x in expected.items()}, 1e-9)


@needs_kernels
@pytest.mark.parametrize("changes", [{}, {"action_limit": 8.1}, {"volatility": 1e-4}, {"volatility": 9}], ids=str)
@pytest.mark.parametrize("lead", LEADS.values(), ids=LEADS)
def test_any_lead_times_gradient_agrees_with_the_fallback_and_with_differences(lead, changes):
    unit = UNIT.replace(lead_time=lead, **changes)
    prices = {name: (1 + k) / abs(value) for k, (name, value) in enumerate(unit.solve().to_dict().items()) if value}
    found = unit.gradient(prices, backend="compiled")
    assert_slopes(unit, found, unit.gradient(prices, backend="python"), 1e-8)
    for rate, slope in found.items():
        value = getattr(unit, rate)
        down, up = unit.replace(**{rate: value * np.array([1 - 1e-6, 1 + 1e-6])}).solve().priced(**prices)
        assert slope * value == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-4), rate


@needs_kernels
@pytest.mark.parametrize("lead", [2.0, LEADS["discrete"]], ids=["fixed", "discrete"])
def test_the_back_ends_agree_at_the_threshold(lead):
    unit = UNIT.replace(lead_time=lead, action_limit=8)
    slopes = [unit.gradient("late_probability", backend=backend)["action_limit"] for backend in ("compiled", "python")]
    assert_digits(*slopes)


def test_at_the_best_lead_rate_the_priced_total_is_level():
    assert UNIT.best_lead_rate(0.8).gradient({"cost": 1, "lead_rate": 0.8})["lead_rate"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("lead", [2.0, LEADS["lognormal"]])
def test_a_batch_of_units_and_prices_equals_its_single_calls(lead):
    unit = UNIT.replace(lead_time=lead)
    batch = unit.replace(volatility=[0.1, 0.3]).gradient({"downtime": [[1], [5]]})
    for rate, slope in unit.replace(volatility=0.3).gradient({"downtime": 5}).items():
        assert_digits(batch[rate][1, 1], slope)


@pytest.mark.parametrize(
    "changes",
    [{"lead_time": [1, 0]}, {"lead_time": 2, "volatility": 0}, {"lead_time": LEADS["discrete"], "volatility": 0}],
)
def test_a_corner_has_no_gradient(changes):
    with pytest.raises(ValueError, match="there is no gradient"):
        UNIT.replace(**changes).gradient("cost")
