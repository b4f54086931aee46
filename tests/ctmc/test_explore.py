import itertools
import math
import runpy

import numpy as np
import pytest
from support import ROOT, assert_digits

import ctmc


def test_states_are_numbered_as_they_are_found_and_moves_are_tidied():
    table = {"new": [("worn", 1), ("never", 0), ("worn", 2), ("new", 5)], "worn": [(None, np.float32(4))], None: []}
    chain = ctmc.explore("new", table.get)
    assert chain.states == ["new", "worn", None]
    assert chain.generator.toarray().tolist() == [[-3, 3, 0], [0, -4, 4], [0, 0, 0]]
    assert ctmc.explore((), lambda _: []).stationary().probabilities.tolist() == [1]


def test_a_search_that_never_ends_is_stopped(limits):
    def endless(jobs):
        yield jobs + 1, 1.0

    with pytest.raises(ValueError, match="more than max_states=250,000"):
        ctmc.explore(0, endless)
    assert len(ctmc.explore(0, lambda jobs: [((jobs + 1) % 9, 1)], max_states=9)) == 9
    limits.states = limits.transitions = 100
    with pytest.raises(ValueError, match=r"ctmc\.limits\.transitions"):
        ctmc.explore(0, lambda _: itertools.repeat((1, 0.0)))
    limits.states = 50
    with pytest.raises(ValueError, match=r"ctmc\.limits\.states"):
        ctmc.explore(0, endless)


@pytest.mark.parametrize(
    ("moves", "error", "words"),
    [
        ([(1, -1)], ValueError, r"moves\(0\) gave \(1, -1\) .*not negative"),
        ([(1, math.nan)], ValueError, "finite"),
        ([(1, math.inf)], ValueError, "finite"),
        ([(1, "fast")], TypeError, r"gave \(1, 'fast'\)"),
        ([([1], 1.0)], TypeError, "unhashable"),
        ([(1, 2, 3)], ValueError, r"for \(next state, rate\)"),
        ([1], TypeError, r"for \(next state, rate\)"),
        (None, TypeError, r"moves\(0\) must yield"),
    ],
)
def test_a_bad_move_is_named_with_its_state(moves, error, words):
    with pytest.raises(error, match=words):
        ctmc.explore(0, lambda _: moves)


def test_an_error_inside_the_rule_comes_through_as_it_is():
    def moves(state):
        yield 1, 1 / state

    with pytest.raises(ZeroDivisionError):
        ctmc.explore(0, moves)


def test_in_the_example_units_fail_as_often_as_they_are_repaired_and_spares_help(capsys):
    example = runpy.run_path(str(ROOT / "examples/stand_in_spares.py"), run_name="__main__")
    mean_down = [float(line.split()[2]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert (np.diff(mean_down) < 0).all()
    chain = example["network"](2)
    probabilities, sites = chain.stationary().probabilities, np.array(chain.states)
    failures = example["FAILURE"] * (example["SITES"] - sites.sum(axis=1))
    repairs = example["REPAIR"] * np.minimum(sites[:, 0] + sites[:, 2], example["REPAIRERS"])
    assert_digits(probabilities @ failures, probabilities @ repairs)
