"""A network whose failed units are replaced from a stock of spares (Prangishvili and others 2017)."""

from maint.spares._model import SparesNetwork, SparesSolution, UnstableError

__all__ = ["SparesNetwork", "SparesSolution", "UnstableError"]
