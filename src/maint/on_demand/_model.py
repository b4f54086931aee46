"""The parameters and measures of the on-demand fleet.

The state is (m, n): m open orders and n serviceable units, of which k = min(m, n) operate.

    m + 1  at (regions - m) order_rate          n + 1  at min(crews, units - n) repair_rate
    m - 1  at m order_end_rate                  n - 1  at k failure_rate
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ctmc import Chain
from ctmc._types import Floats, Integers, Mask
from maint._core.over_time import ChainModel, Course, Transient, as_grid
from maint._core.parameters import count, non_negative, positive
from maint._core.solution import Measure, Solution


class OnDemandSolution(Solution):
    """The measures of an `OnDemandFleet`."""

    pei1 = Measure("mean share of open orders that are served, while there are any")
    pei2 = Measure("mean share of open orders that are served, counting no orders as all served")
    pei3 = Measure("share of all ordered time that is served")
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
        """[m, n] is the chance of m open orders and n serviceable units. Worked out on first use."""
        engine = self._model._engine(self._backend)
        return self._model._stack(lambda fleet: engine.probabilities(*fleet._values), axes=2)


class OnDemandTransient(Transient, OnDemandSolution):
    """The measures of an `OnDemandFleet` at given times."""

    @cached_property
    def probabilities(self) -> Floats:
        """[time, m, n] is the chance of m open orders and n serviceable units. Worked out on first use."""
        return self._tabulate(as_grid, axes=2)


class OnDemandFleet(ChainModel[OnDemandSolution, OnDemandTransient]):
    """A fleet that covers regions which ask for cover at random. Cover that is not given at once is lost.

    Any parameter may be an array. The model is from Kreimer (2016), whose symbols are N, r, K, μ, λ, ξ and η.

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
    _name = "on-demand-fleet"
    _solution = OnDemandSolution
    _transient = OnDemandTransient
    _rates = ("failure_rate", "repair_rate", "order_rate", "order_end_rate")

    units = count("size of the fleet", sets_size=True)
    regions = count("regions, each with at most one open order", sets_size=True)
    crews = count("repairs that can run at once")
    failure_rate = non_negative("failures per operating unit; stand-by units do not fail")
    repair_rate = positive("repairs per busy crew")
    order_rate = positive("new orders per region that has none")
    order_end_rate = positive("endings per open order, served or not")

    def __init__(
        self,
        *,
        units: ArrayLike,
        regions: ArrayLike,
        crews: ArrayLike,
        failure_rate: ArrayLike,
        repair_rate: ArrayLike,
        order_rate: ArrayLike,
        order_end_rate: ArrayLike,
    ) -> None:
        self._set(units, regions, crews, failure_rate, repair_rate, order_rate, order_end_rate)

    def chain(self, *, backend: str | None = None) -> Chain:
        """The Markov chain. Its states are (m, n), in the order of `probabilities.ravel()`."""
        return self._chain(backend)

    def _all_serviceable(self) -> tuple[int, ...]:
        return 0, self.units

    def _measure(self, course: Course) -> dict[str, Floats]:
        from maint.on_demand._fallback import measures

        found = measures(self.units, self.regions, self.crews, course.states, course.chances)
        # Before any order has come, the shares served are those of the first one.
        ready = np.minimum(course.chances @ (course.states[:, 1] > 0), 1)
        return found | {name: np.where(found["orders"] > 0, found[name], ready) for name in ("pei1", "pei3")}

    def _is_short(self, states: Integers) -> Mask:
        return states[:, 0] > states[:, 1]

    def _effort(self) -> float:
        rows, columns = float(np.max(self.regions)) + 1, float(np.max(self.units)) + 1
        return rows * columns * (4 + min(rows, columns, 100) ** 2 / 12)
