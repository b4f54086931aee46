import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK, PRICES, SIZES
from support import ROOT

import maint
from maint._designs import sweep as _sweep

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, locks and resource limits")


@pytest.fixture(params=["csv", "json", "parquet"])
def path(request, tmp_path):
    if request.param == "parquet":
        pytest.importorskip("pyarrow")
    return tmp_path / f"out.{request.param}"


@pytest.fixture
def work(monkeypatch):
    """Records the first row of each chunk that is solved, and presses Ctrl-C once, at row `work.stop`."""
    piece_of = _sweep._piece_of

    def spy(study, chunk, format):
        if chunk.start == spy.stop:
            spy.stop, spy.starts = None, []
            raise KeyboardInterrupt
        spy.starts.append(chunk.start)
        return piece_of(study, chunk, format)

    spy.stop, spy.starts = None, []
    monkeypatch.setattr(_sweep, "_piece_of", spy)
    return spy


def write(path, model=FLEET, vary=SIZES, prices=PRICES, **how):
    return maint.sweep_to_file(model, vary, path, prices, chunk_size=40, **how)


def interrupt(work, path, **how):
    work.stop = 120
    with pytest.raises(KeyboardInterrupt) as caught:
        write(path, **how)
    return caught.value


def uninterrupted(path, **how):
    file = io.BytesIO()
    write(file, format=path.suffix[1:], **how)
    return file.getvalue()


def names(path):
    return sorted(os.listdir(path.parent))


@pytest.mark.parametrize(("model", "vary"), [(CHANNELS, {"units": range(1, 9)}), (NETWORK, {"repair_crews": (1, 8)})])
def test_the_file_reads_back_as_the_table(path, model, vary):
    pandas = pytest.importorskip("pandas")
    assert maint.sweep_to_file(model, vary, path, {"broken": 2}, chunk_size=1) == 8
    table = maint.sweep(model, vary, {"broken": 2}, chunk_size=1)
    if path.suffix == ".json":
        rows = json.loads(path.read_text())
        for name, column in table.items():
            np.testing.assert_array_equal(np.array([row[name] for row in rows], dtype=column.dtype), column)
    else:
        is_csv = path.suffix == ".csv"
        read = pytest.importorskip("pyarrow.csv").read_csv(path).to_pandas() if is_csv else pandas.read_parquet(path)
        pandas.testing.assert_frame_equal(read, table.to_pandas(), check_exact=True)
    assert names(path) == [path.name]


def test_ctrl_c_keeps_the_earlier_file_and_the_sweep_goes_on(path, work):
    path.write_text("earlier")
    assert interrupt(work, path).__notes__[0].startswith(f"120 of 200 designs are kept in {path}.partial")
    assert path.read_text() == "earlier"
    write(path)
    assert work.starts == [120, 160]
    assert path.read_bytes() == uninterrupted(path)
    assert names(path) == [path.name]


