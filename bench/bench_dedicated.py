"""DedicatedFleet, built, solved and read, against convolutions in Numba and NumPy that give each channel's mean."""

import shutil
import subprocess

import by_hand
import numpy as np
import pytest

import maint

# (units, crews, channels, highest demand): the targets for one call and per case in a batch.
CASES = {(20, 4, 4, 3): (1.5, 12), (200, 30, 20, 8): (10, None), (1000, 150, 50, 16): (50, None)}
BATCH = 20_000


def parameters(units, crews, channels, highest):
    """A seeded fleet whose shop and channels are about equally busy."""
    random = np.random.default_rng(1)
    demand = np.append(highest, random.integers(1, highest + 1, channels - 1))
    failure_rate = random.uniform(0.5, 1.5, channels) * 0.9 * crews / demand.sum()
    routing = demand * failure_rate * random.uniform(0.9, 1.1, channels)
    return {
        "units": units,
        "crews": crews,
        "repair_rate": 1.0,
        "demand": demand,
        "failure_rate": failure_rate,
        "routing": routing / routing.sum(),
    }


def convolved_means(units, crews, repair_rate, demand, failure_rate, routing):
    held = np.arange(units + 1)
    servers, loads = np.append(demand, crews), np.append(repair_rate * routing / failure_rate, 1)
    weights = np.ones((len(servers), units + 1))
    ratios = (loads / (loads / servers).max())[:, None] / np.minimum(held[1:], servers[:, None])
    np.cumprod(ratios, axis=1, out=weights[:, 1:])

    def join(first, second):
        product = np.convolve(first, second)[: units + 1]
        return product / product.max()

    later = [weights[-1]]
    for station in weights[-2:0:-1]:
        later.append(join(later[-1], station))
    means, earlier = [], None
    for station in weights[:-1]:
        others = later.pop() if earlier is None else join(earlier, later.pop())
        marginal = station * others[::-1]
        means.append(marginal @ held / marginal.sum())
        if later:
            earlier = station if earlier is None else join(earlier, station)
    return np.array(means)


def title(size):
    return f"dedicated, {size[0]} units, {size[2]} channels"


@pytest.mark.parametrize("size", CASES, ids=str)
def test_a_call(interleaved, size):
    given = parameters(*size)
    in_order = tuple(given.values())
    runs = {
        "ours": lambda: maint.DedicatedFleet(**given).solve().serviceable,
        "convolution in Numba": lambda: by_hand.convolved_means(*in_order),
        "numpy.convolve": lambda: convolved_means(*in_order),
    }
    answers = interleaved(title(size), runs, targets={"ours": CASES[size][0]}, error=mean_error(given))
    assert max(map(mean_error(given), answers.values())) < 1e-9


@pytest.mark.parametrize("size", [size for size in CASES if CASES[size][1]], ids=str)
def test_a_batch(interleaved, size):
    given = parameters(*size) | {"repair_rate": np.linspace(0.5, 2, BATCH)}
    runs = {
        "ours": lambda: maint.DedicatedFleet(**given).solve(workers=1).serviceable,
        "convolution in Numba": lambda: by_hand.convolved_means_of_each(*given.values()),
    }
    answers = interleaved(f"{title(size)}, in a batch", runs, targets={"ours": CASES[size][1]}, cases=BATCH)
    np.testing.assert_allclose(*answers.values(), rtol=1e-12)


def closed_network(units, crews, repair_rate, demand, failure_rate, routing):
    """Each station's mean service time, visits and servers. The shop is the last."""
    return np.append(1 / failure_rate, 1 / repair_rate), np.append(routing, 1), np.append(demand, crews)


def mean_error(given):
    exact = maint.DedicatedFleet(**given).solve().serviceable
    return lambda means: np.abs(np.ravel(means)[: len(exact)] / exact - 1).max()


@pytest.mark.parametrize("size", list(CASES)[:2], ids=str)
@pytest.mark.filterwarnings("ignore")
def test_line_solver(race, size):
    solve = pytest.importorskip("line_solver.api.pfqn").pfqn_mvald
    given, units = parameters(*size), size[0]
    service, visits, servers = closed_network(**given)
    busy = np.minimum(np.arange(1.0, units + 1), servers[:, None])
    arguments = (service * visits)[:, None], np.array([units]), np.zeros(1), busy
    race(title(size), "line-solver pfqn_mvald", lambda: solve(*arguments)[1], error=mean_error(given), peer=False)


@pytest.mark.parametrize("size", list(CASES)[:2], ids=str)
def test_octave(outside, size):
    given = parameters(*size)
    arguments = ", ".join(str(values.tolist()) for values in closed_network(**given))
    script = f"""pkg load queueing; warning off;
        for run = 1:3 tic; [~, ~, means] = qncsmva({size[0]}, {arguments}); seconds(run) = toc; end
        printf("%.17g ", min(seconds), means)"""
    done = shutil.which("octave") and subprocess.run(["octave", "-q", "--eval", script], capture_output=True, text=True)
    if not done or done.returncode:
        pytest.skip("needs Octave with its queueing package")
    seconds, *means = map(float, done.stdout.split())
    outside(title(size), "Octave qncsmva", seconds, mean_error(given)(means))
