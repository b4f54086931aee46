"""Phases that approach any duration, by a rational fit to its Laplace transform.

The other moves of a chain are exponential, so a job's time matters to them through its Laplace transform. That of p
phases is a rational function of degree p. If chances and rates may be negative, as Cox (1955) allowed, every such
function belongs to some p phases, and the balance equations still hold. That is what makes few phases enough: a fixed
time needs five of them for four digits, where an Erlang time would need thousands.

Times here are in units of the mean. H(s) is the transform of the survival function, so H(0) = 1.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ctmc._types import Floats
from maint._core.durations import Constant, Distribution, Duration, Observed
from maint._core.phases.times import Phases

ANGLE=1.0; LOW=1e-4; HIGH=100; DECAY=2.0; KNEE=1.0; S0=1e-2
_ROUNDS = 12


class _Transform(NamedTuple):
    values: Any  # H at each of the points
    residual_mean: float  # -H'(0) = E[T²] / 2


def points():
    return np.geomspace(LOW, HIGH, 60) * np.exp(1j*ANGLE)

@functools.lru_cache(maxsize=256)
def fitted_phases(time: Duration, order: int, keeps_variance: bool) -> Phases:
    """So many phases with the mean of the time, and from two phases on with its variance too if that is asked for."""
    if order == 1:
        return Phases(np.ones(1), np.array([[-time.rate]]))
    values, residual_mean = _transform(time)
    s = points()
    weights = 1 / (np.abs(s) + S0) / (1 + np.abs(s) / KNEE/order) ** DECAY
    rates = _in_series(-np.geomspace(1 / min(residual_mean, 1e3), 2 * order, order))
    ones = np.ones(order)
    for _ in range(_ROUNDS):
        basis = np.linalg.solve(s[:, None, None] * np.eye(order) - rates, ones[:, None])[..., 0]
        means = np.linalg.solve(-rates, ones)
        squares = np.linalg.solve(-rates, means)
        rows = weights[:, None] * np.hstack([basis, -values[:, None] * basis])
        exact = [np.r_[ones, 0 * ones], np.r_[means, -means], np.r_[squares, -squares - residual_mean * means] / residual_mean][: 2 + keeps_variance]
        x = _lsq(rows, weights * values, np.array(exact))
        used, initial = rates, x[:order]
        rates = _in_series(np.linalg.eigvals(rates - x[order:]))
    exact = [ones, means, squares/residual_mean][: min(2 + keeps_variance, order)]
    initial = _lsq(weights[:, None] * basis, weights * values, np.array(exact))
    return Phases(initial, used * time.rate)


def _lsq(rows, right, exact):
    rows, right = np.vstack([rows.real, rows.imag]), np.r_[right.real, right.imag]
    scale = np.linalg.norm(rows, axis=0)
    rows, exact = rows / scale, exact / scale
    q, r = np.linalg.qr(exact.T, mode="complete")
    n = len(exact)
    x = q[:, :n] @ np.linalg.solve(r[:n].T, np.ones(n))
    return (x + q[:, n:] @ np.linalg.lstsq(rows @ q[:, n:], right - rows @ x, rcond=1e-13)[0]) / scale


def _in_series(poles: Any) -> Floats:
    rates, at = np.zeros((len(poles), len(poles) + 1)), 0
    for pole in sorted(poles[poles.imag >= 0], key=abs):
        a, b = abs(pole.real), pole.imag
        rates[at, at : at + 2] = -a, a
        if b:
            rates[at + 1, at : at + 3] = -b * b / a, -a, a + b * b / a
        at += 2 if b else 1
    return rates[:, :-1]


@functools.lru_cache(maxsize=16)
def _transform(time: Duration) -> _Transform:
    if isinstance(time, Distribution):
        lengths, chances = _atoms(time)
        square = 1 + time.variance / time.mean**2
    else:
        lengths, counts = np.unique(np.divide(time.given, time.mean), return_counts=True)
        chances = counts / counts.sum()
        square = chances @ lengths**2
    # H(s) = E[1 - exp(-s T)] / s
    values = np.array([-np.expm1(-s * lengths) @ chances / s for s in points()])
    return _Transform(values, square / 2 if square < np.inf else np.inf)


def _atoms(time: Distribution) -> tuple[Floats, Floats]:
    """Lengths and their chances that stand for a distribution, which may have jumps, gaps and a long tail."""
    def survival(lengths: Floats) -> Floats:
        return time.survival(lengths * time.mean)

    low, high = time.low / time.mean, time.high / time.mean
    edges = np.unique(np.clip(np.append(0, np.geomspace(1e-8, 1e12, 2000)), low * (1 - 1e-12), high))
    left = survival(edges)
    kept = 1 + np.append(left > 1e-15, False).argmin()
    edges, left = edges[:kept], np.append(1, left[1:kept])
    for _ in range(30):
        heavy = np.flatnonzero(-np.diff(left) > 1e-3)
        if not heavy.size:
            break
        middles = (edges[heavy] + edges[heavy + 1]) / 2
        edges, left = np.insert(edges, heavy + 1, middles), np.insert(left, heavy + 1, survival(middles))
    middles, widths, chances = (edges[:-1] + edges[1:]) / 2, np.diff(edges), -np.diff(left)
    tilts = 2 / 3**0.5 * (2*survival(middles) - left[:-1] - left[1:])
    lengths = np.concatenate([middles - widths / 12**0.5, middles + widths / 12**0.5, edges[-1:]])
    chances = np.concatenate([(chances - tilts) / 2, (chances + tilts) / 2, left[-1:]])
    if left[-1] > 1e-15: lengths[-1] += (1 - chances @ lengths) / left[-1]
    return lengths / (chances @ lengths), chances
