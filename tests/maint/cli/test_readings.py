"""Logs of wear as planners keep them: by machine, with dates of all kinds, overhauls and notes."""

from pathlib import Path

import pytest

WORN = [0.1, 0.42, 0.69, 1.03]
PUMPS = [("A", 1, 1), ("A", 11, 2), ("A", 21, 3.1), ("B", 2, 5), ("B", 12, 6), ("B", 22, 6.9)]
OVERHAULED = "Unit,Date,Wear\n" + "".join(
    f"P1,2026-0{month}-15,{x}\n" for month, x in enumerate([*WORN, 0.02, 0.33], 1)
)


def fit(text):
    Path("log.csv").write_text(text, encoding="utf-8")
    return "fit log.csv -f json "


def timed(heading, times):
    return f"{heading},Wear\n" + "".join(f"{time},{x}\n" for time, x in zip(times.split("|"), WORN, strict=True))


def pumps(header, row):
    return "\n".join(
        [header, *(row.format(*cells, row=number, who="XY"[number % 2]) for number, cells in enumerate(PUMPS))]
    )


@pytest.mark.parametrize(
    ("text", "flags", "span", "unit"),
    [
        (timed("When", "20260115|20260215|20260315|20260415"), "", 90, "day"),
        (timed("Date", "2026-01|2026-02|2026-03|2026-04"), "", 90, "day"),
        (timed("Month", "202601|202602|202603|202604"), "--time-unit months", 90 / 30.4375, "month"),
        (timed("Date", "Nov-25|Dec-25|Jan-26|Feb-26"), "", 92, "day"),
        (timed("Date", "Jan-21|Jan-22|Jan-23|Jan-24"), "--dates month-year", 1095, "day"),
        (timed("Monat", "Januar 2026|Februar 2026|März 2026|April 2026"), "", 90, "day"),
        (timed("Year,Month", "2026,1|2026,2|2026,3|2026,4"), "", 90, "day"),
        (timed("Date", "46037|46068|46096|46127"), "", 90, "day"),
        (timed("DATE,TIME", "2026-04-07,06:00|2026-04-07,24:00|2026-04-08,06:00|2026-04-08,18:00"), "", 1.5, "day"),
        (timed("a,b", "20260407,6:00|,18:00|20260408,6:00|,24:00"), "--time a --time b", 1.75, "day"),
        (timed("Date", "20 260 115|20 260 215|20 260 315|20 260 415"), "", 90, "day"),
        (timed("Date,Time", "46037,6:00|46037,9:00|46038,6:00|46038,18:00") + "Total,,2.24", "", 1.5, "day"),
        (timed("Time", "0 h|1 d|48 h|3 days"), "", 72, "hour"),
        (timed("Age,Unit", "1,days|2,days|1,weeks|2,weeks"), "", 13, "day"),
        (timed("Unit,Day", "s,0|s,1|s,2|s,3"), "", 3, "day"),
        (timed("UoM,Age", "days,1|days,2|weeks,1|weeks,2"), "", 13, "day"),
        (timed("Week", "2026-01|2026-02|2026-03|2026-04"), "", 21, "day"),
        (timed("When", "2025-W51|2025-W52|2026-W01|2026-W02"), "--time When", 21, "day"),
        (timed("Year,Week", "2026,1|2026,2|2026,3|2026,4"), "", 21, "day"),
        (timed("Month", "11/2025|12/2025|1/2026|2/2026"), "", 92, "day"),
        (timed("Date", '"Thursday, January 15, 2026"|Sun 2/15/2026|15MAR2026|Wed 15 Apr 2026'), "", 90, "day"),
        ("Pump,202601,202602,202603,202604\nA,0.1,0.42,0.69,1.03", "", 90, "day"),
        (timed("Hours", "0|24|48|72"), "--time-unit day", 3, "day"),
        (timed("Date", "2026-01|2026-02|2026-03|2026-04") + "Mean,0.56\n,\nNote: the limit is 1.5 mm,", "", 90, "day"),
        ("unit cycle wear\n" + "".join(f"1 {cycle} {x}\n" for cycle, x in enumerate(WORN)), "", 3, "cycle"),
        ("Pump,Day,Wear\nA,0,0.1\n,10,0.42\n,25,0.69\n,30,1.03\n,65,2.24", "", 30, "day"),
    ],
)
def test_times_of_any_kind_give_the_drift_worked_by_hand(run, text, flags, span, unit):
    record = run(fit(text) + flags).json
    assert (record["drift"], record["time_unit"]) == (pytest.approx(0.93 / span, rel=1e-12), unit)


@pytest.mark.parametrize(
    ("text", "flags", "names"),
    [
        (pumps("Pump,Day,Vibration", "{},{},{}"), "--reading Vibration", ["A", "B"]),
        (pumps("Pump,Day,Value,Unit", "{},{},{},mm"), "", ["A", "B"]),
        (pumps("Inspector,Day,Wear,Gizmo", "{who},{1},{2},{0}"), "", ["A", "B"]),
        (pumps("ID,Site,Pump,Day,Wear", "{row},North,{},{},{}"), "", ["A", "B"]),
        (pumps("Pump,End,Day,Wear", "P,{},{},{}"), "", ["P / A", "P / B"]),
        (pumps("x,y,Day,Wear", "P,{},{},{}"), "--unit x --unit y", ["P / A", "P / B"]),
        (pumps("Unit,Day,Wear", "{},{},{}").replace("A", "Total"), "", ["Total", "B"]),
        ("Unit,Day,Wear\nA,1,1\n,11,2\n,21,3.1\nB,,\n,2,5\n,12,6\n,22,6.9", "", ["A", "B"]),
        (",2026-01-01,2026-01-11,2026-01-21,Rise\nA,1,2,3.1,2.1\nB,5,,6.9,1.9\nSum,6,2,10,4", "", ["A", "B"]),
    ],
)
def test_machines_are_never_merged(run, text, flags, names):
    record = run(fit(text) + flags).json
    assert (record["drift"], list(record["unit_drifts"])) == (pytest.approx(0.1, rel=1e-12), names)


