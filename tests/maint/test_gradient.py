import math
import pickle
import runpy

import exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, assert_digits, needs_kernels

import maint


def maker(model):
    return lambda *values: model(**dict(zip(model._parameters, values, strict=False)))


fleet, dedicated, network = map(maker, [maint.OnDemandFleet, maint.DedicatedFleet, maint.SparesNetwork])
FLEET = fleet(5, 3, 2, 0.7, 1.1, 0.9, 1.3)
DEDICATED = dedicated(4, 2, 1.1, [1, 2, 2], [0.5, 0.3, 0.2], [3, 3, 4])
NETWORK = network(5, 0.8, 2, 1, 2, 1, 0.2)
MODELS = [FLEET, DEDICATED, NETWORK.replace(active_units=4), NETWORK.replace(replacement_rate=math.inf)]


def assert_slopes(model, found, expected, rtol=1e-10, what=""):
    """Each rate times its derivative is right beside the largest such product; at a rate of 0, the derivative is."""
    rates = {name: np.nan_to_num(getattr(model, name), posinf=0) for name in expected}
    largest = max(np.abs(rates[name] * expected[name]).max() for name in expected)
    for name, rate in rates.items():
        assert np.shape(found[name]) == np.shape(expected[name])
        allowed = np.where(rate > 0, largest / np.where(rate > 0, rate, 1), np.abs(expected[name]) + 1e-3 * largest)
        error = np.abs(found[name] - expected[name])
        assert (error <= rtol * allowed + 1e-100).all(), f"{what} by {name}: {found[name]} != {expected[name]}"


def assert_exact(measures, model, backend, but=(), **options):
    for name, expected in exact.gradients(measures, model, **options).items():
        if name not in but:
            assert_slopes(model, model.gradient(name, backend=backend), expected, what=name)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(FLEET, id="plain"),
        pytest.param(fleet(2, 4, 3, 0.7, 1.1, 0.9, 1.3), id="more regions than units"),
        pytest.param(fleet(3, 3, 2, 0, 1.1, 0.9, 1.3), id="no failures"),
        pytest.param(fleet(12, 2, 3, 1e-6, 1, 1, 1), id="unserved is 1e-70"),
        pytest.param(fleet(4, 3, 1, 1, 1, 1e12, 2e12), id="fast orders"),
        pytest.param(fleet(4, 3, 2, 1e12, 2e12, 1, 1), id="fast repairs"),
        pytest.param(fleet(4, 3, 2, 1, 1, 1e-9, 1), id="rare orders"),
        pytest.param(fleet(60, 1, 1, 1e7, 1, 1e9, 1), id="masses span 1e400"),
    ],
)
def test_on_demand_in_400_digits(model, backend):
    assert_exact(exact.on_demand, model, backend)


@needs_kernels
@pytest.mark.parametrize(
    "rates", [(0.7, 1.1, 0.9, 1.3), (0, 1, 1, 1), (1e-3, 1, 1, 1), (1, 1, 1e12, 2e12), (1e4, 1, 1e8, 1e10)]
)
def test_a_wide_grid_agrees_with_the_same_grid_as_a_band(rates, compiled):
    """Alone, this fleet is dissected. Side by side with others it is swept as a band."""
    wide = fleet(36, 30, 9, *rates)
    for name in ("pei1", "unserved", "standby"):
        side_by_side = wide.replace(crews=[9] * 8).gradient(name)
        assert_slopes(wide, wide.gradient(name), {rate: slopes[0] for rate, slopes in side_by_side.items()})


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(DEDICATED, id="plain"),
        pytest.param(DEDICATED.replace(routing=None), id="routing follows the failure rates"),
        pytest.param(DEDICATED.replace(routing=[0, 3, 4]), id="a channel gets nothing"),
        pytest.param(dedicated(4, 9, 1.1, [7, 2], [0.5, 0.2], [2, 4]), id="more servers than units"),
        pytest.param(dedicated(1, 1, 1.1, [1, 2], [0.5, 0.2], [2, 4]), id="one unit"),
        pytest.param(dedicated(14, 3, 1, [2], [1e-5], [3]), id="unserved is 1e-60"),
        pytest.param(dedicated(8, 3, 1, [2, 1], [1e-9, 3e-9], [1, 2]), id="hardly any failures"),
        pytest.param(dedicated(8, 1, 1, [2, 1], [1e9, 3e9], [1, 2]), id="nearly all broken"),
        pytest.param(dedicated(4, 2, 1, [2, 1], [1e-14, 3], [1, 2]), id="one channel keeps nearly all"),
        pytest.param(dedicated(4, 3, 1, [2, 1], [1, 3], [1, 1e-150]), id="a channel gets nearly nothing"),
    ],
)
def test_dedicated_in_400_digits(model, backend):
    assert_exact(exact.dedicated, model, backend)


