"""Imports run one way, in Python and in Cython."""

import re

import pytest
from support import ROOT

MODELS = ["on_demand", "dedicated", "spares", "monitored"]
# A part may import those on earlier lines, and no other on its own.
LAYERS = [
    ["ctmc"],
    ["ctmc._cli", "maint._core"],
    ["ctmc.__main__", *(f"maint.{name}" for name in MODELS)],
    ["maint._designs", "maint._simulation"],
    ["maint.plot"],
    ["maint"],
    ["maint._files"],
    ["maint._cli"],
    ["maint.__main__"],
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
SOURCES = sorted(path for path in (ROOT / "src").rglob("*") if path.suffix in (".py", ".pyi", ".pyx", ".pxd", ".pxi"))


def module_of(path):
    return ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)


def part_of(module):
    names = module.split(".")
    return ".".join(names[:2]) if ".".join(names[:2]) in LEVEL else names[0]


def imported_by(path):
    text = path.read_text(encoding="utf-8")
    assert not re.search(r"^\s*from \.", text, re.MULTILINE), f"{path} has a relative import"
    modules = re.findall(r"""(?:^\s*c?import |import_module\(")((?:ctmc|maint)\b[\w.]*)""", text, re.MULTILINE)
    for package, names in re.findall(r"^\s*from ((?:ctmc|maint)\b[\w.]*) c?import (\([^)]*|.*)", text, re.MULTILINE):
        modules += [f"{package}.{name}" for name in re.findall(r"\w+", names)]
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
