"""Continuous-time Markov chains, solved fast and to full accuracy."""

from ctmc._backend import build_info
from ctmc._classes import Classes
from ctmc._errors import ConvergenceError
from ctmc._explore import explore
from ctmc._limits import limits
from ctmc._stack import stationary
from ctmc._stationary import StationaryResult
from ctmc._version import __version__
from ctmc.chain import Chain
from ctmc.formats import FormatError, from_storm, read, write

__all__ = [
    "Chain",
    "Classes",
    "ConvergenceError",
    "FormatError",
    "StationaryResult",
    "__version__",
    "build_info",
    "explore",
    "from_storm",
    "limits",
    "read",
    "stationary",
    "write",
]

for _kind in (ConvergenceError, FormatError):
    _kind.__module__ = __name__  # A traceback then shows the name to catch.
