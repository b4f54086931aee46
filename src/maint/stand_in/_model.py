"""The stand-in network: its parameters, moves and measures. It has no kernel of its own.

The state counts the sites in each kind of trouble:

                              its unit is in the shop    its unit is ready to come back
    the site is down          down                       down_repaired
    a spare stands in         covered                    covered_repaired
"""

from collections.abc import Iterator
from math import comb
from typing import Any

import numpy as np

from ctmc._types import Integers, Mask
from maint._core.chain_model import ChainModel
from maint._core.chain_solution import DeclaredSolution
from maint._core.model import Picture
from maint._core.moves import Move
from maint._core.parameters import POSITIVE, Count, Rate
from maint._core.solution import Measure


class StandInSolution(DeclaredSolution):
    """The measures of a `StandInNetwork`."""

    missing = Measure("sites that are down")
    standing_in = Measure("spares that stand in at a site")
    broken = Measure("failed units, in repair or waiting for it")
    in_stock = Measure("spares in stock")
    availability = Measure("share of the sites that are up")


class StandInNetwork(ChainModel[StandInSolution]):
    """Sites that each own a unit. A spare only stands in until the site's own unit is back from the repair shop.

    When a unit fails, it goes to the shop and a field crew brings a spare, if one is in stock. Once the unit is
    repaired, a crew takes it back and fetches the spare. Sites that are down come first. Spares do not fail.
    Any parameter may be an array.

    Parameters
    ----------
    active_units, spares : int
        The sites, each with a unit of its own, and the spare units.
    field_crews, repair_crews : int
        The trips, and the repairs, that can run at once. `math.inf` is a crew for every job.
    failure_rate, repair_rate, trip_rate : float
        Failures per unit in service, repairs per busy repair crew, and trips per busy field crew.

    Examples
    --------
    >>> network = StandInNetwork(active_units=20, spares=3, field_crews=2, repair_crews=2,
    ...                          failure_rate=0.005, repair_rate=0.1, trip_rate=2)
    >>> round(network.solve().availability, 4)
    0.9934
    """

    __slots__ = ()
    _name, _title = "stand-in-network", "stand-in network"
    _solution = StandInSolution
    _picture = Picture(
        headline="availability",
        over_time=("in_stock", "standing_in", "broken", "missing"),
        over_time_label="Expected number of units",
        fresh_start="all units in working order",
        drawn_by=("missing", "standing_in"),
        short="missing",
        of_one_case="shortage",
    )

    active_units = Count("sites, each with a unit of its own", least=1)
    spares = Count("spare units")
    field_crews = Count("trips that can run at once", least=1, unlimited=True)
    repair_crews = Count("repairs that can run at once", least=1, unlimited=True)
    failure_rate = Rate("failures per unit in service; spares do not fail")
    repair_rate = Rate("repairs per busy repair crew", least=POSITIVE)
    trip_rate = Rate("trips per busy field crew, to bring a spare or a repaired unit", least=POSITIVE)

    def start(self) -> dict[str, int]:
        """Every site has its own unit, and every spare is in stock."""
        return {"down": 0, "down_repaired": 0, "covered": 0, "covered_repaired": 0}

    def moves(
        self, down: Integers, down_repaired: Integers, covered: Integers, covered_repaired: Integers
    ) -> Iterator[Move]:
        """Units fail, the shop shares its crews among them, and the field crews take the trips in order of need."""
        yield Move("failure_rate", self.active_units - down - down_repaired - covered - covered_repaired, down=+1)

        in_shop = down + covered
        crews_each = np.minimum(in_shop, self.repair_crews) / np.maximum(in_shop, 1)
        yield Move("repair_rate", crews_each * down, down=-1, down_repaired=+1)
        yield Move("repair_rate", crews_each * covered, covered=-1, covered_repaired=+1)

        in_stock = self.spares - covered - covered_repaired
        returning = np.minimum(down_repaired, self.field_crews)
        covering = np.minimum(np.minimum(down, in_stock), self.field_crews - returning)
        swapping = np.minimum(covered_repaired, self.field_crews - returning - covering)
        yield Move("trip_rate", returning, down_repaired=-1)
        yield Move("trip_rate", covering, down=-1, covered=+1)
        yield Move("trip_rate", swapping, covered_repaired=-1)

    def measures(
        self, down: Integers, down_repaired: Integers, covered: Integers, covered_repaired: Integers
    ) -> dict[str, Any]:
        """The amounts of the measures."""
        missing, standing_in = down + down_repaired, covered + covered_repaired
        return {
            "missing": missing,
            "standing_in": standing_in,
            "broken": down + covered,
            "in_stock": self.spares - standing_in,
            "availability": (self.active_units - missing) / self.active_units,
        }

    def _is_short(self, states: Integers) -> Mask:
        """More sites wait for a spare than the stock holds."""
        down, _, covered, covered_repaired = states.T
        return down > self.spares - covered - covered_repaired

    def _count_states(self) -> int:
        """All ways to have at most `active_units` sites in trouble, less those that need more spares than there are."""
        others = max(self.active_units - self.spares, 0)
        return comb(self.active_units + 4, 4) - comb(others + 3, 4) - (self.spares + 1) * comb(others + 2, 3)
