import _thread
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from chain_families import (
    birth_death,
    exact_generator,
    exact_solve,
    exact_stationary,
    from_moves,
    linked,
    product,
    queues,
    random_rates,
    reachable,
    shuffled,
    two_wells,
)
from hypothesis import given, settings
from scipy import sparse
from support import assert_digits, needs_kernels

from ctmc import Chain, ConvergenceError

FEW = settings(max_examples=settings().max_examples // 4)

KNOWN = {
    "tiny tail": (
        birth_death(0.001 * np.arange(12, 0, -1), [1] + [2] * 11)[0],
        {0: 0.988077528996360431, 6: 2.0542131827834336286e-14, 12: 2.3109898306313631208e-31},
    ),
    "absorbing row": (from_moves([(0, 1, 2), (0, 2, 6), (1, 0, 1), (1, 2, 1)]), {0: 0, 1: 0, 2: 1}),
    "nearly decomposable": (
        from_moves([(0, 1, 1), (1, 0, 1), (2, 3, 1), (3, 2, 1), (1, 2, 1e-12), (3, 0, 3e-12)]),
        {0: 0.37500000000009375631, 1: 0.37499999999971875631, 2: 0.12500000000028124369, 3: 0.12499999999990624369},
    ),
    "Heimann, Mittal and Trivedi": (
        from_moves([(0, 1, 36e-5), (0, 2, 4e-5), (1, 3, 120), (2, 3, 6), (3, 0, 0.25), (3, 4, 2e-4), (4, 3, 0.25)]),
        {0: 0.99839164430857325162, 1: 2.9951749329257197548e-6, 4: 1.2779413047149737621e-6},
    ),
    "masses beyond a double": (
        birth_death(0.1 * np.minimum(510 - np.arange(510), 500), np.minimum(np.arange(1, 511), 3))[0],
        {0: 0, 510: 9.3576229688401926652e-14},
    ),
    "one state": (sparse.csr_array((1, 1)), {0: 1}),
}


def assert_honest(result, exact, tol=1e-10):
    assert result.probabilities.min() >= 0
    assert result.probabilities.sum() == pytest.approx(1, abs=1e-13)
    assert np.abs(result.probabilities - exact).sum() <= result.error + 1e-14 <= tol + 1e-14


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers_hold_to_twelve_digits_in_any_order_and_time_unit(name, backend):
    rates, expected = KNOWN[name]
    for seed, scale in enumerate([1, 1e-9, 1e-200, 1e200]):
        mixed, order = shuffled(rates * scale, seed)
        probabilities = Chain(mixed).stationary(backend=backend).probabilities[np.argsort(order)]
        assert_digits(probabilities[list(expected)], list(expected.values()), 1e-12)


@pytest.mark.parametrize(
    "case",
    [
        queues(2, 25, 0.01),
        queues(4, 4),
        two_wells(1e30),
        product(two_wells(1e200, 100), queues(1, 2)),
        birth_death([1e-5] * 100 + [1] * 100, [1] * 100 + [1e-5] * 100),
        linked(queues(2, 10), 1e-40),
    ],
    ids=["steep", "wide", "wells", "deep wells", "barrier of 1e-500", "weak link"],
)
def test_elimination_gets_every_probability_to_ten_digits(case, backend):
    rates, order = shuffled(case[0])
    result = Chain(rates).stationary("gth", backend=backend)
    assert_digits(result.probabilities, case[1][order])
    assert (result.method, result.iterations) == ("gth", 0)
    assert result.residual < 1e-14


@needs_kernels
@pytest.mark.parametrize("extra", [0.1, 3], ids=["nearly a tree", "full of short cuts"])
def test_elimination_orders_graphs_that_are_no_lattices(extra):
    random, size = np.random.default_rng(1), 1500
    children = np.arange(1, size)
    parents = np.where(random.random(size - 1) < 0.2, 0, random.integers(0, children))  # State 0 is a hub.
    pairs = np.hstack([[children, parents], random.integers(0, size, (2, int(extra * size)))])
    pairs = pairs[:, pairs[0] != pairs[1]]
    flows = sparse.csr_array((random.random(pairs.shape[1]), tuple(pairs)), shape=(size, size))
    mass = 10 ** random.uniform(-20, 0, size)
    chain = Chain(sparse.diags_array(1 / mass) @ (flows + flows.T))
    assert_digits(chain.stationary("gth").probabilities, mass / mass.sum())


@needs_kernels
def test_the_error_of_elimination_allows_for_rounding_that_adds_up_along_a_line():
    rates, exact = birth_death([1] * 100_000, 1.00001)
    assert_honest(Chain(rates).stationary(), exact)


@FEW
@given(rates=random_rates())
def test_random_chains_match_exact_fractions(rates, backend):
    exact = exact_stationary(exact_generator(rates)).astype(float)
    assert_digits(Chain(rates).stationary(backend=backend).probabilities, exact, 1e-13)


@FEW
@given(rates=random_rates(150))
def test_larger_random_chains_match_the_fallback_and_balance_each_state(rates, compiled):
    probabilities = Chain(rates).stationary(backend=compiled).probabilities
    assert_digits(probabilities, Chain(rates).stationary(backend="python").probabilities)
    assert_digits(probabilities @ rates, probabilities * rates.sum(axis=1))


@FEW
@given(rates=random_rates(irreducible=False))
def test_classes_and_limits_of_reducible_chains_match_exact_fractions(rates, either):
    leads = reachable(rates)
    recurrent = (leads <= leads.T).all(axis=1)
    closed = sorted({tuple(np.flatnonzero(leads[state])) for state in np.flatnonzero(recurrent)})
    found = Chain(rates).classes()
    assert [tuple(states) for states in found.closed] == closed
    assert np.array_equal(found.transient, np.flatnonzero(~recurrent))

    start, generator = np.full(len(rates), 1 / len(rates)), exact_generator(rates)
    entering, expected = start.copy(), np.zeros(len(rates))
    if not recurrent.all():
        moving = generator[~recurrent]
        entering += (exact_solve(-moving[:, ~recurrent].T, start[~recurrent]) @ moving).astype(float)
    for states in map(list, closed):
        expected[states] = entering[states].sum() * exact_stationary(generator[states][:, states])
    assert_digits(Chain(rates).stationary(start=start, backend=either).probabilities, expected, 1e-13)


@pytest.mark.parametrize("method", ["auto", "gth", "gauss-seidel"])
def test_several_closed_classes_need_a_start(method, either):
    chain = Chain(from_moves([(0, 1, 1), (0, 3, 3), (1, 2, 2), (2, 1, 5)]), labels={"init": 0})
    with pytest.raises(ValueError, match=r"2 closed classes \(states 1 and 3 .*start="):
        chain.stationary(method, backend=either)
    for start, expected in [("init", [0, 5 / 28, 2 / 28, 0.75]), (2, [0, 5 / 7, 2 / 7, 0]), (-1, [0, 0, 0, 1])]:
        assert_honest(chain.stationary(method, start=start, backend=either), expected)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_a_wide_chain_is_iterated_to_within_its_stated_error(scale, either):
    rates, exact = queues(5, 4)
    rates, order = shuffled(rates * scale)
    result = Chain(rates).stationary(backend=either)
    assert result.method == "gauss-seidel"
    assert_honest(result, exact[order])


@pytest.mark.parametrize(
    "case",
    [
        birth_death([0.95] * 150, 1),
        product(*[birth_death([1] * 9, 1)] * 3),
        product(birth_death([1e-4] * 5, 1), birth_death([1e2] * 5, 3e2)),
        (from_moves([(i, (i + 1) % 50, 1) for i in range(50)]), np.full(50, 0.02)),
        linked(queues(2, 5), 1e-2),
    ],
    ids=["long", "no drift", "two time scales", "a cycle", "a narrow link"],
)
def test_iteration_copes_with_chains_that_mix_slowly(case, either):
    assert_honest(Chain(case[0]).stationary("gauss-seidel", 1e-8, backend=either), case[1], 1e-8)


@pytest.mark.parametrize(
    "case",
    [linked(queues(2, 3), 1e-9), linked(queues(2, 3), 1e-20), product(two_wells(1e16, 5), queues(1, 2))],
    ids=["link of 1e-9", "link of 1e-20", "wells"],
)
def test_iteration_owns_up_to_weak_links_and_wells(case, either):
    with pytest.raises(ConvergenceError, match="above tol=1e-10") as caught:
        Chain(case[0]).stationary("gauss-seidel", backend=either)
    last = pickle.loads(pickle.dumps(caught.value)).result
    assert_honest(last, case[1], tol=2)


@needs_kernels
@pytest.mark.parametrize("link", [1e-2, 1e-4, 1e-6, 1e-9, 1e-14])
def test_auto_is_right_across_a_link_of_any_strength_even_from_a_plausible_guess(link):
    rates, exact = linked(queues(4, 4), link)
    plausible = exact * np.repeat([1, 1 + 1e-7], len(exact) // 2)
    for guess in (None, plausible):
        assert_honest(Chain(rates).stationary(guess=guess), exact)


@needs_kernels
@pytest.mark.parametrize(
    "case",
    [
        linked(queues(5, 4), 1e-9),
        product(two_wells(1e25, 4), queues(4, 4)),
        product(birth_death([1e-7] * 5, 2e-7), queues(4, 4)),
    ],
    ids=["weak link", "wells", "two time scales"],
)
def test_aggregation_takes_over_where_elimination_does_not_fit(case, limits):
    limits.memory = 4e6
    result = Chain(case[0]).stationary()
    assert result.method == "aggregation"
    assert_honest(result, case[1])
    with pytest.raises(ValueError, match=r"ctmc\.limits\.memory"):
        Chain(case[0]).stationary("gth")


@FEW
@given(rates=random_rates(60, decades=4))
def test_the_error_of_an_iteration_is_never_understated(rates, either):
    try:
        result = Chain(rates).stationary("gauss-seidel", backend=either)
    except ConvergenceError as error:
        result = error.result
    assert_honest(result, Chain(rates).stationary("gth").probabilities, tol=2)


@needs_kernels
def test_a_guess_or_a_loose_tolerance_saves_passes():
    rates, exact = queues(5, 4, 0.4001)
    cold = Chain(rates).stationary()
    warm = Chain(rates).stationary(guess=Chain(queues(5, 4, 0.4)[0]).stationary())
    loose = Chain(rates).stationary(tol=1e-4)
    assert max(warm.iterations, loose.iterations) < cold.iterations
    assert_honest(warm, exact)
    assert_honest(loose, exact, 1e-4)


def test_a_poor_guess_does_no_harm_and_transient_states_get_exactly_zero(either):
    rates, exact = queues(3, 4)
    chain = Chain(sparse.block_array([[None, np.ones((1, 125))], [np.zeros((125, 1)), rates]]))
    for guess in (np.ones(126), np.zeros(126), np.eye(126)[0], 1e300 * np.eye(126)[-1]):
        result = chain.stationary("gauss-seidel", guess=guess, backend=either)
        assert result.probabilities[0] == 0
        assert_honest(result, np.append(0, exact))


@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "aggregation"])
def test_a_tolerance_below_rounding_is_refused_with_the_best_answer(method, either):
    rates, exact = queues(3, 4)
    with pytest.raises(ConvergenceError, match="above tol=1e-30") as caught:
        Chain(rates).stationary(method, 1e-30, backend=either)
    assert_honest(caught.value.result, exact)


