import json
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib import pyplot
from support import ROOT

import maint
from maint._cli import stock_report
from maint.plot import _stock

HEADER = "Part,Demand (1/year),Lead time (months),Price (EUR)"
THREE = f"{HEADER}\n007,15,2,1000\n=A1,5,2,3000\nC,1,2,20000\n"
PARTS = maint.PartsList(demand_rate=[15, 5, 1], lead_time=1 / 6, price=[1000, 3000, 20000])


@pytest.fixture
def stock(run):
    def stock(text, options="--budget 32000 -f json"):
        Path("p.csv").write_text(text, "utf-8")
        return run(f"stock p.csv {options}")

    return stock


def column(ending, name):
    return [part[name] for part in ending.json["parts"]]


def test_json_has_the_totals_at_its_top_level(stock):
    ending = stock(THREE, "--backorders 0.1 -f json")
    result, rule = ending.json, PARTS.evaluate([6, 4, 2])
    assert not ending.err
    assert (result["stock"], result["cost"], result["gap"], result["availability"]) == ([6, 2, 1], 32_000, 0, None)
    assert result["backorders"] == pytest.approx(0.09777203920345423, 1e-12)
    assert result["owned"]["backorders"] == pytest.approx(3.5)
    assert result["rule"]["cost"] == 58_000
    assert result["rule"]["saving"] == 58_000 - PARTS.best(backorders=rule.backorders).cost
    assert column(ending, "Part") == ["007", "=A1", "C"]


def test_json_of_a_long_list_is_whole(stock):
    ending = stock(HEADER + "".join(f"\nP{row},1,{row % 7},3" for row in range(4100)), "--budget 900 -f json")
    assert column(ending, "stock") == ending.json["stock"]
    assert sum(column(ending, "cost")) == ending.json["cost"] == 900


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("sku,demand_rate,lead_time,price\nA,15,1/6,1000\nB,5,1/6,3000", ""),
        ("Item,Annual usage,Lead time in days,Unit cost\nA,15,60.875,$1000\nB,5,60.875,$3k", ""),
        ("Part,Usage last 24 months,LT,Cost\nA,30,2 months,1000\nB,10,1461 h,3000", ""),
        ("Part,Demand (6 months),Lead time,Lead time unit,Price\nA,7.5,2,months,1000\nB,2.5,1461,h,3000", ""),
        ("Part,Demand,Lead time,Price\n,pcs/year,months,EUR\nA,15,2,1000\nB,5,2,3000", ""),
        ("Teil;Bedarf (pro Jahr);Lieferzeit (Monate);Preis\nA;15,0;2;1.000,00 €\nB;5;2;3.000 €", ""),
        ("Part,Installed,MTBF (h),Lead time (months),Price\nA,30,17532,2,1000\nB,10,17532,2,3000", ""),
        ("Part,Qty installed,Failure rate (%/year),TAT (months),Price\nA,30,50,2,1000\nB,100,5,2,3000", ""),
        ("Part,QPA,MTBF (years),Lead time (months),Price\nA,3,2,2,1000\nB,1,2,2,3000", "--systems 10"),
        ("Part,Installed,MTBF (FH),Flight hours per year,LT (mo),Price\nA,30,900,450,2,1000\nB,5,80,80,2,3000", ""),
        ("Part,Installed,MTBF (years),Duty (%),LT (mo),Price\nA,30,1,50,2,1000\nB,20,1,25%,2,3000", ""),
        ("Part,Installed,MTBF (years),LT (mo),Price\nA,30,1,2,1000\nB,10,1,2,3000", "--set duty=50%"),
        ("Part,Demand/year,Installed,MTBF (y),LT (mo),Price\nA,15,,,2,1000\nB,n/a,10,2,2,3000", ""),
        ("Part,Demand/year,Price\nA,15,1000\nB,5,3000", "--set 'lead time=2 months'"),
        ("Part,Demand,Lead time (days),Price\nA,15,60.875,1000\nB,5,60.875,3000", "--time-unit year"),
        ("No,Need (1/y),LT (mo),Value\nA,15,2,1000\nB,5,2,3000", "--column demand=Need --column price=value"),
        ("Part,Demand/y,Make (mo),Ship (mo),Price\nA,15,2,,1000\nB,5,1,1,3000", "--column lt=Make --column lt=Ship"),
    ],
)
def test_each_way_to_give_the_figures_gives_the_same_list(stock, text, options):
    ending = stock(text, f"--budget 12000 -f json {options}")
    assert not ending.err
    assert column(ending, "pipeline") == pytest.approx([2.5, 5 / 6], 1e-12)
    assert column(ending, "cost") == [6000, 6000]


