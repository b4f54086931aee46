import csv
import io
import json
import shlex
import shutil
from dataclasses import dataclass

import pytest
from support import ROOT

from maint._cli import main

_NAMES = {"fleet": "on-demand-fleet", "channels": "dedicated-fleet", "net": "spares-network", "unit": "monitored-unit"}
_TRUCKS = """model = "dedicated-fleet"
time_unit = "hour"
parameters = { units = 28, demand = 24, crews = 6, failure_rate = "1/400", repair_rate = "1/72" }
"""


@dataclass
class Ending:
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def complaints(self):
        """Standard error, but for the reminder that the examples' [durations] get."""
        return [line for line in self.err.splitlines() if "[durations] were left out" not in line]

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out, newline="")))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that has the examples as fleet.toml, channels.toml, net.toml and unit.toml.

    It also has trucks.toml, a dedicated fleet in hours.
    """
    for short, name in _NAMES.items():
        shutil.copy(ROOT / f"examples/{name}.toml", tmp_path / f"{short}.toml")
    (tmp_path / "trucks.toml").write_text(_TRUCKS)
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        actual = main(shlex.split(line))
        ending = Ending(*capsys.readouterr())
        assert actual == status, ending.err
        return ending

    return run


@pytest.fixture
def refused(run):
    """Runs a command line that must fail with one message and no result, and returns the message."""

    def refused(line):
        ending = run(line, status=2)
        errors = [line for line in ending.err.splitlines() if not line.startswith("maint: warning: ")]
        assert not ending.out
        assert len(errors) == 1
        assert errors[0].startswith("maint: error: ")
        return errors[0]

    return refused