def test_a_column_that_parts_the_named_units_gets_a_warning(run):
    assert "if 'End' names the unit" in run(fit(pumps("Pump,End,Day,Wear", "P,{},{},{}")) + "--unit Pump").err


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (timed("Time", "202511|202512|202601|202602"), "looks like a date"),
        (timed("Time", "260115|260215|260315|260415"), "looks like a date"),
        (timed("Time", "15012026|15022026|15032026|15042026"), "looks like a date"),
        (timed("Week", "202551|202552|202601|202602"), "looks like a date"),
        (timed("Date", "15.01|15.02|15.03|15.04"), "looks like a date"),
        (timed("Month", "2025.09|2025.1|2025.11|2025.12"), "looks like a date"),
        (timed("Day", "0|3|6|9") + "Day,Wear\n1,0.9\n4,1.2\n7,1.52\n10,1.8", "line 7: the times start again"),
        (timed("Pump,Day", "P-1,0|P-1,1|p-1,2|p-1,3"), "'P-1' and 'p-1' are taken to be two units"),
    ],
)
def test_a_log_that_may_be_misread_gets_a_warning(run, text, doubt):
    assert doubt in run(fit(text)).err


def test_a_quarter_is_not_taken_for_a_month(refused):
    text = timed("Year,Quarter", "2026,1|2026,2|2026,3|2026,4")
    assert "'Quarter' cannot follow 'Year'" in refused(fit(text) + "--time Year --time Quarter")


def test_the_life_is_split_at_an_overhaul_unless_that_is_forbidden(run):
    ending = run(fit(OVERHAULED))
    assert (ending.json["drift"], ending.json["overhauls"]) == (pytest.approx(0.0102479339, abs=1e-10), [6])
    assert "line 6: the reading steps back as after an overhaul, so the life is split" in ending.err
    ending = run(fit(OVERHAULED) + "--no-split")
    assert ending.json["drift"] == pytest.approx(0.23 / 151)
    assert "counted as wear" in ending.err


def test_every_format_has_the_intervals(run):
    ends = run(fit(OVERHAULED)).json["intervals"]["drift"]
    assert float(run("fit log.csv -f csv").rows[0]["drift_high"]) == ends["high"]
    assert f"{ends['low']:.4g} to {ends['high']:.4g}" in run("fit log.csv").out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (timed("Date", "Jan-05|Jan-12|Jan-19|Jan-26"), "pass --dates month-year"),
        (timed("Date", "Jan-15|Feb-15|Mar-16|Apr-16"), "pass --dates month-year"),
        (timed("Date", "20260115|20260230|20260315|20260415"), "not a possible date"),
        (timed("Date", "260115|260215|260315|260415"), "full year first"),
        (timed("Date", "2026-01-01 24:30|2026-01-03|2026-01-04|2026-01-05"), "not a possible date"),
        (timed("Time", "06:00|12:00|18:00|00:00"), "do not say which day"),
        (timed("Time", "0 h|1 d|48|72"), "the units differ"),
        (timed("Date", "15/01|15/02|15/03|15/04"), "may be a fraction, a day or a month"),
        (timed("Month", "11/25|12/25|1/26|2/26"), "may be a fraction, a day or a month"),
        (timed("Date", "26-Jan|26-Feb|26-Mar|26-Apr"), "is not a date such as"),
        (pumps("Pump,Site,Day,Wear", "{0},{who},{1},{2}"), "once for each if together they name it"),
        ("Pump,Day,Value,Unit\nA,0,1,mm\nA,1,1200,µm\nA,2,1.5,mm", "in both mm and µm"),
    ],
)
def test_a_log_that_could_mean_two_things_is_refused(refused, text, cause):
    assert cause in refused(fit(text))


@pytest.mark.parametrize(
    "text",
    [
        timed("Week", "51|52|1|2"),
        timed("Week no", "52|53|1|2"),
        timed("Week", "2|1|52|51"),
        timed("Month", "7|10|1|4"),
        "Week,Wear\n50,0\n51,0.3\n52,0.1\n1,0.6\n2,0.4\n3,0.7",
        "Month,Wear\n11,0\n12,1\n1,2.1",
        "Unit,Week,Wear\nA,51,0\nB,51,3\nA,52,1\nB,52,4.1\nA,1,2.1\nB,1,5",
    ],
)
def test_weeks_and_months_that_cross_a_new_year_need_the_year(refused, text):
    assert "add a column called Year" in refused(fit(text))


@pytest.mark.parametrize(
    "text",
    [
        "Month,Wear\n10,10\n12,12.1\n2,2.1\n4,4\n6,6.1\n8,8",
        "Unit,Month,Wear\nA,1,1\nA,6,6.1\nA,12,12\nB,1,1\nB,6,5.9\nB,12,12",
        "Month,Wear\n12,12\n1,1\n6,6.1",
        "Week,Wear\n52,52\n40,40.2\n2,2\n1,1",
    ],
)
def test_weeks_and_months_of_one_year_may_come_in_any_order(run, text):
    ending = run(fit(text))
    assert (ending.json["drift"], ending.err) == (pytest.approx(1), "")


@pytest.mark.parametrize("months", ["Nov25|Dec25|Jan26|Feb26", "NOV2025|DEC2025|JAN2026|FEB2026"])
def test_a_month_may_touch_its_year(run, months):
    assert run(fit(timed("Month", months))).json["drift"] == pytest.approx(0.93 / 92)
