"""--durations, and what the commands say without it."""

from pathlib import Path

import pytest
from scipy import stats

import maint

SHOP = """model = "spares-network"
time_unit = "day"
parameters = { active_units = 10, mtbf = "20 days", mttr = "1 day", spares = 2, repair_crews = 1 }
prices = { missing = 100, spares = 3 }
vary = { spares = { from = 0, to = 6 } }
durations = { repair = { distribution = "lognormal", median = "18 h", sigma = 1 } }
"""
NETWORK = maint.SparesNetwork(active_units=10, failure_rate=0.05, repair_rate=1, spares=2, repair_crews=1)
TIMES = {"repair": stats.lognorm(1, scale=0.75)}


@pytest.fixture(autouse=True)
def _shop(run):
    Path("shop.toml").write_text(SHOP)


@pytest.mark.parametrize("command", ["solve", "optimize", "sweep"])
def test_without_the_flag_a_command_says_that_it_left_the_durations_out(run, command):
    assert "left out; pass --durations" in run(f"{command} shop.toml").err
    assert "maint simulate uses them" in run(f"{command} shop.toml --set durations.failure=20").err
    assert "left out" not in run(f"{command} shop.toml --durations").err


def test_solve(run):
    expected, record = NETWORK.solve(durations=TIMES), run("solve shop.toml --durations -f json").json
    assert record["measures"] == pytest.approx(expected.to_dict())
    assert record["relative_error"] == pytest.approx(expected.error, rel=1e-3)
    assert record["durations"] == {"repair": {"distribution": "lognormal", "median": 0.75, "sigma": 1}}
    assert float(run("solve shop.toml --durations -f csv").rows[0]["relative_error"]) < 1e-3
    report = run("solve shop.toml --durations").out
    assert "lognormal(median=0.75, sigma=1) in days" in report
    assert "the measures are right to about 0.0" in report


def test_a_measure_that_is_too_rare_for_the_fit_is_named(run):
    report = run("solve shop.toml --durations --set spares=60 --set mtbf=200days --set durations.repair=1day").out
    assert "but for these" in report
    assert "stockout        may be off by" in report


def test_observed_and_phase_type_times(run):
    observed = run("solve shop.toml --durations --set 'durations.repair=[0.5, 1, 3]' -f json").json
    assert observed["measures"]["missing"] == pytest.approx(NETWORK.solve(durations={"repair": [0.5, 1, 3]}).missing)
    assert "3 observed times" in run("solve shop.toml --durations --set 'durations.repair=[0.5, 1, 3]'").out
    time = '{ distribution = "phase-type", initial = [1, 0], rates = [[-2, 2], [0, -2]] }'
    line, erlang = f"solve shop.toml --durations --set 'durations.repair={time}'", {"repair": stats.gamma(2, scale=0.5)}
    assert run(f"{line} -f json").json["measures"] == pytest.approx(NETWORK.solve(durations=erlang).to_dict())
    assert "the measures are exact." in run(line).out


def test_a_table_of_cases(run, refused):
    Path("sites.csv").write_text("site,spares\nNorth,1\nSouth,2\n")
    _, south = run("solve shop.toml --durations --cases sites.csv -f json").json
    assert south["cost"] == pytest.approx(NETWORK.solve(durations=TIMES).priced(missing=100, spares=3))
    assert 0 < south["relative_error"] < 1e-3
    Path("sites.csv").write_text("site,mttr\nNorth,1\nSouth,2\n")
    assert "takes its place" in refused("solve shop.toml --durations --cases sites.csv")


def test_optimize_and_sweep(run):
    best = maint.optimize(NETWORK, {"spares": range(12)}, {"missing": 100, "spares": 3}, durations=TIMES)
    wider = "shop.toml --durations --set vary.spares.to=11"
    assert run(f"optimize {wider} -f json").json["cost"] == pytest.approx(best.cost)
    today = NETWORK.solve(durations=TIMES).priced(missing=100, spares=3)
    assert f"saves {today - best.cost:.6g}" in run(f"optimize {wider}").out
    rows = run(f"sweep {wider} -f csv").rows
    assert min(float(row["cost"]) for row in rows) == pytest.approx(best.cost)
    assert "relative_error" in run("sweep shop.toml --durations --measures missing").out


@pytest.mark.parametrize("command", ["solve", "optimize", "sweep"])
def test_the_pictures(run, command):
    pytest.importorskip("matplotlib")
    run(f"{command} shop.toml --durations --plot shop.svg")
    assert ("Exponential times" in Path("shop.svg").read_text(encoding="utf-8")) == (command == "solve")


def test_what_is_refused(run, refused):
    assert "has no times for --durations" in refused("solve trucks.toml --durations")
    assert "no use with --until" in refused("solve shop.toml --durations --until 5")
    assert "simulate" in refused("solve shop.toml --durations --set durations.failure=20")
    assert "lead_time" in refused("optimize unit.toml --durations --set durations.lead=1")
    assert "overrides the repair_rate" in run("solve shop.toml --durations --set mttr=2days").err
