"""What several test files share."""

import contextlib
import json
import os
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import numpy as np
import pytest

import ctmc
from maint._models import MODELS

ROOT = Path(__file__).parent.parent
REFERENCE = json.loads((ROOT / "tests/data/models.json").read_text())

_runtime = ctmc._backend._runtime
VECTOR_LEVELS = _runtime.LEVELS[: _runtime.LEVELS.index(_runtime.get_simd()) + 1] if _runtime else ()
needs_kernels = pytest.mark.skipif(_runtime is None, reason="the kernels are not built")


@contextlib.contextmanager
def vector_level(level):
    before = _runtime.get_simd()
    _runtime.set_simd(level)
    try:
        yield
    finally:
        _runtime.set_simd(before)


def shared(relative):
    """A path in the folder of third-party files beside the checkout. Skips the test without it."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of the project")
    return path


def assert_digits(actual, expected, rtol=1e-10, what=""):
    """Every entry is right by relative error, down to where doubles run out."""
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-280, err_msg=what, equal_nan=False)


def assert_measures(solution, expected, rtol=1e-10):
    for name, value in expected.items():
        assert_digits(getattr(solution, name), value, rtol, f"{name} of {solution.model!r}")


def run_python(code, **environment):
    """What a fresh interpreter prints. The timeout only turns a hang into a failure."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def example(name):
    """The model of a scenario in examples/."""
    return MODELS[name](**tomllib.loads((ROOT / f"examples/{name}.toml").read_text(encoding="utf-8"))["parameters"])
