"""Phases that approach any duration, by a rational fit to its Laplace transform.

The other moves of a chain are exponential, so a job's time matters to them through its Laplace transform. That of p
phases is a rational function of degree p. If chances and rates may be negative, as Cox (1955) allowed, every such
function belongs to some p phases, and the balance equations still hold. That is what makes few phases enough: a fixed
time needs five of them for four digits, where an Erlang time would need thousands.

The fit is by least squares, and finds its poles as in vector fitting (Gustavsen and Semlyen 1999).

Times here are in units of the mean. H(s) is the transform of the survival function, so H(0) = 1.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ctmc._types import Floats
from maint._core.durations import Distribution, Duration
from maint._core.phases.times import Phases

_ROUNDS = 6
_POINTS = 48
_RAY = np.exp(0.7j)  # The points lie off the real axis, as the rates of a chain's oscillations do.


class Traffic(NamedTuple):
    """How jobs of one kind come and go. It tells which features of their time the chain can feel."""

    rate: float  # at which they come while none is waiting
    crews: float
    most: float  # that can be waiting or in progress; inf for an infinite source


class _Band(NamedTuple):
    """The fit reaches down to the rate `slowest`, and cares less and less beyond the rate `pace`."""

    slowest: float
    pace: float
    side_by_side: bool  # whether several jobs can be in progress

    @property
    def points(self) -> Any:
        """Those on the ray and then, for jobs side by side, those on the imaginary axis."""
        ray = np.geomspace(self.slowest, 50 * self.pace, _POINTS) * _RAY
        return np.append(ray, 1j * np.geomspace(0.05, 200, 160)) if self.side_by_side else ray


def fitted_phases(time: Duration, order: int, traffic: Traffic, side_by_side: bool) -> Phases:
    """So many phases with the time's mean. For an endless queue, whose mean rests on it, they have its variance too."""
    if order == 1:
        return Phases(np.ones(1), np.array([[-time.rate]]))
    # Once a job has lasted long enough for the whole queue to fill, only the mean of the rest of it matters.
    load, is_open = min(max(traffic.rate * time.mean, 1e-6), 1e6), math.isinf(traffic.most)
    pace = max(load / max(min(traffic.crews, load), 1), 0.25)
    slowest = min(load / (2 * min(traffic.most, 32 if is_open else 1e4)), pace / 8)
    # Rounded, the band serves the neighbouring cases of a sweep too.
    band = _Band(2.0 ** round(math.log2(slowest)), 2.0 ** round(math.log2(pace)), side_by_side)
    initial, rates = _fit(time, order, band, is_open)
    return Phases(initial, rates * time.rate)


@functools.lru_cache(maxsize=1024)
def _fit(time: Duration, order: int, band: _Band, keeps_variance: bool) -> Phases:
    """A true time damps every oscillation: |E[exp(-iωT)]| <= 1. Under a fit that does not, jobs side by side resonate.

    So the imaginary axis gets the least weight that keeps the fit within that bound, or nearly so.
    """
    s, target = band.points, _transform(time, band)
    residual_mean = _mean_square(time) / 2 if keeps_variance else None
    weights = 1 / (np.abs(s) + band.pace) / (1 + 2 * np.abs(s) / (band.pace * order)) ** 3
    for weight in np.geomspace(1e-9, 1, 10):
        weights[_POINTS:] = weight / np.abs(s[_POINTS:])
        phases, values = _vector_fit(s, target, weights, order, residual_mean)
        if np.abs(1 - s * values)[_POINTS:].max(initial=0) <= 1.02:
            break
    return phases


def _vector_fit(s: Any, target: Any, weights: Floats, order: int, residual_mean: float | None) -> tuple[Phases, Any]:
    """The phases whose H is nearest to the target at the points s, and that H. -H'(0) is the `residual_mean`."""
    ones = np.ones(order)
    poles: Any = -np.geomspace(0.2, 2 * order, order)
    for _ in range(_ROUNDS):
        # From each phase on: the transform of the survival function, the mean time, and half the mean square.
        rates = _in_series(poles)
        basis = np.linalg.solve(s[:, None, None] * np.eye(order) - rates, ones[None, :, None])[..., 0]
        means = np.linalg.solve(-rates, ones)
        squares = np.linalg.solve(-rates, means) / (residual_mean or 1)
        # H = x·basis / (1 + y·basis) is linear in x and y once multiplied out. The denominator's zeros are the poles.
        kept = np.block([[ones, 0 * ones], [means, -means], [squares, -squares - means]])[: 3 if residual_mean else 2]
        y = _least_squares(np.hstack([basis, -target[:, None] * basis]), target, weights, kept)[order:]
        poles = np.linalg.eigvals(rates - y)
    initial = _least_squares(basis, target, weights, kept[:order, :order])
    return Phases(initial, rates), basis @ initial


