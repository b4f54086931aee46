"""SparesNetwork, built, solved and read, against sparse LU and a matrix-geometric solution, each cut just right."""

import functools
import sys

import numpy as np
import pytest
from by_hand import matrix_geometric
from scipy import sparse
from scipy.integrate import solve_ivp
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


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's memory counters")
@pytest.mark.parametrize(("crews", "shop"), [(0.999, 0.5), (0.99, 0.9)])
def test_busy_replacement_crews(interleaved, note, crews, shop):
    from bench_scale import memory

    values = 20, 1, 10, 0.1 / crews, 10, 0.1 / shop, 0
    title = f"spares, replacement crews {crews:.1%} and shop {shop:.0%} busy"
    interleaved(title, {"ours, auto": ours(values, "auto")})
    note(f"{title}: the process peaks at {memory(build(*values))[1]:.0f} MB (target 200)")


def test_ten_years_in_hours(interleaved):
    """The peer is handed the finished generator of a narrow cut, and is asked for ten digits of one measure."""
    values, hours = (20, 0.05, 3, 0.5, 5, 0.0125, 1e-5), 87_600
    network = build(*values).replace(active_units=500)
    exact, chain = network.solve(tol=1e-13).missing, network.chain(100)
    missing, broken = np.asarray(chain.states).T
    kept = np.minimum(missing, network.spares + missing - broken) <= 8
    rates = chain.generator.tocsr()[kept][:, kept]
    slopes, start = (rates - sparse.diags_array(rates.sum(axis=1))).T.tocsc(), 1.0 * (np.arange(kept.sum()) == 0)

    def integrate():
        course = solve_ivp(lambda _, p: slopes @ p, (0, hours), start, "BDF", jac=slopes, rtol=1e-8, atol=1e-14)
        return course.y[:, -1] @ missing[kept]

    def follow():
        return build(*values).replace(active_units=500).transient(hours, workers=1).missing

    def error(found):
        return abs(found / exact - 1)

    answers = interleaved("500 machines over ten years", {"ours": follow, "solve_ivp, BDF": integrate}, error=error)
    assert max(map(error, answers.values())) < 1e-9
