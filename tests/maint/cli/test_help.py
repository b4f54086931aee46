import re
import shlex
from pathlib import Path

import pytest
from support import ROOT

from maint._models import MODELS

COMMANDS = ["example", "solve", "optimize", "sweep", "simulate", "rule", "stock", "fit", "rates"]


def test_the_bare_command_shows_an_example_of_each(run):
    assert run("").out == run("--help").out
    assert re.findall(r"^  maint (\w+)", run("--help").out, re.MULTILINE) == COMMANDS


@pytest.mark.parametrize("source", [*COMMANDS, "manual"])
def test_the_examples_in_the_help_and_the_manual_run(run, source):
    text = (ROOT / "docs/command-line.md").read_text("utf-8") if source == "manual" else run(f"{source} --help").out
    lines = re.findall(r"^ *maint (\w+ [^#|\n]*)", text, re.MULTILINE)
    assert lines
    if source in ("example", "manual"):
        Path("fleet.toml").unlink()
    Path("sites.csv").write_text("site,units\nNorth,8\n")
    if source == "stock":
        run("example parts-list --output parts.csv")
    run("example inspected-unit --output pumps.toml")
    Path("readings.csv").write_text("day,wear\n0,0\n1,1\n2,3\n")
    Path("log.csv").write_text("Pump,Date,Vibration\nA,01/02/2026,0\nA,01/03/2026,1\nA,01/04/2026,3\n")
    Path("orders.csv").write_bytes((ROOT / "examples/work-orders.csv").read_bytes())
    for line in lines:
        if "--scheduler" not in line:  # Clusters and plots have tests of their own.
            run(shlex.join(shlex.split(re.sub(r"--plot \S+", "", line))))


@pytest.mark.parametrize("name", MODELS)
def test_each_model_has_an_example_that_is_printed_as_it_is(run, name):
    assert run(f"example {name}").out == (ROOT / f"examples/{name}.toml").read_text("utf-8")
    assert name in run("example").out


@pytest.mark.parametrize("name", ["parts-list", "work-orders"])
def test_each_example_table_is_printed_as_it_is(run, name):
    assert run(f"example {name}").out == (ROOT / f"examples/{name}.csv").read_text("utf-8")
    assert name in run("example").out


def test_an_unknown_model_suggests_the_nearest(refused):
    assert "did you mean 'spares-network'?" in refused("example spare-networks")