def test_a_tolerance_that_elimination_may_just_miss_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="rounding alone"):
        assert_honest(Chain(queues(3, 3)[0]).stationary(tol=1e-15), queues(3, 3)[1])


@needs_kernels
@pytest.mark.parametrize("method", ["gth", "gauss-seidel", "aggregation"])
def test_eight_threads_get_the_serial_answer(method):
    chain = Chain(queues(4, 4)[0])
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: chain.stationary(method).probabilities, range(16)))
    assert np.array_equal(answers, [chain.stationary(method).probabilities] * 16)


@needs_kernels
def test_ctrl_c_stops_an_elimination_of_many_seconds():
    chain = Chain(queues(4, 13)[0])
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        chain.stationary("gth")


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"method": "lu"}, ValueError, "'gth'.* not 'lu'"),
        ({"tol": 0}, ValueError, "tol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"tol": "1e-9"}, TypeError, "tol"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"rtol": "1e-3"}, TypeError, "rtol"),
        ({"guess": [1]}, ValueError, "guess .*2 states"),
        ({"guess": [1, -1]}, ValueError, r"guess\[1\]"),
        ({"guess": [1, np.nan]}, ValueError, r"guess\[1\]"),
        ({"start": 2}, ValueError, "start names state 2"),
        ({"start": 0.5}, TypeError, "start"),
        ({"start": [0.5, 0.6]}, ValueError, "sum to 1"),
        ({"start": "init"}, ValueError, "no label 'init'"),
        ({"backend": "gpu"}, ValueError, "backend"),
    ],
)
def test_bad_arguments_are_named(options, error, words):
    with pytest.raises(error, match=words):
        Chain([[0, 1], [1, 0]]).stationary(**options)
