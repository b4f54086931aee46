import itertools
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK, PRICES, SIZES, UNIT
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from support import assert_digits, needs_kernels

import maint
from maint._designs import study as _study

QUEUE = NETWORK.replace(repair_crews=1)
ignore_edges = pytest.mark.filterwarnings("ignore::maint.EdgeWarning")


@pytest.mark.parametrize(
    ("require", "units", "crews", "cost"), [(None, 9, 4, 365.159608), ({"pei3": (0.99, None)}, 11, 5, 405.615727)]
)
def test_the_best_fleet(compiled, require, units, crews, cost):
    best = maint.optimize(FLEET, SIZES, PRICES, require)
    assert best.model == best.solution.model == FLEET.replace(units=units, crews=crews)
    assert (best.design, best.edges, best.designs) == ({"units": units, "crews": crews}, {}, 200)
    assert best.cost == pytest.approx(cost, abs=1e-6)
    assert best.cost == best.solution.priced(**PRICES)


def test_five_machines_need_two_crews(backend):
    """Rossetti, Simulation Modeling using the Kotlin Simulation Library, example C.6."""
    shop = maint.DedicatedFleet(units=5, crews=1, repair_rate=0.25, demand=[5], failure_rate=[0.1])
    vary, prices = {"crews": range(1, 6)}, {"crews": 15, "broken": 60}
    costs = [175.45966752203503, 129.65453095934095, 132.41942872100252, 145.81623550401427, 160.71428571428571]
    assert_digits(maint.sweep(shop, vary, prices, backend=backend)["cost"], costs)
    best = maint.optimize(shop, vary, prices, backend=backend)
    assert best.design == {"crews": 2}
    assert_digits(best.cost, costs[1])


@ignore_edges
@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(st.integers(1, 12), min_size=1, max_size=4),
    st.lists(st.floats(0.1, 10), min_size=1, max_size=4),
    st.tuples(*[st.floats(-10, 100)] * 3),
    st.floats(0, 0.95),
    st.integers(1, 9),
)
def test_the_grid_search_equals_a_plain_loop(units, rates, amounts, least, length):
    prices = dict(zip(["units", "repair_rate", "unserved"], amounts, strict=True))
    solutions = [FLEET.replace(units=n, repair_rate=rate).solve() for n, rate in itertools.product(units, rates)]
    costs = [solution.priced(**prices) for solution in solutions if solution.pei3 >= least]
    arguments = FLEET, {"units": units, "repair_rate": rates}, prices, {"pei3": (least, None)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_study, "_LONGEST_CHUNK", length)
        if costs:
            assert maint.optimize(*arguments).cost == pytest.approx(min(costs), rel=1e-12, abs=1e-12)
        else:
            with pytest.raises(maint.InfeasibleError) as caught:
                maint.optimize(*arguments)
            assert_digits(caught.value.nearest.solve().pei3, max(solution.pei3 for solution in solutions))


def test_of_equal_designs_the_first_wins(monkeypatch):
    monkeypatch.setattr(_study, "_LONGEST_CHUNK", 2)
    assert maint.optimize(FLEET, {"crews": [5, 3, 9, 7, 2]}, {"units": 1}).design == {"crews": 5}


@needs_kernels
def test_a_large_grid_takes_little_memory():
    tracemalloc.start()
    try:
        vary = {"lead_rate": np.linspace(0.2, 2, 1000), "action_limit": np.linspace(0, 1, 1000)}
        best = maint.optimize(UNIT, vary, {"lead_rate": 0.8})
        assert tracemalloc.get_traced_memory()[1] < 30e6  # All rows would take 70 MB.
    finally:
        tracemalloc.stop()
    assert best.cost == pytest.approx(2.051942, abs=1e-5)


def by_arrays(model, solution):
    return 3 * model.units**1.5 + 100 * solution.unserved.sum(axis=-1)


def by_single_cases(model, solution):
    return 3 * math.pow(model.units, 1.5) + (100 * sum(solution.unserved) if model.units else 0)


def over_the_wrong_axis(model, solution):
    return 3 * model.units**1.5 + 100 * solution.unserved.sum()


def by_the_wrong_index(model, solution):
    return 3 * model.units**1.5 + 100 * (solution.unserved[0] + solution.unserved[1] + solution.unserved[2])


