import io
import itertools
import json
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK, PRICES, SIZES, UNIT
from support import assert_digits

import maint
from maint._designs import progress as _progress

SWEEPS = [
    (FLEET, {"units": [3, 9], "failure_rate": [0, 0.5, 2]}),
    (CHANNELS, {"failure_rate": [[1, 2, 3], [0.1, 0.1, 0.2]], "units": [2, 7, 8]}),
    (NETWORK, {"spares": [0, 2], "active_units": [4, 5], "replacement_rate": [2, np.inf]}),
    (UNIT, {"action_limit": [0.2, 0.7], "volatility": [0, 0.05]}),
    (UNIT, {"lead_time": [0, 2]}),
    (UNIT.replace(lead_time=maint.ExponentialMixture(rates=[1, 0.2], weights=[0.8, 0.2])), {"action_limit": [0.2, 1]}),
    (FLEET, {}),
]


def assert_same(table, expected):
    assert list(table) == list(expected)
    for name, column in expected.items():
        np.testing.assert_array_equal(table[name], column, err_msg=name, strict=True)


@pytest.mark.parametrize(("model", "vary"), SWEEPS)
def test_each_row_is_a_single_solve(backend, model, vary):
    table = maint.sweep(model, vary, chunk_size=4, backend=backend)
    combinations = list(itertools.product(*vary.values()))
    assert {len(column) for column in table.values()} == {len(combinations)}
    for row, values in enumerate(combinations):
        design = dict(zip(vary, values, strict=True))
        for name, value in {**design, **model.replace(**design).solve().to_dict()}.items():
            assert_digits(table[name][row], value, what=name)


def test_overloaded_rows_are_marked_and_the_rest_solved():
    rates = np.array([0.5, 1, 0.2, 1 - 1e-15, 3, 0.9])
    queue = NETWORK.replace(repair_crews=1)
    table = maint.sweep(queue, {"total_failure_rate": rates}, {"spares": 2}, {"broken": (None, 2)}, chunk_size=1)
    assert list(table)[-3:] == ["cost", "overloaded", "feasible"]
    assert table["overloaded"].tolist() == [False, True, False, True, True, False]
    assert table["feasible"].tolist() == [True, False, True, False, False, False]
    np.testing.assert_allclose(table["broken"], [1, np.nan, 0.25, np.nan, np.nan, 9], rtol=1e-12)
    np.testing.assert_array_equal(table["cost"], [6, np.nan, 6, np.nan, np.nan, 6])
    assert_same(maint.sweep(queue, {"total_failure_rate": rates}, {"spares": 2}, {"broken": (None, 2)}), table)


def test_only_the_measures_that_are_asked_for_are_kept():
    whole = maint.sweep(FLEET, SIZES, PRICES)
    kept = {name: whole[name] for name in ["units", "crews", "standby", "pei3", "cost"]}
    assert_same(maint.sweep(FLEET, SIZES, PRICES, measures=["standby", "pei3"]), kept)
    with pytest.raises(ValueError, match="did you mean 'pei3'"):
        maint.sweep(FLEET, SIZES, measures="pie3")


def test_a_model_with_its_own_cost_gets_a_total():
    table = maint.sweep(UNIT, {"lead_rate": [1, 2]}, {"lead_rate": 0.8})
    assert_digits(table["total_cost"], table["cost"] + [0.8, 1.6])
    assert "total_cost" not in maint.sweep(UNIT, {"lead_rate": [1, 2]})


def test_rows_do_not_depend_on_who_solves_them():
    arguments = FLEET, {**SIZES, "repair_rate": [0.5, 1, 2]}, PRICES, {"pei3": (0.9, None)}
    expected = maint.sweep(*arguments, chunk_size=37, workers=1)
    assert_same(maint.sweep(*arguments, chunk_size=37, workers=3), expected)
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert_same(maint.sweep(*arguments, chunk_size=37, executor=threads), expected)
        assert_same(maint.sweep(*arguments, chunk_size=37, executor=processes), expected)


def test_an_executor_is_given_only_a_few_chunks_ahead():
    submitted = []

    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            submitted.append(super().submit(*arguments))
            return submitted[-1]

    with Counting(2) as pool:
        rows = maint._designs.sweep.chunks(FLEET, SIZES, executor=pool, chunk_size=1)
        assert next(rows)["units"] == [1]
        rows.close()
    assert len(submitted) == 6


@pytest.mark.parametrize("chunk_size", [None, 7])
def test_an_impossible_design_is_named(chunk_size):
    vary = {"threshold": [1, 0.5], "action_limit": np.arange(10) / 10}
    message = "^with threshold=0.5, action_limit=0.6: action_limit must lie between"
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match=message):
        maint.sweep(UNIT, vary, chunk_size=chunk_size, executor=pool)


def test_options_reach_solve():
    network = NETWORK.replace(replacement_rate=4, total_failure_rate=0.5)
    table = maint.sweep(network, {"spares": [1]}, method="gauss-seidel", tol=1e-3)
    assert_digits(table["missing"], network.replace(spares=1).solve(method="gauss-seidel", tol=1e-3).missing, 1e-13)
    with pytest.raises(ValueError, match=r"^unknown method"):
        maint.sweep(network, {"spares": [1, 2]}, method="guess")


def test_a_table_too_large_to_hold_is_refused_at_once():
    many = np.linspace(1, 2, 10_000)
    with pytest.raises(ValueError, match=r"sweep_to_file can stream them.*CTMC_MAX_MEMORY"):
        maint.sweep(FLEET, {"repair_rate": many, "failure_rate": many, "order_rate": many})


@pytest.mark.parametrize("how", [{"executor": 4}, {"executor": ThreadPoolExecutor}, {"chunk_size": 0}, {"workers": 0}])
def test_bad_arguments_are_named(how):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(how))} must be"):
        maint.sweep(FLEET, SIZES, **how)


def test_a_table_converts_prints_and_pickles(tmp_path):
    pytest.importorskip("pandas")
    table = maint.sweep(CHANNELS, {"units": range(1, 13)})
    frame = table.to_pandas()
    assert frame["units"].dtype == np.int64
    assert frame["unserved_3"].tolist() == table["unserved"][:, 2].tolist()
    first_cells = [line.split()[0] for line in repr(table).splitlines()]
    assert first_cells == ["units", "1", "2", "3", "4", "5", "...", "8", "9", "10", "11", "12", "[12"]
    assert_same(pickle.loads(pickle.dumps(table)), table)
    table.write(tmp_path / "table.json")
    assert [row["unserved"] for row in json.loads((tmp_path / "table.json").read_text())] == table["unserved"].tolist()


@pytest.mark.parametrize(
    ("terminal", "long", "progress", "shown"),
    [(1, 1, None, True), (1, 0, None, False), (0, 1, None, False), (0, 0, True, True), (1, 1, False, False)],
)
def test_the_bar_shows_for_long_work_on_a_terminal(monkeypatch, terminal, long, progress, shown):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_PATIENCE", 0 if long else 1e9)
    maint.sweep(FLEET, SIZES, progress=progress)
    assert ("designs" in screen.getvalue()) == shown
