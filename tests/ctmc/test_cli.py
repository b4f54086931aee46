import csv
import io
import json
import math
import subprocess
import sys

import pytest
from support import assert_digits

import ctmc
from ctmc._cli import main


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ctmc.write(ctmc.Chain([[0, 1], [3, 0]], labels={"init": [1], "up": [0]}, rewards={"power": [8, 4]}), "pump.tra")
    ctmc.write(ctmc.Chain([[0, 1, 3], [0, 0, 0], [0, 0, 0]]), "fork.mtx")


@pytest.fixture
def run(capsys):
    def run(line):
        assert main(line.split()) == 0
        printed = capsys.readouterr()
        assert printed.err == ""
        return json.loads(printed.out) if line.endswith("--format json") else printed.out

    return run


def test_the_long_run_is_a_table_of_labels_rewards_and_states(run):
    assert run("stationary pump.tra") == (
        "              long run\n"
        "label init    0.25\n"
        "label up      0.75\n"
        "reward power  7\n"
        "state 0       0.75\n"
        "state 1       0.25\n"
    )
    assert run("stationary fork.mtx --start 0 --format json")["probabilities"] == [0, 0.25, 0.75]


def test_time_runs_from_the_initial_state(run):
    up = 0.75 * -math.expm1(-4 * 0.5)
    assert_digits(run("transient pump.tra --time 0.5 0 --format json")["labels"]["up"], [up, 0])
    assert_digits(run("transient pump.tra -t 0 --start 0,1 --format json")["probabilities"], [[0.5, 0.5]])
    assert_digits(run("occupancy pump.tra -t 0.5 --format json")["rewards"]["power"], [2 + 4 * (0.375 - up / 4)])


def test_hitting_gives_chances_and_means(run):
    answer = run("hitting pump.tra --target up --reward power --format json")
    assert_digits([answer[key] for key in ("probability", "mean_time", "mean_reward")], [1, 1 / 3, 4 / 3])
    assert_digits(
        run("hitting pump.tra --target 0 --within 1 2 --format json")["probability"],
        [1 - math.exp(-3), 1 - math.exp(-6)],
    )
    assert run("hitting fork.mtx --target 1 --format json")["states"] == {
        "probability": [0.25, 1, 0],
        "mean_time": ["inf", 0, "inf"],
    }
    assert run("hitting fork.mtx --target 1 --start 1 --format json")["mean_time"] == 0
    assert run("hitting fork.mtx --target 1 --avoid 0 --format json")["probability"] == 0


def test_csv_has_every_digit_and_the_suffix_picks_it(run, tmp_path):
    assert run("transient pump.tra -t 0.1 -o out.csv") == ""
    rows = list(csv.reader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert rows[0] == ["kind", "name", "at 0.1"]
    assert [float(row[2]) for row in rows if row[0] == "state"] == ctmc.read("pump.tra").transient(0.1, 1).tolist()


def test_a_table_lists_the_likeliest_states_unless_all_are_asked_for(run):
    ctmc.write(ctmc.explore((0,), lambda state: [((min(state[0] + 1, 29),), 2), ((max(state[0] - 1, 0),), 1)]), "q.tra")
    lines = run("stationary q.tra").splitlines()
    assert (len(lines), lines[2].split()[:3]) == (13, ["state", "29", "(29,)"])
    assert len(run("stationary q.tra --all").splitlines()) == 32


def test_a_converted_file_holds_the_same(run):
    run("convert pump.tra pump.drn.gz")
    sizes = {"states": 2, "transitions": 2, "closed_classes": 1, "transient_states": 0}
    assert run("info pump.drn.gz --format json") == {**sizes, "labels": {"init": 1, "up": 1}, "rewards": {"power": 2}}
    assert run("info pump.tra --alone --format json")["labels"] == {}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("stationary none.tra", "none.tra: No such file"),
        ("stationary pump.lab", "pump.lab, line 1: expected"),
        ("stationary fork.mtx", "2 closed classes"),
        ("stationary pump.tra -o pump.lab", "would overwrite pump.lab"),
        ("hitting pump.tra --target dwon", "no label 'dwon'; its labels are 'init', 'up'"),
        ("hitting pump.tra --target 2", "--target names state 2"),
        ("hitting pump.tra --target 0 --within 1 --reward power", "neither --within"),
        ("transient pump.tra -t nan", "finite number"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(capsys, line, message):
    assert main(line.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert message in printed.err.splitlines()[-1]


@pytest.mark.skipif(sys.platform == "win32", reason="there is no /dev/stdin")
def test_a_chain_can_come_through_a_pipe():
    command = [sys.executable, "-m", "ctmc", "stationary", "/dev/stdin", "--format", "csv"]
    done = subprocess.run(command, input="ctmc\n0 1 1\n1 0 3\n", capture_output=True, text=True, check=True)
    assert done.stdout == "kind,name,long run\nstate,0,0.75\nstate,1,0.25\n"
