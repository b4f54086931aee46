"""A fleet that covers regions which ask for cover at random (Kreimer 2016)."""

from maint.on_demand._model import OnDemandFleet, OnDemandSolution

__all__ = ["OnDemandFleet", "OnDemandSolution"]