@pytest.mark.parametrize(
    ("damage", "start"),
    [
        (lambda data: data[:-1], 80),
        (lambda data: data + bytes(100), 120),
        (lambda data: data + b"\xff" * 100, 120),
        (lambda data: data[: len(data) // 2] + b"?" + data[len(data) // 2 + 1 :], 40),
        (lambda data: data[:325], 0),
        (lambda data: data[:40], 0),
        (lambda data: data[:5], 0),
    ],
)
def test_damaged_unfinished_work_is_done_again(tmp_path, work, damage, start):
    path, partial = tmp_path / "out.csv", tmp_path / "out.csv.partial"
    interrupt(work, path)
    partial.write_bytes(damage(partial.read_bytes()))
    write(path, resume=True)
    assert work.starts[0] == start
    assert path.read_bytes() == uninterrupted(path)


@pytest.mark.parametrize(
    "change",
    [
        {"model": FLEET.replace(order_rate=1 + 1e-15)},
        {"vary": {**SIZES, "units": range(2, 22)}},
        {"vary": dict(reversed(SIZES.items()))},
        {"prices": {**PRICES, "standby": 21}},
        {"require": {"pei3": (0.5, None)}},
        {"measures": ["pei3"]},
    ],
)
def test_the_work_of_another_sweep_is_never_mixed_in(tmp_path, work, change):
    path = tmp_path / "out.csv"
    interrupt(work, path)
    with pytest.raises(ValueError, match="a different sweep"):
        write(path, resume=True, **change)
    assert names(path) == ["out.csv.partial"]
    write(path, **change)
    assert path.read_bytes() == uninterrupted(path, **change)


def test_a_mistake_does_not_cost_the_unfinished_work(tmp_path, work):
    interrupt(work, tmp_path / "out.csv")
    with pytest.raises(ValueError, match="did you mean"):
        write(tmp_path / "out.csv", prices={"unservd": 1})
    write(tmp_path / "out.csv")
    assert work.starts[0] == 120


@pytest.mark.parametrize(("resume", "start"), [(True, 120), (False, 0)])
def test_the_user_decides_whether_a_price_function_is_the_same(tmp_path, work, resume, start):
    path, prices = tmp_path / "out.csv", lambda model, _: model.units
    interrupt(work, path, prices=prices)
    with pytest.raises(ValueError, match="cannot be compared"):
        write(path, prices=prices)
    write(path, prices=prices, resume=resume)
    assert work.starts[0] == start


@posix
def test_a_full_disk_loses_nothing(path, work):
    import resource

    expected = uninterrupted(path)
    path.write_text("earlier")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(expected) // 2, before[1]))
    try:
        with pytest.raises(OSError, match="File too large"):
            write(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert path.read_text() == "earlier"
    work.starts.clear()
    write(path)
    assert work.starts[0] > 0
    assert path.read_bytes() == expected


@posix
def test_a_process_killed_in_the_last_step_loses_nothing_and_leaves_no_draft(tmp_path, work):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    code = "import os, sys; from designs import *; maint._designs.sweep.join = lambda *_: os.kill(os.getpid(), 9); "
    code += "maint.sweep_to_file(FLEET, SIZES, sys.argv[1], PRICES, chunk_size=40)"
    assert subprocess.run([sys.executable, "-c", code, path], cwd=ROOT / "tests").returncode == -9
    assert path.read_text() == "earlier"
    write(path)
    assert work.starts == []
    assert path.read_bytes() == uninterrupted(path)
    assert names(path) == ["out.csv"]


@posix
def test_two_sweeps_cannot_write_one_file(tmp_path):
    def price(model, _):
        if np.size(model.units) == 40:
            try:
                write(tmp_path / "out.csv")
            except OSError as error:
                refusals.append(error.strerror)
        return model.units

    refusals = []
    write(tmp_path / "out.csv", prices=price)
    assert refusals == ["Another sweep is writing to this file"] * 5


def test_a_bad_output_fails_before_any_work(tmp_path, work):
    (tmp_path / "mine.csv.partial").write_text("my notes")
    with pytest.raises(FileExistsError):
        write(tmp_path / "mine.csv")
    assert (tmp_path / "mine.csv.partial").read_text() == "my notes"
    with pytest.raises(FileNotFoundError, match=r"out\.csv'$"):
        write(tmp_path / "nowhere" / "out.csv")
    with pytest.raises((IsADirectoryError, PermissionError)):
        write(tmp_path, format="csv")
    assert work.starts == []


@posix
def test_a_link_is_followed_and_a_device_written_directly(tmp_path):
    (tmp_path / "link.csv").symlink_to("real.csv")
    write(tmp_path / "link.csv")
    assert (tmp_path / "real.csv").read_bytes() == uninterrupted(tmp_path / "real.csv")
    assert write(os.devnull, format="csv") == 200
    assert not os.path.exists(os.devnull + ".partial")
