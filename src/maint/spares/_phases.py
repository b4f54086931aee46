"""The spares network with jobs in phases, on a cut of its chain that grows until its outer part carries no weight."""

import functools
import math
from typing import Any

import numpy as np

from ctmc._family import Family
from ctmc._types import Floats
from maint._core.durations import Distribution, Duration
from maint._core.phases.chain import Expansion, Settled, settle
from maint._core.phases.times import Phases
from maint.spares import _cuts
from maint.spares._saturated import refuse_overload

_FITTED_CUT = 2e-5  # the error of the cut that is allowed beside that of a fit
_LONE = 1e-30  # failures per repair time
_SHORT_LINE = 64  # A line of so few states is not worth cutting.


class CutExpansion(Expansion):
    """The cut bounds j, the broken units, and s, the serviceable spares. A new order starts from the last cut."""

    def __init__(self, network: Any, times: dict[str, Duration], backend: str | None, options: dict[str, Any]) -> None:
        for name, time in times.items():
            if network.active_units is None and isinstance(time, Distribution) and not time.variance < math.inf:
                raise ValueError(
                    f"{name} is {time!r}, which has no finite variance, so the mean queue of an infinite source may "
                    "be infinite; give active_units, or use maint.simulate"
                )
        refuse_overload(network, times, backend)
        self.never_fails = network._total_rate == 0
        if self.never_fails:  # The downtime is then the limit for a lone failure.
            network = network.replace(total_failure_rate=_LONE * network.repair_rate)
        super().__init__(network, times, backend, options)
        rates = {"total_failure_rate": 1, "repair_rate": 1, "spare_failure_rate": 1}
        self.shape = network.replace(**rates, replacement_rate=math.inf if math.isinf(network.replacement_rate) else 1)
        replacements, repairs = _cuts.queues_begin(network)
        self.queues = np.array([max(network.spares + replacements, repairs), network.spares + replacements])
        self.ends = np.full(2, network.spares + (network.active_units or math.inf))
        self.margins = np.full(2, 16.0)
        if math.isinf(network.replacement_rate):
            self.ends[1], self.margins[0] = network.spares, _SHORT_LINE

    def measures(self, settled: Settled) -> dict[str, Floats]:
        found = super().measures(settled)
        if self.never_fails:
            found |= {name: np.zeros(2) for name in ("missing", "in_replacement", "awaiting_spare", "awaiting_crew")}
        return found

    def settle(self, jobs: dict[str, Phases], seconds: float) -> Settled:
        network, tol = self.case, self.options["tol"] if math.isinf(seconds) else _FITTED_CUT
        while True:
            last = np.minimum(self.queues + self.margins, self.ends).astype(int)
            family, amounts = _cut(self.shape, *last.tolist(), self.backend)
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


@functools.lru_cache(maxsize=4)
def _cut(network: Any, last_j: int, last_s: int, backend: str | None) -> tuple[Family, dict[str, Floats]]:
    """The declared chain and its amounts, which are kept for the next order of a fit and for other rates."""
    last_i = min(last_j + last_s - network.spares, network.active_units or math.inf)
    family = _cuts.cut_chain(network, int(last_i), last_j, last_s, backend)
    return family, _cuts.amounts(network, family)
