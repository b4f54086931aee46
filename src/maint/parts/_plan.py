"""A stock of each part, and what it achieves."""

from dataclasses import dataclass
from typing import Any

from ctmc._types import Floats, Integers
from maint._core.table import Table


@dataclass(frozen=True, repr=False, eq=False)
class StockPlan:
    """What `PartsList.best`, `evaluate` and `for_fill_rate` return.

    Attributes
    ----------
    stock : ndarray of int
        The units of each part, on the shelf and in the pipeline together. Those that are owned already count.
    cost : float
        The price of the units that are not owned yet.
    backorders : float
        The mean number of demands that are waiting for a part.
    fill_rate : float
        The share of all demands that are met from the shelf at once.
    availability : float or None
        The mean share of the systems that lack no part; None if the list has no `systems`.
    gap : float or None
        From `best`, a proven bound on how far the plan's cost, backorders or -ln availability, whichever was minimised,
        lies above the optimum, as a share of that. It is 0 if the plan is the optimum, and None if no search was made.
    """

    stock: Integers
    cost: float
    backorders: float
    fill_rate: float
    availability: float | None
    gap: float | None
    _names: Any
    _bought: Integers
    _costs: Floats
    _backorders: Floats
    _fill_rates: Floats

    def by_part(self) -> Table:
        """The plan with a row for each part.

        Returns
        -------
        Table
            `part` is the name, or the position in a list without names. `buy` is the `stock` less what is owned, and
            `cost`, `backorders` and `fill_rate` are the part's own.

        Examples
        --------
        >>> from maint import PartsList
        >>> PartsList(demand_rate=[6, 2], lead_time=0.25, price=[10, 45], owned=[1, 0]).best(budget=75).by_part()
        part  stock  buy  cost  backorders  fill_rate
           0      4    3    30   0.0241599   0.934358
           1      1    1    45    0.106531   0.606531
        [2 rows]
        """
        return Table(
            part=self._names,
            stock=self.stock,
            buy=self._bought,
            cost=self._costs,
            backorders=self._backorders,
            fill_rate=self._fill_rates,
        )

    def to_dict(self) -> dict[str, Any]:
        """Each attribute's name and value."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __repr__(self) -> str:
        totals = {name: value for name, value in self.to_dict().items() if isinstance(value, float)}
        figures = ", ".join(f"{name}={value:.{12 if name == 'cost' else 6}g}" for name, value in totals.items())
        return f"StockPlan({len(self.stock):,} parts, {figures})"
