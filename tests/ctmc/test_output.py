import os
import stat
import subprocess
import sys
import threading

import pytest

from ctmc._output import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def put(path, data=b"new"):
    with atomic_write(path) as file:
        file.write(data)


@pytest.mark.parametrize("fault", [ValueError, KeyboardInterrupt])
def test_a_failed_write_keeps_the_earlier_file_and_leaves_no_draft(tmp_path, fault):
    put(tmp_path / "a", b"old")
    for name in "ab":
        with pytest.raises(fault), atomic_write(tmp_path / name) as file:
            file.write(b"half")
            raise fault
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


@posix
def test_a_link_and_the_permissions_survive(tmp_path):
    put(tmp_path / "real", b"old")
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link").symlink_to("real")
    put(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "real").stat().st_mode) == 0o640


def test_a_new_file_gets_the_usual_permissions(tmp_path):
    put(tmp_path / "ours")
    (tmp_path / "plain").touch()
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_read_only_file_is_refused(tmp_path):
    put(tmp_path / "a", b"old")
    (tmp_path / "a").chmod(0o444)
    if os.access(tmp_path / "a", os.W_OK):
        pytest.skip("this user may write to any file")
    with pytest.raises(PermissionError):
        put(tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == b"old"


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        put(tmp_path / "missing" / "a")
    assert caught.value.filename == str(tmp_path / "missing" / "a")


@posix
def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append((tmp_path / "pipe").read_bytes()), daemon=True)
    reader.start()
    put(tmp_path / "pipe")
    reader.join(10)
    assert received == [b"new"]


@posix
def test_standard_output_is_appended_to_when_the_shell_says_so(tmp_path):
    put(tmp_path / "log", b"old ")
    script = "from ctmc._output import atomic_write\nwith atomic_write('/dev/stdout') as file: file.write(b'new')"
    with open(tmp_path / "log", "ab") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    assert (tmp_path / "log").read_bytes() == b"old new"
