import pytest

import ctmc
from ctmc import _backend


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the cases that take the fallback many seconds")


@pytest.fixture
def slow(request):
    """`slow()` skips the test, unless pytest was given --slow."""
    return lambda: request.config.getoption("--slow") or pytest.skip("takes many seconds; run with --slow")


def _vector_levels():
    runtime = _backend._runtime
    return runtime.LEVELS[: runtime.LEVELS.index(runtime.get_simd()) + 1] if runtime else ()


@pytest.fixture(params=["python", *_vector_levels()])
def backend(request):
    """Runs a test on the fallback, and on the kernels at each vector level that the machine has."""
    yield from _use(request.param)


@pytest.fixture(params=_vector_levels())
def compiled(request):
    """Runs a test on the kernels alone, at each vector level."""
    yield from _use(request.param)


def _use(level):
    if level == "python":
        yield "python"
        return
    before = _backend._runtime.get_simd()
    _backend._runtime.set_simd(level)
    yield "compiled"
    _backend._runtime.set_simd(before)


@pytest.fixture
def limits():
    """`ctmc.limits`, restored after the test."""
    before = {name: getattr(ctmc.limits, name) for name in ctmc.limits.__slots__}
    yield ctmc.limits
    for name, value in before.items():
        setattr(ctmc.limits, name, value)
