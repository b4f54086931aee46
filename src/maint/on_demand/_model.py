"""The on-demand fleet: its parameters, moves and measures. In the paper the state is (m, n)."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers, Mask
from maint._core.cases import Routine
from maint._core.chain_model import ChainModel
from maint._core.chain_solution import ChainSolution, as_grid
from maint._core.model import Growth, Picture
from maint._core.moves import Move
from maint._core.parameters import POSITIVE, Count, Rate
from maint._core.solution import Measure

_PROBABILITIES = Routine(
    compiled="maint.on_demand._kernel:probabilities", python="maint.on_demand._fallback:probabilities"
)


class OnDemandSolution(ChainSolution):
    """The measures of an `OnDemandFleet`."""

    pei1 = Measure("mean share of open orders that are served, while there are any")
    pei2 = Measure("mean share of open orders that are served, counting no orders as all served")
    pei3 = Measure("share of ordered time that is served")
    serviceable = Measure("units in working order")
    operating = Measure("units serving an order")
    standby = Measure("working units with no order to serve")
    broken = Measure("units in repair or waiting for it")
    in_repair = Measure("units in repair")
    awaiting_repair = Measure("broken units waiting for a crew")
    idle_crews = Measure("crews with nothing to repair")
    orders = Measure("open orders")
    unserved = Measure("open orders with no unit")
    quiet_regions = Measure("regions with no open order")

    @cached_property
    def probabilities(self) -> Floats:
        """[m, n] is the chance of m open orders and n serviceable units, after any times. Worked out on first use."""
        return self._tabulate(_PROBABILITIES.load(self._backend), as_grid, axes=2)


class OnDemandFleet(ChainModel[OnDemandSolution]):
    """A fleet that covers regions which ask for cover at random. Cover that is not given at once is lost.

    Any parameter may be an array.

    Parameters
    ----------
    units, regions, crews : int
        The size of the fleet (N), the regions (r), and the repairs that can run at once (K), which may be `math.inf`.
    failure_rate, repair_rate : float
        Failures per operating unit (μ), and repairs per busy crew (λ). Units on stand-by do not fail.
    order_rate, order_end_rate : float
        New orders per region that has none (ξ), and endings per open order (η).

    References
    ----------
    The model and its symbols are from Kreimer (2016).

    Examples
    --------
    >>> fleet = OnDemandFleet(units=9, regions=5, crews=9, failure_rate=1, repair_rate=1,
    ...                       order_rate=1, order_end_rate=1)
    >>> round(fleet.solve().pei3, 4)
    0.985
    >>> fleet.replace(crews=[1, 2, 3]).solve().pei3.round(4)
    array([0.3997, 0.7512, 0.9142])
    >>> fleet.replace(crews=2).transient([0, 5, 20]).serviceable.round(2)
    array([9.  , 4.83, 3.64])
    """

    __slots__ = ()
    _name, _title = "on-demand-fleet", "on-demand fleet"
    _solution = OnDemandSolution
    _solver = Routine(compiled="maint.on_demand._kernel:solver", python="maint.on_demand._fallback:solve_case")
    _differentiator = Routine(
        compiled="maint.on_demand._gradient:solver", python="maint.on_demand._fallback:differentiate_case"
    )
    _simulation = "maint.on_demand._simulation"
    _picture = Picture(
        headline="pei3",
        over_time=("operating", "standby", "broken", "unserved"),
        over_time_label="Expected number of units",
        fresh_start="all units in working order",
        short="unserved",
        of_one_case="shortage",
    )
    _growth = Growth(  # More units or crews leave more units serviceable, whatever the orders do.
        counts=("units", "crews"),
        rising=("pei1", "pei2", "pei3", "operating", "standby", "in_repair", "orders", "quiet_regions"),
        falling=("unserved",),
        sums={
            "serviceable": {"operating": 1, "standby": 1},
            "broken": {"units": 1, "operating": -1, "standby": -1},
            "awaiting_repair": {"units": 1, "operating": -1, "standby": -1, "in_repair": -1},
            "idle_crews": {"crews": 1, "in_repair": -1},
        },
    )

    units = Count("size of the fleet", least=1)
    regions = Count("regions, each with at most one open order", least=1)
    crews = Count("repairs that can run at once", least=1, unlimited=True)
    failure_rate = Rate("failures per operating unit; stand-by units do not fail")
    repair_rate = Rate("repairs per busy crew", least=POSITIVE)
    order_rate = Rate("new orders per region that has none", least=POSITIVE)
    order_end_rate = Rate("endings per open order, served or not", least=POSITIVE)

    def start(self) -> dict[str, int]:
        """No order is open, and every unit is serviceable."""
        return {"orders": 0, "serviceable": self.units}

    def moves(self, orders: Integers, serviceable: Integers) -> Iterator[Move]:
        """Orders come and go. Units fail while they serve one, and crews repair them."""
        yield Move("order_end_rate", orders, orders=-1)
        yield Move("failure_rate", np.minimum(orders, serviceable), serviceable=-1)
        yield Move("repair_rate", np.minimum(self.units - serviceable, self.crews), serviceable=+1)
        yield Move("order_rate", self.regions - orders, orders=+1)

    def measures(self, orders: Integers, serviceable: Integers) -> dict[str, Any]:
        """The amounts of the measures that are means, and then those of which the shares served are made."""
        operating, broken = np.minimum(orders, serviceable), self.units - serviceable
        in_repair = np.minimum(broken, self.crews)
        return {
            "serviceable": serviceable,
            "operating": operating,
            "standby": serviceable - operating,
            "broken": broken,
            "in_repair": in_repair,
            "awaiting_repair": broken - in_repair,
            "idle_crews": min(self.crews, 2**53) - in_repair,
            "orders": orders,
            "unserved": orders - operating,
            "quiet_regions": self.regions - orders,
            "served": operating / np.maximum(orders, 1),
            "lost": (orders - operating) / np.maximum(orders, 1),
            "quiet": orders == 0,
            "ready": serviceable > 0,
        }

    def _derive(self, mean: dict[str, Floats]) -> dict[str, Floats]:
        served, lost, quiet, operating = mean["served"], mean["lost"], mean["quiet"], mean["operating"]
        # Before any order has come, the shares served are those of the first one.
        begun, ready = mean["orders"] > 0, np.minimum(mean["ready"], 1)
        return mean | {
            "idle_crews": mean["idle_crews"] + (math.inf if math.isinf(self.crews) else 0),
            "pei1": np.where(begun, served / (served + lost), ready),
            "pei2": (quiet + served) / (quiet + served + lost),
            "pei3": np.where(begun, operating / (operating + mean["unserved"]), ready),
        }

    def _count_states(self) -> int:
        return (self.regions + 1) * (self.units + 1)

    def _list_all_states(self) -> Integers:
        return np.indices((self.regions + 1, self.units + 1), np.int64).reshape(2, -1)

    def _is_short(self, states: Integers) -> Mask:
        return states[:, 0] > states[:, 1]

    def _effort(self) -> float:
        rows, columns = float(np.max(self.regions)) + 1, float(np.max(self.units)) + 1
        return rows * columns * (4 + min(rows, columns, 100) ** 2 / 12)
