"""`maint example`: a commented scenario to start from."""

import argparse
import os
from importlib import resources
from pathlib import Path

from maint._cli.layout import listing
from maint._cli.output import Output
from maint._files.document import model_named
from maint._models import MODELS


def example(options: argparse.Namespace) -> None:
    """Print a commented scenario to start from."""
    output = Output(options)
    if output.path and os.path.isfile(output.path) and os.path.getsize(output.path):
        raise ValueError(f"{output.path} exists, and may hold your own figures; remove it or choose another name")
    if options.model is None:
        rows = [(name, (kind.__doc__ or "").partition("\n")[0]) for name, kind in MODELS.items()]
        output.write_lines(["`maint example MODEL` prints a scenario for one of these:", *listing(rows, output.width)])
    else:
        output.write_lines(_scenario(f"{model_named(options.model)._name}.toml").splitlines())


def _scenario(name: str) -> str:
    """The project's examples/ folder is installed as `maint._examples`. In a checkout it is where it lies."""
    try:
        folder = resources.files("maint._examples")
    except ModuleNotFoundError:
        folder = Path(__file__).parents[3] / "examples"
    return (folder / name).read_text(encoding="utf-8")
