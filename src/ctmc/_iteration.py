"""Iteration for the long-run distribution, with an estimate of its error and a bound on each state's.

A small residual proves nothing. Flow that is out of balance at a state is flow wrongly fed into the chain there, and
the mass that it misplaces is that flow times the time that a walk from there takes to forget its start. Behind a weak
link, or in a second well, that time is huge. So each answer here comes with an estimate of those times.
"""

import math

import numpy as np

from ctmc import _progress
from ctmc._backend import kernel
from ctmc._types import Floats, Integers, Rates

_ROUNDING = float(np.finfo(np.float64).eps)
_FLOOR = 4 * _ROUNDING  # An imbalance this small is as good as doubles allow.
_QUICK_SWEEPS = 16
_TOTAL = 1e30  # For relative errors the flows add up to this, which keeps their residuals clear of underflow.
_LEAST_SCALE = 1e-300 * _TOTAL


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
        self._rates, self._order = rates, order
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
        probabilities = np.empty(len(self._order))
        probabilities[self._order] = self._mass()
        return probabilities

    def _mass(self) -> Floats:
        mass = self._flow * _TOTAL * self._sweeper.stay  # The factor keeps a rare and brief state from underflow.
        return mass / mass.sum()

    def advance(self, tol: float, allowed: int) -> None:
        """Work towards an error of `tol`, in steps of about `allowed` passes each."""
        _progress.report(f"Gauss–Seidel, pass {self.passes:,}, imbalance {self.residual:.0e}")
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

    def prove(self, rtol: float, allowed: int) -> Floats | None:
        """Work towards a relative error of `rtol` in every state, and return a proven bound for each, if there is one.

        Hold the flow y of the busiest state fixed. The error of the others is r N, where r = y P - y is the imbalance
        and N counts the visits to each state before the busiest is reached. N is not negative, so if |r| <= c s for a
        positive scale s, and u - u P >= s, then the error is at most c u. Both conditions are checked state by state,
        with room for rounding, so it does not matter how y and u were found.
        """
        _progress.report("bounding each state's error")
        flow, last = self._flow * _TOTAL, self.passes + allowed
        busiest, rates = int(flow.argmax()), self._rates
        terms = np.diff(rates.indptr) + np.bincount(rates.indices, minlength=len(flow))
        rounding = _ROUNDING * (terms[self._order] + 4)
        # The busiest state is about 1 / flow jumps away, which tells how small an imbalance to aim for at first.
        flow, scale, excess = self._balance_each(flow, 0.05 * rtol * self._flow[busiest], last)
        visits = self._visits(flow, scale, busiest, rounding, last) if excess.max() < rtol else None
        if visits is None:
            return None
        visits /= scale
        if 3 * excess.max() * visits.max() > rtol:
            flow, _, excess = self._balance_each(flow, 0.1 * rtol / visits.max(), last, scale)
        absolute = float((excess + rounding * (flow / scale + excess)).max()) * visits * scale

        # A probability is wrong by the error of its own flow and by that of the sum that normalises it.
        stay = self._sweeper.stay
        of_sum = float((absolute * stay).sum() / (flow * stay).sum()) + 64 * _ROUNDING
        bounds = np.full(len(flow), math.inf)
        np.divide(absolute + of_sum * flow, flow - absolute, out=bounds, where=absolute < flow)
        earlier, self._flow = self._mass(), flow / _TOTAL
        self.error = min(self.error + float(np.abs(self._mass() - earlier).sum()), 2 * of_sum)
        errors = np.empty(len(flow))
        errors[self._order] = bounds
        return errors

    def _balance_each(
        self, flow: Floats, tol: float, last: int, fixed: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Reduce each state's imbalance to `tol` of its scale. Returns the flow, the scale and those ratios."""
        tol, before = max(tol, _FLOOR), math.inf
        while True:
            scale = np.maximum(flow, _LEAST_SCALE) if fixed is None else fixed
            excess = np.abs(self._sweeper.imbalance(flow)) / scale
            worst = float(excess.max())
            if worst <= tol or self.passes >= last or before / 2 < worst < 1e-3:
                return flow, scale, excess
            before, trial = worst, flow.copy()
            if worst < 0.1:
                self._sweeper.balance(trial, tol / 2, last - self.passes, scale)
            else:  # The scale is still far out in places, and only sweeps can do without it.
                self._sweeper.balance(trial, tol / 2, 3, scale)
            if not 0 < trial.sum() < math.inf:
                return flow, scale, excess
            flow = np.maximum(trial, 0) * (_TOTAL / trial.sum())

    def _visits(self, flow: Floats, scale: Floats, busiest: int, rounding: Floats, last: int) -> Floats | None:
        """A vector u that is 0 at the busiest state, and has u - u P >= scale at all others."""
        visits, lacking = np.zeros(len(flow)), scale.copy()
        while self.passes < last:
            # With the busiest state making up the balance, the system is as easy as the chain is quick to mix.
            lacking[busiest] = 0
            lacking[busiest] = -lacking.sum()
            tol = 0.2 / max(float(np.abs(lacking / scale).max()), 1)
            visits += self._sweeper.visits(lacking, tol, last - self.passes, scale)
            if not np.abs(visits).max() < 1e200:
                break
            visits = np.maximum(visits - visits[busiest] / flow[busiest] * flow, 0)
            visits[busiest] = 0
            lacking = scale + self._sweeper.imbalance(visits)
            margin = 1 - (lacking + rounding * (visits + np.abs(lacking))) / scale
            margin[busiest] = 1
            if margin.min() > 0.25:
                return visits / margin.min()
        return None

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