@pytest.mark.parametrize(
    ("periods", "options", "days"),
    [
        ("2025-11,2025-12,2026-01,2026-02", "", 30.4375),
        ("Feb-26,Jan-26,Dec-25,Nov-25", "", 30.4375),
        ("Nov,Dec,Jan,Feb", "", 30.4375),
        ("Demand Jan 2025,Demand Feb 2025,Demand Mar 2025,Demand Apr 2025", "", 30.4375),
        ("202511,202512,202601,202602", "", 30.4375),
        ("31/01/2025,28/02/2025,31/03/2025,30/04/2025", "", 30.4375),
        ("01/01/2025,01/02/2025,01/03/2025,01/04/2025", "--dates day-first", 30.4375),
        ("2025 11,2025 12,2026_01,2026_02", "", 30.4375),
        ("M1,M2,M3,M4", "", 30.4375),
        ("Q3 2025,Q4 2025,Q1 2026,Q2 2026", "", 91.3125),
        ("2022,2023,2024,2025", "", 365.25),
        ("2025-W51,2025-W52,2026-W01,2026-W02", "", 7),
        ("Week 52,Week 53,Week 1,Week 2", "", 7),
        ("2025-01-06,2025-01-20,2025-02-03,2025-02-17", "", 14),
        ("1,2,3,4", "--period week", 7),
        ("spring,summer,autumn,winter", "--history spring winter --period '3 months'", 91.3125),
    ],
)
def test_the_headings_of_a_history_give_its_period(stock, periods, options, days):
    text = f"Part,Price,Lead time (days),{periods}\nA,1,10,0,0,8,0\nB,1,10,2,3,2,1"
    ending = stock(text, f"--budget 9 -f json {options}")
    assert not ending.err
    assert column(ending, "pipeline") == pytest.approx([20 / days] * 2, 1e-12)
    assert column(ending, "variance_ratio") == [8, 1]


@pytest.mark.parametrize(
    ("cells", "options", "mean", "said"),
    [
        (",,6,2", "", 2, "taken as no demand"),
        (",0,6,3", "", 3, "no record"),
        (",0,6,2", "--blanks zero", 2, ""),
        (",,6,2", "--blanks skip", 4, ""),
        ("NA,-,6,3", "", 3, ""),
    ],
)
def test_empty_cells_of_a_history(stock, cells, options, mean, said):
    ending = stock(f"Part,Price,Lead time (months),Jan,Feb,Mar,Apr\nA,1,1,{cells}", f"--budget 9 -f json {options}")
    assert column(ending, "pipeline") == [mean]
    assert said in ending.err if said else not ending.err


def test_a_stated_demand_holds_against_the_history_which_still_gives_the_variance(stock):
    ending = stock(
        "Part,Price,LT (mo),Demand/month,Jan,Feb,Mar,Apr\nA,1,1,5,0,0,8,0\nB,1,1,,0,0,8,0\nC,1,1,3,NA,NA,NA,1"
    )
    assert (column(ending, "pipeline"), column(ending, "variance_ratio")) == ([5, 2, 3], [8, 8, 1])


def test_owned_stock_crews_and_variances_reach_the_plan(stock):
    text = "Part,demand_rate,lead_time,price,On hand,On order,VMR,Crews,Installed\nA,2,1,10,1,2,3,,8\nB,1,1,30,,,,2,4"
    ending = stock(text, "--availability 97% --systems 4 -f json --column 'owned=On hand' --column 'owned=On order'")
    plan = maint.PartsList(
        demand_rate=[2, 1],
        lead_time=1,
        price=[10, 30],
        owned=[3, 0],
        variance_ratio=[3, 1],
        repair_crews=[np.inf, 2],
        per_system=[2, 1],
        systems=4,
    ).best(availability=0.97)
    assert not ending.err
    assert (ending.json["cost"], ending.json["availability"]) == (plan.cost, plan.availability)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Part,Demand,Lead time,Price\nA,1,2,3", "no unit of time is given"),
        ("Part,Demand,Lead time (days),Price\nA,1,2,3", "(Demand) are taken to be in days or per day"),
        (f"{HEADER}\nA,1,2,0", "line 2: the price is 0"),
        (f"{HEADER}\nA,1,2,3\nA,4,5,9", "more than one row"),
        (f"{HEADER},On hand,On order\nA,1,2,3,4,5", "--column 'owned=On hand' --column 'owned=On order'"),
        (f"{HEADER},Pack size\nA,1,2,3,4", "'Pack size' are only copied"),
        ("Part,Failures,Installed,MTBF (y),LT (mo),Price\nA,9,1,2,3,4", "'Failures' are only copied"),
        ("Part,Price,LT (mo),M1,M2,M3,M4\nA,1,1,1,2,3,6\nB,1,1,0,1,1,2", "the sum of the other periods"),
        (f"{HEADER},VMR\nA,1,2,3,0.8", "under 1 is taken as 1"),
        ("Part,Demand/y,LT (mo),Price (per 100)\nA,1,2,3", "'per 100' is not understood"),
        ("Part,Installed,MTBF (flight hours),LT (mo),Price\nA,1,2000,3,4", "in use all the time"),
    ],
)
def test_what_may_be_a_mistake_gets_a_warning(stock, text, said):
    assert said in stock(text).err


