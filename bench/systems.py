"""The linear systems that general solvers are handed."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def balance_equations(generator, fixed):
    """The matrix and right-hand side, with one state's mass fixed at 1. Unlike a row of ones, that causes no fill."""
    right = (np.arange(generator.shape[0]) == fixed).astype(float)
    return sparse.csc_array(sparse.diags_array(1 - right) @ generator.T + sparse.diags_array(right)), right


def sparse_lu(matrix, right):
    return splu(matrix, permc_spec="MMD_AT_PLUS_A").solve(right)
