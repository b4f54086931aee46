"""Models that Storm builds for us."""

import gzip
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import assert_digits

import ctmc
from ctmc._cli import main

PUMPS = """// Pumps with one crew
ctmc
const int N;
const double wear;
const bool slow;
module pumps
  down : [0..N] init 1;
  busy : bool init true;
  [fail] down < N -> wear * (N - down) : (down'=down+1) & (busy'=true);
  [fix] down > 0 -> (slow ? 1 : 2) : (down'=down-1) & (busy'=down>1);
  [look] true -> 3 : true;
endmodule
label "stopped" = down = N;
rewards "cost" true : down; [fix] true : 10; [look] true : 1; endrewards
"""
CONSTANTS = {"N": np.int64(2), "wear": 1e-1, "slow": True}
EXACT = np.array([1, 0.2, 0.02]) / 1.22
COST = EXACT @ [3, 14, 15]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pumps.sm").write_text(PUMPS)


@pytest.fixture
def stormpy():
    return pytest.importorskip("stormpy", minversion="2")


def assert_is_pumps(chain):
    down = np.asarray(chain.states)[:, chain.states.variables.index("down")]
    probabilities = chain.stationary().probabilities
    assert_digits(probabilities, EXACT[down])
    assert_digits(probabilities @ chain.rewards["cost"], COST)
    assert (down[chain.labels["init"]].tolist(), down[chain.labels["stopped"]].tolist()) == ([1], [2])


def test_a_model_comes_with_its_labels_rewards_and_variables_in_every_format(stormpy):
    Path("pumps.gz").write_bytes(gzip.compress(PUMPS.encode("utf-16")))
    program = stormpy.parse_prism_program("pumps.sm", prism_compatibility=True)
    stormpy.io.export_jani_to_file("pumps.jani", program.to_jani())
    options = stormpy.BuilderOptions(build_full=True)
    options.set_build_state_valuations(True)
    model = stormpy.build_model(stormpy.instantiate_constants(program, "N=2,wear=0.1,slow=true")[0], options=options)
    stormpy.io.export_to_umb(model, "pumps.umb")
    for name in ("pumps.sm", "pumps.gz", "pumps.jani"):
        assert_is_pumps(ctmc.read(name, constants=CONSTANTS))
    for chain in (
        ctmc.read("pumps.umb"),
        ctmc.from_storm(model),
        ctmc.from_storm(program, "N=2, wear=1/10,slow=true"),
    ):
        assert_is_pumps(chain)
    assert sorted(ctmc.from_storm(model).states) == [(0, 0), (1, 1), (1, 2)]
    with pytest.raises(ValueError, match="already built"):
        ctmc.from_storm(model, CONSTANTS)
    with pytest.raises(TypeError, match="not str"):
        ctmc.from_storm("pumps.sm")


def test_the_command_sets_constants_and_keeps_storms_log_out_of_its_output(stormpy, capfd):
    assert main(["stationary", "pumps.sm", "--constants=N=2,wear=0.1", "--constants=slow=true", "--format=json"]) == 0
    assert_digits(json.loads(capfd.readouterr().out)["rewards"]["cost"], COST)


@pytest.mark.parametrize(
    ("old", "new", "constants", "words"),
    [
        ("", "", {"N": 2}, "needs values for wear, slow"),
        ("", "", {**CONSTANTS, "n": 2}, "no open constant 'n'"),
        ("", "", {**CONSTANTS, "N": 2.5}, "Storm cannot build"),
        ("", "", {**CONSTANTS, "wear": "0.1,N=3"}, "wear must be set to a number"),
        ("ctmc", "mdp", CONSTANTS, "type MDP"),
        ("endmodule", "", CONSTANTS, "Parsing error"),
        ("", "", {**CONSTANTS, "wear": -1}, "egative"),
        ("down > 0 ->", "true ->", CONSTANTS, "out-of-bounds"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(stormpy, old, new, constants, words):
    Path("bad.sm").write_text(PUMPS.replace(old, new))
    with pytest.raises(ctmc.FormatError, match=words):
        ctmc.read("bad.sm", constants=constants)


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [("m.sm", "", "PRISM's language"), ("m.txt", PUMPS, "PRISM's language"), ("m", '{"jani-version": 1}', "JANI")],
)
def test_without_stormpy_the_error_names_the_format_and_the_remedy(monkeypatch, name, text, kind):
    monkeypatch.setitem(sys.modules, "stormpy", None)
    Path(name).write_text(text)
    with pytest.raises(ImportError, match=rf"{kind}.*pip install 'ctmc-maint\[storm\]'"):
        ctmc.read(name)


def test_a_file_without_constants_does_not_ignore_them():
    Path("m.tra").write_text("1 0\n")
    with pytest.raises(ValueError, match="has constants"):
        ctmc.read("m.tra", constants={"N": 2})


def test_a_variable_that_never_changes_is_still_in_the_states(stormpy):
    Path("fixed.sm").write_text(
        "ctmc\nmodule m\nkind : [0..3] init 2;\nx : [0..1];\n[] true -> 1 : (x'=1-x);\nendmodule\n"
    )
    assert list(ctmc.read("fixed.sm").states) == [(2, 0), (2, 1)]
