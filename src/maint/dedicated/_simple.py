"""Rules that fit in a sentence. Each sends a repaired unit to the channel with the least index."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers

_SHORT_FIRST = "the short channel with the highest price ÷ failure rate, or if none is short, to the one with the "


def simple_rules(fleet: Any, prices: Floats, held: Integers) -> Iterator[tuple[str, Integers]]:
    """Where each rule sends a unit, in words and for the states held[channel, state].

    The first is most often close to the best, and the last is the easiest to follow.
    """
    demand, rates, prices = fleet.demand[:, None], fleet.failure_rate[:, None], prices[:, None]
    rates, prices = rates / rates.max(), np.maximum(prices / (prices.max() or 1), 1e-100)
    standby = held - demand
    cover = (standby + 1) / (demand * rates)

    def short_first(index: Floats) -> Integers:
        """A unit that goes to a short channel earns its price until it fails."""
        return np.where(standby < 0, -prices / rates, index).argmin(axis=0)

    yield _SHORT_FIRST + "lowest (stand-by + 1) ÷ (price × demand × failure rate)", short_first(cover / prices)
    yield _SHORT_FIRST + "lowest (stand-by + 1) ÷ (demand × failure rate)", short_first(cover)
    yield (
        "the channel with the lowest (working units + 1) × failure rate ÷ (price × demand)",
        ((held + 1) * rates / (prices * demand)).argmin(axis=0),
    )
    yield _SHORT_FIRST + "fewest units on stand-by", short_first(standby)
    yield "the channel with the fewest working units for its demand", (held / demand).argmin(axis=0)
