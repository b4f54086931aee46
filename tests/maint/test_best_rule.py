"""`best_rule`, against reference answers, a linear programme and chains that are built state by state."""

import itertools
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog
from support import assert_digits, needs_kernels

import ctmc
import maint
from maint.dedicated import _policy

TWO = maint.DedicatedFleet(units=9, crews=2, repair_rate=1.3, demand=[2, 3], failure_rate=[0.2, 0.35], routing=[1, 2])
THREE = maint.DedicatedFleet(units=8, crews=3, repair_rate=1, demand=[1, 2, 3], failure_rate=[0.5, 0.3, 0.2])
FOUR = maint.DedicatedFleet(units=20, crews=4, repair_rate=1, demand=[3, 4, 5, 2], failure_rate=[0.2, 0.25, 0.15, 0.3])


def states_of(fleet):
    every = itertools.product(range(fleet.units + 1), repeat=len(fleet.demand))
    return [state for state in every if sum(state) <= fleet.units]


def moves(fleet, state, channel):
    def moved(k, step):
        return (*state[:k], state[k] + step, *state[k + 1 :])

    for k, held in enumerate(state):
        if held:
            yield moved(k, -1), min(held, fleet.demand[k]) * fleet.failure_rate[k]
    if sum(state) < fleet.units:
        yield moved(channel(state), 1), min(fleet.units - sum(state), fleet.crews) * fleet.repair_rate


def long_run(fleet, channel):
    """The states and their chances, if `channel(state)` is the rule."""
    chain = ctmc.Chain.from_moves([(x, y, rate) for x in states_of(fleet) for y, rate in moves(fleet, x, channel)])
    return np.array(chain.states), chain.stationary("gth").probabilities


def least_cost(fleet, prices):
    """The linear programme over the shares of time that are spent in each state with each choice."""
    rows = {state: row for row, state in enumerate(states_of(fleet))}
    pairs = list(itertools.product(rows, range(len(prices))))
    balance = np.zeros((len(rows), len(pairs)))
    for column, (state, channel) in enumerate(pairs):
        for target, rate in moves(fleet, state, lambda _, channel=channel: channel):
            balance[rows[target], column] += rate
            balance[rows[state], column] -= rate
    balance[0] = 1
    costs = [np.maximum(fleet.demand - state, 0) @ prices for state, _ in pairs]
    exact = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return linprog(costs, A_eq=balance, b_eq=np.eye(len(rows))[0], options=exact).fun


def random_fleet(seed, spread):
    random = np.random.default_rng(seed)
    channels = random.integers(1, 5)
    demand, rates = random.integers(1, 4, channels), 10 ** random.uniform(-spread, spread, channels)
    fleet = maint.DedicatedFleet(
        units=random.integers(1, [30, 18, 10, 7][channels - 1]),
        crews=random.choice([1, 2, 3, math.inf]),
        repair_rate=demand @ rates * 10 ** random.uniform(-spread, spread),
        demand=demand,
        failure_rate=rates,
    )
    return fleet, 10 ** random.uniform(-spread, spread, channels) * (random.random(channels) < 0.9)


def test_the_reference_case_of_two_channels(either):
    assert_digits(TWO.best_rule(backend=either).cost, 0.10569256767218412, 1e-9)


@needs_kernels
def test_the_reference_case_of_four_channels():
    rule = FOUR.best_rule()
    assert_digits(rule.cost, 0.43970990018075434, 1e-9)
    assert "the best random routing  2.74705" in repr(rule)


@pytest.mark.parametrize("seed", range(12))
def test_no_mixture_of_choices_is_cheaper(seed, either):
    fleet, prices = random_fleet(seed, 0.5)
    assert fleet.best_rule(prices, backend=either).cost == pytest.approx(least_cost(fleet, prices), rel=1e-7, abs=1e-8)


@needs_kernels
@pytest.mark.parametrize("seed", range(40))
def test_sweeps_find_the_textbook_cost_for_rates_and_prices_that_are_far_apart(seed):
    fleet, prices = random_fleet(seed, 4)
    rule = fleet.best_rule(prices)
    assert_digits(rule.cost, fleet.best_rule(prices, backend="python").cost, 1e-9)
    assert_digits(rule.cost, rule.solution.priced(unserved=prices), 1e-9)
    assert rule.cost <= rule.simple.cost * (1 + 1e-9)
    assert rule.cost <= fleet.solve().priced(unserved=prices) * (1 + 1e-9)


@needs_kernels
def test_every_state_gets_the_textbook_channel_whether_or_not_the_sweeps_settle(monkeypatch):
    rules = [THREE.best_rule([9, 4, 2.5], backend=backend) for backend in ("python", "compiled")]
    monkeypatch.setattr(_policy, "_PATIENCE", 1)
    rules.append(THREE.best_rule([9, 4, 2.5]))
    textbook, *others = ([rule.channel(x) for x in states_of(THREE) if sum(x) < 8] for rule in rules)
    assert others == [textbook, textbook]


@pytest.mark.parametrize("simple", [False, True])
def test_the_solution_is_that_of_the_chain_that_follows_the_rule(simple, either):
    rule = THREE.best_rule([1, 5, 2], backend=either)
    rule = rule.simple if simple else rule
    states, chances = long_run(THREE, rule.channel)
    solution, operating = rule.solution, chances @ np.minimum(states, THREE.demand)
    assert_digits(rule.cost, chances @ np.maximum(THREE.demand - states, 0) @ [1, 5, 2])
    assert_digits(solution.operating, operating)
    assert_digits(solution.channel_throughput, operating * THREE.failure_rate)
    assert_digits(solution.serviceable_time, chances @ states / (operating * THREE.failure_rate))
    assert_digits(solution.marginals, [np.bincount(held, chances, 9) for held in states.T])
    assert_digits(solution.probability([1, 2, 2]), chances[(states == [1, 2, 2]).all(axis=1)][0])


