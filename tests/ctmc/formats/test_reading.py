import gzip
import json
import pickle

import numpy as np
import pytest
from support import assert_digits, needs_kernels, shared

import ctmc
from ctmc.formats import _source

RATES = [[0, 0.25, 0], [3, 0, 1e-5], [0, 2, 0]]
PRISM = "# Transitions (CTMC)\n3 4\n0 1 0.25\n1 0 3\n1 2 1e-5\n2 1 2\n"
STORM = "ctmc\n0 1 0.25\n1 0 3\n1 2 1e-5\n2 1 2\n"
DRN = """// a pump
@type: CTMC
@parameters

@reward_models
power repairs\x20
@nr_states
3
@model
state 0 !0.25 [5, 0] init up
\taction 0 [0, 0]
\t\t1 : 0.25
state 1 !3.00001 [2,0] up "half  speed" (x=1)
\taction __NOLABEL__ [0, 1]
\t\t0 : 3
\t\t2 : 1e-05
state 2 !3 [0, 0.5] 7
//[x=2]
\taction 0 [0, 2]
\t\t1 : 2
\t\t2 : 1
"""
MTX = "%%MatrixMarket matrix coordinate real general\n% a pump\n3 3 4\n1 2 .25\n2 1 3.\n2 3 1E-5\n3 2 +2\n"
FORMS = {
    "prism": PRISM,
    "actions, fractions, repeats, loops": "3 6\n0 1 1/4 fail\n- 0 -\n1 2 1/100000\n1 0 1 a\n1 0 2 b\n\n2 1 2\n2 2 9\n",
    "rows": "3 4\n0 0.25:1\n1 3:0 1e-5:2\n2 2:1 mend\n",
    "matlab": "R = sparse(3,3);\nR(1,2)=0.25;\nR(2,1)=3;\nR(2,3)=1e-05;\nR(3,2)=2;\n",
    "storm": STORM.replace("ctmc", "cTmC\n0 0 7\n0 2 0.0"),
    "drn": DRN,
    "drn placeholders": DRN.replace("0.25", "$1").replace("@reward", "@placeholders\n$1 : 1/4\n$12 : 9\n@reward"),
    "mtx rates": MTX,
    "mtx generator": MTX.replace("3 3 4", "3 3 7\n1 1 -0.25\n3 3 -2\n  2  2\t-3.00001"),
    "mtx array": "%%MatrixMarket matrix array real general\n3 3\n" + "\n".join(map(str, np.ravel(RATES, "F"))),
}
SAVED_AS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "gzipped utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    "latin-1 comment": lambda text: text.replace("a pump", "une pompe à eau").encode("latin-1"),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
}


@pytest.fixture(params=["python", pytest.param("compiled", marks=needs_kernels)])
def load(request, tmp_path):
    """Reads m.tra, after writing it and the files beside it, which are given by their endings."""

    def load(text, beside=None, **options):
        for ending, content in {".tra": text, **(beside or {})}.items():
            (tmp_path / f"m{ending}").write_bytes(content.encode() if isinstance(content, str) else content)
        return ctmc.read(tmp_path / "m.tra", backend=request.param, **options)

    return load


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(_source, "_BLOCK", 1)


def rates(chain):
    return chain.generator.toarray().clip(0).tolist()


def named(arrays):
    return {name: (np.flatnonzero(array) if array.dtype == bool else array).tolist() for name, array in arrays.items()}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_chain_however_it_is_saved(load, form):
    for save in SAVED_AS.values():
        assert rates(load(save(FORMS[form]))) == RATES


@pytest.mark.parametrize("form", FORMS)
def test_the_ends_of_blocks_make_no_difference(load, form, small_blocks):
    assert rates(load(FORMS[form])) == RATES


def test_drn_has_labels_and_earns_action_rewards_at_the_exit_rate(load):
    chain = load(DRN)
    assert named(chain.labels) == {"init": [0], "up": [0, 1], "half  speed": [1], "(x=1)": [1], "7": [2]}
    assert named(chain.rewards) == {"power": [5, 2, 0], "repairs": [0, 3.00001, 6.5]}


