"""PartsList against 50-digit sums, a dynamic programme over the budget, and published plans."""

import itertools
import math
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import REFERENCE, assert_digits, needs_kernels

import maint
from maint import PartsList

THREE = {"demand_rate": [15, 5, 1], "lead_time": 1 / 6, "price": [1000, 3000, 20000]}


def made_up(seed, size, *, whole=True, **others):
    """Poisson and lumpy parts, a few with a shop, and a few with no demand or with stock in hand."""
    random = np.random.default_rng(seed)
    load = random.lognormal(0, 1, size) * (random.random(size) > 0.1)
    kind = random.random(size)
    return PartsList(
        demand_rate=2 * load,
        lead_time=0.5,
        price=np.ceil(random.lognormal(2, 1, size)) if whole else random.lognormal(2, 1, size),
        variance_ratio=np.where(kind < 0.3, random.uniform(1, 6, size), 1),
        repair_crews=np.where(kind > 0.85, np.ceil(1.3 * load) + 1, math.inf),
        owned=random.integers(0, 4, size) * (random.random(size) < 0.3),
        per_system=random.integers(1, 4, size),
        **others,
    )


def losses(parts, part, most=400):
    """A part's share of the backorders or of -ln availability, for each stock from what is owned."""
    load, ratio = parts.demand_rate[part] * parts.lead_time[part], parts.variance_ratio[part]
    counts = np.arange(2 * most)
    if ratio > 1 and load:
        chances = stats.nbinom.pmf(counts, load / (ratio - 1), 1 / ratio)
    else:
        chances = np.cumprod(np.append(1, load / np.minimum(counts[1:], parts.repair_crews[part])))
        chances /= chances.sum()
    short = np.maximum(counts - np.arange(parts.owned[part], most)[:, None], 0) @ chances
    if not parts.systems:
        return short
    with np.errstate(divide="ignore"):
        each = parts.per_system[part]
        return -each * np.log1p(-np.minimum(short / (parts.systems * each), 1))


def least_losses(parts, budget):
    """The least loss for each whole budget up to this one, by Bellman's recursion over the parts."""
    best = np.zeros(budget + 1)
    for part, price in enumerate(parts.price.astype(int)):
        after = np.full(budget + 1, math.inf)
        for spent, loss in zip(range(0, budget + 1, price), losses(parts, part), strict=False):
            after[spent:] = np.minimum(after[spent:], best[: budget + 1 - spent] + loss)
        best = after
    return best


def loss_of(plan):
    return plan.backorders if plan.availability is None else -math.log(plan.availability)


def exact(load, ratio, crews, stock):
    """Backorders and fill rate, summed in 50 digits from the closed form of a chance near the stock."""
    with mpmath.workdps(50):
        a, v = mpmath.mpf(load), mpmath.mpf(ratio)
        if crews < math.inf:
            weights = [a**k / mpmath.factorial(k) for k in range(crews + 1)]
            weights += [weights[-1] * (a / crews) ** k for k in range(1, 3000)]
            total = mpmath.fsum(weights)
            short = mpmath.fsum(weight * (k - stock) for k, weight in enumerate(weights) if k > stock)
            return float(short / total), float(mpmath.fsum(weights[:stock]) / total)
        if ratio == 1:
            at_stock = mpmath.exp(stock * mpmath.log(a) - a - mpmath.loggamma(stock + 1))
        else:
            at_stock = mpmath.binomial(a / (v - 1) + stock - 1, stock) * v ** (-a / (v - 1)) * (1 - 1 / v) ** stock
        short, chance, k = 0, at_stock, stock
        while k <= max(load, stock) or chance * (k - stock) > short * 1e-20:
            chance *= (a + (v - 1) * k) / (v * (k + 1))
            k += 1
            short += chance * (k - stock)
        below, chance, k = 0, at_stock, stock
        while k and chance > below * 1e-20:
            chance *= v * k / (a + (v - 1) * (k - 1))
            k -= 1
            below += chance
        return float(short), float(below)


@pytest.mark.parametrize("case", REFERENCE["PartsList"])
def test_the_reference_plans(case, either):
    plan = PartsList(**case["parameters"]).best(**case["best"], backend=either)
    assert plan.gap == 0
    for name, value in case["plan"].items():
        assert_digits(getattr(plan, name), value, 1e-12)


