"""The `maint` command."""

import argparse
import json
import sys
from collections.abc import Sequence

import numpy as np

from maint._files.scenario import read_scenario
from maint._solution import brief


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    parser = argparse.ArgumentParser(prog="maint", description="Exact answers to maintenance planning questions.")
    solve = parser.add_subparsers(required=True).add_parser("solve", help="the long-run measures of a scenario")
    solve.add_argument("scenario", metavar="FILE")
    solve.add_argument("--format", choices=["table", "json"], default="table")
    options = parser.parse_args(argv)
    try:
        print(_solve(options.scenario, options.format))
    except (ValueError, TypeError, OSError) as error:
        print(f"maint: error: {error}", file=sys.stderr)
        return 2
    return 0


def _solve(path: str, form: str) -> str:
    scenario = read_scenario(path)
    model = scenario.model()
    solution = model.solve()
    cost = {"cost": solution.priced(**scenario.prices)} if scenario.prices else {}
    if form == "json":
        parameters = {name: "inf" if np.all(np.isinf(value)) else value for name, value in model.to_dict().items()}
        record = {"model": model._name, "parameters": parameters, "measures": solution.to_dict(), **cost}
        return json.dumps(record, indent=2, allow_nan=False, default=np.ndarray.tolist)
    rows = [(name, brief(value), solution._measures[name].meaning) for name, value in solution.to_dict().items()]
    rows += [(name, brief(value), "sum of price times amount") for name, value in cost.items()]
    return "\n".join([model._name, *(f"  {name:<20}  {value:<12}  {meaning}" for name, value, meaning in rows)])