def test_a_drn_exit_rate_that_disagrees_gets_a_warning(load):
    with pytest.warns(UserWarning, match="state 0 has the exit rate 1, but its rates add up to 0.25"):
        assert rates(load(DRN.replace("!0.25", "!1"))) == RATES


def test_the_files_beside_a_prism_file_are_read(load):
    chain = load(
        PRISM,
        {
            ".lab.gz": gzip.compress(b'# Labels\n0="init" 1="deadlock" 2="up"\n0: 2\n1: 0 2\n'),
            ".sta": "# States\n(n,busy)\n0:(-1,false)\n2:(7,true)\n1:(0,true)\n",
            "1.srew": '# Reward structure "cost"\n# State rewards\n3 1\n2 -1/2\n',
            "1.trew": '# Reward structure: "cost"\n# Transition rewards\n3 2\n2 1 10\n1 0 1\n',
            "2.srew": "# Reward structure\n3 0\n",
            "31.srew": "this belongs to m3.tra",
            "3.tra": "",
        },
    )
    assert named(chain.labels) == {"init": [1], "deadlock": [], "up": [0, 1]}
    assert named(chain.rewards) == {"cost": [0, 3, 19.5], "reward2": [0, 0, 0]}
    for copy in (chain, pickle.loads(pickle.dumps(chain))):
        assert list(copy.states) == [(-1, False), (0, True), (7, True)]
        assert copy.states.variables == ("n", "busy")


def test_the_files_beside_a_storm_file_are_read(load):
    beside = {".lab": "#DECLARATION\ninit up\n2 none\n#END\n0 up 2\n1 init up\n", ".state.rew": "1 4\n"}
    chain = load(STORM, {**beside, ".trans.rew": "1 0 2\n", ".wear.trans.rew": "0 1 8\n"})
    assert named(chain.labels) == {"init": [1], "up": [0, 1], "2": [0], "none": []}
    assert named(chain.rewards) == {"reward": [0, 10, 0], "wear": [2, 0, 0]}


def test_other_files_or_none_can_be_named(load, tmp_path):
    beside = {".lab": "damaged", "-other.lab": '0="x"\n2: 0\n', "-other.srew": "3 1\n0 4\n", ".sta": "damaged"}
    chain = load(PRISM, beside, labels=tmp_path / "m-other.lab", states=False, rewards={"y": tmp_path / "m-other.srew"})
    assert (named(chain.labels), named(chain.rewards)) == ({"x": [2]}, {"y": [4, 0, 0]})


@pytest.mark.parametrize(("body", "expected"), [("2\n0 1 10\n0 0 1", 35), ("2\n0 1 10\n0 1 100", 210)])
def test_parallel_transitions_share_a_reward_or_have_one_each(load, body, expected):
    chain = load("2 3\n0 1 1 a\n0 0 5\n0 1 2 b\n", {".trew": f"2 {body}\n"})
    assert named(chain.rewards) == {"reward": [expected, 0]}


@pytest.mark.parametrize(
    ("kind", "body", "holds", "expected"),
    [
        ("coordinate pattern symmetric", "2 2 1\n2 1", "generator", [[0, 1], [1, 0]]),
        ("array integer symmetric", "3 3\n-3\n1\n2\n-1\n0\n-2", "generator", [[0, 1, 2], [1, 0, 0], [2, 0, 0]]),
        ("array real general", "2 2\n-1\n1\n3\n-3", "transposed", [[0, 1], [3, 0]]),
        ("array real general", "2 2\n0.5\n0.25\n0.5\n0.75", "rates", [[0, 0.5], [0.25, 0]]),
    ],
)
def test_the_caller_says_what_a_matrix_holds(load, kind, body, holds, expected):
    text = f"%%MatrixMarket matrix {kind}\n{body}\n"
    assert rates(load(text, holds=holds)) == expected
    if holds != "generator":
        with pytest.raises(ctmc.FormatError, match=r"m\.tra: row . .*(looks transposed|discrete-time)"):
            load(text)


