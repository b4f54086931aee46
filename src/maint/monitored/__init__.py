"""A unit whose wear is monitored or inspected, and whose repair is ordered at an action limit (Kubat and Lam 1989)."""

from maint.monitored._inspected.model import InspectedSolution, InspectedUnit
from maint.monitored._model import MonitoredSolution, MonitoredUnit

__all__ = ["InspectedSolution", "InspectedUnit", "MonitoredSolution", "MonitoredUnit"]