def test_the_simple_rule_does_what_its_sentence_says():
    prices, rates, demand = np.array([1, 5, 2]), THREE.failure_rate, THREE.demand

    def short_first(index):
        return lambda x: np.argmax((x < demand) * prices / rates) if (x < demand).any() else np.argmin(index(x))

    sentences = {
        "fewest units on stand-by": short_first(lambda x: x - demand),
        "1) ÷ (demand × failure rate)": short_first(lambda x: (x - demand + 1) / (demand * rates)),
        "(price × demand × failure rate)": short_first(lambda x: (x - demand + 1) / (prices * demand * rates)),
        "fewest working units for its demand": lambda x: np.argmin(x / demand),
        "× failure rate ÷ (price × demand)": lambda x: np.argmin((np.add(x, 1)) * rates / (prices * demand)),
    }
    costs = {}
    for words, channel in sentences.items():
        states, chances = long_run(THREE, channel)
        costs[words] = chances @ np.maximum(demand - states, 0) @ prices
    simple = THREE.best_rule(prices).simple
    (words,) = [words for words in costs if words in simple.description]
    assert_digits([simple.cost, costs[words]], min(costs.values()))
    assert simple.simple is simple


def test_alike_channels_are_filled_evenly_and_the_lowest_wins_a_tie(either):
    rule = THREE.replace(demand=[2, 2, 2], failure_rate=0.3).best_rule(backend=either)
    for state in [(0, 0, 0), (1, 1, 1), (2, 1, 1), (2, 2, 1), (2, 2, 2), (3, 2, 2), (2, 0, 3)]:
        assert rule.channel(state) == np.argmin(state)


def test_one_channel_leaves_no_choice(either):
    fleet = TWO.replace(demand=[4], failure_rate=[0.3], routing=None)
    for name, value in fleet.solve().to_dict().items():
        assert_digits(getattr(fleet.best_rule(backend=either).solution, name), value, what=name)


@pytest.mark.parametrize(("fleet", "units"), [(TWO, 8), (THREE.replace(demand=[1, 1, 1]), 5)])
def test_a_tiny_cost_is_that_of_policy_iteration_in_100_digits(fleet, units, either):
    fleet = fleet.replace(units=units, repair_rate=1e16)
    rule = fleet.best_rule(backend=either)
    assert rule.cost < 1e-15
    states = states_of(fleet)
    choices, best = None, {state: rule.channel(state) for state in states if sum(state) < units}
    with mpmath.workdps(100):
        while best != choices:
            choices, system = best, mpmath.zeros(len(states))
            for row, state in enumerate(states):
                for target, rate in moves(fleet, state, choices.get):
                    system[row, states.index(target)] += float(rate)
                    system[row, row] -= float(rate)
            system[:, 0] = -mpmath.ones(len(states), 1)  # The cost takes the place of the first bias, which is 0.
            cost, *bias = mpmath.lu_solve(system, [-int(np.maximum(fleet.demand - x, 0).sum()) for x in states])
            steps = np.eye(len(fleet.demand), dtype=int)
            options = {x: [bias[states.index(tuple(x + step)) - 1] for step in steps] for x in choices}
            best = {
                x: own.index(min(own)) if own[choices[x]] > min(own) + 1e-80 else choices[x]
                for x, own in options.items()
            }
    assert_digits(rule.cost, float(cost), 1e-9)


def test_a_cost_that_would_underflow_ends_the_search():
    assert TWO.replace(units=60, repair_rate=1e12).best_rule().cost < 1e-200


def test_the_unit_of_time_and_of_money_changes_no_choice():
    scaled = THREE.replace(repair_rate=1e150, failure_rate=THREE.failure_rate * 1e150).best_rule([3e-200, 2e-200, 0])
    assert_digits(scaled.cost, THREE.best_rule([3, 2, 0]).cost * 1e-200)
    assert (THREE.best_rule(0).cost, THREE.best_rule(0).channel([5, 0, 0])) == (0, 0)


def test_a_rule_and_its_solution_can_be_pickled():
    rule = TWO.best_rule()
    marginals = rule.solution.marginals
    copy = pickle.loads(pickle.dumps(rule))
    assert (copy.cost, copy.channel([2, 3]), copy.solution.probability([9, 0])) == (rule.cost, 1, 0)
    assert_digits(copy.solution.marginals, marginals)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TWO.replace(failure_rate=[0.2, 0]).best_rule(), r"failure_rate\[1\] is 0"),
        (lambda: TWO.replace(failure_rate=[1e-200, 1]).best_rule(), "too many orders of magnitude"),
        (lambda: TWO.replace(crews=[1, 2]).best_rule(), "needs a single case"),
        (lambda: TWO.best_rule([1, 2, 3]), r"prices has shape \(3,\)"),
        (lambda: TWO.best_rule([[1, 2], [2, 1]]), "one price for each channel"),
        (lambda: TWO.best_rule([1, -1]), r"prices\[1\]"),
        (lambda: FOUR.replace(units=10**6).best_rule(), "the limit on states"),
        (lambda: TWO.best_rule().channel([4, 5]), "no repair can end"),
        (lambda: TWO.best_rule().channel([1, 2, 3]), "each of the 2 channels"),
        (lambda: TWO.best_rule().channel([-1, 2]), r"state\[0\]"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
