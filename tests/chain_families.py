"""Chains whose answers are known, random chains, and exact answers in fractions."""

import functools
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st
from scipy import sparse


def from_moves(moves):
    """Rates from a list of (source, target, rate)."""
    sources, targets, rates = zip(*moves, strict=True)
    size = max(*sources, *targets) + 1
    return sparse.csr_array((np.array(rates, dtype=float), (sources, targets)), shape=(size, size))


def birth_death(up, down):
    """The rates, and the long-run distribution."""
    up, down = np.broadcast_arrays(np.asarray(up, dtype=float), np.asarray(down, dtype=float))
    logarithms = np.append(0, np.cumsum(np.log(np.longdouble(up) / down)))
    mass = np.exp(logarithms - logarithms.max())
    return sparse.csr_array(sparse.diags_array([up, down], offsets=[1, -1])), (mass / mass.sum()).astype(float)


def product(*parts):
    """Independent chains side by side, each given as (rates, distribution)."""
    rates = functools.reduce(lambda a, b: sparse.kronsum(b, a), [part[0] for part in parts])
    return sparse.csr_array(rates), functools.reduce(np.kron, [part[1] for part in parts])


def queues(count, room, load=0.4):
    """A wide chain that mixes quickly."""
    return product(*(birth_death([load * (1 + i / 9)] * room, 1 + i / 5) for i in range(count)))


def two_wells(depth, steps=10):
    """A line with a well at each end. From the first, the barrier is `depth` times less likely."""
    slope = depth ** (1 / steps)
    return birth_death([1.0] * steps + [slope * 1.1] * steps, [slope] * steps + [1.0] * steps)


def linked(block, link):
    """Two copies of a chain, joined at their first states. The second holds a quarter of the mass."""
    rates, mass = block
    size = len(mass)
    bridge = sparse.csr_array(([link, 3 * link], ([0, size], [size, 0])), shape=(2 * size, 2 * size))
    return sparse.csr_array(sparse.block_diag([rates, rates]) + bridge), np.append(0.75 * mass, 0.25 * mass)


def units(failure, repair, crews, load=1.0):
    """Bit i of a state says that unit i is down. Crews are shared equally, and each failure multiplies the failure
    rates by `load`. Returns the rates, the distribution by detailed balance, and the number down in each state."""
    states = np.arange(1 << len(failure))
    is_down = states >> np.arange(len(failure))[:, None] & 1
    down = is_down.sum(axis=0)
    share = np.minimum(down, crews) / np.maximum(down, 1)
    rates = np.where(is_down, np.outer(repair, share), np.outer(failure, load**down))
    targets = states ^ 1 << np.arange(len(failure))[:, None]
    counts = np.arange(1, len(failure) + 1)
    by_count = np.cumprod(np.append(1, counts / np.minimum(counts, crews) * load ** (counts - 1.0)))
    mass = by_count[down] * np.where(is_down, np.divide(failure, repair)[:, None], 1).prod(axis=0)
    places = np.tile(states, len(failure)), targets.ravel()
    return sparse.csr_array((rates.ravel(), places)), mass / mass.sum(), down


def load_sharing():
    """A second well, with all units down, is reached once in 1e20 jumps."""
    return units(1e-6 * np.linspace(1, 3, 14), np.linspace(1, 0.3, 14), 1, load=3.65)


def stiff_units(count, crews):
    repair = np.logspace(0, -6, count)
    return units(0.1 * repair, repair, crews)


def ring(size, rate):
    """A cycle that runs one way only."""
    rates = rate * (1.5 + np.sin(np.arange(size)))
    return from_moves([(i, (i + 1) % size, rates[i]) for i in range(size)]), 1 / rates / (1 / rates).sum()


def landscape(size, decades, seed):
    """A random graph with wells everywhere. Flows that go round triangles keep it from being reversible."""
    random = np.random.default_rng(seed)
    mass = 10 ** random.uniform(-decades, 0, size)
    later = np.arange(1, size)
    corners = np.array([later, random.integers(0, later), random.integers(0, size, size - 1)])
    flows = mass[corners].min(axis=0) * 10 ** random.uniform(-3, 0, size - 1)
    sources, targets = corners.ravel(), np.roll(corners, 1, axis=0).ravel()
    rates = np.tile(flows, 3) / mass[sources] * (sources != targets)
    return sparse.csr_array((rates, (sources, targets))), mass / mass.sum()


def shuffled(rates, seed=0):
    """The rates with the states in a random order, and that order."""
    order = np.random.default_rng(seed).permutation(rates.shape[0])
    return rates[order][:, order], order


@st.composite
def random_rates(draw, most=9, irreducible=True, decades=8):
    """A dense array of rates from 1e-8 to 1e8, many of them 0."""
    size = draw(st.integers(2, most))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    present = random.random((size, size)) < draw(st.floats(0.3, 4)) / size
    if irreducible:
        ring = random.permutation(size)
        present[ring, np.roll(ring, 1)] = True
    np.fill_diagonal(present, False)
    spread = draw(st.integers(0, decades))
    return present * 10 ** random.uniform(-spread, spread, (size, size))


def exact_generator(rates):
    generator = np.vectorize(Fraction, otypes=[object])(rates)
    return generator - np.diag(generator.sum(axis=1))


def exact_solve(matrix, right):
    """Gauss–Jordan elimination in fractions."""
    rows = np.vectorize(Fraction, otypes=[object])(np.column_stack([matrix, right]))
    for k in range(len(rows)):
        pivot = k + np.flatnonzero(rows[k:, k])[0]
        rows[[k, pivot]] = rows[[pivot, k]]
        unit = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], unit)
        rows[k] = unit
    return rows[:, -1]


def exact_stationary(generator):
    return exact_solve(np.vstack([generator.T[1:], [1] * len(generator)]), [0] * (len(generator) - 1) + [1])


def reachable(rates):
    """[i, j]: whether i leads to j, in any number of moves."""
    return np.linalg.matrix_power((rates > 0) | np.eye(len(rates), dtype=bool), len(rates))
