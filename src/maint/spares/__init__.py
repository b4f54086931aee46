"""A network whose failed units are replaced from a stock of spares (Prangishvili and others 2017)."""

from maint._core.status import UnstableError
from maint.spares._model import SparesNetwork, SparesSolution

__all__ = ["SparesNetwork", "SparesSolution", "UnstableError"]
