"""The constants of the kernel: its quadrature rules, and a polynomial for the tail of the normal law."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, chebyshev, legendre

from ctmc._types import Floats

_NODES, _WINDOW = 32, 10


def _lobatto() -> Floats:
    """Nodes on [0, 1], their weights, and two rows that give an integrand's highest Legendre coefficients.

    Those bound the error. Since both ends are nodes, no step of the integrand can go unseen.
    """
    highest = Legendre.basis(_NODES - 1)
    inner = np.sort(highest.deriv().roots().real)
    inner -= highest.deriv()(inner) / highest.deriv(2)(inner)
    nodes = np.concatenate([[-1], inner, [1]])
    weights = 1 / (_NODES * (_NODES - 1) * highest(nodes) ** 2)
    coefficients = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))[-2:]
    return np.vstack([(1 + nodes) / 2, weights, coefficients / math.sqrt(_NODES)])


def _scaled_excess(t: float) -> float:
    """(b + 4) E[X - b | X > b] for a standard normal X, where t = (b - 4) / (b + 4)."""
    b, excess = 4 * (1 + t) / (1 - t), 0.0
    if b < 1:
        return (b + 4) * (math.exp(-b * b / 2) * math.sqrt(2 / math.pi) / math.erfc(b / math.sqrt(2)) - b)
    for k in range(int(20 + 500 / b), 0, -1):  # Laplace's continued fraction
        excess = k / (b + excess)
    return (b + 4) * excess


LOBATTO = _lobatto()
GAUSS = np.add(legendre.leggauss(16), [[1], [0]]) / 2
EXCESS = chebyshev.cheb2poly(Chebyshev.interpolate(np.vectorize(_scaled_excess), 23).coef)  # in powers of t

# φ of the difference, and of the sum, of the depths of each two nodes of the window. The deepest node is the first.
_depths = _WINDOW * (1 - LOBATTO[0])
_pairs = np.array([np.subtract.outer(_depths, _depths), np.add.outer(_depths, _depths)])
DIRECT, MIRRORED = np.exp(-(_pairs**2) / 2) / math.sqrt(2 * math.pi)
