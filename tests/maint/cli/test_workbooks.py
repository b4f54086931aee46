import io
import sys
import zipfile
from datetime import date, time, timedelta
from pathlib import Path

import numpy as np
import pytest

import maint

openpyxl = pytest.importorskip("openpyxl")

SOLVE = "solve trucks.toml --cases book.xlsx -f json "
SITES = [["Site", "Units"], ["A", 28]]


def save(merged=(), formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    for cell, number_format in formats:
        sheet[cell].number_format = number_format
    book.save("book.xlsx")


def edit(old, new):
    """Change the XML, to get what only a spreadsheet program or a fault would write."""
    with zipfile.ZipFile("book.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile("book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))


def test_cells_mean_what_the_sheet_shows(run):
    rows = [
        [None, "Plan for 2026"],
        [None, "Site", "Crews", "MTBF", "MTTR"],
        [None, None, None, "h"],
        [None, "North", 6, 1.234, timedelta(hours=36)],
        [None, None, None, 10, time(6)],
        [None, "South", 5, "1,5", 2],
    ]
    save(["B1:E1", "B2:B3", "B4:B5", "C4:C5"], [("D5", '0 "days"')], Plan=rows)
    ending = run(SOLVE + "--decimal comma")
    read = [
        (each["labels"]["Site"], *map(each["parameters"].get, ("crews", "failure_rate", "repair_rate")))
        for each in ending.json
    ]
    assert read == [("North", 6, [1 / 1.234], 1 / 36), ("North", 6, [1 / 240], 1 / 6), ("South", 5, [1 / 1.5], 1 / 2)]
    assert not ending.err


def test_readings_have_real_dates_and_per_cent(run):
    rows = [["P1", date(2026, 1, day), time(6 * day), wear] for day, wear in enumerate([0.01, 0.01234, 0.03], 1)]
    save(["A2:A4"], [(f"D{row}", "0.0%") for row in (2, 3, 4)], Log=[["Pump", "Date", "Time", "Wear"], *rows])
    assert run("fit book.xlsx -f json").json["unit_drifts"] == {"P1": pytest.approx(2 / 2.5)}


def test_a_formula_gives_its_saved_value_or_is_refused(run, refused):
    save(Sites=[["Site", "Units"], ["A", "=15*2"]])
    edit(b"<f>15*2</f>", b"<f>15*2</f><v>0</v>")  # as programs write that cannot work it out
    assert "row 2, column 'Units': the formula has no saved value" in refused(SOLVE)
    edit(b"<v>0</v>", b"<v>30</v>")
    assert run(SOLVE).json[0]["parameters"]["units"] == 30
    edit(b"<v>30</v>", b"")
    assert "no saved value" in refused(SOLVE)


def test_the_sheet_is_the_only_one_that_fits_or_the_one_asked_for(run, refused):
    save(About=[["Fleet plan"]], Sites=SITES)
    assert "only the sheet 'Sites' is read" in run(SOLVE).err
    save(Old=[["Units"], [24]], Sites=SITES)
    assert "pass --sheet with one of 'Old', 'Sites'" in refused(SOLVE)
    assert [run(SOLVE + f"--sheet {name}").json[0]["parameters"]["units"] for name in ("old", 2)] == [24, 28]
    assert "did you mean 'Sites'" in refused(SOLVE + "--sheet Stes")


def test_a_vast_merged_range_takes_no_time(run):
    save(Sites=SITES)
    edit(b"</sheetData>", b'</sheetData><mergeCells><mergeCell ref="A2:XFD1048576"/></mergeCells>')
    assert len(run(SOLVE).json) == 1