def test_a_channel_whose_units_never_fail(backend):
    model, infinite = DEDICATED.replace(failure_rate=[0.5, 0, 0.2]), ["log_normalizer", "standby_time"]
    assert_exact(exact.dedicated, model, backend, but=[*infinite, "serviceable_time"])
    for name in infinite:
        with pytest.raises(ValueError, match=f"{name} has no derivative"):
            model.gradient(name, backend=backend)
    prices = {"standby_time": [1, 0, 0]}
    nearly = model.replace(failure_rate=[0.5, 1e-30, 0.2]).gradient(prices, backend=backend)
    assert_digits(model.gradient(prices, backend=backend)["failure_rate"][1], nearly["failure_rate"][1])


def test_with_the_default_routing_failure_rates_may_all_start_at_zero(backend):
    assert_exact(
        exact.dedicated,
        DEDICATED.replace(failure_rate=0, routing=None),
        backend,
        but=["log_normalizer", "standby_time", "serviceable_time"],
    )


def test_the_default_routing_is_differentiated_at_its_shares(backend):
    model = DEDICATED.replace(routing=None)
    expected = model.replace(routing=model.shares).gradient("unserved", backend=backend)["routing"]
    assert_digits(model.gradient("unserved", backend=backend)["routing"], expected)


@pytest.mark.parametrize(
    ("change", "rate", "jumps"),
    [
        ({"failure_rate": [0, 0, 1]}, "failure_rate", [True, True, False]),
        ({"failure_rate": [0, 1, 1], "routing": [0, 1, 1]}, "routing", [True, False, False]),
        ({"failure_rate": [0, 1, 1], "routing": None}, "routing", [True, True, True]),
    ],
)
def test_where_the_long_run_jumps_there_is_a_warning_and_nan(change, rate, jumps, backend):
    with pytest.warns(RuntimeWarning, match=f"by {rate} are NaN"):
        slopes = DEDICATED.replace(**change).gradient("availability", backend=backend)
    assert np.isnan(slopes.pop(rate)).tolist() == jumps
    assert all(np.isfinite(slope).all() for slope in slopes.values())


@needs_kernels
def test_a_large_dedicated_fleet_agrees_with_the_fallback():
    random = np.random.default_rng(5)
    model = dedicated(300, 40, 1, random.integers(5, 30, 9), random.uniform(0.1, 0.4, 9), random.uniform(1, 2, 9))
    for prices in ({"availability": 1}, {"standby_time": random.uniform(size=9), "awaiting_repair": 3}):
        assert_slopes(model, model.gradient(prices), model.gradient(prices, backend="python"), 1e-9)


@pytest.mark.parametrize(
    ("model", "depth"),
    [
        pytest.param(network(2, 0.7, 2, 1.1, 2, 0.9, 0.2, 3), None, id="finite"),
        pytest.param(network(2, 0.7, 1, 1.1, 1, 0.9, 0, 3), None, id="cold spares"),
        pytest.param(network(2, 1, 1, 1.1, 1, 1e12, 2e12, 2), None, id="spares fail and return fast"),
        pytest.param(network(2, 0, 1, 1.1, 2, 0.9, 0.2, 3), None, id="no failures"),
        pytest.param(network(2, 0, 1, 1.1, 2, 0.9, 0.2, 1), None, id="no failures of one unit"),
        pytest.param(network(0, 0, 1, 1.1, 2, 0.9, 0), 3, id="no failures, no spares"),
        pytest.param(network(2, 0, 1, math.inf, 2, 0.9, 0.3), 3, id="no failures, instant"),
        pytest.param(network(2, 0.7, 1, math.inf, 2, 0.9, 0.3), 60, id="instant"),
        pytest.param(network(9, 1e-9, 1, math.inf, 1, 0.9, 0), 5, id="instant, stockout is 1e-81"),
        pytest.param(network(3, 50, 1, math.inf, 2, 0.9, 0.3, 20), None, id="instant, overloaded"),
        pytest.param(network(2, 0.004, 2, 1.1, 2, 0.9, 0.2), 8, id="infinite"),
    ],
)
def test_spares_in_400_digits(model, depth, backend):
    assert_exact(exact.spares, model, backend, depth=depth)


