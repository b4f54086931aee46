"""Labelled input means what its labels say, and whole numbers stay indices."""

from collections import namedtuple
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg
from support import assert_digits

import ctmc
from ctmc import Chain

RING = np.array([[0, 1, 0], [0, 0, 2], [4, 0, 0]])
NAMES = ["up", "worn", "down"]
MOVES = [("up", "worn", 1), ("worn", "down", 2), ("down", "up", 4)]
TIMES = [1.5, 0.5, 0]


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


def assert_is_ring(chain):
    order = [chain.states.index(name) for name in NAMES]
    assert np.array_equal(chain.generator.toarray()[np.ix_(order, order)], Chain(RING).generator.toarray())


def test_a_frame_is_aligned_by_its_names(pd):
    frame = pd.DataFrame(RING, NAMES, NAMES)[["down", "up", "worn"]]
    assert Chain(frame).states == NAMES
    assert Chain(frame, NAMES[::-1]).states == NAMES[::-1]
    for chain in (Chain(frame), Chain(frame, NAMES[::-1]), Chain(pd.DataFrame(RING, columns=NAMES))):
        assert_is_ring(chain)
    assert_digits(Chain(frame, ["a", "b", "c"]).hitting_time("c"), TIMES)
    by_wear = pd.DataFrame({"worn": {"up": 1}})  # P(up) = 1 / (1 + 3 wear / 4)
    assert_digits(Chain(frame).sensitivity("up", by_wear), -0.75 / 1.75**2)


def test_a_pivoted_table_may_name_different_states_in_its_rows_and_columns(pd):
    table = pd.DataFrame(MOVES[:2], columns=["from", "to", "rate"])
    chain = Chain(table.pivot(index="from", columns="to", values="rate"))
    assert chain.states == NAMES
    assert_digits(chain.hitting_time("down"), TIMES)


def test_numbered_frames_and_series_keep_their_positions_with_a_warning_if_the_numbers_disagree(pd):
    assert_digits(Chain(pd.DataFrame(RING, [5, 6, 7], [5, 6, 7])).hitting_time(2), TIMES)
    for index, columns in [([0, 1, 2], [2, 0, 1]), ([1, 2, 3], [2, 3, 4]), (["a", "b", "c"], ["x", "y", "z"])]:
        with pytest.warns(RuntimeWarning, match="by position") as caught:
            assert_digits(Chain(pd.DataFrame(RING, index, columns)).hitting_time(2), TIMES)
        assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="by position"):
        assert_digits(Chain(RING).hitting_time(2, pd.Series([1, 0, 0], [2, 1, 0])), [1, 0, 0])
    assert_digits(Chain(RING).hitting_time(2, pd.Series([1, 0, 0], NAMES[::-1])), [1, 0, 0])
    assert_digits(Chain(RING, NAMES).hitting_time(pd.Series([2])), TIMES)


def test_series_and_dicts_give_rewards_targets_and_starts_by_state(pd):
    for form in (dict, pd.Series):
        chain = Chain(RING, NAMES, labels={"bad": form({"down": True, "up": False})}, rewards={"c": form({"worn": 4})})
        assert_digits(chain.hitting_time("bad", "c"), [2, 2, 0])
        assert_digits(chain.hitting_time(form({"down": 1, "worn": 0, "up": 0}), form({"worn": 4, "up": 1})), [3, 2, 0])
        assert_digits(chain.transient(0, form({"down": 0.25, "up": 0.75})), [0.75, 0, 0.25])
        with pytest.raises(ValueError, match="reward names 'dwon'"):
            chain.hitting_time(2, form({"up": 1, "dwon": 1}))
    table = pd.DataFrame({"cost": [3, 2, 1]}, NAMES[::-1])
    assert Chain(RING, NAMES, rewards=table, labels=table > 2).rewards["cost"].tolist() == [1, 2, 3]


def test_a_string_is_a_label_first_and_then_a_state():
    chain = Chain(RING, NAMES, labels={"up": ["up", "worn"]})
    for targets in ("down", ["down"], {"down"}, np.array(["down"]), ["down", 2]):
        assert_digits(chain.hitting_time(targets), TIMES)
    assert_digits(chain.hitting_time("up"), [0, 0, 0.25])
    assert_digits(chain.hitting_time("down", "worn"), [0.5, 0.5, 0])
    assert_digits(chain.transient(0, "worn"), [0, 1, 0])
    assert_digits(chain.transient(0, ["worn", "down"]), [0, 0.5, 0.5])
    with pytest.raises(ValueError, match="no label 'dwon' and no state"):
        chain.hitting_time("dwon")
    with pytest.raises(ValueError, match="'a' twice"):
        Chain(RING, ["a", "a", "b"]).hitting_time("a")


