"""Spares networks, and answers to hold them against."""

import math

import numpy as np
from support import assert_measures

import maint


def network(*values, **more):
    """From (n, α, k, λ, l, μ, β)."""
    return maint.SparesNetwork(**dict(zip(maint.SparesNetwork._parameters, values, strict=False)), **more)


def erlang_queue(load, servers):
    """The mean number in an M/M/c queue."""
    waiting = load**servers / math.factorial(servers) / (1 - load / servers)
    return load + waiting / (waiting + sum(load**n / math.factorial(n) for n in range(servers))) * load / (
        servers - load
    )


def whole_chain(model):
    """The measures by elimination of every state, with no cut."""
    chain = model.chain()
    p, (i, j) = chain.stationary("gth").probabilities, np.asarray(chain.states).T.astype(int)
    return {name: p @ (amount + 0 * p) for name, amount in model.measures(i, j).items()}


def assert_honest(solution, expected):
    """The reference has rounding of its own, of up to 1e-13."""
    assert solution.error <= 1e-10
    assert_measures(solution, expected, max(solution.error, 1e-13))
