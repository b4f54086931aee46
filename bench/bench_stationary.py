"""Long-run distributions, from a CSR matrix to the answer, against Storm and SciPy; stacks; and memory."""

import functools
import statistics
import subprocess
import sys
from pathlib import Path

import chains
import numpy as np
import pytest
import storm
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, spilu

import ctmc

TIMES = {}


def ours(case, **options):
    return lambda: ctmc.Chain(case.rates).stationary(start=case.initial, **options).probabilities


@functools.lru_cache(maxsize=1)
def reference(name):
    case = chains.load(name)
    return ours(case)() if case.stationary is None else case.stationary


def by_storm(case):
    """Building Storm's model, and copying its answer out, are not timed."""
    model, environment = storm.model(case), storm.environment()
    analysis = pytest.importorskip("stormpy").analysis
    return lambda: analysis.compute_steady_state_distribution(model, environment=environment)


def by_gmres(case, likeliest):
    """SciPy is told the likeliest state. Pinning that is faster than an equation for the sum, which is dense."""

    def solve():
        pin = (np.arange(case.rates.shape[0]) == likeliest).astype(float)
        system = sparse.csc_array((sparse.diags_array(case.rates.sum(axis=1) * (1 + pin)) - case.rates).T)
        factors = spilu(system, drop_tol=0.1, fill_factor=2, permc_spec="NATURAL", diag_pivot_thresh=0)
        mass, _ = gmres(system, pin, M=LinearOperator(system.shape, factors.solve), rtol=1e-12, restart=50, maxiter=6)
        return mass / mass.sum()

    return solve


# The embedded controller has many closed classes. GMRES does not apply there, and Storm's BiCGSTAB gives up.
@pytest.mark.parametrize("who", ["ours", "ours, every state checked", "Storm", "SciPy GMRES"])
@pytest.mark.parametrize("name", [name for name in chains.NAMES if not name.startswith("embedded")])
def test_stationary(race, benchmark, note, name, who):
    case, exact = chains.load(name), reference(name)
    if who == "SciPy GMRES" and case.rates.nnz > 1e6:
        pytest.skip("on chains this wide, spilu alone takes longer than Storm does")
    if who == "Storm" and name == "queue":
        pytest.skip("Storm runs for over a minute on a long queue")
    if is_ours := who.startswith("ours"):  # The peers check only a norm, as rtol=None does.
        solve = ours(case, rtol=None) if who == "ours" else ours(case)
    else:
        solve = by_storm(case) if who == "Storm" else by_gmres(case, exact.argmax())

    def error(answer):
        return np.abs(np.asarray(answer.get_value_vector() if who == "Storm" else answer) - exact).sum()

    rounds = None if case.rates.nnz < 1e5 else 3 if is_ours else 1
    target = 1 if who == "ours" else None
    try:
        answer = race(f"stationary, {name}", who, solve, target=target, error=error, rounds=rounds)
    except RuntimeError:
        if is_ours:
            raise
        note(f"stationary, {name}: {who} gave up")
        return
    assert not is_ours or error(answer) < 1e-9
    if benchmark.stats:
        TIMES.setdefault(name, {})[who] = benchmark.stats.stats.median


def test_geometric_mean(note):
    ratios = [
        min(seconds for who, seconds in times.items() if not who.startswith("ours")) / times["ours"]
        for name, times in TIMES.items()
        if "ours" in times and times.keys() & {"Storm", "SciPy GMRES"} and (name in chains.INDEX or not chains.INDEX)
    ]
    if not ratios:
        pytest.skip("no chain was raced")
    note(f"stationary: {statistics.geometric_mean(ratios):.1f}x in geometric mean of {len(ratios)} (target 2.5x)")
    for name, times in TIMES.items():
        if {"ours", "ours, every state checked"} <= times.keys():
            cost = times["ours, every state checked"] / times["ours"]
            note(f"stationary, {name}: checking every state takes {cost:.1f} times as long (target 2)")


@pytest.mark.parametrize("who", ["ours", "numpy.linalg.solve"])
def test_stack(race, who):
    count, size = 10_000, 10
    stack = np.random.default_rng(0).random((count, size, size))
    stack -= stack.sum(axis=2, keepdims=True) * np.eye(size)
    title = f"stack of {size}-state generators, per case"
    if who == "ours":
        race(title, who, lambda: ctmc.stationary(stack, workers=1), target=5, cases=count)
        return
    systems = stack.transpose(0, 2, 1).copy()  # NumPy is handed finished systems.
    systems[:, 0] = 1
    right = np.tile(np.eye(size)[:, :1], (count, 1, 1))
    answer = race(title, who, lambda: np.linalg.solve(systems, right), cases=count)
    np.testing.assert_allclose(answer[..., 0], ctmc.stationary(stack))


MEMORY = """
import time
from pathlib import Path
import chains, ctmc, numpy as np

def resident(field):
    return 1024 * int(Path("/proc/self/status").read_text().partition(field + ":")[2].split()[0])

case = chains.workshops(5, 21)
rates = case.rates
Path("/proc/self/clear_refs").write_text("5")  # Forget the peak so far.
before, start = resident("VmRSS"), time.perf_counter()
result = ctmc.Chain(rates).stationary(rtol=None)
seconds, grown = time.perf_counter() - start, resident("VmHWM") - before
error = np.abs(result.probabilities - case.stationary).sum()
matrix = rates.data.nbytes + rates.indices.nbytes + rates.indptr.nbytes
print(
    f"memory: {rates.shape[0]:,} states by {result.method} in {seconds:.1f} s took {grown / matrix:.1f} times the "
    f"{matrix / 1e6:.0f} MB of the CSR matrix (target 5); error {error:.1e}"
)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of resident memory from Linux")
def test_memory_on_five_million_states(note):
    run = subprocess.run([sys.executable, "-c", MEMORY], cwd=Path(__file__).parent, stdout=subprocess.PIPE, check=True)
    note(run.stdout.decode().strip())
