"""The kernel's quadrature rule: Gauss and Lobatto's on [0, 1]. It has both ends as nodes, so it sees every step."""

import numpy as np
from numpy.polynomial import legendre

_SIZE = 32

_degree = legendre.Legendre.basis(_SIZE - 1)
_inner = np.sort(_degree.deriv().roots().real)
_inner -= _degree.deriv()(_inner) / _degree.deriv(2)(_inner)
_nodes = np.concatenate([[-1], _inner, [1]])
_weights = 1 / (_SIZE * (_SIZE - 1) * _degree(_nodes) ** 2)
_highest = np.linalg.inv(legendre.legvander(_nodes, _SIZE - 1))[-2:]

# The nodes, their weights, and two rows that give an integrand's highest Legendre coefficients, which bound the error.
LOBATTO = np.vstack([(1 + _nodes) / 2, _weights, _highest / _SIZE**0.5])
