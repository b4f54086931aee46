"""The long-run distribution: p Q = 0 with p summing to 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from ctmc._backend import kernel
from ctmc._errors import ConvergenceError
from ctmc._types import Floats

_SWEEPS, _ROUNDS = 20, 500


@dataclass(frozen=True)
class StationaryResult:
    """A long-run distribution, and how it was found. `error` estimates the 1-norm distance to the true one."""

    probabilities: Floats
    method: str
    iterations: int
    residual: float
    error: float


def solve(rates: sparse.csr_array, method: str, tol: float, backend: str | None) -> StationaryResult:
    if method not in ("auto", "gth", "gauss-seidel"):
        raise ValueError(f"method must be 'auto', 'gth' or 'gauss-seidel', not {method!r}")
    if connected_components(rates, connection="strong", return_labels=False) > 1:
        raise ValueError("some states cannot reach each other")
    if method == "gauss-seidel" and rates.nnz:
        return _iterate(rates, tol, backend)
    depth = shortest_path(rates, directed=False, unweighted=True, indices=[0]).astype(np.int32)
    probabilities = kernel("elimination", backend).stationary(rates, depth)
    return StationaryResult(probabilities, "gth", 0, _residual(rates, probabilities), 1e-15 * len(probabilities) ** 0.5)


def _iterate(rates: sparse.csr_array, tol: float, backend: str | None) -> StationaryResult:
    mass = np.full(rates.shape[0], 1 / rates.shape[0])
    last_step = 0.0
    for done in range(1, _ROUNDS + 1):
        before = mass.copy()
        kernel("gauss_seidel", backend).sweeps(rates, mass, _SWEEPS)
        mass /= mass.sum()
        step = float(np.abs(mass - before).sum())
        error = step * last_step / (last_step - step) if step < last_step else step if step < 1e-15 else 2.0
        result = StationaryResult(mass, "gauss-seidel", done * _SWEEPS, _residual(rates, mass), error)
        if error <= tol:
            return result
        last_step = step
    raise ConvergenceError(f"Gauss-Seidel stopped at an error of {error:.1e}, above tol={tol}", result)


def _residual(rates: sparse.csr_array, probabilities: Floats) -> float:
    """The flow that is out of balance, as a share of all flow."""
    outflow = probabilities * rates.sum(axis=1)
    return float(np.abs(probabilities @ rates - outflow).sum() / outflow.sum()) if outflow.any() else 0.0
