import io
import math
import tomllib
from pathlib import Path

import pytest
from support import assert_digits

import maint

SCENARIOS = {
    "fleet.toml": maint.OnDemandFleet,
    "channels.toml": maint.DedicatedFleet,
    "net.toml": maint.SparesNetwork,
    "unit.toml": maint.MonitoredUnit,
}


def test_the_published_drone_fleet_is_reported_in_plain_words(run):
    ending = run("solve fleet.toml")
    (line,) = [line for line in ending.out.splitlines() if line.startswith("  pei3")]
    assert line.split(maxsplit=2) == ["pei3", "0.984974", "share of ordered time that is served"]
    assert "pei3 is 0.984974 but must be at least 0.99" in ending.out
    assert not ending.err


@pytest.mark.parametrize("name", SCENARIOS)
def test_json_and_csv_have_every_digit_of_the_librarys_answer(run, name):
    written = tomllib.loads(Path(name).read_text())
    solution = SCENARIOS[name](**written["parameters"]).solve()
    record, (row,) = run(f"solve {name} --format json").json, run(f"solve {name} -f csv").rows
    assert list(record) == ["model", "parameters", "measures", "cost"]
    assert record["model"] == written["model"]
    assert record["parameters"] == written["parameters"]
    assert record["cost"] == solution.priced(**written["prices"]) == float(row.get("total_cost") or row["cost"])
    for measure, value in solution.to_dict().items():
        assert_digits(record["measures"][measure], value, rtol=0)
        cells = [row[measure]] if measure in row else [row[f"{measure}_{channel}"] for channel in (1, 2, 3)]
        assert_digits(list(map(float, cells)), value, rtol=0)
        assert measure in run(f"solve {name} --measures {measure}").out


def test_without_prices_there_is_no_cost(run):
    Path("bare.toml").write_text(Path("fleet.toml").read_text().partition("[prices]")[0])
    assert list(run("solve bare.toml -f json").json) == ["model", "parameters", "measures"]


def test_an_infinite_rate_is_strict_json_that_a_scenario_takes_back(run):
    record = run("solve net.toml --set replacement_rate=inf -f json").json
    assert record["parameters"]["replacement_rate"] == "inf"
    assert run("""solve net.toml --set 'replacement_rate="inf"' -f json""").json == record


def test_a_chance_near_one_is_not_rounded_to_one(run):
    assert " 0.99999999" in run("solve fleet.toml --set units=22 --set crews=22 --measures pei3").out


def test_a_scenario_can_come_from_standard_input(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("fleet.toml").read_bytes())))
    assert run("solve -").out == run("solve fleet.toml").out


def test_a_list_of_values_gives_a_row_for_each(run):
    rows = run("solve fleet.toml --set crews=[1,2,3] -f csv").rows
    assert [round(float(row["pei3"]), 4) for row in rows] == [0.3997, 0.7512, 0.9142]


def test_one_channel_can_be_set(run):
    assert run("solve channels.toml --set demand_2=5 -f json").json["parameters"]["demand"] == [1, 5, 3]


def test_the_cost_can_be_bounded(run):
    assert "cost is 534.158 but must be at most 400" in run("solve fleet.toml --set require.cost.max=400").out


def test_a_lead_time_distribution_gives_the_reference_optimum_and_is_reported_as_written(run):
    gamma = """--set 'lead_time={distribution="gamma", shape=3, mean=2}' --set prices.lead_rate="""
    record = run(f"solve unit.toml {gamma} -f json").json
    assert [round(record["measures"][name], 6) for name in ("action_limit", "cost")] == [0.716694, 1.431801]
    assert record["parameters"]["lead_time"] == {"distribution": "gamma", "shape": 3, "mean": 2}
    assert "gamma" in run(f"solve unit.toml {gamma} -f csv").rows[0]["lead_time"]


def test_measures_over_time_follow_the_closed_form_for_orders(run):
    record = run("solve fleet.toml --until 2 --steps 4 -f json").json
    assert record["times"] == [0, 0.5, 1, 1.5, 2]
    assert record["measures"]["broken"][0] == 0
    rows = run("solve fleet.toml --until 2 --steps 4 -f csv").rows
    start = float(rows[0]["orders"])
    expected = [2.5 + (start - 2.5) * math.exp(-2 * time) for time in record["times"]]
    assert_digits([float(row["orders"]) for row in rows], expected, rtol=1e-8)
    assert "unserved_3" in run("solve channels.toml --until 1").out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve nowhere.toml", "nowhere.toml: No such file"),
        ("solve net.toml --set total_failure_rate=1.8", "capacity of 1.657108463"),
        ("solve fleet.toml --set units=4294967305", "limit on"),
        ("solve fleet.toml --measures pie3", "did you mean 'pei3'?"),
        ("solve net.toml --measures availability", "has no availability"),
        ("solve fleet.toml --format xml", "choose from table, csv, json"),
        ("solve fleet.toml --steps 3", "without --until"),
        ("solve fleet.toml --until -1", "positive number"),
        ("solve fleet.toml --until 1 --steps 99999999999", "limit on batch"),
        ("solve unit.toml --until 5", "only long-run"),
        ("solve fleet.toml --set crews=[1,2] --until 1", "crews is a list"),
        ("solve fleet.toml --until 1 --steps 1 --set prices.pei3=[1,2]", "price of pei3 must be a number"),
        ("solve channels.toml --set prices.unserved=[1,2]", "price of unserved"),
        ("solve fleet.toml --set units=[]", "units is an empty list"),
        ("solve channels.toml --set demand_4=1", "does not list a channel 4"),
        ("solve unit.toml --set lead_time=2", "[prices] has lead_rate, but that parameter is not given"),
        ("solve - --cases -", "only one file"),
        ("solve", "see maint solve --help"),
        ("optimise fleet.toml", "did you mean 'optimize'?"),
    ],
)
def test_bad_input_gets_one_message_that_names_the_cause(refused, line, cause):
    assert cause in refused(line)
