"""Tables of cases as planners type them: with units, totals and notes."""

from pathlib import Path

import pytest

HEAD = "Site,Units,Crews\n"
TWO = HEAD + "A,28,6\nB,30,5\n"


def cases(text, scenario="trucks.toml"):
    Path("cases.csv").write_text(text, encoding="utf-8")
    return f"solve {scenario} --cases cases.csv -f json "


@pytest.mark.parametrize(
    ("text", "availability"),
    [
        ("Site,Units,MTBF (h),MTTR (h),Crews\nPit,28,100,200,2", 0.0416666667),
        ("Site,failure_rate (1/h),repair_rate (1/day)\nPit,0.0025,0.25", 0.8831055050),
        ("Site,failure_rate,repair_time\n,1/h,days\nPit,0.0025,4", 0.8831055050),
        (",,days\nSite,Crews,MTTR\nPit,6,4", 0.8831055050),
        ("Site;Mean time to repair (MTTR) [Tage]\nPit;4,0", 0.8831055050),
        ("Site,MTTR（ｄ）\nPit,４．０", 0.8831055050),
        ("Site,MTTR in days\nPit,4", 0.8831055050),
        ("Site,MTTR/d\nPit,4", 0.8831055050),
        ("Site,MTTR (min)\nPit,4 days", 0.8831055050),
        ("Site,MTTR\nPit,96:00", 0.8831055050),
        ("Site,MTTR,Unit\nPit,4,days", 0.8831055050),
        ("Site,MTTR,,Crews\nPit,4,days,6", 0.8831055050),
        ("Site,Repair rate,per\nPit,0.25,day", 0.8831055050),
        ("Unit,,days\nSite,Crews,MTTR\nPit,6,4", 0.8831055050),
        ("Site,MTTR,UoM\nPit,4,D", 0.8831055050),
        ("Site,Repair rate (per crew-day)\nPit,0.25", 0.8831055050),
        ("Site,MTTR-days\nPit,4", 0.8831055050),
        ("Site,MTTR (hh:mm)\nPit,96:00", 0.8831055050),
        ("Site,Failure rate (percent per day)\nPit,12", 0.6828228470),
        ("Site,Failure rate\nPit,12 per cent per day", 0.6828228470),
        ("Site,MTTR,failure rate,Time unit\nPit,4,0.06,day", 0.8831055050),
        ("Site MTTR (d)\nPit 4", 0.8831055050),
        ("Site       Daily repair rate\nNorth Pit  ¼", 0.8831055050),
        ("Site,Failure rate [FPMH]\nPit,5000", 0.6828228470),
        ("Site,Failure rate per 1000 h\nPit,5", 0.6828228470),
        ("Site,Failure rate (% per day)\nPit,12", 0.6828228470),
        ("Site,Failure rate\nPit,1/200", 0.6828228470),
        ("Site,Failure rate,MTBF\nPit,,200", 0.6828228470),
    ],
)
def test_a_figure_in_any_unit_gives_the_right_answer_without_a_warning(run, text, availability):
    ending = run(cases(text))
    (record,) = ending.json
    assert record["measures"]["availability"] == pytest.approx(availability, abs=1e-10)
    assert (record["time_unit"], ending.err) == ("hour", "")


def test_without_a_time_unit_only_the_plain_numbers_that_are_used_matter(run, refused):
    plain = "trucks.toml --set time_unit="
    (record,) = run(cases("MTBF (h),MTTR (days)\n400,4", plain)).json
    assert record["measures"]["availability"] == pytest.approx(0.8831055050, abs=1e-10)
    assert "time_unit" in refused(cases("MTBF (h),MTTR (days)\n400,4\n,5", plain))


def test_a_rate_holds_against_its_time_in_each_row(run):
    ending = run(cases("Site,MTTR,Repair rate\nA,72,0.0139\nB,10,0.5\nC,n/a,0.25\n"))
    assert [record["parameters"]["repair_rate"] for record in ending.json] == [0.0139, 0.5, 0.25]
    assert ending.json[1]["labels"] == {"Site": "B", "MTTR": "10"}
    assert ending.err.endswith("line 3, column 'MTTR': this disagrees with 'Repair rate', and is not used\n")