@pytest.mark.parametrize("price", [by_arrays, by_single_cases, over_the_wrong_axis, by_the_wrong_index])
@pytest.mark.parametrize("sizes", [range(1, 21), [2, 9, 40]])  # With as many designs as channels, any axis fits.
def test_a_price_function_gives_one_answer_however_it_is_written(price, sizes):
    fleets = [CHANNELS.replace(units=units) for units in sizes]
    costs = [by_arrays(fleet, fleet.solve()) for fleet in fleets]
    best = maint.optimize(CHANNELS, {"units": sizes}, price)
    assert best.model == fleets[np.argmin(costs)]
    assert_digits(best.cost, min(costs))
    assert_digits(maint.sweep(CHANNELS, {"units": sizes}, price)["cost"], costs)


def test_a_price_function_may_rule_designs_out_but_not_lose_them():
    def even_only(model, solution):
        return solution.priced(**PRICES) if model.units % 2 == 0 else math.inf

    assert maint.optimize(FLEET, SIZES, even_only).model.units % 2 == 0
    with pytest.raises(maint.InfeasibleError, match="none of the 200 designs has a finite cost"):
        maint.optimize(FLEET, SIZES, lambda *_: math.inf)
    with pytest.raises(ValueError, match="the cost of units=7, crews=1 is nan"):
        maint.optimize(FLEET, SIZES, lambda model, _: np.where(model.units == 7, np.nan, 1))
    with pytest.raises(AttributeError, match="unservd"):
        maint.optimize(FLEET, SIZES, lambda _, solution: solution.unservd)


def test_overloaded_designs_are_infeasible_even_when_only_parameters_are_priced():
    assert maint.optimize(NETWORK, {"repair_crews": (1, 6)}, {"repair_crews": 1}).design == {"repair_crews": 2}
    message = "all of the 3 designs are overloaded; the nearest miss is repair_rate=0.7, .* capacity is 1.4; "
    with pytest.raises(maint.InfeasibleError, match=message):
        maint.optimize(NETWORK, {"repair_rate": [0.1, 0.7, 0.5]}, {"broken": 1})
    with pytest.raises(maint.InfeasibleError, match=r"overloaded; the nearest miss is repair_rate=0\.7,"):
        maint.optimize(NETWORK, {"repair_rate": (0.1, 0.7)}, {"broken": 1})


def test_the_edge_of_a_range_is_reported():
    with pytest.warns(maint.EdgeWarning, match="units=6 is the highest value tried and crews=5 is the lowest") as seen:
        best = maint.optimize(FLEET, {"units": [6, 3, 5], "crews": (5, 8)}, PRICES)
    assert seen[0].filename == __file__
    assert best.edges == {"units": "high", "crews": "low"}
    with pytest.warns(maint.EdgeWarning):
        assert maint.optimize(FLEET, {"repair_rate": (0.001, 0.7)}, PRICES).design == {"repair_rate": 0.7}


def test_an_end_beyond_which_the_model_allows_nothing_is_no_edge():
    vary = {"crews": (1, 3), "failure_rate": (0, 1), "units": [9]}
    best = maint.optimize(FLEET, vary, {"crews": 1, "broken": 1})
    assert (best.design, best.edges) == ({"crews": 1, "failure_rate": 0, "units": 9}, {})
    assert maint.optimize(UNIT.replace(downtime_cost=0), {"action_limit": (0, 1)}).design == {"action_limit": 1}


@pytest.mark.parametrize(
    ("vary", "widen"),
    [
        ({"units": (1, 6), "crews": (1, 10)}, {"units": "high"}),
        ({"units": (1, 20), "crews": (1, 2)}, {"crews": "high"}),
        ({"units": (1, 4), "crews": [1, 2]}, {"units": "high", "crews": "high"}),
        ({"failure_rate": (0.8, 2.0)}, {"failure_rate": "low"}),
        ({"regions": [6, 7]}, {"regions": "low"}),
    ],
)
def test_the_range_to_widen_comes_with_a_design_that_would_do(vary, widen):
    with pytest.raises(maint.InfeasibleError, match="pei3 is the share of ordered time that is served") as caught:
        maint.optimize(FLEET, vary, PRICES, {"pei3": (0.99, None)})
    assert pickle.loads(pickle.dumps(caught.value)).widen == widen
    advice = str(caught.value).partition("; widen the range")[2].removesuffix(" would do")
    design = {name: float(value) for name, value in (pair.split("=") for pair in advice.split(": ")[1].split(", "))}
    assert FLEET.replace(**design).solve().pei3 >= 0.99


