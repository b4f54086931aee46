"""The inspected unit in plain Python, for a given interval and limit. `kernel.pyx` sets out the units and symbols."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import erfcx, log_ndtr, ndtr

from ctmc._types import Floats
from maint._core.status import OUT_OF_RANGE
from maint.monitored import _survival as table
from maint.monitored._fallback import race

_NODES, _WEIGHTS = np.add(leggauss(16), [[1], [0]]) / 2
_FAR = 38  # standard deviations
_MOST_PANELS = 4000
# A sum from n on is the integral from n - ½, plus these multiples of the first, third and fifth differences there.
_GREGORY = np.dot(
    [1 / 24, -17 / 5760, 367 / 967680], [[0, 0, -1, 1, 0, 0], [0, -1, 3, -3, 1, 0], [-1, 5, -10, 10, -5, 1]]
)

# A range to integrate over: its first cuts, and a function from places to [total, place]. The totals are the time until
# the unit is down or its repair is ordered, the uptime, the time down unnoticed, the time down after the order, the
# chance of a late repair, the chance of going down before the order, and the inspections that find the unit up.
Piece: TypeAlias = tuple[Floats, Callable[[Floats], Floats]]


class _Walk(NamedTuple):
    step: float
    limit: float
    threshold: float
    slack: float
    mean_lead: float
    volatility: float  # 1, unless the signal is as good as certain
    lead: Floats

    def failing(self, distance: Floats, short: Floats) -> Floats:
        """What the next interval adds, from readings at a distance from the threshold that is `short` plus the step."""
        m, height = self.step, np.exp(-short * short / 2)
        mirror = height * erfcx((distance + m) / math.sqrt(2)) / 2
        failures = ndtr(-short) + mirror
        # Where the closed forms cancel, they give way to integrals of positive terms.
        unnoticed = (mirror * (distance + m) - ndtr(-short) * short) / m
        if m < 1:
            unnoticed = height * _gaussian_integral(distance, lambda s: s * np.sinh(m * s) / m)
        passed = height * _gaussian_integral(np.full_like(distance, m), lambda s: np.sinh(distance[:, None] * s))
        passed = np.where(distance < 0.1, passed, ndtr(short) - mirror)
        wearing = failures * self.threshold / m
        return np.array([wearing, wearing, unnoticed, failures * self.mean_lead, failures, failures, passed])

    def ordering(self, reading: Floats, distance: Floats) -> Floats:
        """What an order adds, at readings that are a distance from the threshold."""
        down = late = up = nothing = np.zeros_like(reading)
        if self.mean_lead:
            wear, scatter = self.step * self.mean_lead, self.volatility * np.sqrt(self.mean_lead)
            down, late, up, _ = np.transpose([race(self.lead, each, wear, scatter) for each in distance.clip(0)])
        wearing = reading / self.step
        return np.array(
            [wearing, wearing + up * self.mean_lead, nothing, down * self.mean_lead, late, nothing, nothing]
        )

    def move(self, source: Any, target: Any, barrier: float, time: Any = 1) -> Floats:
        """The density of a move over some time that does not touch the barrier."""
        clear = -np.expm1(-2 * (barrier - source) * (barrier - target) / time)
        return _normal(target - source - self.step * time, time) * clear

    def inspections_around(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Times and weights that stand for the sum over all inspections, for a function of readings in this range.

        After 100 terms, the rest of the sum is an integral, with Gregory's corrections at its start.
        """
        first = max(math.floor((math.sqrt(25 + self.step * max(low, 0)) - 5) ** 2 / self.step**2) - 1, 1)
        last = math.ceil((math.sqrt(25 + self.step * max(high, 0)) + 5) ** 2 / self.step**2) + 1
        if last - first < 600:
            return np.arange(first, last + 1.0), np.ones(last - first + 1)
        times, weights = _gauss(np.geomspace(first + 99.5, float(last), 12 + int(math.log(last / (first + 99.5)))))
        terms = np.append(np.ones(100), np.zeros(3)) + np.append(np.zeros(97), _GREGORY)
        return np.append(first + np.arange(103.0), times), np.append(terms, weights)

    def wandering(self) -> tuple[Floats, list[Piece]]:
        """u is all readings under a barrier, less those that fall back past the limit. Places count from the limit."""
        barrier = min(self.slack, 5)
        above, above_weights = _gauss(np.linspace(0, barrier, 3))
        places, weights = _gauss(np.array([-32, -26, -20, -16, -12, -8, -4, -1, 0]))
        times, counts = self.inspections_around(self.limit - 32, self.limit + barrier)
        free = counts @ self.move(-self.limit, np.append(above, places), barrier, times[:, None])
        source = (free[: len(above)] * above_weights) @ self.move(above[:, None], places, barrier)
        # Below -20, the density of the readings that fell back is a multiple of exp(2 m place).
        deep = int(np.sum(places < -20))
        shape = np.eye(len(places))[deep:]
        shape[0, :deep] = np.exp(2 * self.step * (places[:deep] - places[deep]))
        moves = (shape * weights) @ self.move(places[:, None], places[deep:], barrier)
        fallen = np.linalg.solve(np.eye(len(moves)) - moves.T, source[deep:]) @ shape
        u = (free[len(above) :] - fallen).clip(0)
        masses, deeper = np.append(u * weights, 1), u[0] * math.exp(2 * self.step * (-32 - places[0])) / (2 * self.step)
        places = np.append(places, -self.limit)
        totals = self.failing(self.slack - places, self.slack - places - self.step) @ masses
        totals[-1] += deeper

        def orders(at: Floats) -> Floats:
            return masses @ self.move(places[:, None], at, self.slack) * self.ordering(self.limit + at, self.slack - at)

        return totals, [(self.cuts(0, min(self.slack, self.step + _FAR), self.slack, [self.step + 8]), orders)]

    def steady(self) -> tuple[Floats, list[Piece]]:
        """The readings only rise. Inspections whose readings overlap are summed before they are integrated."""
        low, high = self.threshold - self.step - _FAR, self.limit + self.step + _FAR
        reach = math.ceil(10 * math.sqrt(self.limit / self.step + 1) / self.step) + 1
        first = max(math.floor(min(low, self.limit) / self.step) - reach, 1)
        counts = np.arange(first, math.ceil(min(high, self.threshold) / self.step) + reach + 1.0, max(reach // 25, 1))
        groups = counts[:, None] if self.step > 2 * _FAR * math.sqrt(counts[-1]) else [counts]
        totals = self.failing(np.array([self.threshold]), np.array([self.threshold - self.step]))[:, 0]
        return totals, [piece for group in groups for piece in self.steady_pieces(group, max(reach // 25, 1))]

    def steady_pieces(self, counts: Floats, weight: float) -> Iterator[Piece]:
        """Over u and over h. Places count from the mean reading of the middle one of these inspections."""
        m, n, middle = self.step, counts[:, None], counts[len(counts) // 2]
        passed, past = divmod(self.limit, m)  # All groups then share one rounding.
        limit, means = past + (passed - middle) * m, (n - middle) * m
        threshold = limit + self.slack

        def readings(at: Floats) -> Floats:
            return weight * _normal(at - means, n) * -np.expm1(-2 * self.threshold * (threshold - at) / n)

        def failures(at: Floats) -> Floats:
            return readings(at).sum(axis=0) * self.failing(threshold - at, threshold - m - at)

        def orders(at: Floats) -> Floats:
            """Given a reading, the one before is normal. It must be below the limit, and the step clear."""
            deviation, distance = np.sqrt(1 - 1 / n), threshold - at
            score, pull = (limit + m - at + (at - means) / n) / deviation, 2 * distance * deviation
            touches = log_ndtr(score - pull) - log_ndtr(score) + pull * (pull / 2 - score) - 2 * distance * self.slack
            clear = np.where(distance * self.slack < 20, -np.expm1(touches), 1)
            density = np.where(n == 1, readings(at), weight * _normal(at - means, n) * ndtr(score) * clear)
            return density.sum(axis=0) * self.ordering(middle * m + at, distance)

        lowest, highest = means[0, 0] - _FAR * math.sqrt(counts[0]), means[-1, 0] + _FAR * math.sqrt(counts[-1])
        peaks = (means + np.sqrt(n) * [-8, -3, 3, 8]).ravel() if m > 3 * math.sqrt(middle) else np.zeros(0)
        marks = [*peaks, *(edge + shift for edge in (threshold - m, limit + m) for shift in (-8, 0, 8))]
        yield self.cuts(max(threshold - m - _FAR, lowest), min(limit, highest), threshold, marks), failures
        yield self.cuts(max(limit, lowest), min(threshold, limit + m + _FAR, highest), threshold, marks), orders

    def cuts(self, low: float, high: float, threshold: float, marks: list[float]) -> Floats:
        """The first cuts of a range: the marks, ever closer ones toward the threshold, and where lateness jumps."""
        lengths = np.zeros(0) if self.lead.shape[1] == 2 else self.lead[self.lead[:, table.JUMP] > 1e-12, table.LEFT]
        lengths = lengths * self.mean_lead
        sharp = lengths[np.sqrt(lengths) < (high - low) / 20][:, None]
        jumps = threshold - sharp * self.step + np.sqrt(sharp) * [-7, 0, 7]
        near = threshold - 16.0 ** -np.arange(-3, 4) / (1 + self.step)
        return np.unique(np.clip([low, high, *marks, *near, *jumps.ravel()], low, high)) if low < high else np.zeros(0)

    def certain(self, rounding: float) -> Floats:
        count = max(math.ceil((self.limit - rounding) / self.step), 1)
        reading, life = count * self.step, self.threshold / self.step
        if reading > self.threshold + rounding:
            return np.array([life, life, count - life, self.mean_lead, 1, 1, count - 1])
        totals = self.ordering(np.array([reading]), np.array([self.threshold + rounding - reading]))[:, 0]
        return np.append(totals[:-1], count)


def _normal(miss: Any, variance: Any) -> Floats:
    return np.exp(-miss * miss / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def _gauss(cuts: Floats) -> tuple[Floats, Floats]:
    widths = np.diff(cuts)[:, None]
    return (cuts[:-1, None] + widths * _NODES).ravel(), (widths * _WEIGHTS).ravel()


def _gaussian_integral(rates: Floats, factor: Callable[[Floats], Floats]) -> Floats:
    """2 ∫ φ(s) exp(-rate s) factor(s) ds over s > 0, for each rate."""
    nodes, weights = _gauss(np.array([0, 0.1, 0.4, 1]))
    reach = 50 / (rates + 4)
    s = reach[:, None] * nodes
    return 2 * reach * ((_normal(s, 1) * np.exp(-rates[:, None] * s) * factor(s)) @ weights)


def _integrate(totals: Floats, pieces: list[Piece]) -> Floats:
    """The totals plus the integrals. A panel is halved until its two halves agree with it."""

    def panel(function: Any, low: float, high: float) -> tuple[Any, float, float, Floats]:
        return function, low, high, function(low + (high - low) * _NODES) @ _WEIGHTS * (high - low)

    rough = [panel(function, *ends) for cuts, function in pieces for ends in itertools.pairwise(cuts)]
    while 0 < len(rough) < _MOST_PANELS:
        allowed = 1e-11 * (totals + sum(each[3] for each in rough)) + 1e-280
        panels, rough = rough, []
        for function, low, high, whole in panels:
            halves = [panel(function, low, (low + high) / 2), panel(function, (low + high) / 2, high)]
            if (abs(halves[0][3] + halves[1][3] - whole) > allowed).any():
                rough += halves
            else:
                totals = totals + halves[0][3] + halves[1][3]
    return totals * np.nan if rough else totals


def solve_case(model: Any) -> dict[str, Any]:
    lead_time, interval = model._values["lead_time"], np.float64(model.inspection_interval)
    mean_lead = 1 / model.lead_rate if lead_time is None else float(lead_time)
    span, drift, deviation = abs(model.threshold - model.start), abs(model.drift), model.volatility * np.sqrt(interval)
    is_certain = model.volatility <= 1e-16 * math.sqrt(span) * math.sqrt(drift)
    scale = np.float64(span) if is_certain else deviation
    walk = _Walk(
        step=drift * interval / scale,
        limit=abs(model.action_limit - model.start) / scale,
        threshold=span / scale,
        slack=abs(model.threshold - model.action_limit) / scale,
        mean_lead=mean_lead / interval,
        volatility=deviation / scale,
        lead=np.ones((1, 2)) if lead_time is None else getattr(lead_time, "rows", table.FIXED),
    )
    nearest = 1e-100 if model.hidden_failures else 1e-5
    is_sized = 1e-100 < walk.step < 1e100 and nearest < walk.threshold < 1e14 * walk.step and walk.mean_lead < 1e100
    if not (is_sized and walk.limit < np.inf):
        return {"status": OUT_OF_RANGE}
    if is_certain:
        totals = walk.certain(4 * np.finfo(float).eps * (abs(model.start) + abs(model.threshold)) / scale)
    else:
        totals = _integrate(*(walk.wandering() if walk.step < 8 else walk.steady()))

    wearing, uptime, unnoticed, waiting, late, failures, passed = totals
    inspections = wearing + unnoticed
    if not model.hidden_failures:
        unnoticed, inspections = 0, inspections - failures if inspections - failures > 0.1 else passed
    cycle_time, downtime = (wearing + unnoticed) * interval + mean_lead, (unnoticed + waiting) * interval
    spent = model.repair_cost + model.inspection_cost * inspections + model.failure_cost * late
    return {
        "action_limit": model.action_limit,
        "inspection_interval": interval,
        "cost": spent / cycle_time + model.downtime_cost * (downtime / cycle_time),
        "cycle_time": cycle_time,
        "downtime": downtime,
        "late_probability": min(late, 1),
        "availability": min(uptime * interval / cycle_time, 1),
        "inspections": inspections,
    }