@pytest.mark.parametrize(
    ("load", "ratio", "crews", "stocks"),
    [
        (1e-9, 1, math.inf, [0, 1, 20]),
        (2.5, 1, math.inf, [0, 1, 3, 30, 150]),
        (800, 1, math.inf, [300, 800, 1000, 1800]),
        (100_000, 1, math.inf, [97_000, 100_000, 101_000, 110_000]),
        (0.3, 40, math.inf, [0, 1, 50, 3000]),
        (12, 1 + 1e-9, math.inf, [2, 12, 90]),
        (100_000, 6, math.inf, [99_000, 104_000, 120_000]),
        (0.8, 1, 1, [0, 5, 400]),
        (17, 1, 20, [3, 19, 20, 21, 900]),
    ],
)
def test_backorders_and_fill_rates_keep_ten_digits(load, ratio, crews, stocks, either):
    parts = PartsList(demand_rate=[load] * len(stocks), lead_time=1, price=1, variance_ratio=ratio, repair_crews=crews)
    rows = parts.evaluate(stocks, backend=either).by_part()
    expected = np.array([exact(load, ratio, crews, stock) for stock in stocks])
    assert_digits(np.c_[rows["backorders"], rows["fill_rate"]], expected)


@pytest.mark.parametrize("systems", [None, 4, 60])
@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 3), (2, 8), (3, 20), (4, 40)])
def test_plans_are_those_of_a_dynamic_programme(seed, size, systems, either):
    parts = made_up(seed, size, systems=systems)
    most = int(5 * parts.price.sum())
    best = least_losses(parts, most)
    for budget in [budget for budget in (0, most // 7, most // 2, most) if best[budget] < 30]:
        plan = parts.best(budget=budget + 0.5, backend=either)
        assert plan.gap == 0
        assert plan.cost <= budget
        assert loss_of(plan) == pytest.approx(best[budget], rel=1e-9, abs=1e-15 if systems else 0)

        loss = 1.03 * best[budget] + 1e-9
        target = {"availability": math.exp(-loss)} if systems else {"backorders": loss}
        plan = parts.best(**target, backend=either)
        assert (plan.cost, plan.gap) == (np.argmax(best <= loss), 0)
        assert loss_of(plan) == pytest.approx(best[int(plan.cost)], rel=1e-9, abs=1e-15 if systems else 0)


@needs_kernels
def test_hundreds_of_parts_priced_in_cents_get_the_optimum():
    in_cents = made_up(5, 300)
    best = least_losses(in_cents, 12_000)
    parts = in_cents.replace(price=in_cents.price / 100)
    for cents in (1234, 6001, 12_000):
        plan = parts.best(budget=cents / 100)
        assert plan.gap == 0
        assert plan.backorders == pytest.approx(best[cents], rel=1e-11)
        assert parts.best(backorders=plan.backorders).cost == plan.cost


@pytest.mark.parametrize("seed", range(6))
def test_prices_need_not_be_whole(seed, either):
    parts = made_up(seed, 4, whole=False)
    bought = np.array(list(itertools.product(range(14), repeat=4)))
    costs, short = bought @ parts.price, sum(losses(parts, part)[bought[:, part]] for part in range(4))
    budget = 13 * parts.price.min()
    assert parts.best(budget=budget, backend=either).backorders == pytest.approx(short[costs <= budget].min(), 1e-10)


@pytest.mark.parametrize("max_work", [0, 30, 300, 3000])
def test_the_gap_of_a_search_that_is_cut_short_bounds_its_error(max_work, either):
    parts, gaps = made_up(6, 40), []
    best = least_losses(parts, 1500)
    for budget in (300, 707, 1100, 1500):
        plan = parts.best(budget=budget, max_work=max_work, backend=either)
        assert plan.cost <= budget
        assert plan.backorders <= best[budget] * (1 + plan.gap + 1e-12)
        cheapest = parts.best(backorders=best[budget] * (1 + 1e-9), max_work=max_work, backend=either)
        assert cheapest.backorders <= best[budget] * (1 + 2e-9)
        assert cheapest.cost <= budget * (1 + cheapest.gap + 1e-12)
        gaps += [plan.gap, cheapest.gap]
    assert max(gaps) < 0.1
    assert max_work > 30 or max(gaps) > 0


@needs_kernels
@pytest.mark.parametrize("systems", [None, 300])
def test_a_long_list_agrees_with_the_fallback(systems):
    """It is long enough for the kernel to start from a sample of the parts."""
    parts = made_up(7, 4100, whole=False, systems=systems)
    plan, other = parts.best(budget=2e5), parts.best(budget=2e5, max_work=0, backend="python")
    assert plan.cost <= 2e5
    assert plan.gap <= 1e-6
    assert loss_of(other) / (1 + other.gap) <= loss_of(plan) <= loss_of(other) * (1 + plan.gap + 1e-12)
    assert_digits(plan.by_part()["backorders"], parts.evaluate(plan.stock).by_part()["backorders"])


@needs_kernels
@pytest.mark.parametrize("odd_price", [1e-4, 1e4])
@pytest.mark.parametrize("goal", [{"budget": 9000.5}, {"backorders": 900.0}])
def test_a_sample_that_is_unlike_the_list_does_not_change_the_plan(goal, odd_price):
    """The kernel samples every fifth part, so it sees only the odd ones in one order, and none in another."""
    random = np.random.default_rng(0)
    rate, price = random.uniform(1, 3, 5000), random.uniform(1, 2, 5000) * np.tile([odd_price, 1, 1, 1, 1], 1000)
    orders = [np.arange(5000), np.roll(np.arange(5000), 1), random.permutation(5000)]
    plans = [PartsList(demand_rate=rate[order], lead_time=1, price=price[order]).best(**goal) for order in orders]
    minimised = [plan.backorders if "budget" in goal else plan.cost for plan in plans]
    assert minimised == pytest.approx([minimised[-1]] * 3, rel=max(plan.gap for plan in plans) + 1e-12)
    assert max(plan.gap for plan in plans) < 1e-4


def test_like_parts_share_the_budget_evenly(either):
    plan = PartsList(demand_rate=[2] * 200, lead_time=1, price=0.1).best(budget=70.05, backend=either)
    assert (np.bincount(plan.stock).tolist(), plan.cost, plan.gap) == ([0, 0, 0, 100, 100], 70, 0)


def test_a_budget_is_met_to_the_cent(either):
    assert PartsList(demand_rate=5, lead_time=1, price=0.1).best(budget=0.3, backend=either).stock == [3]


def test_zeros_of_every_kind(either):
    parts = PartsList(demand_rate=[0, 4, 4, 4], lead_time=[1, 0, 1, 1], price=[5, 5, 0, 5])
    rows = parts.best(budget=12, backend=either).by_part()
    free = next(stock for stock in range(99) if exact(4, 1, math.inf, stock)[0] < 1e-12)
    assert rows["stock"].tolist() == [0, 0, free, 2]
    assert rows["fill_rate"][:2].tolist() == [1, 1]
    idle = PartsList(demand_rate=[0, 0], lead_time=1, price=3, systems=2)
    for goal in ({"budget": 1e9}, {"backorders": 1e-9}, {"availability": 0.99}):
        plan = idle.best(**goal, backend=either)
        assert (plan.cost, plan.backorders, plan.fill_rate, plan.availability, plan.gap) == (0, 0, 1, 1, 0)


def test_a_boundless_budget_and_a_tiny_target_end(either):
    assert PartsList(**THREE).best(budget=1e300, backend=either).backorders < 1e-200
    assert 1e-103 < PartsList(**THREE).best(backorders=1e-100, backend=either).backorders <= 1e-100


@pytest.mark.parametrize("price", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize("stock", [40, 90, 115])
def test_a_plan_far_out_in_the_tail_is_exact(price, stock, either):
    parts = PartsList(demand_rate=1, lead_time=1, price=price)
    assert parts.best(budget=(stock + 0.5) * price, backend=either).stock == [stock]
    assert parts.best(backorders=2 * exact(1, 1, math.inf, stock)[0], backend=either).stock == [stock]


def test_a_budget_that_leaves_no_system_whole_warns_and_lowers_backorders(either):
    parts = PartsList(demand_rate=[9, 1], lead_time=1, price=[10, 1], systems=2)
    with pytest.warns(UserWarning, match="availability stays 0 for any budget under 80"):
        plan = parts.best(budget=25, backend=either)
    assert (plan.stock.tolist(), plan.availability) == ([2, 5], 0)


def test_the_fill_rate_is_weighted_by_demand_and_what_is_owned_is_free(either):
    plan = PartsList(demand_rate=[3, 1], lead_time=[1, 2], price=[10, 7], owned=[5, 1]).evaluate([4, 3], backend=either)
    assert plan.cost == 14
    assert plan.fill_rate == pytest.approx((3 * stats.poisson.cdf(3, 3) + stats.poisson.cdf(2, 2)) / 4, 1e-12)


def test_the_rule_gives_each_part_the_least_stock_for_its_fill_rate(either):
    parts = PartsList(demand_rate=[0, 0.01, 7, 7, 7], lead_time=1, price=1, variance_ratio=[1, 1, 1, 3, 1])
    stock = parts.replace(owned=[0, 0, 0, 0, 40]).for_fill_rate(0.95, backend=either).stock
    assert stock.tolist() == [0, 1, stats.poisson.ppf(0.95, 7) + 1, stats.nbinom.ppf(0.95, 3.5, 1 / 3) + 1, 40]


@pytest.mark.parametrize("systems", [None, 4])
def test_each_row_of_the_curve_is_the_best_plan_for_its_cost(systems, either):
    parts = made_up(2, 8, systems=systems)
    curve = parts.curve(400, backend=either)
    assert curve["cost"][-2] < 400 <= curve["cost"][-1]
    best = least_losses(parts, int(curve["cost"][-1]))[curve["cost"].astype(int)]
    assert_digits(-np.log(curve["availability"]) if systems else curve["backorders"], best, 1e-9)
    last = parts.best(budget=curve["cost"][-1], backend=either)
    assert (curve["fill_rate"][-1], curve["backorders"][-1]) == pytest.approx((last.fill_rate, last.backorders))
    assert curve["stock"][-1] == last.stock[curve["part"][-1]]


def test_marginal_analysis_alone_spends_more_than_the_optimum(either):
    curve = PartsList(**THREE).curve(backend=either)
    assert curve["cost"][np.argmax(curve["backorders"] <= 0.1)] == 36_000
    assert curve["backorders"][-1] <= 1e-6 < curve["backorders"][-2]


def test_history_gives_the_rate_and_the_variance_ratio():
    history = [[0, 0, 9, 0, 3], [2, 2, 3, 2, 1], [0, 0, 0, 0, 0], [math.nan, math.nan, 0, 6, 0]]
    parts = PartsList.from_history(history, period=0.5, lead_time=1, price=1)
    assert_digits(parts.demand_rate, [4.8, 4, 0, 4])
    assert_digits(parts.variance_ratio, [15.3 / 2.4, 1, 1, 6])


@pytest.mark.parametrize("fixed", [False, True])
def test_a_plan_from_history_keeps_its_promise_where_demand_comes_in_lumps(fixed):
    """Lumps of logarithmic size make just the negative binomial law. Those of one size have a shorter tail."""
    random = np.random.default_rng(0)
    orders = random.poisson(0.4, (30, 40_000))
    sizes = np.full(orders.sum(), 6) if fixed else random.logseries(5 / 6, orders.sum())
    demands = np.bincount(np.repeat(np.arange(orders.size), orders.ravel()), sizes, orders.size).reshape(30, -1)
    parts = PartsList.from_history(demands[:, :10_000], lead_time=3, price=1)
    in_pipeline = demands[:, 10_000:].reshape(30, -1, 3).sum(axis=2)

    def suffered_over_promised(plan):
        return np.maximum(in_pipeline - plan.stock[:, None], 0).mean(axis=1).sum() / plan.backorders

    ratio = suffered_over_promised(parts.best(backorders=3))
    assert ratio < 1 if fixed else ratio == pytest.approx(1, abs=0.1)
    assert suffered_over_promised(parts.replace(variance_ratio=1).best(backorders=3)) > 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"price": [1, -2, 3]}, r"price\[1\] must be from 0"),
        ({"lead_time": math.nan}, "lead_time must be finite"),
        ({"lead_time": [1, 2]}, "demand_rate has 3, lead_time has 2"),
        ({"demand_rate": [], "price": []}, "the list is empty"),
        ({"price": [[1, 2, 3]]}, "one for each part"),
        ({"variance_ratio": 0.5}, "variance_ratio must be from 1"),
        ({"owned": 1.5}, "owned must be a whole number"),
        ({"repair_crews": 2, "names": ["a", "b", "c"]}, "part 'a': its shop is overloaded"),
        ({"repair_crews": 9, "variance_ratio": 2}, "needs Poisson demand"),
        ({"lead_time": 1e308}, "the limit is 250,000"),
        ({"price": pd.Series([1, 2, 3]), "owned": pd.Series([1, 2, 3], [2, 1, 0])}, "different indexes"),
    ],
)
def test_a_bad_list_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        PartsList(**THREE | changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda parts: parts.best(), "exactly one of"),
        (lambda parts: parts.best(budget=1, backorders=1), "exactly one of"),
        (lambda parts: parts.best(budget=-1), "budget must be"),
        (lambda parts: parts.best(backorders=0), "no stock rules them out"),
        (lambda parts: parts.best(availability=0.9), "give the list its systems"),
        (lambda parts: parts.replace(systems=3).best(availability=95), "below 1"),
        (lambda parts: parts.replace(price=[0, 1, 1]).best(backorders=1e-30), "a free part such as 0"),
        (lambda parts: parts.evaluate([1, 2]), "stock has 2 entries"),
        (lambda parts: parts.from_history([[1, -1]], lead_time=1, price=1), r"history\[0, 1\]"),
        (lambda parts: parts.from_history([[1, math.nan]], lead_time=1, price=1), "at least 2 periods"),
    ],
)
def test_a_bad_question_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(PartsList(**THREE))


def test_lists_and_plans_survive_pickling():
    parts = pickle.loads(pickle.dumps(PartsList(**THREE, names=["007", "008", "009"])))
    plan = pickle.loads(pickle.dumps(parts.best(budget=32_000)))
    assert isinstance(plan, maint.StockPlan)
    assert plan.by_part()["part"].tolist() == ["007", "008", "009"]
    assert plan.stock.tolist() == [6, 2, 1]
