"""OnDemandFleet, built, solved and read, against loops in Numba and general solvers that get a finished matrix."""

import numpy as np
import pytest
from by_hand import banded_pei3, banded_pei3_of_each
from scipy.linalg.lapack import dgbsv
from systems import balance_equations, sparse_lu

import maint

# (units, regions, crews): the targets for one call and per case in a batch, and the size of the batch.
CASES = {
    (9, 5, 3): (2, 10, 20_000),
    (40, 15, 6): (4, 8, 512),
    (25, 9, 4): (3, 10, 2048),
    (200, 60, 20): (6, None, 0),
    (1000, 200, 100): (8, None, 0),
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
def test_a_call(interleaved, size):
    units, regions, crews = size
    matrix, right, orders, operating = peer_system(build(*size))
    width, entries = regions + 1, matrix.tocoo()
    band = np.zeros((3 * width + 1, len(right)), order="F")
    band[2 * width + entries.row - entries.col, entries.col] = entries.data
    runs = {
        "ours": lambda: (
            maint.OnDemandFleet(
                units=units,
                regions=regions,
                crews=crews,
                failure_rate=1.0,
                repair_rate=1.0,
                order_rate=1.0,
                order_end_rate=1.0,
            )
            .solve()
            .pei3
        ),
        "banded elimination in Numba": lambda: banded_pei3(units, regions, crews, 1.0, 1.0, 1.0, 1.0),
        "dgbsv": lambda: dgbsv(width, width, band, right)[2],
        "splu": lambda: sparse_lu(matrix, right),
    }
    if len(right) < 1000:
        dense = matrix.toarray()
        runs["numpy.linalg.solve"] = lambda: np.linalg.solve(dense, right)
    exact = runs["ours"]()

    def error(found):
        return abs((found @ operating / (found @ orders) if np.ndim(found) else found) / exact - 1)

    answers = interleaved(title(size), runs, targets={"ours": CASES[size][0]}, error=error)
    assert max(map(error, answers.values())) < 1e-9


@pytest.mark.parametrize("size", [size for size in CASES if CASES[size][2]], ids=str)
def test_a_batch(interleaved, size):
    _, target, cases = CASES[size]
    rates = np.linspace(0.5, 2, cases)
    runs = {
        "ours": lambda: build(*size, rates).solve(workers=1).pei3,
        "banded elimination in Numba": lambda: banded_pei3_of_each(*size, rates),
    }
    answers = interleaved(f"{title(size)}, in a batch", runs, targets={"ours": target}, cases=cases)
    np.testing.assert_allclose(*answers.values(), rtol=1e-12)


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
