"""The parameters and measures of the dedicated fleet.

The state is (n_1, ..., n_r), the serviceable units in each channel.

    n_k + 1  at min(crews, units - Σn) repair_rate routing_k
    n_k - 1  at min(n_k, demand_k) failure_rate_k

This is a closed network with a product form. Its stations are the channels and the repair shop.
"""

import math
import warnings
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ctmc import Chain
from ctmc._limits import limits
from ctmc._types import Floats, Integers, Mask
from maint._core.over_time import ChainModel, Course, Transient
from maint._core.parameters import count, first, in_case, non_negative, positive, subscript
from maint._core.solution import Measure, Solution
from maint.dedicated import _over_time, _routing

_STATE = count("serviceable units in each channel", least=0, per_channel=True)
_STATE.name = "state"
_PRICES = non_negative("cost of a unit of unserved demand", per_channel=True)
_PRICES.name = "prices"


class DedicatedSolution(Solution):
    """The measures of a `DedicatedFleet`. Those per channel have the channel as their last axis."""

    availability = Measure("share of all demand that is served")
    broken = Measure("units in repair or waiting for it")
    in_repair = Measure("units in repair")
    awaiting_repair = Measure("broken units waiting for a crew")
    idle_crews = Measure("crews with nothing to repair")
    throughput = Measure("repairs per unit of time")
    log_normalizer = Measure("minus the logarithm of the chance that all units are broken")
    serviceable = Measure("units in working order", per_channel=True)
    operating = Measure("units at work", per_channel=True)
    standby = Measure("working units beyond the demand", per_channel=True)
    unserved = Measure("demand with no unit", per_channel=True)
    channel_availability = Measure("share of the channel's demand that is served", per_channel=True)
    in_repair_for = Measure("units in repair that will go to the channel", per_channel=True)
    channel_throughput = Measure("units received per unit of time", per_channel=True)
    standby_time = Measure("time that a repaired unit stands by before it works", per_channel=True)
    serviceable_time = Measure("time from a unit's repair to its next failure", per_channel=True)

    @cached_property
    def marginals(self) -> Floats:
        """[k, n] is the chance that channel k has n serviceable units. Worked out on first use."""
        engine = self._model._engine(self._backend)
        return self._model._stack(lambda fleet: engine.marginals(*fleet._values), axes=2)

    def probability(self, state: ArrayLike) -> Any:
        """The chance that the channels hold exactly these numbers of serviceable units."""
        held = _STATE.check(state)
        if type(held) is not tuple or len(held) != self._model._channels:
            raise ValueError(
                f"state must list the units in each of the {self._model._channels} channels, not {state!r}"
            )
        chance = self._chance(held)
        return chance if chance.shape else float(chance)

    def _chance(self, held: tuple[int, ...]) -> Floats:
        weights = self._weights
        broken = np.broadcast_to(np.asarray(self.model.units) - sum(held), self._model.shape)
        if (broken < 0).all():
            return np.zeros(broken.shape)
        in_shop = np.take_along_axis(weights[..., -1, :], np.maximum(broken, 0)[..., None], axis=-1)[..., 0]
        return np.where(broken < 0, 0, np.exp(weights[..., range(len(held)), held].sum(axis=-1) + in_shop))

    @cached_property
    def _weights(self) -> Floats:
        """[station, n]: logarithms that sum to a state's log probability. The shop is the last station."""
        engine = self._model._engine(self._backend)
        return self._model._stack(lambda fleet: engine.log_weights(*fleet._values), axes=2)


class DedicatedTransient(Transient, DedicatedSolution):
    """The measures of a `DedicatedFleet` at given times."""

    @cached_property
    def marginals(self) -> Floats:
        """[time, k, n] is the chance that channel k has n serviceable units. Worked out on first use."""
        return self._tabulate(_over_time.marginals, axes=2)

    def _chance(self, held: tuple[int, ...]) -> Floats:
        return self._tabulate(lambda course: course.chances @ (course.states == held).all(axis=1), axes=0)


