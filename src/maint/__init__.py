"""Exact answers to maintenance planning questions."""

from ctmc import __version__
from maint import plot
from maint._core.durations import ExponentialMixture
from maint._core.model import Model
from maint._core.solution import Solution
from maint._designs.optimize import EdgeWarning, InfeasibleError, Optimum, optimize
from maint._designs.sweep import Table, sweep, sweep_to_file
from maint._simulation.estimates import Simulation
from maint._simulation.run import simulate
from maint.dedicated import DedicatedFleet
from maint.monitored import MonitoredUnit
from maint.monitored._wear import UnequalWearWarning, WearFit, fit_wear
from maint.on_demand import OnDemandFleet
from maint.spares import SparesNetwork, UnstableError

__all__ = [
    "DedicatedFleet",
    "EdgeWarning",
    "ExponentialMixture",
    "InfeasibleError",
    "Model",
    "MonitoredUnit",
    "OnDemandFleet",
    "Optimum",
    "Simulation",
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
    "simulate",
    "sweep",
    "sweep_to_file",
]

for _kind in (EdgeWarning, InfeasibleError, UnequalWearWarning, UnstableError):
    _kind.__module__ = __name__  # A traceback then shows the name to catch.