def test_an_overload_is_cured_by_the_range_that_limits_the_capacity():
    with pytest.raises(maint.InfeasibleError, match="overloaded") as caught:
        maint.optimize(NETWORK.replace(repair_crews=1), {"spares": [1, 2], "repair_rate": [0.5, 1]}, {"spares": 1})
    assert caught.value.widen == {"repair_rate": "high"}


def test_no_range_is_blamed_where_widening_would_not_help():
    with pytest.raises(maint.InfeasibleError, match="wider ranges do not seem to help") as caught:
        maint.optimize(FLEET.replace(crews=1), {"units": (1, 12)}, PRICES, {"pei3": (0.99, None)})
    assert caught.value.widen == {}


def test_a_parameter_and_one_channel_of_it_may_both_be_varied_in_vain():
    with pytest.raises(maint.InfeasibleError, match="the nearest miss is demand=2, demand_2=1"):
        maint.optimize(CHANNELS, {"demand": [1, 2], "demand_2": [1, 2]}, {"units": 1}, {"availability": (0.999, None)})


def test_a_price_function_need_not_work_beyond_the_ranges():
    def cost(model, solution):
        return {3: 100, 4: 130}[model.units]

    with pytest.raises(maint.InfeasibleError, match=r"on the edge, so try to widen the range of units upward$"):
        maint.optimize(FLEET, {"units": [3, 4]}, cost, {"pei3": (0.99, None)})


def test_the_nearest_miss_is_named():
    message = "none of the 12 designs .* nearest miss is units=4, crews=3, where pei3 is 0.6.* at least 0.99 "
    with pytest.raises(maint.InfeasibleError, match=message) as caught:
        maint.optimize(FLEET, {"units": (1, 4), "crews": (1, 3)}, PRICES, {"pei3": (0.99, None), "units": (None, 9)})
    assert pickle.loads(pickle.dumps(caught.value)).nearest == FLEET.replace(units=4, crews=3)
    with pytest.raises(maint.InfeasibleError, match=r"repair_rate=2, where unserved of channel 2 is .* at most 1e-06"):
        maint.optimize(CHANNELS, {"repair_rate": (1, 2)}, {"units": 1}, {"unserved": (None, [math.inf, 1e-6, 5])})


def test_a_budget_is_a_requirement_on_the_cost():
    with pytest.raises(maint.InfeasibleError, match=r"units=9, crews=4, where cost is 365\.16 but must be at most 300"):
        maint.optimize(FLEET, SIZES, PRICES, {"cost": (None, 300)})


def test_a_tiny_bound_is_met_by_relative_error():
    fleet = FLEET.replace(failure_rate=0.01)
    best = maint.optimize(fleet, {"units": (5, 60)}, {"units": 1}, {"unserved": (None, 1e-60)})
    assert best.solution.unserved <= 1e-60 < fleet.replace(units=best.model.units - 1).solve().unserved


@pytest.mark.parametrize("ends", [(0.5, 10), (1e-3, 1e6), (1.0, 99)])
def test_the_best_service_rate_of_a_queue(ends):
    """c μ + h λ / (μ - λ) is least at μ = λ + √(h λ / c). Part of each range is overloaded."""
    best = maint.optimize(QUEUE, {"repair_rate": ends}, {"repair_rate": 2, "broken": 7})
    assert_digits(best.model.repair_rate, 1.5 + math.sqrt(7 * 1.5 / 2), 1e-6)
    assert_digits(best.cost, 3 + 2 * math.sqrt(7 * 1.5 * 2), 1e-13)


@pytest.mark.parametrize("bounds", [(None, 0.5), (0.49999, 0.5)])
def test_a_continuous_design_stops_right_at_its_requirement(bounds):
    best = maint.optimize(QUEUE, {"repair_rate": (1, 10)}, {"repair_rate": 1}, {"broken": bounds})
    assert best.solution.broken <= 0.5
    assert_digits(best.model.repair_rate, 4.5, 1e-11)


@pytest.mark.parametrize("prices", [{"lead_rate": 0.8}, {"cost": 1, "lead_rate": 0.8}])
@pytest.mark.parametrize("limit", [{}, {"action_limit": (0, 1)}])
def test_the_joint_choice_of_lead_rate_and_action_limit(prices, limit):
    best = maint.optimize(UNIT, {"lead_rate": (0.01, 10), **limit}, prices)
    found = best.model.lead_rate, best.solution.action_limit, best.cost
    assert found == pytest.approx((0.624679, 0.681687, 2.051942), abs=1e-6)


