import collections
import os
import tarfile
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_digits

import ctmc
from ctmc.formats import _printing, _prism

NAMES = {"prism": "m.tra", "storm": "m.tra", "drn": "m.drn", "mtx": "m.mtx"}
PUMP = ctmc.Chain(
    [[0, 1 / 3, 0], [3, 0, 1e-5], [0, 0, 0]],
    labels={"init": [1], "failed": [2]},
    rewards={"power": [5, 0.1, 0], "idle": [0, 0, 0]},
)


@st.composite
def chains(draw, format):
    size = draw(st.integers(1, 6))

    def vectors(items):
        return st.lists(items, min_size=size, max_size=size)

    rates = np.array(draw(vectors(vectors(st.just(0.0) | st.floats(1e-300, 1e300)))))
    np.fill_diagonal(rates, 0)
    names = st.text("ab1é_-", min_size=1, max_size=3)
    label_names = names if format == "storm" else st.text("ab1é_- %$![]:,./", min_size=1, max_size=4)
    if format == "prism":
        names = label_names = st.from_regex(r"[ab_][ab1_]{0,2}", fullmatch=True)
    labels = draw(st.dictionaries(label_names, vectors(st.booleans()).filter(any), max_size=3))
    rewards = draw(st.dictionaries(names, vectors(st.floats(0 if format == "storm" else -1e300, 1e300)), max_size=3))
    states = draw(st.none() | vectors(st.tuples(st.integers(-(2**31), 2**31 - 1), st.booleans())))
    return ctmc.Chain(rates, states, labels={"init": [size - 1], **labels}, rewards=rewards)


def as_lists(arrays):
    return {name: array.tolist() for name, array in arrays.items()}


@pytest.mark.parametrize("format", NAMES)
@settings(derandomize=True, deadline=None, max_examples=15)
@given(data=st.data(), packed=st.sampled_from(["", ".gz", ".xz"]))
def test_write_then_read_returns_every_bit(tmp_path_factory, format, data, packed):
    chain = data.draw(chains(format))
    path = tmp_path_factory.mktemp("chain") / (NAMES[format] + packed)
    written = ctmc.write(chain, path, format)
    assert sorted(written) == sorted(map(str, path.parent.iterdir()))
    copy = ctmc.read(path, holds="rates")
    assert np.array_equal(copy.generator.toarray(), chain.generator.toarray())
    if format != "mtx":
        assert (as_lists(copy.labels), as_lists(copy.rewards)) == (as_lists(chain.labels), as_lists(chain.rewards))
    if format == "prism" and chain.states != range(1):
        assert list(copy.states) == list(chain.states)


@pytest.mark.parametrize("format", NAMES)
def test_the_ends_of_blocks_make_no_difference(tmp_path, monkeypatch, format):
    def contents():
        return [(tmp_path / name).read_text() for name in ctmc.write(PUMP, tmp_path / NAMES[format], format)]

    whole = contents()
    monkeypatch.setattr(_printing, "BLOCK", 1)
    assert contents() == whole


def test_prism_files_look_as_prism_writes_them(tmp_path):
    state = collections.namedtuple("state", "n busy")
    chain = ctmc.Chain(
        [[0, 0.5], [3, 0]], [state(4, False), state(-1, True)], labels={"init": [1]}, rewards={"r": [0, 2]}
    )
    expected = {
        "m.tra": "2 2\n0 1 0.5\n1 0 3\n",
        "m.lab": '0="init"\n1: 0\n',
        "m.sta": "(n,busy)\n0:(4,false)\n1:(-1,true)\n",
        "m.srew": '# Reward structure "r"\n# State rewards\n2 1\n1 2\n',
    }
    for _ in range(2):
        ctmc.write(chain, tmp_path / "m.tra")
        assert {path.name: path.read_text() for path in tmp_path.iterdir()} == expected
        chain = ctmc.read(tmp_path / "m.tra")


@pytest.mark.parametrize("states", [["up", "down"], [(1,), (1, 2)], [(1,), ("a",)], [2**70, 1], [(), ()]])
def test_states_that_are_not_numbers_are_left_out(tmp_path, states):
    assert len(ctmc.write(ctmc.Chain(np.zeros((2, 2)), states), tmp_path / "m.tra")) == 2


@pytest.mark.parametrize("states", [[2**31, 1], [(0, -(2**40)), (0, 1)]])
def test_states_that_prism_cannot_hold_are_left_out_with_a_warning(tmp_path, states):
    with pytest.warns(UserWarning, match="32 bits"):
        assert len(ctmc.write(ctmc.Chain(np.zeros((2, 2)), states), tmp_path / "m.tra")) == 2


