import errno
import os
from pathlib import Path

import pytest


@pytest.mark.parametrize("ending", ["csv", "JSON"])
def test_the_files_ending_chooses_the_format(run, ending):
    assert not run(f"solve fleet.toml --output result.{ending}").out
    assert Path(f"result.{ending}").read_text() == run(f"solve fleet.toml --format {ending.lower()}").out


@pytest.mark.parametrize("command", ["solve", "optimize", "sweep", "simulate --horizon 2000"])
@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_a_full_disk_leaves_the_earlier_file(refused, monkeypatch, command, form):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("result").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in refused(f"{command} fleet.toml -f {form} -o result")
    assert Path("result").read_text() == "earlier"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve fleet.toml -o ./fleet.toml", "would overwrite fleet.toml"),
        ("solve net.toml --cases fleet.toml -o fleet.toml", "would overwrite fleet.toml"),
        ("fit fleet.toml -o fleet.toml", "would overwrite fleet.toml"),
        ("example spares-network -o fleet.toml", "exists"),
        ("solve fleet.toml -o a.svg --plot a.svg", "would overwrite a.svg"),
        ("solve fleet.toml -o missing/a.csv", "folder does not exist"),
        ("solve fleet.toml -o .", "is a folder"),
        ("solve fleet.toml -o ''", "needs the name"),
        ("solve fleet.toml -o result.ods", "end the name in .xlsx or .csv"),
        ("solve fleet.toml -o net.toml", "would overwrite the scenario net.toml"),
        ("sweep fleet.toml -f csv -o unit.toml", "would overwrite the scenario unit.toml"),
    ],
)
def test_a_harmful_or_impossible_output_is_refused_and_nothing_changes(refused, line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in refused(line)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
