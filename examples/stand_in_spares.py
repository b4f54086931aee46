"""A model that `maint` lacks, built with `ctmc.explore`: spares only stand in until the original unit is repaired.

Each site has a unit of its own. When it fails, it goes to the repair shop and a field crew brings a spare, if one is
in stock. Once it is repaired, a crew takes it back and fetches the spare. Sites that are down come first. A spare that
stands in does not fail.
"""

from typing import NamedTuple

import numpy as np

import ctmc

SITES, FIELD_CREWS, REPAIRERS = 20, 2, 2
FAILURE, REPAIR, TRIP = 1 / 200, 1 / 10, 2.0  # a day


class Sites(NamedTuple):
    """How many sites are in each kind of trouble."""

    down: int = 0  # The unit is in the shop, and there is no spare in its place.
    down_repaired: int = 0  # The unit is ready to come back.
    covered: int = 0  # The unit is in the shop, and a spare stands in.
    covered_repaired: int = 0

    def after(self, **changes):
        return self._replace(**{kind: getattr(self, kind) + change for kind, change in changes.items()})


def network(spares):
    def moves(sites):
        yield sites.after(down=1), FAILURE * (SITES - sum(sites))

        in_shop = sites.down + sites.covered
        repair_each = REPAIR * min(in_shop, REPAIRERS) / max(in_shop, 1)
        yield sites.after(down=-1, down_repaired=1), repair_each * sites.down
        yield sites.after(covered=-1, covered_repaired=1), repair_each * sites.covered

        stock = spares - sites.covered - sites.covered_repaired
        returning = min(sites.down_repaired, FIELD_CREWS)
        covering = min(sites.down, stock, FIELD_CREWS - returning)
        swapping = min(sites.covered_repaired, FIELD_CREWS - returning - covering)
        yield sites.after(down_repaired=-1), TRIP * returning
        yield sites.after(down=-1, covered=1), TRIP * covering
        yield sites.after(covered_repaired=-1), TRIP * swapping

    return ctmc.explore(Sites(), moves)  # A move at rate 0 is no move, so the counts never go below 0.


if __name__ == "__main__":
    print("spares  states  mean sites down  days until 4 are down")
    for spares in range(5):
        chain = network(spares)
        down = np.array([sites.down + sites.down_repaired for sites in chain.states])
        mean_down = chain.stationary().probabilities @ down
        print(f"{spares:6}  {len(chain):6}  {mean_down:15.4f}  {chain.hitting_time(down >= 4)[0]:21,.0f}")
