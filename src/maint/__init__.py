"""Exact answers to maintenance planning questions."""

from ctmc import __version__
from maint import plot
from maint._model import Model
from maint._optimize import EdgeWarning, InfeasibleError, Optimum, optimize
from maint._solution import Solution
from maint._sweep import Table, sweep, sweep_to_file
from maint._wear import UnequalWearWarning, WearFit, fit_wear
from maint.dedicated import DedicatedFleet
from maint.monitored import MonitoredUnit
from maint.on_demand import OnDemandFleet
from maint.spares import SparesNetwork, UnstableError

__all__ = [
    "DedicatedFleet",
    "EdgeWarning",
    "InfeasibleError",
    "Model",
    "MonitoredUnit",
    "OnDemandFleet",
    "Optimum",
    "Solution",
    "SparesNetwork",
    "Table",
    "UnequalWearWarning",
    "UnstableError",
    "WearFit",
    "__version__",
    "fit_wear",
    "optimize",
    "plot",
    "sweep",
    "sweep_to_file",
]
