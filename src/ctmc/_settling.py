"""Long times in a large chain that soon forgets where it began.

Such a chain *settles*: the distribution over the states that are not absorbing keeps its shape, and loses mass at a
constant hazard, which is 0 if nothing absorbs. From then on every answer is an exponential in closed form. The chain is
uniformised over ever longer spans until it has settled. Each hazard is a ratio of sums, and never a difference.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ctmc import _stationary
from ctmc._backend import kernel
from ctmc._errors import ConvergenceError
from ctmc._matrix import exit_rates, merged
from ctmc._types import Floats, Mask, Rates

_SETTLED = 1e-12  # A relative change this small counts as none. It is well above the rounding error of a pass.
_TOLERANCE = 1e-10  # the relative error allowed in each entry, at the last time
_NEGLIGIBLE = 1e-280  # Smaller numbers are too near underflow to be given a relative error.


@dataclass(slots=True)
class Attempt:
    """Each method answers for the ascending `times`, or gives None if the chain has not settled by `latest`."""

    rates: Rates
    times: Floats
    earliest: float
    latest: float
    backend: str

    def _spans(self, growth: float) -> Iterator[tuple[Floats, float]]:
        """Each span, and the time at its end. A span is `growth` times the time before it."""
        span = now = self.earliest
        while now <= self.latest:
            yield np.array([span]), now
            span = max(growth * now, self.earliest)
            now += span

    def _split(self, now: float) -> tuple[Floats, Floats]:
        """The times before `now`, and how long after it the others are, as a column."""
        return self.times[self.times < now], self.times[self.times >= now, None] - now

    def forward(self, start: Floats, integrate: bool) -> Floats | None:
        """The distribution at each time, or its integral."""
        evolve = kernel("uniformisation", self.backend).forward
        live, chances = np.diff(self.rates.indptr) > 0, start
        for span, now in self._spans(1 / 3):
            before, [chances] = chances * live, evolve(self.rates, chances, span, False)
            mass = chances[live].sum()
            change = _difference(before * (mass / max(before.sum(), _NEGLIGIBLE)), chances * live)
            if change <= _SETTLED and now > self.earliest:
                break
        else:
            return None

        inflows = (chances @ self.rates) * ~live
        hazard = inflows.sum() / mass if inflows.any() else 0.0
        # As P(span) has no negative entry, no later span can change an entry by a larger share than this one did.
        horizon = min(float(self.times[-1]), 700 / float(hazard)) if hazard else float(self.times[-1])
        is_certain = mass <= _NEGLIGIBLE or max(change, 1e-15) * horizon <= _TOLERANCE * span[0]
        if not (is_certain or self._is_long_run(chances * live / mass, live, hazard)):
            return None

        # After a further time s, a live state keeps exp(-hazard s) of its mass, and the rest is absorbed.
        early, later = self._split(now)
        with np.errstate(over="ignore"):
            exponent = hazard * later
        final = inflows / hazard if hazard else inflows  # where the live mass ends up
        if integrate:
            past = evolve(self.rates, start, np.append(early, now), True)
            staying = -np.expm1(-exponent) / hazard if hazard else later
            late = past[-1] + chances * np.where(live, staying, later) + final * (later * _share_absorbed(exponent))
            return np.vstack([past[:-1], late])
        late = chances * np.where(live, np.exp(-exponent), 1) - final * np.expm1(-exponent)
        return np.vstack([evolve(self.rates, start, early, False), late]) if len(early) else late

    def _is_long_run(self, shape: Floats, live: Mask, hazard: float) -> bool:
        """Whether `shape` hides no drift that is too slow to have shown.

        If it is settled for good, it is the long run of the chain that starts afresh from it whenever it is absorbed.
        """
        shape, size = shape[live], int(live.sum())
        rates = merged(self.rates, np.flatnonzero(live), np.where(live, np.cumsum(live) - 1, size), size + 1)
        if hazard:
            restart = scipy.sparse.csr_array(np.append(shape * exit_rates(rates).max(), 0)[None])
            rates = scipy.sparse.vstack([rates[:size], restart], format="csr")
        request = _stationary.Request("auto", _TOLERANCE, None, self.backend, rtol=None)
        try:
            result = _stationary.solve(rates, np.append(shape, 0), request)
        except ConvergenceError:
            return False
        long_run = result.probabilities[:size] / max(result.probabilities[:size].sum(), _NEGLIGIBLE)
        if result.method == "gth":
            return _difference(long_run, shape) <= _TOLERANCE
        return bool(np.abs(long_run - shape).sum() <= 2 * _TOLERANCE)

    def backward(self, targets: Mask, stopped: Mask) -> Floats | None:
        """From each state, the chance to be in `targets` at each time, if they and all `stopped` states absorb.

        From each state, follow the chances to have arrived and to be still under way, and the rates of arriving and of
        being lost. The hazards of the last two stay for ever within the range that they have over the states now.
        """
        module, live = kernel("uniformisation", self.backend), ~stopped

        def evolve(values: Floats, span: Floats) -> Floats:
            scale = values.max()
            return module.backward(self.rates, values / scale, stopped, span)[0] * scale if scale else values

        ends = [self.rates @ (1.0 * states) * live for states in (targets, stopped & ~targets)]
        arrived, under_way = targets.astype(np.float64), live.astype(np.float64)
        for span, now in self._spans(1):  # Doubling lets `arrived` serve as the chance over the next span too.
            arrived = evolve(arrived, span) if now == self.earliest else arrived + evolve(arrived * live, span)
            under_way, *ends = (evolve(values, span) for values in (under_way, *ends))
            counted = under_way > _NEGLIGIBLE
            arriving, losing = (end[counted] / under_way[counted] if counted.any() else np.zeros(1) for end in ends)
            early, later = self._split(now)
            least = _chance_to_arrive(arriving.min(), losing.max(), later)
            most = _chance_to_arrive(arriving.max(), losing.min(), later)
            share = (under_way / np.maximum(arrived, _NEGLIGIBLE)).max()  # The worst state sets the error.
            if (share * (most - least) <= _SETTLED * (1 + share * least)).all():
                late = arrived + under_way * (least + most) / 2
                if len(early):
                    return np.vstack([module.backward(self.rates, 1.0 * targets, stopped, early), late])
                return late
        return None


def _difference(one: Floats, other: Floats) -> float:
    """The largest relative difference between two entries."""
    return float((np.abs(one - other) / np.maximum(np.maximum(one, other), _NEGLIGIBLE / _SETTLED)).max())


def _chance_to_arrive(arriving: float, losing: float, times: Floats) -> Floats:
    """The chance to arrive within each time, at constant hazards of `arriving` and of being lost."""
    if not arriving:
        return np.zeros_like(times)
    with np.errstate(over="ignore"):
        return -np.expm1(-(arriving + losing) * times) * (arriving / (arriving + losing))


def _share_absorbed(exponent: Floats) -> Floats:
    """The mean of 1 - exp(-u) over u up to `exponent`. The plain formula cancels for small values."""
    small, large = np.minimum(exponent, 1), np.maximum(exponent, 1)
    return np.where(exponent < 1, small / 2 * scipy.special.hyp1f1(1, 3, -small), 1 + np.expm1(-large) / large)
