"""A unit whose wear is monitored, and whose repair is ordered at an action limit (Kubat and Lam 1989)."""

from maint.monitored._model import MonitoredSolution, MonitoredUnit

__all__ = ["MonitoredSolution", "MonitoredUnit"]
