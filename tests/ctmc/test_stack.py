import numpy as np
import pytest
from chain_families import birth_death, random_rates
from hypothesis import given, settings
from support import assert_digits

import ctmc


def generators(*shape):
    stack = np.random.default_rng(0).random((*shape, shape[-1])) * (1 - np.eye(shape[-1]))
    return stack - stack.sum(axis=-1, keepdims=True) * np.eye(shape[-1])


@pytest.mark.parametrize("shape", [(3,), (0, 4), (2, 0, 4), (5, 1), (3, 7, 2), (19, 10), (2, 130)], ids=str)
def test_a_stack_of_any_shape_is_in_balance(shape, backend):
    stack = generators(*shape)
    probabilities = ctmc.stationary(stack, backend=backend)
    assert probabilities.shape == shape
    assert_digits(probabilities.sum(axis=-1), 1, 1e-14)
    assert np.abs(probabilities[..., None, :] @ stack).max(initial=0) < 1e-14


@settings(max_examples=settings().max_examples // 5)
@given(rates=random_rates(12))
def test_a_stack_equals_its_single_chains_in_any_time_unit(rates, backend):
    stack = np.array([rates, rates.T, rates * 1e-200, rates.T * 1e200])
    singles = [ctmc.Chain(case).stationary(backend="python").probabilities for case in stack[:2]]
    assert_digits(ctmc.stationary(stack, backend=backend), singles * 2, 1e-13)


def test_cases_that_need_care_leave_their_neighbours_alone(backend):
    cases = [birth_death([ratio] * 4, 1) for ratio in (0.5, 1e-100, 1e100, 2)]
    cases += [(np.eye(5, k=1), np.eye(5)[4]), (np.eye(5, k=-1), np.eye(5)[0])]
    stack = [rates if isinstance(rates, np.ndarray) else rates.toarray() for rates, _ in cases]
    assert_digits(ctmc.stationary(stack, backend=backend), [exact for _, exact in cases])


def test_other_dtypes_and_layouts_and_any_number_of_workers_agree():
    stack = generators(25_000, 10)
    expected = ctmc.stationary(stack, workers=1)
    stack.flags.writeable = False
    assert np.array_equal(ctmc.stationary(stack, workers=3), expected)
    assert np.array_equal(ctmc.stationary(stack[::-999]), expected[::-999])
    assert_digits(ctmc.stationary(stack[:99].astype(np.float32)), expected[:99], 1e-6)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ([[0, -1, 3], [1, 0, 1], [1, 1, 0]], r"stack\[1, 2\]\[0, 1\] is -1"),
        ([[0, np.nan, 1], [1, 0, 1], [1, 1, 0]], r"stack\[1, 2\]\[0, 1\] is nan"),
        ([[0, np.inf, 1], [1, 0, 1], [1, 1, 0]], r"stack\[1, 2\]\[0, 1\] is inf"),
        ([[np.nan, 1, 1], [1, 0, 1], [1, 1, 0]], r"stack\[1, 2\]\[0, 0\] is nan"),
        (generators(3).T, r"stack\[1, 2\] .*transposed"),
        (np.full((3, 3), 1 / 3), "discrete-time"),
        ([[0, 1, 0], [1, 0, 0], [0, 0, 0]], r"stack\[1, 2\] has 2 closed classes"),
    ],
)
def test_a_bad_case_is_named(case, words, either):
    stack = generators(3, 4, 3)
    stack[1, 2] = case
    with pytest.raises(ValueError, match=words):
        ctmc.stationary(stack, backend=either)


def test_rough_row_sums_get_one_warning(either):
    stack = generators(9, 3)
    with pytest.warns(RuntimeWarning, match="diagonal is rebuilt") as caught:
        rough = ctmc.stationary(stack * (1 + 1e-5 * np.eye(3)), backend=either)
    assert [warning.filename for warning in caught] == [__file__]
    assert_digits(rough, ctmc.stationary(stack))


def test_bad_shapes_and_huge_stacks_are_refused():
    for stack in (1.0, [1, 2], np.zeros((4, 2, 3)), np.zeros((4, 0, 0))):
        with pytest.raises(ValueError, match="shape"):
            ctmc.stationary(stack)
    with pytest.raises(ValueError, match=r"ctmc\.limits\.batch"):
        ctmc.stationary(np.broadcast_to(generators(2), (10**10, 2, 2)))