@pytest.mark.parametrize(
    "text",
    [
        'repair_cost,downtime_cost\n"$8,000.00","$5,000"',
        "repair_cost;downtime_cost\n8.000,00 €;5.000 €",
        "Repair cost (CHF);Downtime cost (CHF/week)\nCHF 8'000.-;35000",
    ],
)
def test_money_is_read_with_its_sign(run, text):
    figures = "start = 2.0, threshold = 7.1, drift = 0.0063, volatility = 0.021, lead_time = 21"
    Path("pump.toml").write_text(f'model = "monitored-unit"\ntime_unit = "day"\nparameters = {{ {figures} }}')
    assert run(cases(text, "pump.toml")).json[0]["measures"]["action_limit"] == pytest.approx(6.70255, abs=5e-6)


@pytest.mark.parametrize(
    ("text", "units", "said"),
    [
        (TWO + "Subtotal North,58,11\nC,26,4\nGrand Total,84,15", [28, 30, 26], "line 4 (and 1 more: 6): skipped"),
        (TWO + "Nord Ergebnis,58,11\nC,26,4\nSüd Ergebnis,26,4\nRazem,84,", [28, 30, 26], "(and 2 more: 6, 7): skip"),
        (TWO + ",58,11\nC,26,4\nD,27,3\n,53,7\n,111,18", [28, 30, 26, 27], "(and 2 more: 7, 8): skipped"),
        (TWO + "Total,58,11\n,,\nNote: from the May export,,", [28, 30], "line 6: skipped as a note: 'Note: from"),
        (TWO + "Summe,58,11\nungeprüft", [28, 30], "line 5: skipped as a note"),
        (TWO + "* from the ledger, May, second revision, final", [28, 30], "skipped as a note"),
        (TWO + "\nPrepared by,Ann", [28, 30], "skipped as a note"),
        (TWO + "Yhteensä:,60,12", [28, 30], "skipped as a row of totals"),
        (TWO + "2026 Total,58,11", [28, 30], "skipped as a row of totals"),
        (TWO + "Moyenne,29,5.5", [28, 30], "skipped as a row of totals"),
        (HEAD + "Total,58,11\nA,28,6\nB,30,5", [28, 30], "line 2: skipped"),
        ("Units,Crews\n28,6\n30,5\n58,11", [28, 30], "--totals keep"),
        (TWO + "Total,26,4", [28, 30, 26], "may be a total"),
        (HEAD + "A,28,2\nB,30,2\nTotal,26,4\nC,25,1", [28, 30, 26, 25], "may be a total"),
        (TWO + ",59,12", [28, 30, 59], "may be a total"),
        ("Site,Units,Crews,MTBF\nA,28,6,400\nB,30,5,400\nTotal,58,11,200\nC,26,4,1", [28, 30, 26], "line 4: skipped"),
        ("Units (thousands)\n28", [28], "not scaled"),
        (TWO + "North,58,11", [28, 30, 58], "--totals skip"),
        ("Site,Units,Bays\nPit,28,2", [28], "'Bays' holds numbers but is not a parameter"),
        ("Site,Units,Repair hours\nPit,28,2", [28], "did you mean repair_time?"),
    ],
)
def test_what_is_not_a_case_is_left_out_and_all_doubt_is_said(run, text, units, said):
    ending = run(cases(text))
    assert [record["parameters"]["units"] for record in ending.json] == units
    assert said in ending.err


def test_designs_that_rise_in_even_steps_are_no_totals(run):
    ending = run(cases("Units,Crews\n24,1\n48,2\n72,3"))
    assert (len(ending.json), ending.err) == (3, "")


def test_the_totals_flag_overrules_the_guess(run):
    assert len(run(cases(TWO + "Total,58,11") + "--totals keep").json) == 3
    assert len(run(cases(TWO + "Total,26,4") + "--totals skip").json) == 2


def test_a_name_that_is_given_once_goes_with_its_whole_block(run):
    records = run(cases("Region,Site,Units\nN,A,28\n,B,30\nN Total,,58\nS,C,26")).json
    assert [tuple(record["labels"].values()) for record in records] == [("N", "A"), ("N", "B"), ("S", "C")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Failure rate (h)\n400", "write 'per hour' if that is meant, or give the figure as mtbf"),
        ("Site,MTBF\n,1/h\nA,400", "give the figure as failure_rate"),
        ("Site,MTBF (h)\n,days\nA,400", "the row of units says 'days'"),
        ("Crews (h)\n4", "leave the unit out"),
        ("MTBF (Schichten)\n4", "not a unit of time that is known"),
        ("MTBF,MTTF\n4,5", "both set failure_rate"),
        ("MTBF,MTTR,Unit\n400,1,h", "call it 'Time unit'"),
        ("All times in days\nSite,MTBF\nA,400", "speaks of days"),
        ("Site,Failure rate\nA,n/a\nB,0.005", "'n/a' is not a number"),
        ("Units\n$28", "is not a number"),
        ("Site Units Crews\nA 28 6\nB 5", "line 3: 2 cells under 3 headings"),
        (TWO + "C,many,", "'many' is not a number"),
    ],
)
def test_a_table_in_doubt_is_refused_with_the_remedy(refused, text, cause):
    assert cause in refused(cases(text))


