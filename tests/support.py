"""What several test files share."""

import json
from pathlib import Path

import numpy as np
import pytest

import ctmc

ROOT = Path(__file__).parent.parent
REFERENCE = json.loads((ROOT / "tests/data/models.json").read_text())

needs_kernels = pytest.mark.skipif(ctmc._backend._runtime is None, reason="the kernels are not built")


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