FAULTS = [
    ("", None, "the file is empty"),
    (b"\x89PNG\0\0", 1, "not text"),
    (PRISM[:-6], 5, "ends after 3 of its 4 entries"),
    (PRISM[:-3], 6, "expected 'source target rate' .*: '2 1'"),
    (PRISM[:-5], 6, "expected 'source target rate'|ends after 3 of its 4"),
    (PRISM + "2 0 1\n", 7, "more entries than the 4"),
    (PRISM.replace("0.25", "0,25"), 3, "expected"),
    (PRISM.replace("0.25", "-0.25"), 3, "a rate is negative: '0 1 -0.25'"),
    (PRISM.replace("0.25", "nan"), 3, "expected"),
    (PRISM.replace("0.25", "1e999"), 3, "not finite"),
    (PRISM.replace("0.25", "1/0"), 3, "not finite"),
    (PRISM.replace("1 2", "1 3"), 5, "the states are 0 to 2"),
    (PRISM.replace("1 2", "1 4294967298"), 5, "the states are 0 to 2"),
    (PRISM.replace("1 2", "1 1.5"), 5, "expected"),
    (PRISM.replace("CTMC", "DTMC"), 1, "of type DTMC"),
    ("4 5 7\n0 0 1 1\n", 1, "MDP"),
    ("0 0\n", 1, "at least one state"),
    ("4000000000 1\n0 1 1\n", 1, "limit on states .* CTMC_MAX_STATES"),
    ("2 4000000000\n0 1 1\n", 1, "limit on transitions"),
    (STORM.replace("1 2", "1 4000000000"), 4, "limit on states"),
    (STORM.replace("ctmc", "mdp"), 1, "of type MDP"),
    (STORM.replace("1 2", "1 0"), (4, None), "listed twice"),
    (DRN[:-8], 20, "state 2 has the exit rate 3, but its rates add up to 2; the file may be cut off"),
    (DRN[: DRN.index("state 2")], 16, "ends after 2 of its 3 states"),
    (DRN[: DRN.index("@model")], 8, "ends before @model"),
    (DRN.replace("@parameters\n", "@parameters\np q"), 4, "no parameters"),
    (DRN.replace("@parameters", "@value_type: double-interval"), 3, "only plain numbers"),
    (DRN.replace("state 1", "state 2"), 13, "in order"),
    (DRN.replace("[2,0]", "[2]"), 13, "2 rewards"),
    (DRN.replace("\t\t2 : 1e", "\taction 1\n2 : 1e"), 16, "only one action"),
    (DRN.replace("up", "über").encode("latin-1"), 10, "not UTF-8"),
    (DRN.replace("\n3\n", "\n4000000000\n"), 8, "limit on states"),
    (MTX.replace("real", "complex"), 1, "expected"),
    (MTX.replace("3 3 4", "3 2 4"), 3, "square"),
    (MTX.replace("1 2 .", "0 2 ."), 4, "the states are 1 to 3"),
    (MTX.replace("general", "symmetric"), 7, "both sides"),
    (MTX[:-7], 6, "ends after 3 of its 4"),
    ("%%MatrixMarket matrix array real general\n1000000 1000000\n1\n", 2, "limit on file_size"),
    (gzip.compress(PRISM.encode())[:-9], range(8), "gzip data is cut off"),
    (gzip.compress(PRISM.encode())[:-8] + bytes(8), range(8), "gzip data is damaged"),
]


@pytest.mark.parametrize("block", [1, 1 << 20])
def test_a_fault_is_named_with_its_file_and_line(load, monkeypatch, block):
    monkeypatch.setattr(_source, "_BLOCK", block)
    for text, line, cause in FAULTS:
        with pytest.raises(ctmc.FormatError, match=rf"m\.tra(, line \d+)?: .*({cause})") as caught:
            load(text)
        assert caught.value.line in (line if isinstance(line, tuple | range) else [line]), caught.value
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("ending", "text", "line", "cause"),
    [
        (".lab", '0="init"\n0: 1\n', 2, "not declared"),
        (".lab", '0="init"\n3: 0\n', 2, "the states are 0 to 2"),
        (".lab", "#DECLARATION\ninit\n#END\n0 ini", 4, "'ini' is not declared"),
        (".lab", "#DECLARATION\ninit\n", 2, "ends before #END"),
        (".sta", "(x)\n0:(1)\n1:(2)\n", 3, "ends after 2 of its 3 states"),
        (".sta", "(x)\n0:(1)\n1:(2,3)\n", 3, "a value for each"),
        (".srew", "4 0\n", 1, "for 4 states, but the chain has 3"),
        (".srew", "3 2\n0 1\n0 1\n", 3, "listed twice"),
        (".trew", "3 1\n0 2 1\n", 2, "no such transition"),
        (".trew", "3 2\n0 1 1\n", 2, "ends after 1 of its 2"),
    ],
)
def test_a_fault_beside_the_file_is_named_too(load, ending, text, line, cause):
    with pytest.raises(ctmc.FormatError, match=rf"m\{ending}, line {line}: .*{cause}"):
        load(PRISM, {ending: text})


