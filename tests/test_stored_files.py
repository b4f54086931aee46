"""What version 0.1.0 wrote or read still opens whole, and gives the same results."""

import csv
import json
import runpy
import sys

import numpy as np
import pytest
from support import ROOT, assert_digits

import ctmc
import maint

STORED = ROOT / "tests/data/version-1"
CASES = json.loads((STORED / "models.json").read_text(encoding="utf-8"))
# The command that wrote each file in results/, by the file's stem.
COMMANDS = {
    "solve-on-demand": "solve on-demand-fleet.toml",
    "solve-dedicated": "solve dedicated-fleet.toml",
    "solve-spares": "solve spares-network.toml",
    "solve-monitored": "solve monitored-unit.toml",
    "cases": "solve spares-network.toml --cases cases.csv",
    "until-on-demand": "solve on-demand-fleet.toml --until 2 --steps 3",
    "until-dedicated": "solve dedicated-fleet.toml --until 2 --steps 2",
    "until-spares": "solve spares-network.toml --until 2 --steps 2",
    "optimize-on-demand": "optimize on-demand-fleet.toml",
    "optimize-dedicated": "optimize dedicated-fleet.toml",
    "optimize-spares": "optimize spares-network.toml",
    "optimize-monitored": "optimize monitored-unit.toml",
    "sweep-dedicated": "sweep dedicated-fleet.toml --set vary.units=[6,12] --set vary.crews=[2]",
    "sweep-spares": "sweep spares-network.toml --set vary.spares=[1,6] --set vary.repair_crews=[1,3]"
    " --set total_failure_rate=1.2",  # overloads one repair crew
    "sweep-lead-time": "sweep lead-time.toml",
    "simulate-on-demand": "simulate on-demand-fleet.toml --horizon 2e4 --seed 1",
    "simulate-dedicated": "simulate dedicated-fleet.toml --horizon 2e4 --seed 1",
    "simulate-spares": "simulate spares-network.toml --horizon 2e4 --seed 1",
    "simulate-monitored": "simulate monitored-unit.toml --seed 1",
    "fit": "fit readings.csv",
}
RESULTS = sorted((STORED / "results").iterdir())
# A seed fixes a run only for given releases of NumPy and SciPy, so these parts of a simulation keep just their form.
DRAWN = {"measures", "cost", "intervals", "events", "estimate", "low", "high"}

# The chain that was written to chains/.
RATES = [[0, 1 / 3, 0, 0], [10, 0, 0.1, 1e-5], [0, 2500, 0, 1e-30], [0, 0, 0, 0]]
STATES = [(2, 1), (2, 0), (1, 0), (0, 0)]
LABELS = {"init": [1], "degraded": [1, 2], "down": [3]}
REWARDS = {"flow": [2, 2, 2 / 3, 0], "cost": [0, 0.1, 7, 1e6]}


def assert_kept(actual, stored, where, drawn=(), numbers=True):
    """All that was stored is there, by name, with its type and to ten digits. A release may add keys and columns."""
    assert type(actual) is type(stored), where
    if isinstance(stored, dict):
        for key in stored:
            assert key in actual, f"{where} has lost {key}"
            assert_kept(actual[key], stored[key], f"{where}, {key}", drawn, numbers and key not in drawn)
    elif isinstance(stored, list):
        assert len(actual) == len(stored), where
        for index, item in enumerate(stored):
            assert_kept(actual[index], item, f"{where}[{index}]", drawn, numbers)
    elif numbers and isinstance(stored, float):
        assert_digits(actual, stored, 1e-10, where)
    elif numbers:
        assert actual == stored, where


def read_cell(text):
    try:
        return json.loads(text)
    except ValueError:
        return text


def read_result(path):
    if path.suffix == ".parquet":
        table = pytest.importorskip("pyarrow.parquet").read_table(path)
        return {"types": {f"type of {field.name}": str(field.type) for field in table.schema}, **table.to_pydict()}
    with path.open(encoding="utf-8", newline="") as file:
        if path.suffix == ".json":
            return json.load(file)
        return [{name: read_cell(text) for name, text in row.items()} for row in csv.DictReader(file)]


def build(case):
    parameters = {name: float(value) if value == "inf" else value for name, value in case["parameters"].items()}
    if isinstance(parameters.get("lead_time"), dict):
        parameters["lead_time"] = maint.ExponentialMixture(**parameters["lead_time"])
    return getattr(maint, case["model"])(**parameters)


def as_lists(arrays):
    return {name: np.asarray(array).tolist() for name, array in arrays.items()}


def test_every_command_has_its_stored_results():
    assert {f"{stem}.{suffix}" for stem in COMMANDS for suffix in ("json", "csv")} <= {path.name for path in RESULTS}


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.name)
def test_stored_inputs_give_the_stored_results(path, tmp_path, monkeypatch):
    stored = read_result(path)
    monkeypatch.chdir(STORED)
    monkeypatch.setattr(sys, "argv", ["maint", *COMMANDS[path.stem].split(), "--output", str(tmp_path / path.name)])
    with pytest.raises(SystemExit) as stop:
        runpy.run_module("maint", run_name="__main__")
    assert stop.value.code == 0
    drawn = DRAWN if path.stem.startswith("simulate") else ()
    assert_kept(read_result(tmp_path / path.name), stored, path.name, drawn)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_models_give_the_stored_measures_and_gradients(case, backend):
    model = build(case)
    measures = as_lists(model.solve(backend=backend).to_dict())
    assert_kept(measures, case["measures"], repr(model))
    gradient = as_lists(model.gradient(case["of"], backend=backend))
    assert_kept(gradient, case["gradient"], repr(model), numbers=False)
    # A rate times its derivative has ten digits of the largest such product, not of itself.
    rates = {name: model.shares if getattr(model, name) is None else getattr(model, name) for name in case["gradient"]}
    rates = {name: np.where((rate == 0) | np.isinf(rate), 1, rate) for name, rate in rates.items()}
    largest = max(np.abs(rate * case["gradient"][name]).max() for name, rate in rates.items())
    for name, rate in rates.items():
        error = np.abs(rate * np.subtract(gradient[name], case["gradient"][name])).max()
        assert error <= 1e-10 * largest, f"{model!r}, {name}"


@pytest.mark.parametrize("pattern", ["{}", "packed-{}.gz"])
@pytest.mark.parametrize("name", ["prism.tra", "storm.tra", "drn.drn", "mtx.mtx"])
def test_stored_chains_read_back_with_all_that_their_format_holds(name, pattern, either):
    chain = ctmc.read(STORED / "chains" / pattern.format(name), backend=either)
    assert np.array_equal(chain.generator.toarray(), ctmc.Chain(RATES).generator.toarray())
    if name != "mtx.mtx":
        assert {label: np.flatnonzero(mask).tolist() for label, mask in chain.labels.items()} == LABELS
        assert as_lists(chain.rewards) == REWARDS
    if name == "prism.tra":
        assert list(chain.states) == STATES
        assert list(chain.states.variables) == ["working", "spare"]
