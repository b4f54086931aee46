"""The commands on an inspected unit, and forecasts from a file of readings."""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_digits, example, needs_kernels

import maint

UNIT = example("inspected-unit")
WEAR = {"=north": [0, 0.31, 0.58, 0.93], "south": [0, 0.11, 0.19, 0.32], "west": [0, 0.18, 0.41, 0.58]}
DATES = [date(2026, 1, 1) + timedelta(30 * month) for month in range(4)]
FIT = "fit wear.csv --scenario pump.toml --set time_unit=day"


@pytest.fixture(autouse=True)
def _files(run):
    Path("pump.toml").write_text((ROOT / "examples/inspected-unit.toml").read_text())
    rows = [f"{name},{day},{reading}" for name, own in WEAR.items() for day, reading in zip(DATES, own, strict=True)]
    Path("wear.csv").write_text("\n".join(["Pump,Date,Vibration", *rows]))


def expected(unit=UNIT):
    with pytest.warns(maint.UnequalWearWarning):
        table = maint.fit_wear(DATES * 3, np.ravel([*WEAR.values()]), np.repeat([*WEAR], 4)).forecast(unit)
    return {name: column[[0, 2, 1]] for name, column in table.items()}


def test_solve_takes_a_truth_from_a_scenario_a_setting_or_a_cell(run, refused):
    costs = UNIT.replace(action_limit=0.5, hidden_failures=[True, False]).solve().cost
    line = "solve pump.toml --set action_limit=0.5"
    record = run(f"{line} --set hidden_failures=false -f json").json
    assert (record["parameters"]["hidden_failures"], record["measures"]["cost"]) == (False, costs[1])
    Path("cases.csv").write_text("site,Hidden failures\na,TRUE\nb,no\nc,\n")
    assert_digits([float(row["cost"]) for row in run(f"{line} --cases cases.csv -f csv").rows], costs[[0, 1, 0]])
    Path("cases.csv").write_text("site,Hidden failures\na,perhaps\n")
    assert "must be true or false, not 'perhaps'" in refused(f"{line} --cases cases.csv")


@needs_kernels
def test_the_other_commands_take_the_example(run, refused):
    assert "inspection_interval = 7" in run("optimize pump.toml").out
    assert len(run("sweep pump.toml --set 'vary.hidden_failures=[true, false]' -f csv").rows) == 10
    assert "inspections" in run("simulate pump.toml --horizon 1e5 --seed 1").out
    assert (
        run("solve pump.toml --set time_unit=day --set 'inspection_interval=2 weeks' -f json").json["measures"][
            "inspection_interval"
        ]
        == 14
    )
    assert "grows without end" in refused("solve pump.toml --set inspection_interval= --set downtime_cost=1")


@needs_kernels
def test_the_pictures_of_an_inspected_unit_show_its_costs(run):
    figure = pytest.importorskip("matplotlib.figure").Figure
    unit = UNIT.replace(action_limit=0.3)
    free, kept, star, dot = maint.plot.inspections(unit, ax=figure().subplots()).axes[0].lines
    assert_digits(kept.get_ydata(), unit.replace(inspection_interval=kept.get_xdata()).solve().cost)
    assert (free.get_ydata() <= kept.get_ydata() * (1 + 1e-10)).all()
    assert_digits(star.get_ydata(), free.get_ydata().min())
    assert dot.get_xydata().tolist() == [[30, unit.solve().cost]]
    star = maint.plot.action_limit(unit, ax=figure().subplots()).axes[0].lines[1]
    assert star.get_xdata() == UNIT.solve().action_limit
    run("solve pump.toml --set inspection_cost=0 --plot cost.svg")
    run(f"{FIT} --plot forecast.svg")
    assert "Vibration" in Path("forecast.svg").read_text()


def test_a_forecast_gives_the_librarys_numbers_with_the_most_urgent_first(run):
    ending, table = run(f"{FIT} -f csv"), expected()
    assert not ending.err
    assert [row["unit"] for row in ending.rows] == ["'=north", "west", "south"]
    assert [row["likely"] for row in ending.rows] == list(map(str, table["likely"]))
    assert_digits([float(row["action_limit"]) for row in ending.rows], table["action_limit"], 1e-6)
    record = run(f"{FIT} -f json").json
    assert (record["forecast"][2]["latest"], record["increments"]) == (str(table["latest"][2]), 9)
    text = run(FIT).out
    assert "Order a repair now for =north\n" in text
    assert str(table["earliest"][2]) in text


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_a_forecast_can_be_saved_in_any_format(run, ending):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip({"xlsx": "openpyxl", "parquet": "pyarrow"}[ending])
    run(f"{FIT} -o due.{ending}")
    frame = (pandas.read_excel if ending == "xlsx" else pandas.read_parquet)(f"due.{ending}")
    assert list(map(str, frame["likely"])) == list(map(str, expected()["likely"]))


def test_a_scenario_in_hours_without_a_drift_gives_the_same_dates(run):
    figures = {"lead_time": 48, "repair_cost": 100, "downtime_cost": "2000 per day"}
    lines = [f"{name} = {json.dumps(value)}" for name, value in figures.items()]
    Path("hours.toml").write_text("\n".join(['model = "monitored-unit"', 'time_unit = "hour"', "[parameters]", *lines]))
    rows = run("fit wear.csv --scenario hours.toml -f csv").rows
    table = expected(example("monitored-unit").replace(lead_time=2))
    assert [row["latest"] for row in rows] == list(map(str, table["latest"]))
    assert_digits([float(row["drift"]) for row in rows], table["drift"] / 24, 1e-6)


def test_dates_that_lost_their_format_come_back_as_dates(run):
    text = Path("wear.csv").read_text()
    for day in DATES:
        text = text.replace(str(day), str((day - date(1899, 12, 30)).days))
    Path("wear.csv").write_text(text)
    assert [row["likely"] for row in run(f"{FIT} -f csv").rows] == list(map(str, expected()["likely"]))


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("fit wear.csv --scenario pump.toml", "taken to be in days and per day"),
        (f"{FIT} --set threshold=0.1", "3 of the 3 last readings are past the threshold"),
        (f"{FIT} --set inspection_interval=7", "a reading every 7, but these lie about 30 apart"),
    ],
)
def test_a_scenario_that_may_not_fit_the_readings_is_doubted(run, line, warning):
    assert warning in run(line).err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit wear.csv --plot a.png", "--plot has no use without --scenario"),
        ("fit wear.csv --set threshold=2", "--set has no use without --scenario"),
        ("fit wear.csv --scenario fleet.toml", "a forecast needs a monitored-unit or an inspected-unit"),
        (f"{FIT} --time-unit week", "--time-unit is week, but pump.toml is in days"),
        (f"{FIT} --set threshold=-1", "does not lead from the start of 0 toward the threshold of -1"),
        (f"{FIT} --set 'repair_cost=[1, 2]'", "must be one value"),
        (f"{FIT} -o pump.toml", "would overwrite"),
    ],
)
def test_a_forecast_that_cannot_be_made_says_why(refused, line, message):
    assert message in refused(line)
