import json

import pytest
from support import ROOT

from maint._cli import main


def test_the_published_drone_fleet_is_reported(capsys):
    assert main(["solve", str(ROOT / "examples/on-demand-fleet.toml")]) == 0
    assert "0.984974" in capsys.readouterr().out


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_solves_to_json(path, capsys):
    assert main(["solve", str(path), "--format", "json"]) == 0
    assert list(json.loads(capsys.readouterr().out)) == ["model", "parameters", "measures", "cost"]
