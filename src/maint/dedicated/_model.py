"""The dedicated fleet: its parameters and moves. The state is the serviceable units in each channel.

In the long run this is a closed network with a product form, whose stations are the channels and the repair shop. Only
the questions about time need the chain.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ctmc._limits import limits
from ctmc._types import Floats, Integers, Mask
from maint._core.cases import How, Routine, for_each_case, read_how
from maint._core.chain_model import ChainModel
from maint._core.model import Picture
from maint._core.moves import Move
from maint._core.parameters import POSITIVE, Count, Rate, check, first, in_case, non_negative, per_channel, subscript
from maint.dedicated import _routing
from maint.dedicated._rule import Rule, best_rule
from maint.dedicated._solution import DedicatedSolution


class DedicatedFleet(ChainModel[DedicatedSolution]):
    """Channels that need cover all the time. A repaired unit is fitted out for one and stays there until it fails.

    Any parameter may be an array. Those per channel have the channel as their last axis.

    Parameters
    ----------
    units, crews : int
        The size of the fleet (N), and the repairs that can run at once (K), which may be `math.inf`.
    repair_rate : float
        Repairs per busy crew (λ).
    demand : array_like of int
        The units that each channel can keep busy (r_k).
    failure_rate : array_like
        Failures per operating unit in each channel (μ_k).
    routing : array_like, optional
        The weights by which repaired units are shared out (p_k). By default they are demand × failure_rate.

    References
    ----------
    The model and its symbols are from Ianovsky and Kreimer (2015).

    Examples
    --------
    >>> fleet = DedicatedFleet(units=8, crews=3, repair_rate=1, demand=[1, 2, 3],
    ...                        failure_rate=[0.5, 0.3, 0.2], routing=[0.3, 0.3, 0.4])
    >>> fleet.solve().channel_availability.round(4)
    array([0.7189, 0.599 , 0.7987])
    """

    __slots__ = ()
    _name, _title = "dedicated-fleet", "dedicated fleet"
    _solution = DedicatedSolution
    _solver = Routine(compiled="maint.dedicated._kernel:solver", python="maint.dedicated._fallback:solve_case")
    _differentiator = Routine(
        compiled="maint.dedicated._gradient:solver", python="maint.dedicated._gradient_fallback:differentiate_case"
    )
    _simulation = "maint.dedicated._simulation"
    _shares = ("routing",)
    _picture = Picture(
        headline="availability",
        over_time=("availability", "channel_availability"),
        fresh_start="all units in working order",
        marginals=("serviceable", "demand"),
        short="unserved",
        of_one_case="shortage",
    )

    units = Count("size of the fleet", least=1)
    crews = Count("repairs that can run at once", least=1, unlimited=True)
    repair_rate = Rate("repairs per busy crew", least=POSITIVE)
    demand = per_channel(Count("units that the channel can keep busy", least=1))
    failure_rate = per_channel(Rate("failures per operating unit"))
    routing = per_channel(non_negative("weights by which repaired units are shared out", default=None))

    def start(self) -> dict[str, int]:
        """All units are serviceable, and shared in proportion to demand among the channels that get any."""
        claims = (self.demand if self.routing is None else self.demand * (self.routing > 0)).tolist()
        held, remainders = zip(*(divmod(self.units * claim, sum(claims)) for claim in claims), strict=True)
        rounded_up = sorted(range(len(claims)), key=lambda k: -remainders[k])[: self.units - sum(held)]
        return {f"serviceable_{k + 1}": count + (k in rounded_up) for k, count in enumerate(held)}

    def moves(self, **serviceable: Integers) -> Iterator[Move]:
        """Units fail in their channel. A crew repairs for each channel at `repair_rate` times that one's share."""
        in_repair = np.minimum(self.units - sum(serviceable.values()), self.crews)
        for k, (channel, held) in enumerate(serviceable.items()):
            yield Move(f"failure_rate_{k + 1}", np.minimum(held, self.demand[k]), **{channel: -1})
            yield Move(f"repair_rate_{k + 1}", in_repair, **{channel: +1})

    def measures(self, **serviceable: Integers) -> dict[str, Any]:
        """The amounts of which the measures are made."""
        held = np.column_stack(list(serviceable.values()))
        operating, broken = np.minimum(held, self.demand), self.units - held.sum(axis=1)
        in_repair = np.minimum(broken, self.crews)
        return {
            "broken": broken,
            "in_repair": in_repair,
            "awaiting_repair": broken - in_repair,
            "idle_crews": min(self.crews, 2**53) - in_repair,
            "serviceable": held,
            "operating": operating,
            "standby": held - operating,
            "unserved": self.demand - operating,
            "all_broken": broken == self.units,
            "some_serviceable": broken < self.units,
        }

    def _derive(self, mean: dict[str, Floats]) -> dict[str, Floats]:
        operating, standby, unserved = mean["operating"], mean["standby"], mean["unserved"]
        in_repair_for = np.outer(mean["in_repair"], self.shares)
        standby_time = np.where(standby > 0, standby / (self.repair_rate * in_repair_for), 0)
        return mean | {
            "availability": operating.sum(axis=1) / (operating + unserved).sum(axis=1),
            "idle_crews": mean["idle_crews"] + (math.inf if math.isinf(self.crews) else 0),
            "throughput": self.repair_rate * mean["in_repair"],
            "log_normalizer": np.log1p(mean["some_serviceable"] / mean["all_broken"]),
            "channel_availability": operating / (operating + unserved),
            "in_repair_for": in_repair_for,
            "channel_throughput": self.repair_rate * in_repair_for,
            "standby_time": standby_time,
            "serviceable_time": standby_time + 1 / self.failure_rate,
        }

    def _move_rates(self) -> dict[str, Any]:
        rates = {"failure_rate": self.failure_rate, "repair_rate": self.repair_rate * self.shares}
        return {f"{name}_{k}": rate for name in rates for k, rate in enumerate(rates[name].tolist(), 1)}

    def _count_states(self) -> int:
        return math.comb(self.units + self._channels, self._channels)

    def _list_all_states(self) -> Integers:
        """Every way to hold at most `units`, built up a channel at a time."""
        states = np.empty((0, 1), np.int64)
        for _ in range(self._channels):
            choices = self.units + 1 - states.sum(axis=0)
            held = np.arange(choices.sum()) - np.repeat(choices.cumsum() - choices, choices)
            states = np.vstack([np.repeat(states, choices, axis=1), held])
        return states

    def _is_short(self, states: Integers) -> Mask:
        return (states < self.demand).any(axis=1)

    def _validate(self) -> None:
        routing = self._values["routing"]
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

    def best_routing(
        self, prices: ArrayLike | None = None, *, backend: str | None = None, workers: int | None = None
    ) -> Self:
        """This fleet with the routing that has the highest availability.

        Parameters
        ----------
        prices : array_like, optional
            A price for each channel. The routing then has the least sum of price × `unserved` instead.
        backend, workers
            As for `solve`.

        Returns
        -------
        DedicatedFleet
            Its `routing` sums to 1, and may hold zeros.

        Examples
        --------
        >>> fleet = DedicatedFleet(units=8, crews=3, repair_rate=1, demand=[1, 2, 3], failure_rate=[0.5, 0.3, 0.2])
        >>> fleet.best_routing().routing.round(4)
        array([0.2068, 0.3631, 0.4301])
        """
        checked, shape = self._read_prices(prices)
        limits.check("memory", 8 * math.prod(shape))
        best = np.ones(shape)

        def route(index: tuple[int, ...], case: Self, _how: How) -> None:
            best[index] = _routing.best_shares(case, np.broadcast_to(checked, shape)[index], backend)

        for_each_case(self.replace(routing=best), route, read_how(backend, workers))
        return self.replace(routing=best)

    def best_rule(self, prices: ArrayLike | None = None, *, backend: str | None = None) -> Rule:
        """The best choice of a channel for each repaired unit, for a dispatcher who sees all channels.

        It is found exactly, by policy iteration over all states of a single case. `routing` plays no part.

        Parameters
        ----------
        prices : array_like, optional
            A price for each channel, by default 1. The rule has the least long-run sum of price × `unserved`.
        backend : {"compiled", "python"}, optional
            As for `solve`.

        Returns
        -------
        Rule
            With its `cost`, its `solution`, the `channel` for each state, and a `simple` rule for people to follow.

        Raises
        ------
        ValueError
            If a `failure_rate` is 0, or the fleet has more states than `ctmc.limits` allows.

        Examples
        --------
        >>> fleet = DedicatedFleet(units=9, crews=2, repair_rate=1.3, demand=[2, 3], failure_rate=[0.2, 0.35])
        >>> rule = fleet.best_rule()
        >>> round(rule.cost, 4), rule.channel([2, 3])
        (0.1057, 1)
        """
        self._require_one_case("best_rule()")
        checked, shape = self._read_prices(prices)
        if len(shape) > 1:
            raise ValueError(f"best_rule() takes one price for each channel, but prices has shape {checked.shape}")
        return best_rule(self, np.broadcast_to(checked, shape).astype(float), backend)

    def _read_prices(self, prices: ArrayLike | None) -> tuple[Floats, tuple[int, ...]]:
        """The prices of the channels, and the shape that they have together with the fleet's."""
        checked = np.asarray(check("prices", 1.0 if prices is None else prices, per_channel(non_negative())))
        try:
            shape = np.broadcast_shapes((*self._shape, self._channels), checked.shape)
        except ValueError:
            shape = ()
        if shape[-1:] != (self._channels,):
            raise ValueError(f"prices has shape {checked.shape}, but the fleet has {(*self._shape, self._channels)}")
        return checked, shape

    def _gradient(self, prices: dict[str, Any], how: How) -> dict[str, Any]:
        derivatives = super()._gradient(prices, how)
        failure_rate = self._values["failure_rate"]
        if not (all(failure_rate) if type(failure_rate) is tuple else failure_rate.all()):
            for name, jumps in self._jumps().items():
                if jumps.any():
                    derivatives[name] = np.where(jumps, np.nan, derivatives[name])
                    warnings.warn(
                        f"some derivatives by {name} are NaN: with a failure_rate of 0, the long run jumps there",
                        RuntimeWarning,
                        stacklevel=4,
                    )
        return derivatives

    def _jumps(self) -> dict[str, Mask]:
        """Where the least change decides which channel keeps the units that never fail."""
        lasting = self.failure_rate == 0
        if self.routing is None:
            return {"routing": lasting.any(axis=-1, keepdims=True) & ~lasting.all(axis=-1, keepdims=True)}
        keeping = lasting & (self.routing > 0)
        keepers = keeping.sum(axis=-1, keepdims=True)
        return {"failure_rate": keeping & (keepers > 1), "routing": lasting & (keepers == 0)}

    def _no_gradient(self, status: int, prices: dict[str, Any], index: tuple[int, ...], how: How) -> Exception:
        for name, value in self.solve(how.backend).to_dict().items():
            if name != "idle_crews" and (np.isinf(value) & np.not_equal(prices.get(name, 0), 0)).any():
                return ValueError(f"{name}{in_case(index)} has no derivative: a failure_rate of 0 makes it infinite")
        return super()._no_gradient(status, prices, index, how)

    def _effort(self) -> float:
        units = float(np.max(self.units))
        return 200 + units * (4 * self._channels + float(np.minimum(self.demand, units).sum(axis=-1).max()) / 2)
