"""`optimize` skips designs by bounds, and must still give what a sweep of them all gives."""

import math
import warnings

import numpy as np
import pytest
from support import assert_digits, needs_kernels

import maint
from maint._designs import listed

pytestmark = [needs_kernels, pytest.mark.filterwarnings("ignore::maint.EdgeWarning")]

FLEET = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1, order_rate=1, order_end_rate=1)
NETWORK = maint.SparesNetwork(
    spares=2, total_failure_rate=2, replacement_crews=3, replacement_rate=0.667, repair_crews=12, repair_rate=0.167
)


@pytest.fixture
def always_bounded(monkeypatch):
    monkeypatch.setattr(listed, "_WORTH_BOUNDS", 0)


def random_question(random, model, vary):
    """Prices of both signs and of many sizes, and requirements that cut through the designs or that none can meet."""
    table = maint.sweep(model, vary)
    names = [name for name in table if name != "overloaded" and np.isfinite(table[name]).any()]
    finite = [name for name in names if not np.isinf(table[name]).any()]
    signs = random.choice([1, -1], len(finite), p=[0.8, 0.2])
    prices = {name: sign * 10 ** random.uniform(-1, 3) for name, sign in zip(finite, signs, strict=True)}
    prices = {name: prices[name] for name in random.choice(finite, random.integers(1, 8), replace=False).tolist()}
    table, require = maint.sweep(model, vary, prices), {}
    for name in random.choice([*finite, "cost"], random.integers(0, 3), replace=False).tolist():
        limit = random.choice(table[name][np.isfinite(table[name])]) * random.uniform(0.9, 1.1)
        require[name] = (limit, None) if random.random() < 0.5 else (None, limit)
    return prices, require


def shortfall(model, prices, require):
    solution = model.solve()
    values = model.to_dict() | solution.to_dict() | {"cost": solution.priced(**prices)}
    misses = {
        name: (values[name] - high, high) if low is None else (low - values[name], low)
        for name, (low, high) in require.items()
    }
    return sum(max(miss, 0) / (abs(limit) or 1) for miss, limit in misses.values())


def assert_as_the_sweep(model, vary, prices, require):
    """Returns the share of the designs that were solved."""
    table = maint.sweep(model, vary, prices, require)
    costs = np.where(table.get("feasible", True) & ~np.isnan(table["cost"]), table["cost"], np.inf)
    order = [row for row in np.argsort(costs, kind="stable")[:6] if costs[row] < np.inf]
    if not order:
        nearest = []
        for pricing in (prices, lambda model, solution: solution.priced(**prices)):  # A function rules out bounds.
            with pytest.raises(maint.InfeasibleError) as caught:
                maint.optimize(model, vary, pricing, require)
            nearest.append(shortfall(caught.value.nearest, prices, require))
        np.testing.assert_allclose(*nearest, rtol=1e-10)
        return 1
    best = maint.optimize(model, vary, prices, require)
    assert best.designs == len(costs) >= best.solved
    designs = [tuple(best.design.values()), *zip(*(best.runners_up[name] for name in vary), strict=True)]
    rows = list(map(list(zip(*(table[name] for name in vary), strict=True)).index, designs))
    assert len(set(rows)) == len(order)
    for found in (costs[rows], [best.cost, *best.runners_up["cost"]]):  # Only rounding may put them in another order.
        np.testing.assert_allclose(found, costs[order], rtol=1e-12)
    return best.solved / best.designs


def test_fleets_with_random_prices_and_requirements(always_bounded):
    random, shares = np.random.default_rng(5), []
    for _ in range(150):
        rates = dict(zip(FLEET._rates, 10 ** random.uniform(-1, 1, 4), strict=True))
        model = FLEET.replace(regions=random.integers(1, 7), **rates)
        vary = {"units": random.choice(np.arange(1, 40), 25, replace=False), "crews": [*range(1, 12), math.inf]}
        vary = [vary, {"crews": vary["crews"][:-1], "regions": [4, 2], "units": range(1, 21)}, {"units": (1, 60)}]
        vary = vary[random.integers(3)]
        shares.append(assert_as_the_sweep(model, vary, *random_question(random, model, vary)))
    assert np.median(shares) < 0.6


