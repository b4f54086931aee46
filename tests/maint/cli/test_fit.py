import math
from pathlib import Path

import pytest
from support import shared

# The changes are 1.5, 2.5, 0.5 and 3.5, each over ten days.
CLEAN = "pump,day,wear\nA,0,0\nA,10,1.5\nA,20,4\nB,0,1\nB,10,1.5\nB,20,5\n".replace("pump", "unit")
DRIFT, VOLATILITY = 0.2, math.sqrt(5 / 10 / 4)


def dated(*dates):
    text = CLEAN.replace("day", "Date")
    for day, date in zip((0, 10, 20), dates, strict=True):
        text = text.replace(f"A,{day},", f'A,"{date}",').replace(f"B,{day},", f'B,"{date}",')
    return text


def fit(text, flags=""):
    Path("log.csv").write_text(text, encoding="utf-8")
    return f"fit log.csv {flags}"


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (CLEAN, ""),
        ("Wear log\n\n" + CLEAN.replace(",", ";").replace(".", ","), ""),
        (CLEAN.replace("unit,day,wear", "Serial No,Time in service (d),Groove depth"), ""),
        (CLEAN.replace("unit,day,wear", "p,x,y"), "--unit P --time x --reading y"),
        (CLEAN.replace("\n", " mm\n").replace("wear mm", "wear"), ""),
        (CLEAN.replace("wear\n", "wear\n-,(d),[mm]\n"), ""),
        (CLEAN + "B,30,\nB,40,n/a\n", ""),
        (CLEAN + "B,20,5\n", ""),
        (CLEAN.replace("A,", "1,").replace("1,10", "1.0,10"), ""),
        ("day,101,102\n0,0,1\n10,1.5,1.5\n20,4,5\n", "--reading 101 --reading 102"),
        (dated("2026-02-24", "2026-03-06", "2026-03-16"), ""),
        (dated("24/02/2026", "06/03/2026", "16/03/2026"), ""),
        (dated("2/24/26 1:30 PM", "3/6/26 13:30", "3/16/26 1:30:00 pm"), ""),
        (dated("01.03.2026", "11.03.2026", "21.03.2026"), ""),
        (dated("24-Feb-26", "6 March 2026", "Mar 16, 2026"), ""),
        (dated("2026-03-20T12:00+01:00", "2026-03-30T13:00:00+0200", "2026-04-09 11:00Z"), ""),
    ],
)
def test_readings_as_people_save_them_give_the_fit_worked_by_hand(run, text, flags):
    record = run(fit(text, flags) + " -f json").json
    assert (record["drift"], record["volatility"]) == pytest.approx((DRIFT, VOLATILITY), rel=1e-12)


def test_the_dates_flag_settles_an_ambiguous_date(run, refused):
    line = fit("date,wear\n01/01/2026,0\n01/02/2026,1\n01/03/2026,5.9\n")
    assert "line 3, column 'date': '01/02/2026' is ambiguous: pass --dates day-first" in refused(line)
    assert run(line + "--dates day-first -f json").json["drift"] == pytest.approx(5.9 / 59)
    assert run(line + "--dates month-first -f json").json["drift"] == pytest.approx(5.9 / 2)
    assert run(line + "--dates month-first --time-unit hours -f json").json["drift"] == pytest.approx(5.9 / 48)


def test_the_report_says_which_columns_were_used_and_what_the_drift_is_per(run):
    text = run(fit(dated("2026-02-24", "2026-03-06", "2026-03-16"))).out
    assert "times from 'Date'; readings from 'wear'; units from 'unit'" in text
    assert "mean change of the reading per day" in text


def test_csv_has_a_row_for_all_units_and_then_one_for_each(run):
    rows = run(fit(CLEAN, "-f csv")).rows
    assert [(row["unit"], float(row["drift"])) for row in rows] == [("", 0.2), ("A", 0.2), ("B", 0.2)]


def test_a_column_that_may_name_the_unit_is_not_dropped_in_silence(run):
    assert "if 'thing' names the unit, pass --unit" in run(fit("thing,day,wear\nA,0,0\nB,1,5\nA,2,1\n")).err


def test_a_misspelt_unit_is_not_dropped_in_silence(run):
    assert "unit 'b' has only one reading" in run(fit(CLEAN + "b,30,7\n")).err


def test_a_stray_byte_does_not_split_a_unit_in_two(run):
    Path("log.csv").write_bytes(CLEAN.replace("A", "Zoë Çé").encode().replace("ë".encode(), b"\xeb", 1))
    assert list(run("fit log.csv -f json").json["unit_drifts"]) == ["Zoë Çé", "B"]


def test_the_lasers_give_the_reference_fit_and_a_warning(run):
    ending = run(f"fit {shared('data/gaas-laser.csv')}")
    assert "0.00203791" in ending.out
    assert "0.0126597" in ending.out
    assert "different speeds" in ending.err


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("x,y\n0,0\n1,1\n2,3\n", "", "pass --time with one of 'x', 'y'"),
        ("day,a,b\n0,0,0\n1,1,2\n", "", "pass --reading with one of 'a', 'b', once for each unit"),
        (CLEAN, "--reading waer", "did you mean 'wear'?"),
        (CLEAN, "--time day --reading day", "different column"),
        (CLEAN.replace("day", "time"), "--time-unit hour", "is for dates"),
        (CLEAN + "B,20,6\n", "", "line 8: unit 'B' has another reading for the same time on line 7"),
        (CLEAN + ",30,6\n", "", "line 8, column 'unit': the cell is empty"),
        (CLEAN + "B,30,about 6\n", "", "line 8, column 'wear': 'about 6' is not a number"),
        (CLEAN + "B,30,inf\n", "", "not a finite number"),
        ("day,wear\n0,1 mm\n1,2 cm\n2,3 mm\n", "", "'1 mm' is not a number"),
        ("day,wear\n0,0\n1,1\n", "", "at least 2 changes"),
        (dated("2026-02-24", "2026-02-30", "2026-03-16"), "", "'2026-02-30' is not a possible date"),
        (dated("24/02/2026", "03/06/2026", "03/16/2026"), "", "dates with the month first"),
        (dated("2026-02-24 10:00Z", "2026-03-06 10:00", "2026-03-16"), "", "time zone"),
        (dated("2026-02-24", "46087", "2026-03-16"), "", "'46087' is not a date"),
    ],
)
def test_bad_readings_are_refused_with_the_cause(refused, text, flags, cause):
    assert cause in refused(fit(text, flags))
