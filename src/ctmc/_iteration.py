"""Iteration with an estimate of its error, for the long-run distribution and for the reward until absorption.

A small residual proves nothing. Flow that is out of balance at a state is flow wrongly fed into the chain there, and
the mass that it misplaces is that flow times the time that a walk from there takes to forget its start. Behind a weak
link, or in a second well, that time is huge. So each answer here comes with an estimate of those times.
"""

import math

import numpy as np

from ctmc._backend import kernel
from ctmc._types import Floats, Integers, Rates

_ROUNDING = float(np.finfo(np.float64).eps)
_FLOOR = 4 * _ROUNDING  # An imbalance this small is as good as doubles allow.
_QUICK_SWEEPS = 16


def pass_seconds(rates: Rates) -> float:
    """Roughly what one pass over the transitions takes."""
    return 2e-9 * rates.nnz + 1e-8 * rates.shape[0]


def fair_seconds(rates: Rates) -> float:
    """The time up to which elimination is to be preferred to a slow iteration."""
    return max(0.05, 1000 * pass_seconds(rates))


class LongRun:
    """The search for the stationary distribution of an irreducible chain. `order` is as for the Sweeper."""

    def __init__(self, rates: Rates, order: Integers, guess: Floats | None, backend: str | None) -> None:
        self._sweeper = kernel("iteration", backend).Sweeper(rates, order)
        self._order = order
        self._flow = np.zeros(len(order))
        self._balancing = 0  # passes that a cold start needs
        if guess is not None and guess.any():
            self._balancing = 1000
            self._flow = guess[order] / guess.max() / np.maximum(self._sweeper.stay, 1e-290)
        else:
            self._flow[0] = 1
        self._imbalance = self._flow
        self.residual = self.error = 2.0
        self.stuck = False  # More passes would not help.
        self.remote: int | None = None  # A busy state that is far from the busiest, once one is known.
        self.crawling = False  # The residual fell far, and then slowed down: the mark of a weak link.

    @property
    def passes(self) -> int:
        return self._sweeper.passes

    def probabilities(self) -> Floats:
        mass = self._flow * self._sweeper.stay
        probabilities = np.empty(len(mass))
        probabilities[self._order] = mass / mass.sum()
        return probabilities

    def advance(self, tol: float, allowed: int) -> None:
        """Work towards an error of `tol`, in steps of about `allowed` passes each."""
        before, goal = self.residual, max(1e-3 * min(tol, 1e-6), _FLOOR)
        self.balance(goal, allowed)
        if self.residual > 100 * goal:
            self.crawling = before / 100 < self.residual < 1e-8
            self.stuck = not self.residual < before / 3 and (self.residual < 1e-7 or allowed > 5000)
            return
        estimate = self._sweeper.weigh(self._flow, self._imbalance, tol, _QUICK_SWEEPS)
        if tol < estimate < tol * self.residual / _FLOOR:
            self.balance(0.1 * self.residual * tol / estimate, allowed)
            estimate = self._sweeper.weigh(self._flow, self._imbalance, tol, _QUICK_SWEEPS)
        if not estimate <= tol:
            estimate = min(estimate, self._bound(tol, allowed))
        self.error = min(float(estimate), 2.0)

    def balance(self, tol: float, allowed: int) -> None:
        """Reduce the residual, and leave the flow as shares that are not negative."""
        flow, self.error = self._flow, 2.0
        flow /= flow.max()
        before = self.passes
        self._sweeper.balance(flow, tol, allowed)
        self._balancing += self.passes - before
        total = flow.sum()
        if not 0 < abs(total) < math.inf:
            flow[:] = total = 1
        np.maximum(flow if total > 0 else -flow, 0, out=flow)
        flow /= flow.sum()
        self._imbalance = np.abs(self._sweeper.imbalance(flow))
        self.residual = float(self._imbalance.sum())
        self._imbalance += _ROUNDING / 4 * flow  # Rounding can hide so much.

    def _bound(self, tol: float, allowed: int) -> float:
        """The error, by the mean time from each state to the busiest. This costs more, and always applies."""
        times = self._times_to_busiest(allowed)
        if times is None:
            self.stuck = allowed >= max(3 * self._balancing, 600)
            return math.inf
        self.stuck, self.remote = True, int(self._order[(self._flow * times).argmax()])
        bound = 2 * float(self._imbalance @ times)
        if bound > tol:
            self.balance(0.1 * self.residual * tol / bound, allowed)
            bound = 2 * float(self._imbalance @ times)
        if bound > tol and self.residual < _FLOOR:
            # Where the flow is spread thin, any one state takes long to find, even for a walk that has forgotten its
            # start. Only the time beyond that counts, as far as one state can tell.
            beyond = np.abs(times - self._flow @ times)
            bound = min(bound, 4 * float(self._imbalance @ (beyond + self._flow @ beyond + 1)))
        return bound

    def _times_to_busiest(self, allowed: int) -> Floats | None:
        """Upper bounds, in usual stays. Any function that falls by a state's stay in a jump from it is such a bound."""
        sweeper, busiest = self._sweeper, self._flow.argmax()
        stay = sweeper.stay / (self._flow @ sweeper.stay)
        times, last = np.zeros(len(stay)), self.passes + allowed
        lacking = stay + 1
        for _ in range(8):
            # With the busiest state making up the balance, the system is as easy as the chain is quick to mix.
            lacking[busiest] -= self._flow @ lacking / self._flow[busiest]
            share = min(0.01 * len(stay) / np.abs(lacking).sum(), 0.1)
            times += sweeper.collect(lacking, 0.1 * share, last - self.passes)
            if not np.abs(times).max() < 1e100:
                break
            lacking, size = sweeper.drift(times)
            lacking += stay + 1 + 8 * _ROUNDING * size
            lacking[busiest] = 0
            if (lacking <= 1 + stay / 2).all():
                return (times - times[busiest]) * (2 if lacking.max() > 1 else 1)
            if self.passes >= last:
                break
        return None