def test_whole_numbers_and_sequences_of_them_stay_indices():
    assert_digits(Chain(RING, [2, 1, 0]).hitting_time(2), TIMES)
    assert_digits(Chain(RING, [2, 1, 0]).hitting_time({0: True}), TIMES)
    chain = Chain(RING, [(2, 0), (1, 1), (0, 2)])
    assert_digits(chain.hitting_time((0, 2)), [0, 0.5, 0])
    assert_digits(chain.hitting_time([(0, 2)]), TIMES)
    assert_digits(chain.transient(0, (1, 1)), [0, 1, 0])
    assert_digits(Chain([[0, 1], [1, 0]], [(0, 1), (1, 0)]).transient(0, (0, 1)), [0, 1])


def test_zeros_and_ones_for_each_state_get_a_warning_that_they_look_like_a_mask():
    with pytest.warns(RuntimeWarning, match="targets looks like a mask") as caught:
        assert_digits(Chain(RING).hitting_time([0, 0, 1]), [0, 0, 0.25])
    with pytest.warns(RuntimeWarning, match=r"labels\['down'\] looks like a mask") as also:
        Chain(RING, labels={"down": np.array([0, 0, 1])})
    assert caught[0].filename == also[0].filename == __file__


def test_masked_entries_count_for_nothing():
    matrix = np.ma.masked_equal(np.where(RING, RING, 999), 999)
    assert_digits(Chain(matrix).hitting_time(np.ma.masked_equal([0, 2], 0)), TIMES)
    assert_digits(Chain(matrix).hitting_time(2, np.ma.masked_equal([1, 999, 1], 999)), [1, 0, 0])
    assert_digits(ctmc.stationary(matrix[None]), [[4 / 7, 2 / 7, 1 / 7]])


def test_moves_come_as_triples_frames_or_dicts_and_states_in_the_order_of_their_appearance(pd):
    nested = {"up": {"worn": 1, "up": -1}, "worn": {"down": Fraction(2), "worn": -2}, "down": {"up": 4.0, "down": -4}}
    table = pd.DataFrame(MOVES, columns=["From", "To", "Rate (1/h)"])
    split = [("up", "worn", 0.5), ("up", "up", 9), ("up", "worn", 0.5), *MOVES[1:]]
    pairs = {(source, target): rate for source, target, rate in MOVES}
    for moves in (MOVES, split, nested, pairs, pd.Series(pairs), table.iloc[:, ::-1], pd.DataFrame(MOVES)):
        assert Chain.from_moves(moves).states == NAMES
        assert_is_ring(Chain.from_moves(moves))
    assert_is_ring(Chain(nested))
    assert_is_ring(Chain.from_moves(iter(MOVES)))
    assert Chain.from_moves(MOVES, [*NAMES[::-1], "spare"], labels={"bad": "down"}).labels["bad"].argmax() == 0
    assert Chain.from_moves({"alone": {}}).states == ["alone"]
    with pytest.raises(ValueError, match="from_moves"):
        Chain(table)
    with pytest.raises(ValueError, match="columns from, to and rate"):
        Chain.from_moves(table.set_axis(["to", "from", "speed"], axis=1))


@pytest.mark.parametrize(
    ("moves", "error", "words"),
    [
        ([("a", "b", -1)], ValueError, r"\('a', 'b', -1\).*negative"),
        ([("a", "b", np.nan)], ValueError, "finite"),
        ([("a", "b", 10**400)], ValueError, "too large"),
        ([("a", "b", "1")], TypeError, "real number"),
        ([("a", np.nan, 1)], ValueError, "missing"),
        ([("a", "b")], ValueError, r"\(from, to, rate\)"),
        ([(["a"], "b", 1)], TypeError, "unhashable"),
        ({"a": 1}, TypeError, "dict of rates"),
        ({"a": {"a": -1, "b": 2}}, ValueError, "sums to 1"),
        ([], ValueError, "empty"),
        ("moves.csv", TypeError, "triples"),
    ],
)
def test_bad_moves_are_named(moves, error, words):
    with pytest.raises(error, match=words):
        Chain.from_moves(moves)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_rounding_of_a_matrix_logarithm_is_accepted(scale):
    generator = np.array([[-1, 1, 0, 0], [0.5, -2.5, 2, 0], [0, 4, -4.25, 0.25], [0, 0, 0, 0]])
    computed = linalg.logm(linalg.expm(0.3 * generator)) / 0.3
    computed[0, 3], computed[3] = -6e-17, [2e-17, -3e-17, 0, 1e-17]
    chain = Chain(computed * scale)
    assert chain.generator[0, 3] == chain.generator[3, 0] == 0
    assert_digits(chain.hitting_time(3) * scale, Chain(generator).hitting_time(3))
    assert_digits(ctmc.stationary([computed * scale]), [[0, 0, 0, 1]])


def test_a_negative_rate_that_is_not_rounding_is_refused_even_beside_one_that_is():
    slight = np.array([[0, 1, -1e-17], [1, 0, 1], [1, 1, 0]])
    with pytest.raises(ValueError, match=r"stack\[1\]\[0, 2\] is -0.001"):
        ctmc.stationary([slight, np.where(slight < 0, -1e-3, slight)])
    with pytest.raises(ValueError, match=r"matrix\[1, 0\] is -1e-20"):
        Chain([[0, 1], [-1e-20, 0]])


