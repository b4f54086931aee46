"""The spares network with jobs in phases, on a cut of its chain that grows until its outer part carries no weight."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ctmc._types import Floats, Integers
from maint._core.chain_model import ChainModel
from maint._core.durations import Distribution, Duration
from maint._core.moves import Move
from maint._core.parameters import Count, Rate
from maint._core.phases.chain import Expansion, Settled, settle
from maint._core.phases.times import Phases
from maint._core.status import UnstableError
from maint.spares import _cuts

_FITTED_CUT = 2e-5  # the error of the cut that is allowed beside that of a fit
_LONE = 1e-30
_SHORT_LINE = 64  # A line of so few states is not worth cutting.


class CutExpansion(Expansion):
    """The cut bounds j, the broken units, and s, the serviceable spares. Each order of a fit starts from the last cut."""

    def __init__(self, network: Any, times: dict[str, Duration], backend: str | None, options: dict[str, Any]) -> None:
        self.is_open, self.never_fails = network.active_units is None, network._total_rate == 0
        if self.never_fails:  # The downtime is then the limit for a lone failure.
            network = network.replace(total_failure_rate=_LONE * network.repair_rate)
        super().__init__(network, times, backend, options)
        replacements, repairs = _cuts.queues_begin(network)
        self.queues = np.array([max(network.spares + replacements, repairs), network.spares + replacements])
        self.ends = np.full(2, network.spares + (network.active_units or math.inf))
        self.margins = np.full(2, 16.0)
        if math.isinf(network.replacement_rate):
            self.ends[1], self.margins[0] = network.spares, _SHORT_LINE
        for name, time in times.items() if self.is_open else ():
            if isinstance(time, Distribution) and not time.variance < math.inf:
                raise ValueError(
                    f"{name} is {time!r}, which has no finite variance, so the mean queue of an infinite source may "
                    "be infinite; give active_units, or use maint.simulate"
                )

    def measures(self, settled: Settled) -> dict[str, Floats]:
        found = super().measures(settled)
        if self.never_fails:
            found |= {name: np.zeros(2) for name in ("missing", "in_replacement", "awaiting_spare", "awaiting_crew")}
        return found

    def settle(self, jobs: dict[str, Phases], seconds: float) -> Settled:
        network, tol = self.case, self.options["tol"] if math.isinf(seconds) else _FITTED_CUT
        if self.is_open and network._total_rate >= _cuts.FULL * (most := capacity(network, jobs, seconds, self.backend)):
            raise UnstableError(
                f"the network is overloaded: total_failure_rate is {network._total_rate:.11g}, "
                f"but must be below its capacity of {most:.11g}",
                most,
            )
        while True:
            last = np.minimum(self.queues + self.margins, self.ends).astype(int)
            most_missing = min(int(last.sum()) - network.spares, network.active_units or math.inf)
            family = _cuts.cut_chain(network, most_missing, int(last[0]), int(last[1]), self.backend)
            amounts = _cuts.amounts(network, family)
            settled = settle(network, family, amounts, jobs, seconds, self.backend)
            if (last == self.ends).all():
                return settled
            terms = np.array(list(amounts.values())) * np.maximum(np.abs(settled.chances) - settled.doubts, 0)
            shares = terms / np.maximum(terms.sum(axis=1, keepdims=True), 1e-280)
            # How far out each state lies on each axis, as a share of the margin.
            out = (_cuts.coordinates(network, family.states)[:, 1:] - self.queues) / self.margins
            outer = np.where(last < self.ends, (shares @ (out > 0.8)).max(axis=0), 0)
            if outer.sum() <= tol / 2:
                return settled._replace(error=settled.error + 2 * outer.sum())
            inner = (shares @ ((out > 0.6) & (out <= 0.8))).max(axis=0)
            # If the tail is geometric, each further fifth of the margin shrinks its share by the same factor.
            with np.errstate(divide="ignore", invalid="ignore"):
                fifths = np.where(inner > outer, np.log(8 * outer / tol) / np.log(inner / outer), math.inf)
            growth = np.clip(1 + fifths / 4, 1.2, 4)
            self.margins = np.where(outer > tol / 4, np.ceil(self.margins * growth), self.margins)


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


def capacity(network: Any, jobs: dict[str, Phases], seconds: float, backend: str | None) -> float:
    """The rate of replacements when the backlog never ends. Only spares that fail in stock make the phases matter."""
    repairs, replacements = network.repair_crews * network.repair_rate, network.replacement_crews * network.replacement_rate
    if network.spare_failure_rate == 0 or math.isinf(repairs + replacements):
        return min(repairs, replacements)
    given = {name: getattr(network, name) for name in _Saturated._parameters if name != "most"}
    most, before = network.replacement_crews + 16, 0.0
    while True:
        spares = _Saturated(most=most, **given)
        expansion = Expansion(spares, {}, backend, {})
        rate = float(expansion.measures(expansion.settle(jobs, seconds))["in_replacement"][0]) * network.replacement_rate
        # A wider cut only raises the rate, so one that is above the load need not be known any better.
        if rate > 1.001 * network._total_rate or rate - before < 1e-12 * rate:
            return rate
        most, before = 2 * most, rate
