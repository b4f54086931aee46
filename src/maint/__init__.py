"""Exact answers to maintenance planning questions."""

from ctmc import __version__
from maint import plot
from maint._core.chain_model import ChainModel
from maint._core.durations import ExponentialMixture, PhaseType
from maint._core.entry import entry_point, get_include
from maint._core.model import Model
from maint._core.moves import Move
from maint._core.parameters import Count, Rate
from maint._core.solution import Solution
from maint._core.table import Table
from maint._designs.optimize import EdgeWarning, InfeasibleError, Optimum, optimize
from maint._designs.sweep import sweep, sweep_to_file
from maint._files.public import Scenario, read_scenario
from maint._rates import RatesFit, fit_rates
from maint._simulation.estimates import Simulation
from maint._simulation.run import simulate
from maint.dedicated import DedicatedFleet
from maint.monitored import InspectedUnit, MonitoredUnit
from maint.monitored._wear import OverhaulWarning, UnequalWearWarning, WearFit, fit_wear
from maint.on_demand import OnDemandFleet
from maint.parts import PartsList, StockPlan
from maint.spares import SparesNetwork, UnstableError
from maint.stand_in import StandInNetwork

__all__ = [
    "ChainModel",
    "Count",
    "DedicatedFleet",
    "EdgeWarning",
    "ExponentialMixture",
    "InfeasibleError",
    "InspectedUnit",
    "Model",
    "MonitoredUnit",
    "Move",
    "OnDemandFleet",
    "Optimum",
    "OverhaulWarning",
    "PartsList",
    "PhaseType",
    "Rate",
    "RatesFit",
    "Scenario",
    "Simulation",
    "Solution",
    "SparesNetwork",
    "StandInNetwork",
    "StockPlan",
    "Table",
    "UnequalWearWarning",
    "UnstableError",
    "WearFit",
    "__version__",
    "entry_point",
    "fit_rates",
    "fit_wear",
    "get_include",
    "optimize",
    "plot",
    "read_scenario",
    "simulate",
    "sweep",
    "sweep_to_file",
]

for _kind in (EdgeWarning, InfeasibleError, OverhaulWarning, UnequalWearWarning, UnstableError):
    _kind.__module__ = __name__  # A traceback then shows the name to catch.