@pytest.mark.parametrize("slack", [0.3, 1e-3, 1e-6])
def test_two_queues_in_tandem_up_to_capacity(slack, compiled):
    """With no spares, the shop is an M/M/1 queue that feeds another."""
    rate, installs = 1 - slack, 2.5
    at_shop, at_crew = (1 - rate) ** -2, (installs - rate) ** -2
    found = network(0, rate, 1, installs, 1, 1).gradient("missing")
    expected = {"total_failure_rate": at_shop + installs * at_crew, "repair_rate": -rate * at_shop}
    for name, slope in expected.items():
        assert_digits(found[name], slope, 1e-10 + 1e-14 / slack)
    assert found["replacement_rate"] == pytest.approx(-rate * at_crew, abs=1e-11 * at_shop)


@needs_kernels
@pytest.mark.parametrize("model", [NETWORK, network(4, 0.8, 2, 4, 4, 1, 0), network(6, 1, 3, 2, 9, 1, 40)])
def test_the_reduction_agrees_with_the_fallbacks_cut(model):
    for prices in ({"mean_downtime": 1}, {"stockout": 5, "awaiting_repair": 1, "in_stock": -1}):
        assert_slopes(model, model.gradient(prices), model.gradient(prices, backend="python"), 1e-9)


@pytest.mark.parametrize("model", [NETWORK.replace(total_failure_rate=1.657), network(60, 32, 40, 1, 40, 1, 0.5)])
def test_derivatives_keep_the_balance_of_flows(model, compiled):
    """Repairs equal the failures in the network and in stock, at all rates. So their difference has no slope."""
    solution = model.solve()
    found = model.gradient({"in_repair": model.repair_rate, "in_stock": -model.spare_failure_rate})
    expected = [1, 0, -solution.in_repair, solution.in_stock]
    assert_slopes(model, found, dict(zip(found, np.array(expected), strict=True)), 1e-9)


@needs_kernels
def test_spares_that_fail_at_once_cost_no_digits():
    model = network(32, 10**1.1, 2, 10**1.2, 8, 10**0.6, 10**13.8)
    found = model.gradient("all_active")["total_failure_rate"] * model.total_failure_rate
    nudged = model.replace(total_failure_rate=model.total_failure_rate * np.array([1 - 1e-5, 1 + 1e-5]))
    assert_digits(found, np.diff(nudged.solve(tol=1e-13).all_active)[0] / 2e-5, 1e-9)


def test_an_overloaded_network_has_no_gradient(backend):
    batch = NETWORK.replace(total_failure_rate=[0.1, 1.8])
    with pytest.raises(maint.UnstableError, match=r"in case \[1\] is overloaded") as caught:
        batch.gradient("missing", backend=backend)
    assert_digits(caught.value.capacity, NETWORK.capacity)
    slopes = batch.gradient("missing", backend=backend, unstable="nan")
    assert all(np.isnan(slope).tolist() == [False, True] for slope in slopes.values())


@pytest.mark.parametrize("name", ["availability", "error"])
def test_only_measures_that_the_network_has_are_priced(name):
    with pytest.raises(ValueError, match="unknown measure"):
        NETWORK.gradient(name)


@pytest.mark.parametrize("model", MODELS)
def test_prices_add_up_and_may_fall_on_parameters(model):
    found = model.gradient(
        {"broken": 3, "in_repair": np.float32(-0.5), "repair_rate": 7, next(iter(model.to_dict())): 9}
    )
    broken, in_repair = model.gradient("broken"), model.gradient("in_repair")
    assert list(found) == list(broken)
    assert type(found["repair_rate"]) is float
    for rate in found:
        assert_digits(found[rate], 3 * broken[rate] - 0.5 * in_repair[rate] + 7 * (rate == "repair_rate"))


def test_prices_per_channel_weigh_the_rows_of_the_jacobian():
    jacobian = DEDICATED.gradient("unserved")
    found = DEDICATED.gradient({"unserved": [5, 1, 2], "failure_rate": [1, 2, 3], "routing": 4})
    assert_digits(found["repair_rate"], [5, 1, 2] @ jacobian["repair_rate"])
    assert_digits(found["failure_rate"], [5, 1, 2] @ jacobian["failure_rate"] + [1, 2, 3])
    assert_digits(found["routing"], [5, 1, 2] @ jacobian["routing"] + 4)


