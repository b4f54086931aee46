import math

import numpy as np
import pytest
from networks import assert_honest, erlang_queue, network, whole_chain
from support import REFERENCE, assert_digits, assert_measures

import ctmc
import maint

METHODS = ["auto", "gauss-seidel"]


LIGHT = network(5, 0.8, 2, 1, 2, 1, 0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", REFERENCE["SparesNetwork"])
def test_reference_cases(case, method, backend, slow):
    if backend == "python" and case["measures"]["missing"] > 3:
        slow()
    solution = maint.SparesNetwork(**case["parameters"]).solve(backend, method=method)
    assert_measures(solution, case["measures"], 1e-9)
    assert 0 <= solution.error <= 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_without_spares_one_queue_feeds_the_other(method, backend):
    solution = network(0, 1.2, 2, 1.1, 3, 0.7).solve(backend, method=method)
    shop, crews = erlang_queue(1.2 / 0.7, 3), erlang_queue(1.2 / 1.1, 2)
    expected = {
        "broken": shop,
        "awaiting_spare": shop,
        "awaiting_crew": crews - 1.2 / 1.1,
        "mean_downtime": (shop + crews) / 1.2,
    }
    assert_measures(solution, expected)


def test_many_spares_make_a_fork_join_queue(backend, slow):
    if backend == "python":
        slow()
    p = network(60, 0.5, 1, 1, 1, 1).solve(backend).probabilities
    assert_digits((p * np.maximum(*np.indices(p.shape))).sum(), (12 - 0.5) / 8, 1e-9)


def test_a_rare_shortage_keeps_its_digits(backend):
    solution = network(120, 0.1, 2, 3, 1, 1).solve(backend)
    assert_digits(solution.awaiting_spare, 0.1**121 / 0.9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "values",
    [
        pytest.param((11, 10**-5.8, 8, 10**0.4, 4, 10**-0.4, 10**0.8), id="a queue for crews after a burst"),
        pytest.param((7, 7.4e5, 12, 2.8e4, 2, 6, 0), id="an overloaded shop that catches up"),
        pytest.param((2, 1.1e-6, 2, 0.0016, 12, 0.14, 0.16), id="a queue at the shop after spares fail together"),
        pytest.param((14, 0.028, 4, 2, 4, 210, 0), id="a stockout that settles long after the rest"),
    ],
)
def test_rare_events_on_a_cut_match_the_whole_chain(values, method, backend):
    model = network(*values, active_units=50)
    chain = model.chain()
    i, j = np.asarray(chain.states).T
    p, supplied = chain.stationary("gth").probabilities, np.minimum(i, model.spares + i - j)
    expected = {
        "awaiting_crew": p @ np.maximum(supplied - model.replacement_crews, 0),
        "awaiting_spare": p @ (i - supplied),
        "awaiting_repair": p @ np.maximum(j - model.repair_crews, 0),
        "all_active": p @ (i == 0),
    }
    assert_measures(model.solve(backend, method=method), expected)


@pytest.mark.parametrize("load", [0.999, 0.99999])
def test_a_shop_near_its_capacity_is_an_erlang_queue(load, compiled):
    solution = network(4, 2 * load, 3, 2, 2, 1).solve(compiled, tol=1e-9)
    assert_digits(solution.broken, erlang_queue(2 * load, 2), 1e-9)


def test_flows_balance_at_99_9_percent_of_capacity(compiled):
    heavy = LIGHT.replace(total_failure_rate=0.999 * LIGHT.capacity)
    solution = heavy.solve(compiled)
    assert solution.missing > 500
    assert_digits(solution.in_replacement, heavy.total_failure_rate)
    assert_digits(solution.in_repair, heavy.total_failure_rate + 0.2 * solution.in_stock)
    assert_digits(solution.broken + solution.in_stock + solution.in_replacement, 5 + solution.missing)


def seeded_networks(count):
    random = np.random.default_rng(3)
    for _ in range(count):
        crews, rates = random.integers(1, 5, 2), 10 ** random.uniform(-0.7, 0.7, 2)
        losses = random.choice([0, 10 ** random.uniform(-2, 0)])
        model = network(random.integers(0, 12), 1, crews[0], rates[0], crews[1], rates[1], losses)
        yield model.replace(total_failure_rate=random.uniform(0.05, 0.95) * model.capacity)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
@pytest.mark.skipif(ctmc.build_info()["backend"] != "compiled", reason="too slow on the fallback")
def test_the_true_error_is_within_ten_times_the_estimate(method, tol):
    for model in seeded_networks(25):
        exact, solution = model.solve(tol=1e-13), model.solve(method=method, tol=tol)
        allowed = 10 * solution.error + 1e-13
        shape = np.maximum(exact.probabilities.shape, solution.probabilities.shape)
        p, q = (np.pad(s.probabilities, [(0, n) for n in shape - s.probabilities.shape]) for s in (exact, solution))
        assert np.abs(p - q).sum() <= (allowed if method == "gauss-seidel" else tol), model
        assert_measures(solution, {name: getattr(exact, name) for name in ("missing", "broken", "in_stock")}, allowed)


def test_capacity_counts_the_spares_that_fail(backend):
    overloaded = LIGHT.replace(total_failure_rate=[0.8, 1.8])
    with pytest.raises(maint.UnstableError, match=r"case \[1\].* 1\.8, .*capacity of 1\.6571084638") as caught:
        overloaded.solve(backend)
    assert caught.value.capacity == pytest.approx(1.6571084638, abs=1e-10)
    marked = overloaded.solve(backend, unstable="nan")
    assert np.isnan(marked.missing).tolist() == [False, True]
    assert math.isnan(LIGHT.replace(total_failure_rate=2).solve(backend, unstable="nan").stockout)


def test_a_load_within_rounding_of_the_capacity_is_overloaded(backend):
    with pytest.raises(maint.UnstableError):
        LIGHT.replace(total_failure_rate=(1 - 1e-15) * LIGHT.capacity).solve(backend)


def test_capacity_in_the_plain_cases():
    assert network(3, 1, 2, [1, 5, math.inf], 3, 1).capacity.tolist() == [2, 3, 3]
    assert LIGHT.replace(active_units=10).capacity == math.inf
    assert LIGHT.replace(repair_crews=10**9, spare_failure_rate=1e-9).capacity == 2


@pytest.mark.parametrize("method", METHODS)
def test_instant_replacement_without_spares_is_an_erlang_queue(method, backend):
    queue = network(0, 5, 1, math.inf, 2, 2)
    with pytest.raises(maint.UnstableError, match="capacity of 4"):
        queue.solve(backend, method=method)
    solution = queue.replace(repair_crews=3).solve(backend, method=method)
    assert_digits(solution.awaiting_repair / 5, 0.70224719101123595506)


def repairman(machines, spares, crews, failure_rate, repair_rate):
    return network(spares, machines * failure_rate, 1, math.inf, crews, repair_rate, active_units=machines)


@pytest.mark.parametrize("method", METHODS)
def test_the_classical_repairman_problem(method, backend):
    solution = repairman(3, 1, 1, 0.25, 1).solve(backend, method=method)
    assert_digits(solution.probabilities.sum(axis=0), np.array([128, 96, 72, 36, 9]) / 341)
    assert_measures(solution, {"broken": 384 / 341, "availability": 1 - 171 / 341 / 3, "in_replacement": 0})
    assert_digits(repairman(500, 10, 3, 0.1, 1).solve(backend, method=method).broken, 480)


def test_rossettis_five_machines(backend):
    solution = repairman(5, 0, [1, 2, 3, 4, 5], 0.1, 0.25).solve(backend)
    costs = [175.45966752203503291, 129.65453095934095137, 132.41942872100251939, 145.81623550401427297, 1125 / 7]
    assert_digits(solution.priced(repair_crews=15, broken=60), costs)


def test_instant_replacement_is_the_limit_of_fast_replacement(backend):
    instant, fast = (LIGHT.replace(replacement_rate=rate).solve(backend).to_dict() for rate in (math.inf, 1e12))
    assert instant == pytest.approx(fast, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("changes", [{}, {"spares": 0}, {"replacement_rate": math.inf}, {"active_units": 3}])
def test_no_failures_is_the_limit_of_rare_ones(changes, backend):
    none, rare = (LIGHT.replace(total_failure_rate=rate, **changes).solve(backend) for rate in (0, 1e-12))
    assert none.to_dict() == pytest.approx(rare.to_dict(), rel=1e-9, abs=1e-10)
    assert_digits(none.probabilities[0].sum(), 1)


@pytest.mark.parametrize("rate", [1.0, 2.5])
def test_a_large_finite_source_balances_its_flows(rate, compiled):
    solution = LIGHT.replace(active_units=3000, total_failure_rate=rate).solve(compiled)
    assert_digits(solution.in_replacement, rate * solution.availability)
    assert_digits(solution.missing, 3000 * (1 - solution.availability), 1e-9)


@pytest.mark.parametrize("rate", [2, math.inf])
def test_the_finite_chain_gives_the_same_distribution(rate, backend):
    finite = LIGHT.replace(active_units=6, replacement_rate=rate)
    chain = finite.chain(backend=backend)
    states = np.asarray(chain.states)
    assert_digits(chain.stationary(backend=backend).probabilities, finite.solve(backend).probabilities[tuple(states.T)])
    assert (chain.generator != finite.chain(backend="python").generator).nnz == 0


def test_an_infinite_chain_needs_a_depth():
    assert len(LIGHT.chain(depth=2)) == 6 + 7 + 8
    with pytest.raises(ValueError, match="depth"):
        LIGHT.chain()


def test_only_a_finite_source_has_an_availability():
    solution = LIGHT.solve()
    assert "availability" not in solution.to_dict()
    with pytest.raises(AttributeError, match="needs active_units"):
        _ = solution.availability


def test_an_error_above_tol_is_raised_with_the_result(compiled):
    with pytest.raises(ctmc.ConvergenceError, match="above tol") as caught:
        LIGHT.replace(total_failure_rate=(1 - 1e-9) * LIGHT.capacity).solve(compiled)
    assert caught.value.result.missing > 1e8


@pytest.mark.parametrize("options", [{"method": "gauss_seidel"}, {"tol": 0}, {"tol": "1"}, {"unstable": "ignore"}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        LIGHT.solve(**options)


@pytest.mark.parametrize("method", METHODS)
def test_a_shortage_whose_likeliest_way_crosses_the_cut(method, either):
    model = network(22, 1, 9, 0.19, 1, 300, 0.004, 63)
    assert_digits(model.solve(either, method=method).awaiting_spare, 1.725827731602e-59)


def test_the_gradient_of_that_shortage(either):
    model = network(22, 1, 9, 0.19, 1, 300, 0.004, 63)
    below, above = (whole_chain(model.replace(repair_rate=rate))["awaiting_spare"] for rate in (300 - 1e-3, 300 + 1e-3))
    assert_digits(model.gradient("awaiting_spare", backend=either)["repair_rate"], (above - below) / 2e-3, 1e-7)


def test_the_error_of_gauss_seidel_is_not_below_the_true_one(either):
    solution = network(0, 1, 19, 0.142, 17, 0.149, 0.00734).solve(either, method="gauss-seidel")
    assert_digits(solution.in_stock, 8.515534886893e-05, solution.error)


@pytest.mark.parametrize("seed", range(40))
def test_every_measure_meets_tol_with_a_fast_shop_and_failing_spares(seed, either, slow):
    if either == "python" and seed > 2:
        slow()
    rng = np.random.default_rng(seed)
    crews, shop = rng.integers(1, 13), rng.integers(1, 4)
    loads, spare_failure_rate = np.exp(rng.uniform(np.log([0.1, 1e-3]), np.log([1.5, 0.1]))), 10 ** rng.uniform(-3, 0)
    rates = 1 / (loads * [crews, shop])
    model = network(rng.integers(5, 35), 1, crews, rates[0], shop, rates[1], spare_failure_rate, rng.integers(40, 71))
    expected = whole_chain(model)
    for method in METHODS:
        assert_honest(model.solve(either, method=method), expected)


@pytest.mark.parametrize("values", [(28, 1, 8, 0.292, 5, 2.8, 0.215), (23, 1, 14, 0.145, 4, 4.19, 0.451)])
def test_an_infinite_source_meets_tol_too(values):
    model = network(*values)
    chain = model.chain(120)
    short = np.maximum(np.asarray(chain.states)[:, 1] - model.spares, 0)
    for method in METHODS:
        assert_honest(model.solve(method=method), {"awaiting_spare": chain.stationary("gth").probabilities @ short})


def test_a_rare_shortage_over_time_agrees_with_the_whole_chain():
    model = network(20, 1, 2, 1.42, 4, 6.25, 0.789, 60)
    chain, times = model.chain(), [3, 30]
    short = np.maximum(np.asarray(chain.states)[:, 1] - model.spares, 0)
    assert_digits(model.transient(times).awaiting_spare, chain.transient(times) @ short)
