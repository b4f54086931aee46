import csv
import shutil
from datetime import datetime
from pathlib import Path

import pytest
from support import ROOT

import maint

WINDOW = "--units 4 --from 2026-01-01 --to 2026-02-01"
PLAIN = "Pump,Failed,Repaired\nA,2026-01-03 06:00,2026-01-03 18:00\nB,2026-01-20 12:00,2026-01-22 00:00\n"


@pytest.fixture
def rates(run):
    def rates(text, flags):
        Path("log.csv").write_text(text, encoding="utf-8")
        return run(f"rates log.csv {flags}")

    return rates


@pytest.fixture
def example(run):
    return Path(shutil.copy(ROOT / "examples/work-orders.csv", "orders.csv"))


def test_the_example_gives_the_librarys_fit_in_every_format(run, example):
    _, trucks, failed, began, repaired, _ = zip(*list(csv.reader(example.read_text().splitlines()))[1:], strict=True)
    fit = maint.fit_rates(failed, repaired, 24, unit_ids=trucks, began_at=began)
    ending = run("rates orders.csv --units 24 -f json")
    (row,) = run("rates orders.csv --units 24 -f csv").rows
    for name in ("failure_rate", "repair_rate", "mtbf", "mttr"):
        assert ending.json[name] == float(row[name]) == pytest.approx(getattr(fit, name), rel=1e-12)
        assert tuple(ending.json["intervals"][name].values()) == pytest.approx(fit.interval(name), rel=1e-12)
    assert "fit badly. Repair times are more variable" in ending.err
    report = run("rates orders.csv --units 24 --from 2025-01-01 --to 2026-01-01")
    assert "2025-01-01 00:00 to 2026-01-01 00:00, which is 365 days" in report.out
    assert "a truer 95% interval of mttr is about" in report.out
    assert not report.err


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (PLAIN, ""),
        ("Log\n\nAnlage;Ausfall;Behoben\nA;03.01.2026 06:00;03.01.2026 18:00\nB;20.01.2026 12:00;22.01.2026 00:00", ""),
        ("Asset,Start,End\nA,1/3/26 6:00 AM,1/3/26 6:00 PM\nB,1/20/26 12:00 PM,1/22/26 12:00 AM", ""),
        ("Asset,Date,Downtime (h)\nA,2026-01-03,12\nB,2026-01-20,36\nTotal,,48", ""),
        ("Asset,Date,Downtime\nA,2026-01-03,720 min\nB,2026-01-20,1.5 days", ""),
        ("Asset,Date,Downtime\nA,2026-01-03,12:00\nB,2026-01-20,36:00", ""),
        ("Asset,Date,Downtime\nA,2026-01-03,12\nB,2026-01-20,36", "--length-unit h"),
        ("Tag,Failure date,Repaired\nA,46025.25,46025.75\nB,46042.5,46044", ""),
        (
            "Pump,Failure date,Failure time,Repair date,Repair time\n"
            "A,2026-01-03,06:00,2026-01-03,18:00\nB,2026-01-20,12:00,2026-01-22,00:00",
            "",
        ),
        ("Pump,Failed,Repaired\nA,2026-01-03T06:00Z,2026-01-03T20:00+02:00\nB,2026-01-20T12:00Z,2026-01-22T00:00Z", ""),
        (PLAIN + "B,2026-01-20 15:00,2026-01-21 00:00\nC,2025-12-03 00:00,2025-12-04 00:00", ""),
        (PLAIN.replace("Pump,Failed,Repaired", "x,y,z"), "--unit x --failed y --repaired z"),
        (
            "Pump,Date,Hours down,Type\nA,2026-01-03,12,Fault\nC,2026-01-09,5,PM\nB,2026-01-20,36,Fault",
            "--skip Type=PM",
        ),
    ],
)
def test_one_log_in_many_forms_gives_one_answer(rates, text, flags):
    fit = rates(text, f"{WINDOW} {flags} -f json").json
    assert (fit["failure_rate"], fit["mttr"], fit["time_unit"]) == (pytest.approx(2 / 122), pytest.approx(1), "day")


def test_a_workbook_gives_its_dates(run):
    book = pytest.importorskip("openpyxl").Workbook()
    header, *rows = (line.split(",") for line in PLAIN.splitlines())
    for row in [header, *([name, *map(datetime.fromisoformat, times)] for name, *times in rows)]:
        book.active.append(row)
    book.save("log.xlsx")
    fit = run(f"rates log.xlsx {WINDOW} --time-unit hours -f json").json
    assert (fit["mtbf"], fit["mttr"], fit["time_unit"]) == (pytest.approx(1464), pytest.approx(24), "hour")


def test_numbers_keep_their_unit_unless_another_is_asked_for(rates):
    text = "Pump,Failed (h),Work began (h),Repaired (day)\nA,24,36,2\nB,216,228,open"
    fit = rates(text, "--units 2 --from 0 --to 10days -f json").json
    assert (fit["time_up"], fit["time_in_repair"], fit["open_repairs"], fit["time_unit"]) == (432, 24, 1, "hour")
    assert rates(text, "--units 2 --from 0 --to 240 --time-unit day -f json").json["mtbf"] == pytest.approx(9)


def test_a_length_of_work_is_the_last_part_of_the_time_down(rates):
    fit = rates("Pump,Failed (h),Restored (h),Repair duration (h)\nA,0,10,4\nB,20,30,2", "--units 2 -f json").json
    assert (fit["time_down"], fit["mttr"]) == (20, 3)


