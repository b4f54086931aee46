import csv
import io
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maint._core.table_files import FORMATS, format_of, to_json, write_table

MIXED = {
    "site": ["Nörd, 1", 'a "b"\nc'],
    "units": [9, 2**53],
    "rate": [0.1 + 0.2, math.inf],
    "unserved": [[7e-119, -0.0], [math.nan, 5e-324]],
    "overloaded": [False, True],
}


def written(columns, format):
    file = io.BytesIO()
    write_table(columns, file, format)
    return file.getvalue()


def csv_rows(columns):
    return list(csv.reader(io.StringIO(written(columns, "csv").decode(), newline="")))


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_csv_has_a_column_for_each_channel_and_an_empty_cell_for_nan():
    assert csv_rows(MIXED) == [
        ["site", "units", "rate", "unserved_1", "unserved_2", "overloaded"],
        ["Nörd, 1", "9", "0.30000000000000004", "7e-119", "-0.0", "false"],
        ['a "b"\nc', "9007199254740992", "inf", "", "5e-324", "true"],
    ]


def test_json_is_strict():
    assert strict(written(MIXED, "json")) == [
        {"site": "Nörd, 1", "units": 9, "rate": 0.1 + 0.2, "unserved": [7e-119, 0], "overloaded": False},
        {"site": 'a "b"\nc', "units": 2**53, "rate": "inf", "unserved": [None, 5e-324], "overloaded": True},
    ]
    nested = {"a": {"b": np.array([[math.nan, -math.inf]]), "c": (np.int64(3), np.True_, None)}}
    assert strict(to_json(nested)) == {"a": {"b": [[None, "-inf"]], "c": [3, True, None]}}


def test_parquet_keeps_types_and_has_null_for_nan():
    parquet = pytest.importorskip("pyarrow.parquet")
    table = parquet.read_table(io.BytesIO(written(MIXED, "parquet")))
    assert [str(kind) for kind in table.schema.types] == ["string", "int64", "double", "double", "double", "bool"]
    expected = {name: column for name, column in MIXED.items() if name != "unserved"}
    assert table.to_pydict() == {**expected, "unserved_1": [7e-119, None], "unserved_2": [0, 5e-324]}


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.text())
def test_every_digit_and_any_name_read_back(numbers, name):
    assert [float(row[0]).hex() for row in csv_rows({"x": numbers})[1:]] == [number.hex() for number in numbers]
    assert strict(written({name: numbers}, "json")) == [{name: number} for number in numbers]


@pytest.mark.parametrize("length", [0, 1, 2048, 5000])
def test_pieces_join_into_one_table(length):
    columns = {"x": np.arange(length)}
    assert csv_rows(columns) == [["x"], *([str(x)] for x in range(length))]
    assert strict(written(columns, "json")) == [{"x": x} for x in range(length)]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1x"])
def test_a_formula_stays_text(text):
    assert csv_rows({text: [text], "number": ["-1.5"]}) == [["'" + text, "number"], ["'" + text, "-1.5"]]


def test_ragged_and_clashing_columns_are_refused():
    with pytest.raises(ValueError, match="differ in length: 1, 2"):
        written({"a": [1], "b": [1, 2]}, "csv")
    with pytest.raises(ValueError, match="two columns would be called 'a_1'"):
        written({"a": [[1]], "a_1": [2]}, "csv")


def test_the_suffix_names_the_format():
    assert [format_of("A.CSV"), format_of("a.json"), format_of("a.csv", "json")] == ["csv", "json", "json"]
    with pytest.raises(ValueError, match=r"cannot tell the format of 'a\.ods'"):
        format_of("a.ods")
    with pytest.raises(ValueError, match=f"choose from {', '.join(FORMATS)}"):
        format_of(io.BytesIO())


def test_a_missing_extra_gets_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[parquet\]"'):
        format_of("a.parquet")


def test_importing_maint_loads_no_extra():
    code = "import maint, sys; print({'matplotlib', 'distributed', 'pyarrow', 'pandas', 'tqdm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