def test_a_hidden_row_is_read_with_a_warning(run):
    save(Sites=SITES)
    edit(b'<row r="2"', b'<row hidden="1" r="2"')
    assert "row 2: hidden" in run(SOLVE).err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"</sheetData>", b"", "is damaged"),
        (b"<v>28</v>", b"<v>x</v>", "is damaged"),
        (b"<worksheet", b'<!DOCTYPE x [<!ENTITY a "b">]><worksheet', "is damaged"),
        (b"</sheetData>", b"<row/>" * 4_000_000 + b"</sheetData>", "too large"),
    ],
    ids=range(4),
)
def test_a_damaged_or_vast_workbook_is_refused(refused, old, new, cause):
    save(Sites=SITES)
    edit(old, new)
    assert cause in refused(SOLVE)


def test_a_workbook_is_held_to_the_limits_by_its_unpacked_size(refused, limits):
    save(Sites=SITES)
    edit(b"</sheetData>", b" " * 10**6 + b"</sheetData>")
    limits.file_size = 10**6
    assert "too large a workbook" in refused(SOLVE)


def test_other_kinds_of_workbook_are_named(refused):
    with zipfile.ZipFile("book.xlsx", "w") as archive:
        archive.writestr("content.xml", "")
    assert "is an OpenDocument file" in refused(SOLVE)
    Path("book.xlsx").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    assert "old .xls workbook" in refused(SOLVE)


def test_a_missing_extra_is_named_before_any_work(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert '".[excel]"' in refused("sweep fleet.toml -o designs.xlsx")


def test_text_stays_text_and_numbers_keep_every_digit():
    texts, numbers = ["=1+1", "#N/A", "007", "@x"], [0.1 + 0.2, 5e-324, np.nan, np.inf]
    file = io.BytesIO()
    maint.Table({"=name": texts, "x": numbers, "ok": [True, False] * 2}).write(file, "xlsx")
    names, xs, oks = openpyxl.load_workbook(file).active.columns
    assert [(cell.value, cell.data_type) for cell in names] == [(text, "s") for text in ["=name", *texts]]
    assert [cell.value for cell in (*xs[1:], oks[1])] == [0.1 + 0.2, 5e-324, None, "inf", True]


def test_a_result_in_a_workbook_is_read_back_as_cases(run):
    Path("cases.csv").write_text("Site,MTTR (d)\nbell\a_x0007_,4\n")
    before = run("solve trucks.toml --cases cases.csv -f json").json[0]
    run("solve trucks.toml --cases cases.csv -o book.xlsx")
    (after,) = run(SOLVE).json
    assert (after["labels"]["Site"], after["measures"]) == ("bell\a_x0007_", before["measures"])


def test_a_sweep_fills_a_sheet_or_is_refused_at_once(run, refused):
    line = "sweep trucks.toml -o book.xlsx --measures availability --set vary.units="
    run(line + "[24,28]")
    header, *rows = openpyxl.load_workbook("book.xlsx").active.values
    assert (header, [row[0] for row in rows]) == (("units", "availability", "time_unit"), [24, 28])
    assert "write CSV or Parquet" in refused(line + "{from=1,to=2000000}")


def test_a_merged_unit_holds_for_each_of_its_columns(run):
    save(merged=["B2:C2"], Sites=[["Site", "MTBF", "MTTR"], [None, "days"], ["A", 20, 3]])
    assert run(SOLVE).json[0]["parameters"]["repair_rate"] == pytest.approx(1 / 72)


def test_a_format_that_shows_thousands_does_not_scale_the_number(run):
    save(formats=[("B2", '0.0,"k h"')], Sites=[["Site", "MTTR"], ["A", 4000]])
    assert run(SOLVE).json[0]["parameters"]["repair_rate"] == pytest.approx(1 / 4000)


def test_a_label_or_a_heading_with_no_saved_value_is_not_passed_on(run, refused):
    save(Plan=[*SITES, ['="B"&1', 30]])
    ending = run(SOLVE)
    assert [record["labels"]["Site"] for record in ending.json] == ["A", ""]
    assert "row 3, column 'Site': the formula has no saved value" in ending.err
    save(Plan=[["Site", "Units", '="Crews"'], ["A", 28, 2]])
    assert "a heading is a formula with no saved value" in refused(SOLVE)
