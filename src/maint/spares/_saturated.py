"""The capacity of a spares network with jobs in phases: its rate of replacements when the backlog never ends."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ctmc._limits import limits, past_a_limit
from ctmc._types import Floats, Integers
from maint._core.cases import How, for_each_case
from maint._core.chain_model import ChainModel
from maint._core.durations import Duration
from maint._core.moves import Move
from maint._core.parameters import Count, Rate
from maint._core.phases.chain import Expansion
from maint._core.phases.fit import fitted_phases
from maint._core.phases.orders import at_the_means
from maint._core.phases.times import exact_phases, is_phase_type
from maint._core.status import UnstableError, status_of
from maint.spares._cuts import FULL

_ORDER = 4  # of the fit of a time that is not phase-type
_NEAR = 0.99, 1.1  # Between these shares of a fit's capacity, it cannot tell whether a load is too much.


class _Saturated(ChainModel[Any]):
    """The serviceable spares of a network whose shop never runs out of work, and whose gaps never run out."""

    _jobs: ClassVar[dict[str, str]] = {"repair": "in_repair", "replacement": "in_replacement"}

    most = Count("where the chain is cut")
    replacement_crews, repair_crews = Count(""), Count("")
    replacement_rate, repair_rate, spare_failure_rate = Rate(""), Rate(""), Rate("")

    def start(self) -> dict[str, int]:
        return {"serviceable": 0}

    def moves(self, serviceable: Integers) -> Iterator[Move]:
        installing = np.minimum(serviceable, self.replacement_crews)
        yield Move("repair_rate", self.repair_crews * (serviceable < self.most), serviceable=+1)
        yield Move("replacement_rate", installing, serviceable=-1)
        yield Move("spare_failure_rate", serviceable - installing, serviceable=-1)

    def measures(self, serviceable: Integers) -> dict[str, Any]:
        return {"in_repair": self.repair_crews, "in_replacement": np.minimum(serviceable, self.replacement_crews)}

    def _list_all_states(self) -> Integers:
        return np.arange(self.most + 1)[None]


def _bound(network: Any) -> float:
    return min(network.repair_crews * network.repair_rate, network.replacement_crews * network.replacement_rate)


def capacity(network: Any, times: dict[str, Duration], backend: str | None) -> float:
    """`network` has the rates of the mean times. Only spares that fail in stock make more than the means matter."""
    if network.active_units:
        return math.inf
    if network.spare_failure_rate == 0 or math.isinf(
        network.repair_crews + network.replacement_crews * network.replacement_rate
    ):
        return _bound(network)
    jobs = {
        name: exact_phases(time) or fitted_phases(time, _ORDER, network._traffic(name), True)
        for name, time in times.items()
    }
    given = {name: getattr(network, name) for name in _Saturated._parameters if name != "most"}
    seconds = math.inf if all(map(is_phase_type, times.values())) else 30
    most, before = network.replacement_crews + 16, 0.0
    while True:
        expansion = Expansion(_Saturated(most=most, **given), times, backend, {})
        rate = network.replacement_rate * float(
            expansion.measures(expansion.settle(jobs, seconds))["in_replacement"][0]
        )
        # A wider cut only raises the rate, so one that is well above the load need not be known any better.
        if _NEAR[0] * rate > network._total_rate or rate - before < 1e-12 * rate:
            break
        most, before = 2 * most, rate
    if seconds < math.inf and _NEAR[0] * rate < network._total_rate < min(_NEAR[1] * rate, _bound(network)):
        raise past_a_limit(ValueError(f"the load is too near the capacity of about {rate:.3g} for a fit to tell"))
    return rate


def capacities(networks: Any, times: dict[str, Duration], how: How) -> Floats:
    """The capacity of each case. One that is past a limit has NaN, and solving it says why."""
    found = np.full(networks.shape, np.nan)

    def find(index: tuple[int, ...], case: Any, how: How) -> None:
        try:
            found[index] = capacity(at_the_means(case, times), times, how.backend)
        except ValueError as error:
            status_of(error)

    for_each_case(networks, find, how)
    return found


def refuse_overload(network: Any, times: dict[str, Duration], backend: str | None) -> None:
    if network._total_rate >= FULL * (most := capacity(network, times, backend)):
        is_exact = most == _bound(network) or all(map(is_phase_type, times.values()))
        amount = f"{most:.11g}" if is_exact else f"about {most:.3g}"
        raise UnstableError(
            f"the network is overloaded: total_failure_rate is {network._total_rate:.11g}, "
            f"but must be below its capacity of {amount}",
            most,
        )
    limits.check("states", 10 / (1 - network._total_rate / most))  # The queue's tail is at least so long.