class DedicatedFleet(ChainModel[DedicatedSolution, DedicatedTransient]):
    """Channels that need cover all the time. A repaired unit is fitted out for one and stays there until it fails.

    Any parameter may be an array; those per channel have the channel as their last axis. The model is from Ianovsky
    and Kreimer (2015), whose symbols are N, K, λ, r_k, μ_k and p_k.

    >>> fleet = DedicatedFleet(units=8, crews=3, repair_rate=1, demand=[1, 2, 3],
    ...                        failure_rate=[0.5, 0.3, 0.2], routing=[0.3, 0.3, 0.4])
    >>> fleet.solve().channel_availability.round(4)
    array([0.7189, 0.599 , 0.7987])
    """

    __slots__ = ()
    _name = "dedicated-fleet"
    _solution = DedicatedSolution
    _transient = DedicatedTransient
    _rates = ("repair_rate", "failure_rate", "routing")

    units = count("size of the fleet", sets_size=True)
    crews = count("repairs that can run at once")
    repair_rate = positive("repairs per busy crew")
    demand = count("units that the channel can keep busy", per_channel=True, sets_size=True)
    failure_rate = non_negative("failures per operating unit", per_channel=True)
    routing = non_negative("weights by which repaired units are shared out", per_channel=True, optional=True)

    def __init__(
        self,
        *,
        units: ArrayLike,
        crews: ArrayLike,
        repair_rate: ArrayLike,
        demand: ArrayLike,
        failure_rate: ArrayLike,
        routing: ArrayLike | None = None,
    ) -> None:
        self._set(units, crews, repair_rate, demand, failure_rate, routing)
        self._validate()

    def _validate(self) -> None:
        routing = self._values[-1]
        if routing is not None and not (any(routing) if type(routing) is tuple else routing.any(axis=-1).all()):
            index = first(~np.any(routing, axis=-1))
            raise ValueError(f"routing{subscript(index)} is all zeros, but repaired units must go to some channel")

    @property
    def shares(self) -> Floats:
        """The share of repaired units that each channel gets: `routing`, or else demand × failure_rate, scaled to 1."""
        weights = self.routing
        if weights is None:
            weights = self.demand * np.where(self.failure_rate.any(axis=-1, keepdims=True), self.failure_rate, 1)
        weights = weights / weights.max(axis=-1, keepdims=True)
        return weights / weights.sum(axis=-1, keepdims=True)

    def chain(self, *, backend: str | None = None) -> Chain:
        """The Markov chain. Its states are (n_1, ..., n_r) in lexicographic order; solving does not need it."""
        return self._whole_chain(backend)

    def best_routing(
        self, prices: ArrayLike | None = None, *, backend: str | None = None, workers: int | None = None
    ) -> Self:
        """This fleet with the routing that has the highest availability. Its `routing` sums to 1, and may hold zeros.

        With `prices`, one for each channel, the routing has the least sum of price × `unserved` instead.

        >>> fleet = DedicatedFleet(units=8, crews=3, repair_rate=1, demand=[1, 2, 3], failure_rate=[0.5, 0.3, 0.2])
        >>> fleet.best_routing().routing.round(4)
        array([0.2068, 0.3631, 0.4301])
        """
        checked = np.asarray(_PRICES.check(1.0 if prices is None else prices))
        try:
            shape = np.broadcast_shapes((*self._shape, self._channels), checked.shape)
        except ValueError:
            shape = ()
        if shape[-1:] != (self._channels,):
            raise ValueError(f"prices has shape {checked.shape}, but the fleet has {(*self._shape, self._channels)}")
        limits.check("memory", 8 * math.prod(shape))
        best = np.ones(shape)

        def route(index: tuple[int, ...], case: Self, _threads: int | None) -> None:
            best[index] = _routing.best_shares(case, np.broadcast_to(checked, shape)[index], backend)

        self.replace(routing=best)._for_each_case(route, backend, workers)
        return self.replace(routing=best)

    def _gradient(
        self, prices: tuple[Any, ...], backend: str | None, workers: int | None, solver: Any = None
    ) -> dict[str, Any]:
        slopes = super()._gradient(prices, backend, workers, solver)
        failure_rate = self._values[4]
        if not (all(failure_rate) if type(failure_rate) is tuple else failure_rate.all()):
            for name, jumps in self._jumps().items():
                if jumps.any():
                    slopes[name] = np.where(jumps, np.nan, slopes[name])
                    warnings.warn(
                        f"some derivatives by {name} are NaN: with a failure_rate of 0, the long run jumps there",
                        RuntimeWarning,
                        stacklevel=4,
                    )
        return slopes

    def _jumps(self) -> dict[str, Mask]:
        """Where the least change decides which channel keeps the units that never fail."""
        lasting = self.failure_rate == 0
        if self.routing is None:
            return {"routing": lasting.any(axis=-1, keepdims=True) & ~lasting.all(axis=-1, keepdims=True)}
        keeping = lasting & (self.routing > 0)
        keepers = keeping.sum(axis=-1, keepdims=True)
        return {"failure_rate": keeping & (keepers > 1), "routing": lasting & (keepers == 0)}

    def _no_gradient(self, prices: tuple[Any, ...], index: tuple[int, ...], backend: str | None) -> Exception:
        for (name, value), price in zip(self.solve(backend).to_dict().items(), prices, strict=True):
            if (np.isinf(value) & np.not_equal(price, 0)).any():
                return ValueError(f"{name}{in_case(index)} has no derivative: a failure_rate of 0 makes it infinite")
        return super()._no_gradient(prices, index, backend)

    def _whole_chain(self, backend: str | None) -> Chain:
        return self.replace(routing=self.shares)._chain(backend)

    def _all_serviceable(self) -> tuple[int, ...]:
        return _over_time.deal(self)

    def _measure(self, course: Course) -> dict[str, Floats]:
        return _over_time.measures(self, course)

    def _is_short(self, states: Integers) -> Mask:
        return (states < self.demand).any(axis=1)

    def _effort(self) -> float:
        units = float(np.max(self.units))
        return 200 + units * (4 * self._channels + float(np.minimum(self.demand, units).sum(axis=-1).max()) / 2)