def test_the_advice_on_printed_probabilities_names_rounding_and_works():
    printed = np.array([[0.9990, 0.0007, 0.0004], [0.3333, 0.3333, 0.3333], [0.5, 0, 0.5]])
    with pytest.raises(ValueError, match=r"discrete-time.*zeros on its diagonal"):
        Chain(printed)
    with pytest.raises(ValueError, match=r"rounding to 4 decimal places.*zeros on its diagonal"):
        Chain(printed - np.eye(3))
    assert len(Chain(printed * (1 - np.eye(3)))) == 3


def test_a_header_that_only_spells_the_rows_differently_names_the_same_states(pd):
    for header in (["up", " worn", " down"], ["Up", "worn", "down"], [f"to {name}" for name in NAMES]):
        chain = Chain(pd.DataFrame(RING, NAMES, header).iloc[:, ::-1])
        assert chain.states == NAMES
        assert_is_ring(chain)
    genes = pd.DataFrame([("AA", "Aa", 1), ("Aa", "aa", 2)], columns=["from", "to", "rate"])
    for values in ({"values": "rate"}, {}):
        assert_digits(Chain(genes.pivot(index="from", columns="to", **values)).hitting_time("aa"), TIMES)
    with pytest.warns(RuntimeWarning, match="numbered differently"):
        Chain(pd.DataFrame(RING, [0, 1, 2], ["2", "0", "1"]))


def test_a_frame_may_be_given_new_or_repeated_names(pd):
    frame, repeated = pd.DataFrame(RING, NAMES, NAMES), ["up", "up", "down"]
    assert_digits(Chain(frame, ["up", "degraded", "down"]).hitting_time("down"), TIMES)
    assert_digits(Chain(frame, np.array([[0, 0], [0, 1], [1, 1]])).hitting_time([(1, 1)]), TIMES)
    chain = Chain(pd.DataFrame(RING, repeated, repeated))
    assert_digits(chain.hitting_time(2, pd.Series([1, 2, 3], repeated)), [2, 1, 0])
    with pytest.raises(ValueError, match="'up', which is not one of the states"):
        Chain(frame, ["worn", "degraded", "down"])
    with pytest.raises(TypeError, match="in order"):
        Chain(frame, set(NAMES))


def test_a_stack_heeds_the_labels_and_masks_of_its_matrices(pd):
    frame, masked = pd.DataFrame(RING, NAMES, NAMES), np.ma.masked_equal(np.where(RING, RING, 999), 999)
    exact = [4 / 7, 2 / 7, 1 / 7]
    assert_digits(ctmc.stationary(frame.iloc[:, ::-1]), exact)
    for stack in ([frame, frame.iloc[:, ::-1]], [masked, masked]):
        assert_digits(ctmc.stationary(stack), [exact, exact])
    assert_digits(Chain(list(masked)).hitting_time(2), TIMES)


def test_the_fields_of_a_move_mean_what_they_are_called(pd):
    backward = [(target, source, rate) for source, target, rate in MOVES]
    move = namedtuple("move", "target source rate")
    records = np.array(backward, dtype=[("to", "U4"), ("from", "U4"), ("rate", "f8")])
    stacked = pd.DataFrame(RING, NAMES, NAMES).stack().reset_index()
    for moves in (map(move._make, backward), [move(*row)._asdict() for row in backward], records, stacked):
        assert_is_ring(Chain.from_moves(moves))
    for headings in (["To_State", "From_State", "lambda"], ["from", "to", "mean time"], ["from", "to", "MTBF (h)"]):
        with pytest.raises(ValueError, match="columns from, to and rate"):
            Chain.from_moves(pd.DataFrame(MOVES, columns=headings))


def test_a_matrix_of_three_states_is_not_quietly_taken_for_three_moves(pd):
    with pytest.raises(ValueError, match="Chain takes such a matrix"):
        Chain.from_moves(pd.DataFrame(RING, NAMES, NAMES))
    with pytest.warns(RuntimeWarning, match="looks like a matrix") as caught:
        Chain.from_moves(RING)
    assert caught[0].filename == __file__


def test_a_derivative_by_name_may_be_negative():
    assert_digits(Chain(RING, NAMES).sensitivity("up", {"care": {"up": {"worn": -1}}})["care"], 0.75 / 1.75**2)


def test_a_start_may_list_names_in_any_sequence(pd):
    for form in (tuple, np.array, pd.Index, pd.Series):
        assert_digits(Chain(RING, NAMES).transient(0, form(["up", "down"])), [0.5, 0, 0.5])


def test_rounding_is_accepted_in_moves_and_starts():
    chain = Chain.from_moves([*MOVES, ("up", "down", -6e-17)])
    assert_is_ring(chain)
    assert chain.transient(0, [1, -6e-17, 0]).tolist() == [1, 0, 0]