def _least_squares(basis: Any, target: Any, weights: Floats, kept: Floats) -> Floats:
    """The real x for which basis @ x is nearest to the target, among those for which all of kept @ x is 1."""
    weighted = weights[:, None] * np.column_stack([basis, target])
    rows = np.vstack([weighted.real, weighted.imag])
    scale = np.linalg.norm(rows[:, :-1], axis=0)
    rows, right, count = rows[:, :-1] / scale, rows[:, -1], len(kept)
    q, r = np.linalg.qr((kept / scale).T, mode="complete")
    x, free = q[:, :count] @ np.linalg.solve(r[:count].T, np.ones(count)), q[:, count:]
    return (x + free @ np.linalg.lstsq(rows @ free, right - rows @ x, rcond=1e-13)[0]) / scale


def _in_series(poles: Any) -> Floats:
    """The subgenerator of a line of phases with these poles, slowest first. A pole that would grow is mirrored.

    The poles -a ± ib are two phases that are each left at the rate a, with a negative rate back from the second.
    """
    rates, at = np.zeros((len(poles), len(poles) + 1)), 0
    for pole in sorted(poles[poles.imag >= 0], key=abs):
        a, b = abs(pole.real), pole.imag
        rates[at, at : at + 2] = -a, a
        if b:
            rates[at + 1, at : at + 3] = -b * b / a, -a, a + b * b / a
        at += 2 if b else 1
    return rates[:, :-1]


@functools.lru_cache(maxsize=64)
def _transform(time: Duration, band: _Band) -> Any:
    """H(s) = E[1 - exp(-s T)] / s at the band's points."""
    lengths, chances = _atoms(time)
    return np.array([-np.expm1(-s * lengths) @ chances / s for s in band.points])


def _mean_square(time: Duration) -> float:
    if isinstance(time, Distribution):
        return 1 + time.variance / time.mean**2
    return float(np.mean(np.divide(time.given, time.mean) ** 2))


@functools.lru_cache(maxsize=8)
def _atoms(time: Duration) -> tuple[Floats, Floats]:
    """Lengths and their chances that stand for the time. A distribution may have jumps, gaps and a long tail."""
    if not isinstance(time, Distribution):
        lengths, counts = np.unique(np.divide(time.given, time.mean), return_counts=True)
        return lengths, counts / counts.sum()

    def survival(lengths: Floats) -> Floats:
        return time.survival(lengths * time.mean)

    # The cells grow geometrically, and each that holds much of the mass is halved, which closes in on any jump.
    low, high = time.low / time.mean * (1 - 1e-12), time.high / time.mean * (1 + 1e-12)
    edges = np.unique(np.clip(np.append(0, np.geomspace(1e-8, 1e12, 2000)), low, high))
    left = np.append(1, survival(edges[1:]))
    kept = 1 + np.append(left > 1e-25, False).argmin()
    edges, left = edges[:kept], left[:kept].clip(min=0)
    for _ in range(24):
        heavy = np.flatnonzero(-np.diff(left) > 1e-3)
        if heavy.size:
            middles = (edges[heavy] + edges[heavy + 1]) / 2
            edges, left = np.insert(edges, heavy + 1, middles), np.insert(left, heavy + 1, survival(middles))
    # A cell's two Gauss points share its mass so as to have its mean, which Simpson's rule gives.
    middles, widths, masses = (edges[:-1] + edges[1:]) / 2, np.diff(edges), -np.diff(left)
    tilts = 2 / 3**0.5 * (2 * survival(middles) - left[:-1] - left[1:])
    lengths = np.concatenate([middles - widths / 12**0.5, middles + widths / 12**0.5, edges[-1:]])
    chances = np.concatenate([(masses - tilts) / 2, (masses + tilts) / 2, left[-1:]])
    lacking = 1 - chances @ lengths
    if left[-1] * edges[-1] > 1e-10 and lacking > 0:  # The tail beyond the cells holds some of the mean.
        lengths[-1] += lacking / left[-1]
    elif not abs(lacking) < 1e-3:
        raise ValueError(f"{time.name} is {time!r}, whose survival function does not agree with its mean")
    return lengths / (chances @ lengths), chances