def test_a_file_without_counts_that_stops_in_mid_line_gets_a_warning(load):
    with pytest.warns(UserWarning, match="line 5: .* may be cut off"):
        load(STORM[:-1])
    with pytest.warns(UserWarning, match=r"m\.state\.rew: the file is empty"):
        load(STORM, {".state.rew": ""})


@needs_kernels
@pytest.mark.parametrize("filler", ["\0", "7", "\n", "#\n", "1 0 1\n", "1 : 1\n"])
def test_an_endless_gzip_file_is_refused_early(tmp_path, limits, monkeypatch, filler):
    monkeypatch.setattr(_source, "_BLOCK", 1 << 12)
    limits.file_size = 10**7
    path = tmp_path / "endless.gz"
    endless = gzip.compress(filler.encode() * 10**5) * 1000
    for opening in ("", PRISM, STORM, DRN, MTX):
        path.write_bytes(gzip.compress(opening.encode()) + endless)
        with pytest.raises(ctmc.FormatError) as caught:
            ctmc.read(path)
        assert caught.value.line < 10**5


def test_the_limit_on_size_counts_unpacked_bytes(load, limits):
    limits.file_size = 500
    with pytest.raises(ctmc.FormatError, match="limit on file_size is 500"):
        load(gzip.compress((PRISM + "\n" * 500).encode()))


def sample_answers(chain, start):
    def steady(vector):
        return chain.stationary(start=start).probabilities @ vector

    def repairs():
        return steady(chain.rewards["num_repairs"])

    return {
        "states": lambda: len(chain),
        "offdiag_nonzero": lambda: np.count_nonzero(rates(chain)),
        "init": lambda: np.flatnonzero(chain.labels["init"]),
        "steady_serve1": lambda: steady(chain.labels["serve1"]),
        "steady_premium": lambda: steady(chain.labels["premium"]),
        "steady_percent_op": lambda: steady(chain.rewards["percent_op"]),
        "steady_repairs_per_time": repairs,
        "long_run_four": lambda: steady(chain.labels["four"]),
        "long_run_state0": lambda: steady(np.arange(len(chain)) == 0),
        "long_run_from_first": lambda: steady(np.eye(len(chain))).round(10),
        "reach_not_idle1_by_1": lambda: chain.hitting_probability(~chain.labels["idle1"], 1)[start],
        "reach_failed_by_1": lambda: chain.hitting_probability("failed", 1)[start],
        "mttf": lambda: chain.hitting_time("failed")[start],
        "p_state0_at_1": lambda: chain.transient(1, start)[0],
        "p_four_at_1": lambda: chain.transient(1, start) @ chain.labels["four"],
        "dist_at_1_from_first": lambda: chain.transient(1, start),
    }


def test_the_files_of_other_tools_give_their_known_answers():
    folder = shared("formats")
    for name, expected in json.loads((folder / "answers.json").read_text()).items():
        options = {"holds": "rates"} if name.startswith("mtx") else {}
        if name.startswith("storm"):
            options = {"labels": folder / "storm/autoParser.lab", "rewards": folder / "storm/autoParser.state.rew"}
        chain = ctmc.read(folder / name, **options)
        answers = sample_answers(chain, expected.get("init", [0])[0])
        for key in expected.keys() - {"entries", "storm_says"}:
            assert_digits(answers[key](), expected[key], 1e-10, f"{key} of {name}")