def test_names_that_prism_would_reject_are_changed_with_a_warning(tmp_path):
    labels = {"all down": [0], "all_down": [1], "2é": [0], "min": [1]}
    chain = ctmc.Chain(np.zeros((2, 2)), labels=labels, rewards={"rate": [1, 0], "cost/h": [0, 1]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ctmc.write(chain, tmp_path / "m.tra")
    assert [warning.filename for warning in caught] == [__file__] * 4
    assert "label 'all down', so it is written as 'all_down_'" in str(caught[0].message)
    copy = ctmc.read(tmp_path / "m.tra")
    assert {name: mask.argmax() for name, mask in copy.labels.items()} == {
        "all_down_": 0, "all_down": 1, "_2_": 0, "min": 1, "init": 0
    }  # fmt: skip
    assert as_lists(copy.rewards) == {"rate_": [1, 0], "cost_h": [0, 1]}


@pytest.mark.parametrize("packed", [".gz", ".xz"])
def test_a_packed_drn_file_is_the_archive_that_storm_reads(tmp_path, packed):
    [plain], [path] = ctmc.write(PUMP, tmp_path / "m.drn"), ctmc.write(PUMP, tmp_path / f"m.drn{packed}")
    with tarfile.open(path) as archive, open(plain, "rb") as file:
        assert [archive.extractfile(member).read() for member in archive] == [file.read()]
    stormpy = pytest.importorskip("stormpy", minversion="2")
    assert stormpy.build_model_from_drn(path).initial_states == [1]


def test_scipy_reads_our_matrix_market(tmp_path):
    from scipy.io import mmread

    ctmc.write(PUMP, tmp_path / "m.mtx.gz")
    assert np.array_equal(mmread(str(tmp_path / "m.mtx.gz")).toarray(), PUMP.generator.toarray())


@pytest.mark.parametrize("format", ["storm", "drn"])
def test_storm_reads_what_we_write_and_we_what_it_writes(tmp_path, format):
    stormpy = pytest.importorskip("stormpy", minversion="2")
    files = ctmc.write(PUMP, tmp_path / NAMES[format], format)
    if format == "drn":
        model = stormpy.build_model_from_drn(files[0])
    else:
        model = stormpy.build_model_from_explicit(*files[:2], state_rewards=files[2])
    reward = 'R{"power"}' if format == "drn" else "R"
    expected = {
        'P=? [F<=9 "failed"]': PUMP.hitting_probability("failed", 9)[1],
        f"{reward}=? [C<=9]": PUMP.occupancy(9, 1) @ PUMP.rewards["power"],
    }
    for formula, value in expected.items():
        result = stormpy.model_checking(model, stormpy.parse_properties(formula)[0])
        assert_digits(result.get_value(model.initial_states[0]), value, 1e-6)
    stormpy.io.export_to_drn(model, str(tmp_path / "back.drn"))
    back = ctmc.read(tmp_path / "back.drn")
    assert_digits(back.generator.toarray(), PUMP.generator.toarray(), 1e-5)
    assert_digits(back.rewards["power" if format == "drn" else "reward"], PUMP.rewards["power"])


@pytest.mark.parametrize("format", ["prism", "storm", "drn"])
def test_prism_and_storm_get_an_initial_state(tmp_path, format):
    ctmc.write(ctmc.Chain([[0, 1], [2, 0]]), tmp_path / NAMES[format], format)
    assert as_lists(ctmc.read(tmp_path / NAMES[format]).labels) == {"init": [True, False]}


def test_a_failure_leaves_all_the_earlier_files(tmp_path, monkeypatch):
    def interrupted(name, reward):
        yield "half"
        raise KeyboardInterrupt

    ctmc.write(PUMP, tmp_path / "m.tra")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(_prism, "_rewards", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ctmc.write(ctmc.Chain(np.zeros((3, 3)), labels={"x": [0]}, rewards=PUMP.rewards), tmp_path / "m.tra")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("path", ["m.tra", "./m.tra", "m.tra.gz"])
def test_the_rewards_of_another_chain_are_neither_adopted_nor_removed(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    ctmc.write(ctmc.Chain([[0]], labels={"old": [0]}, rewards={"old": [1]}), "m.tra")
    with pytest.raises(FileExistsError, match=r"m\.srew"):
        ctmc.write(ctmc.Chain([[0]]), path)
    assert sorted(os.listdir()) == ["m.lab", "m.srew", "m.sta", "m.tra"]
    ctmc.write(ctmc.Chain([[0]], rewards={"new": [1]}), path)
    assert (list(ctmc.read(path).labels), list(ctmc.read(path).rewards)) == (["init"], ["new"])


def test_the_rewards_of_a_chain_with_a_longer_name_are_not_overwritten(tmp_path):
    ctmc.write(ctmc.Chain([[0]], rewards={"own": [1]}), tmp_path / "m1.tra")
    with pytest.raises(FileExistsError, match=r"m1\.srew would belong"):
        ctmc.write(PUMP, tmp_path / "m.tra")
    assert list(ctmc.read(tmp_path / "m1.tra").rewards) == ["own"]


@pytest.mark.parametrize(
    ("parts", "name", "format", "message"),
    [
        ({}, "m.txt", None, "does not tell the format"),
        ({}, "m.tra", "jani", "format must be one of"),
        ({}, "m.txt", "storm", "must end with .tra"),
        ({"labels": {"a b": [0]}}, "m.tra", "storm", "label 'a b' cannot be written"),
        ({"labels": {"a\nb": [0]}}, "m.drn", None, "cannot be written"),
        ({"rewards": {"../x": [1]}}, "m.tra", "storm", "cannot be written"),
        ({"rewards": {"x": [-1]}}, "m.tra", "storm", "negative"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, parts, name, format, message):
    with pytest.raises(ValueError, match=message):
        ctmc.write(ctmc.Chain([[0]], **parts), tmp_path / name, format)
    assert not list(tmp_path.iterdir())
