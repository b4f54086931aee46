import signal

import pytest
from hypothesis import HealthCheck, settings
from support import VECTOR_LEVELS, vector_level

import ctmc

# --hypothesis-profile=thorough searches much further, from a fresh seed.
settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=1500, derandomize=False)
settings.load_profile("quick")

# A shell's background jobs inherit "ignore Ctrl-C", under which the tests of Ctrl-C would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the cases that take the fallback many seconds")


@pytest.fixture
def slow(request):
    """`slow()` skips the test, unless pytest was given --slow."""
    return lambda: request.config.getoption("--slow") or pytest.skip("takes many seconds; run with --slow")


@pytest.fixture(params=["python", *VECTOR_LEVELS])
def backend(request):
    """Runs a test on the fallback, and on the kernels at each vector level that the machine has."""
    yield from _use(request.param)


@pytest.fixture(params=VECTOR_LEVELS)
def compiled(request):
    """Runs a test on the kernels alone, at each vector level."""
    yield from _use(request.param)


@pytest.fixture(params=["python", "compiled"] if VECTOR_LEVELS else ["python"])
def either(request):
    """Runs a test on the fallback and on the kernels, where the vector level makes no difference."""
    return request.param


def _use(level):
    if level == "python":
        yield "python"
    else:
        with vector_level(level):
            yield "compiled"


@pytest.fixture
def limits():
    """`ctmc.limits`, restored after the test."""
    before = {name: getattr(ctmc.limits, name) for name in ctmc.limits.__slots__}
    yield ctmc.limits
    for name, value in before.items():
        setattr(ctmc.limits, name, value)
