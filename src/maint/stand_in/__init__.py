"""A network whose spares only stand in until a site's own unit is repaired."""

from maint.stand_in._model import StandInNetwork, StandInSolution

__all__ = ["StandInNetwork", "StandInSolution"]
