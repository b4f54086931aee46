import contextlib
import gzip
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import needs_kernels

import ctmc
from ctmc._backend import kernel

PIECES = [
    *'0123 \t\n\r.-+eE/:,;=!()[]"#%@$x\0é٣\x0c\xa0',
    *["", "1e999", "1e308", "1e-320", "9" * 400, "99999", "1/0", "nan", "true", "state ", "action ", "//", "@model\n"],
    *["- 1 -\n", "D+0", "l_up", "sparse(", "1,000", "\ufeff"],
]
CHAIN = ctmc.Chain(
    [[0, 0.25, 0], [3, 0, 1e-5], [0, 0, 0]],
    [(0, False), (1, True), (2, True)],
    labels={"init": [0], "up": [0, 1]},
    rewards={"power": [5, 2, 0]},
)
EXTRA = {"prism": {"m.trew": "3 3\n0 4:1\n1 1:0 2:2\n"}, "storm": {"m.trans.rew": "0 1 4\n1 0 1\n"}}
# The forms that we read but do not write. The first file of each is the main one.
BY_HAND = {
    "table": {"m.csv": 'Pumps\nfrom;to;rate\nup;"half; way";0,25\n"half; way";up;3\nup;up;1/4\nz;z;0\n'},
    "matlab": {
        "m.tra": "R = sparse(2,2);\nR(1,2)=2;\nR(2,1)=10;\n",
        "m.lab": "l_init=sparse(2,1);\nl_up=sparse(2,1);\n\nl_init(2)=1;\nl_up(1)=1;\n",
        "m.sta": "% (n,b)\nstates=[\n0,false\n1,true\n];\n",
        "m.srew": "c = sparse(2,1);\nc(2)=6;\n",
    },
    "rows": {"m.tra": "2 2\n- 1 -\n0 2:1:a\n1 10:0\n", "m.trew": "2 1\n0 30:1\n1\n"},
    "array": {"m.mtx": "%%MatrixMarket matrix array real symmetric\n2 2\n-1.5D+00\n1.5\n-1.5\n"},
    "placeholders": {
        "m.drn": "@type: CTMC\n@placeholders\n$a : 1/2\n@reward_models\nc  \n@nr_states\n2\n@model\n"
        'state 0 !$a [1, 2] init "a b"\naction 0 [0, 1]\n1 : $a\nstate 1 [0, 0]\naction x\n0 : 3\n'
    },
}
EXAMPLES = settings().max_examples  # The thorough profile has far more.
EXPECTED_WARNINGS = ".*(cut off|as they stand|diagonal is rebuilt|is empty|every row sums to 1|spelt differently)"


@needs_kernels
@settings(max_examples=EXAMPLES * 5 // 2)
@given(st.lists(st.sampled_from(PIECES) | st.floats().map(repr) | st.integers(0).map(str), max_size=12))
def test_the_scanner_and_its_fallback_agree(pieces):
    compiled, python = (kernel("scanner", backend).scan("".join(pieces) + "\n") for backend in ("compiled", "python"))
    assert compiled[0] == python[0]
    np.testing.assert_array_equal(compiled[1], python[1])
    np.testing.assert_array_equal(compiled[2], python[2])


@pytest.fixture(scope="module", params=["prism", "storm", "drn", "mtx", *BY_HAND])
def files(request, tmp_path_factory):
    folder, format = tmp_path_factory.mktemp("fuzz"), request.param
    if format in BY_HAND:
        main = folder / next(iter(BY_HAND[format]))
    else:
        main = ctmc.write(CHAIN, folder / f"m.{format if format in ('drn', 'mtx') else 'tra'}", format)[0]
    for name, text in (EXTRA | BY_HAND).get(format, {}).items():
        (folder / name).write_text(text)
    ctmc.read(main)
    return main, {path: path.read_text() for path in sorted(folder.iterdir())}


@given(
    st.integers(0, 99),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 3), st.sampled_from(PIECES)), min_size=1, max_size=3),
)
def test_a_damaged_file_gives_a_chain_or_a_clear_error(files, choice, edits):
    main, texts = files
    path = list(texts)[choice % len(texts)]
    words = re.findall(r"\w+|\W", texts[path])
    for place, length, piece in edits:
        place %= len(words)
        words[place : place + length] = [piece]
    path.write_bytes("".join(words).encode())
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", EXPECTED_WARNINGS)
            assert np.isfinite(ctmc.read(main).generator.data).all()
    except ctmc.FormatError as error:
        assert error.path in map(str, texts)
        assert len(error.cause) < 400
    except ImportError as error:  # The damage can make it look like a model for stormpy.
        assert "pip install" in str(error)
    finally:
        path.write_text(texts[path])


@pytest.mark.parametrize("packing", ["", ".gz", ".xz"])
@given(st.integers(0, 9999), st.integers(0, 3), st.binary(max_size=3))
def test_a_damaged_archive_gives_a_chain_or_a_clear_error(tmp_path_factory, packing, place, length, piece):
    path = tmp_path_factory.getbasetemp() / "archive.drn"
    [packed] = ctmc.write(CHAIN, f"{path}{packing or '.gz'}")
    data = bytearray(Path(packed).read_bytes())
    data = data if packing else bytearray(gzip.decompress(data)[:1500])
    data[place % len(data) : place % len(data) + length] = piece
    path.write_bytes(data)
    with contextlib.suppress(ctmc.FormatError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", EXPECTED_WARNINGS)
        chain = ctmc.read(path)
        assert not packing or (chain.generator != CHAIN.generator).nnz == 0  # A checksum guards a packed file.


def test_no_cut_in_a_file_with_counts_goes_unseen_before_its_last_number(tmp_path):
    chain = ctmc.Chain([[0, 0.25], [3, 0]])
    for name in ("m.tra", "m.drn", "m.mtx"):
        path = tmp_path / name
        ctmc.write(chain, path)
        text = path.read_text()
        for length in range(text.rindex(" ") + 1):
            path.write_text(text[:length])
            with pytest.raises(ctmc.FormatError):
                ctmc.read(path)
