"""Exact answers to maintenance planning questions."""

from ctmc import __version__
from maint._model import Model
from maint._solution import Solution
from maint._wear import UnequalWearWarning, WearFit, fit_wear
from maint.dedicated import DedicatedFleet
from maint.monitored import MonitoredUnit
from maint.on_demand import OnDemandFleet
from maint.spares import SparesNetwork, UnstableError

__all__ = [
    "DedicatedFleet",
    "Model",
    "MonitoredUnit",
    "OnDemandFleet",
    "Solution",
    "SparesNetwork",
    "UnequalWearWarning",
    "UnstableError",
    "WearFit",
    "__version__",
    "fit_wear",
]
