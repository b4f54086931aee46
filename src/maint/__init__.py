"""Exact answers to maintenance planning questions."""

from ctmc import __version__
from maint._model import Model
from maint._solution import Solution
from maint.on_demand import OnDemandFleet

__all__ = ["Model", "OnDemandFleet", "Solution", "__version__"]
