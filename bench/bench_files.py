"""Reading ten million transitions, against Storm's and SciPy's readers."""

import functools
import time

import chains
import pytest
from scipy import io, sparse

import ctmc

NAMES = {"prism": "line.tra", "storm": "line-storm.tra", "drn": "line.drn", "mtx": "line.mtx"}


@functools.cache
def chain():
    case = chains.line(4, 38)
    return ctmc.Chain(case.rates, labels={"init": [0], "full": case.vectors["label_full"]})


@pytest.fixture(scope="module", params=NAMES)
def written(request, tmp_path_factory):
    """The format, its files, and the seconds that writing them took."""
    folder, large = tmp_path_factory.mktemp("files"), chain()
    start = time.perf_counter()
    files = ctmc.write(large, folder / NAMES[request.param], request.param)
    yield request.param, files, time.perf_counter() - start
    for file in folder.iterdir():
        file.unlink()


def title(format):
    return f"read 11 million transitions, {format}"


def test_ours(race, note, written):
    format, files, seconds = written
    copy = race(title(format), "ours", lambda: ctmc.read(files[0]), rounds=1)
    assert (copy.generator != chain().generator).nnz == 0
    note(f"write 11 million transitions, {format}: {seconds:.1f} s")


def test_peer(race, written):
    format, files, _ = written
    if format == "mtx":
        race(title(format), "scipy.io.mmread", lambda: sparse.csr_array(io.mmread(files[0])), rounds=1)
    elif format == "prism":
        pytest.skip("no peer reads this format")
    else:
        stormpy = pytest.importorskip("stormpy")
        build = stormpy.build_model_from_drn if format == "drn" else stormpy.build_model_from_explicit
        assert race(title(format), "stormpy", lambda: build(*files), rounds=1).nr_states == len(chain())
