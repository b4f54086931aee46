"""The stand-in network, against the chain that the example builds a state at a time, and against a closed form."""

import runpy
import shutil

import numpy as np
import pytest
from support import ROOT, assert_digits, assert_measures, example

import maint
from maint._cli import main

NETWORK = example("stand-in-network")


@pytest.mark.parametrize("spares", [0, 1, 3])
def test_it_agrees_with_the_chain_from_explore(spares, backend):
    chain = runpy.run_path(str(ROOT / "examples/stand_in_spares.py"))["network"](spares)
    p, (down, down_repaired, covered, covered_repaired) = (
        chain.stationary("gth").probabilities,
        np.array(chain.states).T,
    )
    expected = {
        "missing": p @ (down + down_repaired),
        "standing_in": p @ (covered + covered_repaired),
        "broken": p @ (down + covered),
        "in_stock": p @ (spares - covered - covered_repaired),
        "availability": p @ (1 - (down + down_repaired) / 20),
    }
    network = NETWORK.replace(spares=spares)
    assert_measures(network.solve(backend), expected, 1e-11)
    short = down > spares - covered - covered_repaired
    assert_digits(network.time_to_shortage(backend=backend), chain.hitting_time(short)[0])


def test_with_no_spares_and_a_crew_for_every_job_the_sites_are_independent():
    solution = NETWORK.replace(spares=0, field_crews=20, repair_crews=20).solve()
    assert_digits(solution.availability, 200 / (200 + 10 + 0.5), 1e-13)


def test_more_spares_than_sites_only_add_to_the_stock():
    few, many = NETWORK.replace(active_units=3, spares=[3, 9]).solve().in_stock
    assert_digits(many, few + 6)


def test_too_many_sites_are_refused_before_any_search():
    with pytest.raises(ValueError, match=r"needs 49,99\d,\d{3},\d{3} states"):
        NETWORK.replace(active_units=100_000).solve()


def test_it_works_in_every_command_but_simulate(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/stand-in-network.toml", "s.toml")
    (tmp_path / "cases.csv").write_text("site,spares\nnorth,3\nsouth,0\n")
    small = "--set vary.spares=[2,3] --set vary.repair_crews=[2]"
    for line, expected in {
        "example stand-in-network": "trip_rate = 2.0",
        "solve s.toml --plot a.png": "0.993364",
        "solve s.toml --cases cases.csv": "0.993364",
        "solve s.toml --until 1e4 --plot b.png": "0.993364",
        f"optimize s.toml {small} --plot c.png": "spares = 3",
        f"sweep s.toml {small} --plot d.png": "0.993364",
    }.items():
        assert main(line.split()) == 0
        assert expected in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert main(["simulate", "s.toml", "--horizon", "10"]) == 2
    assert "cannot be simulated" in capsys.readouterr().err


def test_it_is_one_short_declaration():
    assert sum(len(path.read_text("utf-8").splitlines()) for path in (ROOT / "src/maint/stand_in").glob("*.py")) < 150
    assert maint.StandInNetwork._solver is None
