"""SparesNetwork, built, solved and read, against sparse LU on a finished matrix that is cut at just the right depth."""

import functools

import numpy as np
import pytest
from systems import balance_equations, sparse_lu

import maint

# (n, α, k, λ, l, μ, β), and the targets for "auto" and "gauss-seidel".
CASES = {
    "light": ((5, 0.8, 2, 1.0, 2, 1.0, 0.2), 5, 2),
    "typical": ((10, 3.4, 2, 3.0, 4, 1.0, 0.01), 20, 3),
    "heavy": ((5, 1.55, 2, 1.0, 2, 1.0, 0.2), 200, 10),
    "both queues long": ((5, 1.8, 2, 1.0, 2, 1.0, 0.0), 2, None),
}


def build(spares, failures, replacement_crews, replacement_rate, repair_crews, repair_rate, losses):
    return maint.SparesNetwork(
        spares=spares,
        total_failure_rate=failures,
        replacement_crews=replacement_crews,
        replacement_rate=replacement_rate,
        repair_crews=repair_crews,
        repair_rate=repair_rate,
        spare_failure_rate=losses,
    )


@functools.cache
def peer_system(values):
    """The equations at the smallest depth that leaves 1e-11 of probability at its edge, and each state's i."""
    network = build(*values)
    table = network.solve(tol=1e-13).probabilities
    depth = np.flatnonzero(table.sum(axis=1) > 1e-11)[-1] - 4
    while True:
        chain = network.chain(depth)
        missing = np.asarray(chain.states)[:, 0]
        likeliest = list(chain.states).index(np.unravel_index(table.argmax(), table.shape))
        system = balance_equations(chain.generator, likeliest)
        mass = sparse_lu(*system)
        if mass[missing == depth].sum() <= 1e-11 * mass.sum():
            return system, missing
        depth += 1


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("who", ["auto", "gauss-seidel", "splu"])
def test_spares(race, name, who):
    values, *targets = CASES[name]
    exact = build(*values).solve(tol=1e-13).missing
    if who == "splu":
        system, missing = peer_system(values)
        race(f"spares, {name}", who, lambda: sparse_lu(*system), error=lambda p: abs(p @ missing / p.sum() / exact - 1))
    else:
        race(
            f"spares, {name}",
            f"ours, {who}",
            lambda: build(*values).solve(method=who).missing,
            target=targets[who != "auto"],
            error=lambda missing: abs(missing / exact - 1),
        )


@pytest.mark.parametrize("load", [0.5, 0.9, 0.99, 0.999])
def test_the_cost_near_capacity(race, load):
    light = build(*CASES["light"][0])
    network = light.replace(total_failure_rate=load * light.capacity)
    race("spares, as the load nears capacity", f"ours at {load:.1%}", lambda: network.solve().missing)