def test_networks_with_random_prices_and_requirements(always_bounded):
    random, shares = np.random.default_rng(6), []
    for _ in range(40):
        model = NETWORK.replace(
            total_failure_rate=random.uniform(0.3, 0.7),
            replacement_rate=random.choice([1, math.inf]),
            repair_rate=1,
            spare_failure_rate=random.choice([0, 0.1]),
            active_units=random.choice([None, None, None, 5]),
        )
        vary = {"spares": range(5), "replacement_crews": [1, 2, 3], "repair_crews": [1, 2, 3]}
        shares.append(assert_as_the_sweep(model, vary, *random_question(random, model, vary)))
    assert min(shares) < 0.5


def test_the_queues_by_themselves_never_hold_more_than_the_network():
    random = np.random.default_rng(7)
    crews = random.choice([1, 2, 5, math.inf], (2, 300))
    batch = NETWORK.replace(
        spares=random.integers(0, 9, 300),
        replacement_crews=crews[0],
        replacement_rate=random.choice([3.5, 8, math.inf], 300),
        repair_crews=crews[1],
        repair_rate=random.uniform(3.5, 9, 300),
        spare_failure_rate=random.choice([0, 0.01], 300),
    )
    solution = batch.solve()
    for name, (least, most) in batch._ranges().items():
        assert ((least * (1 - 1e-9) <= getattr(solution, name)) & (getattr(solution, name) <= most)).all()
    alone = batch.spare_failure_rate == 0
    assert_digits(batch._ranges()["broken"][0][alone], solution.broken[alone], 1e-9)


def test_a_large_search_solves_few_designs():
    prices = {"operating": 10, "unserved": 500, "standby": 20, "in_repair": 60, "awaiting_repair": 25, "idle_crews": 40}
    best = maint.optimize(FLEET.replace(regions=30), {"units": (1, 400), "crews": (1, 100)}, prices)
    near = maint.sweep(FLEET.replace(regions=30), {"units": (30, 50), "crews": (12, 25)}, prices)
    assert best.designs == 40_000 and best.solved < 2000
    assert_digits(best.cost, near["cost"].min(), 1e-14)


def test_a_design_with_a_huge_backlog_is_ruled_out_unsolved():
    vary = {"spares": (0, 30), "replacement_crews": (1, 12), "repair_crews": (1, 20)}
    best = maint.optimize(NETWORK, vary, {"missing": 100, "spares": 5, "replacement_crews": 30, "repair_crews": 30})
    assert best.design == {"spares": 22, "replacement_crews": 5, "repair_crews": 15}
    assert_digits(best.cost, 1069.25463373, 1e-10)


def test_a_subclass_has_every_design_solved(always_bounded):
    class Own(maint.OnDemandFleet):
        pass

    best = maint.optimize(Own(**FLEET.to_dict()), {"units": (1, 30), "crews": (1, 9)}, {"units": 1, "unserved": 20})
    assert best.solved == best.designs


def test_a_design_past_a_limit_is_left_out_unless_no_other_will_do(always_bounded):
    vary, prices = {"units": [*range(1, 30), 10**9]}, {"units": 1, "unserved": 20}
    with pytest.warns(RuntimeWarning, match="left out, because they are past a limit"):
        assert maint.optimize(FLEET, vary, prices).design == maint.optimize(FLEET, {"units": (1, 29)}, prices).design
    with warnings.catch_warnings(), pytest.raises(ValueError, match=r"with units=1000000000: .* limit on states"):
        warnings.simplefilter("error")
        maint.optimize(FLEET, vary, prices, {"standby": (100, None)})
