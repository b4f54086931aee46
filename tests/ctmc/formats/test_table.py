"""Tables of from, to and rate, and the command on them."""

import json

import numpy as np
import pytest
from support import assert_digits

import ctmc
from ctmc._cli import main

TABLE = "from,to,rate\nup,worn,0.5\nworn,down,2\ndown,up,4\n"


@pytest.fixture
def load(tmp_path):
    def write_and_read(text, name="m.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding, newline="")
        return ctmc.read(tmp_path / name)

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.partition("\n")[2],
        "\ufeff" + TABLE.replace("\n", "\r\n"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace("0.5", "1/2"),
        TABLE.replace(",", "  "),
        "Pump 7,,\n\n" + TABLE.replace("\nworn", "\n,,\n# checked\nworn"),
        'Rate (1/h), Note, Target, Source\n.25,,worn,up\n.25,"a, b",worn,up\n2,,down,worn\n4,,up,down\n9,,up,up\n',
    ],
)
def test_a_table_is_read_however_it_was_saved(load, text):
    chain = load(text)
    assert chain.states == ["up", "worn", "down"]
    assert np.array_equal(chain.generator.toarray(), [[-0.5, 0.5, 0], [0, -2, 2], [4, 0, -4]])
    assert "from" not in text or load(text, "m.txt").states == chain.states


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE.replace("0.5", "0,5"), "line 2: expected a state"),
        (TABLE.replace("0.5", ""), "line 2: expected a state"),
        (TABLE.replace("0.5", "-1"), "line 2: a rate is negative"),
        (TABLE.replace("0.5", "5/day"), "line 2: a rate must be a finite number"),
        (TABLE.replace("0.5", '"1,234"'), "line 2: .*group digits"),
        (TABLE.replace(",", ";").replace("0.5", "1.234"), "line 2: .*group digits"),
        (TABLE.replace("rate", "mean time"), "line 1: expected a header"),
        (TABLE.replace("worn", "usé"), "line 2: .*not UTF-8"),
        ("from,to,rate\n", "no moves"),
        ("", "empty"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(load, text, words):
    with pytest.raises(ctmc.FormatError, match=words):
        load(text, encoding="cp1252")


def test_a_state_in_two_spellings_gets_a_warning(load):
    with pytest.warns(UserWarning, match="'Up' and 'up' are spelt differently"):
        assert len(load(TABLE.replace("up,worn", "Up,worn"))) == 4
    assert len(load("a,A,1\nA,a,2\n")) == 2


def test_the_command_takes_and_gives_states_by_name(load, tmp_path, monkeypatch, capsys):
    def run(line):
        status = main(line.split())
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out) if line.endswith("json") else printed.out

    monkeypatch.chdir(tmp_path)
    load(TABLE.replace("worn", "=worn"))
    assert_digits(run("hitting m.csv --target down --format json")["mean_time"], 2.5)
    assert_digits(run("hitting m.csv --target up,down --start 1 --format json")["mean_time"], 0.5)
    assert "\nstate,'=worn,0.18" in run("stationary m.csv --format csv")
    answer = run("stationary m.csv --method gauss-seidel --rtol 1e-9 --format json")
    assert (answer["names"], answer["method"]) == (["up", "=worn", "down"], "gauss-seidel")
    assert 0 < answer["relative_error"] <= 1e-9
    assert run("stationary m.csv --rtol none --format json")["method"] == "gth"
    assert "rtol must be between" in run("stationary m.csv --rtol 2")

    load("from,to,rate\n2,1,4\n1,3,1\n")  # Digits are names here, and never indices.
    assert_digits(run("hitting m.csv --target 1 --format json")["mean_time"], 0.25)
    assert "no state of that name" in run("hitting m.csv --target 0")


def test_rates_in_several_units_are_refused_and_one_unit_is_not_converted(load):
    table = "from,to,rate [raw],unit\nup,down,1,per hour\ndown,up,3,{}\n"
    assert_digits(load(table.format("Per hour")).stationary().probabilities, [0.75, 0.25])
    with pytest.raises(ctmc.FormatError, match="line 3: the units 'per hour' and '1/yr' differ"):
        load(table.format("1/yr"))


def test_a_matrix_of_three_states_is_not_taken_for_three_moves(load):
    with pytest.raises(ctmc.FormatError, match="looks like a matrix"):
        load("0,1,0\n0,0,2\n4,0,0\n")
    assert len(load("from,to,rate\n0,1,0\n0,0,2\n4,0,0\n")) == 3


def test_a_negative_rate_that_is_only_rounding_is_no_move(load):
    assert_digits(load(TABLE + "up,down,-6e-17\n").hitting_time("down"), [2.5, 0.5, 0])


def test_a_number_that_is_spelt_in_two_ways_gets_a_warning(load):
    with pytest.warns(UserWarning, match="spelt differently"):
        load("from,to,rate\n1,2.0,1\n2,1.0,3\n")
