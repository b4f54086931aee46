"""SparesNetwork, built, solved and read, against sparse LU and a matrix-geometric solution, each cut just right."""

import functools

import numpy as np
import pytest
from by_hand import matrix_geometric
from systems import balance_equations, sparse_lu

import maint

# (n, α, k, λ, l, μ, β), and the targets for "auto" and "gauss-seidel" against sparse LU.
CASES = {
    "light": ((5, 0.8, 2, 1.0, 2, 1.0, 0.2), 10, 2),
    "typical": ((10, 3.4, 2, 3.0, 4, 1.0, 0.01), 30, 2),
    "heavy": ((5, 1.55, 2, 1.0, 2, 1.0, 0.2), 800, 20),
    "both queues long": ((5, 1.8, 2, 1.0, 2, 1.0, 0.0), 5, None),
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


def ours(values, method):
    return lambda: build(*values).solve(method=method).missing


@pytest.mark.parametrize("name", CASES)
def test_against_sparse_lu(interleaved, name):
    values, *targets = CASES[name]
    exact, (system, missing) = build(*values).solve(tol=1e-13).missing, peer_system(values)
    runs = {f"ours, {method}": ours(values, method) for method in ("auto", "gauss-seidel")}

    def error(found):
        return abs((found @ missing / found.sum() if np.ndim(found) else found) / exact - 1)

    targets, runs["splu"] = dict(zip(runs, targets, strict=True)), lambda: sparse_lu(*system)
    answers = interleaved(f"spares, {name}, against sparse LU", runs, targets=targets, error=error)
    assert max(map(error, answers.values())) < 1e-8


@pytest.mark.parametrize("name", CASES)
def test_against_the_matrix_geometric_solution(interleaved, name):
    values = CASES[name][0]
    exact = build(*values).solve(tol=1e-13).missing
    cap = next(cap for cap in range(values[0] + 1, 1000) if abs(matrix_geometric(*values, cap) / exact - 1) < 1e-10)
    runs = {"ours, auto": ours(values, "auto"), "cyclic reduction in NumPy": lambda: matrix_geometric(*values, cap)}
    title = f"spares, {name}, against matrix-geometric"
    interleaved(title, runs, targets={"ours, auto": 3}, error=lambda found: abs(found / exact - 1))


@pytest.mark.parametrize("load", [0.5, 0.9, 0.99, 0.999])
def test_the_cost_near_capacity(race, load):
    light = build(*CASES["light"][0])
    network = light.replace(total_failure_rate=load * light.capacity)
    race("spares, as the load nears capacity", f"ours at {load:.1%}", lambda: network.solve().missing)
