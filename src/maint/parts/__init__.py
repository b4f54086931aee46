"""Many kinds of spare part under one budget."""

from maint.parts._model import PartsList
from maint.parts._plan import StockPlan

__all__ = ["PartsList", "StockPlan"]
