import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import assert_digits, assert_measures, needs_kernels

import maint

UNIT = maint.MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=0.5, repair_cost=100, downtime_cost=2000)
MIXTURE = maint.ExponentialMixture(rates=[1, 0.2], weights=[0.8, 0.2])
GAMMA, LOGNORMAL = stats.gamma(3, scale=2 / 3), stats.lognorm(0.8, scale=1.5)
LISTED = stats.rv_discrete(values=([0, 0.5, 2, 7], [0.1, 0.4, 0.4, 0.1]))


@pytest.fixture(params=["python", pytest.param("compiled", marks=needs_kernels)])
def backend(request):
    """This kernel is the same at every vector level."""
    return request.param


def fixed_lead(time, distance, drift=0.01, volatility=0.05):
    """Downtime and the chance of being late, by the textbook's formulas in high precision."""
    if time == 0:
        return 0, 0
    with mpmath.workdps(80):
        time, distance, drift, volatility = map(mpmath.mpf, (time, distance, drift, volatility))
        spread = volatility * mpmath.sqrt(time)
        direct = mpmath.ncdf((drift * time - distance) / spread)
        mirrored = mpmath.exp(2 * drift * distance / volatility**2) * mpmath.ncdf(-(drift * time + distance) / spread)
        return float((time - distance / drift) * direct + (time + distance / drift) * mirrored), float(
            direct + mirrored
        )