def test_a_result_in_one_unit_is_read_back_in_another(run):
    run("solve trucks.toml -o result.csv")
    before = run("solve trucks.toml -f json").json["measures"]
    (record,) = run("solve trucks.toml --set time_unit=day --cases result.csv -f json").json
    assert record["measures"]["throughput"] == pytest.approx(24 * before["throughput"], rel=1e-12)


def test_an_empty_cell_says_what_takes_its_place(run):
    line = cases("Site,MTBF,Replacement time\nA,50,1\nB,,\n", "net.toml --set active_units=40 --set replacement_rate=")
    assert "the scenario's total_failure_rate is used" in (said := run(line).err)
    assert "its default of inf is used" in said


def test_reports_name_their_units(run):
    text = " ".join(run("solve trucks.toml --set mttr=3d --set prices.crews=240/day").out.split())
    for words in ("0.0138889 per hour", "(mttr = 72 hours)", "before it works, in hours", "Cost per hour: 60"):
        assert words in text
    (row,) = run("sweep trucks.toml --set vary.mttr=[49h] -f csv").rows
    assert (row["mttr"], float(row["repair_rate"]), row["time_unit"]) == ("49.0", 1 / 49, "hour")
    assert "time_unit" not in run("solve fleet.toml -f json").json


def test_options_take_units(run):
    assert run("solve trucks.toml --until '2 days' --steps 2 -f json").json["times"] == [0, 24, 48]
    record = run("simulate trucks.toml --horizon 1year --warmup 2wk --seed 1 -f json").json
    assert (record["horizon"], record["warmup"]) == (8766, 336)


def test_a_setting_that_is_overridden_gets_a_warning(run):
    line = "simulate fleet.toml --horizon 2000 --seed 1 --set "
    assert "overrides the repair_rate that --set gave" in run(line + "mttr=2").err
    assert "overrides" not in run(line + "mtbf=2").err
    assert "--set crews has no effect" in run(cases(TWO) + "--set crews=2").err


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("Region,Site,Units\nN,A,28\nN,B,30\nN,,58\nS,C,31\nS,D,32\nS,,63", [28, 30, 31, 32]),
        ("Region,Site,Units\nN,,58\n,A,28\n,B,30\nS,,63\n,C,31\n,D,32\nTotal,,121", [28, 30, 31, 32]),
        ("Region,Site,Units\nN,A,28\n,B,30\n,,58\nS,C,31\n,,31\n,,89", [28, 30, 31]),
        ("Site,Units,Crews,Note\nA,28,3,old\nB,30,4,new\n,58,7,both", [28, 30]),
        (HEAD + ",58,11\nA,28,6\nB,30,5", [28, 30]),
    ],
)
def test_a_total_that_names_no_site_is_skipped_wherever_it_stands(run, text, units):
    ending = run(cases(text))
    assert [record["parameters"]["units"] for record in ending.json] == units
    assert "skipped as a row of totals" in ending.err


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Site,Units\nA,28\nB,30\nC,31\nFleet,89", "line 5: read like the other rows"),
        (HEAD + "North,58,7\nA,28,3\nB,30,4\nSouth,63,6\nC,31,4\nD,32,2", "line 2 (and 1 more: 5): read like"),
        ("Site,Line,Units\nA,1,28\nA,2,30\nA,,58\nB,1,31\nB,2,32\nB,,63", "line 4 (and 1 more: 7): read like"),
        ("Time unit: days\nSite,MTTR\nA,4", "speaks of days"),
        (",Mean times (days)\nSite,MTTR\nA,4", "speaks of days"),
        ("Site,MTTR,Basis\nA,4,days\nB,30,hours", "call it 'Time unit'"),
    ],
)
def test_a_table_that_may_be_misread_gets_a_warning(run, text, doubt):
    assert doubt in run(cases(text)).err