def test_groups_are_kinds_of_fault_or_parts_of_the_fleet(rates, refused):
    text = "Pump,Failed,Repaired,Cause,Site\nA,10,12,=seal,North\nA,30,34,motor,North\nB,50,56,=Seal,South"
    flags = "--from 0 --to 100 -f"
    groups = rates(text, f"--units 5 --by cause {flags} json").json["groups"]
    assert {name: own["failure_rate"] for name, own in groups.items()} == {"=seal": 2 / 492, "motor": 1 / 496}
    assert [row["group"] for row in rates(text, f"--units 5 --by Cause {flags} csv").rows] == ["", "'=seal", "motor"]
    assert "each part needs its own size" in refused("rates log.csv --units 5 --by Site")
    fit = rates(text, f"--units North=2,South=3,East=1 --by Site {flags} json").json
    assert [own["time_up"] for own in (fit, *fit["groups"].values())] == [588, 194, 294, 100]
    assert rates(text, f"--units 5 --by Pump {flags} json").json["groups"]["A"]["mtbf"] == 47


def test_the_lines_for_a_scenario_solve_and_simulate_in_any_unit(run, example):
    fit = run("rates orders.csv --units 24 -f json").json
    assert run("rates orders.csv --units 24").out.endswith(fit["scenario"])
    own = "[parameters]\nactive_units = 24\nspares = 0\nrepair_crews = inf"
    lines = fit["scenario"].replace("[parameters]", own)
    Path("mine.toml").write_text(f'model = "spares-network"\ntime_unit = "hour"\n{lines}')
    solved = run("solve mine.toml -f json").json
    assert solved["parameters"]["failure_rate"] == pytest.approx(fit["failure_rate"] / 24, rel=1e-5)
    exact = fit["mtbf"] / (fit["mtbf"] + fit["mttr"])  # With a crew for each, the shape of the repairs does not matter.
    assert solved["measures"]["availability"] == pytest.approx(exact, rel=1e-6)
    simulated = run("simulate mine.toml --horizon 2000years --seed 1 -f json").json["measures"]["availability"]
    assert 1 - simulated == pytest.approx(1 - exact, rel=0.03)


@pytest.mark.parametrize(
    ("text", "flags", "doubt"),
    [
        (PLAIN, "--to 2026-01-20", "line 3: not counted, since the window ends as that day begins"),
        ("Pump,Failed,Repaired\nA,45659.5,45660\nB,45700,45701", "", "may hold dates that have lost their format"),
        ("Pump,Failed,Repaired\nP-01,1,2\nP1,5,6", "", "'P-01' and 'P1' are taken to be two units"),
        ("Pump,Failed,Repaired,Qty\nA,1,2,3\nB,5,6,1", "", "each row is one failure of one unit"),
        ("Pump,Failed,Repaired\nA,1,\nA,5,6", "", "line 2: the repair is still open"),
        ("Thing,Failed,Repaired\nA,1,2\nA,5,6\nB,7,8", "", "if 'Thing' names them, pass --unit"),
    ],
)
def test_what_may_mislead_gets_a_warning(rates, text, flags, doubt):
    assert doubt in rates(text, f"--units 4 {flags}").err


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (PLAIN, "", "pass --units with the size of the fleet"),
        (PLAIN, "--units 1", "the log names 2 units"),
        (PLAIN, "--units 4 --from 5", "--from"),
        (PLAIN, "--units 4 --from 2027-01-01", "the window must have a length"),
        (PLAIN, "--units 4 --by Pomp", "Pump"),
        (PLAIN, "--units 4 -o log.csv", "would overwrite"),
        ("Pump,Failed,Repaired\nA,5,3", "--units 4", "line 2: the repair ends at 3, before the failure at 5"),
        ("Pump,Failed,Repaired\nA,1,2\nB,,3", "--units 4", "line 3, column 'Failed': the time of failure is missing"),
        ("Pump,Failed,Repaired\nA,03/04/2026,05/04/2026", "--units 4", "pass --dates day-first"),
        ("Pump,Failed,Repaired\nA,1,2", "--units 4 --time-unit day", "put their unit in its heading"),
        ("Pump,Date,Downtime\nA,2026-01-03,1.5", "--units 4", "the unit of 'Downtime' is not known"),
        ("Pump,Failure time,Repair time\nA,5,6\nB,7,8", "--units 4", "when each repair ended or how long it took"),
        ("Pump,Time between failures,Downtime\nA,50,6\nB,70,8", "--units 4", "holds times between failures"),
        ("Pump,Failed,Repaired,Type\nA,1,2,Preventive", "--units 4", "pass --skip 'Type=Preventive'"),
        ("Pump,Failed,Repaired,Status\nA,1,2,Closed\nB,3,,Closed", "--units 4", "is 'Closed', but has no end"),
        ("Pump,Failed (h),Repaired (h),Downtime (h)\nA,1,2,1\nB,3,9,2", "--units 4", "does not agree"),
    ],
)
def test_a_log_in_doubt_is_refused_with_the_remedy(refused, text, flags, cause):
    Path("log.csv").write_text(text)
    assert cause in refused(f"rates log.csv {flags}")


def test_fit_does_not_take_a_log_for_wear(refused, example):
    Path("days.csv").write_text("Server,Failed (day),Repaired (day)\nA,1,2\nA,5,7\nA,9,10\nB,2,4\nB,6,7\nB,11,15")
    for name in ("orders.csv", "days.csv"):
        assert "`maint rates` reads such logs" in refused(f"fit {name}")