@cache
def over_density(lead, corners, distance):
    """The same, averaged over a lead time's density by Gauss's rule between corners."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    halves = np.diff(corners)[:, None] / 2
    times = (np.array(corners[:-1])[:, None] + halves * (1 + nodes)).ravel()
    return (halves * weights).ravel() * lead.pdf(times) @ [fixed_lead(time, distance) for time in times]


@pytest.mark.parametrize(
    ("lead", "limit", "cost"),
    [(GAMMA, 0.716694, 1.431801), (LOGNORMAL, 0.622508, 1.795615), (MIXTURE, 0.525859, 2.293345)],
)
def test_reference_optima(lead, limit, cost, backend):
    solution = UNIT.replace(lead_time=lead).solve(backend)
    assert (solution.action_limit, solution.cost) == pytest.approx((limit, cost), abs=5e-7)


@pytest.mark.parametrize(
    "lead", [stats.expon(scale=2), maint.ExponentialMixture([0.5, 0.5], [3, 1])], ids=["table", "mixture"]
)
@pytest.mark.parametrize("limit", [None, 0, 0.7, 1 - 1e-9, 1])
@pytest.mark.parametrize(("drift", "volatility"), [(0.01, 0), (0.01, 1e-9), (0.01, 0.05), (1e-6, 0.02), (1e9, 30)])
def test_an_exponential_in_another_form_gives_the_closed_form(lead, limit, drift, volatility, backend):
    unit = UNIT.replace(action_limit=limit, drift=drift, volatility=volatility)
    assert_measures(unit.replace(lead_time=lead).solve(backend), unit.solve().to_dict())


@pytest.mark.parametrize(
    ("distance", "volatility"),
    [(1, 0.05), (0.2, 0.05), (2**-30, 0.05), (0.5, 30), (2**-5, 1e-3), (2**-6, 1e-8), (0.02001953125, 1e-6)],
)
def test_a_fixed_lead_time_agrees_with_mpmath_where_the_textbook_formula_overflows(distance, volatility, backend):
    solution = UNIT.replace(lead_time=2, action_limit=1 - distance, volatility=volatility).solve(backend)
    assert_digits([solution.downtime, solution.late_probability], fixed_lead(2, distance, volatility=volatility))


@pytest.mark.parametrize("distance", [0.125, 1])
@pytest.mark.parametrize(
    ("lead", "corners"),
    [
        (GAMMA, (0, 0.3, 1, 3, 10, 25, 60)),
        (LOGNORMAL, (0, 0.3, 1, 4, 15, 60, 300, 3000)),
        (stats.uniform(1, 2), (1, 2, 3)),
        (stats.triang(0.25, 1, 4), (1, 2, 4, 5)),
        (stats.beta(2, 5, scale=7), (0, 0.3, 1, 3, 7)),
        (stats.rv_histogram(([1, 5, 0, 2], [1, 2, 2.5, 4, 6]), density=False), (1, 2, 2.5, 4, 6)),
    ],
)
def test_a_continuous_lead_time_is_an_average_of_fixed_ones(lead, corners, distance, backend):
    solution = UNIT.replace(lead_time=lead, action_limit=1 - distance).solve(backend)
    assert_digits([solution.downtime, solution.late_probability], over_density(lead, corners, distance))


@pytest.mark.parametrize(
    ("plain", "lead", "shift", "values"),
    [
        (LISTED, LISTED, 0, LISTED.xk),
        (LISTED, LISTED(loc=0.3), 0.3, LISTED.xk),
        (stats.poisson(3), stats.poisson(3, 0.1), 0.1, range(50)),
        (stats.logser(0.2), stats.logser(p=0.2, loc=1), 1, range(1, 50)),
    ],
)
@pytest.mark.parametrize("distance", [0, 0.125])
def test_a_discrete_lead_time_is_an_average_of_fixed_ones(plain, lead, shift, values, distance, backend):
    solution = UNIT.replace(lead_time=lead, action_limit=1 - distance).solve(backend)
    expected = plain.pmf(values) @ [fixed_lead(float(value + shift), distance) for value in values]
    assert_digits([solution.downtime, solution.late_probability], expected)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's random variables")
def test_scipys_random_variables_are_their_frozen_twins():
    for new, old in [(stats.Uniform(a=1, b=3), stats.uniform(1, 2)), (stats.Binomial(n=9, p=0.3), stats.binom(9, 0.3))]:
        assert_measures(UNIT.replace(lead_time=new).solve(), UNIT.replace(lead_time=old).solve().to_dict())


@pytest.mark.parametrize("volatility", [0, 1e-300, 1e-12])
@pytest.mark.parametrize("shape", [1.02, 2.5])
def test_without_volatility_a_heavy_tail_has_its_closed_form(shape, volatility, backend):
    solution = UNIT.replace(lead_time=stats.pareto(shape), action_limit=0.5, volatility=volatility).solve(backend)
    assert_measures(solution, {"downtime": 50 ** (1 - shape) / (shape - 1), "late_probability": 50**-shape})


def test_without_volatility_a_fixed_lead_time_is_ordered_just_in_time(backend):
    solution = UNIT.replace(lead_time=2, volatility=0).solve(backend)
    assert_measures(solution, {"action_limit": 0.98, "cost": 1, "late_probability": 0, "downtime": 0})
    assert_measures(UNIT.replace(lead_time=2, volatility=1e-13).solve(backend), {"action_limit": 0.98, "cost": 1})


@pytest.mark.parametrize("lead", [{"lead_rate": 0.5}, {"lead_time": 2}, {"lead_time": GAMMA}])
@pytest.mark.parametrize("costs", [{}, {"repair_cost": 1e-100, "downtime_cost": 1e100}])
def test_the_slack_counts_even_where_the_limit_rounds_to_the_threshold(lead, costs, backend):
    unit = UNIT.replace(drift=1e-40, volatility=0, **{"repair_cost": 1e-26, "downtime_cost": 1e37, **costs}, **lead)
    assert unit.solve(backend).cost == pytest.approx(unit.repair_cost * 1e-40, rel=1e-10, abs=0)


def test_costs_too_far_apart_for_a_double_are_refused(backend):
    with pytest.raises(ValueError, match="orders of magnitude"):
        UNIT.replace(lead_time=GAMMA, repair_cost=1e-200, downtime_cost=1e200).solve(backend)


def test_an_instant_repair_waits_for_the_threshold(backend):
    solution = UNIT.replace(lead_time=[0, 1e-30]).solve(backend)
    assert_measures(solution, {"action_limit": 1, "cost": 1, "availability": 1, "cycle_time": 100})


@needs_kernels
@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.sampled_from([2.0, MIXTURE, GAMMA, LOGNORMAL, LISTED]), st.lists(st.floats(-8, 8), min_size=4, max_size=4))
def test_the_best_limit_beats_a_grid_and_the_back_ends_agree(lead, powers):
    rates = dict(zip(["drift", "volatility", "repair_cost", "downtime_cost"], 10 ** np.array(powers), strict=True))
    unit = UNIT.replace(lead_time=lead, **rates)
    best = unit.solve("compiled")
    assert best.cost <= unit.replace(action_limit=np.linspace(0, 1, 9)).solve().cost.min() * (1 + 1e-12)
    assert 0 <= best.late_probability <= 1
    assert 0 <= best.availability <= 1
    assert_digits(unit.solve("python").cost, best.cost)  # Where the cost is flat, the limits may differ.
    given = unit.replace(action_limit=best.action_limit / 2)
    assert_measures(given.solve("python"), given.solve("compiled").to_dict(), 1e-9)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize(
    "lead", [lambda unit: 2 * unit, lambda unit: maint.ExponentialMixture([1 / unit, 0.2 / unit], [4, 1])]
)
def test_the_time_unit_changes_no_probability(lead, scale, backend):
    scaled = UNIT.replace(
        lead_time=lead(scale), drift=0.01 / scale, volatility=0.05 / scale**0.5, downtime_cost=2000 / scale
    )
    plain = UNIT.replace(lead_time=lead(1)).solve()
    assert_measures(scaled.solve(backend), {"late_probability": plain.late_probability, "cost": plain.cost / scale})


@pytest.mark.parametrize("lead", [[[1.0], [3.0]], MIXTURE, LOGNORMAL])
def test_a_batch_equals_its_single_calls_on_any_threads(lead):
    batch = UNIT.replace(lead_time=lead, drift=np.linspace(0.005, 0.02, 45))
    costs = batch.solve(workers=2).cost
    with ThreadPoolExecutor(8) as pool:
        singles = list(pool.map(lambda index: batch._case(index).solve().cost, np.ndindex(batch.shape)))
    assert costs.ravel().tolist() == singles
    assert UNIT.replace(lead_time=lead, drift=[]).solve().cost.size == 0


@pytest.mark.parametrize("lead", [2.0, MIXTURE, GAMMA, LISTED])
def test_a_unit_gives_its_lead_time_back_and_survives_pickle(lead):
    unit = UNIT.replace(lead_time=lead)
    assert unit.lead_time == unit.to_dict()["lead_time"] == lead
    copy = pickle.loads(pickle.dumps(unit.solve())).model
    assert copy == unit != UNIT.replace(lead_time=LOGNORMAL)
    assert hash(copy) == hash(unit)
    assert unit.replace(lead_rate=0.5) == UNIT
    assert "0x" not in repr(unit)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lead_time": 2, "lead_rate": 1}, "not both"),
        ({"lead_rate": None}, "either lead_rate or lead_time"),
        ({"lead_time": [1, -1]}, r"lead_time\[1\] must be finite and not negative"),
        ({"lead_time": "gamma"}, "lead_time must be a number"),
        ({"lead_time": stats.gamma}, "freeze the distribution"),
        ({"lead_time": stats.gamma(-1)}, "not valid"),
        ({"lead_time": stats.gamma([1, 2])}, "one distribution"),
        ({"lead_time": stats.norm(5, 1)}, r"norm\(5, 1\), which can be negative"),
        ({"lead_time": stats.pareto(0.9)}, "no finite mean"),
        ({"lead_time": stats.geom(1e-6)}, "too many values"),
        ({"lead_time": 0, "action_limit": 0}, "past start"),
    ],
)
def test_impossible_lead_times_are_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        UNIT.replace(**changes)


@pytest.mark.parametrize(
    ("rates", "weights", "message"),
    [([1, 0], [1, 1], r"rates\[1\]"), ([1, 2], [1], "one length"), ([1], [0], "positive"), ([], [], "positive")],
)
def test_impossible_mixtures_are_named(rates, weights, message):
    with pytest.raises(ValueError, match=message):
        maint.ExponentialMixture(rates, weights)


def test_the_joint_optimum_at_a_price_on_the_lead_rate():
    best = UNIT.best_lead_rate(0.8).solve()
    found = (best.model.lead_rate, best.action_limit, best.priced(cost=1, lead_rate=0.8))
    assert found == pytest.approx((0.624679, 0.681687, 2.051942), abs=5e-7)


def test_the_joint_optimum_at_any_price_agrees_with_a_search_over_both():
    def total(guess):
        return UNIT.replace(lead_rate=guess[0], action_limit=guess[1]).solve().cost + 0.1 * np.exp(guess[0])

    expected = optimize.minimize(total, [1, 0.7], method="Nelder-Mead", options={"xatol": 1e-9}).x
    best = UNIT.best_lead_rate(lambda rate: 0.1 * np.exp(rate))
    assert_digits([best.lead_rate, best.solve().action_limit], expected, 1e-6)


def test_a_price_in_steps_is_used_up_to_a_step_and_a_range_up_to_its_end():
    assert UNIT.best_lead_rate(lambda rate: 0.2 if rate <= 1.5 else 9, (0.1, 10)).lead_rate == pytest.approx(1.5)
    assert UNIT.best_lead_rate(0.8, within=(1, 4)).lead_rate == 1
    assert UNIT.best_lead_rate(0, within=(1, 4)).lead_rate == 4


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, (0,), "the faster the cheaper"),
        ({"downtime_cost": 0.5}, (0.8,), "the slower the cheaper"),
        ({}, (-1,), "price must be"),
        ({}, (lambda rate: np.nan,), "must be a number"),
        ({}, (1, (2, 1)), "within must be"),
        ({"lead_time": 2}, (1,), "has a lead_time"),
        ({"drift": [1, 2]}, (1,), "single case"),
    ],
)
def test_a_lead_rate_that_cannot_be_chosen_says_why(changes, arguments, message):
    with pytest.raises(ValueError, match=message):
        UNIT.replace(**changes).best_lead_rate(*arguments)


def without_noise(lead_time, slack=50):
    """A unit whose signal needs exactly `slack` from the limit to the threshold, so that downtime is ∫ S from there."""
    return maint.MonitoredUnit(
        drift=0.5 / slack, volatility=0, lead_time=lead_time, action_limit=0.5, repair_cost=100, downtime_cost=2000
    )


@pytest.mark.parametrize("slack", [1, 50, 1e6])
@pytest.mark.parametrize("shape", [1.05, 1.2, 1.5, 3, 10])
def test_log_logistic_tails_keep_ten_digits(shape, slack, either):
    with mpmath.workdps(40):  # With u = S(t), the integral of S is an incomplete beta function.
        late, power = 1 / (1 + (mpmath.mpf(slack) / 2) ** shape), 1 / mpmath.mpf(shape)
        downtime = 2 * power * mpmath.betainc(1 - power, power, 0, late)
        expected = {"late_probability": late, "downtime": downtime, "cycle_time": slack + 2 / mpmath.sincpi(power)}
    solution = without_noise(stats.fisk(shape, scale=2), slack).solve(either)
    assert_measures(solution, {name: float(value) for name, value in expected.items()})


def test_other_tails_that_scipy_takes_as_one_less_the_cdf():
    assert_digits(without_noise(stats.burr(10.5, 4.3), 100).solve().late_probability, 4.3 * 100**-10.5)
    assert_digits(without_noise(stats.triang(0.5), 1 - 2**-17).solve().late_probability, 2 * 2.0**-34)
    assert_digits(without_noise(stats.rice(1), 20).solve().late_probability, stats.ncx2(2, 1).sf(400), 1e-9)


def test_a_long_tail_with_no_digits_in_either_function_is_refused():
    class OnlyCdf(stats.rv_continuous):
        def _cdf(self, time):
            return 1 - (1 + time) ** -1.5

        def _stats(self):
            return 2.0, np.inf, None, None

    with pytest.raises(ValueError, match="tail is too long"):
        without_noise(OnlyCdf(a=0)())


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="SciPy has these from 1.15 on")
def test_random_variables_that_are_made_from_others():
    normal = stats.Normal(mu=1, sigma=1)
    for variable, frozen in [
        (stats.exp(stats.Normal(mu=0, sigma=0.5)), stats.lognorm(0.5)),
        (stats.truncate(normal, lb=0), stats.truncnorm(-1, np.inf, loc=1)),
        (stats.truncate(normal, 0, 3), stats.truncnorm(-1, 2, loc=1)),
        (stats.abs(normal), stats.foldnorm(1)),
        (stats.order_statistic(stats.Uniform(a=0, b=4), r=2, n=5), stats.beta(2, 4, scale=4)),
    ]:
        found, expected = (without_noise(lead, 2).replace(volatility=0.1).solve() for lead in (variable, frozen))
        assert_measures(found, expected.to_dict())
