"""OnDemandFleet, built, solved and read, against general solvers that are handed a finished matrix."""

import numpy as np
import pytest
from scipy.linalg import solve_banded
from systems import balance_equations, sparse_lu

import maint

# (units, regions, crews): the targets for one call and per case in a batch, and the size of the batch.
CASES = {
    (9, 5, 3): (3, 25, 20_000),
    (40, 15, 6): (2.5, 6, 512),
    (200, 60, 20): (3, None, 0),
    (1000, 200, 100): (2, None, 0),
}


def build(units, regions, crews, repair_rate=1.0):
    return maint.OnDemandFleet(
        units=units,
        regions=regions,
        crews=crews,
        failure_rate=1.0,
        repair_rate=repair_rate,
        order_rate=1.0,
        order_end_rate=1.0,
    )


def title(size):
    return f"on demand, {size[0]} units, {size[1]} regions"


def peer_system(fleet):
    """Balance equations in the order with the narrowest band. The likeliest state is the fixed one."""
    chain = fleet.chain()
    orders, serviceable = np.asarray(chain.states).T
    order = np.lexsort((orders, serviceable))
    fixed = np.argmax(fleet.solve().probabilities.ravel()[order])
    matrix, right = balance_equations(chain.generator[order][:, order], fixed)
    return matrix, right, orders[order], np.minimum(orders, serviceable)[order]


@pytest.mark.parametrize("size", CASES, ids=str)
@pytest.mark.parametrize("who", ["ours", "ours, per case in a batch", "numpy.linalg.solve", "solve_banded", "splu"])
def test_on_demand(race, size, who):
    units, regions, crews = size
    single, batched, cases = CASES[size]
    exact = build(*size).solve().pei3
    if who == "ours":
        race(title(size), who, lambda: build(units, regions, crews).solve().pei3, target=single)
        return
    if who.startswith("ours"):
        if not cases:
            pytest.skip("cases this large are solved one at a time")
        rates = np.linspace(0.5, 2, cases)
        race(title(size), who, lambda: build(*size, rates).solve(workers=1).pei3, target=batched, cases=cases)
        return

    matrix, right, orders, operating = peer_system(build(*size))
    if who == "numpy.linalg.solve":
        if len(right) > 5000:
            pytest.skip("too large for a dense matrix")
        solve, arguments = np.linalg.solve, (matrix.toarray(), right)
    elif who == "solve_banded":
        width = regions + 1
        entries = matrix.tocoo()
        band = np.zeros((2 * width + 1, len(right)))
        band[width + entries.row - entries.col, entries.col] = entries.data
        solve, arguments = lambda *system: solve_banded(*system, check_finite=False), ((width, width), band, right)
    else:
        solve, arguments = sparse_lu, (matrix, right)
    race(title(size), who, lambda: solve(*arguments), error=lambda p: abs(p @ operating / (p @ orders) / exact - 1))


@pytest.mark.parametrize("size", list(CASES)[:2], ids=str)
def test_quantecon(race, size):
    gth_solve = pytest.importorskip("quantecon").gth_solve
    fleet = build(*size)
    generator = fleet.chain().generator.toarray()
    gth_solve(generator)  # Numba compiles it on first use.
    exact = fleet.solve().probabilities.ravel()
    race(
        title(size),
        "quantecon gth_solve",
        lambda: gth_solve(generator),
        error=lambda p: np.abs(p / exact - 1).max(),
        peer=False,
    )
