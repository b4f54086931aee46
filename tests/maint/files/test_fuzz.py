"""Generated files: what is well formed reads back, and all else gives a result or a ValueError that names the file."""

import csv
import io
import os
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from maint._files.cases import read_cases
from maint._files.dates import DateReader
from maint._files.parts import read_parts
from maint._files.parts_figures import Advice
from maint._files.readings import read_readings
from maint._files.scenario import open_scenario, parse_scenario
from maint._files.sheet import Conventions
from maint._models import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
fuzz = settings(derandomize=True, deadline=None, database=None, max_examples=int(os.environ.get("FUZZ_EXAMPLES", 100)))

EXAMPLES = {name: (ROOT / f"examples/{name}.toml").read_text() for name in MODELS}
PIECES = [
    *",;\t|\"'\n\r #%-=.[]{}()/:\0\ufeffé∞",
    *["0", "1", "1,250", "1e999", "1e-320", "9" * 30, "nan", "inf", "true", "[]", "{}", "[[1], 2]", "sep=", "Total"],
    *["units", "demand_2", "demand_9", "routing", "day", "wear", "31/12/2026", "0001-01-01 00:00+23:59", "25:61"],
    *[" h", "/day", "(d)", "FPMH", "per 0 h", "MTBF", "$", "1/0", "½", "24:00", "Jan-26", "20260115", "Note: ", "  "],
]
TIMED = "Site,units,MTBF,MTTR (h),Unit\n,,d,,\nA,4,10,2 h,d\n,5,1/2,1:30,h\nTotal,9,,,\n\nNote: a guess\n"
LOGS = ["Pump,2026-01,2026-02,2026-03\nA,1,2,3\nB,1,,4\n", "x,Date,Time,Wear\nA,20260101,6:00,1\n,,9:00,2\nTotal,,,3\n"]
PARTS = [
    "Part,Demand/y,LT (mo),Price,Stock,VMR\n007,4,2,$9,1,2\n008,0,1 week,3,,\nTotal,4,,,1,\n",
    "Part;QPA;Installed;MTBF (h);Duty (%);LT;Price\n;;;;;d;EUR\nA;1;3;900;50;2;1,5\nB;2;6;1 y;;3;4\n",
    "Part,Price,LT (w),2025-01,2025-02,2025-03\nA,1,2,0,,7\nB,3,4,1,-,NA\n",
]
VALUES = st.recursive(
    st.sampled_from(
        ["0", "1", "-1", "2.5", "1e308", "-1e308", "5e-324", "inf", "nan", "9" * 400, "true", '"1/0"', '""']
    )
    | st.sampled_from(['"gamma"', '"lognormal"', '"uniform"', '"exponential-mixture"', "2026-01-01"])
    | st.sampled_from(['"2 h"', '"1e308 y"', '"3/day"', '"$5"', '"5%"', '"1/0 h"', '"4 km"']),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(
            st.sampled_from(["from", "to", "count", "step", "min", "max", "distribution", "mean", "sd"]),
            inner,
            max_size=3,
        ).map(lambda table: "{" + ", ".join(f"{name} = {value}" for name, value in table.items()) + "}")
    ),
    max_leaves=5,
)


def channels():
    """A fresh one for each table, since a table's units go into the scenario's clock."""
    return parse_scenario(EXAMPLES["dedicated-fleet"], "scenario", ["time_unit=hour"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input"


@st.composite
def damaged(draw, texts):
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(st.sampled_from(PIECES)) + text[start + draw(st.integers(0, 6)) :]
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")
    return data + draw(st.sampled_from([b"", b"", b"", b"\xff", b"\0"]))


def outcome(path, data, read):
    """The result, or None after an error that names the file."""
    path.write_bytes(data)
    try:
        return read(str(path))
    except ValueError as error:
        assert str(path) in str(error)
        return None


@fuzz
@given(damaged(list(EXAMPLES.values())) | st.binary(max_size=30))
def test_a_damaged_scenario_is_a_model_or_a_clear_error(path, data):
    model = outcome(path, data, lambda name: open_scenario(name).model())
    assert model is None or model._name in MODELS


@fuzz
@given(
    st.sampled_from(["parameters.drift", "parameters.lead_time", "prices.cost", "vary.drift", "require.cost"]), VALUES
)
def test_any_value_in_any_section_is_taken_or_a_clear_error(target, value):
    try:
        parse_scenario(EXAMPLES["monitored-unit"], "s.toml", [f"{target}={value}"]).model(varied=True)
    except ValueError as error:
        assert str(error).startswith(("--set", "s.toml"))


@fuzz
@given(
    damaged(
        [
            TIMED,
            "site units mttr\nA 4 1\nB 5 2\n",
            "site,units,demand_1,routing_2\nA,4,1,0.3\nB,5,2,30%\n",
            "Plan\nunits;repair_rate\n4;0,5\n5;1,250\n",
        ]
    )
)
def test_damaged_cases_are_models_or_a_clear_error(path, data):
    batches = outcome(
        path, data, lambda name: list(read_cases(name, channels(), Conventions()).map(lambda model: model))
    )
    assert batches is None or all(model.shape == rows.shape for rows, model in batches)


@fuzz
@given(
    damaged([*LOGS, "unit,day,wear\nA,0,0.5\nA,1,1.5\nB,0,2\n", "date;wear\n13/01/2026 10:00;1 mm\n2026-02-01;2 mm\n"])
)
def test_damaged_readings_are_finite_numbers_or_a_clear_error(path, data):
    readings = outcome(path, data, lambda name: read_readings(name, Conventions()))
    assert readings is None or np.isfinite([readings.times, readings.readings]).all()


@fuzz
@given(damaged(PARTS), st.sampled_from([None, 3]))
def test_a_damaged_parts_list_has_finite_measures_or_is_a_clear_error(path, data, systems):
    read = outcome(path, data, lambda name: read_parts(name, Conventions(), Advice(systems=systems)))
    assert read is None or np.isfinite(read.parts.evaluate(1).backorders)


@fuzz
@given(
    rows=st.lists(
        st.tuples(st.text("ab,;\t|\"'\n#=é 1", max_size=6).map(str.strip).filter(bool), st.floats(1e-9, 1e9)),
        min_size=1,
        max_size=4,
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(["point", "comma"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Plan, north; south"], []], [["Exported", "2026-01-31"]]]),
)
def test_cases_in_any_dialect_read_back(path, rows, separator, decimal, encoding, ending, title):
    text = io.StringIO()
    cells = [[label, repr(rate).replace(".", "." if decimal == "point" else ",")] for label, rate in rows]
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows([*title, ["site", "Repair rate"], *cells])
    path.write_bytes(text.getvalue().replace("\n", ending).encode(encoding))
    cases = read_cases(str(path), channels(), Conventions(decimal=decimal))
    assert list(zip(cases.labels["site"], cases.changes["repair_rate"], strict=True)) == rows


@fuzz
@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1)).map(lambda moment: moment.replace(microsecond=0)),
    st.sampled_from(["%Y-%m-%dT", "%Y/%m/%d ", "%d.%m.%Y ", "%d/%m/%y ", "%m/%d/%Y ", "%d-%b-%y ", "%B %d, %Y "]),
    st.sampled_from(["%H:%M:%S", "%I:%M:%S %p"]),
)
def test_a_date_in_any_form_reads_back(moment, day, clock):
    read = DateReader([], "month-first" if day.startswith("%m") else "day-first")
    assert read(moment.strftime(day + clock)) == moment