def test_totals_and_group_headings_are_no_parts(stock):
    rows = "Hydraulics,,,,\n1,Filter media,15,2,1000\n2,Total oil,5,2,3000\n3,Pump,1,2,20000\n,Total,21,,\n"
    ending = stock(f"Part,Description,Demand/year,Lead time (months),Price\n{rows}")
    assert ending.json["stock"] == [6, 2, 1]
    assert len(ending.err.splitlines()) == 2


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (f"{HEADER}\nA,1,2,3\nB,1,2,", "", "line 3, column 'Price (EUR)': the part has no price"),
        (f"{HEADER}\nA,,2,3", "", "line 2: the part needs a demand"),
        (f"{HEADER}\nA,1,-2,3", "", "line 2, column 'Lead time (months)': lead_time must be"),
        (f"{HEADER}\nA,1,2,$3", "", "one currency"),
        (f"{HEADER}\nA,1e7,2,3", "", "line 2: the demand in one lead time"),
        (f"{HEADER},Usage/year\nA,1,2,3,4", "", "may each give demand_rate"),
        ("Part,Demand/y,LT (mo),Price,Currency\nA,1,2,3,SGD\nB,1,2,3,THB", "", "one currency"),
        ("Part,Demand/y,Price\nA,1,2", "", "--set 'lead_time=6 weeks'"),
        ("Part,Demand (EUR/year),LT (mo),Price\nA,1,2,3", "", "cannot be 'EUR'"),
        ("Part,Demand (per year per unit),LT (mo),Price\nA,1,2,3", "", "cannot be 'per unit'"),
        ("Part,Demand/y,Lead time (m),Price\nA,1,2,3", "", "'m' is not a unit of time"),
        ("Part,Qty,MTBF (h),LT (mo),Price\nA,1,2,3,4", "", "--column installed=HEADING"),
        ("Part,QPA,MTBF (h),LT (mo),Price\nA,1,2,3,4", "", "depends on --systems"),
        ("Part,Installed,MTBF (h),LT (mo),Price\nA,1,0,3,4", "", "one over MTBF"),
        ("Part,Installed,MTBF (cycles),LT (mo),Price\nA,1,9,3,4", "", "cannot be converted"),
        ("Part,Installed,Failure rate (%),LT (mo),Price\nA,1,9,3,4", "", "say per what time"),
        ("Part,Installed,MTBF (h),Duty,LT (mo),Price\nA,1,9,60,3,4", "", "more than all the time"),
        ("Part,Price,LT (mo),Jan,Feb,Apr,May\nA,1,2,3,4,5,6", "", "evenly from 'Feb' to 'Apr'"),
        ("Part,Price,LT (mo),P1,P2,P3\nA,1,2,3,4,5", "", "pass --period"),
        ("Part,Price,LT (mo),Jan,Feb\nA,1,2,3,-4", "", "column 'Feb': demand must be"),
        ("Part,Price,LT (mo),01/01/2025,01/02/2025\nA,1,2,3,4", "", "--dates day-first"),
        ("Part,Demand/y,LT (mo),Price (kEUR)\nA,1,2,3", "--budget 5k", "a plain number"),
        (THREE, "--budget 32,000", "ambiguous"),
        (THREE, "--budget '$5'", "one currency"),
        (THREE, "--budget=-5", "not negative"),
        (THREE, "--availability 0.9", "needs --systems"),
        (THREE, "--availability 95 --systems 3", "0.95 or 95%"),
        (THREE, "--budget 1 --backorders 1", "not allowed with"),
        (THREE, "--budget 1 --set prise=3", "did you mean 'price'"),
        (THREE, "--budget 1 --output p.csv", "would overwrite p.csv"),
    ],
)
def test_what_cannot_be_planned_is_refused_with_its_cause(refused, text, options, said):
    Path("p.csv").write_text(text)
    assert said in refused(f"stock p.csv {options or '--budget 10'}")


@pytest.mark.parametrize("budget", ["32k", "'32000 EUR'", "€32000", "0.032M", "'32,000' --decimal point", "32_000"])
def test_the_spellings_of_a_budget(stock, budget):
    assert stock(THREE, f"--budget {budget} -f json").json["cost"] == 32_000


