"""A fleet whose repaired units are each dedicated to one channel (Ianovsky and Kreimer 2015)."""

from maint.dedicated._model import DedicatedFleet
from maint.dedicated._rule import Rule
from maint.dedicated._solution import DedicatedSolution

__all__ = ["DedicatedFleet", "DedicatedSolution", "Rule"]
