"""Imports run one way, in Python and in Cython."""

import ast
import graphlib
import re

import pytest
from support import ROOT

from maint._models import MODELS as KINDS

MODELS = ["on_demand", "dedicated", "spares", "monitored", "stand_in", "parts"]
# A part may import those on earlier lines, and no other on its own.
LAYERS = [
    ["ctmc"],
    ["ctmc._cli", "maint._core", "maint.include"],
    ["ctmc.__main__", *(f"maint.{name}" for name in MODELS)],
    ["maint._models", "maint._designs", "maint._rates", "maint._simulation"],
    ["maint.plot", "maint._files"],
    ["maint"],
    ["maint._cli"],
    ["maint.__main__"],
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
# All that `maint` may use of `ctmc`, beside its public names.
OF_CTMC = """
    _arguments _backend _command _family _limits _output _search _hitting _threads _types _fallback.lumping
    _kernels.runtime.elementary _kernels.runtime.work _kernels.runtime.simd _kernels.iteration.lumping
    _kernels.elimination.dissection _kernels.elimination.multifrontal _kernels.elimination.product
"""
SOURCES = sorted(path for path in (ROOT / "src").rglob("*") if path.suffix in (".py", ".pyi", ".pyx", ".pxd", ".pxi"))


def module_of(path):
    return ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)


def part_of(module):
    names = module.split(".")
    return ".".join(names[:2]) if ".".join(names[:2]) in LEVEL else names[0]


def imported_by(path):
    text = path.read_text(encoding="utf-8")
    assert not re.search(r"^\s*from \.", text, re.MULTILINE), f"{path} has a relative import"
    modules = re.findall(
        r"""(?:^\s*c?import |import_module\("|(?:compiled|python)="|_simulation = ")((?:ctmc|maint)\b[\w.]*)""",
        text,
        re.MULTILINE,
    )
    for package, names in re.findall(r"^\s*from ((?:ctmc|maint)\b[\w.]*) c?import (\([^)]*|.*)", text, re.MULTILINE):
        modules += [f"{package}.{name}" for name in re.findall(r"\w+", re.sub(r" as \w+|#.*", "", names))]
    return modules


def test_imports_run_one_way():
    edges = {(part_of(module_of(path)), part_of(module)) for path in SOURCES for module in imported_by(path)}
    assert ("maint.spares", "maint._core") in edges
    assert [(user, used) for user, used in edges if user != used and LEVEL[used] >= LEVEL[user]] == []


def test_every_part_of_maint_has_a_layer():
    assert [module for module in map(module_of, SOURCES) if part_of(module) == "maint"] == ["maint.__init__"]


@pytest.mark.parametrize("path", [path for path in SOURCES if "fallback" in module_of(path)], ids=module_of)
def test_no_fallback_imports_a_kernel(path):
    kernels = tuple(f"{module_of(source)}." for source in SOURCES if source.suffix == ".pyx")
    assert [module for module in imported_by(path) if f"{module}.".startswith(kernels)] == []


def test_every_kernel_that_python_can_call_has_a_stub():
    kernels = [path for path in SOURCES if path.suffix == ".pyx"]
    callable_ = [path for path in kernels if re.search(r"^def |^\w+ = ", path.read_text("utf-8"), re.MULTILINE)]
    assert callable_
    assert [path for path in callable_ if path.with_suffix(".pyi") not in SOURCES] == []


def test_no_modules_import_each_other_in_a_circle():
    """Lazy and type-only imports count. A module may name itself, as a simulation does for its own events."""
    known = {module_of(path).removesuffix(".__init__"): path for path in SOURCES}
    graph = {name: set() for name in known}
    for path in SOURCES:
        user = module_of(path).removesuffix(".__init__")
        for module in imported_by(path):
            while module not in known:
                module = module.rpartition(".")[0]
            graph[user] |= {module} - {user}
    assert "maint._core.model" in graph["maint._core.chain_model"]
    graphlib.TopologicalSorter(graph).prepare()


def test_maint_uses_only_the_named_modules_of_ctmc():
    text = "\n".join(path.read_text("utf-8") for path in SOURCES if module_of(path).startswith("maint"))
    assert set(re.findall(r"^\s*from ctmc\.(\S+) c?import", text, re.MULTILINE)) == set(OF_CTMC.split())


def test_no_tool_names_a_parameter_or_a_measure():
    """`cost` is also the tools' own word. Action limits, fits of wear and parts lists serve one model each."""
    names = {name for kind in KINDS.values() for name in (*kind._parameters, *kind._measures)}
    names -= {"cost", "start", "units", "error"}
    tools = ("maint._designs", "maint._simulation", "maint.plot", "maint._files", "maint._cli")
    found = set()
    for path in SOURCES:
        if part_of(module_of(path)) in tools and not re.match("fit$|forecast|_wear|_?stock|parts", path.stem):
            tree = ast.parse(path.read_text("utf-8"))
            tree.body = [node for node in tree.body if not ast.unparse(node).startswith("__all__ =")]
            words = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
            words |= {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
            found |= {(path.name, word) for word in names & words}
    assert found == set()
