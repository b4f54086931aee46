"""Repair times that are not exponential: machines with spares and crews, against LINE and two solvers by hand."""

import itertools

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

import maint
from maint.spares import _phases

# machines, spares, crews, the failure rate, and the stages of an Erlang repair time whose mean is 1
CASES = {"small": (10, 4, 2, 0.15, 2), "typical": (50, 10, 5, 0.08, 3), "large": (200, 20, 8, 0.035, 4)}


def title(case):
    return "{} machines, {} spares, {} crews, Erlang-{} repairs".format(*case[:3], case[4])


def ours(machines, spares, crews, rate, stages):
    """Everything is made afresh, the declared states too, which a loop over rates would keep."""
    _phases._cut.cache_clear()
    repair = maint.PhaseType(np.eye(stages)[0], stages * (np.eye(stages, k=1) - np.eye(stages)))
    network = maint.SparesNetwork(
        active_units=machines, spares=spares, repair_crews=crews, failure_rate=rate, repair_rate=1
    )
    return network.solve(durations={"repair": repair}).broken


def blocks(crews, stages):
    """For each number of busy crews, the dense matrices of a change of stage, of a new job and of an ending."""
    ways = [list(itertools.combinations_with_replacement(range(stages), busy)) for busy in range(crews + 1)]
    places = [{way: place for place, way in enumerate(each)} for each in ways]
    within, begin, end = {}, {}, {}
    for busy, each in enumerate(ways):
        within[busy] = np.zeros((len(each), len(each)))
        begin[busy] = np.zeros((len(each), len(ways[min(busy + 1, crews)])))
        end[busy] = np.zeros((len(each), len(ways[max(busy - 1, 0)])))
        for place, way in enumerate(each):
            begin[busy][place, places[busy + 1][(0, *way)] if busy < crews else place] = 1
            within[busy][place, place] = -stages * busy
            for job, stage in enumerate(way):
                rest = way[:job] + way[job + 1 :]
                if stage == stages - 1:
                    end[busy][place, places[busy - 1][rest]] += stages
                else:
                    within[busy][place, places[busy][tuple(sorted((*rest, stage + 1)))]] += stages
    return within, begin, end


def levels(machines, spares, crews, rate, stages):
    """The generator's blocks within, up from and down from each number of broken machines."""
    within, begin, end = blocks(crews, stages)
    restart, one = end[crews] @ begin[crews - 1], [np.eye(len(within[busy])) for busy in range(crews + 1)]
    for broken in range(machines + spares + 1):
        busy, failures = min(broken, crews), rate * min(machines, machines + spares - broken)
        yield within[busy] - failures * one[busy], failures * begin[busy], restart if broken > crews else end[busy]


def by_levels(*case):
    """Linear level reduction (Gaver, Jacobs and Latouche 1984), which is the best that NumPy offers here."""
    within, up, down = zip(*levels(*case), strict=True)
    censored, ratios = within[-1], []
    for level in range(len(within) - 2, -1, -1):
        ratios.append(up[level] @ np.linalg.inv(-censored))
        censored = within[level] + ratios[-1] @ down[level + 1]
    masses = np.array([mass.sum() for mass in itertools.accumulate(ratios[::-1], np.matmul, initial=np.ones(1))])
    return masses @ np.arange(len(masses)) / masses.sum()


def by_sparse_lu(*case):
    within, up, down = zip(*levels(*case), strict=True)
    firsts = np.cumsum([0, *map(len, within)])
    entries = []
    for level, step, block in itertools.chain(
        *([(k, s, b[k]) for k in range(len(b))] for s, b in enumerate([down, within, up], -1))
    ):
        rows, columns = block.nonzero()
        entries.append((block[rows, columns], firsts[level + step] + columns, firsts[level] + rows))
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    balance = sparse.csc_array((values, places), shape=(firsts[-1],) * 2)
    masses = np.add.reduceat(np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray())), firsts[:-1])
    return masses @ np.arange(len(masses)) / masses.sum()


def by_line(line, machines, spares, crews, rate, stages):
    model = line.Network("repairs")
    field, shop = (line.Queue(model, name, line.SchedStrategy.FCFS) for name in ("field", "shop"))
    units = line.ClosedClass(model, "units", machines + spares, field)
    field.setNumberOfServers(machines)
    field.setService(units, line.Exp(rate))
    shop.setNumberOfServers(crews)
    shop.setService(units, line.Erlang(stages, stages))
    model.link(line.Network.serialRouting(field, shop))
    return line.SolverCTMC(model, verbose=False).getAvgQLen()[1, 0]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_against_solvers_by_hand(interleaved, case):
    runs = {"ours": ours, "NumPy, level by level": by_levels, "SciPy's sparse LU": by_sparse_lu}
    exact = by_levels(*case)
    answers = interleaved(
        title(case), {who: lambda run=run: run(*case) for who, run in runs.items()}, error=lambda x: abs(x / exact - 1)
    )
    assert list(answers.values()) == pytest.approx([exact] * 3, rel=1e-8)


@pytest.mark.filterwarnings("ignore")
def test_against_line(interleaved):
    line, case = pytest.importorskip("line_solver"), CASES["typical"]
    runs = {"ours": lambda: ours(*case), "line-solver SolverCTMC": lambda: by_line(line, *case)}
    answers = interleaved(f"{title(case)}, against LINE", runs, targets={"ours": 200})
    assert answers["ours"] == pytest.approx(answers["line-solver SolverCTMC"], rel=1e-8)


@pytest.mark.parametrize("crews", [1, 3])
def test_the_time_of_a_fit(interleaved, crews):
    network = maint.SparesNetwork(
        active_units=10, spares=4, repair_crews=crews, failure_rate=0.06 * crews, repair_rate=1
    )
    sigmas = itertools.count(1, 1e-6)  # The fits of a time are kept, so a new one has to differ.
    runs = {
        "ours, a new time": lambda: network.solve(durations={"repair": stats.lognorm(next(sigmas), scale=0.6)}),
        "ours, a known time": lambda: network.solve(durations={"repair": known}),
    }
    known = stats.lognorm(1, scale=0.6)
    interleaved(f"10 machines, 4 spares, {crews} at work on lognormal repairs", runs, error=lambda found: found.error)
