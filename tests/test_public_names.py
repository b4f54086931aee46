"""What users may rely on. A release may add lines to public_names.txt, or optional arguments to a line, and no more.

`python tests/test_public_names.py` prints that file afresh.
"""

import argparse
import dataclasses
import importlib
import inspect

from support import ROOT, example

import ctmc
import maint

MODULES = ["ctmc", "ctmc.chain", "ctmc.formats", "maint", "maint.plot"]
MODULES += [f"maint.{name}" for name in ("on_demand", "dedicated", "spares", "monitored", "stand_in", "parts")]

# Users build none of these.
RESULTS = (maint.Solution, maint.Simulation, maint.Optimum, maint.WearFit, maint.Scenario, ctmc.StationaryResult)
RESULTS += (maint.dedicated.Rule, maint.RatesFit, maint.StockPlan)


def public_things():
    """Each public name with its object. A class's members are listed under the first name that it has."""
    seen = set()
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"{module.__name__}.{name}", thing
            kind = thing if inspect.isclass(thing) else type(thing)
            if is_ours(kind) and kind not in seen:
                seen.add(kind)
                members = {
                    key: value for base in kind.__mro__[::-1] if is_ours(base) for key, value in vars(base).items()
                }
                if dataclasses.is_dataclass(kind):
                    members |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
                for key in sorted(key for key in members if not key.startswith("_")):
                    yield f"{module.__name__}.{name}.{key}", members[key]


def attributes_of_instances():
    """What no class lists: attributes that a constructor sets, and those of results whose class has no public name."""
    chain = ctmc.Chain([[0, 1], [3, 0]])
    yield from (f"ctmc.Chain().{name}" for name in sorted(vars(chain)) if not name.startswith("_"))
    for name in ("dedicated-fleet", "on-demand-fleet", "spares-network"):
        model = example(name)
        result = model.transient([0, 1])
        for key in sorted({*dir(result)} - {*model.solve().to_dict()}):
            if not key.startswith("_") and hasattr(result, key):
                yield f"maint.{type(model).__name__}.transient().{key}"


def is_ours(thing):
    return getattr(thing, "__module__", "").split(".")[0] in ("ctmc", "maint")


def signature(thing):
    if inspect.isclass(thing) and issubclass(thing, RESULTS):
        return ""
    has_constructor = inspect.isclass(thing) and (inspect.isfunction(thing.__init__) or issubclass(thing, maint.Model))
    if (inspect.isclass(thing) and not has_constructor) or not callable(thing):
        return ""
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(thing).parameters.values()]
    return str(inspect.Signature(bare))


def command_lines(parser):
    words = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_lines(command)
        else:
            words.append("/".join(action.option_strings) or action.dest.upper())
    yield " ".join(["$", parser.prog, *words])


def surface():
    lines = [name + signature(thing) for name, thing in public_things()]
    lines += attributes_of_instances()
    for module in ("ctmc._cli", "maint._cli.arguments"):
        lines += command_lines(importlib.import_module(module).make_parser())
    return lines


def test_the_public_names_and_signatures_are_the_pinned_ones():
    assert surface() == (ROOT / "tests/data/public_names.txt").read_text(encoding="utf-8").splitlines()


def test_every_public_name_has_a_docstring():
    described = (inspect.isfunction, inspect.isclass, inspect.ismodule, lambda thing: hasattr(thing, "fget"), is_ours)
    assert [
        name for name, thing in public_things() if any(test(thing) for test in described) and not thing.__doc__
    ] == []


if __name__ == "__main__":
    print(*surface(), sep="\n")
