import pytest

import maint

SHORT = "--horizon 5000 --seed 1"


def test_a_seeded_run_is_the_librarys(run):
    record = run(f"simulate fleet.toml {SHORT} --set durations.repair=1.0 -f json").json
    own = maint.simulate(maint.OnDemandFleet(**record["parameters"]), 5000, seed=1, durations={"repair": 1.0})
    assert record["measures"] == own.to_dict()
    assert tuple(record["intervals"]["pei3"].values()) == own.interval("pei3")
    assert record["intervals"]["cost"]["low"] < record["cost"] < record["intervals"]["cost"]["high"]
    assert (record["seed"], record["horizon"], record["events"]) == (1, 5000, own.events)


def test_with_a_crew_for_each_unit_the_repair_times_shape_does_not_matter(run):
    """The dedicated fleet's shop is then an infinite-server station, which only the mean affects."""
    rows = run(f"simulate channels.toml {SHORT} --set crews=8 --measures broken,unserved -f csv").rows
    assert [row["measure"] for row in rows] == ["broken", "unserved_1", "unserved_2", "unserved_3", "cost"]
    for row in rows:
        assert abs(float(row["estimate"]) - float(row["exact"])) < float(row["high"]) - float(row["low"])


@pytest.mark.parametrize("scenario", ["fleet.toml", "channels.toml", "net.toml", "unit.toml"])
def test_each_example_runs_without_a_warning_and_names_its_seed(run, scenario):
    ending = run(f"simulate {scenario} --seed 7")
    assert "seed 7" in ending.out
    assert "95% interval" in ending.out
    assert not ending.err


def test_a_run_that_is_too_short_gets_one_warning(run):
    (warning,) = run("simulate net.toml --horizon 10 --seed 1").err.splitlines()
    assert "missing, broken" in warning


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set simulate.horizon=", "pass --horizon"),
        ("--set durations.repiar=1", "did you mean 'repair'?"),
        ("--set durations.repair=-1", "repair"),
        ("--seed -1", "whole number"),
        ("--warmup nan", "warmup"),
    ],
)
def test_a_bad_run_is_refused_with_the_cause(refused, flags, cause):
    assert cause in refused(f"simulate fleet.toml {flags}")
