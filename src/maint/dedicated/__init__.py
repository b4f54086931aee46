"""A fleet whose repaired units are each dedicated to one channel (Ianovsky and Kreimer 2015)."""

from maint.dedicated._model import DedicatedFleet, DedicatedSolution

__all__ = ["DedicatedFleet", "DedicatedSolution"]
