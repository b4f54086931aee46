"""The routing with the least priced unserved demand, by Newton's method over the shares.

The objective is ln(unserved / served), both priced, which keeps its digits when either is tiny. Nothing proves it
free of local minima, so the search starts from the best of many routings: for each count, the one that serves only so
many channels, those where a repair buys most. Each step minimises a quadratic model over all shares that are not
negative, so a channel may drop out or come back. The model gets BFGS updates while it predicts well, and is otherwise
measured anew by a batch of gradients. SciPy's general optimisers take several times as many steps on this problem.
"""

from typing import Any, NamedTuple

import numpy as np

from ctmc import ConvergenceError
from ctmc._types import Floats

_STEPS = np.array([[1.5], [2.5], [0.75], [0.55], [0.4], [0.25], [0.12], [0.05]])  # to try if the whole step is poor
_NUDGE = 1e-7  # of a share, to find the curvature from exact gradients
_SETTLED = 1e-13  # A step that promises less than this is the last.
_NOTHING = 1e-280
_ROUNDS = 500


class _Point(NamedTuple):
    shares: Floats
    unserved: float
    served: float
    objective: float


class _Problem(NamedTuple):
    fleet: Any
    prices: Floats
    backend: str | None

    def best_of(self, routings: Floats) -> _Point:
        """The best of the rows; or the routing itself, if there is only one."""
        routings = np.maximum(routings, 0)
        routings /= routings.sum(axis=-1, keepdims=True)
        solution = self.fleet.replace(routing=routings).solve(self.backend, workers=1)
        unserved, served = np.maximum([solution.unserved @ self.prices, solution.operating @ self.prices], _NOTHING)
        objectives = np.log(unserved) - np.log(served)
        best = objectives.argmin() if routings.ndim > 1 else ...
        return _Point(routings[best], unserved[best], served[best], objectives[best])

    def gradient(self, routings: Floats, point: _Point) -> Floats:
        """The gradient of the unserved demand, scaled so that at `point` it is that of the objective."""
        found = self.fleet.replace(routing=routings).gradient(
            {"unserved": self.prices}, backend=self.backend, workers=1
        )
        return found["routing"] / point.unserved + found["routing"] / point.served

    def curvature(self, point: _Point, gradient: Floats, sizes: Floats) -> Floats:
        """For shares measured in their `sizes`; made positive definite, and stiff against a change of their sum."""
        nudged = self.gradient(point.shares + np.diag(_NUDGE * sizes), point)
        hessian = (nudged - gradient) * sizes / _NUDGE
        gradient, normal = gradient * sizes, sizes / np.linalg.norm(sizes)
        hessian += np.outer(gradient, gradient) * (point.unserved - point.served) / (point.unserved + point.served)
        along = np.eye(len(sizes)) - np.outer(normal, normal)
        bends, axes = np.linalg.eigh(along @ (hessian + hessian.T) @ along / 2)
        loosest = 1e-4 * np.abs(gradient[(point.shares > 0) | (gradient < 0)]).max()
        bends = np.maximum(np.abs(bends), max(1e-8 * np.abs(bends).max(), loosest, _NOTHING))
        return (axes * bends) @ axes.T + 100 * bends.max() * np.outer(normal, normal)


def best_shares(fleet: Any, prices: Floats, backend: str | None) -> Floats:
    """For one case. Channels whose units never fail keep all that they get, so it is either they or the others."""
    prices = prices / prices.max() if prices.any() else prices + 1
    lasting = fleet.failure_rate == 0
    options = []
    for channels in (~lasting, lasting):
        if prices[channels].any():
            part = fleet.replace(demand=fleet.demand[channels], failure_rate=fleet.failure_rate[channels], routing=None)
            if channels is lasting:  # The limit as the failure rates fall to 0 together.
                part = part.replace(failure_rate=1.0, repair_rate=1e50)
            options.append(np.zeros(len(prices)))
            options[-1][channels] = _search(_Problem(part, prices[channels], backend))
    return options[0] if len(options) == 1 else _Problem(fleet, prices, backend).best_of(np.array(options)).shares


def _search(problem: _Problem) -> Floats:
    needs, worth = np.maximum(problem.fleet.shares, _NOTHING), problem.prices * problem.fleet.demand
    ranks = np.argsort(np.argsort(-worth / needs, kind="stable"))
    point = problem.best_of(needs * (ranks <= np.arange(len(needs))[:, None]))
    gradient, curvature = problem.gradient(point.shares, point), None
    objectives = []
    for _ in range(_ROUNDS):
        objectives.append(point.objective)
        if len(objectives) > 30 and objectives[-30] - point.objective < 1e-9:
            return point.shares  # Only channels that hardly matter beside the others are still moving.
        if min(point.unserved, point.served) <= _NOTHING or (point.shares.max() == 1 and gradient.min() >= 0):
            return point.shares
        fresh = curvature is None
        if curvature is None:
            sizes = np.maximum(point.shares, needs * point.served / worth.sum() / 10)
            curvature = problem.curvature(point, gradient, sizes)
        move = _best_move(point.shares / sizes, gradient * sizes, curvature)
        step, promise = move * sizes, -gradient @ (move * sizes)
        after = problem.best_of(point.shares + step)
        if promise < _SETTLED:
            return (after if after.objective < point.objective + _SETTLED else point).shares
        gain = (point.objective - after.objective) / promise  # 1/2 where the model holds
        if not 0.25 < gain < 0.8:
            after = _along_line(problem, point, after, step, promise)
        if after is point and fresh:
            return point.shares

        new_gradient = problem.gradient(after.shares, after)
        move, turn = (after.shares - point.shares) / sizes, (new_gradient - gradient) * sizes
        if (fresh or 0.35 < gain < 0.7) and move @ turn > 0:
            expected = curvature @ move
            curvature += np.outer(turn, turn / (move @ turn)) - np.outer(expected, expected / (move @ expected))
        else:
            curvature = None
        point, gradient = after, new_gradient
    raise ConvergenceError(f"the best routing was not found in {_ROUNDS} steps")


def _best_move(here: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """The move d that minimises gradient·d + d·curvature·d / 2, and leaves here + d not negative."""
    from scipy.optimize import nnls

    scale = curvature.max()
    root = np.linalg.cholesky(curvature / scale + 1e-13 * np.eye(len(here)))
    return nnls(root.T, here @ root - np.linalg.solve(root, gradient / scale), maxiter=50 * len(here))[0] - here


def _along_line(problem: _Problem, point: _Point, whole: _Point, step: Floats, promise: float) -> _Point:
    """A better point along the step, or `point` itself if rounding hides any."""
    while promise > _SETTLED:
        best = min(point, whole, problem.best_of(point.shares + _STEPS * step), key=lambda each: each.objective)
        if best is not point:
            return best
        step, promise = step / 100, promise / 100
    return whole if whole.objective < point.objective else point
