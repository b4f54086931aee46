"""The steps of an iterative solve: SciPy's GMRES, preconditioned by symmetric Gauss–Seidel."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ctmc._types import Floats, Integers

_RESTART = 50


class Sweeper:
    """A jump chain P, with its states renumbered in `order`: by their distance to the first.

    `stay` is the mean length of a visit, in units of 1 / `unit`; 0 at an absorbing state. `passes` counts the work.
    """

    def __init__(self, rates: sparse.csr_array, order: Integers) -> None:
        moves = rates[order][:, order].tocoo()
        exit_rates = np.bincount(moves.row, moves.data, len(order))
        exit_rates = np.where(exit_rates > 0, exit_rates, np.inf)
        self.unit = float(exit_rates.min())
        self.stay = self.unit / exit_rates
        self.passes = 0
        self._jumps = sparse.coo_array((moves.data / exit_rates[moves.row], (moves.row, moves.col)), shape=rates.shape)
        self._system = sparse.csr_array(sparse.eye_array(len(order)) - self._jumps)
        self._upper, self._lower = (
            splu(sparse.csc_array(triangle(self._system)), permc_spec="NATURAL", diag_pivot_thresh=0)
            for triangle in (sparse.triu, sparse.tril)
        )

    def balance(self, flow: Floats, tol: float, allowed: int, scale: Floats | None = None) -> None:
        """Improve `flow` towards flow P = flow, until the share `tol` is out of balance or passes run out.

        With `scale`, it is each state's imbalance that is to be within that share of the state's scale.
        """
        last, before = self.passes + allowed, math.inf
        flow[0] = flow[0] or flow.max()  # A sweep could otherwise lose all the flow.
        while self.passes < last:
            for _ in range(10):  # Sweeps carry the flow to where it belongs, which GMRES is slow to do.
                flow += self._sweep(self.imbalance(flow), "T")
            excess = np.abs(self.imbalance(flow))
            left = excess.sum() / np.abs(flow).sum() if scale is None else (excess / scale).max()
            if not tol < left or before / 2 < left < 1e-14:
                return
            before = left
            reduction = min(max(0.1 * max(tol, 1e-16) / left, 1e-8), 0.1)
            passes = min(last - self.passes, _RESTART)
            flow += self._solve(self._system.T, "T", self.imbalance(flow), reduction, passes, scale)

    def visits(self, source: Floats, tol: float, allowed: int, scale: Floats) -> Floats:
        """Solve visits = source + visits P, until the residual over `scale` is the share `tol` of the source's."""
        return self._solve(self._system.T, "T", source, tol, allowed, scale)

    def imbalance(self, flow: Floats) -> Floats:
        """Each state's inflow less its outflow."""
        return self._jumps.T @ flow - flow

    def weigh(self, flow: Floats, imbalance: Floats, wanted: float, allowed: int) -> float:
        """A quick estimate of the error that goes with this imbalance, if there is one. Only the kernel tries."""
        return math.inf

    def collect(self, gain: Floats, tol: float, allowed: int) -> Floats:
        """Solve values = gain + P values, until the residual is the share `tol` or `allowed` passes are used."""
        return self._solve(self._system, "N", gain, tol, allowed)

    def drift(self, values: Floats) -> tuple[Floats, Floats]:
        """The mean change of `values` in one jump from each state, and the mean size of that change."""
        change = self._jumps.data * (values[self._jumps.col] - values[self._jumps.row])
        mean, size = (np.bincount(self._jumps.row, terms, len(values)) for terms in (change, np.abs(change)))
        return mean.astype(np.float64), size.astype(np.float64)

    def _sweep(self, residual: Floats, transposed: str) -> Floats:
        self.passes += 1
        first, second = (self._lower, self._upper) if transposed == "T" else (self._upper, self._lower)
        return second.solve(first.solve(residual, transposed), transposed)

    def _solve(
        self, system: Any, transposed: str, right: Floats, tol: float, allowed: int, scale: Floats | None = None
    ) -> Floats:
        units, cycles = 1.0 if scale is None else scale, 1 + max(allowed, 0) // _RESTART
        swept = LinearOperator(
            system.shape, lambda x: system @ self._sweep(x * units, transposed) / units, dtype=np.float64
        )
        with np.errstate(all="ignore"):  # The caller judges the answer.
            solution, _ = gmres(swept, right / units, rtol=tol, restart=_RESTART, maxiter=cycles)
            return self._sweep(solution * units, transposed)
