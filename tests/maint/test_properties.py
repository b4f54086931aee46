"""Laws that hold for every model, on generated parameters with rates from 1e-8 to 1e8."""

import math

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import VECTOR_LEVELS, assert_digits, assert_measures, needs_kernels, vector_level

import maint

pytestmark = needs_kernels

rates = st.floats(-8, 8).map(lambda power: 10**power)
rates_or_zero = st.one_of(rates, rates, rates, st.just(0.0))


def solved_alike_everywhere(model, rtol=1e-10):
    """The solution, once the fallback, every vector level and a lane of a batch have agreed on it."""
    expected = model.solve("python").to_dict()
    expected.pop("error", None)
    name = "repair_cost" if isinstance(model, maint.MonitoredUnit) else "repair_rate"
    batch = model.replace(**{name: getattr(model, name) * np.array([7, 1e3, 1, 2, 30])})
    for level in VECTOR_LEVELS:
        with vector_level(level):
            solution, together = model.solve("compiled"), batch.solve("compiled")
        assert_measures(solution, expected, rtol)
        assert_measures(solution, {key: getattr(together, key)[2] for key in expected}, 1e-11)
    return solution


def assert_distribution(probabilities, axis=None):
    assert probabilities.min() >= 0
    assert_digits(probabilities.sum(axis=axis), 1, 1e-12)


@given(
    st.builds(
        maint.OnDemandFleet,
        units=st.integers(1, 24),
        regions=st.integers(1, 18),
        crews=st.integers(1, 26),
        failure_rate=rates_or_zero,
        repair_rate=rates,
        order_rate=rates,
        order_end_rate=rates,
    )
)
def test_on_demand_fleets(fleet):
    solution = solved_alike_everywhere(fleet)
    assert_distribution(solution.probabilities)
    assert_digits(solution.probabilities.sum(axis=0) @ np.arange(fleet.units, -1, -1), solution.broken)
    assert_digits(solution.operating * fleet.failure_rate, solution.in_repair * fleet.repair_rate)
    assert_digits(solution.orders * fleet.order_end_rate, solution.quiet_regions * fleet.order_rate)
    assert_digits(solution.operating + solution.standby + solution.broken, fleet.units)
    assert_digits(solution.in_repair + solution.idle_crews, fleet.crews)


@st.composite
def dedicated_fleets(draw):
    channels = draw(st.integers(1, 5))

    def each(values):
        return st.lists(values, min_size=channels, max_size=channels)

    return maint.DedicatedFleet(
        units=draw(st.integers(1, 60)),
        crews=draw(st.integers(1, 12)),
        repair_rate=draw(rates),
        demand=draw(each(st.integers(1, 12))),
        failure_rate=draw(each(rates)),
        routing=draw(st.none() | each(rates_or_zero).filter(any)),
    )


@given(dedicated_fleets())
def test_dedicated_fleets(fleet):
    solution = solved_alike_everywhere(fleet)
    assert_distribution(solution.marginals, axis=1)
    assert_digits(solution.marginals @ np.arange(fleet.units + 1), solution.serviceable)
    assert_digits(solution.operating * fleet.failure_rate, solution.throughput * fleet.shares)
    assert_digits(solution.operating + solution.unserved, fleet.demand)
    assert_digits(solution.serviceable.sum() + solution.broken, fleet.units)
    assert_digits(solution.in_repair + solution.idle_crews, fleet.crews)


@st.composite
def spares_networks(draw):
    network = maint.SparesNetwork(
        spares=draw(st.integers(0, 8)),
        total_failure_rate=draw(rates_or_zero),
        replacement_crews=draw(st.integers(1, 4)),
        replacement_rate=draw(st.one_of(rates, rates, st.just(math.inf))),
        repair_crews=draw(st.integers(1, 4)),
        repair_rate=draw(rates),
        spare_failure_rate=draw(rates_or_zero),
        active_units=draw(st.none() | st.integers(1, 30)),
    )
    if network.active_units is None:
        network = network.replace(total_failure_rate=min(network.total_failure_rate, 0.4 * network.capacity))
    return network


@settings(max_examples=settings.default.max_examples // 2)
@given(spares_networks())
def test_spares_networks(network):
    solution = solved_alike_everywhere(network, 1e-9)
    assert_distribution(solution.probabilities)
    failures = network.total_failure_rate * (solution.availability if network.active_units else 1)
    losses = network.spare_failure_rate * solution.in_stock
    assert_digits(solution.in_repair * network.repair_rate, failures + losses, 1e-9)
    if math.isfinite(network.replacement_rate):
        assert_digits(solution.in_replacement * network.replacement_rate, failures, 1e-9)
    assert_digits(solution.broken + solution.in_stock + solution.in_replacement, network.spares + solution.missing)
    assert_digits(solution.in_replacement + solution.awaiting_spare + solution.awaiting_crew, solution.missing)


@given(
    st.builds(
        maint.MonitoredUnit,
        drift=rates,
        volatility=rates_or_zero,
        lead_rate=rates,
        repair_cost=rates_or_zero,
        downtime_cost=rates_or_zero,
    ),
    st.floats(0, 1),
)
def test_monitored_units(unit, limit):
    other = solved_alike_everywhere(unit.replace(action_limit=limit))
    assume(unit.repair_cost or unit.downtime_cost)
    best = unit.solve()
    assert best.cost <= other.cost * (1 + 1e-10)
    assert_digits(best.cost, unit.solve("python").cost)
    for solution in (best, other):
        assert 0 <= solution.late_probability <= 1
        assert_digits(solution.availability + solution.downtime / solution.cycle_time, 1)
