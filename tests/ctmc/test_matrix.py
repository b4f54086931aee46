import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
from chain_families import queues
from scipy import sparse
from support import assert_digits

from ctmc import Chain

Q = np.array([[-7, 5, 2], [3, -4, 1], [2, 9, -11]])
RATES = np.maximum(Q, 0)


def read_only(matrix):
    array = matrix.astype(float)
    array.flags.writeable = False
    return array


def long_indices(matrix):
    given = sparse.csr_array(matrix)
    given.indices, given.indptr = given.indices.astype(np.int64), given.indptr.astype(np.int64)
    return given


FORMS = {
    "lists": np.ndarray.tolist,
    "fractions": lambda matrix: [[Fraction(int(entry)) for entry in row] for row in matrix],
    "fortran": np.asfortranarray,
    "strided": lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "64-bit indices": long_indices,
    **{dtype: lambda matrix, dtype=dtype: matrix.astype(dtype) for dtype in ("i1", "i8", "f2", "f4", ">f8", "g")},
    **{
        name: getattr(sparse, name)
        for name in ("csr_matrix", *(f"{kind}_array" for kind in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")))
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_generator_or_its_rates_gives_the_same_chain(form):
    for matrix in (Q, RATES):
        chain = Chain(FORMS[form](matrix))
        assert isinstance(chain.generator, sparse.csr_array)
        assert np.array_equal(chain.generator.toarray(), Q)
        assert_digits(chain.stationary().probabilities, np.array([35, 73, 13]) / 121, 1e-14)


def test_repeated_unsorted_and_zero_entries_are_tidied():
    messy = sparse.csr_array(([1.0, 0.0, 2.0, 0.0, 4.0, 1.0], [1, 2, 1, 2, 0, 0], [0, 3, 5, 6]), shape=(3, 3))
    assert repr(Chain(messy)) == "<Chain with 3 states and 3 transitions>"
    assert Chain(messy).classes().transient.tolist() == [2]
    assert messy.nnz == 6
    small = sparse.coo_array((np.array([100, 100], dtype=np.int8), ([0, 0], [1, 1])), shape=(2, 2))
    assert Chain(small).generator[0, 1] == 200


def test_changing_what_was_passed_does_not_change_the_chain():
    matrix, states, marked = sparse.csr_array(RATES.astype(float)), ["a", "b", "c"], np.array([True, False, False])
    chain = Chain(matrix, states, labels={"first": marked})
    matrix.data[:], matrix.indices[:], states[0], marked[1] = 1, 0, "z", True
    assert np.array_equal(chain.generator.toarray(), Q)
    assert chain.states == ["a", "b", "c"]
    assert chain.labels["first"].sum() == 1


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_row_sum_is_judged_against_its_own_row_in_any_time_unit(scale, dtype):
    rounded = np.array([[-3000.3, 1000.1, 2000.2], [0.1, -0.3, 0.2], [7000.7, 0.1, -7000.8]]) * scale
    expected = [0.00029983437741858908451, 0.9995859435464726867, 0.0001142220761087242129]
    digits = 20 * np.finfo(dtype).eps
    assert_digits(Chain(rounded.astype(dtype)).stationary().probabilities, expected, digits)
    rounded[1, 1] *= 1.0005
    with pytest.warns(RuntimeWarning, match="row 1 ") as caught:
        assert_digits(Chain(rounded.astype(dtype)).stationary().probabilities, expected, digits)
    assert caught[0].filename == __file__
    rounded[1, 1] *= 1.002
    with pytest.raises(ValueError, match="row 1 "):
        Chain(rounded.astype(dtype))


def damaged():
    matrix = sparse.csr_array(RATES)
    matrix.indices[0] = 7
    return matrix


@pytest.mark.parametrize(
    ("matrix", "error", "words"),
    [
        (Q.T, ValueError, "row 2 of matrix sums to -8, .*transposed"),
        (sparse.csr_array(Q.T * 1e-12), ValueError, "transposed"),
        ([[0.9, 0.1], [0.5, 0.5]], ValueError, "discrete-time"),
        ([[0.9, 0.5], [0.1, 0.5]], ValueError, "discrete-time"),
        ([[-1, 1], [1, 0]], ValueError, "row 1 .*zeros on the diagonal"),
        ([[-1, 0], [0, 0]], ValueError, "row 0 "),
        (-Q, ValueError, r"matrix\[0, 1\] is -5.0, .*negative"),
        ([[0, 1], [np.nan, 0]], ValueError, r"matrix\[1, 0\] is nan"),
        ([[0, np.inf], [1, 0]], ValueError, r"matrix\[0, 1\] is inf"),
        ([[0, 1], [1, np.nan]], ValueError, r"matrix\[1, 1\] is nan"),
        ([[0, 1e308, 1e308], [1, 0, 0], [1, 0, 0]], ValueError, "row 0 .*more than a double"),
        ([[0, 1, 2], [1, 0, 2]], ValueError, "square"),
        (np.zeros((0, 0)), ValueError, "not empty"),
        (np.zeros((2, 2, 2)), ValueError, "square"),
        ([[0, 1], [1]], ValueError, "rectangular"),
        (damaged(), ValueError, "damaged"),
        (Q * 1j, TypeError, "real numbers"),
        (sparse.csr_array(Q * 1j), TypeError, "real numbers"),
        ("model.tra", TypeError, "not str"),
        (None, TypeError, "not NoneType"),
    ],
)
def test_a_bad_matrix_gets_an_error_that_names_the_cause(matrix, error, words):
    with pytest.raises(error, match=words):
        Chain(matrix)


def test_states_must_name_each_row():
    assert Chain(Q, np.arange(6).reshape(3, 2)).states.index((2, 3)) == 1
    assert Chain(Q, iter("abc")).states == ["a", "b", "c"]
    with pytest.raises(ValueError, match="2 entries"):
        Chain(Q, "ab")
    with pytest.raises(TypeError, match="in order"):
        Chain(Q, {1, 2, 3})


def test_limits_are_checked_before_anything_large_is_made(limits):
    with pytest.raises(ValueError, match=r"ctmc\.limits\.states"):
        Chain(sparse.coo_array((4_000_000_000, 4_000_000_000)))
    limits.transitions = 6
    for form in (np.array, sparse.csr_array):
        assert len(Chain(form(Q))) == 3
        with pytest.raises(ValueError, match=r"ctmc\.limits\.transitions"):
            Chain(form(queues(2, 1)[0].toarray()))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_chains_and_their_answers_survive_pickle(clone):
    chain = Chain(Q, "abc", labels={"end": 2}, rewards={"cost": [1, 2, 3]})
    assert np.array_equal(clone(chain).hitting_time("end", "cost"), chain.hitting_time("end", "cost"))
    assert np.array_equal(clone(chain.stationary()).probabilities, chain.stationary().probabilities)
    assert clone(chain.classes()).closed[0].tolist() == [0, 1, 2]