class Absorption:
    """The mean reward until absorption in the last state, to which all states lead."""

    def __init__(self, rates: Rates, backend: str | None) -> None:
        self._order, depth = kernel("graph", backend).reach(rates, rates.shape[0] - 1, True)
        self._sweeper = kernel("iteration", backend).Sweeper(rates, self._order)
        self._allowed = 1000 + 4 * min(depth, 10_000)

    @property
    def passes(self) -> int:
        return self._sweeper.passes

    def solve(self, reward: Floats, tol: float) -> tuple[Floats, float] | None:
        """The values and a bound on their relative error, or None if that stays above `tol`. No reward is negative."""
        scale = reward.max()
        gain = reward[self._order] / scale * self._sweeper.stay
        parts, share = np.zeros((2, len(gain))), 1e-7 * tol
        for _ in range(3):
            # The error is the reward that the residual would earn. A rough solve for that, doubled, is a bound.
            residual = self._refine(gain, parts, 0, share)
            errors = np.zeros_like(parts)
            if residual is None or self._refine(residual, errors, 0.25, 0) is None:
                return None
            error = float((2 * errors[0] / np.maximum(parts[0], 1e-250)).max())
            if error <= tol:
                values = np.maximum(parts[0][np.argsort(self._order)], 0)
                with np.errstate(over="ignore"):  # The caller looks for overflow.
                    return values * scale / self._sweeper.unit, error + _ROUNDING
            share *= 0.1 * tol / error
        return None

    def _refine(self, gain: Floats, parts: Floats, of_gain: float, of_value: float) -> Floats | None:
        """Improve the values until each state's own residual is within its share, and return those allowances.

        The values are the sum of two parts, for twice the digits. Each round solves only for the states that are still
        out, so that small values are not drowned by the rounding of large ones.
        """
        sweeper, before, setbacks = self._sweeper, math.inf, 0
        for _ in range(100):
            residual, size = sweeper.drift(parts[0])
            residual += gain + sweeper.drift(parts[1])[0]
            allowance = (of_gain + 8 * _ROUNDING) * gain + 8 * _ROUNDING * size + 1e-290
            allowance += max(of_value, 1e-28) * np.abs(parts[0])
            allowance[0] = 0  # The absorbing state comes first, and its value is exact.
            if (np.abs(residual) <= allowance).all():
                return allowance
            worst = np.abs(residual[~(np.abs(residual) <= allowance)]).max()
            setbacks += not worst < before / 10
            if setbacks > 2 or not worst < 1e100:
                break
            before = worst
            residual[np.abs(residual) <= allowance / 2] = 0
            step = parts[1] + worst * sweeper.collect(residual / worst, 1e-4 if of_gain else 1e-9, self._allowed)
            total = parts[0] + step
            kept = total - parts[0]
            parts[1] = (parts[0] - (total - kept)) + (step - kept)  # What the sum lost: Knuth's two-sum.
            parts[0] = total
        return None
