"""The command as a process of its own: pipes, signals and what it imports."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

MAINT = shutil.which("maint", path=Path(sys.executable).parent)
LONG_SWEEP = "sweep fleet.toml --set durations.repair= --measures pei3 --set vary.repair_rate={from=1,to=2,count=1e6}"

pytestmark = [pytest.mark.skipif(MAINT is None, reason="the command is not installed"), pytest.mark.usefixtures("run")]
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and devices")


def start(line, **how):
    return subprocess.Popen([MAINT, *line.split()], **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **how})


def test_an_example_pipes_into_solve_which_imports_nothing_heavy():
    with start("example on-demand-fleet", stderr=None) as example:
        profiled = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
        out, imports = start("solve -", stdin=example.stdout, env=profiled, text=True).communicate()
    assert "0.984974" in out
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "maint._cli" in modules
    heavy = ("scipy.sparse", "scipy.special", "scipy.stats", "scipy.optimize", "matplotlib", "tqdm", "pyarrow")
    assert not [name for name in modules if name.startswith(heavy)]


@on_posix
def test_closing_the_pipe_is_quiet():
    with start(f"{LONG_SWEEP} -f csv") as process:
        assert process.stdout.readline().startswith(b"units,crews")
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_behind_standard_output_is_one_message():
    with open("/dev/full", "wb") as full, start("solve trucks.toml", stdout=full) as process:
        assert process.stderr.read() == b"maint: error: standard output: No space left on device\n"
    assert process.returncode == 2


@on_posix
def test_a_terminated_sweep_keeps_the_earlier_file():
    Path("designs.csv").write_text("earlier")
    partial = Path("designs.csv.partial")
    with start(f"{LONG_SWEEP} -o designs.csv") as process:
        while process.poll() is None and not (partial.exists() and partial.stat().st_size > 1e5):
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        message = process.stderr.read().decode()
    assert process.returncode == 143
    assert message.startswith("maint: interrupted")
    assert Path("designs.csv").read_text() == "earlier"
