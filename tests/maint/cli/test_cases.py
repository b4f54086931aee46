from pathlib import Path

import pytest
from support import assert_digits

import maint

FLEET = maint.OnDemandFleet(units=9, regions=5, crews=9, failure_rate=1, repair_rate=1, order_rate=1, order_end_rate=1)
CLEAN = "site,units,failure_rate\nMünchen,4,0.5\nOslo,12,1.25\n"
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Units, by site, for 2026\n\n" + CLEAN,
    "padded title": "Units,,\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n \n"),
    "comments": "# exported today\n" + CLEAN + "# end\n",
    "words": CLEAN.replace("units,failure_rate", " Units ,Failure Rate (1/h)"),
    "whole numbers with a point": CLEAN.replace(",4,", ",4.0,"),
    "per cent": CLEAN.replace("0.5", "50 %"),
    "quotes and spaces": '"site", "units", "failure_rate"\n"München", "4", "5E-1"\n"Oslo", 12 , 1.25',
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "joined files": CLEAN.replace("Oslo", "site,units,failure_rate\nOslo"),
    "totals": CLEAN + "Total,16,1.75\n",
    "code fence": f"```csv\n{CLEAN}```\n",
}


def cases(content, scenario="fleet.toml"):
    Path("cases.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return f"solve {scenario} --cases cases.csv"


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_result(run, form):
    rows = run(cases(FORMS[form]) + " -f csv").rows
    assert [row["site"] for row in rows] == ["München", "Oslo"]
    expected = FLEET.replace(units=[4, 12], failure_rate=[0.5, 1.25]).solve().pei3
    assert [float(row["pei3"]) for row in rows] == expected.tolist()


def test_json_has_the_single_cases_record_for_each_row(run):
    first, second = run(cases(CLEAN) + " -f json").json
    single = run("solve fleet.toml --set units=12 --set failure_rate=1.25 -f json").json
    assert (first["labels"], second["feasible"]) == ({"site": "München"}, True)
    assert second["parameters"] == single["parameters"]
    assert second["measures"] == pytest.approx(single["measures"], rel=1e-12)
    assert second["cost"] == pytest.approx(single["cost"], rel=1e-12)


def test_other_columns_stay_text_and_no_formula_runs(run):
    rows = run(cases('code,=note,cost,units\n007,"=HYPERLINK(""x"")",cheap,4\n1e3,@SUM(A1),-5,5\n') + " -f csv").rows
    assert [(row["code"], row["'=note"], row["given_cost"]) for row in rows] == [
        ("007", '\'=HYPERLINK("x")', "cheap"),
        ("1e3", "'@SUM(A1)", "-5"),
    ]


@pytest.mark.parametrize("heading", ["failure_rat", "Faliure Rate", "failure rate last year", "failure rate (%)"])
def test_a_column_that_looks_like_a_parameter_gets_a_warning(run, heading):
    assert "did you mean failure_rate?" in run(cases(f"site,units,{heading}\nA,4,2\n")).err


def test_ordinary_columns_get_no_warning(run):
    assert not run(cases("site,name,notes,year,manager,pei3,units\nA,b,c,2026,d,1,4\n")).complaints


def test_an_overloaded_row_is_marked_and_the_rest_solve(run):
    line = cases("total_failure_rate\n0.8\n1.8\n0.5\n", "net.toml")
    ending = run(line + " -f csv")
    assert [(row["overloaded"], row["stockout"][:6], row["cost"] == "") for row in ending.rows[:2]] == [
        ("false", "0.0687", False),
        ("true", "", True),
    ]
    assert "line 3: this case is overloaded" in ending.err
    assert [record["measures"]["missing"] is None for record in run(line + " -f json").json] == [False, True, False]


def test_an_empty_cell_keeps_the_scenarios_value_and_says_so(run):
    ending = run(cases("site,units\nA,\nB,4\n") + " -f csv")
    assert [row["units"] for row in ending.rows] == ["9", "4"]
    assert "line 2, column 'units': the cell is empty" in ending.err


def test_rows_may_differ_in_the_optional_parameters_that_they_give(run):
    line = cases("site,active_units\nA,\nB,40\nC,\n", "net.toml")
    rows, records = run(line + " -f csv").rows, run(line + " -f json").json
    assert [row["active_units"] for row in rows] == ["", "40", ""]
    finite = run("solve net.toml --set active_units=40 -f json").json
    assert records[1]["parameters"] == finite["parameters"]
    assert float(rows[1]["availability"]) == pytest.approx(finite["measures"]["availability"], rel=1e-9)
    assert records[0]["parameters"]["active_units"] is None
    assert "-" in run(line).out.splitlines()[1].split()


def test_each_row_may_choose_between_a_lead_rate_and_a_lead_time(run, refused):
    scenario = "unit.toml --set prices.lead_rate="
    ending = run(cases("site,lead_rate,lead_time\nA,0.8,\nB,,2\n", scenario) + " -f json")
    for record, setting in zip(ending.json, ["lead_rate=0.8", "lead_time=2"], strict=True):
        single = run(f"solve {scenario} --set {setting} -f json").json
        assert record["parameters"] == {"lead_rate": None, "lead_time": None} | single["parameters"]
        assert record["measures"] == pytest.approx(single["measures"], rel=1e-9)
    assert not ending.complaints
    assert "line 3: give either" in refused(cases("lead_rate,lead_time\n0.8,\n1,2\n", scenario))


def test_a_distribution_in_the_scenario_goes_with_every_row(run):
    scenario = """unit.toml --set prices.lead_rate= --set 'lead_time={distribution="uniform", min=1, max=3}'"""
    line, single = cases("drift\n0.02\n0.01\n", scenario), run(f"solve {scenario} -f json").json
    record = run(line + " -f json").json[1]
    assert record["parameters"] == single["parameters"]
    assert record["measures"] == pytest.approx(single["measures"], rel=1e-9)
    assert run(line + " -f csv").rows[0]["lead_time"] == "uniform(min=1, max=3)"


def test_a_numbered_column_sets_one_channel_and_a_plain_one_sets_all(run):
    (record,) = run(cases("Demand 2,failure_rate\n5,0.25\n", "channels.toml") + " -f json").json
    fleet = maint.DedicatedFleet(
        units=8, crews=3, repair_rate=1, demand=[1, 5, 3], failure_rate=0.25, routing=[0.3, 0.3, 0.4]
    )
    assert_digits(record["measures"]["unserved"], fleet.solve().unserved)


@pytest.mark.parametrize("scenario", ["fleet.toml", "channels.toml", "net.toml", "unit.toml"])
def test_a_result_can_be_read_back_as_cases(run, scenario):
    (before,) = run(f"solve {scenario} -f csv").rows
    run(f"solve {scenario} -o result.csv")
    ending = run(f"solve {scenario} --cases result.csv -f csv")
    assert not ending.complaints
    assert_digits([float(ending.rows[0][name]) for name in before], list(map(float, before.values())))


def test_a_routing_that_does_not_sum_to_1_or_100_gets_a_warning(run):
    line = cases("routing_1,routing_2,routing_3\n30,30,40\n0.333,0.333,0.333\n0.3,0.3,0.3\n", "channels.toml")
    assert "line 4: routing sums to 0.9," in run(line).err
    assert "routing sums to 6," in run("solve channels.toml --set routing=[1,2,3]").err


def test_the_decimal_flag_settles_an_ambiguous_number(run, refused):
    line = cases("site;repair_rate\nA;1,250\n")
    assert "--decimal point if it means 1250, or --decimal comma if it means 1.25" in refused(line)
    assert run(line + " --decimal comma -f csv").rows[0]["repair_rate"] == "1.25"
    assert run(line + " --decimal point -f csv").rows[0]["repair_rate"] == "1250.0"


def test_the_encoding_flag_settles_a_code_page(run):
    line = cases("site,units\nКиїв,4\n".encode("cp1251"))
    assert "--encoding" in run(line).err
    assert run(line + " --encoding cp1251 -f csv").rows[0]["site"] == "Київ"


def test_a_wide_table_goes_on_below_on_a_narrow_screen(run, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "70")
    lines = run(cases(CLEAN)).out.splitlines()
    assert max(map(len, lines)) <= 70
    assert sum(line.startswith("München") for line in lines) > 1


@pytest.mark.parametrize(
    ("scenario", "content", "cause"),
    [
        ("fleet", "Title\n\nsite,units\nA,4\n\nB,4.5\n", "line 6, column 'units': units must be a whole number"),
        ("fleet", 'site,repair_rate\n"A\nB",1\nC,-1\n', "line 4, column 'repair_rate': repair_rate must be positive"),
        ("fleet", "units\n4\n#DIV/0!\n", "line 3, column 'units': '#DIV/0!' is not a number"),
        ("fleet", "units,crews\n4,3\n#REF!,\n", "line 3, column 'units'"),
        ("fleet", "repair_rate\nnan\n", "'nan' is not a number"),
        ("fleet", "units,repair_rate\n4,0,5\n", "line 2: 3 cells under 2 headings"),
        ("fleet", 'site,units\n"A,4\nB,5\n', "line 2: a quotation mark is not closed"),
        ("fleet", "units\n4\n5\n4294967305\n6\n", "line 4: this needs"),
        ("fleet", "site,unts\nA,4\n", "is 'unts' meant to be units?"),
        ("fleet", "units,Units\n4,5\n", "both set units"),
        ("fleet", "units,units\n4,5\n", "2 columns are called 'units'"),
        ("fleet", "4,5\n6,7\n", "has no header"),
        ("fleet", "site,units\n", "no rows"),
        ("fleet", "", "is empty"),
        ("fleet", 'model = "spares-network"\n[parameters]\nspares = 3', "is a scenario"),
        ("fleet", b"PK\x03\x04\x14\x00", "save the sheet as CSV"),
        ("fleet", b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00\x02", "not a text file"),
        ("unit", "action_limit\n0.5\n0.6\n1.5\n", "line 4: action_limit must lie between start and threshold"),
        ("channels", 'demand\n"[1, 2, 3]"\n', "give each channel a column"),
        ("channels", "demand_0\n2\n", "channels count from 1"),
        ("channels", "demand_5\n2\n", "column 'demand_4': there is no value here"),
        ("channels", "routing_1,routing_2,routing_3\n1,0,0\n0,0,0\n", "line 3: routing is all zeros"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(refused, scenario, content, cause):
    assert cause in refused(cases(content, f"{scenario}.toml"))
