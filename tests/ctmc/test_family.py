"""Families of chains: the search against `explore`, and the lanes against the fallback's elimination."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import VECTOR_LEVELS, assert_digits, vector_level

import ctmc
from ctmc._search import search


@st.composite
def rules(draw):
    """Moves within a box, of several sizes of step, with counts that depend on the state."""
    axes, scale = draw(st.integers(1, 4)), draw(st.sampled_from([1, 1, 70_000]))
    side = draw(st.integers(1, [90, 9, 3, 2][axes - 1]))
    steps = draw(st.lists(st.lists(st.integers(-2, 2), min_size=axes, max_size=axes), min_size=1, max_size=5))
    steps += [[-change for change in step] for step in steps[: draw(st.sampled_from([0, 5, 5]))]]

    def moves(states):
        for kind, step in enumerate(scale * np.array(steps)[:, :, None]):
            inside = (np.abs(states + step) <= side * scale).all(axis=0)
            yield f"rate {kind % 3}", inside * (0.5 + (states.sum(axis=0) + kind) % 3), step

    return np.zeros((axes, 1), np.int64), moves


@given(rules())
def test_the_search_finds_the_chain_that_explore_finds(either, rule):
    start, moves = rule
    rates = {"rate 0": 1.0, "rate 1": 0.25, "rate 2": 4.0}
    family = search("abcd"[: len(start)], start, moves, either, closed=False)

    def one_at_a_time(state):
        for name, counts, step in moves(np.array(state)[:, None]):
            yield tuple((state + step[:, 0]).tolist()), rates[name] * counts[0]

    chain, expected = (
        family.chain([rates[name] for name in family.names]),
        ctmc.explore((0,) * len(start), one_at_a_time),
    )
    order = sorted(range(len(expected)), key=expected.states.__getitem__)
    assert chain.states == sorted(expected.states)
    assert chain.states[family.start] == expected.states[0]
    assert (chain.generator != expected.generator[order][:, order]).nnz == 0


@given(rules(), st.integers(0, 2**32))
def test_the_lanes_give_the_means_of_elimination_or_none(rule, seed):
    start, moves = rule
    family, rng = search("abcd"[: len(start)], start, moves, None, closed=False), np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-6, 0, (3, len(family.names))) * (rng.random((3, len(family.names))) < 0.9)
    amounts = np.eye(len(family.states))[:, :: 1 + len(family.states) // 9].copy()
    expected = np.array([family.long_run(row, "python", "gth") @ amounts for row in rates])
    for level in VECTOR_LEVELS:
        with vector_level(level):
            means = family.means_in_lanes(rates, amounts, "compiled", 1)
        given = ~np.isnan(means[:, 0])
        assert_digits(means[given], expected[given], 1e-11)


def test_the_lanes_do_answer_an_ordinary_grid(compiled):
    def moves(states):
        for axis, step in enumerate(np.eye(2, dtype=np.int64)[:, :, None]):
            yield "up", 1.0 * (states[axis] < 19), step
            yield "down", 1.0 * (states[axis] > 0), -step

    family, loads = search("ij", np.zeros((2, 1), np.int64), moves, compiled, closed=False), np.geomspace(1e-3, 2, 13)
    means = family.means_in_lanes(np.column_stack([loads, np.ones(13)]), np.eye(400)[:, [0, -1]].copy(), compiled, 1)
    empty = 1 / (loads[:, None] ** np.arange(20)).sum(axis=1) ** 2
    assert_digits(means, np.column_stack([empty, empty * loads**38]), 1e-12)