@pytest.mark.parametrize(
    ("text", "scenario", "cause"),
    [
        ("Site,MTBF (h) (000s)\nA,4", "trucks.toml", "'h, 000s' is not a unit"),
        ("Site,Failure rate (ppm/h)\nA,4", "trucks.toml", "cannot be in 'ppm'"),
        ("ALL TIMES IN DAYS\nSite,MTTR\nA,4", "trucks.toml", "speaks of days"),
        ("Site,Downtime cost\nA,50 cents/h", "unit.toml", "cannot be in 'cents'"),
        ("Site,Threshold (inches),Drift (mm/day)\nA,7,0.1", "unit.toml", "one unit of length"),
        ("Site,Threshold,Drift\nA,7 mm,1 micron/day", "unit.toml", "one unit of length"),
    ],
)
def test_a_scale_is_never_dropped(refused, text, scenario, cause):
    assert cause in refused(cases(text, scenario))


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ("Downtime cost\n$2M/day", 2e6),
        ("Downtime cost\n£2m per day", 2e6),
        ("Downtime cost\n$2bn/day", 2e9),
        ("Repair cost (k),Downtime cost (k/day)\n1,2", 2),
        ("Repair cost (M),Downtime cost (M/day)\n1,2", 2),
    ],
)
def test_a_multiple_scales_an_amount_but_not_a_column_of_money(run, text, cost):
    (record,) = run(cases(text, "unit.toml") + "--set time_unit=day").json
    assert record["parameters"]["downtime_cost"] == cost


@pytest.mark.parametrize(
    ("text", "doubted"),
    [
        ("Failure rate (fleet total per day)\n0.12\n0.12", True),
        ("Failure rate (whole depot per day)\n0.12\n0.12", True),
        ("Failure rate (per day per site)\n0.12", True),
        ("MTBF (fleet) (h)\n200", True),
        ("Failure rate\n0.12 for the lot per day", True),
        ("Failure rate (failures per unit per day)\n0.12", False),
        ("Failure rate (no. of breakdowns/day)\n0.12", False),
        ("Failure rate (Ausfälle pro Tag)\n0.12", False),
        ("Failure rate\n1 in 200 h", False),
    ],
)
def test_words_that_may_change_what_a_rate_is_of_get_one_warning(run, text, doubted):
    ending = run(cases(text))
    assert ending.json[0]["parameters"]["failure_rate"] == pytest.approx([0.005])
    assert len(ending.err.splitlines()) == ending.err.count("for one unit") == doubted


@pytest.mark.parametrize(
    ("cell", "hours"), [("2 h 30 min", 2.5), ("1h30", 1.5), ("2h 6m", 2.1), ('"1 day, 12 hours"', 36), ("1d12h", 36)]
)
def test_a_time_may_be_in_parts(run, cell, hours):
    ending = run(cases(f"Site,MTTR (days)\nPit,{cell}"))
    assert (ending.json[0]["parameters"]["repair_rate"], ending.err) == (pytest.approx(1 / hours), "")


@pytest.mark.parametrize("cell", ["1h5", "1h75", "2 h 3 h", "30 min 2 h", "1 year 6 m"])
def test_parts_that_make_no_one_time_are_refused(refused, cell):
    assert "line 2" in refused(cases(f"Site,MTTR\nPit,{cell}"))


@pytest.mark.parametrize(
    ("setting", "value"),
    [("repair_cost=$8k", 8e3), ("repair_cost=€1.5M", 1.5e6), ("downtime_cost=2k/day", 2e3), ("drift=0.02m/day", 0.02)],
)
def test_money_may_be_in_thousands_or_millions(run, setting, value):
    ending = run(f"solve unit.toml --set time_unit=day --set {setting} -f json")
    assert (ending.json["parameters"][setting.partition("=")[0]], ending.err) == (value, "")


def test_a_cost_in_a_scale_that_is_in_doubt_is_not_taken_in_silence(run, refused):
    line = "solve unit.toml --set time_unit=year --set "
    assert "millions" in refused(line + "'downtime_cost=2 m/year'")
    assert "millions" in refused("solve trucks.toml --set 'prices.units=2 m/year'")
    assert "repair_cost" in refused(line + "'repair_cost=2 mm'")
    assert "'lakh' is not understood" in run(line + "'downtime_cost=2 lakh/year'").err


@pytest.mark.parametrize(
    "label", ["Samtals", "Sammenlagt", "Ialt", "Totalsumma", "Hovedtotal", "Ensemble", "Gesamtzahl"]
)
def test_a_total_of_one_column_is_known_by_its_label(run, label):
    assert len(run(cases(f"Site,Units\nA,28\nB,30\n{label},58")).json) == 2
