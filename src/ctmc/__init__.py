"""Continuous-time Markov chains, solved fast and to full accuracy."""

from ctmc._backend import build_info
from ctmc._errors import ConvergenceError
from ctmc._limits import limits
from ctmc._stationary import StationaryResult
from ctmc._version import __version__
from ctmc.chain import Chain

__all__ = ["Chain", "ConvergenceError", "StationaryResult", "__version__", "build_info", "limits"]