@pytest.mark.parametrize(
    ("budget", "said"),
    [
        (32_000, "This plan costs 26,000 EUR less, but has more backorders."),
        (57_000, r"This plan saves [\d,]+ EUR \(\d+%\), and has fewer backorders."),
        (90_000, r"This plan costs [\d,]+ EUR more, and has fewer backorders."),
    ],
)
def test_the_report_says_what_is_saved_only_where_the_plan_does_as_well(stock, budget, said):
    text = " ".join(stock(THREE, f"--budget {budget}").out.split())
    match = PARTS.best(backorders=PARTS.evaluate([6, 4, 2]).backorders).cost
    assert re.search(said, text)
    assert f"can be had for {match:,.0f} EUR, which saves {58_000 - match:,.0f} EUR" in text


def test_a_table_that_is_cut_short_says_so_and_still_totals_all_parts(stock, monkeypatch):
    monkeypatch.setattr(stock_report, "_MOST_ROWS", 1)
    text = stock(THREE, "--budget 32000").out
    assert text.splitlines()[2].startswith("... and 2 more parts")
    assert re.search(r"cost +32,000", text)


def test_csv_keeps_the_sheets_columns_and_can_be_read_again(stock):
    text = "Nr;stock;Demand;Lead time;Price;Note\n;;1/year;months;;\n007;1;15,0;2;1.000 €;=1+1\n008;;5;2;3.000,00 €;1,5"
    first = stock(text, "--budget 11000 -f csv")
    own = {"Nr": "007", "given_stock": "1", "Demand (1/year)": "15", "Lead time (months)": "2", "Price": "1000 €"}
    assert list(first.rows[0].items())[:6] == [*own.items(), ("Note", "'=1+1")]
    assert [row["buy"] for row in first.rows] == ["5", "2"]
    again = stock(first.out, "--budget 11000 -f csv")
    assert again.rows == first.rows
    assert "an earlier plan" in again.err


def test_a_workbook_keeps_its_part_numbers_its_text_and_its_numbers(run):
    book = openpyxl.Workbook()
    for row in ([*HEADER.split(","), "Bin", "Weight"], [417, 15, 2, 1000.5, "010", 0.25], [12345, 5, 2, 3000, "=x", 2]):
        book.active.append(row)
    book.active["A2"].number_format = book.active["A3"].number_format = "00000"
    book.active["E3"].data_type = "s"
    book.save("p.xlsx")
    run("stock p.xlsx --budget 12003 -o plan.xlsx")
    sheet = openpyxl.load_workbook("plan.xlsx").active
    assert [row[:6] + row[7:10] for row in list(sheet.values)[1:]] == [
        ("00417", 15, 2, 1000.5, "010", 0.25, 6, 6, 6003),
        ("12345", 5, 2, 3000, "=x", 2, 2, 2, 6000),
    ]
    assert sheet["E3"].data_type == "s"


def test_parquet_takes_a_column_of_numbers_and_text(stock):
    stock(f"{HEADER},On hand\nA,15,2,1000.5,\nB,5,8 weeks,3000,1", "--budget 9000 -o plan.parquet")
    frame = pd.read_parquet("plan.parquet")
    assert (list(frame["Lead time (months)"]), list(frame["Price (EUR)"])) == (["2", "8 weeks"], [1000.5, 3000])


def test_the_manual_shows_what_the_command_prints(run):
    text = (ROOT / "docs/parts-list.md").read_text("utf-8")
    first, *others = re.findall(r"^maint (\w+ [^#\n]*)", text, re.MULTILINE)
    run(first)
    endings = [run(shlex.join(shlex.split(line))) for line in others]
    assert re.search(r"```text\n(.*?)```", text, re.DOTALL)[1] in endings[0].out
    assert not any(ending.err for ending in endings)
    assert Path("stock.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(run("stock parts.csv --budget 0 -f json").out)["parts"][0]["Part"] == "00417"
    pyplot.close("all")


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("systems", [None, 2])
def test_the_picture_marks_what_is_owned_the_rule_and_the_plan(systems, sampled, monkeypatch):
    monkeypatch.setattr(_stock, "_MOST_UNITS", 0 if sampled else _stock._MOST_UNITS)
    parts, measure = PARTS.replace(owned=[0, 1, 0], systems=systems), "availability" if systems else "backorders"
    plans = [parts.evaluate([0, 1, 0]), parts.evaluate([6, 4, 2]), parts.best(budget=30_000)]
    figure = maint.plot.stock(parts, plans[2])
    curve, *marks = figure.axes[0].lines
    assert [mark.get_xydata().tolist() for mark in marks] == [[[own.cost, getattr(own, measure)]] for own in plans]
    cost, value = curve.get_xydata()[2]
    assert value == pytest.approx(getattr(parts.best(budget=cost), measure))
    assert curve.get_xdata()[-1] >= plans[1].cost
    pyplot.close(figure)