@pytest.mark.parametrize("model", MODELS)
def test_a_batch_equals_its_single_calls(model, backend):
    rates, prices = np.geomspace(0.8, 50, 3 if backend == "python" else 11), np.array([[1.0], [-2.0]])
    found = model.replace(repair_rate=rates).gradient({"broken": prices, "awaiting_repair": 2}, backend=backend)
    for row, column in np.ndindex(2, len(rates)):
        case = model.replace(repair_rate=rates[column])
        expected = case.gradient({"broken": prices[row, 0], "awaiting_repair": 2}, backend=backend)
        assert_slopes(case, {rate: slopes[row, column] for rate, slopes in found.items()}, expected)


def test_shapes_follow_the_batch_the_measure_and_the_rate():
    batch = DEDICATED.replace(units=[[4], [5]], repair_rate=[1, 2, 3, 4])
    shapes = {rate: slopes.shape for rate, slopes in batch.gradient("unserved").items()}
    assert shapes == {"repair_rate": (2, 4, 3), "failure_rate": (2, 4, 3, 3), "routing": (2, 4, 3, 3)}
    assert DEDICATED.gradient({"broken": 1, "crews": [1, 2]})["routing"].shape == (2, 3)
    assert DEDICATED.replace(units=[]).gradient("broken")["routing"].shape == (0, 3)
    assert pickle.loads(pickle.dumps(batch)) == batch


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("model", MODELS)
def test_derivatives_follow_the_time_unit(model, scale, backend):
    scaled = model.replace(**{rate: getattr(model, rate) * scale for rate in model.gradient("broken")})
    for rate, slope in scaled.gradient("broken", backend=backend).items():
        assert_digits(slope * scale, model.gradient("broken")[rate], 1e-9)


@pytest.mark.parametrize(
    ("of", "error", "message"),
    [
        ("availabilty", ValueError, "did you mean 'availability'"),
        (["broken"], TypeError, "name of a measure or a dict"),
        ({"broken": math.nan}, ValueError, "price of broken must be finite"),
        ({"broken": "3"}, TypeError, "price of broken must be a number"),
        ({"unserved": [1, 2]}, ValueError, "for 2 channels, but there are 3"),
        ({"broken": [1, 2, 3]}, ValueError, "do not broadcast"),
        ({"crews": [1, 2, 3]}, ValueError, "price of crews has shape"),
    ],
)
def test_bad_prices_are_named(of, error, message):
    with pytest.raises(error, match=message):
        DEDICATED.replace(units=[4, 5]).gradient(of)


def test_rates_too_far_apart_are_refused(backend):
    with pytest.raises(ValueError, match=r"in case \[1\] differ by too many orders"):
        FLEET.replace(order_rate=[1, 1e-200]).gradient("pei3", backend=backend)


def test_the_example_finds_rates_that_no_nearby_ones_beat(capsys):
    example = runpy.run_path(str(ROOT / "examples/tune_rates.py"))
    best, cost_and_slopes = example["best"], example["cost_and_slopes"]
    assert "failure_rate 0.457 and repair_rate 1.355" in capsys.readouterr().out
    for change in ([1e-3, 0], [-1e-3, 0], [0, 1e-3], [0, -1e-3]):
        assert cost_and_slopes(best.x + change)[0] > best.fun


RATES, SMALL = st.floats(-8, 8).map(lambda power: 10**power), st.integers(1, 9)
CHANNELS = st.lists(st.tuples(SMALL, RATES, RATES), min_size=1, max_size=4).map(lambda rows: zip(*rows, strict=True))


@needs_kernels
@given(
    st.builds(fleet, SMALL, SMALL, SMALL, RATES, RATES, RATES, RATES)
    | st.builds(lambda *values: dedicated(*values[:3], *values[3]), SMALL, SMALL, RATES, CHANNELS)
    | st.builds(network, SMALL, RATES, SMALL, RATES | st.just(math.inf), SMALL, RATES, RATES, st.integers(1, 4)),
    st.sampled_from(["broken", "in_repair", "awaiting_repair"]),
)
def test_the_kernels_agree_with_the_fallback(model, name):
    assert_slopes(model, model.gradient(name), model.gradient(name, backend="python"), 1e-9)