@needs_kernels
def test_whole_and_continuous_parameters_together():
    """For each size the cheapest rate is the one that just meets the requirement."""
    prices, costs = {"units": 20, "crews": 40, "repair_rate": 35}, {}
    for units, crews in itertools.product(range(5, 13), range(1, 6)):
        fleet = FLEET.replace(units=units, crews=crews)
        rate = brentq(lambda rate, fleet=fleet: fleet.replace(repair_rate=rate).solve().pei3 - 0.99, 0.1, 99)
        costs[units, crews] = 20 * units + 40 * crews + 35 * rate
    vary = {"units": (1, 12), "repair_rate": (0.1, 99), "crews": (1, 5)}
    best = maint.optimize(FLEET, vary, prices, {"pei3": (0.99, None)})
    assert (best.model.units, best.model.crews) == min(costs, key=costs.get)
    assert_digits(best.cost, min(costs.values()))


@pytest.mark.parametrize("most", [0.05, 1e-7])
def test_two_ranges_along_a_curved_requirement(most):
    def cost(failure_rate):
        fleet = FLEET.replace(failure_rate=failure_rate)
        rate = brentq(lambda rate: fleet.replace(repair_rate=rate).solve().unserved / most - 1, 1e-3, 1e3, xtol=1e-14)
        return rate + 2 / failure_rate

    expected = minimize_scalar(cost, bounds=(0.05, 4), method="bounded", options={"xatol": 1e-7})
    vary = {"failure_rate": (0.05, 4), "repair_rate": (0.5, 40)}
    best = maint.optimize(FLEET, vary, lambda m, _: m.repair_rate + 2 / m.failure_rate, {"unserved": (None, most)})
    assert best.solution.unserved <= most
    assert_digits(best.cost, expected.fun, 1e-9)


@needs_kernels
def test_many_ranges_at_once():
    """Σ (w / rate + rate) is least at rate = √w."""
    weights = np.arange(1, 6)
    fleet = maint.DedicatedFleet(units=3, crews=1, repair_rate=1, demand=[1] * 5, failure_rate=[1] * 5)

    def price(model, _):
        return (weights / model.failure_rate + model.failure_rate).sum(axis=-1)

    best = maint.optimize(fleet, {f"failure_rate_{k}": (0.5, 4) for k in weights}, price)
    assert_digits(best.model.failure_rate, np.sqrt(weights), 1e-5)


def test_the_deeper_of_two_valleys_is_found_though_it_is_narrow():
    def price(model, _):
        return np.minimum((model.repair_rate - 2) ** 2, 400 * (model.repair_rate - 7.03) ** 2 - 0.01)

    assert_digits(maint.optimize(FLEET, {"repair_rate": (1, 9)}, price).model.repair_rate, 7.03, 1e-8)


def test_a_result_survives_pickle():
    best = maint.optimize(FLEET, SIZES, PRICES)
    copy = pickle.loads(pickle.dumps(best))
    assert repr(copy) == "Best of 200 designs: units=9, crews=4 at a cost of 365.16"
    assert copy.solution.pei3 == best.solution.pei3


@pytest.mark.parametrize(
    ("prices", "require", "kind", "message"),
    [
        (None, None, ValueError, "no cost to minimise"),
        ([1], None, TypeError, "prices must map"),
        ({"unservd": 1}, None, ValueError, "did you mean 'unserved'"),
        ({"unserved": [1] * 200}, None, ValueError, "the price of unserved must be one number"),
        ({"unserved": "1"}, None, TypeError, "the price of unserved must be a number"),
        (lambda *_: None, None, TypeError, "what the price function returns must be a number, not None"),
        (lambda *_: [1, 2], None, ValueError, "must return one number for a design"),
        (PRICES, {"pie3": (0.9, None)}, ValueError, "did you mean 'pei3'"),
        (PRICES, {"pei3": 0.9}, TypeError, r"must be \(min, max\)"),
        (PRICES, {"pei3": (0.9, 0.8)}, ValueError, "nothing can meet"),
        (PRICES, {"pei3": (math.nan, None)}, ValueError, "nothing can meet"),
        (PRICES, {"pei3": ([0.9] * 200, None)}, ValueError, "a bound on pei3 must be one number"),
    ],
)
def test_bad_goals_are_named(prices, require, kind, message):
    with pytest.raises(kind, match=message):
        maint.optimize(FLEET, SIZES, prices, require)
