"""Files as the released PRISM, Storm and SciPy write them."""

import bz2
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
from support import assert_digits

import ctmc

RATES = [[-2, 2], [10, -10]]
TRA = "2 2\n0 1 2\n1 0 10\n"


@pytest.fixture
def load(tmp_path):
    """Writes the files, by their endings, and reads the first."""

    def write_and_read(files, **options):
        for ending, content in files.items():
            (tmp_path / f"m{ending}").write_bytes(content if isinstance(content, bytes) else content.encode())
        return ctmc.read(tmp_path / f"m{next(iter(files))}", **options)

    return write_and_read


def archive(mode, *texts):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode=mode, format=tarfile.PAX_FORMAT) as tar:
        for text in texts:
            header = tarfile.TarInfo("modèle")  # This name needs an extended header.
            header.size = len(text)
            tar.addfile(header, io.BytesIO(text.encode()))
    return file.getvalue()


def test_a_transition_reward_without_a_name_belongs_to_the_state_reward_of_its_file_name(load):
    srew = '# Reward structure "cost"\n# State rewards\n2 1\n1 6\n'
    chain = load({".tra": "2 2\n0 2:1\n1 10:0\n", ".srew": srew, ".trew": "2 1\n0 30:1\n1\n"})
    assert list(chain.rewards) == ["cost"]
    assert_digits(chain.stationary().probabilities @ chain.rewards["cost"], 51)


def test_rows_that_sum_to_1_get_a_warning_unless_something_gives_the_type(load):
    text = "2 3\n0 0 0.9\n0 1 0.1\n1 0 1\n"
    with pytest.warns(UserWarning, match="every row sums to 1") as caught:
        load({".tra": text})
    assert caught[0].filename == __file__
    assert len(load({".tra": text}, holds="rates")) == len(load({".tra": f"# Transitions (CTMC)\n{text}"})) == 2


def test_the_transitions_may_name_the_initial_state(load):
    assert load({".tra": "2 2\n- 1 -\n0 1 2\n1 0 10\n"}).labels["init"].tolist() == [False, True]
    with pytest.raises(ctmc.FormatError, match="line 2: the states are 0 to 1"):
        load({".tra": "2 2\n- 2 -\n0 1 2\n1 0 10\n"})


def test_the_export_for_matlab_comes_with_labels_states_and_rewards(load):
    chain = load(
        {
            ".tra": "R = sparse(2,2);\nR(1,2)=2;\nR(2,1)=10;\n",
            ".lab": "l_init=sparse(2,1);\nl_up2=sparse(2,1);\n\nl_up2(1)=1;\nl_init(2)=1;\n",
            ".sta": "% (n,b)\nstates=[\n4,false\n-1,true\n];\n",
            ".srew": '% Reward structure "cost"\n% State rewards\nc1 = sparse(2,1);\nc1(2)=6;\n',
            ".trew": '% Reward structure "cost"\n% Transition rewards\nC1 = sparse(2,2);\nC1(1,2)=30;\n',
        }
    )
    assert {name: mask.tolist() for name, mask in chain.labels.items()} == {"init": [0, 1], "up2": [1, 0]}
    assert (list(chain.states), chain.states.variables) == ([(4, 0), (-1, 1)], ("n", "b"))
    assert chain.rewards["cost"].tolist() == [60, 6]


@pytest.mark.parametrize(
    ("names", "expected"),
    [("cost    ", ["cost", "reward"]), (" cost ", ["reward", "cost"]), ("reward  ", ["reward", "reward2"])],
)
def test_a_drn_reward_may_have_an_empty_name_beside_another(load, names, expected):
    states = "state 0 [1, 2]\naction 0\n1 : 2\nstate 1 [0, 0]\naction 0\n0 : 10\n"
    chain = load({".drn": f"@type: CTMC\n@reward_models\n{names}\n@nr_states\n2\n@model\n{states}"})
    assert [chain.rewards[name][0] for name in expected] == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "coordinate unsigned-integer general\n2 2 2\n1 2 2\n2 1 10\n",
        "coordinate real general\n% 2D\n2 2 2\n1 2 0.2D+01\n2 1 1d1\n",
        "array real general\n2 2\n-2\n1.D1\n2\n-10\n",
    ],
)
def test_matrix_market_files_may_be_unsigned_or_have_fortran_exponents(load, text):
    assert np.array_equal(load({".mtx": f"%%MatrixMarket matrix {text}"}).generator.toarray(), RATES)


@pytest.mark.parametrize(
    "data",
    [lzma.compress(TRA.encode()), bz2.compress(TRA.encode()), *(archive(mode, TRA) for mode in ("w", "w:gz", "w:xz"))],
    ids=["xz", "bzip2", "tar", "tar in gzip", "tar in xz"],
)
def test_every_packing_is_seen_through(load, data):
    assert np.array_equal(load({".tra": data}).generator.toarray(), RATES)


def test_what_is_packed_in_another_way_is_named(load):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as zipped:
        zipped.writestr("m.tra", TRA)
    with pytest.raises(ctmc.FormatError, match="zip archive"):
        load({".zip": file.getvalue()})
    with pytest.raises(ctmc.FormatError, match="more than one file"):
        load({".tra.gz": archive("w:gz", TRA, TRA)})
    with pytest.raises(ctmc.FormatError, match="xz data is cut off"):
        load({".tra.xz": lzma.compress(TRA.encode())[:-20]})
