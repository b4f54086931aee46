"""`maint example`: a commented scenario, or a table, to start from."""

import argparse
import difflib
import os
from importlib import resources
from pathlib import Path

from maint._cli.layout import listing
from maint._cli.output import Output
from maint._files.document import model_named
from maint._models import MODELS

TABLES = {
    "parts-list": "Spare parts with their prices, lead times and past demand, for `maint stock`.",
    "work-orders": "A year of failures and repairs among 24 trucks, for `maint rates`.",
}


def example(options: argparse.Namespace) -> None:
    """Print a commented scenario, or a table, to start from."""
    output = Output(options)
    if output.path and os.path.isfile(output.path) and os.path.getsize(output.path):
        raise ValueError(f"{output.path} exists, and may hold your own figures; remove it or choose another name")
    if options.model is None:
        rows = [(name, (kind.__doc__ or "").partition("\n")[0]) for name, kind in MODELS.items()]
        lines = listing([*rows, *TABLES.items()], output.width)
        output.write_lines(["`maint example MODEL` prints a scenario or a table for one of these:", *lines])
    elif tables := difflib.get_close_matches(options.model.lower(), TABLES, cutoff=0.65):
        if os.path.splitext(output.path or "")[1].lower() == ".xlsx":
            raise ValueError(f"{output.path}: the example is CSV, which a spreadsheet opens; end the name in .csv")
        output.write_lines(_shipped(f"{tables[0]}.csv").splitlines())
    else:
        output.write_lines(_shipped(f"{model_named(options.model)._name}.toml").splitlines())


def _shipped(name: str) -> str:
    """The project's examples/ folder is installed as `maint._examples`. In a checkout it is where it lies."""
    try:
        folder = resources.files("maint._examples")
    except ModuleNotFoundError:
        folder = Path(__file__).parents[3] / "examples"
    return (folder / name).read_text(encoding="utf-8")
